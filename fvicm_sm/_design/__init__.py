"""From named columns to validated, standardised arrays that are sorted by subject."""
