"""Likelihoods that a user writes, against algebra and the package's analytic models."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import epimodels as em

LUNG = em.datasets.load("lung")
DESIGN = np.column_stack([np.ones(len(LUNG)), LUNG.age, LUNG.sex])
DIED = (LUNG.status == 2).to_numpy()
SAMPLE = np.random.default_rng(0).normal(size=50)


def logit(params):
    eta = DESIGN @ params
    return DIED * eta - np.logaddexp(0, eta)


def binomial(cases, people):
    def loglike(p):
        return cases * np.log(p[0]) + (people - cases) * np.log(1 - p[0])

    return em.CustomLikelihood(loglike, {"risk": 0.5}, {"risk": (0, 1)})


class Logit(em.LikelihoodModel):
    def __init__(self):
        super().__init__({"a": 0, "age": 0, "sex": 0})

    def loglike(self, params):
        return logit(params)


class LogitWithScore(Logit):
    def score(self, params):
        return (DIED - special.expit(DESIGN @ params)) @ DESIGN


@pytest.mark.parametrize(
    "model", [em.CustomLikelihood(logit, {"a": 0, "age": 0, "sex": 0}), Logit(), LogitWithScore()]
)
def test_a_written_logit_is_the_binomial_model(model):
    def numbers(fit):
        tests = [fit.wald_test, fit.lr_test, fit.score_test]
        found = [test(null).statistic for test in tests for null in ("sex", "sex = -0.5, age = 0")]
        return [*fit.params, *fit.bse, fit.aic, fit.bic, *fit.conf_int().to_numpy().ravel(), *found]

    known = em.Binomial("status == 2 ~ age + sex", LUNG)
    assert_allclose(numbers(model.fit()), numbers(known.fit()), rtol=1e-6)
    assert_allclose(model.fit(cov_type="HC0").bse, known.fit(cov_type="HC0").bse, rtol=1e-6)


def test_a_risk_by_algebra():
    fit = binomial(33, 100).fit()
    assert_allclose([*fit.params, *fit.bse], [0.33, math.sqrt(0.33 * 0.67 / 100)], rtol=1e-7)

    def excess(p):
        return 2 * (33 * math.log(0.33 / p) + 67 * math.log(0.67 / (1 - p))) - stats.chi2.ppf(
            0.95, 1
        )

    limits = [optimize.brentq(excess, *ends) for ends in ((0.01, 0.33), (0.33, 0.99))]
    assert_allclose(fit.conf_int().loc["risk"], limits, rtol=1e-7)
    score, observed = 33 / 0.25 - 67 / 0.75, 33 / 0.25**2 + 67 / 0.75**2
    assert_allclose(fit.score_test("risk = 0.25").statistic, score**2 / observed, rtol=1e-6)


def test_a_maximum_on_a_bound():
    with pytest.warns(em.BoundaryWarning, match="risk = 0"):
        fit = binomial(0, 20).fit()
    assert (fit.params["risk"], fit.on_boundary) == (0, True)
    upper = -math.expm1(-stats.chi2.ppf(0.95, 1) / 40)
    assert_allclose(fit.conf_int().loc["risk"], [0, upper], rtol=1e-6)


@pytest.mark.parametrize(("centre", "unit"), [(0, 1), (5e-7, 1e-7), (3e6, 1e5), (1000, 0.1)])
def test_a_normal_sample_in_any_units(centre, unit):
    x = centre + unit * SAMPLE
    start, bounds = {"mean": 0, "sd": 1}, {"sd": (0, None)}
    fit = em.CustomLikelihood(lambda p: stats.norm.logpdf(x, *p), start, bounds).fit()
    assert_allclose(fit.params, [x.mean(), x.std()], rtol=1e-6, atol=1e-7 * unit)
    assert_allclose(fit.bse, x.std() / np.sqrt([50, 100]), rtol=1e-5)


def test_errors_outside_the_domain_mark_invalid_points():
    fit = em.CustomLikelihood(lambda p: 4 * math.log(p[0]) - 1600 * p[0], {"rate": 5}).fit()
    assert_allclose([*fit.params, *fit.bse], [1 / 400, 1 / 800], rtol=1e-6)


def test_a_start_on_a_saddle_is_left():
    fit = em.CustomLikelihood(lambda p: -((p[0] ** 2 - 4) ** 2) - p[1] ** 2, [0, 0]).fit()
    assert_allclose(np.abs(fit.params), [2, 0], atol=1e-6)


def test_parameters_that_are_not_identified_are_named():
    with pytest.warns(em.ConvergenceWarning, match="no single maximum in a, b"):
        fit = em.CustomLikelihood(
            lambda p: -((SAMPLE - p[0] - p[1]) ** 2) / 2 - p[2] ** 2 / 100, {"a": 1, "b": 1, "c": 1}
        ).fit()
    assert_allclose(fit.bse, [np.inf, np.inf, 1], rtol=1e-6)


def test_a_likelihood_that_rises_for_ever():
    with pytest.warns(em.SeparationWarning, match="infinity"):
        fit = em.CustomLikelihood(lambda p: -10 * np.logaddexp(0, -p[0]), [0]).fit()
    lower = special.logit(math.exp(-stats.chi2.ppf(0.95, 1) / 20))
    assert_allclose(fit.conf_int().iloc[0], [lower, np.inf], rtol=1e-4)


def test_a_wrong_score_is_refused():
    class Wrong(LogitWithScore):
        def score(self, params):
            return -super().score(params)

    with pytest.raises(ValueError, match="score is not the first derivative"):
        Wrong().fit()


@pytest.mark.parametrize(
    ("loglike", "start", "bounds", "error", "message"),
    [
        (3, [0], None, TypeError, "must be a function"),
        (lambda p: None, [0], None, TypeError, "must return a number"),
        (lambda p: np.log(p[0]), [-1], None, em.DataError, "at the start"),
        (lambda p: p[0], {"a": 2}, {"a": (0, 1)}, ValueError, "outside its bounds"),
        (lambda p: p[0], {"a": 0}, {"b": (0, 1)}, em.FormulaError, "no parameter 'b'"),
        (lambda p: p[0], {"a": 0}, {"a": (1, 0)}, ValueError, "lower < upper"),
        (lambda p: p[0], [np.nan], None, ValueError, "finite number"),
    ],
)
def test_bad_input(loglike, start, bounds, error, message):
    with pytest.raises(error, match=message):
        em.CustomLikelihood(loglike, start, bounds)
