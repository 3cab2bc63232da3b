"""The log-rank test, and the G-rho family of weighted tests around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, HypothesisTest, IntArray, joint_test
from epimodels.estimators.printing import Summarized
from epimodels.estimators.survival.cohort import (
    Groups,
    cohort_of,
    notes_on_missing,
    read_follow_up,
)
from epimodels.estimators.survival.rank_sets import (
    at_risk_by_group,
    check_groups,
    check_rho,
    chi_square,
    count_free,
    free_groups,
    number_risk_sets,
)
from epimodels.estimators.survival.risk_sets import FollowUp
from epimodels.report import Summary, Table, format_number, format_numbers, format_pvalues
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class LogRankTest(Summarized, HypothesisTest):
    """The result of `logrank`.

    Attributes
    ----------
    statistic, df, pvalue, method
        As in any `HypothesisTest`.
    table : DataFrame
        One row a group: its rows `n`, its `observed` and `expected` events, and the `variance` of
        their difference. With `rho` the events are weighted.
    n_missing : int
        Rows left out for missing values.
    """

    table: pd.DataFrame
    n_missing: int

    def summary(self) -> Summary:
        """The table and the test, laid out as R prints them."""
        table = self.table
        excess = (table["observed"] - table["expected"]) ** 2
        columns = {
            "N": table["n"],
            "Observed": table["observed"],
            "Expected": table["expected"],
            "(O-E)^2/E": excess / table["expected"],
            "(O-E)^2/V": excess / table["variance"],
        }
        cells = list(zip(*(format_numbers(values, 3) for values in columns.values()), strict=True))
        prefix = f"{table.index.name}=" if table.index.name else ""
        name, df = "Chisq", f"{self.df}"
        if self.df_denominator is not None:
            name, df = "F", f"{self.df} and {self.df_denominator:g}"
        return Summary(
            self.method,
            *notes_on_missing(self.n_missing),
            "",
            Table(list(columns), [prefix + label for label in table.index], cells),
            "",
            f" {name}= {format_number(round(self.statistic, 1))}  on {df} degrees of freedom, "
            f"p= {format_pvalues([self.pvalue], 1)[0]}",
        )


def logrank(
    formula: str,
    data: Any,
    *,
    rho: float = 0.0,
    variance: str = "hypergeometric",
    subset: Any = None,
    missing: str = "drop",
) -> LogRankTest:
    """Test whether two or more groups have the same survival.

    In R: ``survdiff(Surv(time, status) ~ group + strata(s), data, rho=)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``, or ``Surv(start, stop, event)`` for late entry. With
        ``strata()``, groups are compared within each stratum.
    data : DataFrame or sample
        A sample gives the design-based test, as R's ``svylogrank``, and allows ``cluster()``.
    rho : float
        Weights each time by S(t-)^rho. 0 is the log-rank test, and 1 is Peto and Peto's form of
        the Wilcoxon test, which stresses early differences.
    variance : {"hypergeometric", "expected"}
        "expected" gives the classroom statistic, the sum of (O - E)^2 / E, which is conservative.
    subset : column name, expression or array-like, optional
    missing : {"drop", "raise"}

    Returns
    -------
    LogRankTest

    Examples
    --------
    >>> import epimodels as em
    >>> em.logrank("Surv(time, status) ~ sex", em.datasets.load("lung"))
    Log-rank test
    <BLANKLINE>
            N Observed Expected (O-E)^2/E (O-E)^2/V
    sex=1 138      112     91.6      4.55      10.3
    sex=2  90       53     73.4      5.68      10.3
    <BLANKLINE>
     Chisq= 10.3  on 1 degrees of freedom, p= 0.001
    """
    check_option("variance", variance, ("hypergeometric", "expected"))
    check_rho(rho)
    is_sample = isinstance(data, Sample)
    if (rho or is_sample) and variance == "expected":
        raise ValueError(
            "variance='expected' holds only for unweighted events. Use it with rho=0 and no sample."
        )
    specials = ["strata", "cluster"] if is_sample else ["strata"]
    frame = read_follow_up(formula, data, specials, False, subset=subset, missing=missing)
    cohort = cohort_of(frame, strata_are_groups=False)
    surv, rows, groups = frame.surv(), cohort.rows, cohort.groups
    check_groups(cohort)
    if not surv.event.any():
        raise DataError(
            f"{surv.name} has no events in its {cohort.sampling.nobs} rows. Check its coding."
        )

    strata = None if frame.strata is None else frame.strata.codes
    observed, expected, covariance = _score(rows, groups, strata, rho, is_sample)
    df, excess, df_denominator = count_free(covariance, cohort), observed - expected, np.inf
    if isinstance(cohort.sampling, Drawn):
        free = free_groups(covariance)
        sampling = cohort.sampling.chosen(None, df)
        covariance = sampling.covariance(StoredInfluences(_influences(rows, groups, strata, rho)))
        if np.linalg.matrix_rank(covariance[np.ix_(free, free)]) < df:
            raise DataError(
                f"The sample has too few independent units to compare {df + 1} groups. Merge some."
            )
        statistic = excess[free] @ np.linalg.solve(covariance[np.ix_(free, free)], excess[free])
        df_denominator = sampling.df
    elif variance == "expected":
        statistic = np.sum(excess[expected > 0] ** 2 / expected[expected > 0])
    else:
        statistic = chi_square(excess, covariance)

    table = pd.DataFrame(
        {
            "n": np.bincount(groups.codes, cohort.copies(rows)).astype(np.int64),
            "observed": observed,
            "expected": expected,
            "variance": np.diag(covariance),
        },
        index=pd.Index(groups.labels, name=groups.names[0] if len(groups.names) == 1 else None),
    )
    details = ["stratified"] * (strata is not None) + [f"rho = {rho:g}"] * bool(rho)
    details += ["sum of (O-E)^2/E"] * (variance == "expected")
    details += ["design-based"] * is_sample
    details += ["weighted events"] * (
        isinstance(cohort.sampling, Drawn) and cohort.sampling.is_weighted
    )
    test = joint_test(statistic, df, ", ".join(["Log-rank test", *details]), df_denominator)
    return LogRankTest(**vars(test), table=table, n_missing=frame.n_missing)


def statistic_under_ties(
    rows: FollowUp, group: IntArray, strata: IntArray | None, ties: str
) -> float:
    """The log-rank chi-square if tied events are drawn at once ("exact"), or else one at a time.

    One at a time, all who are tied stay at risk ("breslow"), or each leaves by degrees ("efron").
    """
    k = int(group.max()) + 1
    if ties == "exact":
        observed, expected, covariance = _score(rows, Groups((), ("",) * k, group), strata, 0.0)
        return chi_square(observed - expected, covariance)
    first, after, set_stratum = number_risk_sets(rows, strata)
    m, failed = len(set_stratum), rows.outcome > 0
    events = sparse.csr_array((np.ones(failed.sum()), (after[failed] - 1, group[failed])), (m, k))
    excess, products = events.sum(axis=0), np.zeros((k, k))
    for block, counts in at_risk_by_group(first, after, group, m, k):
        tied = events[block].toarray()
        total = tied.sum(axis=1).astype(int)
        at = np.repeat(np.arange(len(total)), total)
        gone = (np.arange(len(at)) - (np.cumsum(total) - total)[at]) / total[at]
        left = counts[at] - (ties == "efron") * gone[:, None] * tied[at]
        share = left / left.sum(axis=1, keepdims=True)
        excess, products = excess - share.sum(axis=0), products + share.T @ share
    return chi_square(excess, _covariance(products))


def _covariance(products: FloatArray) -> FloatArray:
    """Shares add up to 1, so each variance is the sum of the other products: nothing cancels."""
    others = products - np.diag(np.diag(products))
    return np.asarray(np.diag(others.sum(axis=1)) - others)


def _score(
    rows: FollowUp, groups: Groups, strata: IntArray | None, rho: float, is_sample: bool = False
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Observed and expected events (k,) and the covariance (k, k) of their difference.

    Summed over the risk sets, with w = S(t-)^rho and p the groups' shares of the n at risk:
    O = w d_g,  E = w d p,  V = w^2 d (n - d) / (n - 1) (diag(p) - p p').
    """
    first, after, set_stratum = number_risk_sets(rows, strata)
    m, k, failed = len(set_stratum), len(groups.labels), rows.outcome > 0
    events, at_risk, weight = _pooled(rows, first, after, set_stratum, rho)
    spread = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    own = weight[after[failed] - 1]
    if rows.weights is not None:
        own = own * rows.weights[failed]
    if is_sample:  # which has its own covariance. This one only tells which groups meet.
        spread = events

    observed = np.bincount(groups.codes[failed], own, k).astype(float)
    expected, products = np.zeros(k), np.zeros((k, k))
    for block, counts in at_risk_by_group(first, after, groups.codes, m, k, rows.weights):
        share = counts / at_risk[block, None]
        expected += (weight[block] * events[block]) @ share
        products += (spread[block, None] * share).T @ share
    return observed, expected, _covariance(products)


