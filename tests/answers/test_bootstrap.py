import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import epimodels as em
from epimodels import progress

LUNG, INFERT = em.datasets.load("lung"), em.datasets.load("infert")
COUNTS = pd.DataFrame({"y": np.random.default_rng(1).negative_binomial(1, 0.02, 40)})


def draws(size, n, seed):
    random = np.random.default_rng(seed)
    return [random.integers(size, size=size) for _ in range(n)]


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_intervals_are_scipys(method):
    found = em.Poisson("y ~ 1", COUNTS).fit().bootstrap(400, seed=3)
    values = np.log([COUNTS.y.to_numpy()[rows].mean() for rows in draws(40, 400, 3)])
    assert_allclose(found.replicates["(Intercept)"], values)
    peer = stats.bootstrap(
        (COUNTS.y.to_numpy(),),
        lambda y: np.log(np.mean(y)),
        n_resamples=0,
        method=method,
        confidence_level=0.9,
        bootstrap_result=SimpleNamespace(bootstrap_distribution=values),
    )
    assert_allclose(found.conf_int(0.1, method).iloc[0], peer.confidence_interval)
    assert_allclose([found.bse.iloc[0], found.cov_params().iloc[0, 0] ** 0.5], peer.standard_error)


@pytest.mark.filterwarnings("ignore:Some weights are not whole")
@pytest.mark.parametrize(
    "make",
    [
        lambda d: em.Binomial("status == 2 ~ age + sex", d, link="identity"),
        lambda d: em.Poisson("status == 2 ~ age + sex", d, time="time", weights="age / 7"),
        lambda d: em.CoxPH("Surv(time, status) ~ age + strata(sex)", d),
        lambda d: em.PiecewiseExponential("Surv(time, status) ~ age", d, breaks=[200]),
        lambda d: em.Weibull("Surv(time, status) ~ age + sex", d),
    ],
)
def test_a_replicate_is_the_fit_to_the_drawn_rows(make):
    found = make(LUNG).fit().bootstrap(3, seed=5).replicates
    expected = [make(LUNG.iloc[rows]).fit().params for rows in draws(len(LUNG), 3, 5)]
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (em.ConditionalLogit, "case ~ induced + strata(stratum)"),
        (em.CoxPH, "Surv(age, case) ~ induced + strata(stratum)"),
        (em.CoxPH, "Surv(age, case) ~ induced + strata(stratum) + cluster(stratum)"),
        (em.Binomial, "case ~ induced + cluster(stratum)"),
    ],
)
def test_sets_and_clusters_are_drawn_whole_and_kept_apart(model, formula):
    def statistic(fit):
        return [fit.params["induced"], fit.bse["induced"]]

    sets = [part for _, part in INFERT.groupby("stratum", sort=False)]
    found = model(formula, INFERT).fit().bootstrap(3, seed=2, statistic=statistic)
    for values, drawn in zip(found.replicates.to_numpy(), draws(83, 3, 2), strict=True):
        data = pd.concat([sets[k].assign(stratum=new) for new, k in enumerate(drawn)])
        assert_allclose(values, statistic(model(formula, data).fit()), rtol=1e-6, atol=1e-12)
    assert "samples of 83 " in str(found)


def test_a_custom_likelihood_draws_its_rows():
    y = COUNTS.y.to_numpy()
    model = em.CustomLikelihood(lambda p: y * p[0] - np.exp(p[0]), {"log_mean": 1})
    expected = np.log([y[rows].mean() for rows in draws(40, 10, 4)])
    assert_allclose(model.fit().bootstrap(10, seed=4).replicates["log_mean"], expected, rtol=1e-7)
    with pytest.raises(ValueError, match="each row's log-likelihood"):
        em.CustomLikelihood(lambda p: -(p[0] ** 2), [1]).fit().bootstrap(10)


def test_failed_refits_are_counted_and_reported():
    data = pd.DataFrame({"y": [1, 0, 0] + [1, 0] * 20, "x": [1] * 3 + [0] * 40})
    with pytest.warns(em.ConvergenceWarning, match="refits failed"):
        found = em.Binomial("y ~ x", data).fit().bootstrap(100, seed=1)
    outcomes = np.array([data.iloc[rows].query("x == 1").y.nunique() for rows in draws(43, 100, 1)])
    lost, infinite = np.sum(outcomes == 0), np.sum(outcomes == 1)
    assert found.failures == {"an infinite estimate": infinite, "a level or column lost": lost}
    assert found.n_failed == lost + infinite == 100 - len(found.replicates)
    assert f"{lost + infinite} of 100 refits failed" in str(found)


def test_the_seed_repeats_a_run_and_the_result_pickles():
    fit = em.CoxPH("Surv(time, status) ~ sex", LUNG).fit()
    first = pickle.loads(pickle.dumps(fit.bootstrap(5)))
    assert first.replicates.equals(fit.bootstrap(5, seed=first.seed).replicates)
    assert not first.replicates.equals(fit.bootstrap(5, seed=first.seed + 1).replicates)


def test_a_standardized_risk_has_about_its_delta_method_error():
    def difference(fit):
        return fit.standardize("sex", time=365).difference

    fit = em.CoxPH("Surv(time, status) ~ sex + age", LUNG).fit()
    table = fit.bootstrap(200, seed=1, statistic=difference).to_frame()
    assert_allclose(table["estimate"], difference(fit)["estimate"])
    assert_allclose(table["se"], difference(fit)["se"], rtol=0.15)  # three Monte Carlo errors


def test_an_aliased_coefficient_stays_missing():
    found = em.Poisson("status ~ age + I(2 * age)", LUNG).fit().bootstrap(30, seed=1)
    assert found.conf_int(0.2, "bca").isna().all(axis=1).tolist() == [False, False, True]


def test_progress_is_shown_on_long_runs_only(monkeypatch, capsys):
    fit = em.Poisson("y ~ 1", COUNTS).fit()
    for seconds, shown in ((1000, False), (0, True)):
        monkeypatch.setattr(progress, "QUIET_SECONDS", seconds)
        fit.bootstrap(5, seed=1)
        assert ("Bootstrap" in capsys.readouterr().err) is shown


def test_refusals_and_warnings():
    fit = em.Poisson("y ~ 1", COUNTS).fit()
    with pytest.raises(ValueError, match="whole number of repeats"):
        fit.bootstrap(0.5)
    with pytest.raises(TypeError, match="statistic must return"):
        fit.bootstrap(5, statistic=lambda refit: refit.cov_params())
    with pytest.warns(em.DataWarning, match="too few"):
        fit.bootstrap(10, seed=1).conf_int()
    with pytest.warns(em.DataWarning, match="stand for several people"):
        em.Binomial("cbind(y, y + 3) ~ 1", COUNTS).fit().bootstrap(5, seed=1)
    with pytest.warns(em.SeparationWarning):
        separated = em.Binomial("y > 9 ~ y", COUNTS).fit()
    with pytest.raises(em.DataError, match="no finite maximum"):
        separated.bootstrap(5)
