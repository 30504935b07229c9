"""Every variant's p-values and effect sizes, from one fit without G."""
