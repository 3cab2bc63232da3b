"""Tests of whether a variable differs between groups. One with no known value takes no part."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from epimodels.estimate import FloatArray, HypothesisTest, joint_test
from epimodels.estimators.baseline.fisher import fisher_test
from epimodels.estimators.baseline.summaries import Levels, Numbers
from epimodels.sampling.influences import StoredInfluences


def compare_means(numbers: Numbers) -> HypothesisTest:
    """Welch's test, as R's `oneway.test`, which for two groups is `t.test`."""
    if numbers.groups.sampling:
        return _design_test(numbers, "Design-based Wald test")
    present = np.flatnonzero(numbers.people[:-1])
    n, means, k = numbers.people[present], numbers.means[present], len(present)
    errors = numbers.variances[present] / n
    method = "Welch's t test" if k < 3 else "Welch's ANOVA"
    if k < 2 or np.isnan(errors).any() or np.count_nonzero(errors) < (1 if k == 2 else k):
        return _untestable(method)
    if k == 2:
        df = errors.sum() ** 2 / np.sum(errors**2 / (n - 1))
        return joint_test(np.ptp(means) ** 2 / errors.sum(), 1, method, df)
    weights = 1 / errors
    between = weights @ (means - np.average(means, weights=weights)) ** 2
    unsure = np.sum((1 - weights / weights.sum()) ** 2 / (n - 1)) / (k**2 - 1)
    return joint_test(between / (1 + 2 * (k - 2) * unsure), k - 1, method, 1 / (3 * unsure))


def compare_ranks(numbers: Numbers) -> HypothesisTest:
    """Kruskal and Wallis's test, allowing for ties. For a sample, R's `svyranktest`.

    Tied values share the middle of their weight. In `svyranktest` the order of the rows moves it.
    """
    groups = numbers.groups
    distinct = np.unique(numbers.values, return_inverse=True)[1]
    tied = np.bincount(distinct, groups.weights)
    ranks = Numbers.of((np.cumsum(tied) - tied / 2)[distinct], groups)
    if groups.sampling:
        return _design_test(ranks, "Design-based Kruskal-Wallis test")
    present = np.flatnonzero(ranks.people[:-1])
    if len(present) < 2 or len(tied) < 2:
        return _untestable("Kruskal-Wallis test")
    between = ranks.people[present] @ (ranks.means[present] - ranks.means[-1]) ** 2
    return joint_test(between / ranks.variances[-1], len(present) - 1, "Kruskal-Wallis test")


def compare_shares(levels: Levels) -> HypothesisTest:
    """Pearson's test without a correction, or Fisher's if an expected count is below 5."""
    present = levels.totals.any(axis=0)
    totals, sampled = levels.totals[:, present], levels.groups.sampling is not None
    method = "Chi-square test" + " with Rao and Scott's correction" * sampled
    if min(totals.shape) < 2:
        return _untestable(method)
    expected = np.outer(totals.sum(axis=1), totals.sum(axis=0)) / totals.sum()
    pearson = float(np.sum((totals - expected) ** 2 / expected))
    if sampled:
        return _rao_scott(levels, totals, pearson, method)
    if expected.min() < 5:
        return fisher_test(np.rint(totals).astype(np.int64))
    return joint_test(pearson, (len(totals) - 1) * (totals.shape[1] - 1), method)


def _untestable(method: str) -> HypothesisTest:
    return HypothesisTest(np.nan, None, np.nan, method)


def _design_test(numbers: Numbers, method: str) -> HypothesisTest:
    """Of equal means, as R's `svyttest`, or `regTermTest` of a `svyglm` on the groups."""
    groups, present = numbers.groups, np.flatnonzero(numbers.people[:-1])
    assert groups.sampling
    assert groups.weights is not None
    if len(present) < 2 or groups.sampling.has_lone_group(groups.codes):
        return _untestable(method)
    contrasts = np.zeros((groups.count, len(present) - 1))
    contrasts[present] = linalg.helmert(len(present)).T
    shares = groups.weights / np.bincount(groups.codes, groups.weights)[groups.codes]
    own = shares * (numbers.values - numbers.means[groups.codes])
    sampling = replace(groups.sampling, rank=len(present))
    covariance = sampling.covariance(StoredInfluences(own[:, None] * contrasts[groups.codes]))
    if np.isnan(sampling.df + covariance.sum()):
        return _untestable(method)
    if linalg.eigvalsh(covariance)[0] <= 1e-12 * max(covariance.trace(), own @ own):
        return _untestable(method)
    gaps = numbers.means[present] @ contrasts[present]
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    return joint_test(statistic, len(gaps), method, sampling.df)


def _rao_scott(levels: Levels, totals: FloatArray, pearson: float, method: str) -> HypothesisTest:
    """Pearson's statistic over the trace of the design effects, as F. R's `svychisq`."""
    groups, shares = levels.groups, (totals / totals.sum()).ravel()
    assert groups.sampling
    assert groups.weights is not None
    if groups.sampling.has_lone_group(groups.codes):
        return _untestable(method)
    interactions = np.kron(*(linalg.helmert(size).T for size in totals.shape))
    scaled = interactions / np.where(shares > 0, shares, np.inf)[:, None]
    column = np.cumsum(levels.totals.any(axis=0))[groups.codes] - 1
    cells = levels.codes.astype(np.intp) * totals.shape[1] + column
    influences = (scaled - shares @ scaled)[cells] * (groups.weights / totals.sum())[:, None]
    covariance = groups.sampling.covariance(StoredInfluences(influences))
    effects = np.linalg.pinv(interactions.T @ scaled, 1e-12, hermitian=True) @ covariance
    df_design = groups.sampling.df
    if np.isnan(df_design) or not effects.trace() > 1e-20:
        return _untestable(method)
    df = effects.trace() ** 2 / (effects @ effects).trace()
    ratio = pearson / totals.sum() / effects.trace()
    return joint_test(ratio * df, df, method, df * df_design)
