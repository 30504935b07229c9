"""The command `fvicm`."""
