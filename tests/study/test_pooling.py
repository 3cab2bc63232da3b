"""Rubin's rules, against mice and mitml as recorded by tests/reference/pooling.R."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import epimodels as em

R = json.loads((Path(__file__).parents[1] / "reference" / "pooling.json").read_text("utf-8"))
NHEFS, LUNG = em.datasets.load("nhefs"), em.datasets.load("lung")
LOGIT = "death ~ qsmk + age + sbp + cholesterol + income"
COX = "Surv(time, status) ~ sex + meal.cal + wt.loss"
FIGURES = ["estimate", "se", "lower", "upper"]


def completed(frame, m=5):
    """In the k-th copy, gaps take the observed values in turn, from the (7k + 1)-th on."""
    for k in range(1, m + 1):
        copy = frame.copy()
        for name in frame.columns[frame.isna().any()]:
            gaps, seen = frame[name].isna(), frame[name].dropna().to_numpy()
            copy.loc[gaps, name] = seen[(7 * k + np.arange(gaps.sum())) % len(seen)]
        yield copy


@cache
def logits(formula=LOGIT):
    return [em.Binomial(formula, data).fit() for data in completed(NHEFS)]


def pooled(model, formula, frame):
    return em.pool(model(formula, data).fit() for data in completed(frame))


def assert_as_mice(fit, expected):
    """mice takes the missing values' share of a variance to be 1e-4 at least."""
    found = np.column_stack([fit.params, fit.bse, fit.df, fit.pvalues, fit.conf_int(), fit.fmi])
    expected, exact = np.array(expected), fit._fit.variances(fit._rows).share > 1e-4
    assert exact.any()
    assert_allclose(found[:, :2], expected[:, :2], rtol=1e-6)
    assert_allclose(found[exact], expected[exact], rtol=2e-5)


def numbers(test):
    return [test.statistic, test.df, test.df_denominator, test.pvalue]


def test_a_logit_is_pooled_as_in_mice():
    fit = em.pool(logits())
    assert_as_mice(fit, R["logit"])
    expected = np.array(R["logit"])
    assert_allclose(
        fit.effects()[["estimate", "lower", "upper"]], np.exp(expected[:, [0, 4, 5]]), 1e-6
    )
    assert_allclose(fit.effects()["pvalue"], fit.pvalues)
    assert_allclose(fit.contrast("10 * sbp").iloc[0, 2:4], np.exp(10 * expected[3, 4:6]), 1e-6)


@pytest.mark.parametrize(("name", "df"), [("large", np.inf), ("small", 30)])
def test_the_complete_data_df_can_be_given(name, df):
    fit, expected = em.pool(logits(), df=df), np.array(R[name], dtype=float)
    assert_allclose(np.column_stack([fit.df, fit.pvalues]), expected[:, 2:4], rtol=1e-4)
    assert_allclose(numbers(fit.wald_test(["sbp", "income"])), R["d1"][name], rtol=1e-5)


def test_each_model_brings_its_own_df():
    assert_as_mice(pooled(em.Gaussian, "sbp ~ age + income", NHEFS.head(60)), R["linear"])
    assert_as_mice(pooled(em.CoxPH, COX, LUNG), R["cox"])
    design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
    surveys = (em.Survey(data, **design) for data in completed(em.datasets.load("nhanes")))
    fit = em.pool(em.Binomial("HI_CHOL ~ agecat + RIAGENDR", s).fit() for s in surveys)
    assert_as_mice(fit, R["survey"])


def test_a_robust_covariance_is_the_one_that_is_pooled():
    fit = pooled(em.CoxPH, f"{COX} + cluster(inst)", LUNG)
    found = [fit.params["meal.cal"], fit.bse["meal.cal"], *fit.conf_int().loc["meal.cal"]]
    assert_allclose(found, R["robust"], rtol=1e-6)
    assert fit.cov_type == "HC0"


def test_several_coefficients_are_tested_by_d1():
    fit, both = em.pool(logits()), ["sbp", "income"]
    assert_allclose(numbers(fit.wald_test(both)), R["d1"]["own"], rtol=1e-5)
    few = em.pool(logits()[:3], df=np.inf)
    assert_allclose(numbers(few.wald_test(both)), R["d1"]["three"], rtol=1e-5)
    assert 1 < em.pool(logits()[:3], df=8).wald_test(both).df_denominator < 8
    cox = pooled(em.CoxPH, COX, LUNG).wald_test(["meal.cal", "wt.loss"])
    assert_allclose(numbers(cox), R["cox_d1"], rtol=1e-5)
    assert_allclose(fit.drop1()["pvalue"], fit.pvalues.iloc[1:])


