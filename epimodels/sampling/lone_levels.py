"""Levels that lie in one independent unit, whose robust errors lack that unit's own variation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from epimodels.data.levels import level_label
from epimodels.design import Factor, ModelFrame, PartitionedFrame
from epimodels.design.variables import as_factor
from epimodels.sampling.sample import SampleFrame

_FIRST_ROWS = 5000
_SHOWN = 5

# By variable and level, the one unit that has it, or None if several do. A number counts as a
# factor if it has two values, and otherwise has None in place of its levels.
Owners = dict[str, dict[Any, Any] | None]


def doubts_about_levels(frame: ModelFrame | PartitionedFrame) -> list[str]:
    """A warning for such levels. Some rows clear most variables, which spares reading them all."""
    some = frame if isinstance(frame, ModelFrame) else frame.sample
    head = some.take(np.arange(0, some.n, max(some.n // _FIRST_ROWS, 1)))
    terms = {label for term in frame.recipe.terms for label in term.variables}
    labels = [label for label in frame.recipe._coding.plan.outline.variables if label in terms]
    suspects = [
        label
        for label, found in _owners(labels, head).items()
        if found is not None
        and sum(unit is None for unit in found.values())
        < len(getattr(head.variables[label], "levels", "01"))
    ]
    if not suspects:
        return []
    owners = frame.reduce(partial(_owners, suspects), _joined, description="Reading the clusters")
    lone = [
        f"{label} = {level_label(level)}"
        for label, found in owners.items()
        if found
        and len(found) > 1
        and (len(found) == 2 or isinstance(some.variables[label], Factor))
        for level, unit in found.items()
        if unit is not None
    ]
    if not lone:
        return []
    unit = "row" if _units(some) is None else "cluster"
    more = f" and {len(lone) - _SHOWN:,} more" * (len(lone) > _SHOWN)
    return [
        f"Only one {unit} has {'each of ' * (len(lone) > 1)}{', '.join(lone[:_SHOWN])}{more}. A "
        f"robust error cannot see how that {unit} varies, so comparisons with such a level have "
        "limits that are far too narrow. The other coefficients' errors hold. Merge the level "
        "with another, or do not report it."
    ]


def _units(frame: ModelFrame) -> tuple[Any, Sequence[Any]] | None:
    """Each row's unit and the units' names, unless rows are the units."""
    if isinstance(frame, SampleFrame):
        units = frame.drawing.units
        return None if units is None else (units[frame.positions], range(len(units)))
    return None if frame.cluster is None else (frame.cluster.codes, frame.cluster.values)


def _owners(labels: list[str], frame: ModelFrame) -> Owners:
    used = np.arange(frame.n) if frame.weights is None else np.flatnonzero(frame.weights)
    codes, names = _units(frame) or (np.arange(frame.n), None)
    units, found = codes[used], Owners()
    for label in labels:
        variable = frame.variables[label]
        if not isinstance(variable, Factor) and not _has_two_values(variable.values):
            found[label] = None
            continue
        factor = as_factor(variable.take(used))
        one = np.full(len(factor.levels), -1)
        one[factor.codes] = units
        shared = np.bincount(factor.codes, units != one[factor.codes], len(one)) > 0
        found[label] = {
            # A row is in one partition only, so its name must equal no other.
            factor.values[k]: None if shared[k] else object() if names is None else names[one[k]]
            for k in np.flatnonzero(one >= 0)
        }
    return found


def _has_two_values(values: Any) -> bool:
    return values.ndim == 1 and bool(((values == values.min()) | (values == values.max())).all())


def _joined(first: Owners, second: Owners) -> Owners:
    found = Owners()
    for label, own in first.items():
        if own is None or (other := second[label]) is None:
            found[label] = None
        else:
            found[label] = own | other | {k: None for k in own if other.get(k, own[k]) != own[k]}
    return found
