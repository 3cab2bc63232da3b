"""Who is at risk, who fails and who is censored at each distinct time of one group."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.intervals import ROUNDING
from epimodels.estimate import BoolArray, FloatArray, IntArray

GOES_ON = -1  # the outcome of a row that ends in no event, and has another after it
_SAMPLE = 20_000


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Rows at risk over (start, stop]. `outcome` is 0 if censored, else the cause from 1.

    `positions` are the rows' places in the model frame.
    """

    start: FloatArray | None
    stop: FloatArray
    outcome: IntArray
    weights: FloatArray | None = None
    positions: Any = None

    @property
    def weight(self) -> FloatArray | float:
        return 1.0 if self.weights is None else self.weights

    @property
    def has_negative_times(self) -> bool:
        return bool((self.stop if self.start is None else self.start).min() < 0)

    def take(self, rows: NDArray[Any]) -> "FollowUp":
        """The rows picked by a mask or by positions."""
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})


class RiskSets:
    """Weighted counts at the m distinct exit times of n rows.

    Row i is at risk at the times numbered entry[i] to exit[i], both included.
    """

    def __init__(self, rows: FollowUp, times: tuple[FloatArray, IntArray] | None = None) -> None:
        self.rows = rows
        self.time, self.exit = times or number_distinct(rows.stop)
        self.events = self.total(rows.outcome > 0)
        self.censored = unharmed = self.total(rows.outcome == 0)
        if (rows.outcome == GOES_ON).any():
            unharmed = self.total(rows.outcome <= 0)
        self._leaving = _tail_sums(self.events + unharmed)

        # Nobody enters late unless there are start times.
        self.entry: IntArray | None = None
        self._entry_time = self._entering = np.zeros(0)
        staying = _tail_sums(np.bincount(self.exit, minlength=len(self.time)))[1:]
        if rows.start is not None:
            self._entry_time, which = number_distinct(rows.start)
            self._entering = np.bincount(which, rows.weights).astype(float)
            self.entry = np.searchsorted(self.time, self._entry_time, "right")[which]
            staying -= _tail_sums(np.bincount(self.entry, minlength=len(self.time)))[1:]

        # Whether anyone survives is decided by counting rows, as sums of weights carry rounding.
        self.all_fail: BoolArray = (staying == 0) & (unharmed == 0)
        at_risk = self._leaving[:-1] - self._entering_from(self.time)
        self.at_risk: FloatArray = np.where(staying == 0, self.events + unharmed, at_risk)
        self._staying, self._first_entry = staying, self._entry_time[:1]

    @cached_property
    def hazard(self) -> FloatArray:
        return self.events / self.at_risk

    def among(self, chosen: BoolArray) -> "RiskSets":
        """Those of some of the rows, at all of these times."""
        part = RiskSets(self.rows.take(chosen), (self.time, self.exit[chosen]))
        part._first_entry = np.intersect1d(part._first_entry, self._first_entry)
        return part

    def most_rows(self) -> int:
        """The largest number of rows that are at risk together."""
        leaving = np.bincount(self.exit)
        entering = [len(self.exit)] if self.entry is None else np.bincount(self.entry)
        entered = np.cumsum(np.pad(entering, (0, len(leaving) - len(entering))))
        return int((entered - np.cumsum(leaving) + leaving).max())

    def total(self, among: BoolArray) -> FloatArray:
        """The weight of the rows `among` that leave at each time."""
        weights = among if self.rows.weights is None else among * self.rows.weights
        return np.asarray(np.bincount(self.exit, weights, len(self.time)), dtype=float)

    def survival(self) -> FloatArray:
        """The product-limit estimate, prod(1 - d / n)."""
        return np.cumprod(1 - self.hazard, dtype=np.float64)

    def per_survivor(self) -> FloatArray:
        """1 / (n - d), the slope of -log(1 - d / n) in d; 0 where nobody survives."""
        survivors = self.at_risk - self.events
        return np.divide(1, survivors, out=np.zeros(len(survivors)), where=~self.all_fail)

    def person_time(self) -> FloatArray:
        """The time at risk accumulated by all rows up to each time."""
        if self.entry is None and self.time[0] < 0:
            return np.full(len(self.time), np.nan)  # nothing says when they came to be at risk
        lived = np.cumsum((self.events + self.censored) * self.time) + self._leaving[1:] * self.time
        entered = np.searchsorted(self._entry_time, self.time)
        unobserved = np.append(0, np.cumsum(self._entering * self._entry_time))[entered]
        return np.asarray(lived - unobserved - self._entering_from(self.time) * self.time)

    def passed(self, times: FloatArray) -> IntArray:
        """How many of the distinct times lie at or before each of `times`."""
        return np.searchsorted(self.time, times + ROUNDING * abs(times), "right")

    def is_past_end(self, times: FloatArray) -> BoolArray:
        """Whether each of `times` lies after the last exit."""
        return np.asarray(times - ROUNDING * abs(times) > self.time[-1])

    def at_risk_at(self, times: FloatArray) -> FloatArray:
        """The weight with start < t <= stop. The first to enter are counted at their entry too."""
        early = times - ROUNDING * abs(times)
        leaving = self._leaving[np.searchsorted(self.time, early)]
        at_risk: FloatArray = leaving - self._entering_from(early)
        at_risk[at_risk < ROUNDING * leaving] = 0
        if len(self._first_entry):
            at_risk[np.isclose(times, self._first_entry[0], ROUNDING, 0)] = self._entering[0]
        return at_risk

    def first_gap(self, *, or_all_fail: bool) -> float | None:
        """The first time after which nobody is at risk for a while, or everybody has failed."""
        empty = np.flatnonzero(self._staying[:-1] == 0)
        if self.entry is None or not len(empty):
            return None
        next_entry = self._entry_time[np.searchsorted(self._entry_time, self.time[empty])]
        broken = empty[(next_entry > self.time[empty]) | (self.all_fail[empty] & or_all_fail)]
        return float(self.time[broken[0]]) if len(broken) else None

    def _entering_from(self, times: FloatArray) -> FloatArray | float:
        if self.entry is None:
            return 0.0
        return _tail_sums(self._entering)[np.searchsorted(self._entry_time, times)]


def number_distinct(times: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct times in order, and the number of each row's among them."""
    sample = times[:: max(len(times) // _SAMPLE, 1)]
    # Whole days repeat, and hashing them takes linear time. Sorting is quicker if few times repeat.
    if len(times) > _SAMPLE and len(pd.unique(sample)) < 0.75 * len(sample):
        numbers, distinct = pd.factorize(times, sort=True)
        return distinct, numbers
    return np.unique(times, return_inverse=True)


def _tail_sums(values: NDArray[Any]) -> NDArray[Any]:
    """sum(values[j:]) for j = 0, ..., m."""
    return np.append(np.cumsum(values[::-1])[::-1], 0)
