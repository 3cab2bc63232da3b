"""Read and check the left side of a formula."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epimodels.data.columns import Column
from epimodels.data.dates import date_error
from epimodels.data.files import likely_event, order_of_codes
from epimodels.data.levels import Mask, describe_rows, show_values, text_order, used_levels
from epimodels.design.recipe import Plan
from epimodels.design.rows import Rows
from epimodels.design.variables import (
    Counts,
    Factor,
    Interval,
    Numeric,
    Response,
    Surv,
    coded_like,
    new_factor,
)
from epimodels.errors import DataError, DataWarning, warn
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.syntax import Node

Floats = NDArray[np.float64]

_ROUNDING = float(np.sqrt(np.finfo(float).eps))
_SAMPLE = 20_000


def outcome_factor(plan: Plan, rows: Rows, evaluator: Evaluator) -> Factor | None:
    """The outcome or status as a factor, if it is to be read as one."""
    if (node := plan.outline.coded_outcome) is None:
        return None
    column, is_status = rows.columns[node.label], "status" in plan.outline.outcome
    if column.kind == "date":
        raise date_error(node.label)
    if is_status and plan.options.multistate:
        return new_factor(node.label, column, keep_unused=True)
    if column.kind == "category" and node.kind == "name" and not column.ordered:
        by_code = order_of_codes(column.levels, plan.value_labels.get(node.value, {}))
        column = replace(column.on_levels(by_code, node.label), ordered=True) if by_code else column
    if plan.options.outcome_levels and not is_status:
        if not column.is_coded:
            rows.finite(node.label, single=True)
        return replace(new_factor(node.label, column), order=_origin_of_order(column, node))
    if not column.is_coded:
        return None
    if column.kind == "category" and len(column.levels) > 2:
        used = used_levels(column.values, len(column.levels))
        used[0] |= is_status  # the first level of a status means censored, even if nobody is
        column = column.keeping(used)
    levels = column.levels
    chosen = node.kind != "name" and not column.guessed_order  # the formula gives the order
    if (
        column.kind == "category"
        and len(levels) == 2
        and not chosen
        and likely_event(levels) == levels[0]
    ):
        first, second = (show_values([level]) for level in levels)
        evaluator.warnings.append(
            f"The event is the second level of {node.label}, {second}, but its labels suggest "
            f"{first}. Say which it is, as in {node.label} == {first}."
        )
    return new_factor(node.label, column, keep_unused=True)


def _origin_of_order(column: Column, node: Node) -> Literal["declared", "doubtful", "guessed"]:
    if column.kind == "text" or column.guessed_order:
        return "guessed"
    levels = list(column.levels)
    is_written = node.kind == "call" and node.args[0].label in ("cut", "factor") and node.args[2:]
    if (
        column.ordered
        or is_written
        or not levels
        or not all(isinstance(level, str) for level in levels)
    ):
        return "declared"
    return "doubtful" if levels in (sorted(levels), sorted(levels, key=text_order)) else "declared"


def event_advice(label: str, values: Sequence[Any]) -> str:
    """How to say which of an outcome's `values` is the event, without leading to the wrong one."""
    if 0 in values and 1 in values and (others := [v for v in values if v not in (0, 1)]):
        return (
            f"Say which value is the event, as in {label} == 1, which counts all others as no "
            f"event. If {show_values(others[-1:])} means unknown, write "
            f"na_if({label}, {show_values(others[-1:])})."
        )
    event = likely_event(values)
    choices = [event] if event is not None else values[::-1][:3]
    written = " or ".join(f"{label} == {show_values([value])}" for value in choices)
    rest = " All other values then count as no event." * (len(values) > 2)
    return f"Say which value is the event, as in {written}.{rest}"


def status_of_event(label: str, status: Column, index: Any) -> int:
    """Which number is the event: 2 if any row has that, as in R, and otherwise 1.

    This looks at all rows, before any is dropped.
    """
    if status.kind != "number" or not (twos := status.values == 2).any():
        return 1
    if (status.values == 0).any():
        raise DataError(
            f"The status {label} has both 0 and 2, the latter in {describe_rows(index, twos)}, so "
            f"it is neither 0/1 nor 1/2. {event_advice(label, [0, 1, 2])} "
            "For competing risks, see aalen_johansen."
        )
    return 2


def read_response(plan: Plan, rows: Rows, known: Factor | None, event_status: int) -> Response:
    """The response, with `known` as its levels. Times are not yet tied."""
    name, labels = plan.outline.response.label, plan.outline.outcome_labels
    if "cases" in labels:
        counts = (rows.amounts(labels[role], "The count") for role in ("cases", "noncases"))
        return Counts(name, *counts)
    if "value" in labels:
        if known is not None:
            return coded_like(known, rows.columns[name])
        return Numeric(name, rows.finite(name, single=True))
    if "interval" in labels:
        return _interval(name, rows)
    start, stop = read_times(plan, rows)
    if "status" not in labels:
        return Surv(name, start, stop, np.ones(len(stop), dtype=bool))
    label = labels["status"]
    if known is None:
        return Surv(name, start, stop, _numeric_events(label, rows, event_status))
    status = coded_like(known, rows.columns[label])
    if plan.options.multistate:
        return Surv(name, start, stop, status.codes > 0, status)
    return Surv(name, start, stop, two_level_events(status, rows.index, "status"))


