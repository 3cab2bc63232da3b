"""Columns of a data frame, for the functions that take no formula."""

import difflib

import numpy as np
import pandas as pd

from epimodels.data.columns import to_column
from epimodels.data.files import with_true_zeros
from epimodels.data.levels import describe_rows
from epimodels.data.table import Table
from epimodels.errors import DataError
from epimodels.estimate import FloatArray


def check_column(table: Table, name: str) -> str:
    """The name of the column that `name` means."""
    if not isinstance(name, str):
        raise DataError(f"Give the name of a column, not {type(name).__name__}.")
    if (found := table.find(name)) is None:
        names = {label.lower(): label for label in table.keys}
        close = difflib.get_close_matches(name.lower(), names, 1)
        hint = f"Did you mean {names[close[0]]!r}?" if close else table.hint(name)
        raise DataError(f"The data have no column {name!r}. {hint}")
    return found


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column called `name`, with the zeros and the gaps that a formula would find in it."""
    table = Table(frame)
    values: pd.Series = table.series(check_column(table, name))
    if values.dtype == np.float64:
        return pd.Series(with_true_zeros(values.to_numpy()), values.index, name=values.name)
    if values.dtype.kind not in "OU":
        return values
    try:
        gaps = to_column(values).missing()
    except DataError:  # lists or the like, which can still be carried along
        return values
    return (
        values if gaps is None or values[gaps].isna().all() else values.mask(gaps).infer_objects()
    )


def as_times(values: pd.Series) -> FloatArray:
    """A column of finite numbers, read as a formula would read it."""
    name, read = values.name, to_column(values)
    if values.dtype.kind == "m":
        raise DataError(
            f"{name!r} holds durations, not numbers. Divide it by a unit, such as "
            "pandas.Timedelta(days=365.25) for years."
        )
    if read.kind != "number" and not read.is_void:
        raise DataError(
            f"{name!r} holds {values.dtype} values, not numbers. Convert it with "
            "pandas.to_numeric(), or turn dates into times with follow_up_time()."
        )
    times = np.full(len(values), np.nan) if read.is_void else read.numbers(repr(name))
    if np.isinf(times).any():
        rows = describe_rows(values.index, np.isinf(times))
        raise DataError(f"{name!r} is infinite in {rows}. Give a time, or make it missing.")
    return times
