"""The user's data, whatever library holds them, read one column at a time."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError
from epimodels.formula.columns import Column, to_column
from epimodels.formula.levels import show_values
from epimodels.formula.syntax import name_node

_MAX_NUMERIC_LEVELS = 10
MAX_LEVELS_COMPARED = 200_000
# Numbers as people write them: 1,5 or 1 234.5 or <0.1 or 12% or $30.
_NUMBER = re.compile(
    r"\s*['(]?[<>\u2264\u2265]?=?\s*[-+\u2212]?[$\u20ac\u00a3]?\s*"
    r"[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s*[-%$\u20ac\u00a3]?\)?\s*"
)
_NO_VALUE = (".", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "missing")


def is_partitioned(data: object) -> bool:
    """Whether `data` is a Dask collection. Does not import Dask."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "npartitions")


class Table:
    """Columns by name, each converted once. `read` holds those asked for so far."""

    def __init__(self, data: Any) -> None:
        self.library = type(data).__module__.partition(".")[0]
        self.data = data = _as_frame(data)
        is_pandas = isinstance(data, pd.DataFrame)
        self.index = data.index if is_pandas else pd.RangeIndex(len(data))
        is_arrow = self.library == "pyarrow"
        keys = (
            data.columns.tolist() if is_pandas else data.schema.names if is_arrow else data.columns
        )
        self.keys = {str(key): key for key in keys}
        self.repeats: set[str] = set()
        if len(self.keys) < len(keys):
            names = pd.Index([str(key) for key in keys])
            self.repeats = set(names[names.duplicated()])
        self.read: dict[str, Column] = {}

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
            if name in self.repeats:
                raise DataError(f"The data have several columns named {name}. Drop or rename one.")
            self.read[name] = to_column(self._series(name))
        return self.read[name]

    def _series(self, name: str) -> Any:
        values = self.data[self.keys[name]]
        if isinstance(values, pd.Series):
            return values
        if self.library == "pyarrow":
            return values.to_pandas(integer_object_nulls=False, date_as_object=False)
        # Of Polars' two categorical types, only Enum has an order of levels.
        kind = type(values.dtype).__name__
        if kind == "Enum":
            levels = values.dtype.categories.to_list()
            codes = values.to_physical().cast(int).fill_null(-1).to_numpy()
            return pd.Categorical.from_codes(codes, levels, ordered=True)
        return pd.Series((values.cast(str) if kind == "Categorical" else values).to_numpy())

    def aligned(self, values: Any, label: str) -> Column:
        """Values from outside the data: a Series by its index, anything else by position."""
        n = len(self.index)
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
            return f"Did you mean {name_node(tidy[near[0]]).label}?"
        listing = f"The columns are {show_values(list(self.keys), 12) or 'none'}."
        if len(self.keys) == 1 or any(key.startswith("Unnamed: ") for key in self.keys):
            listing += " If they come from a file, check sep= and skiprows=."
        return listing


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
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if (library, kind) in (
        ("polars", "DataFrame"),
        ("pyarrow", "Table"),
        ("pyarrow", "RecordBatch"),
    ):
        return data
    if isinstance(data, Mapping):
        try:
            single = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([dict(data)] if single else dict(data))
        except ValueError as error:
            raise DataError(f"The dict of columns does not make a table: {error}.") from None
    remedy = {"LazyFrame": " Call .collect().", "Series": " For one row, use data.iloc[[k]]."}
    raise DataError(
        "The data must be a pandas or Polars DataFrame, an Arrow table or a dict of columns; "
        f"got a {kind}.{remedy.get(kind, '')}"
    )


def doubts(name: str, column: Column) -> list[str]:
    """Warnings about a column of text or categories."""
    found = []
    if column.had_blanks:
        found.append(
            f"{name} has blank text, which counts as missing. If blank is a level, give it a "
            "name; if not, replace it with None to silence this warning."
        )
    if column.kind not in ("text", "category") or len(column.levels) > MAX_LEVELS_COMPARED:
        return found
    if _lookalikes(column.levels) and (alike := _lookalikes(column.without_unused().levels)):
        found.append(
            f"{name} has levels that differ only in case or spaces: {show_values(alike)}. They "
            "count as different levels. If they are the same, tidy the column with "
            ".str.strip().str.lower()."
        )
    return found


def _lookalikes(levels: Sequence[Any]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            tidy = unicodedata.normalize("NFKC", level).strip().casefold()
            groups.setdefault(tidy, []).append(level)
    return [level for _, group in sorted(groups.items()) if group[1:] for level in sorted(group)]


def check_text_is_not_numbers(label: str, levels: Sequence[str]) -> str | None:
    """Refuse numbers stored as text. With only a few, return a warning if a gap is among them."""
    sample = levels[:: max(len(levels) // 1000, 1)]
    others = [level for level in sample if not _NUMBER.fullmatch(level)]
    if len(levels) > _MAX_NUMERIC_LEVELS and 2 * len(others) < len(sample):
        mixed = f", mixed with {show_values(others)}" if others else ""
        numbers = [level for level in sample if level not in others]
        raise DataError(
            f"{label} is text, but most of its {len(levels):,} distinct values read as numbers "
            f"(such as {show_values(numbers[:3])}{mixed}). Convert it with pd.to_numeric, or read "
            "the file again with the right decimal=, thousands= and na_values=. If these are "
            f"codes, write factor({label})."
        )
    gaps = [level for level in others if level.strip().casefold() in _NO_VALUE]
    if gaps and len(gaps) == len(others) < len(sample):
        return (
            f"{label} is text that mixes numbers with {show_values(gaps)}, so it is used as a "
            f"factor. If that means missing, read the file with na_values=; if it is a level, "
            f"write factor({label})."
        )
    return None
