"""People's rows in order of time: checked, and with the state that each row is spent in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.labels import name_label
from epimodels.data.levels import describe_rows, level_label
from epimodels.data.table import Table
from epimodels.design import ModelFrame, caller_scope
from epimodels.design.causes import number_causes
from epimodels.design.terms import outline
from epimodels.design.variables import new_factor
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.estimators.survival.cohort import read_follow_up
from epimodels.estimators.survival.columns import check_column
from epimodels.sampling.sample import Sample, read_column, varies_within

_START = "(s0)"


@dataclass(frozen=True, eq=False)
class Histories:
    """Row i of `frame` is spent in the state `source[i]`, and ends in `target[i]`.

    `is_event` is false where it ends in the code for censoring. The row `later[k]` comes next after
    the row `earlier[k]`, in the same person.
    """

    frame: ModelFrame
    states: tuple[str, ...]
    source: IntArray
    target: IntArray
    is_event: BoolArray
    earlier: IntArray
    later: IntArray


def read_histories(
    formula: str, data: Any, id: str | None, initial: Any, censored: Any, **options: Any
) -> Histories:
    """The rows of `formula`. People are its clusters, unless it names larger ones."""
    table = Table(data.data if isinstance(data, Sample) else data)
    shape = outline(formula, table.keys, ("strata", "cluster"))
    times = [shape.outcome[role].label for role in ("start", "stop") if role in shape.outcome]
    if id is None and len(times) == 2:
        raise DataError("A person may have several (start, stop] rows. Name the person with id=.")
    people = _People(table, id, times, options["subset"])
    if id is not None and shape.cluster is None:
        formula += f" + cluster({name_label(id)})"
    frame = read_follow_up(formula, data, multistate=True, **options)
    surv = frame.surv()
    if surv.cause is None:
        raise DataError(f"{surv.name} has no states. Write Surv(start, stop, state).")
    reached, outcome = number_causes(surv.cause, censored)
    order, is_first = people.in_order(frame)
    earlier, later = order[:-1][~is_first[1:]], order[~is_first]
    people.check_links(frame, earlier, later)

    starts, given = _initial_states(initial, reached, table, frame)
    states = tuple(dict.fromkeys([*starts, *reached]))
    entered = np.array([-1, *map(states.index, reached)])[outcome]
    # A row is spent in the last state entered before it, or else in its person's first.
    known = np.where(is_first, given[order], np.roll(entered[order], 1))
    source = np.empty_like(known)
    source[order] = known[np.maximum.accumulate(np.where(known >= 0, np.arange(frame.n), 0))]
    if (given[later] != given[earlier]).any() and (wrong := given[later] != source[later]).any():
        people.refuse(
            frame,
            earlier[wrong],
            later[wrong],
            f"a row whose {initial} is not the state that the row before ended in",
            "Correct it, or give each person's first state in all of their rows.",
        )
    people.warn_of_lost_rows(frame, order[is_first], knows_states=len(starts) > 1)
    target = np.where(entered < 0, source, entered)
    return Histories(frame, states, source, target, outcome > 0, earlier, later)


def _initial_states(
    initial: Any, reached: tuple[str, ...], table: Table, frame: ModelFrame
) -> tuple[tuple[str, ...], IntArray]:
    """The states that `initial` names, and each row's number among them."""
    is_column = isinstance(initial, str) and table.find(initial) is not None
    if not is_column:
        label = _START if initial is None else level_label(initial)
        if initial is not None and label not in reached:
            raise DataError(
                f"initial={initial!r} is neither a column nor one of the states "
                f"{', '.join(map(repr, reached))}. Put each person's first state in a column."
            )
        return (label,), np.zeros(frame.n, dtype=np.intp)
    column = table.column(table.find(initial) or initial).take(frame.positions)
    if (gaps := column.missing()) is not None:
        raise DataError(f"{initial} is missing in {frame.describe_rows(gaps)}. Fill in the state.")
    factor = new_factor(initial, column)
    return factor.levels, factor.codes.astype(np.intp)


