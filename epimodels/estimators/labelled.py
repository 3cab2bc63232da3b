"""Inputs that carry labels, and their pairing by those labels."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError
from epimodels.estimate import IntArray

_FACTOR_CALL = re.compile(r"(?:factor|as\.factor|C)\((.+)\)")


def listing(values: Iterable[Any], most: int = 6) -> str:
    """The first few values, for a message."""
    shown = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def in_memory(values: Any) -> Any:
    """A Dask collection computed, so that it has its labels. Anything else is left alone."""
    return values.compute() if hasattr(type(values), "__dask_graph__") else values


def as_series(values: Any) -> Any:
    """A dict or a frame of values as a Series. Anything else is left alone."""
    values = in_memory(values)
    if isinstance(values, Mapping):
        # Left to itself, pandas may store the keys 0 and 1 as its default numbering.
        return pd.Series(values).set_axis(pd.Index(list(values)))
    if isinstance(values, pd.DataFrame):
        return values.stack(list(range(values.columns.nlevels)), future_stack=True)
    return values


def named_levels(index: pd.Index, among: Sequence[Hashable]) -> list[int | None]:
    """For each level of `index`, the place of its name `among` others, or None."""
    own, names = ([_variable(name) for name in side] for side in (index.names, among))
    once = [x for x in own if x is not None and own.count(x) == names.count(x) == 1]
    return [names.index(name) if name in once else None for name in own]


def level_places(index: pd.Index, among: Sequence[Hashable]) -> list[int]:
    """The same, where levels without a match take the last places that are free, in order."""
    places = named_levels(index, among)
    free = [place for place in range(len(among)) if place not in places]
    last = iter(free[len(among) - len(places) :])
    return [next(last) if place is None else place for place in places]


def _variable(name: Hashable) -> Hashable:
    """The column that a level is named for: a formula may have put it in factor() or backticks."""
    if not isinstance(name, str):
        return name
    call = _FACTOR_CALL.fullmatch(name)
    return (call[1] if call else name).strip("`")


def positions(wanted: Sequence[Any], index: pd.Index) -> IntArray:
    """Where each label stands in `index`, or -1."""
    places = {label: place for place, label in enumerate(index)}
    return np.array([places.get(label, -1) for label in wanted], dtype=np.intp)


def match_labels(name: str, values: pd.Series, other: str, index: pd.Index) -> pd.Series:
    """`values` in the order of `index`, which must hold the same labels. Levels pair by name."""
    if values.index.nlevels == index.nlevels > 1:
        values = values.reorder_levels(np.argsort(level_places(values.index, index.names)).tolist())
    if values.index.equals(index):
        return values
    if not (index.is_unique and values.index.is_unique):
        problem = "some are repeated"
    else:
        ours, theirs = list(values.index), list(index)
        unmatched = set(ours) ^ set(theirs)
        if not unmatched:
            return values.iloc[positions(theirs, values.index)]
        problem = f"only one has {listing(repr(k) for k in ours + theirs if k in unmatched)}"
    raise DataError(
        f"{name} and {other} cannot be aligned by their labels: {problem}. Give both the same "
        "labels. Only if they are in the same order, use .to_numpy() to pair them by position."
    )
