"""The Weibull and exponential models."""

from epimodels.models.weibull.models import Exponential, Weibull

__all__ = ["Exponential", "Weibull"]
