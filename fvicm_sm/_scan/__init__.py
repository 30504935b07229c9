"""Scan many variants: read blocks of genotypes, screen them, and refit those that stand out."""
