"""Questions where two features meet: recoding, offsets, weights, clusters and split rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epimodels as em

random, N = np.random.default_rng(11), 300
COHORT = pd.DataFrame({"id": range(N), "x": np.arange(N) % 2, "age": random.uniform(40, 70, N)})
wait = random.exponential(5 * np.exp(-0.5 * COHORT.x - 0.08 * (COHORT.age - 55)))
COHORT = COHORT.assign(t=np.minimum(wait, 6), d=1 * (wait < 6), w=random.uniform(1, 9, N))
COHORT = COHORT.assign(y=random.binomial(1, 0.3 + 0.2 * COHORT.x), ward=COHORT.id // 10)
SPLIT = em.split_follow_up(COHORT, stop="t", event="d", breaks=[1, 2, 3, 4])
GRADES = {"ses": [1, 2, 3], "ill": [10, 20, 50], "well": [90, 80, 50]}  # odds 1/9, 1/4 and 1


@pytest.mark.parametrize(
    "term",
    ["factor(4 - ses)", "relevel(factor(ses), '3')", "I(ses == 1) + I(ses == 2)", "poly(-ses, 2)"],
)
def test_values_are_those_of_the_column(term):
    fit = em.Binomial(f"cbind(ill, well) ~ {term}", GRADES).fit()
    assert fit.effects(of={"ses": [1, 3]})["estimate"].item() == pytest.approx(9)
    risks = fit.standardize("ses").levels["estimate"]
    assert risks.to_dict() == pytest.approx({"1": 0.1, "2": 0.2, "3": 0.5})


def test_levels_that_look_like_values_are_named_by_their_term():
    fit = em.Binomial("cbind(ill, well) ~ factor(ifelse(ses == 3, 1, 3))", GRADES).fit()
    (label,) = fit.effects(of="ses").index
    assert label == "factor(ifelse(ses == 3, 1, 3)) 3 vs 1"
    assert fit.effects(of={"ses": [1, 3]})["estimate"].item() == pytest.approx(170 / 30)


@pytest.mark.parametrize("model", [em.Binomial, em.Poisson])
def test_an_exposure_is_set_inside_an_offset_too(model):
    plain, moved = (model(f"y ~ x{more}", COHORT).fit() for more in ("", " + offset(0.5 * x)"))
    assert_allclose(moved.effects(of="x").iloc[:, 1:], plain.effects(of="x").iloc[:, 1:], 1e-6)
    assert_allclose(moved.standardize("x").ratio, plain.standardize("x").ratio, 1e-6)


@pytest.mark.parametrize(
    "right", ["x * interaction(ward < 9, age > 50)", "x + offset(x * age / 99)"]
)
def test_an_unnamed_modifier_is_asked_for(right):
    fit = em.Binomial(f"y ~ {right}", COHORT).fit()
    with pytest.raises(em.FormulaError, match="depends on age"):
        fit.effects(of="x", by={"ward": [0]} if "ward" in right else None)


def test_a_value_against_itself_is_one():
    fit = em.Binomial("y ~ ns(age, 3)", COHORT).fit()
    assert fit.effects(of={"age": [50, 45, 50]}).iloc[-1, 1:5].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("model", [em.CoxPH, em.Weibull])
@pytest.mark.parametrize("person", ["", " + cluster(id)", " + cluster(ward)"])
def test_people_are_averaged_and_not_their_rows(model, person):
    whole = model(f"Surv(t, d) ~ x + age{person}", COHORT).fit().standardize("x", 2)
    split = model(f"Surv(start, t, d) ~ x + age{person}", SPLIT).fit().standardize("x", 2)
    assert_allclose(split.levels, whole.levels, 1e-6)


def test_split_rows_that_cannot_be_joined_up_ask_for_the_people():
    rows = SPLIT.assign(older=SPLIT.age + SPLIT.start)
    fit = em.CoxPH("Surv(start, t, d) ~ x + older", rows).fit()
    with pytest.warns(em.DataWarning, match=r"cluster\(id\).*population="):
        fit.standardize("x", 2)
    named = em.CoxPH("Surv(start, t, d) ~ x + older + cluster(id)", rows).fit().standardize("x", 2)
    given = fit.standardize("x", 2, population=COHORT.assign(older=COHORT.age))
    assert_allclose(named.levels["estimate"], given.levels["estimate"])


def test_a_populations_weights_are_read_or_refused():
    table = {"old": [0, 0, 1, 1], "x": [0, 1, 0, 1], "y": [0.1, 0.2, 0.5, 0.6], "n": [100] * 4}
    fit = em.Binomial("y ~ x * old", table, weights="n").fit()
    found = fit.standardize("x", population={"old": [0, 1], "n": [9000, 1000]})
    assert_allclose(found.levels["estimate"], [0.14, 0.24])
    with pytest.raises(em.DataError, match="n must be numbers"):
        fit.standardize("x", population={"old": [0, 1], "n": ["9,000", "1,000"]})


def test_a_cox_model_gives_no_risk_that_the_data_do_not_identify():
    aged = em.CoxPH("Surv(age, age + t, d) ~ x", COHORT).fit()
    with pytest.raises(em.DataError, match="before follow-up begins"):
        aged.standardize("x", time=5)
    assert aged.predict_risk({"x": [0]}, [5, 50])["estimate"].isna().tolist() == [True, False]
    rows = COHORT.assign(a=list("ppq") * 100, b=list("uvu") * 100)
    with pytest.raises(em.DataError, match="aliased"):
        em.CoxPH("Surv(t, d) ~ x + a * b", rows).fit().standardize("x", 1, {"a": "q", "b": "v"})


@pytest.mark.filterwarnings("ignore::epimodels.SeparationWarning", "ignore:Some coefficients")
@pytest.mark.parametrize(("ill", "ratio"), [([0, 5], np.inf), ([5, 0], 0.0)])
def test_a_ratio_against_no_cases_is_infinite(ill, ratio):
    found = (
        em.Binomial("cbind(ill, 20 - ill) ~ x", {"x": [0, 1], "ill": ill}).fit().standardize("x")
    )
    assert found.ratio["estimate"].item() == ratio
    assert found.ratio[["lower", "upper", "pvalue"]].isna().all(axis=None)
    assert_allclose(found.levels["estimate"], np.array(ill) / 20)


@pytest.mark.parametrize(
    ("model", "outcome"), [(em.Binomial, "y"), (em.Poisson, "y"), (em.Weibull, "Surv(t, d)")]
)
def test_weights_that_are_no_counts_ask_for_a_covariance(model, outcome):
    weighted = model(f"{outcome} ~ x", COHORT, weights="w")
    with pytest.warns(em.DataWarning, match="cov_type='HC0'"):
        assert weighted.fit().bse.equals(weighted.fit(cov_type="nonrobust").bse)
    scaled = model(f"{outcome} ~ x", COHORT, weights="w / 1000")
    assert_allclose(scaled.fit(cov_type="HC0").bse, weighted.fit(cov_type="HC0").bse, 1e-6)


def test_cox_errors_and_tests_do_not_depend_on_the_scale_of_sampling_weights():
    fits = [em.CoxPH("Surv(t, d) ~ x + age", COHORT, weights=w).fit() for w in ("w", "97 * w")]
    person = {"x": [0], "age": [50]}
    assert_allclose(*(fit.ph_test() for fit in fits), 1e-6)
    assert_allclose(*(fit.predict_risk(person, [1, 3]) for fit in fits), 1e-6)
    alone = fits[0].standardize("x", 3, population=person).levels["se"].iloc[0]
    assert fits[0].predict_risk(person, [3])["se"].item() == pytest.approx(alone)


def test_the_robust_test_of_proportionality_is_the_score_test_of_a_product_with_time():
    data = COHORT.head(40).assign(t=lambda rows: np.ceil(4 * rows.t) / 4)
    rows = em.split_follow_up(data, stop="t", event="d", breaks=np.arange(1, 24) / 4)
    options = {"weights": "w", "ties": "breslow"}
    fit = em.CoxPH("Surv(t, d) ~ x + age", data, **options).fit()
    timed = em.CoxPH("Surv(start, t, d) ~ x + age + x:t + cluster(id)", rows, **options).fit()
    found = fit.ph_test("identity").loc["x", "statistic"]
    assert found == pytest.approx(timed.score_test("x:t").statistic)


@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_level_without_person_time_is_named(empty):
    data = pd.DataFrame({"g": list("abc"), "d": [10, 20, 80], "py": 100.0})
    data.loc[data.g == empty, ["d", "py"]] = 0
    with pytest.warns(em.DataWarning, match="person-time.*subset="):
        em.Poisson("d ~ g", data, time="py").fit()
    ratio = em.Poisson("d ~ g", data, time="py", subset="py > 0").fit().effects()["estimate"]
    assert ratio.iloc[-1] == pytest.approx({"a": 4, "c": 2}[empty])


@pytest.mark.parametrize(("model", "outcome"), [(em.Binomial, "y"), (em.Weibull, "Surv(t, d)")])
def test_one_cluster_an_arm_gives_no_p_value(model, outcome):
    with pytest.warns(em.DataWarning, match="only 2 clusters"):
        fit = model(f"{outcome} ~ x + cluster(x)", COHORT).fit()
    if model is em.Binomial:
        assert fit.pvalues.isna().all()
        assert np.isnan(fit.wald_test("x").pvalue)
        assert fit.standardize("x").difference["pvalue"].isna().all()


def test_term_tables_default_to_a_valid_test():
    fit = em.Poisson("y ~ x + age + cluster(ward)", COHORT).fit()
    assert fit.drop1().equals(fit.drop1(test="wald"))
    assert fit.anova().equals(fit.anova(test="wald"))


def test_a_shuffle_that_would_break_up_people_or_keep_the_effect_is_refused():
    changing = SPLIT.assign(x=SPLIT.x * (SPLIT.start > 0))
    trial = COHORT.assign(
        x=lambda rows: (rows.ward % 2) | (rows.id == 0), y=lambda rows: rows.y | rows.x & rows.d
    )
    for fit, words in [
        (em.CoxPH("Surv(start, t, d) ~ x + cluster(id)", changing).fit(), "during follow-up"),
        (em.CoxPH("Surv(start, t, d) ~ x", SPLIT).fit(), r"cluster\(id\)"),
        (em.Binomial("y ~ x + cluster(ward)", trial).fit(), "between clusters"),
        (em.Binomial("y ~ x + offset(x / 2)", COHORT).fit(), "without changing x/2"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.permutation_test("x", 9, seed=1)


def test_a_bootstrap_says_when_rows_are_not_the_units():
    rates = em.Poisson("deaths ~ smoke", em.datasets.load("doctors"), time="pyears").fit()
    with pytest.warns(em.DataWarning, match="several people"):
        rates.permutation_test("smoke", 3, seed=1)
    with pytest.warns(em.DataWarning, match="split follow-up"):
        em.CoxPH("Surv(start, t, d) ~ x", SPLIT).fit().bootstrap(3, seed=1)
    sets = em.datasets.load("infert").assign(clinic=lambda rows: np.arange(len(rows)) % 20)
    fit = em.ConditionalLogit("case ~ induced + strata(stratum) + cluster(clinic)", sets).fit()
    with pytest.raises(em.DataError, match="tear them apart"):
        fit.bootstrap(3, seed=1)


def test_the_bootstrap_of_a_whole_standardization():
    fit = em.Binomial("y ~ x + age", COHORT).fit()
    whole = fit.bootstrap(5, seed=1, statistic=lambda refit: refit.standardize("x"))
    ratio = fit.bootstrap(5, seed=1, statistic=lambda refit: refit.standardize("x").ratio)
    assert whole.bse["x 1 vs 0", "risk ratio"] == ratio.bse.item()


def test_what_is_typed_as_in_r_is_understood_or_pointed_out():
    fit = em.Binomial("y ~ x + age + I(x*age^2)", COHORT).fit()
    found = fit.contrast("x + 60 * I(x*age**2)")["estimate"].item()
    assert found == pytest.approx(np.exp(fit.params @ [0, 1, 0, 60]))
    for habit, ours in [("coef", "params"), ("vcov", "cov_params"), ("pvalue", "pvalues")]:
        with pytest.raises(AttributeError, match=f"Use .{ours}"):
            getattr(fit, habit)
