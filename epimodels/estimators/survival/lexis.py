"""Splitting follow-up into one row for each interval of a time scale."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.intervals import Intervals
from epimodels.data.levels import describe_rows
from epimodels.data.table import to_frame
from epimodels.errors import DataError
from epimodels.estimate import FloatArray
from epimodels.estimators.survival.columns import column


def split_follow_up(
    data: Any,
    *,
    stop: str,
    event: str,
    breaks: ArrayLike,
    start: str | None = None,
    origin: str | None = None,
    name: str = "interval",
    censored: Any = None,
    id: str | None = None,
) -> pd.DataFrame:
    """Split each row at `breaks`, keeping the total of events and of person-time.

    In R: ``survSplit(Surv(start, stop, event) ~ ., data, cut=breaks, episode=name)``.

    Parameters
    ----------
    data : DataFrame
    stop, event : str
        The columns of exit times and of events (0/1 or boolean).
    breaks : list of float
        Cut points. Intervals are closed on the right, so an event on a break falls before it.
    start : str, optional
        The column of entry times. Without it everybody enters at 0 and a column "start" is added.
    origin : str, optional
        A column with each row's place on another time scale at time 0, such as age or calendar
        year at entry. `breaks` then lie on that scale, while `start` and `stop` stay on their own.
    name : str
        The new column, an ordered categorical, that holds each piece's interval.
    censored : label, optional
        The value of `event` that means no event, if it is coded in any other way.
    id : str, optional
        A new column that holds the index label of the row that each piece came from.

    Returns
    -------
    DataFrame
        The pieces, with all other columns repeated and a new index. A row with a missing time,
        origin or event stays whole, and its interval is missing.

    Examples
    --------
    >>> import epimodels as em
    >>> import pandas as pd
    >>> people = pd.DataFrame({"time": [3.0, 7.5], "dead": [0, 1]})
    >>> em.split_follow_up(people, stop="time", event="dead", breaks=[5], id="person")
       person  start  time  dead interval
    0       0    0.0   3.0     0    (0,5]
    1       1    0.0   5.0     0    (0,5]
    2       1    5.0   7.5     1  (5,Inf]
    """
    frame = to_frame(data)
    _check_names(frame, stop=stop, event=event, start=start, origin=origin, name=name, id=id)
    exits = _times(frame, stop)
    entries = np.zeros(len(frame)) if start is None else _times(frame, start)
    shift = np.zeros(len(frame)) if origin is None else _times(frame, origin)
    status = column(frame, event)
    no_event = _no_event(status, censored)
    for wrong, cause in (
        (exits < 0, f"{stop!r} is negative"),
        (entries < 0, f"{start!r} is negative"),
        ((exits <= entries) & (start is not None), f"{stop!r} is not after {start!r}"),
    ):
        if wrong.any():
            raise DataError(
                f"{cause} in {describe_rows(frame.index, wrong)}. Correct the times, or leave "
                "these rows out."
            )

    complete = ~np.isnan(entries + exits + shift) & status.notna().to_numpy()
    intervals = Intervals.from_breaks(breaks, lowest=(entries + shift)[complete].min(initial=0))
    first, last = intervals.span(entries + shift, exits + shift, exits + abs(shift))
    pieces = np.where(complete, last - first + 1, 1)
    row = np.repeat(np.arange(len(frame)), pieces)
    step = np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    interval, is_last = first[row] + step, step == pieces[row] - 1

    long = frame.take(row).reset_index(drop=True)
    piece_start = np.where(step == 0, entries[row], intervals.edges[interval] - shift[row])
    long[stop] = np.where(is_last, exits[row], intervals.edges[interval + 1] - shift[row])
    if start is None:
        long.insert(long.columns.get_loc(stop), "start", piece_start)
    else:
        long[start] = piece_start
    if isinstance(status.dtype, pd.CategoricalDtype) and no_event not in status.cat.categories:
        long[event] = long[event].cat.set_categories([no_event, *status.cat.categories])
    long[event] = long[event].where(is_last, no_event)
    codes = np.where(complete[row], interval, -1)
    long[name] = pd.Categorical.from_codes(codes, intervals.labels, ordered=True)
    if id is not None:
        long.insert(0, id, frame.index.to_flat_index()[row])
    return long


def _check_names(frame: pd.DataFrame, **names: str | None) -> None:
    """Refuse to write over a column."""
    added = {"name=": names["name"], "id=": names["id"]}
    if names["start"] is None and "start" in frame.columns:
        raise DataError(
            "The data already have a column 'start'. Pass start='start' if it holds the entry "
            "times, or rename it."
        )
    for option, label in added.items():
        if label is not None and label in frame.columns:
            raise DataError(f"The data already have a column {label!r}. Choose another {option}.")
    written = [names["start"] or "start", names["stop"], names["event"], *added.values()]
    if any(label is not None and written.count(label) > 1 for label in written):
        raise DataError("start, stop, event, name and id must all be different columns.")
    if names["origin"] is not None and names["origin"] in written:
        raise DataError(
            f"origin={names['origin']!r} would itself be changed by the split. Use a column that "
            "holds the other scale's value at time 0."
        )


def _times(frame: pd.DataFrame, name: str) -> FloatArray:
    values = column(frame, name)
    if values.dtype.kind not in "iuf":
        raise DataError(
            f"{name!r} holds {values.dtype} values, not numbers. Convert it with "
            "pandas.to_numeric(), or turn dates into times with follow_up_time()."
        )
    times: FloatArray = values.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(times).any():
        rows = describe_rows(frame.index, np.isinf(times))
        raise DataError(f"{name!r} is infinite in {rows}. Give the time at which follow-up ended.")
    return times


def _no_event(status: pd.Series, censored: Any) -> Any:
    """The value that the pieces before a row's last one get."""
    values = list(status.dropna().unique())
    shown = ", ".join(map(str, values[:10]))
    if censored is not None:
        if values and isinstance(censored, str) != isinstance(values[0], str):
            raise DataError(
                f"censored={censored!r} is not like the values of {status.name!r}: {shown}."
            )
        # The label need not occur, as nobody may be censored. A near miss is a typing error.
        alike = [v for v in values if str(v).strip().lower() == str(censored).strip().lower()]
        if alike and censored not in values:
            raise DataError(
                f"{status.name!r} has no value {censored!r}. Did you mean {alike[0]!r}?"
            )
        is_boolean = status.dtype.kind == "b"
        return bool(censored) if is_boolean else censored
    other = (status.notna() & ~status.isin([0, 1, False, True])).to_numpy()
    if other.any():
        raise DataError(
            f"{status.name!r} is neither 0 nor 1 in {describe_rows(status.index, other)}; it has "
            f"the values {shown}. Say which one means no event with censored=."
        )
    return False if values and isinstance(values[0], bool | np.bool_) else 0
