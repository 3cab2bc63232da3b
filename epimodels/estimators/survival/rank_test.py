"""The log-rank test, and the G-rho family of weighted tests around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from epimodels.errors import DataError, FormulaError, check_option
from epimodels.estimate import FloatArray, HypothesisTest, IntArray
from epimodels.estimators.printing import Summarized
from epimodels.estimators.survival.cohort import (
    Groups,
    cohort_of,
    notes_on_missing,
    read_follow_up,
)
from epimodels.estimators.survival.risk_sets import FollowUp, number_distinct
from epimodels.report import Summary, Table, format_number, format_numbers, format_pvalues

_BLOCK_CELLS = 1 << 18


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
        return Summary(
            self.method,
            *notes_on_missing(self.n_missing),
            "",
            Table(list(columns), [prefix + label for label in table.index], cells),
            "",
            f" Chisq= {format_number(round(self.statistic, 1))}  on {self.df} degrees of freedom, "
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
    data : DataFrame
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
    if not (isinstance(rho, Real) and np.isfinite(rho)):
        raise ValueError(f"rho={rho!r} must be a finite number: 0 gives the log-rank test.")
    if rho and variance == "expected":
        raise ValueError("variance='expected' holds only for unweighted events. Use it with rho=0.")
    frame = read_follow_up(formula, data, ["strata"], subset=subset, missing=missing)
    cohort = cohort_of(frame, strata_are_groups=False)
    surv, rows, groups = frame.surv(), cohort.rows, cohort.groups
    if not groups.names:
        raise FormulaError(f"There are no groups to compare. Write {surv.name} ~ group.")
    names = " + ".join(groups.names)
    if len(groups.labels) < 2:
        raise DataError(
            f"{names} has only the group {groups.labels[0]}. The test needs two or more."
        )
    if not surv.event.any():
        raise DataError(f"{surv.name} has no events in its {frame.n} rows. Check its coding.")

    strata = None if frame.strata is None else frame.strata.codes
    observed, expected, covariance = _score(rows, groups, strata, rho)
    free = _free_groups(covariance)
    if not free.any():
        raise DataError(
            f"The groups of {names} cannot be compared: no event occurs while two of them are at "
            "risk in one stratum and somebody survives. Check the strata and the entry times."
        )
    excess = observed - expected
    if variance == "expected":
        statistic = np.sum(excess[expected > 0] ** 2 / expected[expected > 0])
    else:
        statistic = _chi_square(excess, covariance)

    table = pd.DataFrame(
        {
            "n": np.bincount(groups.codes),
            "observed": observed,
            "expected": expected,
            "variance": np.diag(covariance),
        },
        index=pd.Index(groups.labels, name=names if len(groups.names) == 1 else None),
    )
    details = ["stratified"] * (strata is not None) + [f"rho = {rho:g}"] * bool(rho)
    details += ["sum of (O-E)^2/E"] * (variance == "expected")
    method, df = ", ".join(["Log-rank test", *details]), int(free.sum())
    pvalue = float(special.chdtrc(df, statistic))
    return LogRankTest(float(statistic), df, pvalue, method, table, frame.n_missing)


def statistic_under_ties(
    rows: FollowUp, group: IntArray, strata: IntArray | None, ties: str
) -> float:
    """The log-rank chi-square if tied events are drawn at once ("exact"), or else one at a time.

    One at a time, all who are tied stay at risk ("breslow"), or each leaves by degrees ("efron").
    """
    k = int(group.max()) + 1
    if ties == "exact":
        observed, expected, covariance = _score(rows, Groups((), ("",) * k, group), strata, 0.0)
        return _chi_square(observed - expected, covariance)
    first, after, set_stratum = _number_risk_sets(rows, strata)
    m, failed = len(set_stratum), rows.outcome > 0
    events = sparse.csr_array((np.ones(failed.sum()), (after[failed] - 1, group[failed])), (m, k))
    excess, products = events.sum(axis=0), np.zeros((k, k))
    for block, counts in _at_risk_by_group(first, after, group, m, k):
        tied = events[block].toarray()
        total = tied.sum(axis=1).astype(int)
        at = np.repeat(np.arange(len(total)), total)
        gone = (np.arange(len(at)) - (np.cumsum(total) - total)[at]) / total[at]
        left = counts[at] - (ties == "efron") * gone[:, None] * tied[at]
        share = left / left.sum(axis=1, keepdims=True)
        excess, products = excess - share.sum(axis=0), products + share.T @ share
    return _chi_square(excess, _covariance(products))


def _chi_square(excess: FloatArray, covariance: FloatArray) -> float:
    free = _free_groups(covariance)
    return float(excess[free] @ np.linalg.solve(covariance[np.ix_(free, free)], excess[free]))


def _covariance(products: FloatArray) -> FloatArray:
    """Shares add up to 1, so each variance is the sum of the other products: nothing cancels."""
    others = products - np.diag(np.diag(products))
    return np.asarray(np.diag(others.sum(axis=1)) - others)


def _score(
    rows: FollowUp, groups: Groups, strata: IntArray | None, rho: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Observed and expected events (k,) and the covariance (k, k) of their difference.

    Summed over the risk sets, with w = S(t-)^rho and p the groups' shares of the n at risk:
    O = w d_g,  E = w d p,  V = w^2 d (n - d) / (n - 1) (diag(p) - p p').
    """
    first, after, set_stratum = _number_risk_sets(rows, strata)
    m, k, failed = len(set_stratum), len(groups.labels), rows.outcome > 0
    events = np.bincount(after[failed] - 1, minlength=m)
    entering, leaving = (np.bincount(at, minlength=m + 1)[:m] for at in (first, after))
    at_risk = np.cumsum(entering - leaving)
    weight = np.ones(m)
    if rho:
        survival = pd.Series(1 - events / at_risk).groupby(set_stratum).cumprod()
        before = survival.groupby(set_stratum).shift(fill_value=1.0).to_numpy()
        if not before.all():
            raise DataError(
                "The pooled survival curve reaches 0 before everybody has entered, so rho cannot "
                "weight the later events. Use rho=0, or start follow-up later."
            )
        weight = before**rho
    spread = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)

    observed = np.bincount(groups.codes[failed], weight[after[failed] - 1], k).astype(float)
    expected, products = np.zeros(k), np.zeros((k, k))
    for block, counts in _at_risk_by_group(first, after, groups.codes, m, k):
        share = counts / at_risk[block, None]
        expected += (weight[block] * events[block]) @ share
        products += (spread[block, None] * share).T @ share
    return observed, expected, _covariance(products)


