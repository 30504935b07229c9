"""The choice of each curve's shape and penalty, and of the estimator."""
