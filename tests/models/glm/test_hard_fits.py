"""Maxima on the edge or at infinity, aliased columns, and fits that stop short."""

import warnings

import numpy as np
import pandas as pd
import pytest
from glm_reference import DATA, FEW, LINKS, close, model_of
from scipy import optimize, stats

import epimodels as em
from benchmarks.studies import shortfall, study

CUTOFF = stats.chi2.ppf(0.95, 1)
DOSES = pd.DataFrame({"dose": [0, 1, 2], "ill": [5, 16, 20], "well": [15, 4, 0]})


def fit_warning(model, category, match=None, **options):
    with pytest.warns(category, match=match):
        return model.fit(**options)


def highest(function, low, high):
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-12}
    )
    return max(-found.fun, function(high))


# In study 904 a full step lands a row with events on a risk of zero, but for rounding.
@pytest.mark.parametrize("seed", [*range(72), 904])
def test_reaches_the_maximum(seed):
    case = study(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.BoundaryWarning)
        warnings.simplefilter("ignore", em.SeparationWarning)
        fit = case.model().fit()
    assert fit.converged
    assert shortfall(case, fit.params) < 1e-7
    assert shortfall(case, case.truth) > 1e-3  # the judge can fail


def test_log_binomial_on_the_edge():
    def loglike(intercept, slope):
        risk = np.minimum(np.exp(intercept + slope * DOSES.dose), 1)
        return stats.binom.logpmf(DOSES.ill, 20, risk).sum()

    def profile(slope):
        return highest(lambda intercept: loglike(intercept, slope), -9, -2 * max(slope, 0))

    model = em.Binomial("cbind(ill, well) ~ dose", DOSES, link="log")
    fit = fit_warning(model, em.BoundaryWarning, "exactly 1")
    assert fit.on_boundary
    assert fit.converged
    assert 1 - 1e-12 < fit.fittedvalues.max() <= 1
    close(fit.llf, highest(lambda slope: loglike(-2 * slope, slope), 0.01, 3))
    close([2 * (fit.llf - profile(v)) for v in fit.conf_int().loc["dose"]], [CUTOFF] * 2, 1e-7)
    close(fit.lr_test("dose = 0.3").statistic, 2 * (fit.llf - profile(0.3)), 1e-7)
    close(fit.anova()["statistic"], [2 * (fit.llf - profile(0))], 1e-7)
    assert "standard errors treat that edge as known" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_identity_link_with_no_events_in_the_reference(family):
    data = pd.DataFrame({"e": [0, 1], "cases": [0, 7], "m": [50, 40], "t": [50.0, 40.0]})
    outcome = "cases" if family == "poisson" else None
    fit = fit_warning(model_of(family, "identity", "e", data, outcome), em.BoundaryWarning)
    close(fit.params, [0, 7 / 40], atol=1e-12)
    upper = CUTOFF / 100 if family == "poisson" else 1 - np.exp(-CUTOFF / 100)
    close(fit.conf_int().loc["(Intercept)"], [0, upper], atol=1e-12)
    assert np.isnan(fit.pvalues["(Intercept)"])


def test_a_limit_stops_where_the_valid_values_do():
    model = em.Binomial("cbind(a, b) ~ e", {"a": [0, 3], "b": [3, 0], "e": [0, 1]}, link="identity")
    limits = fit_warning(model, em.BoundaryWarning).conf_int().loc["e"]
    close(limits, [2 * np.exp(-CUTOFF / 12) - 1, 1])


def test_no_valid_coefficients():
    with pytest.raises(em.DataError, match="intercept"):
        em.Binomial("y ~ 0 + x", {"y": [0, 1, 0], "x": [-1, 2, 1]}, link="log").fit()


def test_quasi_complete_separation():
    fit = fit_warning(em.Binomial("y ~ drug + x", FEW), em.SeparationWarning, "of drug,")
    rest = em.Binomial("y ~ x", FEW[FEW.drug == 0]).fit()
    finite = ["(Intercept)", "x"]
    close([fit.params[finite], fit.bse[finite]], [rest.params, rest.bse])
    close(fit.conf_int().loc[finite], rest.conf_int())
    lower, upper = fit.conf_int().loc["drug"]
    held = em.Binomial("y ~ x", FEW, offset=lower * FEW.drug).fit()
    close(2 * (rest.llf - held.llf), CUTOFF)
    assert upper == fit.bse["drug"] == fit.effects().loc["drug", "estimate"] == np.inf
    assert np.isnan(fit.wald_test("drug").pvalue)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_complete_separation(link, scale):
    data = {"y": [0, 0, 0, 1, 1, 1], "x": scale * np.array([1, 2, 3, 3.01, 5, 6])}
    fit = fit_warning(em.Binomial("y ~ x", data, link=link), em.SeparationWarning, "x")
    lower, upper = fit.conf_int().loc["x"]
    assert upper == np.inf
    close(em.Binomial("y ~ 1", data, link=link, offset=lower * data["x"]).fit().deviance, CUTOFF)


