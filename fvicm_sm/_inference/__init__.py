"""Hypothesis tests, and the models that they compare a fit with."""
