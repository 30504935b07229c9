"""Effects and curves, with intervals that allow for the choice of shape and direction."""
