"""The machinery of regression for competing risks."""
