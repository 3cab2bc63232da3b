"""A user's log-likelihood, with its names and bounds, made safe to call anywhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.likelihood.constraints import unknown_name

Function = Callable[[FloatArray], Any]

_OUTSIDE_DOMAIN = (ValueError, ArithmeticError)  # as from math.log, or a Cholesky factor
_TO_LIMIT = np.array([5.0, -10.0, 10.0, -5.0, 1.0])  # the value at 0 from those at 1, ..., 5


@dataclass(frozen=True, eq=False)
class Parameters:
    """The names, starting values and bounds of the parameters."""

    names: tuple[str, ...]
    start: FloatArray
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def read(cls, start: Any, bounds: Any) -> Self:
        names, values = _read_start(start)
        lower, upper = np.array([_read_pair(*pair) for pair in _pairs(bounds, names)]).T
        parameters = cls(names, values, lower, upper)
        parameters.check_start(values)
        return parameters

    def check_start(self, start: FloatArray) -> None:
        for k in np.flatnonzero((start < self.lower) | (start > self.upper)):
            raise ValueError(
                f"The start of {self.names[k]}, {start[k]:g}, lies outside its bounds, "
                f"{self.lower[k]:g} to {self.upper[k]:g}. Start within them."
            )

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def contain(self, point: FloatArray) -> bool:
        return not self.bounded or not ((point < self.lower) | (point > self.upper)).any()

    def room(self, point: FloatArray) -> FloatArray:
        """Each parameter's distance to its nearer bound."""
        return np.minimum(point - self.lower, self.upper - point)

    def inward(self, point: FloatArray) -> FloatArray:
        """The sign that leads each parameter away from its nearer bound."""
        return np.where(self.upper - point < point - self.lower, -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood, and whichever of its "score", "hessian" and "information" are written.

    Callers silence NumPy's warnings. In a bootstrap sample, row i counts `counts[i]` times.
    """

    function: Function
    parameters: Parameters
    written: Mapping[str, Function] = field(default_factory=dict)
    counts: FloatArray | None = None

    def check_start(self, start: FloatArray) -> None:
        """Let the function's own errors through, which anywhere else mean an invalid point."""
        self.parameters.check_start(start)
        if np.isfinite(self.total(start)):
            return
        found = np.asarray(self.function(start.copy()), dtype=float)
        rows = np.flatnonzero(~np.isfinite(found))
        where = f" in {len(rows):,} rows (the first is row {rows[0]})" if found.size > 1 else ""
        shown = ", ".join(f"{k} = {v:g}" for k, v in zip(self.parameters.names, start, strict=True))
        raise DataError(
            f"loglike is {found.sum()}{where} at the start, {shown}. Start where it is finite, "
            "and check the data for missing values."
        )

    @cached_property
    def nobs(self) -> int | None:
        """The number of rows, or None if the function gives only their total."""
        size = self.values(self.parameters.start).size
        return size if size > 1 else None

    def counted(self, counts: FloatArray) -> "Objective":
        """The likelihood of a sample of the rows. Written derivatives are those of all rows."""
        return replace(self, counts=counts, written={})

    def total(self, point: FloatArray) -> float:
        """The log-likelihood, or NaN at an invalid point."""
        total = float(self.values(point).sum())
        return total if abs(total) < np.inf else np.nan

    def values(self, point: FloatArray) -> FloatArray:
        """Each row's log-likelihood, or their total alone."""
        parameters = self.parameters
        if not parameters.contain(point):
            return np.array([np.nan])
        values = self._call(point)
        if parameters.bounded and np.isnan(values.sum()) and not parameters.room(point).all():
            return self._limit(point)
        return values

    def derivative(self, kind: str, point: FloatArray) -> FloatArray | None:
        """A written derivative, if there is one and it is finite here."""
        if kind not in self.written:
            return None
        try:
            found = self.written[kind](point.copy())
        except _OUTSIDE_DOMAIN:
            if self.parameters.room(point).all() and np.isfinite(self.total(point)):
                raise
            return None
        names = list(self.parameters.names)
        if isinstance(found, pd.Series) and set(found.index) == set(names):
            found = found[names]
        shape = (len(names),) if kind == "score" else (len(names), len(names))
        values = np.array(found, dtype=float, ndmin=len(shape))
        if kind == "score" and values.shape == (self.nobs, len(names)):
            values = values.sum(axis=0)
        if values.shape != shape:
            raise ValueError(f"{kind} must return shape {shape}, but returned {values.shape}.")
        return values if np.isfinite(values).all() else None

    def _call(self, point: FloatArray) -> FloatArray:
        try:
            found = self.function(point.copy())
        except _OUTSIDE_DOMAIN:
            return np.array([np.nan])
        values = np.asarray(found)
        if values.dtype.kind == "c":  # Python's power of a negative number
            return np.array([np.nan])
        if values.dtype.kind not in "fiu" or values.ndim > 1 or not values.size:
            what = f"shape {values.shape}" if values.dtype.kind in "fiu" else repr(found)[:40]
            raise TypeError(f"loglike must return a number, or one for each row, but gave {what}.")
        values = np.array(values, dtype=float, ndmin=1)
        if self.counts is None:
            return values
        return np.where(self.counts > 0, self.counts * values, 0.0)

    def _limit(self, point: FloatArray) -> FloatArray:
        """The limit from within at a bound, where a formula such as 0 * log(0) has no value."""
        parameters = self.parameters
        scale = np.abs(parameters.start - point)
        scale = np.where(scale > 0, scale, np.minimum(parameters.upper - parameters.lower, 1.0))
        inward = np.where(parameters.room(point) == 0, parameters.inward(point) * scale, 0.0)
        for spacing in (1e-3, 1e-5, 1e-7):
            inside = np.array(
                np.broadcast_arrays(
                    *(self._call(point + k * spacing * inward) for k in range(1, 6))
                )
            )
            totals = inside.sum(axis=1)
            if abs(np.diff(totals, 4)[0]) < 1e-7 + 1e-11 * abs(totals[0]):
                return np.asarray(_TO_LIMIT @ inside)
        return np.array([np.nan])


def _read_start(start: Any) -> tuple[tuple[str, ...], FloatArray]:
    names = None
    if isinstance(start, Mapping):
        names, start = list(start), list(start.values())
    elif isinstance(start, pd.Series) and not pd.api.types.is_integer_dtype(start.index):
        names = list(start.index)
    try:
        values = np.array(start, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(
            f"start must be one finite number for each parameter, as in {{'mu': 0, 'sigma': 1}}, "
            f"but is {start!r}."
        )
    labels = tuple(map(str, names or (f"p{k}" for k in range(len(values)))))
    if len(set(labels)) < len(labels):
        raise ValueError(f"start names a parameter twice: {', '.join(labels)}. Rename one.")
    return labels, values


def _pairs(bounds: Any, names: tuple[str, ...]) -> list[tuple[str, Any]]:
    if bounds is None or isinstance(bounds, Mapping):
        given = {str(name): pair for name, pair in (bounds or {}).items()}
        for name in given.keys() - set(names):
            raise unknown_name(name, "parameter", names)
        return [(name, given.get(name)) for name in names]
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != len(names):
        raise ValueError(
            f"bounds must be a dict such as {{{names[-1]!r}: (0, None)}}, or a list with one "
            f"(lower, upper) for each of {', '.join(names)}."
        )
    return list(zip(names, bounds, strict=True))


def _read_pair(name: str, pair: Any) -> tuple[float, float]:
    try:
        lower, upper = (None, None) if pair is None else pair
        lower = -np.inf if lower is None else float(lower)
        upper = np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise ValueError(
            f"The bounds of {name} must be (lower, upper) with lower < upper, and None for no "
            f"bound, but are {pair!r}."
        )
    return lower, upper
