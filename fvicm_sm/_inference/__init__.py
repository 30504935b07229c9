"""Tests and intervals, and the models that the tests compare a fit with."""
