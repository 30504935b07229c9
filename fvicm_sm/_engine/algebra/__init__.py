"""Matrices and polynomials, with no statistics in them."""
