"""Tests of a fit's curves, parameters and moments."""
