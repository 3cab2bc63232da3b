"""The user's tables and columns, read for a plot as they are for a model."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, any_missing
from epimodels.data.levels import show_values
from epimodels.data.table import Table, is_partitioned, to_frame
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import BoolArray

P = ParamSpec("P")
T = TypeVar("T")

_NUMBERS = ("time", "start", "stop", "estimate", "lower", "upper", "value", "statistic", "wald")


def reading(plot: Callable[P, T], table: str) -> Callable[P, T]:
    """`plot`, whose argument `table` may come from any library that a model's data may."""

    @functools.wraps(plot)
    def read_and_plot(*args: P.args, **options: P.kwargs) -> T:
        call = inspect.signature(plot).bind(*args, **options)
        if _is_table(given := call.arguments.get(table)):
            source = Table(given)
            names = [name for name in (*_NUMBERS, "weight") if name in source.keys]
            numbers = {name: source.column(name).numbers(repr(name)) for name in names}
            call.arguments[table] = to_frame(given).assign(**numbers)
        return plot(*call.args, **call.kwargs)

    return read_and_plot


def _is_table(value: Any) -> bool:
    library = type(value).__module__.partition(".")[0]
    is_foreign = library in ("polars", "pyarrow") or is_partitioned(value)
    return is_foreign or isinstance(value, pd.DataFrame | dict)


class People:
    """The complete rows of some columns, each given by its name or as one value a row."""

    def __init__(self, data: Any, needed: dict[str, Any], **optional: Any) -> None:
        table = Table(data)
        given = needed | {role: value for role, value in optional.items() if value is not None}
        self.names = {role: v if isinstance(v, str) else role for role, v in given.items()}
        self.columns = {role: _column(table, role, value) for role, value in given.items()}
        self.index = table.index
        if (gaps := any_missing(list(self.columns.values()))) is not None:
            lacking = [role for role in given if self.columns[role].missing() is not None]
            where = ", ".join(repr(self.names[role]) for role in lacking)
            warn(f"{gaps.sum()} row(s) with no value of {where} are left out.", DataWarning)
            self.columns = {role: column.take(~gaps) for role, column in self.columns.items()}
            self.index = self.index[~gaps]
        if not len(self.index):
            raise DataError("There are no complete rows to draw.")

    def times(self, role: str) -> Any:
        """Finite numbers, or 0 if this column was not given."""
        if role not in self.columns:
            return 0.0
        times = self.columns[role].numbers(repr(self.names[role]))
        if np.isinf(times).any():
            raise DataError(f"{self.names[role]!r} must hold finite numbers.")
        return times

    def frame(self, start: Any, stop: Any) -> pd.DataFrame:
        """The times, with whichever of `event`, `group` and `label` were given."""
        rows = pd.DataFrame({"stop": stop, "start": start})
        if "event" in self.columns:
            rows["event"] = _is_event(self.columns["event"], self.names["event"])
        for role in {"group", "label"} & set(self.columns):
            rows[role] = self.columns[role].categories().to_pandas()
        return rows.assign(group_order=rows["group"].cat.codes if "group" in rows else 0)


def _column(table: Table, role: str, value: Any) -> Column:
    if isinstance(value, str):
        if (found := table.find(value)) is None:
            raise DataError(f"{role}={value!r} must name one column. {table.hint(value)}")
        return table.column(found)
    if np.ndim(value) != 1:
        raise DataError(f"{role} must be a column name, or have a value for each row of the data.")
    return table.aligned(value, role)


def _is_event(status: Column, name: str) -> BoolArray:
    if status.kind in ("category", "logical") and len(status.levels) == 2:
        return np.asarray(status.values == 1)
    values = set(status.categories().without_unused().levels)
    if values <= {0, 1} or values <= {1, 2}:
        return np.asarray(np.asarray(status.to_pandas()) == (2 if 2 in values else 1))
    raise DataError(
        f"{name!r} must be 0/1, 1/2 or boolean, but has {show_values(sorted(values, key=str))}. "
        "Pass a comparison, such as event=data['status'] == 'Dead'."
    )
