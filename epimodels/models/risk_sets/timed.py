"""The partial likelihood with tt() terms, whose values change at every event time.

It is that of a table with a row for each person at risk at each event time, and a stratum for each
of those times. The table is made a few times at once, and never kept.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame, Numeric
from epimodels.design.blocks import add, select
from epimodels.design.products import sums_by
from epimodels.design.recipe import Recipe
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Basis, Coordinates
from epimodels.likelihood.kernel import Cuts, Evaluation
from epimodels.models.risk_sets.kernel import PartialLikelihood
from epimodels.models.risk_sets.timeline import FollowUp, Reader, Tally, Timeline
from epimodels.sampling.influences import Influences, StoredInfluences

Functions = dict[str, Callable[[FloatArray, FloatArray], Any]]  # by the label of their variable
_PAIRS = 2**16  # of a row and a time, in one piece


def timed_labels(recipe: Recipe) -> list[str]:
    return [label for label in recipe._coding.variables if label.startswith("tt(")]


def read_functions(recipe: Recipe, tt: Any) -> Functions:
    found: Functions = {}
    for label in timed_labels(recipe):
        if isinstance(kept := recipe._coding.variables[label], Numeric) and kept.values.ndim > 1:
            raise FormulaError(f"{label} has several columns. Write a tt() term for each.")
        found[label] = tt.get(label[3:-1], tt.get(label)) if isinstance(tt, Mapping) else tt
        if not callable(found[label]):
            raise FormulaError(
                f"{label} needs a function of the value and the time, as in tt=lambda x, t: x * "
                f"np.log(t). To give each term its own, write tt={{{label[3:-1]!r}: function}}."
            )
    return found


def at_times(frame: ModelFrame, functions: Functions, times: FloatArray) -> ModelFrame:
    """The rows, with their tt() variables as they are at a time for each."""
    changed = {}
    for label, function in functions.items():
        plain = frame.variables[label]
        assert isinstance(plain, Numeric)
        with np.errstate(all="ignore"):
            values = np.asarray(function(plain.values.copy(), times.copy()), dtype=float)
        if values.shape != times.shape:
            raise FormulaError(
                f"The function of {label} must give one number for each value and time, which it "
                "gets as two arrays. For several columns, write a tt() term for each."
            )
        if not np.isfinite(values).all():
            k = np.isfinite(values).argmin()
            raise DataError(
                f"The function of {label} gives {values[k]} for the value {plain.values[k]:g} at "
                f"the time {times[k]:g}. Make it finite at every event time, as with np.log1p(t)."
            )
        changed[label] = Numeric(plain.name, values)
    return frame.with_variables(changed)


class TimedLikelihood(PartialLikelihood):
    """Efron's or Breslow's. In `frame`, tt(x) is x itself."""

    frame: ModelFrame

    def __init__(
        self, frame: ModelFrame, read: Reader, events: Tally, functions: Functions, *, efron: bool
    ) -> None:
        self.functions, self._follow_up, size = functions, read(frame), len(frame.recipe.names)
        line, rows = Timeline.of(events, split_ties=False), pd.RangeIndex(frame.n)
        self._first, self._end = line.ranges(line.place(self._follow_up))
        self._bare = ModelFrame(
            frame.recipe, rows, rows, 0, None, frame.variables, offset=frame.offset
        )
        scale = self._scales(events.time)
        super().__init__(frame, read, events, Basis(0 * scale, scale), size, efron=efron)
        self.coordinates = self.identify(Coordinates.scaled(1 / scale))

    def _scales(self, times: FloatArray) -> FloatArray:
        """Each column's spread, over some rows at a time when they are at risk."""
        rows = np.flatnonzero(self._end > self._first)
        rows = rows[:: 1 + len(rows) // 4096]
        some, at = self._bare.take(rows), times[self._end[rows] - 1]
        sample = at_times(some, self.functions, at).design()
        for k in (int(at.argmin()), int(at.argmax()), len(at) // 2):
            alone = at_times(some.take(np.array([k])), self.functions, at[[k]]).design()
            if not np.allclose(alone, sample[k], rtol=1e-9, atol=1e-12):
                raise FormulaError(
                    "What tt= gives for one value and time depends on the others that come with "
                    "them. Replace any mean, rank or quantile in it with fixed numbers."
                )
        return np.where(np.isin(np.ptp(sample, axis=0), (0, 1)), 1.0, sample.std(axis=0))

    @property
    def last_times(self) -> FloatArray:
        """The last event time at which each row is at risk, or any one if it never is."""
        return self.events.time.take(self._end - 1, mode="clip")

    def pieces(self) -> Iterator[tuple[IntArray, PartialLikelihood]]:
        """The likelihood of a few event times, and whose each of its rows is."""
        count = len(self.events.time)
        entering, leaving = (
            np.bincount(v, minlength=count)[:count] for v in (self._first, self._end)
        )
        piece = np.cumsum(np.cumsum(entering - leaving)) // max(_PAIRS, self.frame.n)
        for low, high in pairwise([*np.flatnonzero(np.diff(piece, prepend=-1)), count]):
            yield self._piece(low, high)

    def _piece(self, low: int, high: int) -> tuple[IntArray, PartialLikelihood]:
        first, end = self._first.clip(low, high), self._end.clip(low, high)
        rows = np.arange(self.frame.n).repeat(end - first)
        slots = np.arange(len(rows)) + (end - np.cumsum(end - first))[rows]
        frame = at_times(self._bare.take(rows), self.functions, self.events.time[slots])
        own = select(self._follow_up._replace(start=None, stratum=None), rows)
        fails = own.event & (slots + 1 == self._end[rows])
        pairs = FollowUp(None, np.zeros(len(rows)), fails, slots - low, own.weight, own.offset)
        strata = np.arange(high - low)
        events = self.events.take(low + strata)._replace(stratum=strata, time=np.zeros(len(strata)))
        piece = PartialLikelihood(
            frame, lambda _: pairs, events, self.basis, self.size, efron=self.efron
        )
        piece.strata = len(strata)
        return rows, piece

    def _total(self, function: Callable[[PartialLikelihood], Any]) -> Any:
        return reduce(add, (function(piece) for _, piece in self.pieces()))

    def _evaluate(self, theta: FloatArray) -> Evaluation:
        found: Evaluation = self._total(lambda piece: piece.evaluate(theta))
        return found

    @cached_property
    def _at_zero(self) -> tuple[Evaluation, FloatArray]:
        at, gross = self._total(lambda piece: piece._at_zero)
        return at, gross

    def obstacles(self, direction: FloatArray) -> Cuts:
        found: Cuts = self._total(lambda piece: piece.obstacles(direction))
        return found

    def pilot(self) -> None:
        return None

    def scores(self, theta: FloatArray) -> Influences:
        found = np.zeros((1 + self.size, self.frame.n))
        for rows, piece in self.pieces():
            found += sums_by(rows, self.frame.n, np.ones(len(rows)), piece.scores(theta).stack())
        return StoredInfluences(found[1:].T)

    def risk_sets(self, theta: FloatArray) -> NoReturn:
        raise not_with_tt("Predictions, residuals and ph_test are")


def not_with_tt(what: str) -> ValueError:
    return ValueError(
        f"{what} not available for a model with tt(), whose terms have no one value in a row. "
        "Cut the rows with split_follow_up, make the term a column, and fit that."
    )
