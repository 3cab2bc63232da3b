"""Plots with matplotlib, which is imported when the first one is drawn.

Each takes an optional Axes and returns the one that it drew on.
"""

from epimodels.plots.life_lines import follow_up
from epimodels.report.plots import forest, funnel, profile, rates, schoenfeld, survival

__all__ = ["follow_up", "forest", "funnel", "profile", "rates", "schoenfeld", "survival"]
