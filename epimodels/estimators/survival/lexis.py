"""Splitting follow-up into one row for each interval of a time scale."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.intervals import Intervals
from epimodels.data.levels import describe_rows
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.survival.columns import as_times, column
from epimodels.sampling.pieces import as_given, rows_to_split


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
) -> Any:
    """Split each row at `breaks`, keeping the total of events and of person-time.

    In R: ``survSplit(Surv(start, stop, event) ~ ., data, cut=breaks, episode=name)``.

    Parameters
    ----------
    data : DataFrame or sample
        A sample gives a sample, whose pieces keep the weight and the unit of their row.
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
    frame = rows_to_split(data)
    check_names(frame, start, stop, event, {"name=": name, "id=": id})
    if origin is not None and origin in (start or "start", stop, event):
        raise DataError(
            f"origin={origin!r} would itself be changed by the split. Use a column that holds the "
            "other scale's value at time 0."
        )
    entries, exits, shift = (
        np.zeros(len(frame)) if label is None else as_times(column(frame, label))
        for label in (start, stop, origin)
    )
    check_order(frame.index, entries, exits, start, stop, may_be_empty=start is None)

    complete = ~np.isnan(entries + exits + shift) & column(frame, event).notna().to_numpy()
    intervals = Intervals.from_breaks(breaks, lowest=(entries + shift)[complete].min(initial=0))
    magnitude = np.maximum(abs(entries), abs(exits)) + abs(shift)
    first, last = intervals.span(entries + shift, exits + shift, magnitude)
    pieces = Pieces(np.where(complete, last - first + 1, 1))
    row, interval = pieces.row, first[pieces.row] + pieces.step
    ends = intervals.edges[interval + 1] - shift[row]
    long = pieces.frame(frame, (start, stop, event), censored, entries, exits, ends)
    codes = np.where(complete[row], interval, -1)
    long[name] = pd.Categorical.from_codes(codes, intervals.labels, ordered=True)
    if id is not None:
        long.insert(0, id, frame.index.to_flat_index()[row])
    return as_given(data, long, row)


class Pieces:
    """Rows cut into `counts` pieces. Piece j is number `step[j]` of the row `row[j]`."""

    def __init__(self, counts: IntArray) -> None:
        self.row = np.repeat(np.arange(len(counts)), counts)
        self.step = np.arange(len(self.row)) - (np.cumsum(counts) - counts)[self.row]
        self.is_last = self.step == counts[self.row] - 1

    def frame(
        self,
        whole: pd.DataFrame,
        names: tuple[str | None, str, str],
        censored: Any,
        entries: FloatArray,
        exits: FloatArray,
        ends: FloatArray,
    ) -> pd.DataFrame:
        """The pieces of `whole`, which stop at `ends` but for a row's last, which has its event."""
        start, stop, event = names
        status = column(whole, event)
        no_event = _no_event(status, censored)
        long = whole.take(self.row).reset_index(drop=True)
        long[stop] = np.where(self.is_last, exits[self.row], ends)
        starts = np.where(self.step == 0, entries[self.row], np.roll(ends, 1))
        if start is None:
            long.insert(long.columns.get_loc(stop), "start", starts)
        else:
            long[start] = starts
        if isinstance(status.dtype, pd.CategoricalDtype) and no_event not in status.cat.categories:
            long[event] = long[event].cat.set_categories([no_event, *status.cat.categories])
        long[event] = long[event].where(self.is_last, no_event)
        return long


def check_names(
    frame: pd.DataFrame, start: str | None, stop: str, event: str, added: dict[str, Any]
) -> None:
    """Refuse to write over a column. `added` has the new columns, by the option that names them."""
    if start is None and "start" in frame.columns:
        raise DataError(
            "The data already have a column 'start'. Pass start='start' if it holds the entry "
            "times, or rename it."
        )
    for option, label in added.items():
        if label is not None and label in frame.columns:
            raise DataError(f"The data already have a column {label!r}. Choose another {option}.")
    written = [start or "start", stop, event, *added.values()]
    if any(label is not None and written.count(label) > 1 for label in written):
        raise DataError("start, stop, event and the new columns must all be different columns.")


def check_order(
    index: pd.Index,
    entries: FloatArray,
    exits: FloatArray,
    start: str | None,
    stop: str,
    *,
    may_be_empty: bool,
) -> None:
    if start is None and (exits < 0).any():
        raise DataError(
            f"{stop!r} is negative in {describe_rows(index, exits < 0)}, but follow-up starts at "
            "0. Correct the times, or name the entry times with start=."
        )
    if not may_be_empty and (empty := exits <= entries).any():
        raise DataError(
            f"{stop!r} is not after {start or 0!r} in {describe_rows(index, empty)}. Correct the "
            "times, or leave these rows out."
        )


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
