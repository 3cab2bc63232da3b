"""Splines, polynomials and scaling, which keep what they learned from the fit's data."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.errors import DataError
from epimodels.formula.memory import Step
from epimodels.formula.operators import items, numbers

Floats = NDArray[np.float64]

_MAX_COLUMNS = 500


def ns(
    step: Step,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Column:
    """Natural cubic spline: the B-splines with no curvature at the boundary, straight beyond it."""
    values = one_variable(step, x)
    count = 0 if df is None else _whole(df, "df") - 1 - intercept
    sequence = _knot_sequence(step, values, count, knots, Boundary_knots, degree=3)
    ends = sequence[[0, -1]]
    chosen = np.eye(len(sequence) - 4)[:, 0 if intercept else 1 :]
    curvature = _spline(sequence, chosen, 3)(ends, nu=2) + 0.0
    straight = np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
    spline = _spline(sequence, chosen @ straight, 3)
    inside = np.clip(values, *ends)
    basis = spline(inside)
    beyond = np.flatnonzero(np.abs(values - inside) > 0)
    basis[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return Column("number", basis)


def epi_ns(
    step: Step,
    x: Any,
    ref: float | None = None,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Column:
    """Epi's Ns(): the outer knots are the boundary, and every column is 0 at `ref`."""
    if knots is not None and Boundary_knots is None:
        low, *knots, high = sorted(set(items(knots)))
        Boundary_knots = [low, high]
    basis = ns(step, x, df, knots, intercept and ref is None, Boundary_knots)
    if ref is None:
        return basis
    again, point = replace(step, learning=False), Column("number", np.array([float(ref)]))
    return basis.with_values(
        basis.values - ns(again, point, df, knots, False, Boundary_knots).values
    )


def bs(
    step: Step,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Column:
    """B-spline basis, whose outer pieces continue beyond the boundary."""
    values, degree = one_variable(step, x), _whole(degree, "degree")
    count = 0 if df is None else _whole(df, "df") - degree - intercept
    sequence = _knot_sequence(step, values, count, knots, Boundary_knots, degree)
    chosen = np.eye(len(sequence) - degree - 1)[:, 0 if intercept else 1 :]
    return Column("number", _spline(sequence, chosen, degree)(values))


def _spline(sequence: Floats, coefficients: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline  # slow to import, and most formulas have no spline

    return BSpline(sequence, coefficients, degree)


def _knot_sequence(
    step: Step, values: Floats, count: int, knots: Any, boundary: Any, degree: int
) -> Floats:
    if knots is None and count < 0:
        raise ValueError(f"df is too small by {-count}")

    def place() -> Floats:
        present = present_values(step, values)
        given = [present.min(), present.max()] if boundary is None else items(boundary)
        low, high = sorted(given)
        if knots is not None:
            inner = np.sort(items(knots))
        elif count:
            inside = present[(low <= present) & (present <= high)]
            inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        else:
            inner = np.empty(0)
        if low == high or not np.all((low <= inner) & (inner < high)):
            raise DataError(
                f"{step.label}: the knots {inner.tolist()} must lie inside the boundary, "
                f"{low:g} to {high:g}. Use a smaller df, or give other knots = c(...)."
            )
        return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)], dtype=float)

    if boundary is not None and (knots is not None or not count):
        return place()
    return step.remember(place, "Give both knots = c(...) and Boundary.knots = c(low, high).")


def poly(step: Step, x: Any, degree: int = 1, *, raw: bool = False, simple: bool = False) -> Column:
    """Orthonormal polynomials, by the recurrence p[k+1] = (x - a[k]) p[k] - b[k] p[k-1]."""
    values, degree = one_variable(step, x), _whole(degree, "degree")
    if raw:
        return Column("number", values[:, None] ** np.arange(1, degree + 1))

    def learn() -> list[tuple[float, float, float]]:
        present = present_values(step, values)
        if len(np.unique(present)) <= degree:
            raise DataError(f"{step.label} needs over {degree} distinct values. Lower the degree.")
        mean, steps = present.mean(), []
        before, current, norm = np.zeros(len(present)), np.ones(len(present)), 1.0
        for _ in range(degree):
            square = float(current @ current)
            a, b = mean + (present - mean) @ current**2 / square, square / norm
            before, current, norm = current, (present - a) * current - b * before, square
            steps.append((float(a), float(b), float(np.linalg.norm(current))))
        return steps

    basis = np.empty((len(values), degree), order="F")
    before, current = np.zeros(len(values)), np.ones(len(values))
    for k, (a, b, length) in enumerate(step.remember(learn, "Use raw = TRUE.")):
        before, current = current, (values - a) * current - b * before
        basis[:, k] = current / length
    return Column("number", basis)


def scale(step: Step, x: Any, center: Any = True, scale: Any = True) -> Column:
    """Subtract the mean, then divide by the root mean square on n - 1 degrees of freedom."""
    return _scaled(step, one_variable(step, x), center, scale, ddof=1)


def center(step: Step, x: Any) -> Column:
    """Subtract the mean, as patsy's function does."""
    return _scaled(step, one_variable(step, x), True, False, ddof=0)


def standardize(
    step: Step, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Column:
    """As patsy's function, which divides by the standard deviation whether or not it centres."""
    values = one_variable(step, x)
    spread = rescale and step.remember(
        lambda: float(present_values(step, values).std(ddof=ddof)), _BY_HAND, " spread"
    )
    return _scaled(step, values, center, spread, ddof)


_BY_HAND = "Write the numbers out, as in I((age - 60) / 10)."


def _scaled(step: Step, values: Floats, center: Any, scale: Any, ddof: int) -> Column:
    if center is True:
        center = step.remember(
            lambda: float(present_values(step, values).mean()), _BY_HAND, " mean"
        )
    values = values - float(center)

    def spread() -> float:
        present = present_values(step, values)
        return float(np.sqrt(present @ present / max(len(present) - ddof, 1)))

    if scale is True:
        scale = step.remember(spread, _BY_HAND, " spread")
    if scale is not False and scale == 0:
        raise DataError(f"{step.label}: the variable has only one value. Remove the term.")
    return Column("number", values if scale is False else values / float(scale))


def one_variable(step: Step, x: Any) -> Floats:
    if not isinstance(x, Column) or x.values.ndim != 1:
        raise TypeError("the first argument must be one variable")
    values: Floats = numbers(x, step.labels[0])
    return values


def present_values(step: Step, values: Floats) -> Floats:
    present = values[~np.isnan(values)]
    if not len(present) or np.isinf(present).any():
        cause = "has infinite values" if len(present) else "is missing in every row"
        raise DataError(f"{step.label}: {step.labels[0]} {cause}. Correct or drop those rows.")
    return present


def _whole(value: Any, name: str) -> int:
    if isinstance(value, Column) or value != int(value) or not 1 <= value <= _MAX_COLUMNS:
        raise ValueError(f"{name} must be a whole number from 1 to {_MAX_COLUMNS}")
    return int(value)
