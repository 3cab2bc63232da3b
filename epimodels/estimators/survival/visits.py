"""From a table of people and a table of visits to (start, stop] rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.levels import describe_rows, level_label
from epimodels.data.table import to_frame
from epimodels.design import tie_times
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.survival.columns import column
from epimodels.estimators.survival.dates import on_one_scale
from epimodels.estimators.survival.lexis import Pieces, check_names, check_order
from epimodels.estimators.survival.risk_sets import number_distinct
from epimodels.sampling.pieces import as_given, rows_to_split


def merge_visits(
    people: Any,
    visits: Any = None,
    *,
    id: str | None = None,
    time: str | None = None,
    stop: str,
    event: str,
    start: str | None = None,
    onset: Mapping[str, str] | None = None,
    censored: Any = None,
    unit: str = "years",
    dayfirst: bool | None = None,
) -> Any:
    """Cut follow-up at each visit, and carry the visit's values forward.

    A value counts only after its visit, so no immortal time arises. A missing value leaves the
    earlier one in force. In R: ``tmerge(people, visits, id, x = tdc(time, x))``.

    Parameters
    ----------
    people : DataFrame or sample
        One row a person, or (start, stop] rows to be cut further. A sample gives a sample, whose
        pieces keep the weight and the unit of their row.
    visits : DataFrame, optional
        One row a visit, in any order. All its columns but `id` and `time` are carried forward.
        Before the first visit they are missing, or have the value in `people`, if it has one.
    id, time : str
        The person, in both tables, and the time of the visit. They are needed with `visits`.
    stop, event : str
        The columns of exit times and of events (0/1 or boolean).
    start : str, optional
        The column of entry times. Without it everybody enters at 0 and a column "start" is added.
    onset : dict, optional
        ``{"treated": "first_dose"}`` makes a column "treated" that is 1 after the time in the
        people's column "first_dose". It is 0 until then, and throughout if that time is missing.
    censored : label, optional
        The value of `event` that means no event, if it is coded in any other way.
    unit, dayfirst
        As for `follow_up_time`. If the times are dates, `start` is needed, and `start` and `stop`
        become the time since the person's entry in this unit.

    Returns
    -------
    DataFrame
        The pieces, with a new index. ``attrs["visits"]`` counts the visits "before entry", of which
        the latest values hold at entry; "during follow-up", which includes the time of entry; and
        those that are left out, with a warning: "at or after exit", "without a time" and "of
        nobody in people". A person with a missing time or event keeps one row, with no visit.

    Examples
    --------
    >>> import epimodels as em
    >>> people = {"id": [1, 2], "years": [5.0, 3.0], "dead": [1, 0]}
    >>> visits = {"id": [1, 2, 1], "year": [2, 0, 0], "sbp": [150, 120, 135]}
    >>> em.merge_visits(people, visits, id="id", time="year", stop="years", event="dead")
       id  start  years  dead  sbp
    0   1    0.0    2.0     0  135
    1   1    2.0    5.0     1  150
    2   2    0.0    3.0     0  120
    """
    frame, onset = rows_to_split(people), _check_onset(onset, visits)
    check_names(
        frame, start, stop, event, {f"name than {name!r} in onset=": name for name in onset}
    )
    person = np.arange(len(frame)) if id is None else _number_people(column(frame, id), start)
    times = [column(frame, name) for name in (stop, *onset.values())]
    owners = [person] * len(times)
    if visits is not None:
        if id is None or time is None:
            raise TypeError("Name the visits' person with id=, and their time with time=.")
        visits = to_frame(visits)
        times.append(column(visits, time))
        owners.append(_find_people(column(visits, id), frame[id], person))
    entry = None if start is None else column(frame, start)
    entries, (exits, *others) = on_one_scale(entry, person, times, owners, unit, dayfirst)
    check_order(frame.index, entries, exits, start, stop, may_be_empty=False)
    complete = ~np.isnan(entries + exits) & column(frame, event).notna().to_numpy()

    line = _Line([entries, exits, *others], [person, *owners])
    begin, end, *marks = line.places
    _check_overlap(frame, id, np.flatnonzero(complete), begin, end)
    if visits is not None:
        names = [name for name in visits.columns if name not in (id, time)]
        _check_values(names, [start or "start", stop, event, *onset])
        counts, used = _count_visits(
            marks[-1], owners[-1], others[-1], person, begin, end, complete
        )
        record = _Record(visits[names], visits[id], marks[-1], used)
        marks[-1] = record.places

    cuts = np.sort(np.concatenate(marks))
    cuts = cuts[np.diff(cuts, prepend=-1) > 0]
    first = np.searchsorted(cuts, begin, "right")
    inside = np.where(complete, np.maximum(np.searchsorted(cuts, end) - first, 0), 0)
    pieces = Pieces(inside + 1)
    row, cut = pieces.row, first[pieces.row] + pieces.step
    cuts = np.append(cuts, 0)
    long = pieces.frame(frame, (start, stop, event), censored, entries, exits, line.time(cuts[cut]))
    place = np.where(pieces.step == 0, begin[row], cuts[cut - 1])
    for name, mark in zip(onset, marks, strict=False):
        long[name] = _has_begun(mark, person, place, row).astype(np.int64)
    if visits is not None:
        for name in names:
            values = record.latest(name, np.where(complete[row], place, -1), line.width)
            long[name] = _filled(values, long[name]) if name in long else values
        long.attrs = {**long.attrs, "visits": counts}
    return as_given(people, long, row)


class _Line:
    """Everybody's times on one line of whole numbers, a person after another. -1 is unknown."""

    def __init__(self, times: list[FloatArray], people: list[IntArray]) -> None:
        time, person = np.concatenate(times), np.concatenate(people)
        known = ~np.isnan(time) & (person >= 0)
        distinct, number = number_distinct(time[known])
        # Times that differ only by rounding would leave pieces with no length to speak of.
        self.times, tied = np.unique(tie_times(distinct, quiet=True), return_inverse=True)
        self.width = max(len(self.times), 1)
        places = np.full(len(time), -1)
        places[known] = person[known] * self.width + tied[number]
        self.places = np.split(places, np.cumsum([len(part) for part in times])[:-1])

    def time(self, places: IntArray) -> FloatArray:
        return np.asarray(np.append(self.times, np.nan)[places % self.width])


