"""Restricted cubic splines, with the columns and default knots of R's rms."""

from typing import Any

import numpy as np

from epimodels.data.columns import Column
from epimodels.data.levels import show_values
from epimodels.errors import DataError
from epimodels.formula.bases import Floats, one_variable, present_values
from epimodels.formula.memory import Step
from epimodels.formula.operators import items

_MAX_KNOTS = 100
_HEAP = 0.05  # the share of the rows at one value that makes it a heap
_SMALL_SAMPLE = 100


def rcs(step: Step, x: Any, parms: Any = 5) -> Column:
    """x, and for each knot t[j] but the last two, a cubic that is straight beyond the last:

    (c(j) - c(k-1) (t[k] - t[j]) / d + c(k) (t[k-1] - t[j]) / d) / (t[k] - t[1])^2,

    where c(j) = max(x - t[j], 0)^3 and d = t[k] - t[k-1]. `parms` counts or lists the knots.
    """
    values, given = one_variable(step, x), items(parms)
    if len(given) > 1:
        knots = np.unique(np.array(given, dtype=float))
        if len(knots) < 3 or not np.isfinite(knots).all():
            raise ValueError("that needs three or more different, finite knots")
    elif given[0] in range(3, _MAX_KNOTS + 1):
        remedy = f"Give the knots, as in rcs({step.labels[0]}, c(40, 55, 70))."
        knots = step.remember(lambda: _default_knots(step, values, int(given[0])), remedy)
    else:
        raise ValueError(f"the number of knots must be a whole number from 3 to {_MAX_KNOTS}")
    *free, before, last = knots

    def cubic(knot: float) -> Floats:
        beyond = np.maximum(values - knot, 0)
        return np.asarray(beyond * beyond * beyond / (last - knots[0]) ** 2)

    basis = np.empty((len(values), len(knots) - 1), order="F")
    basis[:, 0] = values
    end = cubic(last)
    bend = (cubic(before) - end) / (last - before)
    for j, knot in enumerate(free, start=1):
        basis[:, j] = cubic(knot) - end - bend * (last - knot)
    name = _variable_name(step)
    names = tuple(name + "'" * j for j in range(len(knots) - 1))
    return Column("number", basis, suffixes=names)


def _variable_name(step: Step) -> str:
    """rms names the columns after the variable, which is x in log(x)."""
    nodes = next(arg for arg in step.node.args[1:] if arg.label == step.labels[0]).walk()
    called = {node.function for node in nodes}
    names = (node.label for node in nodes if node.kind == "name" and node.value not in called)
    return next(names, step.labels[0])


def _default_knots(step: Step, values: Floats, count: int) -> Floats:
    ordered = np.sort(present_values(step, values))
    distinct, repeats = np.unique(ordered, return_counts=True)
    if len(distinct) <= count + 2:
        knots = distinct[1:-1]
    else:
        heaps = repeats / len(ordered) >= _HEAP
        low, high = (False, False) if heaps[1:-1].any() else heaps[[0, -1]]
        knots = _spread_knots(
            ordered, count, distinct[1:2] if low else [], distinct[-2:-1] if high else []
        )
    name = step.labels[0]
    if len(knots) < 3 or len(ordered) < 6:
        raise DataError(
            f"{step.label} needs three different knots, but {name} has too few distinct values "
            f"away from its ends ({len(distinct):,} in all, in {len(ordered):,} rows). Use {name} "
            f"itself or factor({name}), or give the knots, as in rcs({name}, c(1, 2, 3))."
        )
    if len(knots) != count:
        step.warn(
            f"{step.label} has {len(knots)} knots, at {show_values(knots.tolist(), 12)}, because "
            f"{name} has few distinct values or many ties. To choose, give the knots as c(...)."
        )
    return knots


def _spread_knots(ordered: Floats, count: int, first: Any, last: Any) -> Floats:
    """Knots at quantiles. Beside a heap at an end, the next value is the `first` or `last` knot."""
    tail = 0.1 if count == 3 else 0.05 if count < 7 else 0.025
    count -= len(first) + len(last)
    rest = ordered[(ordered > max(first, default=-np.inf)) & (ordered < min(last, default=np.inf))]
    if count == 1:
        return np.concatenate([first, [np.median(rest)], last])
    knots = np.quantile(rest, np.linspace(0.5 if count == 2 else tail, 1 - tail, count))
    if len(set(knots)) < min(count, 3):  # ties have joined them, so try twice as many
        knots = np.quantile(rest, np.linspace(tail, 1 - tail, 2 * count))
    if 5 <= len(rest) < _SMALL_SAMPLE:  # the outer knots are then fifth from each end
        knots[0] = knots[0] if len(first) else rest[4]
        knots[count - 1] = knots[count - 1] if len(last) else rest[-5]
    knots = np.sort(np.concatenate([first, knots, last]))
    return knots[np.diff(knots, prepend=-np.inf) > 1e-12 * np.ptp(knots)]  # apart beyond rounding
