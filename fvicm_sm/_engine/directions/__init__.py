"""The search for the direction of an index, and what it finds in noise."""
