"""Predictions for rows, wherever they are, with Wald limits."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.design import (
    ModelFrame,
    PartitionedFrame,
    code_lazily,
    code_new_rows,
    is_partitioned,
)
from epimodels.errors import DataWarning, warn
from epimodels.estimate import BoolArray, FloatArray

_COLUMNS = ["estimate", "se", "lower", "upper"]


class Prediction(NamedTuple):
    """Values and any standard errors on the scale of the limits, and the way `back` from it."""

    values: FloatArray
    errors: FloatArray | None
    back: Callable[[FloatArray], FloatArray] = np.asarray

    def table(self, index: Any, critical: float) -> pd.DataFrame:
        assert self.errors is not None
        values, errors = (
            self.values.ravel(),
            np.where(np.isnan(self.values), np.nan, self.errors).ravel(),
        )
        with np.errstate(all="ignore"):
            limits = [self.back(values + side * critical * errors) for side in (-1, 1)]
            return pd.DataFrame(
                np.column_stack([self.back(values), errors, *limits]), index, _COLUMNS
            )

    def among_all_rows(self, frame: ModelFrame) -> "Prediction":
        """With NaN for the rows of the data that lack a value."""
        errors = None if self.errors is None else among_all_rows(frame, self.errors)
        return Prediction(among_all_rows(frame, self.values), errors, self.back)


# Of a frame, whether its rows are new, and whether errors are wanted. It must pickle without data.
Predictor = Callable[[ModelFrame, bool, bool], Prediction]


def predict(
    fitted: ModelFrame | PartitionedFrame,
    data: Any,
    need: Collection[str],
    predictor: Predictor,
    name: str | tuple[str, ...],
    critical: float | None,
) -> Any:
    """For `data`, or else the fitted rows: a Series, or with a `critical` value a table.

    Several names are those of the predictions' columns, and each is a `level` of the table.
    """
    frame: Any = fitted
    if data is not None:
        frame = (code_lazily if is_partitioned(data) else code_new_rows)(fitted.recipe, data, need)
    work = partial(_of_frame, predictor, name, critical, data is not None)
    if isinstance(frame, ModelFrame):
        return work(frame)
    meta: Any = dict.fromkeys(name if critical is None else _COLUMNS, float)
    if isinstance(name, str):
        return frame.map_rows(work, (name, float) if critical is None else meta)
    return frame.map_rows(
        work, meta if critical is None else {"level": pd.CategoricalDtype(name)} | meta
    )


def _of_frame(
    predictor: Predictor, name: Any, critical: float | None, new: bool, frame: ModelFrame
) -> Any:
    with np.errstate(all="ignore"):
        found, index = predictor(frame, new, critical is not None), frame.index
        if new:
            found, index = found.among_all_rows(frame), frame.full_index
        if critical is None:
            values = found.back(found.values)
            if isinstance(name, str):
                return pd.Series(values, index, name=name)
            return pd.DataFrame(values, index, list(name))
    if isinstance(name, str):
        return found.table(index, critical)
    table, codes = found.table(index.repeat(len(name)), critical), np.arange(len(name))
    table.insert(0, "level", pd.Categorical.from_codes(np.tile(codes, len(index)), name))
    return table


def by_row(frame: Any, function: Callable[[ModelFrame], FloatArray], name: str) -> pd.Series:
    """A value for each fitted row. On Dask it is lazy."""
    if isinstance(frame, ModelFrame):
        return pd.Series(function(frame), index=frame.index, name=name, copy=False)
    return frame.map_rows(function, (name, float))


def among_all_rows(frame: ModelFrame, values: FloatArray) -> FloatArray:
    everyone = np.full((len(frame.full_index), *values.shape[1:]), np.nan)
    everyone[frame.positions] = values
    return everyone


def warn_of_aliased(frame: ModelFrame, rows: BoolArray) -> None:
    if rows.any():
        warn(
            f"There is no prediction for {frame.describe_rows(rows)}: it would need an aliased "
            "coefficient, as the fitted data had no such combination of values.",
            DataWarning,
        )
