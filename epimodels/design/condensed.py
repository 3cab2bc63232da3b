"""The rows of a Dask DataFrame merged into a few, which closed forms then take as any others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design.frame import Floats, ModelFrame
from epimodels.design.partitioned import PartitionedFrame
from epimodels.design.variables import Factor, Numeric, as_factor
from epimodels.errors import DataError

MOST_ROWS = 2_000_000

# Of a partition: what else tells rows apart, and what to add up. Both have an array for each name.
Reader = Callable[[ModelFrame], tuple[Mapping[str, Any], Mapping[str, Any]]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Condensed(ModelFrame):
    """One row for each combination of variables, stratum and `keys`, with the `sums` over it.

    The sums always include its "rows" that have weight, their "weights" and "squares" of weights,
    and the "fractions", which count the weights that are not whole.
    """

    keys: dict[str, Any]
    sums: dict[str, Floats]


def condense(frame: PartitionedFrame, read: Reader, what: str, remedy: str) -> Condensed:
    """One pass. `what` there may be too many of, and the `remedy` for that, are for the error."""
    message = (
        f"The data have more than {MOST_ROWS:,} distinct {what}, which is the limit for a Dask "
        f"DataFrame. {remedy}, or call .compute() on the columns that are needed."
    )
    table = frame.reduce(
        partial(_of_partition, read, message), partial(_merged, message), description="Counting"
    )
    keys = {name: table.index.get_level_values(name).to_numpy() for name in table.index.names}
    sample, index = frame.sample, pd.RangeIndex(len(table))
    variables = {
        label: replace(known, codes=keys.pop(f"{k}"))
        if isinstance(known, Factor)
        else Numeric(known.name, keys.pop(f"{k}"))
        for k, (label, known) in enumerate(sample.variables.items())
    }
    strata = keys.pop("strata")
    return Condensed(
        frame.recipe,
        index,
        index,
        frame.n_missing,
        None,
        variables,
        sample.strata and replace(sample.strata, codes=strata),
        weights=table["weights"].to_numpy(dtype=float),
        keys=keys,
        sums={name: column.to_numpy(dtype=float) for name, column in table.items()},
    )


def keys_of(frame: ModelFrame) -> dict[str, Any]:
    """The columns that every merging of these rows keeps apart."""
    keys = {"strata": np.zeros(frame.n, np.int8) if frame.strata is None else frame.strata.codes}
    for k, variable in enumerate(frame.variables.values()):
        if isinstance(variable, Numeric) and variable.values.ndim > 1:
            as_factor(variable)  # refuses it
        keys[f"{k}"] = variable.codes if isinstance(variable, Factor) else variable.values
    return keys


def _of_partition(read: Reader, message: str, frame: ModelFrame) -> pd.DataFrame:
    own, amounts = read(frame)
    keys, weights = keys_of(frame) | dict(own), frame.weights
    if weights is not None:
        amounts = {
            **amounts,
            "rows": weights > 0,
            "weights": weights,
            "squares": weights**2,
            "fractions": np.abs(weights - np.rint(weights)) > 1e-9 * weights,
        }
    groups = pd.DataFrame(keys | dict(amounts), copy=False).groupby(list(keys), sort=False)
    table = groups.sum()
    if weights is None:
        rows = groups.size()
        table = table.assign(rows=rows, weights=rows, squares=rows, fractions=0)
    return _checked(message, table.astype(float))


def _merged(message: str, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([first.reset_index(), second.reset_index()], ignore_index=True)
    return _checked(message, both.groupby(list(first.index.names), sort=False).sum())


def _checked(message: str, table: pd.DataFrame) -> pd.DataFrame:
    if len(table) > MOST_ROWS:
        raise DataError(message)
    return table


def centred(frame: ModelFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """A `Reader` of a numeric outcome: each group's "centre" in the partition, and its "spread".

    That is the sum of squares about the centre, so that no digits are lost to a distant mean.
    """
    values, keys = frame.numeric_outcome(), keys_of(frame)
    cell = pd.DataFrame(keys, copy=False).groupby(list(keys), sort=False).ngroup().to_numpy()
    weights = np.ones(frame.n) if frame.weights is None else frame.weights
    sizes, shifted = np.bincount(cell, weights), values - values[0]
    centres = (values[0] + np.bincount(cell, weights * shifted) / np.where(sizes, sizes, 1))[cell]
    return {"centre": centres}, {"spread": weights * (values - centres) ** 2}
