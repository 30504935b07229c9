"""An estimate in the user's units: parameters, curves, predictions and storage."""
