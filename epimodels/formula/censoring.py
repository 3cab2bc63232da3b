"""The ends of the interval in which an event fell, from each way that Surv() can give them."""

from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.levels import show_values
from epimodels.errors import DataError
from epimodels.formula.memory import Step
from epimodels.formula.operators import numbers

INTERVAL = "Surv interval"  # the name under which such a Surv() is evaluated

_MEANINGS = {
    "left": "1 for an event at that time and 0 for one before it. For 1/2, write status == 2",
    "interval": "0 if right censored, 1 for an event, 2 if left censored and 3 for an interval",
}


def interval_ends(step: Step, kind: str, *parts: Any) -> Column:
    """(n, 2) of left and right. An open end is 0 or Inf, so only a row with neither is missing."""
    labelled = zip(parts, step.labels[1:], strict=True)
    time, *rest = np.broadcast_arrays(*(numbers(part, label) for part, label in labelled))
    if time.ndim != 1:
        raise TypeError("each argument must have one value a row")
    if kind == "interval2":
        no_left, no_right = (
            np.isnan(time) | (time == -np.inf),
            np.isnan(rest[0]) | (rest[0] == np.inf),
        )
        ends = np.column_stack([np.where(no_left, 0, time), np.where(no_right, np.inf, rest[0])])
        return Column("number", ends).blanked(no_left & no_right)
    status = rest[-1]
    unknown = np.isnan(status)
    if len(odd := np.setdiff1d(status[~unknown], range(2 if kind == "left" else 4))):
        raise DataError(
            f"In {step.label}, the status {step.labels[-1]} has {show_values(odd.tolist())}. It "
            f"must be {_MEANINGS[kind]}."
        )
    if kind == "left":
        status = 2 - status
    right = np.select([status == 0, status == 3], [np.inf, rest[0]], time)
    return Column("number", np.column_stack([np.where(status == 2, 0, time), right])).blanked(
        unknown
    )