def _interval(name: str, rows: Rows) -> Interval:
    left, right = np.array(rows.columns[name].values.reshape(-1, 2).T, order="C")
    faults = {
        "a time is negative": (left < 0) | (right < 0),
        "the left end is infinite": left == np.inf,
        "the right end is before the left": right < left,
    }
    for fault, found in faults.items():
        if found.any():
            raise DataError(
                f"In {name}, {fault} in {rows.describe(found)}. Correct those rows. An end that "
                "was not seen should be missing."
            )
    return Interval(name, left, right)


def read_times(plan: Plan, rows: Rows) -> tuple[Floats | None, Floats]:
    """The start and stop of a survival outcome."""
    outline, allowed = plan.outline, plan.options.negative_times
    labels = outline.outcome_labels
    signed = allowed == "always" or (allowed == "with_start" and "start" in labels)
    stop = rows.amounts(labels["stop"], "The time", signed=signed)
    start = rows.amounts(labels["start"], "The time", signed=signed) if "start" in labels else None
    if start is not None and (empty := stop <= start).any():
        raise DataError(
            f"In {outline.response.label}, stop <= start: {labels['stop']} is not after "
            f"{labels['start']} in {rows.describe(empty)}. Correct or drop those rows."
        )
    return start, stop


def _numeric_events(label: str, rows: Rows, event_status: int) -> Mask:
    status = rows.finite(label, single=True)
    event: Mask = status == event_status
    other = ~event & (status != event_status - 1)
    if other.any():
        raise DataError(
            f"The status {label} must be 0/1 or 1/2, but has "
            f"{show_values(np.unique(status[other]).tolist())} in {rows.describe(other)}. "
            f"{event_advice(label, np.unique(status).tolist())}"
        )
    return event


def two_level_events(outcome: Factor, index: Any, role: str = "outcome") -> Mask:
    """Which rows are at the second of two levels. Text does not say which that is."""
    remedy = event_advice(outcome.name, outcome.values)
    if outcome.from_text:
        raise DataError(
            f"The {role} {outcome.name} is text, with the values {show_values(outcome.values)}. "
            f"{remedy} If it should be numbers, convert it with pd.to_numeric."
        )
    if len(outcome.levels) != 2:
        extra = outcome.codes > 1
        where = f", past the second in {describe_rows(index, extra)}" if extra.any() else ""
        raise DataError(
            f"The {role} {outcome.name} must have two levels, but has "
            f"{show_values(outcome.values)}{where}. {remedy}"
        )
    return np.asarray(outcome.codes == 1)


def tie_times(times: Floats, *, quiet: bool = False) -> Floats:
    """Give sorted distinct times that differ only by rounding the smallest value of their run.

    Neighbours are tied if their gap is at most sqrt(eps) * max(1, mean(|times|)). That rule depends
    on the unit of time, so there is a `DataWarning` if it joins times that plainly differ.
    """
    if len(times) < 2:
        return times
    tolerance = _ROUNDING * max(1.0, float(np.abs(times).mean()))
    moving = np.flatnonzero(np.diff(times) <= tolerance) + 1
    if not len(moving):
        return times
    starts_run = np.append(True, np.diff(moving) > 1)
    tied = times.copy()
    tied[moving] = times[np.maximum.accumulate(np.where(starts_run, moving - 1, 0))]
    if not quiet and _plainly_differ(times, times[moving], tied[moving]):
        worst = int(np.argmax(times - tied))
        warn(
            f"Times at most {tolerance:.2g} apart count as tied, as in R, which here makes "
            f"{len(times):,} distinct times into {len(times) - len(moving):,}: {times[worst]:.12g} "
            f"becomes {tied[worst]:.12g}. If they do differ, measure time from a nearer origin or "
            "in a smaller unit, and check for codes such as 999999999.",
            DataWarning,
        )
    return tied


def _plainly_differ(times: Floats, before: Floats, after: Floats) -> bool:
    """Among a million continuous times some are close by chance. Joining those changes nothing."""
    lower, middle, upper = (times[len(times) * k // 4] for k in (1, 2, 3))
    shift = before - after
    real = shift > 1e-10 * abs(middle)
    halved = shift > np.abs(before) / 2
    return bool((real & (shift > 1e-5 * (upper - lower))).any() or np.count_nonzero(halved) >= 10)


def with_tied_times(response: Surv, index: Any, distinct: Floats | None = None) -> Surv:
    """The response with times that differ only by rounding made equal.

    If it is one part of the data, `distinct` has the times of all parts, and any warning is left
    to the caller's own `tie_times` of them.
    """
    start, stop, is_part = response.start, response.stop, distinct is not None
    distinct = distinct_times(response) if distinct is None else distinct
    tied = tie_times(distinct, quiet=is_part)
    if tied is distinct:
        return response
    moves = tied != distinct
    moving, targets = pd.Index(distinct[moves]), tied[moves]

    def moved(values: Floats) -> Floats:
        found = moving.get_indexer(values)
        rows, result = np.flatnonzero(found >= 0), values.copy()
        result[rows] = targets[found[rows]]
        return result

    start, stop = None if start is None else moved(start), moved(stop)
    if start is not None and (empty := stop <= start).any():
        raise DataError(
            f"In {response.name}, start and stop differ only by rounding in "
            f"{describe_rows(index, empty)}. Correct or drop those rows."
        )
    return replace(response, start=start, stop=stop)


def distinct_times(response: Surv) -> Floats:
    """The distinct start and stop times, in order. Hashing is faster where they repeat."""
    start, stop = response.start, response.stop
    times = stop if start is None else np.concatenate([start, stop])
    sample = times[:: max(len(times) // _SAMPLE, 1)]
    if len(pd.unique(sample)) < 0.9 * len(sample):
        return np.sort(pd.unique(times))
    ordered = np.sort(times)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(times) else ordered
