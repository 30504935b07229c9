"""Write models and results in a versioned record, and read those of every release."""
