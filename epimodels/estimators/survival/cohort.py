"""From a formula's frame to rows of follow-up and the groups that they fall in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epimodels.data.levels import level_label
from epimodels.design import Factor, ModelFrame, Surv, as_factor
from epimodels.errors import DataError
from epimodels.estimate import IntArray
from epimodels.estimators.survival.risk_sets import FollowUp


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations of the grouping variables that occur. No variables make one group."""

    names: tuple[str, ...]
    labels: tuple[str, ...]
    codes: IntArray

    @property
    def prefix(self) -> str:
        """What a printout puts before a label that does not name its variable."""
        is_bare = len(self.names) == 1 and not self.names[0].startswith("strata(")
        return f"{self.names[0]}=" if is_bare else ""

    def split(self, rows: FollowUp) -> Iterator[FollowUp]:
        """The rows of each group in turn."""
        if len(self.labels) == 1:
            yield rows
            return
        # Small integers are sorted by radix, in linear time.
        order = np.argsort(self.codes.astype(np.min_scalar_type(len(self.labels))), kind="stable")
        for positions in np.split(order, np.cumsum(np.bincount(self.codes))[:-1]):
            yield rows.take(positions)


def follow_up_in_groups(
    frame: ModelFrame, surv: Surv, outcome: IntArray, *, strata_are_groups: bool = True
) -> tuple[FollowUp, Groups]:
    """The rows that carry weight, and their groups."""
    factors = [as_factor(variable) for variable in frame.variables.values()]
    if strata_are_groups and frame.strata is not None:
        factors.append(frame.strata)
    cluster = None if frame.cluster is None else frame.cluster.codes
    rows = FollowUp(surv.start, surv.stop, outcome, frame.weights, cluster)
    codes = [factor.codes for factor in factors]
    if frame.weights is not None and not frame.weights.all():
        weighted = frame.weights > 0
        if not weighted.any():
            raise DataError("Every weight is zero, so there is nothing to estimate.")
        rows, codes = rows.take(weighted), [column[weighted] for column in codes]
    return rows, _cross(factors, codes, len(rows.stop), frame.strata)


def _cross(
    factors: Sequence[Factor], codes: Sequence[IntArray], n: int, strata: Factor | None
) -> Groups:
    """Combine factors as R does, the first varying slowest. Strata come already labelled."""
    combined: IntArray = np.zeros(n, dtype=np.int64)
    parts: list[tuple[str, ...]] = [()]
    for factor, column in zip(factors, codes, strict=True):
        size = len(factor.levels)
        combined, present = pd.factorize(combined * size + column, sort=True)
        prefix = f"{factor.name}=" if len(factors) > 1 and factor is not strata else ""
        parts = [(*parts[k // size], prefix + factor.levels[k % size]) for k in present]
    labels = tuple(", ".join(part) for part in parts)
    return Groups(tuple(factor.name for factor in factors), labels, combined)


def has_fractional_weights(rows: FollowUp) -> bool:
    """Whether the weights cannot be counts of identical people."""
    return rows.weights is not None and bool((rows.weights % 1).any())


def find_label(value: object, labels: Sequence[str]) -> str | None:
    """The label that stands for `value`: 2 and 2.0 are "2", and True is "TRUE"."""
    return next((text for text in (level_label(value), str(value)) if text in labels), None)