def _pooled(
    rows: FollowUp, first: IntArray, after: IntArray, set_stratum: IntArray, rho: float
) -> tuple[Any, Any, FloatArray]:
    """Each risk set's events, its size, and its weight in the test."""
    m, failed = len(set_stratum), rows.outcome > 0
    events = np.bincount(after, failed * rows.weight, m + 1)[1:]
    entering, leaving = (np.bincount(at, rows.weights, m + 1)[:m] for at in (first, after))
    at_risk = np.maximum(np.cumsum(entering - leaving), events)
    if not rho:
        return events, at_risk, np.ones(m)
    survival = pd.Series(1 - events / at_risk).groupby(set_stratum).cumprod()
    before = survival.groupby(set_stratum).shift(fill_value=1.0).to_numpy()
    if not before.all():
        raise DataError(
            "The pooled survival curve reaches 0 before everybody has entered, so rho cannot "
            "weight the later events. Use rho=0, or start follow-up later."
        )
    return events, at_risk, before**rho


def _influences(rows: FollowUp, groups: Groups, strata: IntArray | None, rho: float) -> FloatArray:
    """Each row's on O - E, (n, k): its weight times sum w (dN - Y d / n) (1[own group] - p)."""
    first, after, set_stratum = number_risk_sets(rows, strata)
    m, k, failed = len(set_stratum), len(groups.labels), rows.outcome > 0
    events, at_risk, weight = _pooled(rows, first, after, set_stratum, rho)
    blocks = at_risk_by_group(first, after, groups.codes, m, k, rows.weights)
    share = np.vstack([counts for _, counts in blocks]) / at_risk[:, None]
    # The last column stands for the row's own group.
    slope = weight[:, None] * np.column_stack([-share, np.ones(m)])
    expected = np.pad(np.cumsum(slope * (events / at_risk)[:, None], axis=0), [(1, 0), (0, 0)])
    residual = failed[:, None] * slope[after - 1] - (expected[after] - expected[first])
    residual[np.arange(len(failed)), groups.codes] += residual[:, k]
    return np.asarray((residual[:, :k].T * rows.weight).T)
