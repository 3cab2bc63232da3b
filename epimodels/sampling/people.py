"""Which rows of (start, stop] follow-up are people, and which only go on with an earlier row."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.design import Factor, ModelFrame, Surv
from epimodels.estimate import BoolArray, FloatArray

_OFTEN = 0.2  # so many rows do not start by chance just where another is censored


class People(NamedTuple):
    """The `first` row of each person. It is None if rows look split but cannot be joined up."""

    first: BoolArray | None

    @property
    def are_rows(self) -> bool:
        return self.first is not None and bool(self.first.all())


def people_of(frame: ModelFrame) -> People:
    """Clusters are people if none has two rows at one time. Else rows join up by their values."""
    surv = frame.response
    if not isinstance(surv, Surv) or surv.start is None or np.ptp(surv.start) == 0:
        return People(np.ones(frame.n, dtype=bool))
    cluster = np.zeros(frame.n, dtype=np.intp) if frame.cluster is None else frame.cluster.codes
    if frame.cluster is not None:
        order = np.lexsort([surv.start, cluster])
        goes_on = cluster[order][1:] == cluster[order][:-1]
        if np.all(surv.start[order][1:][goes_on] >= surv.stop[order][:-1][goes_on]):
            first = np.ones(frame.n, dtype=bool)
            first[order[1:][goes_on]] = False
            return People(first)
    late, everyone = surv.start > surv.start.min(), np.ones(frame.n, dtype=bool)
    values = (v.codes if isinstance(v, Factor) else v.values for v in frame.variables.values())
    traits = pd.DataFrame(np.column_stack([cluster, *values]))
    if _joined(surv, late, everyone, pd.util.hash_pandas_object(traits, index=False)) == late.sum():
        return People(~late)
    return People(
        None if _joined(surv, late, ~surv.event, cluster) > _OFTEN * frame.n else everyone
    )


def rows_after_events(
    cluster: Any, start: FloatArray, stop: FloatArray, failed: BoolArray
) -> BoolArray:
    """The rows that follow a person's event. Clusters are people if their rows never overlap."""
    first_event = np.full(int(cluster.max()) + 1, np.inf)
    np.minimum.at(first_event, cluster[failed], stop[failed])
    after: BoolArray = start >= first_event[cluster]
    if after.any():
        order = np.lexsort((start, cluster))
        after &= not ((start[order][1:] < stop[order][:-1]) & (np.diff(cluster[order]) == 0)).any()
    return after


def _joined(surv: Surv, starting: BoolArray, stopping: BoolArray, keys: Any) -> int:
    """How many `starting` rows can each follow on from a `stopping` row with the same key."""
    starts, stops = (
        pd.DataFrame({"key": np.asarray(keys), "time": times})[chosen].value_counts()
        for times, chosen in ((surv.start, starting), (surv.stop, stopping))
    )
    return int(np.minimum(starts, stops.reindex(starts.index, fill_value=0)).sum())
