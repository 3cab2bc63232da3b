"""The first table of a paper: who was studied, by group."""

from epimodels.estimators.baseline.table import TableOne, table_one

__all__ = ["TableOne", "table_one"]
