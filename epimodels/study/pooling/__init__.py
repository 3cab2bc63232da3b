"""Rubin's rules, for the fits to several imputations."""

from epimodels.study.pooling.fits import pool

__all__ = ["pool"]
