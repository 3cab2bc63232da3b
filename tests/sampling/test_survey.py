"""Surveys against R's survey package, and their refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples_reference import DESIGN, R, both

import epimodels as em

NHANES = em.datasets.load("nhanes")
SURVEY = em.Survey(NHANES, **DESIGN)
LOGIT = "HI_CHOL ~ factor(race) + factor(agecat) + RIAGENDR"
LONELY = NHANES[~(NHANES.SDMVSTRA.isin([75, 80]) & (NHANES.SDMVPSU == 2))]


def test_logit_has_the_designs_errors_limits_and_tests():
    fit = em.Binomial(LOGIT, SURVEY).fit()
    assert_allclose(np.column_stack([fit.params, fit.bse, fit.pvalues]), R["logit"]["table"], 1e-5)
    assert_allclose(fit.conf_int(), R["logit"]["limits"], 1e-5)
    test = fit.wald_test("factor(race)")
    assert_allclose(
        [test.statistic, test.df, test.pvalue, test.df_denominator], R["logit"]["race"], 1e-5
    )
    assert "survey's design, with 9 degrees of freedom" in " ".join(str(fit.summary()).split())


def test_a_subset_is_a_domain_with_its_own_degrees_of_freedom():
    fit = em.Poisson("HI_CHOL ~ RIAGENDR", SURVEY, subset="agecat == 4 & race == 4").fit()
    assert_allclose(both(fit), R["domain"]["both"], 1e-6)
    assert_allclose(fit.conf_int(), R["domain"]["limits"], 1e-6)
    assert fit.nobs == len(NHANES.dropna().query("agecat == 4 & race == 4"))


def test_weight_zero_is_outside_the_domain():
    data = NHANES.assign(WTMEC2YR=NHANES.WTMEC2YR * (NHANES.race == 4))
    fit = em.Poisson("HI_CHOL ~ RIAGENDR", em.Survey(data, **DESIGN), subset="agecat == 4").fit()
    assert_allclose(fit.conf_int(), R["domain"]["limits"], 1e-6)


@pytest.mark.parametrize("rule", R["lonely"])
def test_rules_for_a_stratum_of_one_unit(rule):
    survey = em.Survey(LONELY, **DESIGN, lonely=rule)
    fit = em.Binomial("HI_CHOL ~ agecat", survey, subset="SDMVSTRA != 77").fit()
    assert_allclose(both(fit), R["lonely"][rule], 1e-6)
    assert f"Strata with one unit: 2 (lonely='{rule}')" in repr(survey)


@pytest.mark.parametrize(
    ("name", "clusters", "fpc"),
    [
        ("one", "SDMVPSU", "units"),
        ("two", ["SDMVPSU", "person"], ["units", "500 + 100 * SDMVPSU"]),
        ("fraction", "SDMVPSU", np.full(len(NHANES), 0.25)),
    ],
)
def test_finite_populations_give_the_weights_and_shrink_the_errors(name, clusters, fpc):
    data = NHANES.assign(person=NHANES.index, units=4 + NHANES.SDMVSTRA % 3)
    survey = em.Survey(data, strata="SDMVSTRA", clusters=clusters, fpc=fpc)
    assert_allclose(both(em.Binomial("HI_CHOL ~ agecat", survey).fit()), R["stages"][name], 1e-6)


def test_survival_models_of_a_stratified_sample():
    brca = em.datasets.load("brca").assign(dead=lambda d: d.xst == "Dead")
    brca["size_of"] = brca.groupby("dead").dead.transform("size")
    survey = em.Survey(
        brca[brca.pid % np.where(brca.dead, 2, 5) == 0], strata="dead", fpc="size_of"
    )
    formula = "Surv(tox, dead) ~ grade + age"
    assert_allclose(both(em.CoxPH(formula, survey).fit()), R["cox"], 1e-6)
    weibull = em.Weibull(formula, survey).fit()
    assert_allclose([*weibull.params[:3], *weibull.bse[:4]], R["weibull"], 1e-5)


def test_a_standardized_risk_allows_for_the_sampled_population():
    levels = em.Binomial("HI_CHOL ~ RIAGENDR + agecat", SURVEY).fit().standardize("RIAGENDR").levels
    assert_allclose([*levels["estimate"], *levels["se"]], R["standardized"], 1e-6)


def test_no_degrees_of_freedom_give_nan_and_the_reason_until_they_are_set():
    options = {"formula": LOGIT, "subset": "SDMVSTRA < 80"}
    with pytest.warns(em.DataWarning, match=r"8 coefficients use them up.*Survey\(df=\)"):
        fit = em.Binomial(data=SURVEY, **options).fit()
    assert fit.conf_int().isna().all(axis=None)
    assert fit.pvalues.isna().all()
    assert np.isnan(fit.wald_test("factor(race)").pvalue)
    assert "No degrees of freedom" in " ".join(str(fit.summary()).split())
    normal = em.Binomial(data=em.Survey(NHANES, **DESIGN, df=np.inf), **options).fit()
    assert_allclose(normal.conf_int().iloc[:, 1], fit.params + 1.959963984540 * fit.bse)
    assert normal.pvalues.notna().all()


def test_neither_the_order_of_rows_nor_the_scale_of_weights_matters():
    data = NHANES.sample(frac=1, random_state=1)
    data = data.assign(WTMEC2YR=data.WTMEC2YR / 1e7, SDMVPSU="u" + data.SDMVPSU.astype(str))
    fit = pickle.loads(pickle.dumps(em.Binomial(LOGIT, em.Survey(data, **DESIGN)).fit()))
    assert_allclose(fit.bse, np.array(R["logit"]["table"])[:, 1], 1e-5)


def test_a_cluster_term_must_lie_within_the_units():
    inside = em.Binomial(f"{LOGIT} + cluster(10 * SDMVSTRA + SDMVPSU)", SURVEY).fit()
    assert_allclose(inside.bse, np.array(R["logit"]["table"])[:, 1], 1e-5)
    with pytest.raises(em.DataError, match=r"cluster\(race\) joins rows"):
        em.Binomial("HI_CHOL ~ agecat + cluster(race)", SURVEY)


def test_the_users_frame_and_the_survey_do_not_change_each_other():
    data = NHANES.copy()
    survey = em.Survey(data, **DESIGN)
    survey.data["old"] = survey.data.agecat == 4
    pd.testing.assert_frame_equal(data, NHANES)
    data.index, data["race"] = data.index[::-1], data.race.to_numpy()[::-1]
    assert_allclose(em.Binomial(LOGIT, survey).fit().conf_int(), R["logit"]["limits"], 1e-5)
    survey.data.index = survey.data.index[::-1]
    with pytest.raises(em.DataError, match="have changed since"):
        em.Binomial(LOGIT, survey)


def _with(column, value):
    return NHANES.assign(**{column: NHANES[column].mask(NHANES.index == 3, value)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (_with("WTMEC2YR", -1), {}, r"WTMEC2YR is negative in 1 row \(index 3\)"),
        (_with("WTMEC2YR", np.inf), {}, "WTMEC2YR is infinite"),
        (_with("WTMEC2YR", np.nan), {}, "WTMEC2YR is missing in 1 row.*Give weight 0"),
        (_with("SDMVSTRA", np.nan), {}, "strata column SDMVSTRA is missing"),
        (_with("SDMVPSU", np.nan), {}, "clusters column SDMVPSU is missing"),
        (NHANES.assign(WTMEC2YR=0), {}, "is 0 in every row"),
        (NHANES, {"strata": "SDMVSTR"}, "Did you mean SDMVSTRA"),
        (NHANES.assign(size=2), {"fpc": "size"}, "size gives a population of 2.*SDMVSTRA = 86"),
        (NHANES, {"fpc": "WTMEC2YR"}, "has several values in the stratum"),
        (NHANES, {"fpc": ["race", "agecat"]}, "more than the stages"),
        (LONELY, {}, "only one unit in the stratum with SDMVSTRA = (75|80) and in 1 more.*lonely="),
        (NHANES, {"lonely": "ignore"}, "is not known"),
        (NHANES, {"df": 0}, "positive number"),
        (NHANES.assign(SDMVPSU=1), {"strata": None}, "one unit only"),
        (NHANES[:0], {}, "no rows"),
        (SURVEY, {}, "not from another sample"),
    ],
)
def test_a_bad_design_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        em.Survey(data, **DESIGN | options)


def test_what_is_not_valid_for_a_survey_is_refused():
    with pytest.raises(em.DataError, match="has its own"):
        em.Binomial(LOGIT, SURVEY, weights="race")
    model = em.Binomial(LOGIT, SURVEY)
    with pytest.raises(ValueError, match="Leave out cov_type"):
        model.fit(cov_type="nonrobust")
    fit = model.fit()
    with pytest.raises(ValueError, match=r"(?i)wald"):
        fit.lr_test("RIAGENDR")
    with pytest.raises(ValueError, match=r"(?i)wald"):
        fit.conf_int(method="profile")


def test_other_estimates_equal_svyglm_svyby_svyciprop_and_svyratio():
    old = em.Poisson("HI_CHOL ~ RIAGENDR", SURVEY, subset="agecat == 4 & race == 2").fit()
    assert_allclose(old.bse, [0.33699188, 0.19595981], 1e-6)
    races = em.prevalence("HI_CHOL ~ race", SURVEY).to_frame()
    assert_allclose(races["se"], [0.006245843, 0.006604134, 0.010384645, 0.024666227], 1e-6)
    share = em.prevalence("HI_CHOL ~ 1", SURVEY, method="logit")
    assert_allclose(
        [share.estimate, share.lower, share.upper], [0.11214296, 0.10110696, 0.12421709], 1e-6
    )
    means = em.mean("agecat ~ RIAGENDR", SURVEY).to_frame()[["estimate", "se"]]
    assert_allclose(means, [[2.44419476, 0.02525772], [2.52710458, 0.02183602]], 1e-6)
    assert_allclose(em.rate("HI_CHOL ~ 1", SURVEY, time="agecat").estimate, 0.04440257, 1e-6)
