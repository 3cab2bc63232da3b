"""Join the partitions of a Dask DataFrame, whose types may differ."""

from typing import Any

import pandas as pd

from epimodels.data.floats import EXACT
from epimodels.errors import DataError

# The key in a frame's attrs of the columns whose order of categories came from joining.
JOINED = "epimodels.joined"


def stacked(first: Any, second: Any) -> Any:
    """One frame below another. As in Dask's compute(), categories come in order of appearance."""
    if not (len(first) and len(second)):
        return first if len(first) else second
    columns, joined = {}, {*first.attrs.get(JOINED, ()), *second.attrs.get(JOINED, ())}
    for key in first.columns:
        pair = [first[key], second[key]]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in pair):
            own = [part.cat.categories for part in pair]
            if len(own[0]) and len(own[1]) and not own[0].equals(own[1]):
                joined.add(str(key))
            pair = _on_shared_categories(*pair)
        elif pair[0].dtype != pair[1].dtype:
            pair = [_widened(part) for part in pair]
        columns[key] = pd.concat(pair, ignore_index=True)
    both = pd.DataFrame(columns).set_axis(first.index.append(second.index))
    both.attrs[JOINED] = joined
    return both


def _widened(values: Any) -> Any:
    """Numbers in a type that joining with another will not change."""
    if values.dtype == "float32":  # 0.1 stays 0.1
        return pd.Series(values.to_numpy().astype(str).astype(float))
    is_long = values.dtype.kind in "iu" and (values.astype(float).abs() >= EXACT).any()
    return values.astype(object) if is_long else values


def _on_shared_categories(first: Any, second: Any) -> list[Any]:
    known, new = first.cat.categories, second.cat.categories
    if not len(known):
        return [first.astype(second.dtype), second]
    if first.cat.ordered and len(new) and not known.equals(new):
        raise DataError(
            f"{first.name} is an ordered categorical whose levels differ between partitions, so "
            "their order is unknown. Give it one type with .astype(pd.CategoricalDtype([...], "
            "ordered=True))."
        )
    added = new.difference(known, sort=False)
    levels = known.append(added) if len(added) else known
    return [part.cat.set_categories(levels, first.cat.ordered) for part in (first, second)]