def test_a_reference_level_without_events():
    data = pd.DataFrame({"g": list("abc"), "count": [0, 10, 20], "t": [5.0, 20, 10]})
    fit = fit_warning(model_of("poisson", "log", "g", data), em.SeparationWarning, r"\(of g\)")
    close(fit.effects().iloc[0][["estimate", "lower", "upper"]], [0, 0, CUTOFF / 10])
    close(fit.contrast("gc - gb")[["estimate", "se"]], [[4, np.sqrt(1 / 10 + 1 / 20)]])


def test_large_coefficients_are_not_separation():
    steep = em.Binomial("cbind(a, b) ~ e", {"a": [1, 1e9], "b": [1e9, 1], "e": [0, 1]}).fit()
    close([steep.params["e"], steep.bse["e"]], [2 * np.log(1e9), np.sqrt(2)])
    x = np.r_[np.linspace(-1, 1, 2000), -0.002, 0.002]
    assert em.Binomial("y ~ x", {"x": x, "y": np.r_[x[:-2] > 0, 1, 0]}).fit().params["x"] > 300


def test_firth_adds_a_half_to_each_cell():
    data = {"a": [0, 6], "b": [9, 3], "e": [0, 1]}
    model = em.Binomial("cbind(a, b) ~ e", data)
    patched = em.Binomial("cbind(a + 0.5, b + 0.5) ~ e", data)
    fit, plain = model.fit(firth=True), fit_warning(patched, em.DataWarning)
    close(fit.params["e"], np.log(6.5 * 9.5 / (3.5 * 0.5)))
    close(fit.conf_int(), plain.conf_int())
    close(fit.lr_test("e").statistic, plain.lr_test("e").statistic)


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_the_later_of_dependent_columns_is_aliased(family, link):
    fit = model_of(family, link, "x + e + I(3 * x - e + 2) + g").fit()
    plain = model_of(family, link, "x + e + g").fit()
    assert list(fit.params.index[fit.params.isna()]) == ["I(3 * x - e + 2)"]
    close([fit.params.dropna(), fit.bse.dropna()], [plain.params, plain.bse])
    close([fit.aic, fit.df_resid], [plain.aic, plain.df_resid])
    close(fit.conf_int().dropna(), plain.conf_int())
    close(fit.predict(DATA), plain.fittedvalues)
    assert list(fit.anova()["df"]) == [1, 1, 0, 2]
    assert list(fit.drop1()["df"]) == [0, 0, 0, 2]
    assert "1 not defined because of singularities" in str(fit.summary())


def test_an_empty_cell_has_no_prediction():
    fit = model_of("poisson", "log", "g * e", subset='g != "c" | e == 0').fit()
    with pytest.warns(em.DataWarning, match="aliased"):
        predicted = fit.predict(DATA)
    assert predicted.isna().equals((DATA.g == "c") & (DATA.e == 1))
    assert fit.effects(of="e", by="g")["estimate"].isna().tolist() == [False, False, True]
    with pytest.raises(em.DataError, match="e = 1"):
        fit.standardize("e")
    with pytest.raises(em.FormulaError, match="aliased"):
        fit.contrast("e + gc:e")


@pytest.mark.parametrize(("family", "link"), LINKS)
@pytest.mark.parametrize("start", [-1e6, -30, 8, 1e12])
def test_wild_starts(family, link, start):
    model = model_of(family, link)
    close(model.fit(start=start * np.array([1, -2, 0, 1, 3])).params, model.fit().params)


def test_raw_powers_of_a_calendar_year():
    data = DATA.assign(year=1990 + np.round(30 * DATA.x))
    raw = model_of("poisson", "log", "year + I(year^2) + I(year^3)", data).fit()
    tame = model_of("poisson", "log", "poly(year, 3)", data).fit()
    close([raw.llf, raw.tvalues.iloc[-1]], [tame.llf, tame.tvalues.iloc[-1]], 1e-7)


@pytest.mark.parametrize("method", ["newton", "irls"])
def test_running_out_of_iterations(method):
    model = model_of("binomial", "cloglog")
    fit = fit_warning(model, em.ConvergenceWarning, "maxiter", maxiter=1, method=method)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())
    close(fit.conf_int(), model.fit().conf_int())
