"""The functions of forcats, dplyr and Epi that reorder, rename and join a factor's levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.levels import find_levels, level_label, show_values
from epimodels.errors import DataError
from epimodels.formula.factors import reordered, variable, with_missing_level
from epimodels.formula.memory import Step
from epimodels.formula.operators import items


def _positions(step: Step, column: Column, wanted: list[Any]) -> list[int]:
    """Where levels stand. New rows and partitions may lack some, but the fit's data should not."""
    found = find_levels(wanted, column.levels).tolist()
    if unknown := [level for level, k in zip(wanted, found, strict=True) if k < 0]:
        step.warn(
            f"In {step.label}, {show_values(unknown)} is not a level. The levels are "
            f"{show_values(column.levels, 10)}."
        )
    return [k for k in dict.fromkeys(found) if k >= 0]


def _moved(column: Column, chosen: list[int], after: float) -> Column:
    rest = sorted(set(range(len(column.levels))) - set(chosen))
    place = int(min(after, len(rest)))
    return reordered(column, rest[:place] + chosen + rest[place:])


def fct_relevel(step: Step, f: Any, *levels: Any, after: float = 0) -> Column:
    column = variable(f).categories()
    wanted = [level for given in levels for level in items(given)]
    return _moved(column, _positions(step, column, wanted), after)


def epi_relevel(step: Step, x: Any, ref: Any, first: bool = True) -> Column:
    """Put the levels in `ref` first or last. Numbers are positions among the levels."""
    column, wanted = variable(x).categories(), items(ref)
    if not step.learning or step.extent == "partition":
        return column  # the recipe puts the levels in order
    if not any(isinstance(level, str) for level in wanted):
        if not set(wanted) <= set(range(1, len(column.levels) + 1)):
            raise DataError(
                f"{step.label}: numbers are positions among the levels {show_values(column.levels)}"
                ". To name a level, put it in quotation marks."
            )
        wanted = [column.levels[int(position) - 1] for position in wanted]
    return _moved(column, _positions(step, column, wanted), 0 if first else np.inf)


def fct_rev(step: Step, f: Any) -> Column:
    column = variable(f).categories()
    turned = reordered(column, range(len(column.levels))[::-1])
    return replace(turned, guessed_order=column.guessed_order)


def fct_infreq(step: Step, f: Any) -> Column:
    column = variable(f).categories()

    def by_count() -> list[Any]:
        counts = np.bincount(column.values[column.values >= 0], minlength=len(column.levels))
        return [column.levels[k] for k in np.argsort(-counts, kind="stable")]

    levels = step.remember(by_count, "Give the order with fct_relevel().")
    return column.on_levels(levels, step.labels[0])


def fct_collapse(step: Step, f: Any, *groups: Any, other_level: Any = None) -> Column:
    """Give each group of levels its argument's name. NULL as a name makes them missing."""
    if not all(step.names):
        raise TypeError('each argument needs a name, as in new = c("old", "older")')
    column = variable(f).categories()
    names = [level_label(level) if other_level is None else other_level for level in column.levels]
    for name, group in zip(step.names, groups, strict=True):
        for k in _positions(step, column, items(group)):
            names[k] = name
    renamed = replace(column, kind="category", levels=names).merged()
    renamed = renamed.keeping(np.array([name != "NULL" for name in renamed.levels], dtype=bool))
    if other_level not in renamed.levels:
        return renamed
    return _moved(renamed, [renamed.levels.index(other_level)], np.inf)


def add_missing_level(step: Step, x: Any, level: Any = "NA") -> Column:
    return with_missing_level(variable(x), level, x.missing())


def levels_of(step: Step, x: Any) -> list[str]:
    return [level_label(level) for level in variable(x).categories().levels]
