"""The piecewise-exponential model, fitted from unsplit rows."""

from epimodels.models.piecewise.model import PiecewiseExponential

__all__ = ["PiecewiseExponential"]
