"""Follow-up in a Dask DataFrame, merged into one row for each time and outcome of a group."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame, PartitionedFrame, Surv, tie_times
from epimodels.design.blocks import needs_memory
from epimodels.design.coding import tied
from epimodels.design.condensed import Condensed, condense, keys_of


def merged_follow_up(frame: PartitionedFrame, *, keep_pairs: bool) -> ModelFrame:
    """Unless a variance needs to `keep_pairs`, it is forgotten which entry goes with which exit."""
    surv = frame.sample.surv()
    if frame.has("cluster"):
        raise needs_memory("A curve with cluster()")
    names = ["stop", "status"]
    if surv.start is None or keep_pairs or frame.has("weights"):
        merged = _merged(frame, names if surv.start is None else ["start", *names])
    else:
        merged = _paired(_merged(frame, ["start"]), _merged(frame, names))
    start, stop, status = (merged.keys.get(name) for name in ["start", *names])
    assert stop is not None
    assert status is not None
    cause = surv.cause and replace(surv.cause, codes=status)
    return tied(replace(merged, response=Surv(surv.name, start, stop, status > 0, cause)))


def _merged(frame: PartitionedFrame, names: list[str]) -> Condensed:
    what = "pairs of start and stop" if len(names) > 2 else "times"
    what += ", counting each group's apart"
    return condense(frame, partial(_times, names), what, "Round the times, as to whole days")


def _times(names: list[str], frame: ModelFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    surv = frame.surv()
    status = surv.event if surv.cause is None else surv.cause.codes
    columns = {"start": surv.start, "stop": surv.stop, "status": status}
    return {name: columns[name] for name in names}, {}


def _paired(entries: Condensed, exits: Condensed) -> Condensed:
    """In each group the first to enter are taken to be the first to leave.

    That leaves everybody's number at risk as it was, and takes no more rows than both have.
    """
    distinct = np.union1d(entries.keys["start"], exits.keys["stop"])
    times, sides = tie_times(distinct), []
    for part, name in ((entries, "start"), (exits, "stop")):
        own = times[np.searchsorted(distinct, part.keys[name])]
        order = np.lexsort([own, *keys_of(part).values()])
        sides.append((order, own[order], np.cumsum(part.sums["rows"][order])))
    (_, start, entered), (order, stop, left) = sides
    ends = np.union1d(entered, left)
    entering, leaving = np.searchsorted(entered, ends), np.searchsorted(left, ends)
    rows, index = np.diff(ends, prepend=0), pd.RangeIndex(len(ends))
    taken = exits.take(order[leaving])
    assert isinstance(taken, Condensed)
    status = exits.keys["status"][order[leaving]]
    return replace(
        taken,
        index=index,
        full_index=index,
        _positions=None,
        weights=rows,
        keys={"start": start[entering], "stop": stop[leaving], "status": status},
        sums={"rows": rows, "weights": rows, "squares": rows, "fractions": 0 * rows},
    )
