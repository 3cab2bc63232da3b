"""Data on which plain running sums, exponentials or enumeration would fail."""

import numpy as np
import pandas as pd
import pytest
from cox_reference import assert_close, simulate
from scipy.special import gammaln, logsumexp
from scipy.stats.contingency import odds_ratio

import epimodels as em
from epimodels.design import blocks
from epimodels.models.risk_sets import concordance, kernel

TIES = ["efron", "breslow", "exact"]


def one_event_at_a_time(d, eta):
    """Efron's log-likelihood from its definition."""
    total = eta[d.event].sum()
    for (s, time), events in d[d.event].groupby(["s", "stop"]):
        at_risk = (d.s == s) & (d.start < time) & (time <= d.stop)
        for step in range(len(events)):
            presence = 1 - step / len(events) * d.index.isin(events.index)
            total -= logsumexp(eta[at_risk], b=presence[at_risk])
    return total


@pytest.mark.parametrize("beta", [0.5, 6.0, 15.0, -40.0, 2000.0])
def test_late_entrants_of_far_higher_risk_cost_no_digits(beta):
    d = simulate(150, 1).assign(x=lambda d: d.x / 5 + d.start)
    model = em.CoxPH("Surv(start, stop, event) ~ x + strata(s)", d)
    assert_close(model.loglike([beta]), one_event_at_a_time(d, beta * d.x), rtol=1e-11)


def test_periods_with_no_one_in_common_are_as_good_as_strata():
    d = simulate(200, 2)
    apart = d.assign(start=d.start + 100 * d.s, stop=d.stop + 100 * d.s, o=60.0 * d.s)
    by_time = em.CoxPH("Surv(start, stop, event) ~ x + z + offset(o)", apart, weights="w").fit()
    by_strata = em.CoxPH("Surv(start, stop, event) ~ x + z + strata(s)", d, weights="w").fit()
    assert_close([by_time.params, by_time.bse], [by_strata.params, by_strata.bse], rtol=1e-10)
    assert_close(by_time.residuals("score"), by_strata.residuals("score"))


@pytest.mark.parametrize("ties", TIES)
def test_large_differences_between_many_strata_cost_no_digits(ties):
    d = simulate(900, 3, ticks=1).assign(s=lambda d: d.id % 120)
    formula = "Surv(start, stop, event) ~ x + z + strata(s)"
    near = em.CoxPH(formula, d, ties=ties).fit()
    far = em.CoxPH(formula, d.assign(x=d.x + 1e4 * d.s), ties=ties, offset="500 * s").fit()
    assert_close([far.params, far.bse], [near.params, near.bse])
    if ties == "efron":
        assert_close(near.llf, one_event_at_a_time(d, d[["x", "z"]] @ near.params), rtol=1e-11)


@pytest.mark.parametrize("ties", TIES)
def test_a_group_without_events_runs_to_infinity(ties):
    d = simulate(120, 4).assign(event=lambda d: d.event & (d.z == 0))
    with pytest.warns(em.SeparationWarning, match="no finite estimate of z,"):
        fit = em.CoxPH("Surv(start, stop, event) ~ x + z", d, ties=ties).fit()
    rest = em.CoxPH("Surv(start, stop, event) ~ x", d[d.z == 0], ties=ties).fit()
    assert_close([fit.params["x"], fit.bse["x"], fit.llf], [*rest.params, *rest.bse, rest.llf])
    lower, upper = fit.conf_int(method="profile").loc["z"]
    assert (fit.bse["z"], lower) == (np.inf, -np.inf)
    assert -10 < upper < 0
    assert_close(fit.ph_test("log").loc[["x", "GLOBAL"]], rest.ph_test("log"))
    if ties != "exact":
        assert_close(fit.residuals("dfbeta")["x"][d.z == 0], rest.residuals("dfbeta"), atol=1e-8)
        assert fit.residuals("dfbeta")["z"].isna().all()


def test_a_covariate_that_orders_the_events_perfectly_runs_to_infinity():
    x = np.random.default_rng(0).normal(size=40)
    d = pd.DataFrame({"time": np.argsort(np.argsort(-x)) + 1, "event": 1, "x": x})
    with pytest.warns(em.SeparationWarning, match="x"):
        fit = em.CoxPH("Surv(time, event) ~ x", d).fit()
    assert fit.llf == pytest.approx(0, abs=1e-6)


