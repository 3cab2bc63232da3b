"""update, and the questions that rest on it."""

import json
import pickle
from pathlib import Path

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epimodels as em

R = json.loads((Path(__file__).parents[1] / "reference" / "questions.json").read_text())
LUNG = em.datasets.load("lung").dropna(subset=["ph.ecog", "inst"]).query("`ph.ecog` < 3")
LUNG = LUNG.assign(dead=LUNG.status - 1, w=1 + LUNG.age % 3)
COX = em.CoxPH("Surv(time, dead) ~ sex + age", LUNG, subset="age > 45").fit()
ECOG = COX.update(". ~ . + factor(ph.ecog)", LUNG)


def assert_same(a, b):
    pd.testing.assert_series_equal(a.params, b.params, rtol=1e-6)
    assert_allclose(a.bse, b.bse, 1e-6)
    assert a.nobs == b.nobs


def test_update_equals_rs():
    assert_allclose(COX.update(". ~ . - age + wt.loss", LUNG).params, R["updated"], 1e-7)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("dead ~ sex * age", "~ . - sex:age", "dead ~ sex + age"),
        (
            "dead ~ sex + (age > 60)",
            ". ~ . * w",
            "dead ~ sex + (age > 60) + w + sex:w + (age > 60):w",
        ),
        ("dead ~ sex - 1", "1 - . ~ . + I(age * .5)", "1 - dead ~ sex + I(age * 0.5) - 1"),
        ("status == 2 ~ sex + offset(w)", "!. ~ . - sex", "!(status == 2) ~ offset(w)"),
        ("dead ~ sex + cluster(inst)", ". ~ age", "dead ~ age"),
    ],
)
def test_a_dot_stands_for_the_old_side(old, change, new):
    assert em.Binomial(old, LUNG).fit().update(change, LUNG).model.formula == new


def test_a_dot_in_the_old_formula_keeps_its_columns():
    fit = em.Binomial("dead ~ . - w", LUNG[["dead", "sex", "age", "w"]]).fit()
    assert fit.update(". ~ . - age").model.formula == "dead ~ sex"


@pytest.mark.parametrize("data", [None, LUNG])
@pytest.mark.parametrize("weights", ["w", LUNG.w.to_numpy()], ids=["column", "array"])
def test_arguments_and_options_are_kept(data, weights):
    def fit(formula, limit=50):
        options = {"time": "time / 365", "weights": weights, "subset": "age > limit"}
        return em.Poisson(formula, LUNG, **options).fit(cov_type="HC1")

    again = pickle.loads(pickle.dumps(fit("dead ~ sex + age"))).update(". ~ . - age", data)
    assert_same(again, fit("dead ~ sex"))


def test_without_data_the_rows_and_knots_stay():
    fit = em.Binomial("dead ~ ns(age, 3) + meal.cal", LUNG).fit()
    smaller = fit.update(". ~ . - meal.cal")
    assert_same(smaller, em.Binomial("dead ~ ns(age, 3)", LUNG, subset="!is.na(meal.cal)").fit())
    assert fit.lr_test(smaller).df == 1
    assert_allclose(smaller.predict(LUNG.dropna(subset="meal.cal")), smaller.fittedvalues)
    assert fit.update(". ~ . - meal.cal", LUNG).nobs == len(LUNG)


@pytest.mark.parametrize("given", ["sample", "frame"])
def test_a_sample_is_kept(given):
    data = LUNG.assign(stayed=LUNG.time % 5 > 0)
    sample = em.selection_weights("stayed ~ age", em.Survey(data, weights="w", clusters="inst"))
    fit = em.Binomial("dead ~ sex + age", sample, subset="age > 45").fit()
    for change, terms, source in [
        (". ~ . + wt.loss", "sex + age + wt.loss", sample if given == "sample" else data),
        (". ~ . - age", "sex", None),
    ]:
        direct = em.Binomial(f"dead ~ {terms}", sample, subset="age > 45").fit()
        assert_same(fit.update(change, source), direct)
    curved = em.Binomial("dead ~ sex + age + I(age^2)", sample, subset="age > 45").fit()
    assert_allclose(*(f.standardize("sex").levels for f in (fit.update("~ . + I(age^2)"), curved)))


def test_strata_come_and_go():
    plain = em.Weibull("Surv(time, dead) ~ age + sex", LUNG).fit()
    stratified = plain.update(". ~ . + strata(sex)")
    assert_same(stratified, em.Weibull("Surv(time, dead) ~ age + sex + strata(sex)", LUNG).fit())
    assert_same(stratified.update(". ~ . - strata(sex)"), plain)


def test_other_rows_cannot_take_an_array_or_a_design():
    data = LUNG.reset_index(drop=True)
    for fit in (
        em.Binomial("dead ~ age", data, weights=data.w.to_numpy()).fit(),
        em.Binomial("dead ~ age", em.Survey(data, weights="w")).fit(),
    ):
        with pytest.raises(em.DataError, match="not the data of the fit"):
            fit.update(". ~ . + sex", data.sort_values("age", ignore_index=True))


def test_subgroups_equal_rs():
    found = COX.subgroups("sex", ["ph.ecog", "age > 65"], LUNG)
    table = found.to_frame()
    assert_allclose(table[["estimate", "lower", "upper"]], R["within"], 1e-6)
    assert_allclose(found.interaction.loc["ph.ecog", ["statistic", "df"]], [*R["interaction"], 2])
    assert list(table.loc["age > 65"].index) == ["FALSE", "TRUE"]
    assert "p for interaction" in repr(found)
    ax = found.plot(labels={"ph.ecog": "Performance", "sex": "Sex"})
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Hazard ratio for Sex, per unit", "log")
    plt.close()


