"""From a formula's frame to rows of follow-up and the groups that they fall in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.levels import level_label
from epimodels.design import Factor, ModelFrame, as_factor, read_frame
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import IntArray
from epimodels.estimators.survival.risk_sets import FollowUp, RiskSets
from epimodels.sampling.variance import Clusters, Convention, Sampling, sampling_of

_AS_SURVFIT = Convention(adjust_clusters=False, robust_if_fractional=True)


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


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows that carry weight. With `robust`, their `sampling` gives the errors."""

    name: str
    rows: FollowUp
    groups: Groups
    sampling: Sampling
    robust: bool
    n_missing: int
    causes: tuple[str, ...] = ()

    @property
    def groups_may_covary(self) -> bool:
        return isinstance(self.sampling, Clusters)

    def risk_sets(self, *, linked: bool = True) -> list[RiskSets]:
        """Those of each group. A product over time needs them `linked`, with no gap between."""
        if not self.rows.outcome.any():
            warn(
                f"{self.name} has no events in its {len(self.rows.stop)} rows, so the curve is "
                "flat. Check how the event is coded.",
                DataWarning,
            )
        all_sets = [RiskSets(part) for part in self.groups.split(self.rows)]
        for sets, label in zip(all_sets, self.groups.labels, strict=True):
            if linked and (time := sets.first_gap()) is not None:
                where = f" in group {label}" if self.groups.names else ""
                warn(
                    f"The risk set{where} empties at time {time:g} and others enter later, so the "
                    "data do not identify the curve from there on. Start it later, by raising the "
                    "entry times to a time from which people are always at risk.",
                    DataWarning,
                )
                break
        return all_sets


def read_follow_up(
    formula: str, data: Any, specials: Sequence[str] = ("strata", "cluster"), **options: Any
) -> ModelFrame:
    """The rows of a formula whose right side names groups."""
    return read_frame(formula, data, specials=specials, design=False, **options)


def cohort_of(
    frame: ModelFrame,
    robust: bool | None = None,
    *,
    censored: Any = 0,
    strata_are_groups: bool = True,
) -> Cohort:
    """By default, as in R, errors are robust for clusters and for weights that cannot be counts."""
    surv, sampling = frame.surv(), sampling_of(frame, _AS_SURVFIT)
    check_option("robust", robust, (None, True, False))
    if robust is False and frame.cluster is not None:
        raise DataError("robust=False would ignore the cluster() term. Remove one of the two.")
    causes, outcome = (
        ((), surv.event.astype(np.int8)) if surv.cause is None else _causes(surv.cause, censored)
    )
    factors = [as_factor(variable) for variable in frame.variables.values()]
    if strata_are_groups and frame.strata is not None:
        factors.append(frame.strata)
    rows = FollowUp(surv.start, surv.stop, outcome, frame.weights, np.arange(frame.n))
    codes = [factor.codes for factor in factors]
    if frame.weights is not None and not frame.weights.all():
        weighted = frame.weights > 0
        if not weighted.any():
            raise DataError("Every weight is zero, so there is nothing to estimate.")
        rows, codes = rows.take(weighted), [column[weighted] for column in codes]
    groups = _cross(factors, codes, len(rows.stop), frame.strata)
    robust = sampling.is_robust_by_default if robust is None else robust
    return Cohort(surv.name, rows, groups, sampling, robust, frame.n_missing, causes)


def _causes(status: Factor, censored: Any) -> tuple[tuple[str, ...], IntArray]:
    """The causes, and each row's: 0 if it is censored, else the cause's number from 1."""
    label = None if censored is None else find_label(censored, status.levels)
    if censored is not None and label is None:
        values = ", ".join(map(repr, status.levels[:10]))
        raise DataError(
            f"{status.name} never has the value censored={censored!r}; it has {values}. Set "
            "censored= to the one that means no event, or to None if nobody is censored."
        )
    is_cause = np.array([level != label for level in status.levels])
    outcome = (np.cumsum(is_cause, dtype=np.int32) * is_cause)[status.codes]
    if not outcome.any():
        raise DataError(f"{status.name} has no events: every row is {label!r}. Check its coding.")
    return tuple(level for level in status.levels if level != label), outcome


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


def find_label(value: object, labels: Sequence[str]) -> str | None:
    """The label that stands for `value`: 2 and 2.0 are "2", and True is "TRUE"."""
    return next((text for text in (level_label(value), str(value)) if text in labels), None)


def notes_on_missing(count: int) -> list[str]:
    return [f"{count} observation{'s' * (count > 1)} deleted due to missingness"] * bool(count)
