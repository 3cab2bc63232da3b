"""Bad input, and inference that would not be valid."""

import numpy as np
import pytest
from glm_reference import DATA, close, model_of

import epimodels as em


def changed(**values):
    return DATA.assign(**{k: DATA[k].where(DATA.index != 7, v) for k, v in values.items()})


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (changed(count=-1), r"count is negative in 1 row \(index 7\)"),
        (changed(t=-1.0), r"\bt\b.*negative"),
        (changed(t=0.0, count=2), "t gives no person-time.*index 7"),
        (changed(x=np.inf), "x.*infinite"),
        (changed(t=np.inf), r"\bt\b.*infinite"),
        (DATA.assign(x=np.nan), "x"),
        (DATA.assign(t=0.0, count=0), r"No rows are left.*\(t\)"),
    ],
)
def test_bad_rates(data, words):
    with pytest.raises(em.DataError, match=words):
        model_of("poisson", "log", data=data)


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ("y + 1", "y \\+ 1 == 2"),
        ("cases", "cbind"),
        ("cbind(m, cases - m)", "negative"),
        ("g", "g"),
    ],
)
def test_bad_risks(outcome, words):
    with pytest.raises(em.DataError, match=words):
        em.Binomial(f"{outcome} ~ x", DATA)


def test_an_unknown_variable_or_term_suggests_the_nearest():
    with pytest.raises(em.FormulaError, match=r"Cases.*cases"):
        em.Poisson("Cases ~ x", DATA)
    with pytest.raises(em.FormulaError, match="Did you mean 'cases'"):
        em.Poisson("count ~ cases", DATA).fit().lr_test("case")


@pytest.mark.parametrize("given", [{"time": "t"}, {"offset": "log(t)"}])
def test_rows_without_time_or_events_contribute_nothing(given):
    fit = em.Poisson("count ~ x + cluster(id)", changed(t=0.0, count=0), **given).fit()
    without = em.Poisson("count ~ x + cluster(id)", DATA.drop(7), **given).fit()
    close([*fit.params, *fit.bse, fit.aic], [*without.params, *without.bse, without.aic])
    assert fit.nobs == 59
    assert fit.fittedvalues[7] == fit.residuals()[7] == fit.residuals("pearson")[7] == 0
    close(fit.influence().drop(7), without.influence())


@pytest.mark.parametrize("model", [em.Poisson, em.Binomial])
def test_fractions_warn_unless_the_errors_allow_for_them(model):
    built = model("cases / m ~ x", DATA)
    with pytest.warns(em.DataWarning, match="cases/m|cases / m"):
        built.fit()
    built.fit(cov_type="HC0")


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "hc0"},
        {"method": "bfgs"},
        {"dispersion": "deviance"},
        {"maxiter": -1},
        {"tol": 0},
        {"firth": True, "cov_type": "HC0"},
        {"firth": True, "method": "irls"},
        {"dispersion": "pearson", "cov_type": "HC1"},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model_of("poisson", "log").fit(**options)


def test_bad_link():
    with pytest.raises(ValueError, match="logit"):
        model_of("binomial", "probit")
    with pytest.raises(ValueError, match="logit link"):
        model_of("binomial", "log").fit(firth=True)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.lr_test("g"),
        lambda fit: fit.lr_test(model_of("poisson", "log", "e").fit()),
        lambda fit: fit.conf_int(method="profile"),
        lambda fit: fit.effects(method="profile-spline"),
        lambda fit: fit.profile("e"),
        lambda fit: fit.anova(test="lr"),
        lambda fit: fit.drop1(test="lr"),
    ],
)
def test_no_likelihood_inference_under_a_robust_covariance(ask):
    with pytest.raises(ValueError, match="robust"):
        ask(model_of("poisson", "log").fit(cov_type="HC0"))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: model_of("poisson", "log", "w"), "nested"),
        (lambda: model_of("poisson", "log", "e", offset="o"), "nested"),
        (lambda: em.Poisson("count ~ e", DATA), "nested"),
        (lambda: model_of("poisson", "log", "e", DATA[1:]), "same rows"),
        (lambda: model_of("poisson", "log", "e", changed(count=99)), "same rows"),
        (lambda: model_of("poisson", "log", "e", weights="w"), "weights"),
        (lambda: model_of("poisson", "identity", "e"), "link"),
        (lambda: model_of("poisson", "log", "x + g + e"), "same model"),
    ],
)
def test_fits_that_cannot_be_compared(other, words):
    with pytest.raises(ValueError, match=words):
        model_of("poisson", "log").fit().lr_test(other().fit())


def test_firth_fits_cannot_be_compared():
    large, small = (model_of("poisson", "log", terms).fit(firth=True) for terms in ("e + g", "e"))
    with pytest.raises(ValueError, match="penalty"):
        large.lr_test(small)


@pytest.mark.parametrize("text", ["e * x = 0", "e = 1, e = 2", "1 = 1", "e +", "e / 0"])
def test_bad_constraints(text):
    with pytest.raises(em.FormulaError):
        model_of("poisson", "log").fit().wald_test(text)


def test_a_prediction_beyond_the_valid_range_warns():
    with pytest.warns(em.DataWarning, match="not within 0 to 1"):
        model_of("binomial", "identity", "x").fit().predict({"x": [100]})
