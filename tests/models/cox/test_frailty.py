"""The gamma frailty, against coxph and against the full marginal likelihood."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from smooth_reference import R

import epimodels as em

KIDNEY = pd.DataFrame(R["kidney"])
PLAIN = "Surv(time, status) ~ age + sex"
FORMULA = f"{PLAIN} + frailty(id)"


@pytest.fixture(scope="module")
def fit():
    return em.CoxPH(FORMULA, KIDNEY, ties="breslow").fit()


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("breslow", FORMULA),
        ("efron", "Surv(time, status) ~ age + sex + offset(o) + strata(late) + frailty.gamma(id)"),
        ("entry", 'Surv(start, time, status) ~ age + sex + frailty(id, dist = "gamma")'),
    ],
)
def test_against_coxph(name, formula):
    fit = em.CoxPH(formula, KIDNEY, ties="breslow" if name == "breslow" else "efron").fit()
    fit, expected = pickle.loads(pickle.dumps(fit)), R[name]
    variance, root = fit.variance, np.sqrt(2 * (expected["llf"] - expected["ordinary"]))
    found = {"params": fit.params, "bse": fit.bse, "llf": fit.llf, "w": np.log(fit.frailties)}
    found |= {"variance": variance.estimate, "upper": variance.upper, "residuals": fit.residuals()}
    for key, values in found.items():
        assert_allclose(values, expected[key], 1e-5, 1e-6, err_msg=key)
    assert_allclose(variance.pvalue, special.ndtr(-root), 1e-5)
    assert_allclose(fit.aic, 2 * (len(fit.params) + 1 - fit.llf))


def test_derivatives_are_those_of_the_likelihood(fit):
    point, steps = np.array([0.01, -1.2, 0.7]), 1e-5 * np.eye(3)
    for function, derivative in [("loglike", "score"), ("score", "hessian")]:
        f = getattr(fit.model, function)
        slopes = [(f(point + step) - f(point - step)) / 2e-5 for step in steps]
        assert_allclose(getattr(fit.model, derivative)(point), slopes, 1e-6)


def test_survival_and_its_error_are_those_of_the_full_likelihood(fit):
    """Which has a parameter for each step of the baseline, and the frailty integrated out."""
    v, baseline = fit.variance.estimate, fit.baseline_hazard()
    steps = np.diff(baseline["cumulative_hazard"], prepend=0)
    times, steps = baseline["time"].to_numpy()[steps > 0], steps[steps > 0]
    x, member = KIDNEY[["age", "sex"]].to_numpy(), pd.get_dummies(KIDNEY.id).to_numpy(float)
    at_risk, d = KIDNEY.time.to_numpy()[:, None] >= times, KIDNEY.status.to_numpy() @ member

    def score(point):
        expected = at_risk * np.exp(x @ point[:2, None] + point[2:])
        z = member @ ((1 + v * d) / (1 + v * expected.sum(axis=1) @ member))
        failed = (KIDNEY.time.to_numpy()[:, None] == times) * KIDNEY.status.to_numpy()[:, None]
        left = failed - z[:, None] * expected
        return np.append(left.sum(axis=1) @ x, left.sum(axis=0))

    def survival(point):
        return (1 + v * np.exp(point[:2] @ [40, 2] + point[2:])[times <= 100].sum()) ** (-1 / v)

    point = np.append(fit.params, np.log(steps))
    hessian, slopes = (
        np.array([f(point + 1e-20j * e).imag / 1e-20 for e in np.eye(len(point))])
        for f in (score, survival)
    )
    assert_allclose(score(point), 0, atol=1e-6)
    found = fit.predict_survival(pd.DataFrame({"age": [40], "sex": [2]}), [100]).iloc[0]
    error = np.sqrt(-slopes @ np.linalg.solve(hessian, slopes))
    assert_allclose([found["estimate"], found["se"]], [survival(point), error], 1e-6)


def test_predictions_for_known_new_and_missing_clusters_with_strata():
    fit = em.CoxPH(f"{FORMULA} + strata(late)", KIDNEY).fit()
    new = KIDNEY.iloc[[70, 2, 4]].assign(id=[3, 99, np.nan], age=[20, 30, 40])
    plain = new[["age", "sex"]] @ fit.params
    with pytest.warns(em.DataWarning, match="not a cluster of the fit in 1 row"):
        found = fit.predict(new)
    assert_allclose(found, plain + np.log([fit.frailties[3], 1, np.nan]))
    assert_allclose(fit.predict(new.drop(columns="id"), of="population"), plain)
    assert_allclose(fit.predict(kind="expected"), KIDNEY.status - fit.residuals(), atol=1e-9)
    assert fit.predict_risk(new, [50])["se"].gt(0).all()


def test_the_variance_stands_apart_and_every_output_has_one_error(fit):
    assert list(fit.effects().index) == ["age", "sex"]
    assert_allclose(fit.effects()["se"], R["breslow"]["bse"], 1e-5)
    text = str(fit.summary())
    assert f"{R['breslow']['bse'][1]:.5f}"[:-1] in text
    assert f"variance {R['breslow']['variance']:.4g} (profile 95% CI" in text
    assert "gamma frailty" in str(em.effects_table(fit, crude=True))


def test_tests_estimate_the_variance_again(fit):
    smaller = fit.update(". ~ . - age")
    assert_allclose(fit.lr_test("age").statistic, 2 * (fit.llf - smaller.llf), 1e-6)
    assert_allclose(fit.lr_test(smaller).statistic, 2 * (fit.llf - smaller.llf), 1e-6)
    with pytest.raises(ValueError, match=r"variance\.pvalue"):
        fit.lr_test(em.CoxPH(PLAIN, KIDNEY, ties="breslow").fit())


def test_at_a_variance_of_zero_it_is_the_ordinary_fit():
    data = KIDNEY.assign(id=KIDNEY.time.rank(method="first") % 4)
    with pytest.warns(em.BoundaryWarning, match="ordinary Cox"):
        fit = em.CoxPH(FORMULA, data).fit()
    plain, variance = em.CoxPH(PLAIN, data).fit(), fit.variance
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*plain.params, *plain.bse, plain.llf], 1e-7)
    assert (variance.estimate, variance.lower, variance.pvalue) == (0, 0, 1)
    assert 0 < variance.upper < 1
    assert_allclose(fit.predict_risk(data[:2], [99]), plain.predict_risk(data[:2], [99]), 1e-6)


def test_with_a_penalized_spline(fit):
    formula = FORMULA.replace("age", "pspline(age, theta = 1 - 1e-8)")
    found = em.CoxPH(formula, KIDNEY, ties="breslow").fit()
    assert_allclose([found.variance.estimate, found.aic], [fit.variance.estimate, fit.aic], 1e-5)
    assert_allclose(found.ph_test(), fit.ph_test(), 1e-3)


def test_the_bootstrap_draws_clusters(fit):
    sizes = fit.bootstrap(
        3, seed=1, statistic=lambda refit: refit.model._sample.cluster.codes.max()
    )
    assert "clusters" in repr(sizes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: em.Weibull(FORMULA, KIDNEY), "only CoxPH"),
        (lambda: em.Poisson("status ~ frailty(id)", KIDNEY), "only CoxPH"),
        (lambda: em.FineGray(FORMULA, KIDNEY, event=1), "only CoxPH"),
        (lambda: em.kaplan_meier("Surv(time, status) ~ frailty(id)", KIDNEY), "only CoxPH"),
        (lambda: em.CoxPH(f"{PLAIN} + frailty.gaussian(id)", KIDNEY), "gamma"),
        (lambda: em.CoxPH(f"{PLAIN} + frailty(id, theta = 1)", KIDNEY), "gamma"),
        (lambda: em.CoxPH(f"{FORMULA} + cluster(late)", KIDNEY), "one frailty"),
        (lambda: em.CoxPH(f"{PLAIN} * frailty(id)", KIDNEY), "interaction"),
        (lambda: em.CoxPH(f"{FORMULA} + strata(id)", KIDNEY), "one value only in each stratum"),
        (lambda: em.CoxPH(FORMULA, KIDNEY.assign(id=1)), "one value only"),
        (lambda: em.CoxPH(FORMULA, KIDNEY, weights="o"), "whole"),
        (lambda: em.CoxPH(FORMULA, em.Survey(KIDNEY, weights="age")), "no sample"),
        (lambda: em.CoxPH(FORMULA, KIDNEY, ties="exact"), "exact"),
        (lambda: em.CoxPH(f"{FORMULA} + tt(age)", KIDNEY, tt=np.multiply).fit(), "tt"),
        (lambda: em.CoxPH(FORMULA, dd.from_pandas(KIDNEY, npartitions=2)), "Dask|memory"),
        (lambda: em.CoxPH(FORMULA, KIDNEY).fit(firth=True), "firth"),
        (lambda: em.CoxPH(FORMULA, KIDNEY).fit(cov_type="HC0"), "no robust"),
        (lambda: em.CoxPH(FORMULA, KIDNEY).fit().standardize("sex", 50), "cannot be standardized"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
