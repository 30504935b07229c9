"""Estimation on standardised arrays.

Shapes use n for rows, N for subjects, p for the exposures of one index, k for
free parameters and r for moments. Tall matrices are kept in column-major order.
"""
