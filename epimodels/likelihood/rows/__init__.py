"""Likelihoods that are a sum over rows of a function of linear predictors."""
