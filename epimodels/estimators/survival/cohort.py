"""From a formula's frame to rows of follow-up and the groups that they fall in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from epimodels.data.labels import quote
from epimodels.design import Factor, ModelFrame, as_factor, is_partitioned, read_partitioned
from epimodels.design.causes import number_causes
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import IntArray
from epimodels.estimators.labelled import listing
from epimodels.estimators.survival.register import merged_follow_up
from epimodels.estimators.survival.risk_sets import FollowUp, RiskSets
from epimodels.sampling.curves import is_one_unit
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.people import rows_after_events
from epimodels.sampling.sample import read_rows, sampling_of_rows, varies_within
from epimodels.sampling.variance import Clusters, Convention, Merged, Sampling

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

    def where(self, numbers: Sequence[int]) -> str:
        """For a message: " in group a" or " in the groups a, b", if there are groups."""
        shown = listing(self.labels[k] for k in numbers)
        return f" in {'group' if len(numbers) == 1 else 'the groups'} {shown}" * bool(self.names)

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

    @cached_property
    def groups_may_covary(self) -> bool:
        if not isinstance(self.sampling, Clusters):
            return isinstance(self.sampling, Drawn)
        clusters = self.sampling.codes[self.rows.positions]
        return bool(varies_within(clusters, self.groups.codes).any())

    def copies(self, rows: FollowUp) -> IntArray:
        """How many rows of the data each of these is."""
        if isinstance(self.sampling, Merged):
            return np.asarray(self.sampling.rows[rows.positions], dtype=np.int64)
        return np.broadcast_to(1, len(rows.stop))

    def df_of(self, *groups: RiskSets) -> float:
        """The degrees of freedom of an estimate from the rows of these groups."""
        if not isinstance(self.sampling, Drawn):
            return np.inf
        return self.sampling.domain(np.concatenate([sets.rows.positions for sets in groups])).df

    def lacks_errors(self, sets: RiskSets) -> bool:
        """Whether a group's people all lie in one unit, whose influence is then zero."""
        return is_one_unit(self.sampling, sets.rows.positions) and sets.most_rows() > 1

    def risk_sets(self, gaps: Literal["none", "empty", "empty or failed"]) -> list[RiskSets]:
        """Those of each group, with a warning of the `gaps` that would break its curve."""
        if not self.rows.outcome.any():
            warn(
                f"{self.name} has no events in its {self.sampling.nobs} rows, so the curve is "
                "flat. Check how the event is coded.",
                DataWarning,
            )
        all_sets = [RiskSets(part) for part in self.groups.split(self.rows)]
        if gaps != "none":
            self._warn_of_gaps(all_sets, or_all_fail=gaps != "empty")
        if alone := [k for k, sets in enumerate(all_sets) if self.lacks_errors(sets)]:
            warn(
                f"All rows{self.groups.where(alone)} lie in one cluster, so no variance between "
                "clusters can be estimated, and standard errors are NaN. Use groups that each have "
                "several clusters, or smaller clusters if those are independent.",
                DataWarning,
            )
        elif spent := [k for k, sets in enumerate(all_sets) if np.isnan(self.df_of(sets))]:
            warn(
                f"The rows{self.groups.where(spent)} have no degrees of freedom (the survey's "
                "units less its strata), so limits are NaN. Merge groups, or use Survey(df=).",
                DataWarning,
            )
        return all_sets

    def _warn_of_gaps(self, all_sets: list[RiskSets], or_all_fail: bool) -> None:
        for k, sets in enumerate(all_sets):
            if (time := sets.first_gap(or_all_fail=or_all_fail)) is not None:
                warn(
                    f"The risk set{self.groups.where([k])} empties at time {time:g} and others "
                    "enter later, so the data do not identify the curve from there on. Start it "
                    "later, by raising the entry times to a time from which people are always at "
                    "risk.",
                    DataWarning,
                )
                return


def warn_of_rows_after_events(frame: ModelFrame, rows: FollowUp) -> None:
    if frame.cluster is None or rows.start is None:
        return
    person, after = frame.cluster.codes[rows.positions], np.zeros(frame.n, dtype=bool)
    after[rows.positions] = rows_after_events(person, rows.start, rows.stop, rows.outcome > 0)
    if not after.any():
        return
    warn(
        f"Follow-up goes on after an event of the same {frame.cluster.name} in "
        f"{frame.describe_rows(after)}, so the curve is not the risk of a first event. Leave those "
        "rows out. For moves between states use multistate(), and for repeated events "
        "nelson_aalen().",
        DataWarning,
    )


def read_follow_up(
    formula: str,
    data: Any,
    specials: Sequence[str] = ("strata", "cluster"),
    keep_pairs: bool | None = None,
    **options: Any,
) -> ModelFrame:
    """The rows of a formula whose right side names groups.

    A caller that can take merged rows from Dask says whether to `keep_pairs` of entry and exit.
    """
    options.setdefault("negative_times", "always")
    if is_partitioned(data) and keep_pairs is not None:
        options |= {"specials": specials, "design": False, "keep": False}
        return merged_follow_up(read_partitioned(formula, data, **options), keep_pairs=keep_pairs)
    return read_rows(formula, data, specials=specials, design=False, **options)


def cohort_of(
    frame: ModelFrame,
    robust: bool | None = None,
    *,
    censored: Any = 0,
    strata_are_groups: bool = True,
) -> Cohort:
    """By default, as in R, errors are robust for clusters and for weights that cannot be counts."""
    surv, sampling = frame.surv(), sampling_of_rows(frame, _AS_SURVFIT)
    check_option("robust", robust, (None, True, False))
    if robust is False and frame.cluster is not None:
        raise DataError("robust=False would ignore the cluster() term. Remove one of the two.")
    if robust is False and isinstance(sampling, Drawn):
        raise DataError("robust=False would ignore how the sample was drawn. Leave it out.")
    causes, outcome = (
        ((), surv.event.astype(np.int8))
        if surv.cause is None
        else number_causes(surv.cause, censored)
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


def _cross(
    factors: Sequence[Factor], codes: Sequence[IntArray], n: int, strata: Factor | None
) -> Groups:
    """Combine factors as R does, the first varying slowest. Strata come already labelled."""
    combined: IntArray = np.zeros(n, dtype=np.int64)
    cells: list[tuple[str, ...]] = [()]
    for factor, column in zip(factors, codes, strict=True):
        size = len(factor.levels)
        combined, present = pd.factorize(combined * size + column, sort=True)
        cells = [(*cells[k // size], factor.levels[k % size]) for k in present]
    prefixes = [f"{f.name}=" if len(factors) > 1 and f is not strata else "" for f in factors]
    labels = tuple(", ".join(map(str.__add__, prefixes, cell)) for cell in cells)
    if len(set(labels)) < len(labels):  # a value holds the text that stands between values
        labels = tuple(", ".join(map(str.__add__, prefixes, map(quote, cell))) for cell in cells)
    return Groups(tuple(factor.name for factor in factors), labels, combined)


def notes_on_missing(count: int) -> list[str]:
    return [f"{count} observation{'s' * (count > 1)} deleted due to missingness"] * bool(count)
