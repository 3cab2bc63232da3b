"""Fitting a log-likelihood that the user wrote, with numerical derivatives."""
