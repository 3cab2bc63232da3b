"""One stage of a survey: units drawn at random within groups, and the variance that it adds.

The groups of the first stage are the strata. Those of a later one are the units of the one before.
With t the units' summed influences, a group of n units out of N adds
(1 - n/N) n/(n - 1) sum (t - mean t)(t - mean t)', times the chance that the group was reached.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.data.levels import Mask
from epimodels.design.products import sums_by
from epimodels.estimate import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Stage:
    """Row i is in unit `units[i]`, and unit u in group `groups[u]`.

    `sizes`, `fractions` (n/N) and `reached` have a value for each group. `lonely` is the rule for
    a group with one unit.
    """

    units: IntArray
    groups: IntArray
    sizes: IntArray
    fractions: FloatArray
    reached: FloatArray
    lonely: str | None = None

    @property
    def is_lonely(self) -> Mask:
        """The groups whose variance cannot be estimated. One that was taken whole has none."""
        return np.asarray((self.sizes == 1) & (self.fractions < 1))

    def touched(self, positions: IntArray) -> tuple[IntArray, IntArray]:
        """The units and the groups that have any of these rows."""
        units = np.flatnonzero(np.bincount(self.units[positions]))
        return units, np.flatnonzero(np.bincount(self.groups[units]))

    def scales(self, positions: IntArray) -> FloatArray:
        """What multiplies each group's sum of squares, for an estimate from these rows."""
        scales = self.reached * (1 - self.fractions) * self.sizes / np.maximum(self.sizes - 1, 1)
        if self.lonely == "average":
            lonely = self.is_lonely[self.touched(positions)[1]]
            scales *= np.nan if lonely.all() else len(lonely) / np.count_nonzero(~lonely)
        return np.asarray(scales)

    def deviations(self, sums: FloatArray, positions: IntArray) -> FloatArray:
        """Terms whose crossproduct is the covariance, from the `sums` of the first units.

        The units after those have none of the rows at `positions`, and count as zeros.
        """
        totals = np.zeros((len(self.groups), sums.shape[1]), order="F")
        totals[: len(sums)] = sums
        means = sums_by(self.groups, len(self.sizes), np.ones(len(totals)), totals)[1:] / self.sizes
        if self.lonely == "adjust":
            means[:, self.is_lonely] = 0.0
        totals -= means[:, self.groups].T
        totals *= np.sqrt(self.scales(positions))[self.groups, None]
        return totals
