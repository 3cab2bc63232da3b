"""From the rows' influences to a covariance. No other package computes a robust variance."""