@pytest.mark.parametrize("term", ["ph.ecog", "factor(ph.ecog)", "sex * ph.ecog"])
def test_subgroups_do_not_depend_on_how_the_model_had_the_modifier(term):
    table = COX.update(f". ~ . + {term}", LUNG).subgroups("sex", "ph.ecog").to_frame()
    assert_allclose(table[["estimate", "lower", "upper"]], R["within"][:3], 1e-6)


def test_subgroups_that_are_strata_equal_separate_fits():
    fit = em.CoxPH("Surv(time, dead) ~ factor(ph.ecog) + strata(sex)", LUNG).fit()
    found = fit.subgroups("ph.ecog", "sex")
    apart = [fit.update(". ~ factor(ph.ecog)", rows).effects() for _, rows in LUNG.groupby("sex")]
    assert_allclose(found.to_frame()[["estimate", "se"]], pd.concat(apart)[["estimate", "se"]])
    assert found.interaction["df"].item() == 2


def test_trends_equal_rs():
    scored = ECOG.trend_test("ph.ecog", scores={2: 5, 0: 0, 1: 1})
    assert_allclose([ECOG.trend_test("ph.ecog").statistic, scored.statistic], R["trend"], 1e-7)


def test_scores_may_be_keyed_by_floats_as_groupby_gives_them():
    scores = pd.Series([0, 1, 5], index=[0.0, 1.0, 2.0])
    assert_allclose(ECOG.trend_test("ph.ecog", scores=scores).statistic, R["trend"][1], 1e-7)


def test_an_alphabetical_order_is_doubted():
    data = LUNG.assign(state=LUNG["ph.ecog"].map({0: "well", 1: "ill", 2: "in bed"}))
    fit = COX.update(". ~ . + state", data)
    with pytest.warns(em.DataWarning, match="order ill, in bed, well"):
        fit.trend_test("state")
    assert_allclose(fit.trend_test("state", scores=[1, 2, 0]).statistic, R["trend"][0], 1e-7)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: COX.update(". ~ . - agee"), "agee cannot be removed"),
        (lambda: COX.update(". ~ . + wt.loss"), "wt.loss is not one. Give the data"),
        (lambda: COX.update("age"), "takes a formula"),
        (lambda: COX.subgroups("sex", "ph.ecog"), "Give the data"),
        (lambda: COX.subgroups("sex", "age"), "age > 6"),
        (lambda: COX.subgroups("sex", "sex"), "the exposure"),
        (lambda: COX.subgroups("age", "age > 60"), "made from the exposure"),
        (lambda: COX.update(". ~ sex * age").subgroups("sex", "age > 60"), "depends on age"),
        (lambda: COX.trend_test("age"), "is a number"),
        (lambda: ECOG.update(". ~ . * sex").trend_test("ph.ecog"), "no one trend"),
        (lambda: ECOG.trend_test("ph.ecog", scores=[1, 2]), "a number for each of 0, 1, 2"),
    ],
)
def test_what_cannot_be_answered_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_time_transforms_and_penalties_are_kept():
    def fit(terms):
        return em.CoxPH(f"Surv(time, dead) ~ {terms}", LUNG, tt=lambda x, t: x * np.log(t)).fit()

    timed = fit("sex + tt(sex) + age")
    assert_same(timed.update(". ~ . - age"), fit("sex + tt(sex)"))
    assert type(timed.update(". ~ . - tt(sex)")) is type(COX)
    for term, options in (("s(age)", {}), ("age", {"firth": True})):
        big, small = (
            em.Binomial(f"dead ~ {t}", LUNG).fit(**options) for t in (f"{term} + w", term)
        )
        assert_same(big.update(". ~ . - w"), small)


def test_the_intercept_returns_when_strata_go():
    plain = em.Poisson("dead ~ age", LUNG, time="time").fit()
    stratified = plain.update(". ~ . + strata(sex)", LUNG)
    assert_same(stratified.update(". ~ . - strata(sex)"), plain)


def test_subgroups_of_several_predictors_equal_separate_fits():
    fit = em.Multinomial("factor(w) ~ dead + sex", LUNG).fit()
    found = fit.subgroups("dead", "sex")
    for level, rows in LUNG.groupby("sex"):
        own = found.to_frame().xs(str(level), level="level")
        assert_allclose(
            own["estimate"], fit.update("~ dead", rows).effects("dead")["estimate"], 1e-6
        )
    assert found.interaction["df"].item() == 2


def test_refits_on_partitions_keep_the_fits_own_rows():
    """The first partition is empty, each lacks a level, and age has gaps."""
    data = LUNG.assign(age=LUNG.age.mask(LUNG.index % 9 == 0)).sort_values("ph.ecog")
    parts = [dask.delayed(part) for part in (data[:0], data[:90], data[90:])]
    register = dd.from_delayed(parts, meta=data[:0])
    formula, options = "dead ~ sex + age + factor(ph.ecog)", {"weights": "w", "subset": "inst > 1"}
    far, near = (em.Poisson(formula, d, time="time", **options).fit() for d in (register, data))
    smaller = [fit.update(". ~ . - age") for fit in (far, near)]
    assert_same(*smaller)
    assert smaller[0].nobs == data.query("inst > 1").age.count()
    assert str(em.effects_table(far, crude=True, method="wald")) == str(
        em.effects_table(near, crude=True, method="wald")
    )
    assert_allclose(*(fit.trend_test("ph.ecog").statistic for fit in (far, near)))
    pd.testing.assert_frame_equal(
        *(fit.subgroups("sex", "ph.ecog").to_frame() for fit in (far, near))
    )
    with pytest.raises(em.DataError, match="over 10 values"):
        far.subgroups("sex", "wt.loss", register)
    with pytest.raises(em.FormulaError, match="Give the data too"):
        smaller[0].update(". ~ . + wt.loss")
