"""Score tests that a curve is zero, constant or linear, whatever the direction of its index."""
