"""Plots with matplotlib, which is imported when the first one is drawn.

Each takes an optional Axes and returns the one that it drew on.
"""

from epimodels.plots.inputs import reading as _reading
from epimodels.plots.life_lines import follow_up, lexis
from epimodels.report import plots as _drawn
from epimodels.report.plots import funnel

forest = _reading(_drawn.forest, "result")
profile = _reading(_drawn.profile, "table")
rates = _reading(_drawn.rates, "table")
schoenfeld = _reading(_drawn.schoenfeld, "smooth")
survival = _reading(_drawn.survival, "curves")

__all__ = ["follow_up", "forest", "funnel", "lexis", "profile", "rates", "schoenfeld", "survival"]
