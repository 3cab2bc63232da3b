"""Negative binomial regression against R's glm.nb and exact sums."""

import math
import pickle

import numpy as np
import pytest
from outcomes_reference import DATA, EPIL, NEW, R, close, errors, survey, words
from scipy import stats

import epimodels as em
from benchmarks.sparse_outcomes import judge
from epimodels.likelihood.glm import gamma_mixture

SEIZURES, TERMS, NB = "y ~ trt + log(base) + age", "count ~ e + g + x", R["negbin"]
MODELS = {
    "epil": (em.NegativeBinomial(SEIZURES, EPIL, time="period"), "trt"),
    "weighted": (em.NegativeBinomial(TERMS, DATA, time="t", weights="w"), "g"),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_glm_nb(name):
    (model, term), right = MODELS[name], NB[name]
    fit = model.fit()
    close(errors(fit), right["table"], 1e-6)
    sizes = [fit.theta.estimate, fit.llf, fit.aic, fit.deviance, fit.null_deviance, fit.df_resid]
    close(sizes, np.delete(right["sizes"], 1), 1e-7)
    close(fit.theta.se, right["sizes"][1], 1e-4)  # R's is that of its last step but one
    close(fit.lr_test(term).statistic, right["lr"], 1e-6)
    kinds = ("deviance", "pearson", "working")
    close(np.column_stack([fit.residuals(kind) for kind in kinds]), right["residuals"], 1e-5)
    close(fit.influence().iloc[:, :3], np.array(right["influence"])[:, :3], 1e-5)
    ends = "Deviance Residuals:", "AIC"
    assert words(fit.summary(), *ends) == words(right["printed"], *ends)
    for cov_type, robust in right["robust"].items():
        close(model.fit(cov_type=cov_type).bse, robust, 1e-6)


def test_profiles_estimate_theta_again():
    fit = MODELS["epil"][0].fit()
    close(fit.conf_int().loc["age"], NB["age"], 1e-5)
    close([fit.theta.lower, fit.theta.upper], NB["theta"], 1e-6)
    table = fit.overdispersion()[["estimate", "lower", "upper"]]
    close(table.loc["alpha"], 1 / table.loc["theta", ["estimate", "upper", "lower"]])


def test_the_test_against_poisson_is_one_sided():
    fit = MODELS["epil"][0].fit()
    test = fit.overdispersion_test()
    close(test.statistic, NB["against_poisson"])
    close(test.pvalue, stats.chi2.sf(NB["against_poisson"], 1) / 2, 1e-6, 0)
    text = " ".join(str(fit.summary()).split())
    for part in ("Theta:", "Alpha = 1/theta:", "mu + alpha mu^2", "glm.nb", "against Poisson"):
        assert part in text


def test_clusters_and_predictions():
    fit = em.NegativeBinomial(f"{SEIZURES} + cluster(subject)", EPIL, time="period").fit()
    close(fit.bse, NB["clustered"], 1e-6)
    assert fit.theta.lower < fit.theta.estimate < fit.theta.upper
    with pytest.raises(ValueError, match="limits of overdispersion"):
        fit.overdispersion_test()
    found = MODELS["weighted"][0].fit().predict(NEW, interval=True)
    close(found[["estimate", "se"]], NB["predicted"], 1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_without_overdispersion_it_is_the_poisson_fit(cov_type):
    with pytest.warns(em.BoundaryWarning, match="This is the Poisson fit"):
        fit = em.NegativeBinomial("w ~ e + x", DATA).fit(cov_type=cov_type)
    poisson = em.Poisson("w ~ e + x", DATA).fit(cov_type=cov_type)
    close(errors(fit), errors(poisson))
    close([fit.llf, fit.deviance], [poisson.llf, poisson.deviance])
    close(fit.conf_int(), poisson.conf_int(), 1e-6)
    close(fit.score_test("x").statistic, poisson.score_test("x").statistic)
    assert fit.on_boundary
    assert fit.theta.estimate == np.inf
    assert "no overdispersion" in str(fit.summary())
    if cov_type == "nonrobust":
        assert 0 < fit.theta.lower < fit.theta.upper == np.inf
        assert fit.overdispersion_test().pvalue == 1


@pytest.mark.parametrize("alpha", [0, 1e-9, 1e-5, 3e-3, 0.4, 50])
@pytest.mark.parametrize("count", [0, 1, 7, 1024, 1025, 20_000])
def test_the_sum_over_a_count_is_exact(alpha, count):
    j = np.arange(count)
    terms = [np.log1p(alpha * j), j / (1 + alpha * j), -((j / (1 + alpha * j)) ** 2)]
    found = gamma_mixture._rising(np.array([float(count)]), alpha)[:, 0]
    close(found, list(map(math.fsum, terms)), 1e-10)


def test_huge_counts():
    rng = np.random.default_rng(1)
    data = DATA.assign(count=rng.negative_binomial(400, 400 / (400 + 1e8 * (1 + DATA.e))))
    fit = em.NegativeBinomial("count ~ e", data).fit()
    theta, mean = fit.theta.estimate, data.groupby("e")["count"].transform("mean")
    close(fit.fittedvalues, mean)
    at = [
        stats.nbinom.logpmf(data["count"], k, k / (k + mean)).sum()
        for k in theta * np.array([1, 0.99, 1.01])
    ]
    close(fit.llf, at[0], 1e-7)
    assert at[0] > max(at[1:])


@pytest.mark.parametrize(("seed", "peak"), [(125, "finite"), (284, "no overdispersion")])
def test_the_higher_of_two_peaks_is_found(seed, peak):
    """Newton's method alone stops at the other peak, which is lower by 3.0 and by 0.12."""
    assert judge("NegativeBinomial", seed) == peak


def test_troubles_are_named():
    with pytest.warns(em.SeparationWarning, match="no finite estimate of gc"):
        em.NegativeBinomial('I(count * (g != "c")) ~ g', DATA).fit()
    with pytest.raises(em.DataError, match="no events"):
        em.NegativeBinomial("I(0 * count) ~ g", DATA)
    with pytest.raises(em.DataError, match="not a whole number"):
        em.NegativeBinomial("I(count / t) ~ g", DATA)


def test_samples_tables_resampling_and_pickling():
    sampled = em.NegativeBinomial(TERMS, survey()).fit()
    close(sampled.params, em.NegativeBinomial(TERMS, DATA, weights="10 * t").fit().params)
    assert "Theta" in str(sampled.summary())
    fit = pickle.loads(pickle.dumps(em.NegativeBinomial(f"{TERMS} + cluster(id)", DATA).fit()))
    assert "Negative binomial regression" in str(em.effects_table(fit))
    close(fit.bootstrap(40, seed=1).bse, fit.bse, 0.4)


def test_large_counts_in_person_time_are_resampled_without_a_warning():
    assert EPIL.y.mean() > 2  # which in a Poisson model suggests a table of rates
    assert MODELS["epil"][0].fit().bootstrap(3, seed=1).bse.notna().all()
