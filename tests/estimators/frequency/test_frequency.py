import numpy as np
import pandas as pd
import pytest
from closed_reference import R, floats, limits, same
from scipy import stats

import epimodels as em


@pytest.mark.parametrize("r", R["proportions"])
def test_proportions_and_odds_equal_r(r):
    counts, alpha = (r["cases"], r["n"]), r["alpha"]
    for method in filter(r.get, ["wald", "wilson", "logit", "exact"]):
        same(limits(em.risk(*counts, method=method, alpha=alpha)), r[method], 1e-8, 0)
        scaled = em.prevalence(*counts, method=method, alpha=alpha, per=100)
        same(limits(scaled), 100 * floats(r[method]), 1e-8, 0)
    with np.errstate(divide="ignore"):
        exact = floats(r["exact"]) / (1 - floats(r["exact"]))
    same(limits(em.odds(*counts, method="exact", alpha=alpha)), exact)
    if r["odds"]:
        same(limits(em.odds(*counts, alpha=alpha)), r["odds"], 1e-8, 0)


@pytest.mark.parametrize("r", R["rates"])
def test_rates_equal_r(r):
    for method in filter(r.get, ["wald", "exact"]):
        result = em.rate(r["cases"], time=r["time"], method=method, alpha=r["alpha"], per=1000)
        same(limits(result), 1000 * floats(r[method]))


def test_per_scales_only_a_standard_error_that_has_a_unit():
    same(em.risk(20, 100, per=100).se, 4)
    same(em.rate(25, 100, per=100).se, 0.2)
    same(em.odds(20, 100, per=100).se, 0.25)


def test_no_cases_gives_the_limit_that_exists_and_points_to_the_exact_method():
    for function in (em.rate, em.odds):
        with pytest.warns(em.DataWarning, match="exact"):
            same(limits(function(0, 50)), [0, 0, np.nan])
    with pytest.warns(em.DataWarning, match="no width.*exact"):
        em.risk([3, 50], 50)


@pytest.mark.parametrize("function", [em.risk, em.odds, em.rate])
def test_an_empty_group_has_no_estimate(function):
    with pytest.warns(em.DataWarning, match="NaN"):
        same(limits(function(0, 0, method="exact")), [np.nan] * 3)


def test_labelled_counts_align_by_label():
    result = em.risk(pd.Series({"a": 1, "b": 6}), {"b": 12, "a": 10}, method="exact")
    assert result.to_frame()["estimate"].to_dict() == {"a": 0.1, "b": 0.5}
    cases = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["x", "y"])
    rates = em.rate(cases, (cases**2).iloc[::-1, ::-1]).to_frame()["estimate"]
    same(rates[[("a", "y"), ("b", "x")]], [1 / 2, 1 / 3])


@pytest.mark.parametrize("dtype", ["Int8", "Float32", "object"])
@pytest.mark.parametrize("method", ["wald", "wilson", "logit", "exact"])
def test_missing_in_missing_out(dtype, method):
    result = em.risk(pd.Series([100, pd.NA], dtype=dtype), 120, method=method)
    same(limits(result), [limits(em.risk(100, 120, method=method)), [np.nan] * 3])


def test_formulas_give_the_counts_of_a_groupby():
    brca = em.datasets.load("brca").assign(dead=lambda d: d.xst == "Dead")
    groups = brca.groupby(["grade", "meno"], observed=True)
    risks = em.risk("dead ~ grade + meno", brca)
    same(limits(risks), limits(em.risk(groups.dead.sum(), groups.size())))
    assert list(risks.index) == list(groups.size().index)
    expected = limits(em.rate(groups.dead.sum(), groups.tox.sum()))
    same(limits(em.rate("Surv(tox, dead) ~ grade + meno", brca)), expected)
    same(limits(em.rate("xst ~ grade + meno", brca, time="tox")), expected)
    same(limits(em.rate("Surv(age, age + tox, dead) ~ grade + meno", brca)), expected)
    cutoff = 50
    old = brca[brca.age > cutoff]
    same(em.risk("dead ~ 1", data=brca, subset="age > cutoff").estimate, old.dead.mean())


def test_weights_and_cbind_count_people():
    rows = pd.DataFrame({"ill": [1, 0, None], "people": [30, 70, 5]})
    expected = limits(em.risk(30, n=100))
    same(limits(em.risk("ill ~ 1", rows, weights="people")), expected)
    same(limits(em.risk("cbind(d, h) ~ 1", pd.DataFrame({"d": [10, 20], "h": [5, 65]}))), expected)
    with pytest.raises(em.DataError, match="ill"):
        em.risk("ill ~ 1", rows, missing="raise")


def test_risk_and_rate_convert_by_the_exponential_distribution():
    rates = pd.Series({"rare": 1e-12, "common": 300.0})
    risks = em.risk_from_rate(rates, 2, per=1000)
    same(risks, stats.expon.cdf(2, scale=1000 / rates), atol=0)
    pd.testing.assert_series_equal(em.rate_from_risk(risks, 2, per=1000), rates.rename("rate"))
    assert em.rate_from_risk(1, 2) == np.inf


def test_cumulative_risk():
    cases, at_risk = np.array([10, 0, 45, 45]), np.array([100, 90, 90, 45])
    same(em.cumulative_risk(cases / at_risk, method="product"), np.cumsum(cases) / 100)
    risks = em.cumulative_risk([100, 200, np.nan, 1], [2, 0.5, 1, 1], per=1000)
    same(risks, 1 - np.exp([-0.2, -0.3, np.nan, np.nan]))
    assert list(em.cumulative_risk({"w2": 0.1, "w10": 0.2}).index) == ["w2", "w10"]


def test_risk_ratio_from_odds_ratio():
    odds_ratio = (0.6 / 0.4) / (0.2 / 0.8)
    same(em.risk_ratio_from_odds_ratio([odds_ratio, 0, np.inf], 0.2), [3, 0, 5])
    same(em.risk_ratio_from_odds_ratio(4, 0), 4)


def test_a_time_scale_may_be_negative():
    rows = pd.DataFrame({"start": [-3, -2], "stop": [-1, 4], "d": [1, 1]})
    same(em.rate("Surv(start, stop, d) ~ 1", rows).estimate, 2 / 8)
