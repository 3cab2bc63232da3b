"""One value a row, in the few forms that expressions work on, whatever the storage was."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data import files
from epimodels.data.dates import date_array, date_error
from epimodels.data.floats import EXACT, as_typed
from epimodels.data.levels import (
    Mask,
    as_number,
    code_type,
    find_levels,
    level_label,
    recode,
    show_values,
    text_order,
    used_levels,
)
from epimodels.data.libraries import to_series, without_arrow
from epimodels.errors import DataError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIMES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "time", "period")


@dataclass(frozen=True, eq=False)
class Column:
    """A raw column or the value of an expression.

    | kind                            | values                      | missing |
    | "number"                        | (n,), or (n, k) for a basis | NaN     |
    | "logical", "text" or "category" | codes of `levels`           | -1      |
    | "date", which covers durations  | a pandas array              | NaT     |

    The levels of text are in no order until `categories` sorts them, which leaves a
    `guessed_order`. `had_blanks` and `guessed_encoding` tell of the reading, and are not passed on.
    """

    kind: str
    values: Any
    levels: Sequence[Any] = ()
    ordered: bool = False
    contrast: Any = None
    suffixes: tuple[str, ...] = ()
    guessed_order: bool = False
    had_blanks: bool = False
    guessed_encoding: bool = False

    @property
    def is_coded(self) -> bool:
        return self.kind in ("logical", "text", "category")

    @property
    def is_void(self) -> bool:
        """Whether no row has a value, in which case the kind says little about what is meant."""
        return not len(self.values) or ((gaps := self.missing()) is not None and bool(gaps.all()))

    def missing(self) -> Mask | None:
        """The rows without a value, or None if all have one."""
        values = self.values
        if len(values) == 0:
            return None
        if self.is_coded:
            return values < 0 if values.min() < 0 else None
        if self.kind == "date":
            gaps = np.asarray(pd.isna(values))
            return gaps if gaps.any() else None
        if values.dtype.kind != "f" or not np.isnan(values.min()):
            return None
        return np.asarray(np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1))

    def with_values(self, values: Any) -> "Column":
        kept = self.levels, self.ordered, self.contrast, self.suffixes, self.guessed_order
        return Column(self.kind, values, *kept)

    def take(self, rows: Any) -> "Column":
        return self.with_values(self.values[rows])

    def blanked(self, rows: Mask | None) -> "Column":
        """This column with `rows` made missing."""
        if rows is None:
            return self
        values = as_typed(self.values).copy() if self.kind == "number" else self.values.copy()
        values[rows] = -1 if self.is_coded else np.nan if self.kind == "number" else None
        return self.with_values(values)

    def numbers(self, label: str) -> NDArray[np.float64]:
        """The values as floats, with TRUE as 1. Anything else is refused."""
        if self.kind == "number":
            return as_typed(self.values)
        if self.kind == "logical":
            return np.where(self.values < 0, np.nan, self.values)
        if self.kind == "date":
            raise date_error(label)
        if self.is_void:
            return np.full(len(self.values), np.nan)
        kind = "text" if self.kind == "text" else "categorical"
        labelled = f" If these are value labels, {files.READ_THE_CODES}." * (kind != "text")
        odd = [level for level in self.levels[:10_000] if as_number(level) is None]
        raise DataError(
            f"{label} must be numbers, but the column is {kind}, with values such as "
            f"{show_values(odd or self.levels)}. Convert it with pd.to_numeric, or read the file "
            f"again with the right decimal=, thousands= and na_values=.{labelled}"
        )

    def categories(self) -> "Column":
        """This column with levels in their final order: numbers and text are sorted."""
        if self.kind in ("category", "logical"):
            return self
        if self.kind == "text":
            keys = [text_order(level) for level in self.levels]
            order = sorted(range(len(keys)), key=keys.__getitem__)
            codes = recode(self.values, np.argsort(order))
            return Column("category", codes, [self.levels[k] for k in order], guessed_order=True)
        if self.values.ndim > 1:
            raise DataError("A term of several columns cannot be used as a factor.")
        values = pd.Series(self.values) if self.kind == "date" else self.values
        codes, distinct = pd.factorize(values, sort=True)
        column = Column("category", codes.astype(code_type(len(distinct))), _level_list(distinct))
        if distinct.dtype.kind == "f" and (np.diff(distinct) <= 1e-14 * abs(distinct[1:])).any():
            return column.merged()
        return column

    def merged(self) -> "Column":
        """Join levels that have the same label, such as 0.1 + 0.2 and 0.3."""
        new, _ = pd.factorize(np.array([level_label(v) for v in self.levels], dtype=object))
        first = np.unique(new, return_index=True)[1]
        return replace(
            self, values=recode(self.values, new), levels=[self.levels[k] for k in first]
        )

    def keeping(self, keep: Mask) -> "Column":
        """Only the levels in `keep`. Rows at another level become missing."""
        if keep.all():
            return self
        codes = recode(self.values, np.where(keep, np.cumsum(keep) - 1, -1))
        return replace(
            self, values=codes, levels=[self.levels[k] for k in np.flatnonzero(keep).tolist()]
        )

    def without_unused(self) -> "Column":
        return self.keeping(used_levels(self.values, len(self.levels)))

    def on_levels(self, levels: Sequence[Any], label: str) -> "Column":
        """This column coded on the levels of a fit. Any other value is refused."""
        own = self if self.is_coded else self.categories()
        new = find_levels(own.levels, levels)
        unseen = (new < 0) & used_levels(own.values, len(new)) if (new < 0).any() else new < 0
        if unseen.any():
            found = [own.levels[k] for k in np.flatnonzero(unseen).tolist()]
            raise DataError(
                f"{label} has {show_values(found)}, "
                f"which the fit did not see. Its levels are {show_values(levels, 10)}. "
                "Recode or drop those rows."
            )
        return Column("category", recode(own.values, new), levels, own.ordered)

    def to_pandas(self) -> Any:
        """The array that pandas would hold."""
        if self.kind == "category":
            return pd.Categorical.from_codes(self.values, list(self.levels), ordered=self.ordered)
        if self.kind == "text":
            return np.array([*self.levels, np.nan], dtype=object)[self.values]
        if self.kind == "logical":
            gaps = self.missing()
            truth = self.values > 0
            return truth if gaps is None else pd.arrays.BooleanArray(truth, gaps)
        return self.values


def logical(truth: Any, missing: Mask | None = None) -> Column:
    """A logical column from booleans."""
    codes = np.asarray(truth, dtype=bool).view(np.int8)
    return Column("logical", codes, (False, True)).blanked(missing)


def any_missing(columns: Sequence[Any]) -> Mask | None:
    """The rows that are missing in any of the columns. Constants are passed over."""
    total = None
    for column in columns:
        gaps = column.missing() if isinstance(column, Column) else None
        if gaps is not None:
            total = gaps if total is None else total | gaps
    return total


def repeated(value: Any, n: int) -> Column:
    """A column with the same value in every row."""
    return to_column(pd.Series([value])).take(np.zeros(n, dtype=np.intp))


def to_column(values: Any) -> Column:
    """Read a Series, array or list. Numbers may still share memory with the input."""
    if isinstance(values, pd.DataFrame):
        matrix = values.to_numpy(dtype=float, na_value=np.nan)
        return Column("number", matrix, suffixes=tuple(map(str, values.columns)))
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return Column("number", np.asarray(values, dtype=float))
    values = without_arrow(to_series(values))
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        array = values.to_numpy()
        array = array if dtype.isnative else array.astype(dtype.newbyteorder())
        return Column("number", files.with_true_zeros(array))
    if isinstance(dtype, pd.IntervalDtype):
        return to_column(values.astype("category").cat.as_ordered())
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _level_list(dtype.categories)
        column = Column("category", values.array.codes, levels, bool(dtype.ordered))
        return _tidy_text(column) if dtype.categories.dtype.kind in "OUS" else column
    if isinstance(dtype, pd.SparseDtype):
        return to_column(values.sparse.to_dense())
    if dtype.kind == "c":
        raise DataError(f"{values.name} holds complex numbers. Use np.real() or np.abs() of it.")
    if dtype.kind == "b":
        if isinstance(dtype, np.dtype):
            return logical(values.to_numpy())
        return logical(values.to_numpy(dtype=bool, na_value=False), values.isna().to_numpy())
    if dtype.kind in "iuf":
        return _nullable_numbers(values)
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return Column("date", values.array)
    return _objects(values)


def _nullable_numbers(values: Any) -> Column:
    if values.dtype.kind == "f":
        return to_column(values.to_numpy(dtype=values.dtype.numpy_dtype, na_value=np.nan))
    if not values.hasnans:
        return Column("number", values.to_numpy(dtype=values.dtype.numpy_dtype))
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    return _identifiers(values) if (np.abs(floats) >= EXACT).any() else Column("number", floats)


def _identifiers(values: Any) -> Column:
    """Whole numbers that floats would run together."""
    codes, distinct = pd.factorize(values, sort=True)
    return Column("text", codes, [str(int(number)) for number in distinct])


def _object_numbers(values: Any, present: Any, kind: str) -> Column:
    floats = np.full(len(values), np.nan)
    floats[values.notna().to_numpy()] = present.to_numpy(dtype=float)
    largest = np.abs(floats[~np.isnan(floats)]).max(initial=0)
    is_long = kind != "floating" and EXACT <= largest < np.inf and all(v == int(v) for v in present)
    if (kind == "integer" or is_long) and len(present) == len(values) and largest < 2**63:
        return Column("number", present.to_numpy(dtype=np.int64))
    return _identifiers(values) if is_long else to_column(floats)


def _objects(values: Any) -> Column:
    is_text = isinstance(values.dtype, pd.StringDtype)
    if not (is_text or (len(values) and isinstance(values.iloc[0], str))):
        values = files.without_stata_gaps(values)
        gaps = values.isna().to_numpy()
        present = values[~gaps].astype(object)
        kind = pd.api.types.infer_dtype(present)
        if kind in _NUMBERS:
            return _object_numbers(values, present, kind)
        if kind == "boolean":
            return logical(values.to_numpy(dtype=object, na_value=False), gaps)
        if kind in _TIMES:
            return Column("date", date_array(values))
        if kind == "interval":
            return to_column(values.astype("category").cat.as_ordered())
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"{values.name} holds lists or the like. Give one value a row.") from None
    return _tidy_text(Column("text", codes.astype(code_type(len(distinct))), distinct.tolist()))


def _tidy_text(column: Column) -> Column:
    """Read bytes as text, and make blank levels missing."""
    if set(map(type, column.levels)) - {str}:
        levels, guessed = files.decoded(column.levels)
        if column.kind == "text":
            levels = [level_label(level) for level in levels]
        column = replace(column, levels=levels, guessed_encoding=guessed).merged()
    blank = np.array([isinstance(v, str) and not v.strip() for v in column.levels], dtype=bool)
    if not blank.any():
        return column
    occurs = (blank & used_levels(column.values, len(blank))).any()
    return replace(column.keeping(~blank), had_blanks=bool(occurs))


def _level_list(distinct: Any) -> list[Any]:
    if distinct.dtype == np.float32:  # 0.1 as it was typed, not 0.10000000149
        return [float(str(value)) for value in np.asarray(distinct)]
    if distinct.dtype == np.float64:
        distinct = files.with_true_zeros(np.asarray(distinct))
    return list(distinct.tolist())
