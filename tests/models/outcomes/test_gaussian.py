"""Linear regression against R's lm, NIST's certified values and algebra."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from outcomes_reference import DATA, LIMITS, NEW, NHEFS, R, close, errors, survey, words
from scipy import stats
from statsmodels.datasets import longley

import epimodels as em

WEIGHT_GAIN = "wt82_71 ~ qsmk * smokeintensity + factor(sex) + age + I(age^2) + factor(exercise)"
TERMS, LM = "y ~ e + g + x", R["linear"]
MODELS = {
    "nhefs": (em.Gaussian(WEIGHT_GAIN, NHEFS), NHEFS.head(2)),
    "weighted": (em.Gaussian(TERMS, DATA, weights="w"), NEW),
    "origin": (em.Gaussian("y ~ 0 + x + t", DATA), NEW),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_lm(name):
    (model, new), right = MODELS[name], LM[name]
    fit = model.fit()
    close(np.column_stack([errors(fit), fit.pvalues]), right["table"])
    close(fit.conf_int(), right["limits"])
    close(fit.conf_int(method="profile"), right["limits"], 1e-6)
    sizes = [fit.llf, fit.aic, fit.bic, fit.rsquared, fit.rsquared_adj, fit.df_resid, fit.sigma]
    close(sizes, right["sizes"])
    close(fit.drop1()[["deviance", "statistic", "pvalue"]], right["drop1"])
    close(fit.anova()["statistic"], right["anova"])
    close(fit.predict(new, interval=True)[LIMITS], right["mean"])
    close(fit.predict(new, interval="prediction")[LIMITS], right["one"])
    ends = "Residuals:", "F-statistic"
    assert words(fit.summary(), *ends) == words(right["printed"], *ends)
    for cov_type, robust in right["robust"].items():
        close(model.fit(cov_type=cov_type).bse, robust)


def test_questions_of_weight_gain():
    fit = MODELS["nhefs"][0].fit()
    for test in (fit.wald_test, fit.lr_test, fit.score_test):
        found = test("factor(exercise)")
        close([found.statistic, found.df, found.pvalue, found.df_denominator], LM["exercise"])
    close(fit.standardize("qsmk").difference.estimate, LM["quitting"])
    close(em.Gaussian(WEIGHT_GAIN, NHEFS, weights="wt71").fit(cov_type="HC3").bse, LM["hc3"])
    assert fit.effects().loc["age", "measure"] == "mean difference"


def test_influence():
    fit = MODELS["weighted"][0].fit()
    close(fit.influence(), LM["influence"])
    close(fit.residuals("dfbeta"), LM["dfbeta"])
    close(fit.residuals("dfbetas"), LM["dfbetas"])


def test_clusters_and_surveys():
    fit = em.Gaussian(f"{TERMS} + cluster(id)", DATA, weights="w").fit(cov_type="HC1")
    close(fit.bse, LM["clustered"])
    fit = em.Gaussian(TERMS, survey()).fit()
    close(np.column_stack([errors(fit), fit.pvalues]), LM["survey"])
    close(fit.sigma, em.Gaussian(TERMS, DATA, weights=DATA.t / DATA.t.mean()).fit().sigma)
    with pytest.raises(ValueError, match="weights are for sampling"):
        fit.predict(NEW, interval="prediction")


def test_longley():
    """The certified values of NIST's Statistical Reference Datasets, to eleven digits."""
    fit = em.Gaussian("TOTEMP ~ .", longley.load_pandas().data).fit()
    certified = [
        [-3482258.63459582, 890420.383607373],
        [15.0618722713733, 84.9149257747669],
        [-0.358191792925910e-01, 0.334910077722432e-01],
        [-2.02022980381683, 0.488399681651699],
        [-1.03322686717359, 0.214274163161675],
        [-0.511041056535807e-01, 0.226073200069370],
        [1829.15146461355, 455.478499142212],
    ]
    close(errors(fit), certified, 1e-11, 0)
    found = [fit.sigma, fit.rsquared, fit.wald_test().statistic]
    close(found, [304.854073561965, 0.995479004577296, 330.285339234588], 1e-11, 0)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-12), (0, 1e12), (1e8, 1)])
@pytest.mark.parametrize("weight", [1e-12, 1e9])
def test_units_are_no_matter(origin, unit, weight):
    data = DATA.assign(y=origin + unit * DATA.y, w=weight * DATA.w)
    fit, right = em.Gaussian(TERMS, data, weights="w").fit(), LM["weighted"]
    close(errors(fit)[1:] / unit, np.array(right["table"])[1:, :2], 1e-6)
    close(fit.anova()["statistic"], right["anova"], 1e-6)


def test_the_likelihood_is_the_normal_one():
    model = em.Gaussian("y ~ x", DATA)
    residuals, at, steps = DATA.y - 9 - DATA.x, np.array([9.0, 1.0]), 1e-5 * np.eye(2)
    close(model.loglike(at), stats.norm.logpdf(residuals, 0, np.mean(residuals**2) ** 0.5).sum())
    for function, slope in [(model.loglike, model.score), (model.score, model.hessian)]:
        close(slope(at), [(function(at + h) - function(at - h)) / 2e-5 for h in steps], 1e-6)


def test_rsquared_says_when_it_is_uncentred():
    assert "uncentred" in str(MODELS["origin"][0].fit().summary())
    assert "uncentred" not in str(MODELS["weighted"][0].fit().summary())


def test_no_residual_degrees_of_freedom():
    with pytest.warns(em.DataWarning, match="no residual degrees of freedom"):
        fit = em.Gaussian("y ~ x", pd.DataFrame({"y": [1.0, 4.0], "x": [0, 2]})).fit()
    close(fit.params, [1, 1.5])
    undefined = [*fit.bse, *fit.pvalues, *fit.conf_int().lower, fit.sigma, fit.rsquared_adj]
    assert np.isnan(undefined).all()
    assert "ALL 2 residuals are 0" in str(fit.summary())


@pytest.mark.parametrize("outcome", ["I(3 + 2 * t)", "I(5 + 0 * t)", "I(0 * t)"])
def test_a_perfect_fit_is_named(outcome):
    with pytest.warns(em.DataWarning, match="fit is perfect"):
        fit = em.Gaussian(f"{outcome} ~ t + x", DATA).fit()
    assert "fit is perfect" in str(fit.summary())


@pytest.mark.parametrize("kind", ["residuals", "qq", "scale", "leverage"])
def test_plots_show_every_row(kind):
    fit = MODELS["weighted"][0].fit()
    ax, standardized = fit.plot_diagnostics(kind), np.array(LM["influence"])[:, 2]
    right = {"residuals": fit.residuals("pearson"), "scale": np.abs(standardized) ** 0.5}
    close(ax.lines[0].get_ydata(), right.get(kind, standardized))
    plt.close(ax.figure)


def test_tables_resampling_and_pickling():
    fit = pickle.loads(pickle.dumps(MODELS["origin"][0].fit()))
    assert "Linear regression of 90 people" in str(em.effects_table(fit))
    close(fit.bootstrap(100, seed=1).bse, LM["origin"]["robust"]["HC1"], 0.3)
