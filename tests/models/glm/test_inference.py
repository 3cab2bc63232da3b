"""Hypotheses, contrasts and profiles, each against a fit or formula that says the same."""

import numpy as np
import pandas as pd
import pytest
from glm_reference import DATA, LINKS, close, model_of
from scipy import stats

import epimodels as em


@pytest.fixture(scope="module")
def fit():
    return model_of("poisson", "log").fit()


def test_constraints_are_a_smaller_model(fit):
    small = em.Poisson('count ~ I(g != "a") + x + offset(0.25 * e + log(t))', DATA).fit()
    expected = 2 * (fit.llf - small.llf)
    for hypothesis in ("gb = gc, e = 0.25", ["gb - gc", "4 * e = 1", "gc = gb"], small):
        test = fit.lr_test(hypothesis)
        close([test.statistic, test.df, test.pvalue], [expected, 2, stats.chi2.sf(expected, 2)])
    close(small.lr_test(fit).statistic, expected)


@pytest.mark.parametrize("kind", ["wald_test", "lr_test", "score_test"])
def test_ways_to_say_all_slopes(fit, kind):
    test = getattr(fit, kind)
    forms = (["e", "g", "x"], "e = gb = gc = x = 0", np.eye(5)[1:])
    close([test(form).statistic for form in forms], [test().statistic] * 3)
    assert test().df == 4


def test_the_robust_score_test_of_one_parameter():
    fit = em.Poisson("count ~ 1", DATA).fit(cov_type="HC0")
    gaps = DATA["count"] - np.exp(2)
    close(fit.score_test("(Intercept) = 2").statistic, gaps.sum() ** 2 / (gaps**2).sum())


def test_term_tables_under_a_robust_covariance():
    fit, first = (model_of("poisson", "log", t).fit(cov_type="HC1") for t in ("e + g", "e"))
    close(fit.drop1(test="wald").loc["e", "statistic"], fit.tvalues["e"] ** 2)
    close(fit.anova(test="wald").loc["e", "statistic"], first.tvalues["e"] ** 2)


def test_drop1_respects_interactions():
    table = model_of("poisson", "log", "g * e + x").fit().drop1()
    assert list(table.index) == ["x", "g:e"]
    close(table.loc["x", "deviance"], model_of("poisson", "log", "g * e").fit().deviance)


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_p_values_come_from_the_method_of_the_interval(family, link):
    fit = model_of(family, link).fit()
    close(fit.effects().loc["x", "pvalue"], fit.lr_test("x").pvalue, 1e-6)
    close(fit.effects(method="wald")["pvalue"], fit.pvalues)


def test_a_contrast_is_a_coefficient_of_another_coding(fit):
    other = model_of("poisson", "log", 'e + relevel(factor(g), "b") + x').fit()
    for method in ("wald", "profile"):
        expected = other.effects(method=method).iloc[[3], 1:]
        for form in ("gc - gb", [[0, 0, -1, 1, 0]], {"gc": 1, "gb": -1}):
            close(fit.contrast(form, method=method), expected, 1e-6)
    assert list(fit.contrast({"c vs b": "gc - gb"}).index) == ["c vs b"]


def test_profile_table(fit):
    table = fit.profile("e", [0.1, fit.params["e"]])
    held = model_of("poisson", "log", "g + x", offset="0.1 * e").fit()
    close(table["loglike"], [held.llf, fit.llf])
    close(table["wald"], [fit.wald_test("e = 0.1").statistic, 0])
    close(fit.profile("e")["signed_root"].iloc[[0, -1]], stats.norm.ppf([0.0025, 0.9975]))


def test_profile_plot(fit):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = fit.plot_profile("e", ax=figure.subplots())
    low, high = ax.get_xlim()
    assert low < fit.conf_int().loc["e", "lower"] < fit.conf_int().loc["e", "upper"] < high


@pytest.mark.parametrize(
    ("link", "terms", "measures"),
    [
        ("logit", "e * x", ["odds", "odds ratio", "odds ratio", "ratio of odds ratios"]),
        ("log", "0 + factor(e) + x", ["risk", "risk", "risk ratio"]),
        ("identity", "factor(e) / x", ["risk", *["risk difference"] * 3]),
        ("cloglog", "e", ["cumulative hazard", "hazard ratio"]),
    ],
)
def test_each_effect_names_its_measure(link, terms, measures):
    assert list(model_of("binomial", link, terms).fit().effects()["measure"]) == measures


def test_predictions_keep_the_index_and_the_gaps(fit):
    new = DATA[:3].assign(x=[0.5, np.nan, 0.5]).set_axis(["c", "a", "c"])
    rates = fit.predict(new.drop(columns="t"), "rate", interval=True)
    assert rates.index.equals(new.index)
    assert rates["upper"].isna().tolist() == [False, True, False]
    close(fit.predict(new), rates["estimate"].to_numpy() * new.t.to_numpy())


def test_labels_stay_text_in_html():
    data = pd.DataFrame({"n": [3, 5], "g": ["<a>", "<script>"]})
    html = em.Poisson("n ~ g", data).fit().summary()._repr_html_()
    assert "g&lt;script&gt;" in html
    assert "<script>" not in html
