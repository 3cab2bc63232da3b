"""Length of follow-up from dates of entry and exit."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import to_column
from epimodels.data.levels import describe_rows
from epimodels.data.table import to_frame
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.survival.columns import as_times, column

_DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_CLOCK = r"(?P<clock>(?:[ T]\d{1,2}:\d{2}.*)?)"
_YEAR_FIRST = re.compile(r"^(?P<year>\d{4})([-/.])(?P<a>\d{1,2})\2(?P<b>\d{1,2})" + _CLOCK + "$")
_COMPACT = re.compile(r"^(?P<year>\d{4})(?P<a>\d{2})(?P<b>\d{2})" + _CLOCK + "$")
_YEAR_LAST = re.compile(r"^(?P<a>\d{1,2})([-/.])(?P<b>\d{1,2})\2(?P<year>\d{4})" + _CLOCK + "$")
_NAMED_MONTH = [
    f"%d{gap}{month}{gap}%Y" for month in ("%b", "%B") for gap in (" ", "-", "/", "")
] + [f"{month} %d{comma} %Y" for month in ("%b", "%B") for comma in (",", "")]


def follow_up_time(
    entry: Any, exit: Any, data: Any = None, *, unit: str = "years", dayfirst: bool | None = None
) -> Any:
    """Time from entry to exit, from dates.

    In R: ``as.numeric(as.Date(exit) - as.Date(entry)) / 365.25``.

    Parameters
    ----------
    entry, exit : date, text, array-like or column name
        Dates, or text that holds them. One date, such as the end of the study, serves every row.
    data : DataFrame, optional
        Where column names are looked up.
    unit : {"years", "months", "weeks", "days"}
        A year has 365.25 days, and a month a twelfth of that.
    dayfirst : bool, optional
        Whether 03/04/2020 is the 3rd of April. It is needed only if no date in either column
        settles the matter. Dates that begin with the year are always year, month, day.

    Returns
    -------
    Series, ndarray or float
        A Series if either input is one. NaN where a date is missing.

    Examples
    --------
    >>> import epimodels as em
    >>> em.follow_up_time(["2020-01-01", "2020-07-01"], "2020-12-31", unit="days")
    array([365., 183.])
    >>> em.follow_up_time("01/02/2020", "01/03/2020", unit="days", dayfirst=True)
    29.0
    """
    check_option("unit", unit, _DAYS)
    check_option("dayfirst", dayfirst, (None, True, False))
    frame = None if data is None else to_frame(data)
    entry, exit = _look_up(entry, frame), _look_up(exit, frame)
    if isinstance(entry, pd.Series) and isinstance(exit, pd.Series):
        exit = _align(exit, entry.index)
    given = [value for value in (entry, exit) if np.ndim(value)]
    if any(np.ndim(value) > 1 for value in given):
        raise DataError("entry and exit must each be one date or one column of dates.")
    if len({len(value) for value in given}) > 1:
        raise DataError(
            f"entry has {len(entry)} dates and exit has {len(exit)}. Give one of each for each row."
        )
    index = next((value.index for value in given if isinstance(value, pd.Series)), None)

    columns = [_DateColumn(entry, "entry"), _DateColumn(exit, "exit")]
    first, last = _read_dates(columns, dayfirst)
    days = (last - first) / np.timedelta64(1, "D")
    if (days < 0).any():
        rows = describe_rows(pd.RangeIndex(len(days)) if index is None else index, days < 0)
        raise DataError(
            f"{columns[1].name} is before {columns[0].name} in {rows}. "
            "Correct these dates, or leave the rows out."
        )
    time = days / _DAYS[unit]
    if index is not None:
        return pd.Series(time, index=index, name=unit)
    return time if given else float(time[0])


def on_one_scale(
    entry: pd.Series | None,
    person: IntArray,
    columns: list[pd.Series],
    owners: list[IntArray],
    unit: str,
    dayfirst: bool | None,
) -> tuple[FloatArray, list[FloatArray]]:
    """The `entry` of each row of a `person`, and other times with their `owners`, as numbers.

    Numbers stay as they are. Dates become the time in `unit` since the person's first entry.
    """
    check_option("unit", unit, _DAYS)
    check_option("dayfirst", dayfirst, (None, True, False))
    given = columns if entry is None else [entry, *columns]
    kinds = {_kind(values): values.name for values in given if values.notna().any()}
    if len(kinds) > 1:
        found = " and ".join(f"{name!r} holds {kind}" for kind, name in kinds.items())
        raise DataError(
            f"The times are not on one scale: {found}. Give dates in all, or turn the dates into "
            "times with follow_up_time()."
        )
    if "dates" in kinds:
        if entry is None:
            raise DataError(f"{kinds['dates']!r} holds dates. Name the date of entry with start=.")
        dates = _read_dates([_DateColumn(values, "time") for values in given], dayfirst)
        origin = pd.Series(dates[0]).groupby(person).min().to_numpy("datetime64[us]")
        origin = np.append(origin, np.datetime64("NaT"))
        spans = [date - origin[owner] for date, owner in zip(dates, [person, *owners], strict=True)]
        times = [span / np.timedelta64(1, "D") / _DAYS[unit] for span in spans]
    elif "durations" in kinds:
        days = (pd.to_timedelta(values) / pd.Timedelta(days=1) for values in given)
        times = [as_times(values) / _DAYS[unit] for values in days]
    else:
        times = [as_times(values) for values in given]
    return (np.zeros(len(person)), times) if entry is None else (times[0], times[1:])


def _kind(values: pd.Series) -> str:
    if to_column(values).kind == "number":
        return "numbers"
    return "durations" if isinstance(values.dropna().iloc[0], datetime.timedelta) else "dates"


def _read_dates(columns: list["_DateColumn"], dayfirst: bool | None) -> list[Any]:
    if dayfirst is None:
        dayfirst = _infer_dayfirst(columns)
    dates = [values.read(dayfirst) for values in columns]
    zoned = {values.zoned: values.name for values in columns if values.values.notna().any()}
    if len(zoned) > 1:
        raise DataError(
            f"Only one of {' and '.join(zoned.values())} has a time zone. "
            "Give both one with .dt.tz_localize(), or neither."
        )
    return dates


def _look_up(value: Any, frame: pd.DataFrame | None) -> Any:
    """The column that `value` names. Other text is a date if it could be one."""
    if frame is None or not isinstance(value, str):
        return value
    is_date = value not in frame.columns and re.search(r"\d{4}", value) and "_" not in value
    return value if is_date else column(frame, value)


def _align(dates: pd.Series, index: pd.Index) -> pd.Series:
    if dates.index.equals(index):
        return dates
    if len(dates) == len(index) and index.is_unique and index.isin(dates.index).all():
        return dates.reindex(index)
    raise DataError("entry and exit have different row labels. Take both from one data frame.")


class _DateColumn:
    """One column of dates. Each distinct value is read once."""

    def __init__(self, values: Any, role: str) -> None:
        self.name = repr(values.name) if getattr(values, "name", None) else role
        self.values = pd.Series(values if np.ndim(values) else [values])
        self.needs_reading = not isinstance(
            self.values.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype
        )
        self.codes, distinct = pd.factorize(self.values if self.needs_reading else self.values[:0])
        self.distinct = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
        self.zoned = False
        is_text = np.array([isinstance(value, str) for value in self.distinct], dtype=bool)
        self.is_date = np.array(
            [isinstance(value, datetime.date | np.datetime64) for value in self.distinct], bool
        )
        self._refuse(
            ~is_text & ~self.is_date,
            "is not a date",
            "Convert numbers with pandas.to_datetime(), giving their unit and origin or format.",
        )
        self.text = self.distinct[is_text].str.strip()
        self.year_last = self.text.str.extract(_YEAR_LAST).dropna(subset="year")

    def read(self, dayfirst: bool) -> Any:
        """The dates as datetime64, one a row, in UTC if they have a time zone."""
        if not self.needs_reading:
            self.zoned = self.values.dt.tz is not None
            return _in_utc(self.values)
        year_last = self.year_last
        if dayfirst:
            year_last = year_last.rename(columns={"a": "b", "b": "a"})
        year_first = [
            self.text.str.extract(p).dropna(subset="year") for p in (_YEAR_FIRST, _COMPACT)
        ]
        iso = pd.Series(None, index=self.distinct.index, dtype=object)
        for parts in (*year_first, year_last):
            iso[parts.index] = (
                parts.year + "-" + parts.a.str.zfill(2) + "-" + parts.b.str.zfill(2) + parts.clock
            )
        for layout in _NAMED_MONTH:
            unread = self.text[iso[self.text.index].isna()]
            found = pd.to_datetime(unread, format=layout, errors="coerce").dropna()
            iso[found.index] = found.dt.strftime("%Y-%m-%d")
        iso[self.is_date] = self.distinct[self.is_date].map(str)

        dates = _in_utc(pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True)).copy()
        unread = np.isnat(dates)
        dates[unread] = [_far_date(text) for text in iso.fillna(self.text)[unread]]
        self._refuse(
            np.isnat(dates) & ~self.distinct.index.isin(self.text.index[self.text == ""]),
            "cannot be read as a date",
            "Write it as 2020-12-31, with a four-digit year"
            + (", or check dayfirst=." if len(year_last) else "."),
        )
        zoned = iso.dropna().str.contains(r":\d{2}(?:\.\d+)? ?(?:Z|[+-]\d{2}(?::?\d{2})?)$")
        self.zoned = bool(zoned.any())
        if self.zoned and not zoned.all():
            raise DataError(
                f"Only some dates in {self.name} have a time zone. Give all or none one."
            )
        return np.append(dates, np.datetime64("NaT"))[self.codes]

    def _refuse(self, wrong: Any, cause: str, remedy: str) -> None:
        if wrong.any():
            rows = describe_rows(self.values.index, np.append(wrong, False)[self.codes])
            example = self.distinct[wrong].iloc[0]
            raise DataError(f"{self.name} {cause} in {rows}, such as {example!r}. {remedy}")


def _far_date(text: str) -> Any:
    """pandas 2 reads text only as far as the years 1677 and 2262, but registers hold 9999."""
    for layout in ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", *_NAMED_MONTH):
        with suppress(ValueError):
            return np.datetime64(datetime.datetime.strptime(text, layout))
    return np.datetime64("NaT")


def _in_utc(dates: pd.Series) -> Any:
    return (dates if dates.dt.tz is None else dates.dt.tz_convert(None)).to_numpy("datetime64[us]")


def _infer_dayfirst(columns: list[_DateColumn]) -> bool:
    """Whether the day comes first, as shown by a number above 12 in either column."""
    parts = [dates.year_last for dates in columns]
    a, b = (np.concatenate([part[k].to_numpy(dtype=int) for part in parts]) for k in "ab")
    text = np.concatenate([c.text[c.year_last.index].to_numpy(dtype=object) for c in columns])
    names = " and ".join(dates.name for dates in columns if len(dates.year_last))
    if (a > 12).any() and (b > 12).any():
        raise DataError(
            f"The dates in {names} have the day first in {text[a > 12][0]!r} and the month first "
            f"in {text[b > 12][0]!r}. Write them all one way."
        )
    if (a != b).any() and max(a.max(), b.max()) <= 12:
        raise DataError(
            f"The dates in {names}, such as {text[a != b][0]!r}, could have the day or the month "
            "first. Say which with dayfirst=True or dayfirst=False."
        )
    return bool((a > 12).any())
