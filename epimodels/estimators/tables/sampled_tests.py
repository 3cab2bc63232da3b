"""The tests that take the place of those of counts, for tables from a sample."""

from dataclasses import replace

import numpy as np

from epimodels.estimate import FloatArray, HypothesisTest, joint_test
from epimodels.estimators.linearized import SampledRows
from epimodels.estimators.tables import measures
from epimodels.estimators.tables.counts import slopes_of

_MOST_STRATA = 500  # beyond which a Wald test would need more units than any sample has


@np.errstate(divide="ignore", invalid="ignore")
def rao_scott_test(rows: SampledRows, cases: FloatArray, totals: FloatArray) -> HypothesisTest:
    """Pearson's statistic over the design effect of the log odds ratio, as in ``svychisq``."""
    n = totals.sum()
    shares = np.array([cases, totals - cases]) / n
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    pearson = np.sum((shares - expected) ** 2 / expected)  # for each row of the sample
    by_share = np.where(shares > 0, np.array([[1, -1], [-1, 1]]) / shares, 0)
    by_case, by_noncase = (by_share - np.sum(by_share * shares)) / n
    log_ratio = rows.estimate(0.0, (by_case - by_noncase, by_noncase), "table", null=0)
    statistic = pearson * np.abs(by_share).sum() / log_ratio.se**2
    if np.sum(shares == 0) > 1:  # no design effect is left to estimate
        statistic = np.nan
    return joint_test(statistic, 1, "Rao and Scott's chi-square test", log_ratio.df)


@np.errstate(divide="ignore", invalid="ignore")
def homogeneity_test(
    measure: str, rows: SampledRows, cases: FloatArray, totals: FloatArray
) -> HypothesisTest:
    """Wald's test that the strata's (log) estimates are equal, where those are finite."""
    value = measures.compare(measure, cases, totals).value
    y = measures.analysis_scale(measure, value)
    kept = np.isfinite(y)
    name, df = f"Wald test of equal {measures.NAMES[measure].lower()}s", max(int(kept.sum()) - 1, 0)
    if (infinite := np.isinf(y).sum()) > 0:
        name += f" (without {infinite} with an empty cell)"
    left = replace(rows.sampling.domain(kept[rows.cell // 2]), rank=2 * (df + 1)).df if df else 0
    if not 0 < df < _MOST_STRATA or np.isnan(left):
        return joint_test(np.nan, df, name, left)
    unit = value[:, None] if measure in measures.RATIOS else 1
    by_cases, by_totals = slopes_of(measure, cases, totals)
    covariance = rows.covariance((by_cases / unit, by_totals / unit), "stratum", kept)
    gaps, spread = np.diff(y[kept]), np.diff(np.diff(covariance, axis=0), axis=1)
    if np.linalg.matrix_rank(spread, 1e-12 * covariance.max(), hermitian=True) < df:
        return joint_test(np.nan, df, name, left)
    return joint_test(float(gaps @ np.linalg.solve(spread, gaps)), df, name, left)
