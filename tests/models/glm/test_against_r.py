"""Every family and link, with and without weights and an offset, against R's glm."""

import numpy as np
import pytest
from glm_reference import DATA, FEW, R, close, model_of

import epimodels as em


def name(case):
    return "-".join(str(case[key]) for key in ("outcome", "link", "weights", "offset"))


def build(case, terms="e + g + x"):
    given = {key: case[key] for key in ("outcome", "weights", "offset")}
    return model_of(case["family"], case["link"], terms, **given)


@pytest.fixture(params=R["cases"], ids=name)
def case(request):
    return request.param


def test_estimates_and_fit(case):
    fit = build(case).fit()
    close(fit.params, case["params"])
    close(fit.cov_params(), case["cov"])
    close(fit.pvalues, case["pvalues"], 1e-7, 0)
    close([fit.llf, fit.llnull, fit.aic, fit.bic, fit.deviance, fit.null_deviance], case["fit"])
    assert (fit.nobs, fit.df_model, fit.df_resid) == (60, 4, 55)
    assert fit.converged
    assert not fit.on_boundary


def test_rows(case):
    fit = build(case).fit()
    close(fit.fittedvalues[:6], case["fitted"])
    close(fit.predict(DATA[:6]), case["fitted"])
    close(fit.predict(DATA[:6], "link", interval=True)[["estimate", "se"]], case["link_scale"])
    kinds = ("deviance", "pearson", "working", "response")
    close(np.column_stack([fit.residuals(kind)[:6] for kind in kinds]), case["residuals"])
    close(fit.influence()[:6], case["influence"])


def test_robust_errors(case):
    model, clustered = build(case), build(case, "e + g + x + cluster(id)")
    errors = [model.fit(cov_type=kind).bse for kind in ("HC0", "HC1", "HC3")]
    close(np.column_stack(errors), case["robust"])
    errors = [clustered.fit().bse, clustered.fit(cov_type="HC1").bse]
    close(np.column_stack(errors), case["clustered"])


def test_tests(case):
    fit = build(case).fit()
    close(fit.lr_test("g").statistic, case["lr"])
    close(fit.lr_test(build(case, "e + x").fit()).statistic, case["lr"])
    close(fit.score_test("g").statistic, case["score"])
    close(fit.wald_test("g").statistic, case["wald"])
    close(fit.anova()["statistic"], case["anova"])
    close(fit.drop1()["aic"], case["drop1"])


def test_intervals(case):
    fit = build(case).fit()
    close(fit.conf_int().loc["e"], case["profile"], atol=1e-9)
    # The spline goes through R's early-stopped refits.
    close(fit.conf_int(0.1, "profile-spline").loc["e"], case["spline"], atol=1e-7)


def test_estimated_dispersion(case):
    fit, quasi = build(case).fit(dispersion="pearson"), case["quasi"]
    close(fit.dispersion, quasi["dispersion"])
    close(np.column_stack([fit.bse, fit.pvalues]), quasi["table"], 1e-7, 0)
    close(fit.conf_int(method="profile-spline").loc["e"], quasi["spline"], atol=1e-7)
    close(fit.influence().iloc[:6, 1:], quasi["influence"])
    assert np.isnan([fit.llf, fit.aic, fit.bic]).all()


def test_irls_stops_where_r_does(case):
    fit, irls = build(case).fit(method="irls"), case["irls"]
    close(np.column_stack([fit.params, fit.bse]), irls["table"], 1e-10)
    close([fit.deviance, fit.aic], irls["fit"], 1e-10)
    close(build(case).fit(method="irls", dispersion="pearson").bse, irls["quasi"], 1e-10)
    assert fit.iterations == irls["iterations"]


def test_rao_test_of_a_noncanonical_link():
    fit = em.Binomial("y ~ e + g + x", DATA, link="cloglog").fit()
    close(fit.score_test("g").statistic, R["rao"])


def words(text):
    text = str(text).replace("\u2018", "'").replace("\u2019", "'")
    start, end = text.index("Deviance Residuals"), text.index("iterations:")
    return text[start : end + 14].split()


@pytest.mark.parametrize(
    ("key", "make", "options"),
    [
        (
            "poisson",
            lambda: em.Poisson(
                "count ~ g * e + x", DATA.assign(x=DATA.x.drop([2, 8])), offset="log(t)"
            ),
            {},
        ),
        ("quasi", lambda: model_of("binomial", "log", "g + x"), {"dispersion": "pearson"}),
        ("aliased", lambda: em.Binomial("y ~ x + I(2 * x) + e", DATA), {}),
        ("no_intercept", lambda: model_of("poisson", "log", "0 + g"), {}),
    ],
)
def test_summary_word_for_word(key, make, options):
    assert words(make().fit(method="irls", **options).summary()) == words(R["printouts"][key])


def test_irls_prints_what_r_does_under_separation_but_warns():
    with pytest.warns(em.SeparationWarning, match="drug"):
        fit = em.Binomial("y ~ drug + x", FEW).fit(method="irls")
    assert words(fit.summary()) == words(R["printouts"]["separated"])


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("logit", lambda: em.Binomial("y ~ drug + x", FEW)),
        ("grouped", lambda: model_of("binomial", "logit", "g * e")),
        ("poisson", lambda: model_of("poisson", "log", "g + x", outcome='I(count * (g != "c"))')),
    ],
)
def test_firth_against_brglm2(key, make):
    fit = make().fit(firth=True)
    close(np.column_stack([fit.params, fit.bse]), R["firth"][key])


def test_effects_within_levels():
    table = model_of("poisson", "log", "g * e + x").fit().effects(of="e", by="g", method="wald")
    close(table[["estimate", "lower", "upper"]], R["within"])
    assert list(table.index) == ["e | g = a", "e | g = b", "e | g = c"]
