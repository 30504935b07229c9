"""Tables and genotypes from disk, one module a format."""
