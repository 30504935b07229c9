"""Who is scanned, and how they are related."""
