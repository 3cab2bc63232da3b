"""Call Python functions and pandas methods on columns, and find out if they work row by row."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, any_missing, to_column
from epimodels.data.floats import widened
from epimodels.data.levels import Mask, find_levels, recode
from epimodels.formula.memory import Step

# These are about missing values, so their results stand where their input is missing.
_SEE_GAPS = ("isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num")
_SEE_MORE_GAPS = ("fmin", "fmax", "combine_first", "where", "mask", "select")
_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "math", "builtins", "statistics", "sklearn")


def is_callers_own(function: Any) -> bool:
    """Whether the caller wrote this function, as opposed to importing it from a known library."""
    module = getattr(function, "__module__", None) or ""
    return hasattr(function, "__code__") and module.partition(".")[0] not in _LIBRARIES


def has_rows(value: Any, n: int) -> bool:
    """Whether a Python value has one element for each of n rows."""
    sized = isinstance(value, list) or len(getattr(value, "shape", ())) in (1, 2)
    return sized and len(value) == n


def call_foreign(
    step: Step, function: Callable[..., Any], name: str, values: list[Any], *, warn: bool = False
) -> Any:
    """`function(*values)`, with a Series for each column. A result with rows is a column."""
    columns = [value for value in values if isinstance(value, Column)]
    if not columns:
        return function(*values)
    values = [_as_at_fit(step, value, f" argument {k}") for k, value in enumerate(values)]
    n = len(columns[0].values)
    try:
        result = _apply(function, name, values, slice(None))
    except (AttributeError, TypeError):
        if name in _SEE_GAPS or not any(column.is_void for column in columns):
            raise
        return Column("number", np.full(n, np.nan))  # with no values, text looks like numbers
    if not has_rows(result, n):
        return result
    column = _in_row_order(result)
    if step.learning and not _is_rowwise(function, name, values, column):
        step.memory.not_rowwise.add(step.label)
    if name in _SEE_GAPS:
        return column
    if name in _SEE_MORE_GAPS:
        columns = [given for given in columns if given.kind == "logical"]
    gaps, own = any_missing(columns), column.missing()
    if warn and gaps is not None and (own is None or (gaps & ~own).any()):
        step.warn(
            f"{step.label} gives a value where its input is missing, but those rows count as "
            "missing all the same. To keep them, compute it as a column of the data."
        )
    return column.blanked(gaps)


def _as_at_fit(step: Step, value: Any, part: str) -> Any:
    """A function may look at the positions of categories, so these must stay as they were."""
    if not isinstance(value, Column):
        return value
    if not (
        value.kind == "category" if step.learning else step.label + part in step.memory.learned
    ):
        return value
    return value.on_levels(step.levels(value, part), step.label)


def _apply(function: Callable[..., Any], name: str, values: list[Any], rows: Any) -> Any:
    return function(*(_series(v.take(rows), name) if isinstance(v, Column) else v for v in values))


def _series(column: Column, name: str) -> Any:
    """A copy, so that a function that works in place cannot reach the user's data."""
    if column.kind == "logical" and name not in _SEE_GAPS:
        return pd.Series(column.values > 0)
    if column.kind != "number":
        return pd.Series(column.to_pandas(), copy=True)
    wide = widened(column.values)
    return pd.Series(wide) if wide.ndim == 1 else wide


def _in_row_order(result: Any) -> Column:
    labelled = isinstance(result, pd.Series | pd.DataFrame)
    if labelled and not result.index.is_monotonic_increasing:
        rows = pd.RangeIndex(len(result))
        if result.index.is_unique and result.index.isin(rows).all():
            result = result.reindex(rows)
    return to_column(result)


def _is_rowwise(function: Callable[..., Any], name: str, values: list[Any], whole: Column) -> bool:
    """Whether rows get the same values alone, and in other company, as among all the rows."""
    n = len(whole.values)
    columns = [value for value in values if isinstance(value, Column)]
    gaps: Mask | None = any_missing(columns)
    rows = np.arange(n) if gaps is None else np.flatnonzero(~gaps)
    if not len(rows):
        return True
    spread = rows[:: -max(len(rows) // 50, 1)]
    extremes = {int(rows[0]), int(rows[-1])}
    for column in [*columns, whole]:
        if column.kind != "date" and column.values.ndim == 1:
            present = column.values[rows]
            extremes |= {int(rows[present.argmin()]), int(rows[present.argmax()])}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for chosen in [spread, spread[: len(spread) // 2 + 1], *([row] for row in extremes)]:
            try:
                if not _same(
                    _in_row_order(_apply(function, name, values, chosen)), whole.take(chosen)
                ):
                    return False
            except Exception:
                return False
    return True


def _same(part: Column, whole: Column) -> bool:
    if part.values.shape != whole.values.shape:
        return False
    if part.missing() is not None and np.array_equal(part.missing(), whole.missing()):  # type: ignore[arg-type]
        present = ~np.asarray(part.missing())
        part, whole = part.take(present), whole.take(present)
        if not present.any():
            return True
    if part.is_coded and whole.is_coded:
        codes = recode(part.values, find_levels(part.levels, whole.levels))
        return bool(np.array_equal(codes, whole.values))
    if part.kind == whole.kind == "number":
        return bool(np.allclose(part.values, whole.values, rtol=1e-10, atol=0, equal_nan=True))
    return part.kind == whole.kind and bool(np.all(part.values == whole.values))
