"""Cases and person-time by stratum, paired with a standard population or reference rates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, FormulaError
from epimodels.estimate import Estimate, FloatArray
from epimodels.estimators import inputs
from epimodels.estimators.tally import need_time, tally
from epimodels.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ByPopulation(Estimate):
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A forest plot, with one row a population."""
        return plots.forest(self, ax=ax)


@dataclass(frozen=True)
class Populations:
    """`cases` and `time` are groups x strata, or just strata for one population."""

    cases: FloatArray
    time: FloatArray
    outside: FloatArray  # the standard population or the reference rates, one value a stratum
    groups: pd.Index | None
    strata: pd.Index

    def table(self, **columns: FloatArray) -> pd.DataFrame:
        shape = self.time.shape
        frame = pd.DataFrame({k: np.broadcast_to(v, shape).flatten() for k, v in columns.items()})
        if self.groups is None:
            return frame.set_axis(self.strata)
        indices = (self.groups.repeat(shape[1]), self.strata[np.tile(range(shape[1]), shape[0])])
        levels = [index.get_level_values(i) for index in indices for i in range(index.nlevels)]
        return frame.set_axis(pd.MultiIndex.from_arrays(levels))


def read_populations(
    cases: Any, data: Any, time: Any, name: str, outside: Any, **row_options: Any
) -> Populations:
    groups = None
    if isinstance(cases, str):
        sums = tally(cases, data, time=time, **row_options)
        need_time(sums.has_time)
        if sums.strata is None:
            raise FormulaError("Say what to standardize for, as in 'deaths ~ sex + strata(age)'.")
        groups = sums.groups
        cases, time = (pd.Series(x.sum(axis=1), sums.strata) for x in (sums.cases, sums.totals))
    else:
        inputs.refuse_options("a formula", **row_options)
        time = inputs.denominator("time", data, time)
    given = {"cases": cases, "time": time, name: outside}
    if any(np.ndim(values) > 1 for values in given.values()):
        raise DataError(
            f"cases, time and {name} must each have one value a stratum. For several "
            "populations, use a formula such as 'deaths ~ region + strata(age)'."
        )
    cases, time, outside = map(inputs.as_series, given.values())
    own = next((x.index for x in (cases, time) if isinstance(x, pd.Series)), None)
    if name == "reference" and own is not None and isinstance(outside, pd.Series):
        # A national table may cover more strata than the cohort reaches.
        needed = set(own)
        if needed <= set(outside.index):
            outside = outside[[label in needed for label in outside.index]]
    (count, years, values), strata = inputs.aligned(cases=cases, time=time, **{name: outside})
    if np.size(cases) != count.size or np.size(time) != count.size or not count.size:
        raise DataError("The lengths differ or are zero: give cases and time for each stratum.")
    count, years, values = np.atleast_1d(count, years, values)
    if groups is not None:
        count, years = sums.cases.T, sums.totals.T
    for label, array in {"cases": count, "time": years, name: values}.items():
        inputs.check_complete(label, array)
        inputs.check_nonnegative(label, array)
    strata = pd.RangeIndex(1, len(values) + 1) if strata is None else strata
    return Populations(count, years, values, groups, strata)
