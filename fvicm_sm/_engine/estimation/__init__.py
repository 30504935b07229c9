"""The GEE and the QIF, jointly or under the guard, and their covariance."""