def test_the_whole_covariance_is_pooled():
    within = np.mean([fit.cov_params() for fit in logits()], axis=0)
    between = np.cov([fit.params for fit in logits()], rowvar=False)
    assert_allclose(em.pool(logits()).cov_params(), within + 1.2 * between, rtol=1e-8)


def test_predictions_are_pooled_on_the_scale_of_their_limits():
    fit, (centre, se, *limits) = em.pool(logits()), R["predicted"]
    new = pd.DataFrame({"qsmk": 1, "age": [50, None], "sbp": 180, "cholesterol": 200, "income": 12})
    found = fit.predict(new, interval=True)
    assert_allclose(found.iloc[0], [expit(centre), se, *expit(limits)], rtol=1e-6)
    assert_allclose(fit.predict(new, "link"), [centre, np.nan], rtol=1e-6)
    cox, person = pooled(em.CoxPH, COX, LUNG), {"sex": 1, "meal.cal": 400, "wt.loss": 20}
    curve = cox.predict_survival(person, [1, 365])[["estimate", "lower", "upper"]]
    assert_allclose(curve, [[1, 1, 1], R["survival"]], rtol=1e-6)
    assert_allclose(1 - cox.predict_risk(person, 365)["upper"], R["survival"][1], rtol=1e-6)


def test_a_weibull_hazard_ratio_is_pooled_as_itself():
    found = pooled(em.Weibull, "Surv(time, status) ~ sex + wt.loss", LUNG).effects().loc["wt.loss"]
    centre, se, *limits = R["weibull"]
    assert_allclose(found[FIGURES].astype(float), [np.exp(centre), se, *np.exp(limits)], rtol=1e-5)


def test_each_imputation_is_standardized_over_its_own_rows():
    found = em.pool(logits()).standardize({"sbp": [120, 160]})
    assert_allclose(found.difference[FIGURES].iloc[0], R["standardized"], rtol=1e-6)


def test_later_fits_take_the_knots_of_the_first():
    fits = logits("death ~ ns(wt82_71, 3)")
    fit = em.pool(fits)
    assert_as_mice(fit, R["spline"])
    assert not np.allclose(np.mean([own.params for own in fits], axis=0), fit.params, rtol=1e-5)
    assert "those of imputation 1" in " ".join(str(fit.summary()).split())
    curve = fit.dose_response("wt82_71", reference=0, values=[10])
    assert_allclose(curve.overall.pvalue, fit.wald_test().pvalue)
    link = fit.predict({"wt82_71": [0, 10]}, "link")
    assert_allclose(curve.to_frame()["estimate"], np.exp(link[1] - link[0]))


def test_a_table_has_mean_counts_and_pooled_crude_effects():
    frames = [data.assign(rich=data["income"] > 18) for data in completed(NHEFS)]
    fit = em.pool(em.Binomial("death ~ rich + age", data).fit() for data in frames)
    crude = em.pool(em.Binomial("death ~ rich", data).fit() for data in frames)
    assert_allclose(fit.update(". ~ . - age").bse, crude.bse)
    text = " ".join(str(em.effects_table(fit, crude=True)).split())
    deaths = np.mean([data.loc[data["rich"], "death"].sum() for data in frames])
    assert f"Yes {deaths:.0f} " in text
    for own in (fit, crude):
        assert "{:.2f} ({:.2f} to {:.2f})".format(*own.effects().iloc[1, [1, 3, 4]]) in text
    assert "Pooled over 5 imputations" in text


def test_questions_that_refit_are_pooled():
    frames = [data.assign(rich=data["income"] > 18) for data in completed(NHEFS, 3)]

    def fit(terms):
        return em.pool(em.Binomial(f"death ~ {terms}", data).fit() for data in frames)

    found, crossed = fit("qsmk").subgroups("qsmk", "rich", frames), fit("qsmk * rich")
    assert_allclose(found.to_frame()["upper"], crossed.effects("qsmk", "rich")["upper"])
    assert_allclose(found.interaction["pvalue"], crossed.pvalues.iloc[-1])
    trend = fit("factor(education) + rich").trend_test("education")
    assert_allclose(trend.pvalue, fit("education + rich").pvalues["education"])


