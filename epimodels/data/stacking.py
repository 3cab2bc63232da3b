"""Join the partitions of a Dask DataFrame, whose types may differ."""

from typing import Any

import pandas as pd

from epimodels.errors import DataError


def stacked(first: Any, second: Any) -> Any:
    """One frame below another. As in Dask's compute(), categories come in order of appearance."""
    if not (len(first) and len(second)):
        return first if len(first) else second
    columns = {}
    for key in first.columns:
        pair = [first[key], second[key]]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in pair):
            pair = _on_shared_categories(*pair)
        columns[key] = pd.concat(pair, ignore_index=True)
    return pd.DataFrame(columns).set_axis(first.index.append(second.index))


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
