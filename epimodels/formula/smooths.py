"""Penalized splines: cubic B-splines on equal intervals, whose second differences are penalized."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.errors import DataError, DataWarning, warn
from epimodels.formula.bases import Floats, _spline, _whole, one_variable, present_values
from epimodels.formula.memory import Step
from epimodels.formula.operators import items

_GIVE_RANGE = "Give the range, as Boundary.knots = c(low, high)."


@dataclass(frozen=True)
class Spline:
    """`intervals` + 2 functions over `ends`, the first of all being left out.

    The penalty has a given `strength`, or leaves `df` degrees of freedom, or else is estimated.
    """

    intervals: int
    ends: tuple[float, float] | None
    df: float | None = None
    strength: float | None = None
    means: Floats | None = None

    @property
    def root(self) -> Floats:
        """The second differences of the coefficients, as rows."""
        return np.diff(np.eye(self.intervals + 3), 2, axis=0)[:, 1:]

    def basis(self, values: Floats) -> Floats:
        """Straight beyond the ends."""
        assert self.ends is not None
        low, high = self.ends
        places = (values - low) / (high - low) * self.intervals
        inside = np.clip(places, 0, self.intervals)
        spline = _spline(np.arange(-3.0, self.intervals + 4), np.eye(self.intervals + 3)[:, 1:], 3)
        basis: Floats = spline(inside)
        beyond = np.flatnonzero(np.abs(places - inside) > 0)
        basis[beyond] += (places - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return basis if self.means is None else basis - self.means

    def fitted_to(self, label: str, values: Floats) -> tuple["Spline", Floats]:
        """With mgcv's range and centring, which are those of the rows used, and its basis."""
        low, high = _range(label, values, 4)
        spline = replace(self, ends=(low - (high - low) / 1000, high + (high - low) / 1000))
        basis = spline.basis(values)
        means = basis.mean(axis=0)
        return replace(spline, means=means), basis - means


def pspline(
    step: Step,
    x: Any,
    df: float = 4,
    theta: float | None = None,
    nterm: float | None = None,
    *,
    eps: float | None = None,
    Boundary_knots: Any = None,
) -> Column:
    """As in survival. `eps` is ignored, since `df` is always met exactly."""
    values = one_variable(step, x)
    if theta is not None and not 0 < theta < 1:
        raise ValueError("theta must lie between 0 and 1")
    if not df > 1:
        raise ValueError(f"df must be over 1. To let the data choose, write s({step.labels[0]})")
    intervals = _whole(max(round(2.5 * df if nterm is None else nterm), 1), "nterm")
    if theta is None and intervals < df:
        raise ValueError(f"nterm = {intervals} is too small for df = {df:g}")
    if step.learning:
        least = 4 if theta else max(int(df) + 2, 4)
        ends = _given(Boundary_knots) or step.remember(
            lambda: _range(step.label, present_values(step, values), least), _GIVE_RANGE
        )
        rule = (df, None) if theta is None else (None, theta / (1 - theta))
        step.memory.learned[step.label] = Spline(intervals, ends, *rule)
    return _columns(step, values)


def s(step: Step, x: Any, *, k: int = 10, bs: str = "ps", Boundary_knots: Any = None) -> Column:
    """As mgcv's s(x, bs = "ps"). It stays x until the fit's rows are known: see `fitted_to`."""
    values = one_variable(step, x)
    if bs != "ps" or _whole(k, "k") < 4:
        raise ValueError('the basis is always bs = "ps", with k = 4 functions or more')
    if step.learning:
        if (ends := _given(Boundary_knots)) is None:
            step.remember(lambda: None, _GIVE_RANGE)
        step.memory.learned[step.label] = Spline(int(k) - 3, ends)
        if ends is None:
            return Column("number", values)
    return _columns(step, values)


def _columns(step: Step, values: Floats) -> Column:
    spline = step.memory.learned[step.label]
    low, high = spline.ends
    if not step.learning and np.any((values < low) | (values > high)):
        warn(
            f"Some values of {step.labels[0]} lie outside {low:.4g} to {high:.4g}, the range of "
            f"{step.label}. There the curve goes on as a straight line, which no data support.",
            DataWarning,
        )
    return Column("number", spline.basis(values))


def _given(boundary: Any) -> tuple[float, float] | None:
    if boundary is None:
        return None
    ends = np.array(items(boundary), dtype=float)
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError("Boundary.knots must be c(low, high)")
    return ends[0], ends[1]


def _range(label: str, values: Floats, least: int) -> tuple[float, float]:
    if len(np.unique(values[:1000])) < least and (count := len(np.unique(values))) < least:
        raise DataError(
            f"{label} needs {least} distinct values or more, and there are {count}. Use the "
            "variable itself or factor(), or fewer degrees of freedom."
        )
    return float(values.min()), float(values.max())
