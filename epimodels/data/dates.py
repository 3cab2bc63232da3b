"""Dates and durations: one form for each, and what they can be compared with."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.levels import show_values
from epimodels.errors import DataError

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_DAY_OR_MONTH_FIRST = re.compile(r"\s*(0?[1-9]|1[0-2])[-/.](?!\1\D)(0?[1-9]|1[0-2])[-/.]\d")


def date_error(label: str) -> DataError:
    return DataError(
        f"{label} holds dates or durations, which have no unit here. Make a column of numbers, "
        "such as date.dt.year, (end - start).dt.days / 365.25 for whole days, or "
        "(end - start) / pd.Timedelta(hours=1)."
    )


def date_array(values: Any) -> Any:
    """A Series of Python's dates or durations as pandas' own. Times of day stay as they are."""
    present = values.dropna()
    first = present.iloc[0]
    if isinstance(first, datetime.date) and getattr(first, "tzinfo", None) is None:
        codes, distinct = pd.factorize(values)  # microseconds reach the year 9999 on pandas 2
        return pd.Series(np.array([*distinct, None], dtype="datetime64[us]")[codes]).array
    return values.infer_objects().array


def comparable(dates: Any, other: Any, label: str) -> Any:
    """A constant or Series in the form of the Series `dates`, or an error.

    pandas would call unlike things unequal in every row, without a word.
    """
    if isinstance(other, pd.Series):
        if other.isna().all():
            return pd.Series(pd.NaT, index=other.index, dtype=dates.dtype)
        if other.dtype.kind in "iuf" and (other.dropna() == 0).all() and dates.dtype.kind == "m":
            return pd.to_timedelta(other)
        if dates.dtype.kind == "M" and pd.api.types.infer_dtype(other) == "string":
            other = pd.to_datetime(other, format="ISO8601")
        if _form(other) != _form(dates):
            raise DataError(
                f"{label} sets {_form(dates)} against {_form(other)}. Convert one of them, so "
                "that both have one kind and unit."
            )
        return other
    if pd.isna(other):
        return pd.NaT
    if isinstance(other, int | float | np.number) and not isinstance(other, np.timedelta64):
        if other == 0 and dates.dtype.kind == "m":
            return pd.Timedelta(0)  # the same in every unit
        raise DataError(
            f"{label} sets {_form(dates)} against the number {show_values([other])}, which has no "
            'unit. Write a date as "2020-01-31" and a duration as "30 days".'
        )
    return _constant(dates, other, label)


def _constant(dates: Any, value: Any, label: str) -> Any:
    kind, is_text = dates.dtype.kind, isinstance(value, str)
    try:
        if isinstance(dates.dtype, pd.PeriodDtype):
            return pd.Period(value, dates.dtype.freq)
        if kind == "m":
            if is_text and not re.search("[a-zA-Z:]", value):
                raise ValueError("pandas would count nanoseconds")
            return pd.Timedelta(value)
        if kind != "M":
            return datetime.time.fromisoformat(value) if is_text else value
        moment = pd.Timestamp(value)
    except (TypeError, ValueError):
        raise DataError(
            f"In {label}, {show_values([value])} cannot be compared with {_form(dates)}. Write a "
            'date as "2020-01-31" and a duration as "30 days".'
        ) from None
    return moment.tz_localize(dates.dt.tz) if moment.tz is None else moment


def is_ambiguous(value: Any) -> bool:
    """Whether text is a date such as 01/02/2020, which pandas reads with the month first."""
    return isinstance(value, str) and bool(_DAY_OR_MONTH_FIRST.match(value))


def _form(values: Any) -> str:
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return "dates with a time zone"
    if isinstance(values.dtype, pd.PeriodDtype):
        return "periods"
    return {"M": "dates", "m": "durations", "O": "other values"}.get(values.dtype.kind, "numbers")


def in_units(values: Any, units: str | None, label: str) -> NDArray[np.float64]:
    """A Series of durations, or of dates since 1970, as numbers.

    R's unit is the day for dates, but varies with the values for times, so those need `units`.
    """
    if values.dtype.kind == "M":
        values = values.dt.tz_localize(None) - np.datetime64("1970-01-01", "s")
    if values.dtype.kind != "m":
        raise date_error(label)
    known = [name for name in _SECONDS if name.startswith(units or "days")]
    if len(known) != 1:
        raise ValueError(f"units must be one of {show_values(list(_SECONDS))}")
    counted = np.asarray(values / np.timedelta64(_SECONDS[known[0]], "s"), dtype=float)
    if units is None and (counted % 1 > 0).any():
        raise DataError(
            f"{label} has times of day, so its unit is unclear. Name one, as in "
            'difftime(end, start, units = "days").'
        )
    return counted