def _number_risk_sets(
    rows: FollowUp, strata: IntArray | None
) -> tuple[IntArray, IntArray, IntArray]:
    """Number the event times by stratum, then time. Row i is in sets first[i] to after[i] - 1.

    Returns `first` (n,), `after` (n,) and the stratum of each set (m,).
    """
    n = len(rows.stop)
    times = rows.stop if rows.start is None else np.append(rows.stop, rows.start)
    distinct, key = number_distinct(times)
    stratum = np.zeros(len(distinct), dtype=np.int64)
    if strata is not None:
        keys = np.tile(strata.astype(np.int64), len(times) // n) * len(distinct) + key
        cells, key = np.unique(keys, return_inverse=True)
        stratum = cells // len(distinct)
    has_event = np.zeros(len(stratum), dtype=bool)
    has_event[key[:n][rows.outcome > 0]] = True
    passed, set_stratum = np.cumsum(has_event)[key], stratum[has_event]
    if rows.start is not None:
        return passed[n:], passed[:n], set_stratum
    if strata is None:
        return np.zeros(n, dtype=np.int64), passed, set_stratum
    return np.searchsorted(set_stratum, np.arange(stratum[-1] + 1))[strata], passed, set_stratum


def _at_risk_by_group(
    first: IntArray, after: IntArray, group: IntArray, m: int, k: int
) -> Iterator[tuple[slice, IntArray]]:
    """The (m, k) table of numbers at risk, in blocks so that many groups still fit in memory."""
    ones = np.ones(len(group), dtype=np.int32)
    enter, leave = (sparse.csr_array((ones, (at, group)), (m + 1, k)) for at in (first, after))
    changes, carried = enter - leave, np.zeros(k, dtype=np.int64)
    size = max(_BLOCK_CELLS // k, 1)
    for begin in range(0, m, size):
        block = slice(begin, min(begin + size, m))
        counts = carried + np.cumsum(changes[block].toarray(), axis=0)
        carried = counts[-1]
        yield block, counts


def _free_groups(covariance: FloatArray) -> Any:
    """All groups but one from each set of groups that meet, whose O - E add up to zero."""
    _, component = connected_components(covariance != 0, directed=False)
    free = np.ones(len(covariance), dtype=bool)
    free[np.unique(component, return_index=True)[1]] = False
    return free