class _People:
    """Whose each row of the data is, so that a message can name the person."""

    def __init__(self, table: Table, id: str | None, times: list[str], subset: Any) -> None:
        self.table, self.id = table, id
        self.codes: IntArray = np.arange(len(table.index))
        self.start: FloatArray = np.zeros(len(table.index))
        if id is not None:
            column = table.column(check_column(table, id))
            self.codes = np.asarray(column.values if column.is_coded else _codes(column.values))
        if len(times) == 2:
            scope = caller_scope()
            self.start, stop = (read_column("time", t, table, scope)[1].numbers(t) for t in times)
            empty = stop <= self.start
            if empty.any() and subset is not None:
                empty &= read_column("subset", subset, table, scope)[1].values > 0
            if empty.any():
                raise DataError(
                    f"{self._name(np.flatnonzero(empty), 'a row of no length')}: {times[1]} is not "
                    f"after {times[0]} in {describe_rows(table.index, empty)}. If two events fell "
                    "on one day, keep the later state or move one by a part of a day."
                )

    def in_order(self, frame: ModelFrame) -> tuple[IntArray, BoolArray]:
        """The frame's rows by person and time, and which of those are a person's first."""
        person = self.codes[frame.positions]
        if (unknown := person < 0).any():
            raise DataError(f"{self.id} is missing in {frame.describe_rows(unknown)}. Fill it in.")
        if frame.cluster is not None and varies_within(person, frame.cluster.codes).any():
            raise DataError(
                f"Some people have rows in several clusters of {frame.cluster.name}. Give each "
                f"{self.id} one cluster, or remove the cluster() term."
            )
        order = np.lexsort((frame.surv().stop, person))
        return order, np.append(True, np.diff(person[order]) != 0)

    def check_links(self, frame: ModelFrame, earlier: IntArray, later: IntArray) -> None:
        surv = frame.surv()
        pause = (0 if surv.start is None else surv.start[later]) - surv.stop[earlier]
        overlap = (pause < 0) | (surv.start is None)
        for wrong, fault, remedy in (
            (overlap, "rows that overlap", "Start each row where the one before it stops."),
            (pause > 0, "a gap between rows", "Fill it with a row, or end the history before it."),
        ):
            if wrong.any():
                dropped = " Rows with missing values were left out." * bool(frame.n_missing)
                self.refuse(frame, earlier[wrong], later[wrong], fault, remedy + dropped)

    def refuse(
        self, frame: ModelFrame, earlier: IntArray, later: IntArray, fault: str, remedy: str
    ) -> None:
        pair = np.isin(np.arange(frame.n), [earlier[0], later[0]])
        who = self._name(frame.positions[later], fault)
        raise DataError(f"{who}, in {frame.describe_rows(pair)}. {remedy}")

    def warn_of_lost_rows(self, frame: ModelFrame, firsts: IntArray, knows_states: bool) -> None:
        """A row that was left out may have held an event."""
        if frame.n == len(self.codes):
            return
        firsts = firsts if frame.weights is None else firsts[frame.weights[firsts] > 0]
        began = np.full(int(self.codes.max()) + 2, -np.inf)  # the last is for a missing id
        began[self.codes[frame.positions[firsts]]] = self.start[frame.positions[firsts]]
        lost = np.isfinite(began[self.codes])
        lost[frame.positions] = False
        if not frame.n_missing:
            lost &= (self.start < began[self.codes]) & (not knows_states)
        if lost.any():
            warn(
                f"{self._name(np.flatnonzero(lost), 'only a part of a history')}, without "
                f"{describe_rows(self.table.index, lost)}, so events may be lost and later states "
                "wrong. Fill in what is missing, or leave out whole people. With subset=, give "
                "the state of every row with initial=.",
                DataWarning,
            )

    def _name(self, rows: IntArray, fault: str) -> str:
        """The first of the people of these rows of the data, as having a fault."""
        assert self.id is not None
        value = pd.Series(self.table.series(check_column(self.table, self.id))).iloc[rows[0]]
        others = len(np.unique(self.codes[rows])) - 1
        more = f" (as do {others:,} more)" if others else ""
        return f"The person with {self.id} = {level_label(value)} has {fault}{more}"


def _codes(values: Any) -> IntArray:
    return np.asarray(pd.factorize(values)[0])
