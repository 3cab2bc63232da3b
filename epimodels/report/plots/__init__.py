"""Plots with matplotlib, which is imported when the first one is drawn.

Each takes an optional Axes and returns the one that it drew on.
"""

from epimodels.report.plots.curves import survival
from epimodels.report.plots.diagnostics import profile, schoenfeld
from epimodels.report.plots.effects import forest, funnel
from epimodels.report.plots.life_lines import follow_up
from epimodels.report.plots.rate_steps import rates

__all__ = ["follow_up", "forest", "funnel", "profile", "rates", "schoenfeld", "survival"]
