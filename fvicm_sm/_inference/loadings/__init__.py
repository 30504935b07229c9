"""Tests and intervals for the loadings that hold however weak their curve is."""
