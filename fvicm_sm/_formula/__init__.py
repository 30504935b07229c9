"""From a formula and a data frame to named numeric columns. Only this package imports patsy."""
