"""Models of rows that resemble each other in clusters."""

from epimodels.models.correlated.gee import GEE
from epimodels.models.correlated.mixed import Mixed

__all__ = ["GEE", "Mixed"]
