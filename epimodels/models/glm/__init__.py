"""Poisson and binomial regression."""

from epimodels.models.glm.models import Binomial, Poisson
from epimodels.models.glm.results import GlmResults

__all__ = ["Binomial", "GlmResults", "Poisson"]
