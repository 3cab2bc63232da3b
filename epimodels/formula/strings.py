"""R's functions of text and of dates. They work on a column's levels, not on its rows."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import Column, logical, repeated, to_column
from epimodels.data.dates import in_units
from epimodels.data.levels import level_label, show_values
from epimodels.errors import DataError
from epimodels.formula import operators
from epimodels.formula.factors import variable, with_missing_level
from epimodels.formula.memory import Step


def as_text(step: Step, x: Any) -> Column:
    coded = x if variable(x).is_coded else x.categories()
    return Column("text", coded.values, [level_label(level) for level in coded.levels])


def on_text(step: Step, x: Any, change: Callable[[str], str]) -> Column:
    text = as_text(step, x)
    return replace(text, levels=[change(level) for level in text.levels]).merged()


def substr(step: Step, x: Any, start: float, stop: float = 1e6) -> Column:
    return on_text(step, x, lambda text: text[max(int(start) - 1, 0) : max(int(stop), 0)])


def _measured(step: Step, x: Any, measure: Callable[[str], float]) -> Any:
    text = as_text(step, x)
    return np.array([*map(measure, text.levels), np.nan])[text.values]


def nchar(step: Step, x: Any) -> Column:
    return Column("number", _measured(step, x, len))


def starts_with(step: Step, x: Any, prefix: str) -> Column:
    return logical(_measured(step, x, lambda text: text.startswith(prefix)) == 1, x.missing())


def ends_with(step: Step, x: Any, suffix: str) -> Column:
    return logical(_measured(step, x, lambda text: text.endswith(suffix)) == 1, x.missing())


def grepl(
    step: Step,
    pattern: str,
    x: Any,
    ignore_case: bool = False,
    perl: bool = False,
    fixed: bool = False,
) -> Column:
    """Whether text matches. Missing text does not, as in R."""
    if not fixed and (odd := re.search(r"\[:\w+:\]|\\[<>]", pattern)):
        raise ValueError(rf"in place of {odd[0]}, write a range such as [0-9], or \\b for an edge")
    flags = re.IGNORECASE if ignore_case and not fixed else 0
    search = re.compile(re.escape(pattern) if fixed else pattern, flags).search
    return logical(_measured(step, x, lambda text: bool(search(text))) == 1)


def paste(step: Step, *values: Any, sep: str = " ") -> Any:
    """Join text. A missing value is written NA, as in R."""
    if any(step.names):
        raise TypeError("the only option is sep")
    columns = [value for value in values if isinstance(value, Column)]
    if not columns:
        lists = [[level_label(item) for item in operators.items(value)] for value in values]
        longest = max(map(len, lists))
        joined = [sep.join(part[k % len(part)] for part in lists) for k in range(longest)]
        return joined if longest > 1 else joined[0]
    operators.check_no_recycling(list(values))
    n = len(columns[0].values)
    codes, names = np.zeros(n, dtype=np.int64), [""]
    for k, value in enumerate(values):
        text = as_text(step, value if isinstance(value, Column) else repeated(value, n))
        text = with_missing_level(text, "NA", text.missing())
        codes, cells = pd.factorize(codes * len(text.levels) + text.values)
        pairs = (divmod(cell, len(text.levels)) for cell in cells.tolist())
        names = [names[a] + sep * (k > 0) + text.levels[b] for a, b in pairs]
    return Column("text", codes, names).merged()


def as_date(step: Step, x: Any, format: str | None = None) -> Any:
    """Dates without a time of day, from dates or from text with the year first."""
    if not isinstance(x, Column):
        dates = _read_dates(step, operators.items(x), format).tolist()
        return dates if len(dates) > 1 else dates[0]
    if x.kind == "date":
        return to_column(pd.Series(x.values).dt.tz_localize(None).dt.normalize())
    if x.kind == "number" and not x.is_void:
        raise TypeError('for days since an origin, use pd.to_datetime(x, unit = "D", origin = ...)')
    text = as_text(step, x)
    return to_column(_read_dates(step, [*text.levels, None], format)).take(text.values)


def _read_dates(step: Step, values: list[Any], format: str | None) -> Any:
    given = pd.Series(values, dtype=object)
    dates = pd.to_datetime(given, format=format or "ISO8601", errors="coerce")
    if odd := given[dates.isna() & given.notna()].tolist():
        raise DataError(
            f"{step.label} cannot read {show_values(odd, 3)} as {format or 'year, month and day'}. "
            'Give the order, as in as.Date(x, format = "%d/%m/%Y"), or correct those values.'
        )
    return dates.dt.tz_localize(None).dt.normalize()


def difftime(step: Step, time1: Any, time2: Any, *, units: str | None = None) -> Column:
    pair = [
        v if isinstance(v, Column) and v.kind == "date" else as_date(step, v)
        for v in (time1, time2)
    ]
    later, earlier = operators.like_dates(step, pair)
    return Column("number", in_units(later - earlier, units, step.label))


def date_part(step: Step, x: Any) -> Column:
    """lubridate's year(), quarter(), month() and day()."""
    dates = x if variable(x).kind == "date" else as_date(step, x)
    return to_column(getattr(pd.Series(dates.values).dt, step.node.function)).blanked(x.missing())