class _Record:
    """The visits that are `used` and hold a value, in the order of their `places` on the line."""

    def __init__(self, values: pd.DataFrame, ids: pd.Series, places: IntArray, used: Any) -> None:
        rows = np.flatnonzero(used & (values.notna().any(axis=1).to_numpy() | values.empty))
        self.rows = rows[np.argsort(places[rows], kind="stable")]
        self.values, self.ids, self.places = values, ids, places[self.rows]

    def latest(self, name: str, places: IntArray, width: int) -> pd.Series:
        """The person's last known value at or before each of `places`."""
        values = column(self.values, name)
        known = values.notna().to_numpy()[self.rows]
        rows, at = self.rows[known], self.places[known]
        twins = np.flatnonzero(np.diff(at) == 0)
        differ = twins[
            values.iloc[rows[twins]].to_numpy() != values.iloc[rows[twins + 1]].to_numpy()
        ]
        if len(differ):
            pair = np.isin(np.arange(len(values)), rows[differ[0] : differ[0] + 2])
            raise DataError(
                f"The person with {self.ids.name} = {level_label(self.ids[pair].iloc[0])} has two "
                f"values of {name} at one time, in {describe_rows(values.index, pair)} of the "
                "visits. Keep one of them, or their mean."
            )
        last = np.searchsorted(at, places, "right") - 1
        is_own = np.append(at, -width - 1)[last] // width == places // width
        taken = np.where(is_own, np.append(rows, -1)[last], -1)
        if values.dtype == bool and not is_own.all():
            values = values.astype("boolean")
        return pd.Series(values.array.take(taken, allow_fill=True))


def _has_begun(onsets: IntArray, person: IntArray, places: IntArray, row: IntArray) -> Any:
    """Whether each piece starts at or after the earliest onset in its person's rows."""
    earliest = np.full(len(person), np.iinfo(np.int64).max)
    np.minimum.at(earliest, person[onsets >= 0], onsets[onsets >= 0])
    return places >= earliest[person[row]]