def test_fits_that_agree_keep_their_smooths():
    one = em.Binomial("death ~ s(age)", NHEFS).fit()
    found, expected = em.pool([one, one], df=np.inf).smooths().iloc[0], one.smooths().iloc[0]
    assert_allclose(found * [1, expected["df"], 1, 1], expected)


def test_an_infinite_estimate_in_one_imputation_has_no_finite_error():
    data = NHEFS.assign(rare=np.arange(len(NHEFS)) < 12)
    spoiled = data.assign(rare=data["rare"] & (data["death"] == 0))
    with pytest.warns(em.SeparationWarning):
        fit = em.pool(em.Binomial("death ~ rare + age", own).fit() for own in (data, spoiled))
    assert np.isinf(fit.bse).tolist() == [False, True, False]
    assert fit.effects().loc["rareTRUE", ["lower", "upper", "pvalue"]].isna().all()
    assert np.isnan(fit.wald_test("rare").pvalue)
    assert "Imputation 2: Separation" in str(fit.summary())


def test_a_likelihood_of_ones_own_is_pooled():
    def fit(x):
        return em.CustomLikelihood(lambda p: -((x - p[0]) ** 2) / 2, start={"mean": 0}).fit()

    found = em.pool([fit(np.array([0.0, 1, 2, 5])), fit(np.array([0.0, 1, 2, 9]))])
    assert_allclose(found.effects().iloc[0, 1:3].astype(float), [2.5, 1.0], rtol=1e-6)
    assert "Pooled over 2" in str(found.summary())


def test_it_survives_pickling():
    fit = em.pool(logits())
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_what_is_not_valid_is_refused():
    fit = em.pool(logits())
    for ask in (
        lambda: fit.lr_test("age"),
        lambda: fit.score_test("age"),
        lambda: fit.conf_int(method="profile"),
        lambda: fit.effects(method="profile"),
        lambda: fit.aic,
        lambda: fit.anova(),
        lambda: fit.bootstrap(10),
        lambda: fit.permutation_test("age"),
    ):
        with pytest.raises(ValueError, match=r"(?i)Use (method=')?(wald|drop1)"):
            ask()
    with pytest.raises(AttributeError, match=r"fits\[0\].residuals"):
        fit.residuals()
    with pytest.raises(em.DataError, match="for each of their 5"):
        fit.update(". ~ . + sex", NHEFS)


def test_fits_that_differ_are_refused():
    def logit(formula, data=NHEFS, **options):
        return em.Binomial(formula, data, **options).fit()

    first, by_level = logit("death ~ age + sex"), "death ~ factor(education)"
    without = [NHEFS[NHEFS["education"] != k] for k in (1, 2)]
    for fits, words in [
        ([first, logit("death ~ age + qsmk")], "coefficients: .*sex.*qsmk"),
        ([first, logit("qsmk ~ age + sex")], "outcome"),
        ([first, logit("death ~ age + sex", link="cloglog")], "measure"),
        ([first, logit("death ~ age + sex", NHEFS.assign(sex=1))], "sex can be estimated in only"),
        ([logit(by_level, data) for data in without], r"levels of factor\(education\)"),
    ]:
        with pytest.raises(em.DataError, match=words):
            em.pool(fits)
    with pytest.raises(ValueError, match="two or more"):
        em.pool(first)
    with pytest.raises(TypeError, match=r"fit\(\) first"):
        em.pool([first.model] * 2)
    with pytest.raises(ValueError, match="df=0"):
        em.pool([first] * 2, df=0)


def test_notes_that_differ_only_in_figures_are_printed_once():
    epil = em.datasets.load("epil")
    fits = [em.NegativeBinomial("y ~ age", epil.assign(y=epil.y + k)).fit() for k in range(3)]
    text = str(em.pool(fits).summary())
    assert text.count("Theta:") == 1
    assert "Imputation 1 (and with other figures, 2 more): Theta" in text


def test_rates_are_not_pooled_with_counts():
    lung = em.datasets.load("lung")
    fits = [em.Poisson("status ~ sex", lung, time=time).fit() for time in ("time", None)]
    with pytest.raises(em.DataError, match="differ in their person-time"):
        em.pool(fits)
