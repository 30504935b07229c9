"""Compare fits of the same rows, by cross-validation and by QIC."""
