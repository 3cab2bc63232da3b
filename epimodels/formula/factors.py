"""The formula functions that make factors, and their contrasts."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.levels import code_type, find_levels, level_label, recode, show_values
from epimodels.errors import DataError, FormulaError
from epimodels.formula.memory import Step
from epimodels.formula.operators import items

_MANY_LEVELS = 100_000


def _column(x: Any) -> Column:
    if not isinstance(x, Column):
        raise TypeError("the first argument must be a variable")
    return x


def factor(
    step: Step, x: Any, levels: Any = None, labels: Any = None, *, ordered: bool = False
) -> Column:
    column = _column(x)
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
    return Column("category", column.values, column.levels, ordered or _column(x).ordered)


def _labelled(column: Column, labels: list[Any]) -> Column:
    if len(labels) != len(column.levels):
        raise ValueError(
            f"there are {len(labels)} labels for the {len(column.levels)} levels "
            f"{show_values(column.levels)}"
        )
    return replace(column, levels=labels).merged()


def relevel(step: Step, x: Any, ref: Any) -> Column:
    """Put `ref` first. As in R, text names a level and a number gives its position."""
    column = _column(x).categories()
    if not step.learning:
        return column  # the recipe puts the levels in order
    try:
        first = _reference(step, column, ref)
    except (DataError, FormulaError):
        if step.extent == "partition":  # it may lack levels that the whole has
            return column
        raise
    order = [first, *(k for k in range(len(column.levels)) if k != first)]
    codes = recode(column.values, np.argsort(order))
    return Column("category", codes, [column.levels[k] for k in order])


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


def contrasted(step: Step, x: Any, contrast: Any = None, levels: Any = None) -> Column:
    """patsy's C(): a factor with a choice of contrasts."""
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
    values = _column(x).numbers(step.labels[0])
    edges = np.sort(np.array(items(breaks), dtype=float))
    if len(edges) == 1:
        count = edges[0]
        edges = step.remember(lambda: _even_breaks(values, count), "Give breaks = c(...).")
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"the breaks {show_values(edges.tolist(), 12)} must all differ")
    stored = edges.astype(np.float32) if x.values.dtype == np.float32 else edges
    codes = np.searchsorted(stored, values, side="left" if right else "right") - 1
    codes[codes == len(edges) - 1] = -1
    if include_lowest:
        codes[values == stored[0 if right else -1]] = 0 if right else len(edges) - 2
    if labels is False:
        return Column("number", np.where(codes < 0, np.nan, codes + 1))
    names = _interval_labels(edges, include_lowest, right, int(dig_lab))
    column = Column("category", codes.astype(code_type(len(names))), names, ordered_result)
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


def interaction(step: Step, *variables: Any, sep: str = ".", drop: bool = False) -> Column:
    """The combinations that occur, with the first variable changing fastest."""
    first, *others = (_column(variable).categories() for variable in variables)
    codes, names = first.values.astype(np.int64), [level_label(v) for v in first.levels]
    for other in others:
        keys = np.where((codes < 0) | (other.values < 0), np.nan, other.values * 1.0 * len(names))
        cells = Column("number", keys + codes).categories()
        pairs = [divmod(int(key), len(names)) for key in cells.levels]
        names = [f"{names[a]}{sep}{level_label(other.levels[b])}" for b, a in pairs]
        codes = cells.values.astype(np.int64)
    if len(set(names)) < len(names):
        raise ValueError("two combinations get the same name; choose another sep")
    return Column("category", codes, names)
