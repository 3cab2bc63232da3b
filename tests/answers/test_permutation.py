import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epimodels as em

LUNG = em.datasets.load("lung")


def assert_about(test, exact):
    assert abs(test.pvalue - exact) < 3.5 * np.sqrt(exact * (1 - exact) / test.n)


def test_a_table_with_equal_groups_gives_fishers_test():
    data = pd.DataFrame({"x": [1] * 10 + [0] * 10, "y": [1] * 7 + [0] * 3 + [1] * 3 + [0] * 7})
    fit = em.Binomial("y ~ x", data).fit()
    test = fit.permutation_test("x", 600, seed=1)
    assert_about(test, stats.fisher_exact([[7, 3], [3, 7]]).pvalue)
    assert (test.statistic, test.n_failed) == (fit.lr_test("x").statistic, 0)


def test_matched_pairs_give_the_sign_test():
    exposure = np.repeat([[1, 0], [0, 1], [1, 1]], [8, 3, 30], axis=0).ravel()
    data = pd.DataFrame({"x": exposure, "case": [1, 0] * 41, "pair": np.arange(82) // 2})
    test = (
        em.ConditionalLogit("case ~ x + strata(pair)", data)
        .fit()
        .permutation_test("x", 400, seed=1)
    )
    assert_about(test, stats.binomtest(8, 11).pvalue)
    assert "within strata" in test.method


def test_clusters_trade_values_whole():
    sums = np.array([9, 7, 4, 5, 2, 1])
    data = pd.DataFrame({"ward": np.arange(60) // 10, "x": [1] * 30 + [0] * 30})
    data["y"] = np.arange(60) % 10 < sums[data.ward]
    test = em.Binomial("y ~ x + cluster(ward)", data).fit().permutation_test("x", 300, seed=1)
    exact = stats.permutation_test((sums[:3], sums[3:]), lambda a, b: a.sum() - b.sum())
    assert_about(test, exact.pvalue)
    assert len(np.unique(test.replicates.round(6))) <= 10  # three of six wards, either way round


def test_a_value_that_varies_in_a_cluster_stays_in_it():
    # The outcome is that of the whole ward, so a shuffle within wards changes nothing.
    data = pd.DataFrame({"ward": np.arange(60) // 6, "x": np.random.default_rng(0).normal(size=60)})
    fit = em.Binomial("ward < 4 ~ x + cluster(ward)", data).fit()
    test = fit.permutation_test("x", 20, seed=1)
    np.testing.assert_allclose(test.replicates, test.statistic)
    assert test.pvalue == 1


def test_the_seed_repeats_a_run_and_the_pvalue_is_never_zero():
    fit = em.CoxPH("Surv(time, status) ~ ph.ecog + age", LUNG).fit()
    first, second = (fit.permutation_test("ph.ecog", 19, seed=7) for _ in range(2))
    assert np.array_equal(first.replicates, second.replicates)
    assert first.pvalue == 1 / 20


@pytest.mark.parametrize(
    ("right", "term"),
    [("age * sex", "age"), ("age * sex", "age:sex"), ("age + I(age^2)", "I(age^2)")],
)
def test_a_term_that_shares_a_variable_is_tested_only_with_the_others(right, term):
    fit = em.Weibull(f"Surv(time, status) ~ {right}", LUNG).fit()
    with pytest.raises(em.FormulaError, match="cannot be shuffled without changing"):
        fit.permutation_test(term, 5)
    both = [name for name in fit.params.index if "age" in name]
    assert fit.permutation_test(both, 5, seed=1).statistic == fit.lr_test(both).statistic


def test_an_unknown_term():
    with pytest.raises(em.FormulaError, match="Did you mean 'age'"):
        em.CoxPH("Surv(time, status) ~ age", LUNG).fit().permutation_test("agee")