def test_whether_tied_events_may_differ_depends_on_the_tie_method():
    d = pd.DataFrame({"time": [1, 1, 2, 2], "event": [1, 1, 0, 0], "x": [3.0, 2, 1, 0]})
    assert np.isfinite(em.CoxPH("Surv(time, event) ~ x", d).fit().bse["x"])
    with pytest.warns(em.SeparationWarning):
        em.CoxPH("Surv(time, event) ~ x", d, ties="exact").fit()


def test_an_outlier_that_fails_first_is_no_matter():
    d = simulate(100, 5)
    outlier = pd.DataFrame({"stop": [0.01], "event": True, "x": 99_999.0})
    fits = [em.CoxPH("Surv(stop, event) ~ x", rows).fit() for rows in (d, pd.concat([d, outlier]))]
    assert_close(*([*fit.params, *fit.bse, fit.llf] for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("table", [[[420, 380], [500, 900]], [[700, 800], [20, 180]]])
def test_a_set_with_hundreds_of_cases_gives_fishers_conditional_odds_ratio(table):
    cells = pd.DataFrame({"case": [1, 1, 0, 0], "exposed": [1, 0, 1, 0], "one": 1})
    d = cells.loc[cells.index.repeat(np.ravel(table))]
    model = em.ConditionalLogit("case ~ exposed + strata(one)", d)
    assert_close(np.exp(model.fit().params), odds_ratio(table).statistic)

    def log_choose(n, k):
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    (a, b), (c, e) = table
    k = np.arange(max(0, a - e), min(a + b, a + c) + 1)
    for beta in (-30.0, 8.0, 800.0):
        ways = log_choose(a + c, k) + log_choose(b + e, a + b - k) + beta * k
        assert_close(model.loglike([beta]), beta * a - logsumexp(ways), rtol=1e-11)


def test_sets_without_a_case_or_a_control_say_nothing():
    d = em.datasets.load("infert")
    extra = d.head(30).assign(stratum=1000 + np.arange(30) // 3, case=np.arange(30) // 15, age=1)
    formula = "case ~ induced + age + strata(stratum)"
    more = em.ConditionalLogit(formula, pd.concat([d, extra.assign(age=np.arange(30))])).fit()
    fit = em.ConditionalLogit(formula, d).fit()
    assert np.isnan(more.params["age"])  # the sets are matched on it
    assert_close([more.params, more.bse], [fit.params, fit.bse])


def test_blocks_and_the_pilot_sample_change_nothing():
    # Breslow's likelihood of copies is that of one copy with their number as its weight.
    d, copies = simulate(2_000, 6), 100
    formula = "Surv(start, stop, event) ~ x + z + strata(s)"
    small = em.CoxPH(formula, d, ties="breslow", weights=np.full(len(d), copies)).fit()
    large = em.CoxPH(formula, pd.concat([d] * copies), ties="breslow").fit()
    assert large.iterations < small.iterations
    assert_close(*([*fit.params, *fit.bse, fit.llf] for fit in (small, large)), rtol=1e-10)
    assert_close(large.residuals("score").tail(len(d)), small.residuals("score"))


@pytest.mark.parametrize(
    "right", ["x + z", "x + z + strata(s) + cluster(id %% 9) + offset(id / 99)"]
)
def test_the_ways_for_large_data_change_nothing(right, monkeypatch):
    def numbers():
        d = simulate(300, 7)
        fit = em.CoxPH(f"Surv(start, stop, event) ~ {right}", d, weights="w").fit()
        index, scores = fit.concordance(), fit.residuals("score").to_numpy().ravel()
        return [*fit.params, *fit.bse, *fit.ph_test().statistic, index.estimate, index.se, *scores]

    expected = numbers()
    monkeypatch.setattr(kernel, "_CACHED_SLOTS", 0)
    monkeypatch.setattr(concordance, "_IN_CACHE", 20)
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 64)
    assert_close(numbers(), expected, rtol=1e-10)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_group_without_events_leaves_the_others_curve_its_limits(cov_type):
    rows = pd.DataFrame({"time": np.arange(1.0, 31), "x": np.tile([0, 0, 1], 10)})
    with pytest.warns(em.SeparationWarning):
        fit = em.CoxPH("Surv(time, x == 0) ~ x", rows).fit(cov_type=cov_type)
    alone = em.CoxPH("Surv(time, x == 0) ~ 1", rows[rows.x == 0]).fit(cov_type=cov_type)
    new = rows.head(1)
    np.testing.assert_allclose(fit.predict_risk(new, 12), alone.predict_risk(new, 12), 1e-6)
