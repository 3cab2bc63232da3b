"""The one likelihood core: fitting, covariance, tests and profiles. It knows no one model."""
