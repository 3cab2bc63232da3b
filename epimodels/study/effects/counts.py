"""The people, events and person-time behind a fit, in all and by level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import Counts, Factor, ModelFrame, Numeric, Surv
from epimodels.estimate import FloatArray
from epimodels.sampling.sample import SampleFrame
from epimodels.study.pooling.results import PooledResults

_AMOUNTS = ["weight", "people", "events", "time"]


@dataclass(frozen=True, eq=False)
class Census:
    """Counts the rows of a fit, in memory or in partitions."""

    fit: Any

    @property
    def frame(self) -> ModelFrame:
        """The rows, or some of them if they are not in memory."""
        frame: ModelFrame = self.fit.model._sample
        return frame

    @property
    def is_pooled(self) -> bool:
        """If so, the counts are means over the imputations."""
        return isinstance(self.fit, PooledResults)

    @cached_property
    def weights_count(self) -> bool:
        """Whether weights are numbers of people, and not sampling weights or precisions."""
        weights = self.frame.weights
        if weights is None or isinstance(self.frame, SampleFrame) or (weights % 1).any():
            return False
        return bool(self.fit.cov_type == "nonrobust" and self.fit._measure.baseline != "mean")

    @cached_property
    def totals(self) -> pd.Series:
        """What the fit's outcome does not have is NaN."""
        totals = self.tally([]).iloc[0].copy()
        whole = Census(self.fit.fits[0]).totals if self.is_pooled else totals
        if not abs(whole["events"] - np.round(whole["events"])) <= 1e-6:
            totals["events"] = np.nan
        return totals

    @property
    def shown(self) -> list[str]:
        """The amounts that a table gives for each level."""
        if np.isnan(self.totals["events"]):
            return ["people"]
        return ["events", "people" if np.isnan(self.totals["time"]) else "time"]

    @cached_property
    def rows_are_people(self) -> bool:
        frame, response = self.frame, self.frame.response
        is_split = isinstance(response, Surv) and response.start is not None
        is_rate = frame.time is not None or (self._has_counts and not isinstance(response, Surv))
        # Controls drawn from risk sets, and rows of person-periods, repeat a person's label.
        is_repeated = self.fit.model._frame is frame and not frame.full_index.is_unique
        return frame.cluster is None and not (is_split or is_rate or is_repeated)

    def tally(self, keys: Sequence[str]) -> pd.DataFrame:
        """The amounts for each value of some variables, a factor's being its codes, or columns."""
        events = getattr(self.fit.model, "_events", None)
        baseline = self.fit._measure.baseline
        counter = partial(_tally, tuple(keys), self.weights_count, baseline, events)
        if not self.is_pooled:
            return self.fit.model._frame.reduce(counter, _added, description="Counting")
        first, frames = self.frame, [fit.model._frame for fit in self.fit.fits]
        tallies = [
            f.reduce(partial(_as_in, first, keys, counter), _added, description="Counting")
            for f in frames
        ]
        return reduce(_added, tallies) / len(frames)

    def spread(self, key: str) -> tuple[FloatArray, FloatArray]:
        """The distinct values of a number, and the weight of each."""
        weights = self.tally([key])["weight"]
        return weights.index.to_numpy(dtype=float), weights.to_numpy()

    def deviation(self, key: str) -> float:
        values, weights = self.spread(key)
        squares = (values - np.average(values, weights=weights)) ** 2
        people = self.totals["people"]
        return float(np.sqrt(np.average(squares, weights=weights) * people / (people - 1)))

    @property
    def _has_counts(self) -> bool:
        return bool(self.fit._measure.baseline in ("rate", "count"))


def _tally(
    keys: tuple[str, ...], weights_count: bool, baseline: str, events_of: Any, frame: ModelFrame
) -> pd.DataFrame:
    people, events, time = _amounts(frame, baseline)
    events = events if events_of is None else events_of(frame)
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    copies = weights if weights_count else weights > 0
    values = [weights * people, copies * people, copies * events, copies * time]
    table = pd.DataFrame(dict(zip(_AMOUNTS, values, strict=True)), dtype=float)
    by = [_values(frame, key) for key in keys] or [np.zeros(frame.n, dtype=int)]
    sums = table.groupby(by).sum(min_count=1)
    return sums[sums["weight"] > 0]


def _as_in(first: ModelFrame, keys: Sequence[str], counter: Any, frame: ModelFrame) -> pd.DataFrame:
    """The tally of a frame, with any column of text coded as in the `first` imputation."""
    raw = {
        key: frame._raw[key].on_levels(first._raw[key].levels, key)
        for key in keys
        if key not in frame.variables and frame._raw[key].is_coded
    }
    return counter(replace(frame, _raw=frame._raw | raw))


def _amounts(frame: ModelFrame, baseline: str) -> tuple[Any, Any, Any]:
    """Each row's people, events and person-time, or NaN where the outcome has none."""
    response, time = frame.response, np.nan if frame.time is None else frame.time
    if isinstance(response, Counts):
        return response.cases + response.noncases, response.cases, time
    if isinstance(response, Surv):
        time = response.stop - (0 if response.start is None else response.start)
        return 1, response.event if response.cause is None else np.nan, time
    if isinstance(response, Factor):
        return 1, response.codes if len(response.levels) == 2 else np.nan, time
    if isinstance(response, Numeric) and baseline in ("rate", "count", "risk", "odds"):
        return 1, response.values, time
    return 1, np.nan, time


def _values(frame: ModelFrame, key: str) -> Any:
    if (variable := frame.variables.get(key)) is None:
        return frame._raw[key].values
    return variable.codes if isinstance(variable, Factor) else variable.values


def _added(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return first.add(second, fill_value=0)
