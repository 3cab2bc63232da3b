"""A smooth curve's limits, which may be very wide or have no end."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.plots.style import Axes


def shade(ax: Axes, x: Any, rows: pd.DataFrame, colour: Any, curves: int) -> None:
    """Fill from `lower` to `upper`, paler if there are many `curves`. Set the y axis first.

    Matplotlib would leave a gap at an infinite limit, so that one is drawn far off the axis.
    """
    low, high = sorted(ax.get_ylim())
    reach = 100 * (high - low)
    far = (low / 1e6, high * 1e6) if ax.get_yscale() == "log" else (low - reach, high + reach)
    lower, upper = np.clip(rows[["lower", "upper"]].to_numpy(dtype=float), *far).T
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2 / max(1, curves / 2) ** 0.6, lw=0)
