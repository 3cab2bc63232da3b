"""The checked variables and responses that models and closed forms receive."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.levels import level_label
from epimodels.errors import DataError


class _ByRow:
    def take(self, rows: Any) -> Self:
        """Some rows of each array and factor that this holds."""
        parts = dict(vars(self))
        for name, part in parts.items():
            if isinstance(part, np.ndarray | _ByRow):
                parts[name] = part.take(rows) if isinstance(part, _ByRow) else part[rows]
        return type(self)(**parts)


@dataclass(frozen=True, eq=False)
class Factor(_ByRow):
    """Row i is at level `codes[i]`, which R labels `levels[k]` and the data call `values[k]`.

    The codes may be as small as int8: widen them before arithmetic. The `order` of an outcome's
    levels is "declared"; "guessed", if it comes from sorting text; or "doubtful", for an unordered
    categorical that is alphabetical, as .astype("category") leaves it.
    """

    name: str
    codes: NDArray[np.signedinteger[Any]]
    levels: tuple[str, ...]
    values: tuple[Any, ...]
    from_text: bool = False
    order: Literal["declared", "doubtful", "guessed"] = "declared"


@dataclass(frozen=True, eq=False)
class Numeric(_ByRow):
    """Finite numbers: (n,) floats or integers, or (n, k) floats for a basis."""

    name: str
    values: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Counts(_ByRow):
    """The response `cbind(cases, noncases)`, as floats that are not negative."""

    name: str
    cases: NDArray[np.float64]
    noncases: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Surv(_ByRow):
    """Follow-up over (start, stop]. With a `cause`, `event` is any level but its first."""

    name: str
    start: NDArray[np.float64] | None
    stop: NDArray[np.float64]
    event: NDArray[np.bool_]
    cause: Factor | None = None


@dataclass(frozen=True, eq=False)
class Interval(_ByRow):
    """An event in (left, right], or at that time if they are equal.

    A `left` of 0 is left censoring, and an infinite `right` is right censoring.
    """

    name: str
    left: NDArray[np.float64]
    right: NDArray[np.float64]


Variable: TypeAlias = Factor | Numeric
Response: TypeAlias = Factor | Numeric | Counts | Surv | Interval


def as_factor(variable: Response) -> Factor:
    """A variable as a factor. The distinct values of a number become its levels, in order."""
    if isinstance(variable, Factor):
        return variable
    if not isinstance(variable, Numeric) or variable.values.ndim > 1:
        raise DataError(f"{variable.name} has several columns, so it cannot define groups.")
    return new_factor(variable.name, Column("number", variable.values))


def new_factor(name: str, column: Column, *, keep_unused: bool = False) -> Factor:
    """The factor of a column that has no missing values. As in R, a logical keeps both levels."""
    coded = column
    if column.kind == "text" or (column.kind == "category" and not keep_unused):
        coded = column.without_unused()
    coded = coded.categories()
    labels = tuple(map(level_label, coded.levels))
    if len(set(labels)) < len(labels):
        coded = coded.merged()
        labels = tuple(map(level_label, coded.levels))
    return Factor(name, coded.values, labels, tuple(coded.levels), column.kind == "text")


def coded_like(known: Factor, column: Column) -> Factor:
    """A column coded on the levels of a factor of the fit."""
    return replace(known, codes=column.on_levels(known.values, known.name).values)
