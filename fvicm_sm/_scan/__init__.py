"""Scan many variants: screen blocks of genotypes, and refit those that stand out."""
