"""Cox's model as Poisson rows: risk sets, a time scale, and pieces of follow-up."""
