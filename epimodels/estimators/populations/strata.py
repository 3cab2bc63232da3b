"""Cases and person-time by stratum, paired with a standard population or reference rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray
from epimodels.estimators import inputs, labelled
from epimodels.estimators.linearized import SampledRows, SampleEstimate
from epimodels.estimators.tally import need_time, tally
from epimodels.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ByPopulation(SampleEstimate):
    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[Any, str] | None = None) -> "Axes":
        """A forest plot, with one row a population."""
        return plots.forest(self, labels=labels, ax=ax)


@dataclass(frozen=True)
class Populations:
    """`cases` and `time` are groups x strata, or just strata for one population."""

    cases: FloatArray
    time: FloatArray
    groups: pd.Index | None
    strata: pd.Index | None
    weighted: bool = False
    rows: SampledRows | None = None

    @property
    def labels(self) -> pd.Index:
        """Of each stratum, within any group."""
        size = self.time.shape[-1]
        strata = pd.RangeIndex(1, size + 1) if self.strata is None else self.strata
        if self.groups is None:
            return strata
        indices = (self.groups.repeat(size), strata[np.tile(range(size), len(self.groups))])
        levels = [index.get_level_values(i) for index in indices for i in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(levels)

    def table(self, **columns: FloatArray) -> pd.DataFrame:
        flat = {name: np.broadcast_to(x, self.time.shape).flatten() for name, x in columns.items()}
        return pd.DataFrame(flat, self.labels)

    def by_cell(self, values: FloatArray) -> FloatArray:
        """Values in the shape of `time`, as strata x groups."""
        return np.atleast_2d(np.broadcast_to(values, self.time.shape)).T


def read_populations(
    cases: Any, data: Any, time: Any, name: str, outside: Any, **row_options: Any
) -> tuple[Populations, FloatArray]:
    """The populations, and the "standard" or "reference" of each stratum, as `name` says."""
    if isinstance(cases, str):
        read = _from_formula(cases, data, time=time, **row_options)
    else:
        inputs.refuse_options("a formula", **row_options)
        read = _from_counts(cases, inputs.denominator("time", data, time))
    outside = labelled.as_series(outside)
    if name == "reference" and read.strata is not None and isinstance(outside, pd.Series):
        found = _look_up(outside, read)
        if found is not None:
            inputs.check_complete(name, np.where(read.time > 0, found, 0))
            inputs.check_nonnegative(name, found)
            return read, found
    per_stratum = np.zeros(read.time.shape[-1])
    if read.strata is not None:
        per_stratum = pd.Series(per_stratum, read.strata)
    _need_one_dimension(name, outside)
    (_, values), strata = inputs.aligned(cases=per_stratum, **{name: outside})
    inputs.check_complete(name, values)
    inputs.check_nonnegative(name, values)
    return replace(read, strata=strata), values


def _from_formula(formula: str, data: Any, **options: Any) -> Populations:
    sums = tally(formula, data, **options)
    need_time(sums.has_time)
    if sums.strata is None:
        raise FormulaError("Say what to standardize for, as in 'deaths ~ sex + strata(age)'.")
    cases, time = (x[:, 0] if sums.groups is None else x.T for x in (sums.cases, sums.totals))
    return Populations(cases, time, sums.groups, sums.strata, sums.weighted, sums.rows)


def _from_counts(cases: Any, time: Any) -> Populations:
    given = {"cases": labelled.in_memory(cases), "time": labelled.in_memory(time)}
    for name, values in given.items():
        _need_one_dimension(name, values)
    arrays, strata = inputs.aligned(**given)
    for (name, values), array in zip(given.items(), arrays, strict=True):
        if np.size(labelled.as_series(values)) != array.size or not array.size:
            raise DataError("The lengths differ or are zero: give cases and time for each stratum.")
        inputs.check_complete(name, array)
        inputs.check_nonnegative(name, array)
    count, years = np.atleast_1d(*arrays)
    return Populations(count, years, None, strata)


def _need_one_dimension(name: str, values: Any) -> None:
    if np.ndim(values) > 1:
        raise DataError(
            f"{name} must have one value a stratum. For several populations, use a formula such as "
            "'deaths ~ region + strata(age)'."
        )


def _look_up(reference: pd.Series, read: Populations) -> FloatArray | None:
    """Each cell's rate, from a table by any of its variables that may cover more than is needed.

    The table's levels are known by their names, or else stand for the last variables in order. The
    result is None if the table is not one to look labels up in.
    """
    assert read.strata is not None
    cells, index = read.labels, reference.index
    if index.nlevels == 1 and len(index) and isinstance(index[0], tuple):
        index = pd.MultiIndex.from_tuples(index)
    places = labelled.level_places(index, cells.names) if index.nlevels <= cells.nlevels else []
    has_all_strata = set(places) >= set(range(cells.nlevels - read.strata.nlevels, cells.nlevels))
    if not places or (None in labelled.named_levels(index, cells.names) and not has_all_strata):
        by = labelled.listing(str(name) for name in cells.names)
        raise DataError(
            f"reference and cases cannot be aligned by their labels: the reference has "
            f"{index.nlevels} level(s) of labels, and the cases are by {by}. Put each variable of "
            "the reference in strata() or the index, and name its levels with .rename_axis()."
        )
    if not index.is_unique:
        return None
    levels = [cells.get_level_values(place) for place in places]
    keys = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    rows = labelled.positions(keys, index)
    absent = (rows < 0) & (read.time.ravel() > 0)
    if absent.any():
        raise DataError(
            "reference and cases cannot be aligned by their labels: only one has "
            f"{labelled.listing(map(repr, keys[absent].unique()))}. Give a rate for each stratum "
            f"with person-time. The reference has {labelled.listing(map(repr, index))}."
        )
    return np.append(inputs.numbers("reference", reference), np.nan)[rows].reshape(read.time.shape)
