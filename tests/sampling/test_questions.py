"""What a fit to a sample is asked beyond its coefficients."""

import numpy as np
import pandas as pd
import pytest
from cox_reference import simulate
from numpy.testing import assert_allclose
from samples_reference import SCORE, slopes_by_weight, smokers

import epimodels as em

COHORT = simulate(150, seed=2).assign(town=np.arange(150) % 8, years=lambda d: d.stop - d.start)
TERMS = "Surv(start, stop, event) ~ x + z"
MODELS = {
    "Binomial": lambda s: em.Binomial("event ~ x + z", s),
    "Poisson": lambda s: em.Poisson("event ~ x + z", s, time="years"),
    "CoxPH": lambda s: em.CoxPH(f"{TERMS} + strata(s)", s, ties="breslow"),
    "Weibull": lambda s: em.Weibull(TERMS, s),
    "Exponential": lambda s: em.Exponential(TERMS, s),
    "Piecewise": lambda s: em.PiecewiseExponential(TERMS, s, breaks=[2]),
}


def survey(factors=1.0):
    return em.Survey(COHORT, weights=1000 * COHORT.w * factors, clusters="town")


def assert_design_errors(answer):
    """The `se` of an answer is what moving each town's weight does to its `estimate`."""
    slopes = slopes_by_weight(lambda k: np.array(answer(survey(k))["estimate"]), COHORT.town, 1e-3)
    assert_allclose(answer(survey())["se"], np.sqrt(8 / 7 * (slopes**2).sum(axis=0)), 1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_standardized_means_have_the_designs_errors(name):
    options = {} if name in ("Binomial", "Poisson") else {"time": 3}
    assert_design_errors(lambda s: MODELS[name](s).fit().standardize("z", **options).levels)


@pytest.mark.parametrize("name", ["CoxPH", "Weibull", "Piecewise"])
def test_predicted_survival_has_the_designs_errors(name):
    assert_design_errors(lambda s: MODELS[name](s).fit().predict_survival(COHORT[:5], [1.5, 4]))


def test_the_concordance_has_the_designs_error():
    assert_design_errors(
        lambda s: em.CoxPH("Surv(stop, event) ~ x", s).fit().concordance().to_frame()
    )


def test_proportionality_is_the_robust_score_test_of_a_trend():
    pieces = COHORT.merge(pd.DataFrame({"t": np.unique(COHORT.stop)}), how="cross")
    pieces = pieces.query("start < t <= stop").assign(event=lambda d: d.event & (d.t == d.stop))
    long = em.Survey(pieces, weights="w", clusters="town", df=7)
    trend = em.CoxPH("Surv(t - 0.125, t, event) ~ x + z + x:t", long).fit().score_test("x:t")
    short = em.Survey(COHORT, weights="1000 * w", clusters="town", df=7)
    found = em.CoxPH(TERMS, short).fit().ph_test("identity").loc["x"]
    assert_allclose(found[["statistic", "pvalue"]], [trend.statistic, trend.pvalue], 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_summaries_and_tables_have_only_what_allows_for_the_design(name):
    fit = MODELS[name](survey()).fit()
    text = str(fit.summary())
    assert "t value" in text
    assert "Wald test of all terms: F = " in text
    assert not any(word in text.lower() for word in ("likelihood", "deviance", "naive", "aic"))
    assert np.isnan([fit.llf, fit.aic, *fit.drop1()["aic"]]).all()
    assert_allclose(fit.drop1().loc["z", "pvalue"], fit.pvalues["z"])


def test_the_bootstrap_estimates_the_weights_again():
    def analyse(people):
        weighted = em.propensity_weights("qsmk ~ age + sex", people)
        stayed = em.selection_weights("!is.na(wt82_71) ~ qsmk + age", weighted)
        return em.Binomial("wt82_71 > 5 ~ qsmk + wt71", stayed, subset="age > 30").fit()

    def statistic(fit):
        return fit.standardize("qsmk").levels

    people, rng = em.datasets.load("nhefs"), np.random.default_rng(3)
    found = analyse(people).bootstrap(2, seed=3, statistic=statistic).replicates
    redone = [analyse(people.iloc[rng.integers(1629, size=1629)]) for _ in range(2)]
    assert_allclose(found, [statistic(fit)["estimate"] for fit in redone], 1e-7)


def test_the_bootstrap_draws_matched_sets_whole():
    sets = em.match(SCORE, smokers())
    found = em.Binomial("death ~ qsmk", sets).fit().bootstrap(5, seed=1)
    plain = em.Binomial("death ~ qsmk + cluster(set)", sets.data.sort_values("set")).fit()
    assert_allclose(found.replicates, plain.bootstrap(5, seed=1).replicates, 1e-7)


def test_what_would_ignore_the_design_is_refused():
    fit = em.CoxPH(TERMS, em.Survey(COHORT, weights="w", strata="s")).fit()
    with pytest.raises(em.DataError, match="survey with strata"):
        fit.bootstrap(10)
    with pytest.raises(ValueError, match=r"not valid for a sample.*wald_test"):
        fit.permutation_test("z")
