"""Cases and their denominators, summed by group and stratum from a formula and a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import (
    Counts,
    Factor,
    ModelFrame,
    Surv,
    as_factor,
    is_partitioned,
    read_partitioned,
)
from epimodels.design.condensed import Condensed, Reader, condense
from epimodels.errors import DataError, DataWarning, FormulaError, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.estimators.inputs import check_nonnegative
from epimodels.estimators.labelled import listing
from epimodels.estimators.linearized import SampledRows
from epimodels.sampling.sample import Sample, SampleFrame, read_rows


@dataclass(frozen=True)
class Cells:
    """The rows of a formula, each in a `cell` of a table of this `shape`, strata x groups."""

    frame: ModelFrame
    cell: IntArray
    shape: tuple[int, int]
    groups: pd.Index | None
    strata: pd.Index | None
    weighted: bool  # by something other than counts of people

    def sums(self, values: FloatArray) -> FloatArray:
        """The weighted sum in each cell."""
        weights = self.frame.weights
        values = values if weights is None else values * weights
        sums = np.bincount(self.cell, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(float)

    def sampled(self, cases: FloatArray, totals: FloatArray) -> SampledRows | None:
        """The rows as a variance needs them, if they are a sample's."""
        frame, weights = self.frame, self.frame.weights
        if not isinstance(frame, SampleFrame) or weights is None:
            return None
        cases, totals = cases * weights, totals * weights
        return SampledRows(frame.sampling(), self.cell, self.shape, cases, totals, weights)


def read_cells(formula: str, data: Any, merge: Reader, **options: Any) -> Cells:
    """The groups are the formula's terms, crossed. `options` are those of `read_frame`.

    The rows of a Dask DataFrame are `Condensed`, with what `merge` reads of them.
    """
    if data is None:
        raise TypeError(f"The formula {formula!r} needs a data frame, as the second argument.")
    specials = ("strata", "cluster") if isinstance(data, Sample) else ("strata",)
    options |= {"specials": specials, "design": False}
    frame: ModelFrame
    if is_partitioned(data):
        spread = read_partitioned(formula, data, keep=False, **options)
        merge(spread.sample)  # so that a wrong kind of outcome is refused before the pass
        frame = condense(spread, merge, "groups and strata", "Use fewer of them")
        # These two serve only to say what kind of outcome was summed.
        frame = replace(frame, response=spread.sample.response, time=spread.sample.time)
    else:
        frame = read_rows(formula, data, **options)
    group, groups = _cross([as_factor(variable) for variable in frame.variables.values()], frame.n)
    stratum = 0 if frame.strata is None else frame.strata.codes.astype(np.int64)
    strata = None if frame.strata is None else _stratum_labels(frame.strata)
    shape = (1 if strata is None else len(strata), 1 if groups is None else len(groups))
    weighted = isinstance(frame, SampleFrame) or _warn_of_fractional_weights(frame)
    return Cells(frame, stratum * shape[1] + group, shape, groups, strata, weighted)


def _warn_of_fractional_weights(frame: ModelFrame) -> bool:
    if frame.weights is None:
        return False
    if isinstance(frame, Condensed):
        fractional = frame.sums["fractions"] > 0
        where = f"{frame.sums['fractions'].sum():,.0f} rows"
    else:
        fractional = np.abs(frame.weights - np.rint(frame.weights)) > 1e-7
        where = frame.describe_rows(fractional)
    if fractional.any():
        warn(
            f"The weight is not a whole number in {where}, but weights= "
            "counts people, so the errors are wrong for sampling weights. For those, give "
            "em.Survey(data, weights=...) as the data, which has robust errors.",
            DataWarning,
        )
    return bool(fractional.any())


@dataclass(frozen=True)
class Tally:
    """`cases` and `totals` (people or person-time) are strata x groups. A sample has `rows`."""

    cases: FloatArray
    totals: FloatArray
    has_time: bool
    groups: pd.Index | None
    strata: pd.Index | None
    outcome: str
    n_missing: int
    weighted: bool
    rows: SampledRows | None


