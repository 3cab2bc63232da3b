"""From checked rows to the tallies that the Poisson and binomial likelihoods are written in."""

from typing import NamedTuple

import numpy as np

from epimodels.design import Counts, ModelFrame
from epimodels.design.blocks import Block, Table, select
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.glm.families import Family, PoissonFamily, Tally
from epimodels.likelihood.rows.links import LOG

_SAFE_EXPONENT = 200.0


def read_tally(family: Family, frame: ModelFrame) -> Tally:
    """A tally for every row, those that contribute nothing included."""
    return _rates(family, frame) if isinstance(family, PoissonFamily) else _risks(frame)


def read_table(family: Family, frame: ModelFrame) -> Table[Tally]:
    """The rows that contribute to the likelihood."""
    tally = read_tally(family, frame)
    size = family.size(tally)
    if size.all():
        return Table(frame, tally)
    used = np.flatnonzero(size)
    return Table(frame.take(used), select(tally, used))


def collapsed(table: Table[Tally]) -> Table[Tally]:
    """One row for each covariate pattern, if those are few. The kernel's sums stay the same."""
    tally = table.outcome
    found = table.frame.patterns() if tally.offset is None else None
    if found is None:
        return table
    patterns, first = found
    events, rest = (np.bincount(patterns, part, len(first)) for part in (tally.events, tally.rest))
    return Table(table.frame.take(first), Tally(np.asarray(events), np.asarray(rest), None, None))


def observed(frame: ModelFrame) -> FloatArray:
    """The outcome as R's glm keeps it: a count, or a proportion."""
    response = frame.response
    if not isinstance(response, Counts):
        return frame.numeric_outcome()
    trials = response.cases + response.noncases
    return response.cases / np.where(trials > 0, trials, 1.0)


def sizes(frame: ModelFrame, offset_is_time: bool) -> FloatArray:
    """Each row's trials or person-time, before weights, or 1 where the frame does not say."""
    if isinstance(frame.response, Counts):
        return frame.response.cases + frame.response.noncases
    if offset_is_time and frame.offset is not None:
        return np.asarray(np.exp(frame.offset - frame.offset.max()))
    return np.ones(frame.n) if frame.time is None else frame.time


class Totals(NamedTuple):
    rows: int
    events: float
    size: float
    offset: float  # weighted by size


def totals(family: Family, block: Block[Tally]) -> Totals:
    tally = block.outcome
    size = family.size(tally)
    offset = 0.0 if tally.offset is None else np.sum(size * tally.offset)
    return Totals(len(size), tally.events.sum(), size.sum(), offset)


def count_fractions(family: Family, block: Block[Tally]) -> int:
    """How many rows have a number of events that is not whole."""
    tally = block.outcome
    events = tally.events if tally.repeats is None else tally.events / tally.repeats
    fractional = np.abs(events - np.rint(events)) > 1e-3
    if not isinstance(family, PoissonFamily):  # a weighted 0/1 outcome is no fraction
        fractional &= tally.rest > 0
    return int(np.count_nonzero(fractional))


def _rates(family: Family, frame: ModelFrame) -> Tally:
    events, offset, weights = frame.numeric_outcome(), frame.offset, frame.weights
    name = frame.response.name if frame.response else ""
    _refuse(frame, events < 0, f"The count {name} is negative", "Counts must be 0 or more")
    time = np.ones(frame.n) if frame.time is None else frame.time
    if offset is not None and family.link == LOG:
        nothing = np.isneginf(offset)
        time, offset = np.where(nothing, 0.0, time), np.where(nothing, 0.0, offset)
        if np.abs(offset).max(initial=0.0) < _SAFE_EXPONENT:  # which lets rows be collapsed
            time, offset = time * np.exp(offset), None
    if weights is not None:
        events, time = events * weights, time * weights
    if not time.all():
        labels = frame.labels
        source = " and ".join(labels[role] for role in ("time", "offset") if role in labels)
        _refuse(
            frame,
            (time == 0) & (events > 0),
            f"{name} has an event, but {source} gives no person-time,",
            "Give those rows some time, such as half a day, or drop them",
        )
    return Tally(events, time, _finite(frame, offset), weights)


def _risks(frame: ModelFrame) -> Tally:
    response, weights = frame.response, frame.weights
    if isinstance(response, Counts):
        cases, noncases, repeats = response.cases, response.noncases, weights
    else:
        cases, repeats = frame.numeric_outcome(), None
        noncases = 1 - cases
        if frame.n and (cases.min() < 0 or cases.max() > 1):
            name = response.name if response else ""
            _refuse(
                frame,
                (cases < 0) | (cases > 1),
                f"The outcome {name} runs from {cases.min():g} to {cases.max():g}, and is not "
                "between 0 and 1",
                f"Say which value is the event, as in {name} == {cases.max():g}. For counts write "
                "cbind(cases, noncases), and divide percentages by 100",
            )
    if weights is not None:
        cases, noncases = cases * weights, noncases * weights
    return Tally(cases, noncases, _finite(frame, frame.offset), repeats)


def _finite(frame: ModelFrame, offset: FloatArray | None) -> FloatArray | None:
    if offset is not None:
        name = frame.labels["offset"]
        _refuse(frame, np.isinf(offset), f"The offset {name} is infinite", "Drop those rows")
    return offset


def _refuse(frame: ModelFrame, rows: BoolArray, cause: str, remedy: str) -> None:
    if rows.any():
        raise DataError(f"{cause} in {frame.describe_rows(rows)}. {remedy}.")
