"""The piecewise-exponential likelihood of rows that are never split."""