def tally(formula: str, data: Any, *, case: Any = None, **options: Any) -> Tally:
    """Sum over the rows. The totals are person-time given `time` or `Surv()`, else people."""
    merge = partial(_weighted_rows, case)
    cells = read_cells(formula, data, merge, negative_times="with_start", **options)
    frame = cells.frame
    if isinstance(frame, Condensed):
        _check_case(case, frame.sums["cases"].any(), frame.response)
        cells = replace(cells, frame=replace(frame, weights=None))  # they are in the sums
        cases, totals = frame.sums["cases"], frame.sums["totals"]
    else:
        cases, totals = _rows(frame, case)
        _check_case(case, cases.any(), frame.response)
    has_time = frame.time is not None or isinstance(frame.response, Surv)
    outcome = formula.partition("~")[0].strip()
    if case is not None:
        outcome = f"{outcome} = {case}"
    elif isinstance(frame.response, Factor) and list(frame.response.values) != [False, True]:
        outcome = f"{outcome} = {frame.response.levels[-1]}"
    return Tally(
        cells.sums(cases),
        cells.sums(totals),
        has_time,
        cells.groups,
        cells.strata,
        outcome,
        frame.n_missing,
        cells.weighted,
        cells.sampled(cases, totals),
    )


def need_people(has_time: bool) -> None:
    if has_time:
        raise FormulaError(
            "A risk from counts ignores censoring, so it takes no Surv() outcome. Use "
            "kaplan_meier for risks, rate or two_rates for rates, or give a binary outcome."
        )


def need_time(has_time: bool) -> None:
    if not has_time:
        raise FormulaError('A rate needs person-time. Give time="column", or a Surv() outcome.')


def _check_case(case: Any, occurs: Any, response: Any) -> None:
    if (
        case is not None
        and not occurs
        and case not in list((outcome := as_factor(response)).values)
    ):
        raise DataError(f"case={case!r} is not among the outcomes: {listing(outcome.values)}.")


def _weighted_rows(case: Any, frame: ModelFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    cases, totals = _rows(frame, case)
    weights = 1.0 if frame.weights is None else frame.weights
    return {}, {"cases": cases * weights, "totals": totals * weights}


def _rows(frame: ModelFrame, case: Any) -> tuple[FloatArray, FloatArray]:
    """The cases and the denominator of each row."""
    response = frame.response
    if isinstance(response, Surv | Counts):
        if case is not None or frame.time is not None:
            raise FormulaError("case= and time= cannot be used with a Surv() or cbind() outcome.")
        if isinstance(response, Counts):
            return response.cases, response.cases + response.noncases
        start = 0 if response.start is None else response.start
        check_nonnegative("The follow-up time", response.stop - start)
        return response.event.astype(float), response.stop - start
    if response is None:
        raise FormulaError("The formula needs an outcome on the left of ~.")
    if case is not None:
        outcome = as_factor(response)
        cases = np.array([value == case for value in outcome.values], dtype=float)[outcome.codes]
    elif frame.time is None or isinstance(response, Factor):
        cases = np.asarray(frame.binary_outcome(), dtype=float)
    else:
        cases = frame.numeric_outcome()
        check_nonnegative(response.name, cases)
    return cases, np.ones(frame.n) if frame.time is None else frame.time


def _stratum_labels(strata: Factor) -> pd.Index:
    """The strata's own values, with a level for each variable in "strata(a, b), strata(c)"."""
    labels = pd.Index(list(strata.values))
    inside = strata.name.removeprefix("strata(").removesuffix(")").replace("), strata(", ", ")
    names: list[str] = []
    for piece in inside.split(", "):
        within_call = names and names[-1].count("(") > names[-1].count(")")
        names.append(f"{names.pop()}, {piece}" if within_call else piece)
    return labels.set_names(names) if len(names) == labels.nlevels else labels


def _cross(factors: Sequence[Factor], n: int) -> tuple[IntArray, pd.Index | None]:
    """A code for each row's combination of levels, and the combinations that occur."""
    if not factors:
        return np.zeros(n, dtype=np.int64), None
    levels = [pd.Index(list(factor.values), name=factor.name) for factor in factors]
    if len(factors) == 1:
        return factors[0].codes.astype(np.int64), levels[0]
    sizes = [len(level) for level in levels]
    present, codes = np.unique(
        np.ravel_multi_index([factor.codes for factor in factors], sizes), return_inverse=True
    )
    names = [factor.name for factor in factors]
    return codes, pd.MultiIndex(levels, np.unravel_index(present, sizes), names=names)
