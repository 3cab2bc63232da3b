"""The formula functions that make factors, and their contrasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.floats import as_typed
from epimodels.data.levels import code_type, find_levels, level_label, recode, show_values
from epimodels.errors import DataError, FormulaError
from epimodels.formula.memory import Step
from epimodels.formula.operators import is_missing, items

R_CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS")
_MANY_LEVELS = 100_000


@dataclass(frozen=True)
class Contrast:
    """A call such as contr.treatment(3, base = 2). `n` counts or lists the levels."""

    kind: str
    n: Any = None
    base: Any = None


def variable(x: Any) -> Column:
    if not isinstance(x, Column):
        raise TypeError("the first argument must be a variable")
    return x


def factor(
    step: Step,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = math.nan,
    ordered: bool = False,
) -> Column:
    column, excluded = variable(x), [] if exclude is None else items(exclude)
    if values := [value for value in excluded if not is_missing(value)]:
        column = column.categories()
        column = column.keeping(find_levels(column.levels, values) < 0)
        levels = None if levels is None else _other_than(items(levels), values)
    if not any(map(is_missing, excluded)) and (
        levels is None or any(map(is_missing, items(levels)))
    ):
        lacking = variable(x).missing()
        column = with_missing_level(column, "NA", lacking) if lacking is not None else column
        levels = None if levels is None else ["NA" if is_missing(v) else v for v in items(levels)]
    if levels is not None:
        own, wanted = column.categories(), items(levels)
        if len(set(map(level_label, wanted))) < len(wanted):
            raise ValueError("a level is given twice")
        column = Column("category", recode(own.values, find_levels(own.levels, wanted)), wanted)
    elif labels is not None or ordered:
        own = column.categories().without_unused()
        found = step.remember(lambda: list(own.levels), "Give levels = c(...) too.")
        column = own.on_levels(found, step.labels[0])
    elif column.kind == "text" and len(column.levels) > _MANY_LEVELS:
        return column.with_values(column.values)  # sorted later, if it is not refused first
    else:
        column = column.categories().without_unused()
    if labels is not None:
        column = _labelled(column, items(labels))
    guessed = levels is None and (x.kind == "text" or x.guessed_order)
    ordered = ordered or x.ordered
    return Column("category", column.values, column.levels, ordered, guessed_order=guessed)


def with_missing_level(x: Column, level: Any, rows: Any) -> Column:
    """A factor with one more level, at which `rows` are."""
    column = x.categories()
    codes = column.values.astype(code_type(len(column.levels) + 1))
    if rows is not None:
        codes[rows] = len(column.levels)
    return replace(column, kind="category", values=codes, levels=[*column.levels, level]).merged()


def _other_than(levels: list[Any], values: list[Any]) -> list[Any]:
    return [levels[k] for k in np.flatnonzero(find_levels(levels, values) < 0)]


def _labelled(column: Column, labels: list[Any]) -> Column:
    if len(labels) == 1 < len(column.levels):  # a prefix
        labels = [f"{labels[0]}{k + 1}" for k in range(len(column.levels))]
    if len(labels) != len(column.levels):
        raise ValueError(
            f"there are {len(labels)} labels for the {len(column.levels)} levels "
            f"{show_values(column.levels)}"
        )
    return replace(column, levels=labels).merged()


def relevel(step: Step, x: Any, ref: Any) -> Column:
    """Put `ref` first. As in R, text names a level and a number gives its position."""
    column = variable(x).categories()
    if not step.learning:
        return column  # the recipe puts the levels in order
    try:
        first = _reference(step, column, ref)
    except (DataError, FormulaError):
        if step.extent == "partition":  # it may lack levels that the whole has
            return column
        raise
    order = [first, *(k for k in range(len(column.levels)) if k != first)]
    return replace(reordered(column, order), ordered=False, guessed_order=column.guessed_order)


def reordered(column: Column, order: Sequence[int]) -> Column:
    codes = recode(column.values, np.argsort(order))
    return Column("category", codes, [column.levels[k] for k in order], column.ordered)


def _reference(step: Step, column: Column, ref: Any) -> int:
    first = int(find_levels([ref], column.levels)[0])
    if not isinstance(ref, str | bool):
        position = int(ref) - 1 if ref in range(1, len(column.levels) + 1) else -1
        if first >= 0 and first != position:
            raise FormulaError(
                f"{step.label}: a number as ref is a position among the levels, but {ref} is also "
                f'a level. To name the level, write ref = "{level_label(ref)}".'
            )
        first = position
    if first < 0:
        raise DataError(
            f"{step.label}: {show_values([ref])} is not a level. "
            f"Use one of {show_values(column.levels, 10)}."
        )
    return first


def contrasted(
    step: Step, x: Any, contrast: Any = None, levels: Any = None, *, base: Any = None
) -> Column:
    """The C() of R and of patsy: a factor with a choice of contrasts."""
    if isinstance(contrast, str) and contrast.removeprefix("contr.") in R_CONTRASTS:
        contrast = Contrast(contrast.removeprefix("contr."))
    if base is not None:
        if contrast not in (None, Contrast("treatment")):
            raise TypeError("base goes with contr.treatment")
        contrast = Contrast("treatment", base=base)
    return replace(factor(step, x, levels), contrast=contrast)


def cut(
    step: Step,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Column:
    values = variable(x).numbers(step.labels[0])
    edges = np.sort(np.array(items(breaks), dtype=float))
    if len(edges) == 1:
        count = edges[0]
        edges = step.remember(lambda: _even_breaks(values, count), "Give breaks = c(...).")
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"the breaks {show_values(edges.tolist(), 12)} must all differ")
    stored = as_typed(edges.astype(np.float32)) if x.values.dtype == np.float32 else edges
    codes = np.searchsorted(stored, values, side="left" if right else "right") - 1
    codes[codes == len(edges) - 1] = -1
    if include_lowest:
        codes[values == stored[0 if right else -1]] = 0 if right else len(edges) - 2
    if labels is False:
        return Column("number", np.where(codes < 0, np.nan, codes + 1))
    names = _interval_labels(edges, include_lowest, right, int(dig_lab))
    column = Column("category", codes.astype(code_type(len(names))), names, ordered_result)
    if labels is not None and len(items(labels)) != len(names):
        raise ValueError(f"there are {len(items(labels))} labels for {len(names)} intervals")
    return column if labels is None else _labelled(column, items(labels))


def _even_breaks(values: NDArray[np.float64], count: float) -> NDArray[np.float64]:
    present = values[np.isfinite(values)]
    if not 2 <= count <= _MANY_LEVELS or len(np.unique(present)) < 2:
        raise ValueError("that needs two or more intervals, and a variable that varies")
    edges = np.linspace(present.min(), present.max(), int(count) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(present) / 1000
    return edges


def _interval_labels(
    edges: NDArray[np.float64], include_lowest: bool, right: bool, digits: int
) -> list[str]:
    for shown in range(digits, max(digits, 17) + 1):
        ends = [f"{edge + 0.0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest and right:
        names[0] = "[" + names[0][1:]
    elif include_lowest:
        names[-1] = names[-1][:-1] + "]"
    return names


def find_interval(
    step: Step, x: Any, vec: Any, rightmost_closed: bool = False, *, left_open: bool = False
) -> Column:
    """How many of the breaks in `vec` each value has reached."""
    values, edges = variable(x).numbers(step.labels[0]), np.array(items(vec), dtype=float)
    if not (np.diff(edges) >= 0).all():
        raise ValueError("the breaks must be sorted")
    found = np.searchsorted(edges, values, side="left" if left_open else "right")
    if rightmost_closed:
        found[values == edges[0 if left_open else -1]] = 1 if left_open else len(edges) - 1
    return Column("number", np.where(np.isnan(values), np.nan, found))


def interaction(
    step: Step, *variables: Any, sep: str = ".", drop: bool = False, lex_order: bool = False
) -> Column:
    """The combinations that occur, with the first variable changing fastest."""
    columns = [variable(value).categories() for value in variables]
    first, *others = columns[::-1] if lex_order else columns
    codes, names = first.values.astype(np.int64), [level_label(v) for v in first.levels]
    for other in others:
        keys = np.where((codes < 0) | (other.values < 0), np.nan, other.values * 1.0 * len(names))
        cells = Column("number", keys + codes).categories()
        pairs = [divmod(int(key), len(names)) for key in cells.levels]
        parts = [(names[a], level_label(other.levels[b])) for b, a in pairs]
        names = [sep.join(part[::-1] if lex_order else part) for part in parts]
        codes = cells.values.astype(np.int64)
    if len(set(names)) < len(names):
        raise ValueError("two combinations get the same name; choose another sep")
    return Column("category", codes, names, guessed_order=any(c.guessed_order for c in columns))