def _filled(values: pd.Series, baseline: pd.Series) -> pd.Series:
    """The visits' values, or before the first of them the person's own."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        extra = pd.Index(baseline.dropna().unique()).difference(values.cat.categories)
        values = values.cat.add_categories(list(extra))
        baseline = baseline.astype(object)
    return values.where(values.notna(), baseline)


def _count_visits(
    places: IntArray,
    owner: IntArray,
    times: FloatArray,
    person: IntArray,
    begin: IntArray,
    end: IntArray,
    complete: Any,
) -> tuple[dict[str, int], Any]:
    """How many visits fell where, and which are of use."""
    entry, exit = np.full(len(person) + 1, np.iinfo(np.int64).max), np.full(len(person) + 1, -1)
    np.minimum.at(entry, person[complete], begin[complete])
    np.maximum.at(exit, person[complete], end[complete])
    kinds = {
        "of nobody in people": owner < 0,
        "without a time": np.isnan(times) | (exit[owner] < 0),
        "at or after exit": places >= exit[owner],
        "before entry": places < entry[owner],
        "during follow-up": np.ones(len(places), dtype=bool),
    }
    kind = np.argmax(list(kinds.values()), axis=0)
    counts = dict(zip(kinds, np.bincount(kind, minlength=len(kinds)).tolist(), strict=True))
    if lost := [f"{count:,} {name}" for name, count in list(counts.items())[:3] if count]:
        warn(
            f"Of {len(places):,} visits, these are left out: {', '.join(lost)}. If that is not "
            "expected, check that both tables have the same ids and the same scale of time.",
            DataWarning,
        )
    return counts, kind >= 3


def _number_people(ids: pd.Series, start: str | None) -> IntArray:
    person: IntArray = pd.factorize(ids)[0]
    if (person < 0).any():
        rows = describe_rows(ids.index, person < 0)
        raise DataError(f"{ids.name!r} is missing in {rows} of the people. Fill it in.")
    if start is None and person.max(initial=-1) + 1 < len(person):
        rows = describe_rows(ids.index, ids.duplicated(keep=False).to_numpy())
        raise DataError(
            f"{ids.name!r} is repeated in {rows} of the people. Keep one row a person, or name "
            "the start of each row with start=."
        )
    return person


def _find_people(wanted: pd.Series, ids: pd.Series, person: IntArray) -> IntArray:
    """The person of each visit, or -1."""
    for one, other in ((wanted, ids), (ids, wanted)):
        is_rounded = one.dtype.kind == "f" and other.dtype.kind in "iu"
        if is_rounded and one.abs().max() >= 2.0 ** (np.finfo(one.dtype.type).nmant + 1):
            raise DataError(
                f"{ids.name!r} is stored as floats in one table, which cannot hold all its "
                "digits. Read it again as text or as whole numbers in both."
            )
    is_first = np.diff(np.maximum.accumulate(person), prepend=-1) > 0
    found: IntArray = pd.Index(ids[is_first]).get_indexer(pd.Index(wanted))
    if len(found) and (found < 0).all():
        raise DataError(
            f"No visit belongs to any of the people: {ids.name!r} holds {ids.dtype} values in the "
            f"people and {wanted.dtype} values in the visits. Code it the same way in both."
        )
    return found


def _check_overlap(
    frame: pd.DataFrame, id: str | None, rows: IntArray, begin: IntArray, end: IntArray
) -> None:
    rows = rows[np.argsort(begin[rows], kind="stable")]
    if len(wrong := np.flatnonzero(begin[rows[1:]] < end[rows[:-1]])):
        pair = np.isin(np.arange(len(frame)), rows[wrong[0] : wrong[0] + 2])
        raise DataError(
            f"The person with {id} = {level_label(frame[id][pair].iloc[0])} has rows that overlap, "
            f"in {describe_rows(frame.index, pair)} of the people. Keep one row a person, or start "
            "each where the one before it stops."
        )


def _check_onset(onset: Any, visits: Any) -> dict[str, str]:
    if onset is not None and not isinstance(onset, Mapping):
        raise TypeError(f'onset= names a new column and its time: onset={{"exposed": {onset!r}}}.')
    if visits is None and not onset:
        raise TypeError("There is nothing to merge. Give a table of visits, or onset=.")
    return dict(onset or {})


def _check_values(names: list[str], written: list[str]) -> None:
    if taken := [name for name in names if name in written]:
        raise DataError(
            f"The visits have a column {taken[0]!r}, which would be written over the follow-up. "
            "Drop it from the visits, or rename it."
        )
