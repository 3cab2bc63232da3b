"""Changes to a study that must change no answer. The seventh law, of influence, has its own test.

=========  =============================================
Order      shuffled
Weights    copied, reweighted
Splitting  split
Coding     recoded, relevelled, offset, in_days, shifted
Padding    incomplete, weightless
Storage    polars, arrow, dask
=========  =============================================
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from invariance.study import OUTCOMES, TIMES

FROM_START = {"Surv(stop": "Surv(start, stop"}


@dataclass(frozen=True)
class Change:
    """`apply` takes a study and a sample. It is set against the study as `before` leaves it."""

    apply: Callable
    when: str = ""
    relabels: bool = False
    before: Callable | None = None

    @property
    def name(self):
        return self.apply.__name__


def shuffled(study, sample):
    """Another order, and an index of text with repeats."""
    data = study.data.sample(frac=1, random_state=1)
    return replace(study, data=data.set_axis("row " + (data.id % 7).astype(str).to_numpy()))


def copied(study, sample):
    data = study.data.loc[study.data.index.repeat(study.data["count"])]
    return replace(study, data=data, options={"weights": None})


def reweighted(study, sample):
    """Weights times 100, which makes them look like counts."""
    return replace(study, data=study.data.assign(w=np.rint(100 * study.data.w)))


def with_people_named(study, sample):
    return replace(study, names_people="sampled" in sample.tags)


def split(study, sample):
    """Cut on and between event times, and more often for the old, so that rows are not people."""
    data = study.data
    for time, oldest in [(0.5, 60), (1.0, 55), (1.7, 0), (3.0, 50)]:
        cut = (data.entry < time) & (time < data.stop) & (data.age > oldest)
        first = data[cut].assign(stop=time, event=0, cause=0)
        data = pd.concat([data[~cut], first, data[cut].assign(start=time, entry=time)])
    return replace(study, data=data.reset_index(drop=True)).edited(FROM_START)


def recoded(study, sample):
    """The exposure turned round in the formula, and age in months from a far origin."""
    study = replace(study, age_unit=12.0, age_origin=-2000.0)
    return study.converted(["age"], study.age).edited({"(ses)": "(4 - ses)"})


def relevelled(study, sample):
    return replace(study, data=study.data.assign(x=pd.Categorical(study.data.x, [1, 0])))


def offset(study, sample):
    """Part of the exposure's coefficient moved to an offset."""
    return study.edited({"~": "~ offset(0.05 * x) +"})


def in_days(study, sample):
    study = replace(study, time_unit=365.25)
    return study.converted(TIMES, study.time)


def shifted(study, sample):
    """A time scale that starts below zero."""
    origin = -2.5 * study.time_unit
    study = replace(study, time_origin=origin).edited(FROM_START)
    return study.converted(TIMES, lambda times: times + origin)


def _strangers(study):
    """Rows that would move every answer if they counted."""
    rows = study.data.dropna().iloc[::10]
    stop = rows.stop * np.resize([0.77, 9.0], len(rows))
    return rows.assign(id=rows.id + 1000, family=rows.family + 1000, age=rows.age + 9, stop=stop)


def incomplete(study, sample):
    rows = _strangers(study).assign(ses=4)
    lacking = [rows.assign(x=np.nan), rows.assign(**dict.fromkeys([*OUTCOMES, "age"], np.nan))]
    return replace(study, data=pd.concat([*lacking, study.data], ignore_index=True))


def weightless(study, sample):
    data = pd.concat([_strangers(study).assign(one=0, count=0, w=0), study.data], ignore_index=True)
    has_weights = sample.weights or "sampled" in sample.tags
    return replace(study, data=data, options={} if has_weights else {"weights": "one"})


def polars(study, sample):
    return replace(study, store=pl.from_pandas, store_new=pl.from_pandas)


def arrow(study, sample):
    return replace(study, store=pa.Table.from_pandas, store_new=pa.Table.from_pandas)


def dask(study, sample):
    """Two partitions, each of which lacks a level."""
    data = study.data.sort_values("ses").reset_index(drop=True)
    return replace(study, data=data, store=lambda rows: dd.from_pandas(rows, npartitions=2))


# The changes of a trial are made at once, which saves fits. If it fails, each is tried alone.
TRIALS = [
    [
        Change(incomplete),
        Change(weightless, "!drawn|sampled"),
        Change(reweighted, "sampled"),
        Change(polars),
    ],
    [Change(copied, "counts")],
    [Change(split, "survival|rates", before=with_people_named)],
    [
        Change(recoded, "model|logrank|mantel_haenszel", relabels=True),
        Change(relevelled, "closed", relabels=True),
        Change(in_days, "survival", relabels=True),
        Change(shifted, "ranks", relabels=True),
        Change(shuffled),
    ],
    [Change(incomplete), Change(offset, "model"), Change(arrow)],
    [Change(dask)],
]
