"""Plots of results and of their tables. `epimodels.plots` adds those that read a user's data."""

from epimodels.report.plots.curves import survival
from epimodels.report.plots.diagnostics import profile, schoenfeld
from epimodels.report.plots.effects import forest, funnel
from epimodels.report.plots.rate_steps import rates

__all__ = ["forest", "funnel", "profile", "rates", "schoenfeld", "survival"]
