"""The user's data, whatever library holds them, read one column at a time."""

import difflib
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, to_column
from epimodels.data.labels import name_label
from epimodels.data.levels import show_values
from epimodels.data.libraries import library_of, row_labels, to_series
from epimodels.data.stacking import JOINED
from epimodels.errors import DataError


def is_partitioned(data: object) -> bool:
    """Whether `data` is a Dask collection. Does not import Dask."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "npartitions")


class Table:
    """Columns by name, each converted once. `read` holds those asked for so far."""

    def __init__(self, data: Any) -> None:
        self.data = data = _as_frame(data)
        is_pandas = isinstance(data, pd.DataFrame)
        self.index = data.index if is_pandas else pd.RangeIndex(len(data))
        is_arrow = library_of(data) == "pyarrow"
        keys = (
            data.columns.tolist() if is_pandas else data.schema.names if is_arrow else data.columns
        )
        self.keys = {str(key): key for key in keys}
        self.repeats: set[str] = set()
        if len(self.keys) < len(keys):
            names = pd.Index([str(key) for key in keys])
            self.repeats = set(names[names.duplicated()])
        self.read: dict[str, Column] = {}

    @property
    def variables(self) -> list[str]:
        """The names of the columns, less those that only store an index."""
        stored = row_labels(self.data, list(self.keys))
        return [name for name in self.keys if name not in stored]

    def head(self, count: int) -> "Table":
        """The first rows, with what has been read of them."""
        is_pandas = isinstance(self.data, pd.DataFrame)
        head = Table(self.data.iloc[:count] if is_pandas else self.data[:count])
        head.read = {name: column.take(slice(count)) for name, column in self.read.items()}
        return head

    def find(self, name: str) -> str | None:
        """The column that a name means. An accent can be stored in two ways."""
        if name in self.keys or name in self.read:
            return name
        if name.isascii():
            return None
        forms = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
        return next((form for form in forms if form in self.keys), None)

    def column(self, name: str) -> Column:
        if name not in self.read:
            self.read[name] = to_column(self.series(name))
            if name in getattr(self.data, "attrs", {}).get(JOINED, ()):
                self.read[name] = replace(self.read[name], guessed_order=True)
        return self.read[name]

    def series(self, name: str) -> Any:
        if name in self.repeats:
            raise DataError(f"The data have several columns named {name}. Drop or rename one.")
        return to_series(self.data[self.keys[name]], name)

    def aligned(self, values: Any, label: str) -> Column:
        """Values from outside the data: a Series by its index, anything else by position."""
        n, names = len(self.index), self.index.names
        if isinstance(values, pd.Series | pd.DataFrame) and len(names) == len(set(names)) > 1:
            values = values.reorder_levels(names) if {*values.index.names} == {*names} else values
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(self.index):
            comparable = values.index.is_unique and values.index.nlevels == self.index.nlevels
            rows = values.index.get_indexer(self.index) if comparable else np.array([-1])
            if (rows < 0).any() or (len(values) == n and not self.index.is_unique):
                raise DataError(
                    f"{label} is a Series whose index does not align with the data's: each row "
                    "label must be in it exactly once. Make it a column of the data, or pass "
                    ".to_numpy() to match by position."
                )
            values = values.iloc[rows]
        if len(values) != n:
            raise DataError(
                f"{label} has {len(values):,} values, but the data have {n:,} rows. "
                "Give one value for each row, missing ones included."
            )
        return to_column(values)

    def hint(self, name: str) -> str:
        """What to try when a name is not a column."""
        if name in self.index.names:
            return "It is in the index: use data.reset_index()."
        tidy = {key.strip().casefold(): key for key in self.keys}
        near = difflib.get_close_matches(name.casefold(), tidy, n=1)
        if near:
            return f"Did you mean {name_label(tidy[near[0]])}?"
        listing = f"The columns are {show_values(list(self.keys), 12) or 'none'}."
        if len(self.keys) == 1 or any(key.startswith("Unnamed: ") for key in self.keys):
            listing += " If they come from a file, check sep= and skiprows=."
        return listing


def to_frame(data: Any) -> pd.DataFrame:
    """Any table in memory as a pandas frame, which is `data` itself if it is one."""
    table = Table(data)
    if isinstance(table.data, pd.DataFrame):
        return table.data
    return pd.DataFrame({name: table.series(name) for name in table.keys}, index=table.index)


def _as_frame(data: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            raise DataError("The columns have several levels of names. Flatten them to one.")
        return data
    if is_partitioned(data):
        raise DataError(
            "This needs the data in memory, but got a Dask DataFrame. Select the columns and rows "
            "that you need and call .compute()."
        )
    library, kind = library_of(data), type(data).__name__
    if (library, kind) in (
        ("polars", "DataFrame"),
        ("pyarrow", "Table"),
        ("pyarrow", "RecordBatch"),
    ):
        return data
    if isinstance(data, Mapping):
        try:
            single = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([dict(data)] if single else {k: _exact(v) for k, v in data.items()})
        except ValueError as error:
            raise DataError(f"The dict of columns does not make a table: {error}.") from None
    remedy = {
        "LazyFrame": " Call .collect().",
        "Series": " For one row, use data.iloc[[k]].",
        "Imputations": " Use each in turn: em.pool(model(formula, d).fit() for d in imputed).",
    }
    raise DataError(
        "The data must be a pandas or Polars DataFrame, an Arrow table or a dict of columns; "
        f"got a {kind}.{remedy.get(kind, '')}"
    )


def _exact(values: Any) -> Any:
    """A column of a dict, where pandas' own conversion would lose something."""
    is_foreign = isinstance(values, list | tuple) or library_of(values) in ("polars", "pyarrow")
    return to_series(values).array if is_foreign else values
