"""Scan many variants: screen blocks of genotypes, and refit those that stand out.

Shapes use V for variants, N for subjects, n for rows, c for the tested columns and k for the
estimated ones: the main effect and a slope for each exposure.
"""
