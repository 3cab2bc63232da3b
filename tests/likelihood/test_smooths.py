"""Penalized splines, against survival and mgcv and against algebra."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from smooth_reference import AGES, BRCA, R

import epimodels as em

SURV = "Surv(tox, dead)"


def rows(fit, **options):
    """The log ratios against age 50 and between the grades, and their errors."""
    asked = ({"age": [50, *AGES]}, "grade")
    table = pd.concat([fit.effects(of=of, method="wald", **options) for of in asked])
    is_ratio = table["measure"].iloc[0].endswith("ratio")
    return np.c_[np.log(table["estimate"]) if is_ratio else table["estimate"], table["se"]]


@pytest.fixture(scope="module")
def cox():
    return em.CoxPH(f"{SURV} ~ pspline(age, df = 4) + grade", BRCA).fit()


def test_pspline_in_cox(cox):
    expected, fit = R["pspline"], pickle.loads(pickle.dumps(cox))
    assert_allclose(rows(fit), expected["rows"], 1e-5)
    assert_allclose(fit.llf, expected["llf"], 1e-8)
    assert_allclose(fit.smooths().iloc[0, :3], [4, expected["chisq"], 4], 1e-5)
    assert_allclose([fit.aic, fit.df_model], [10 - 2 * expected["llf"], 5], 1e-7)
    survival = fit.predict_survival(pd.DataFrame({"age": [30], "grade": [2]}), [5])
    assert_allclose(survival[["estimate", "se"]].iloc[0], expected["survival"], 1e-5)


def test_the_curve_of_a_pspline():
    formula = 'Surv(time, cause == "death") ~ pspline(age, df = 4) + sex'
    curve = em.CoxPH(formula, em.datasets.load("mgus")).fit().dose_response("age", 50, [40, 65, 80])
    assert_allclose(curve.to_frame()["estimate"], R["mgus"], 1e-6)


def test_a_straightened_spline_has_the_lines_test_of_proportional_hazards():
    straight = em.CoxPH(f"{SURV} ~ age + grade", BRCA).fit()
    fit = em.CoxPH(f"{SURV} ~ pspline(age, theta = 1 - 1e-9) + grade", BRCA).fit()
    assert_allclose(fit.ph_test(), straight.ph_test(), 1e-3)


def test_beyond_the_data_the_curve_is_straight_with_a_warning(cox):
    with pytest.warns(em.DataWarning, match="age lie outside 24 to 90"):
        found = cox.predict(pd.DataFrame({"age": [50, 10, 100], "grade": 2}))
    assert_allclose(np.diff(found), R["pspline"]["beyond"], 1e-5)


def test_a_given_penalty_with_weights():
    fit = em.CoxPH(f"{SURV} ~ pspline(age, theta = 0.7) + grade", BRCA, weights="w").fit()
    assert_allclose(rows(fit), R["theta"], 1e-6)


def test_pspline_in_weibull():
    fit = em.Weibull(f"{SURV} ~ pspline(age, 4) + grade", BRCA).fit()
    times = rows(fit, measure="time ratio")
    assert_allclose(times, R["survreg"], 1e-5)
    assert_allclose(rows(fit)[:, 0], -fit.shape * times[:, 0])
    with pytest.raises(ValueError, match="no profile"):
        fit.effects(of="grade", method="profile")


@pytest.mark.parametrize(
    ("name", "model", "formula", "options"),
    [
        ("poisson", em.Poisson, "dead ~ s(age) + grade", {"time": "tox"}),
        ("two", em.Binomial, 'dead ~ s(age, bs = "ps") + s(pr) + grade', {}),
        ("gaussian", em.Gaussian, "log(pr + 1) ~ s(age) + grade", {}),
        ("gap", em.Binomial, "dead ~ s(age, k = 14) + grade", {"subset": "age < 42 | age > 78"}),
    ],
)
def test_s_is_mgcvs(name, model, formula, options):
    fit, expected = model(formula, BRCA, **options).fit(), R[name]
    assert_allclose(rows(fit), expected["rows"], 1e-4)
    assert_allclose(fit.smooths()["edf"], expected["edf"], 1e-4)
    assert_allclose(fit.llf, expected["llf"], 1e-6)
    grade = 2 * fit.params["grade3"]  # R has it as a number
    assert_allclose(fit.params.iloc[0] - grade, expected["intercept"], 1e-4)


def test_the_range_is_that_of_the_rows_used():
    lacking = pd.concat([BRCA, BRCA.head(1).assign(age=200, dead=np.nan)], ignore_index=True)
    fit = em.Poisson("dead ~ s(age) + grade", lacking, time="tox").fit()
    assert_allclose(rows(fit), R["poisson"]["rows"], 1e-4)


def test_a_very_large_penalty_gives_the_straight_line():
    straight = em.CoxPH(f"{SURV} ~ age + grade", BRCA).fit()
    fit = em.CoxPH(f"{SURV} ~ pspline(age, theta = 1 - 1e-9) + grade", BRCA).fit()
    assert_allclose(rows(fit), rows(straight), 1e-4)
    assert_allclose(
        [fit.aic, fit.wald_test().pvalue], [straight.aic, straight.wald_test().pvalue], 1e-3
    )
    assert fit.dose_response("age", values=[40]).nonlinearity.pvalue > 0.9


@pytest.mark.parametrize(
    "make", [em.CoxPH, lambda *given: em.PiecewiseExponential(*given, breaks=[3])]
)
def test_functions_that_meet_no_row_are_fixed_by_the_penalty(make):
    """Nothing is aliased, and the score is the penalty's gradient for some strength."""
    fit = make(f"{SURV} ~ pspline(age, 3, nterm = 14)", BRCA.query("age < 42 | age > 78")).fit()
    differences = np.diff(np.eye(17), 2, axis=0)[:, 1:]
    gradient = differences.T @ differences @ fit.params.iloc[-16:]
    score = fit.model.score(fit.params).iloc[-16:]
    assert_allclose(score, gradient * (score @ gradient) / (gradient @ gradient), atol=1e-7)
    assert_allclose(fit.smooths()["edf"], 3, 1e-6)


def test_the_variable_beside_its_spline_changes_no_curve(cox):
    assert_allclose(
        rows(em.CoxPH(f"{SURV} ~ age + pspline(age, 4) + grade", BRCA).fit()), rows(cox), 1e-6
    )


def test_three_time_scales_of_a_split():
    """Two add up to the third, so one straight line is aliased, whichever comes last."""
    people = BRCA.iloc[::6]
    years = people.loc[people.index.repeat(np.ceil(people.tox))]
    since = years.groupby(level=0).cumcount()
    years = years.assign(since=since, now=years.age + since, time=np.minimum(years.tox - since, 1))
    years["dead"] *= years.tox - since <= 1
    first, second = (
        em.Poisson(f"dead ~ {terms}", years, time="time").fit()
        for terms in ("s(age) + s(since) + s(now)", "s(now) + s(age) + s(since)")
    )
    assert first.params.isna().sum() == 1
    assert_allclose(first.predict(), second.predict(), 1e-4)
    assert_allclose(first.aic, second.aic, 1e-6)


def test_dispersion_and_sampling_weights_leave_the_curve_alone_when_scaled():
    def quasi(factor):
        model = em.Poisson("pr ~ s(age) + grade", BRCA.assign(w=factor), weights="w")
        return model.fit(dispersion="pearson")

    def sampled(factor):
        survey = em.Survey(BRCA.assign(w=factor * BRCA.w), weights="w")
        return em.Binomial("dead ~ s(age) + grade", survey).fit()

    for fit in (quasi, sampled):
        assert_allclose(rows(fit(1000)), rows(fit(1)), 1e-5)


def test_dask_needs_the_range_and_then_agrees(cox):
    parts = dd.from_pandas(BRCA.sort_values("age"), npartitions=2)
    with pytest.raises(em.FormulaError, match=r"Boundary\.knots"):
        em.CoxPH(f"{SURV} ~ s(age)", parts)
    formula = "dead ~ s(age, Boundary.knots = c(23.934, 90.066)) + grade"
    assert_allclose(rows(em.Poisson(formula, parts, time="tox").fit()), R["poisson"]["rows"], 1e-4)


def test_a_smooth_term_is_one_line_and_one_test(cox):
    text = str(cox.summary())
    assert "pspline(age, df = 4) 4.00" in text
    assert "pspline(age, df = 4)1" not in text
    for test in ("wald", "lr", "score"):
        assert_allclose(cox.drop1(test=test)["df"], [4, 1], 1e-6)
    assert_allclose(cox.dose_response("age", values=[40]).nonlinearity.df, 3, 1e-6)
    assert_allclose(cox.drop1()["aic"].iloc[0], em.CoxPH(f"{SURV} ~ grade", BRCA).fit().aic)
    assert "age (non-linear)" in str(em.effects_table(cox))


def test_separation_is_found_beside_a_penalty():
    data = BRCA.assign(spared=(BRCA.dead == 0) & (BRCA.w == 1))
    with pytest.warns(em.SeparationWarning, match="estimate of sparedTRUE [(]"):
        fit = em.Poisson("dead ~ s(age) + spared", data, time="tox").fit()
    without = em.Poisson("dead ~ s(age)", data, time="tox", weights="1 - spared").fit()
    assert_allclose(fit.smooths()["edf"], without.smooths()["edf"], 1e-3)


def test_a_model_that_leaves_out_the_penalty_is_refused():
    class Own(em.Poisson):
        def _solve(self, **options):
            plain = em.Poisson("dead ~ bs(age, 9)", BRCA)
            return plain._solve(**options)

    with pytest.raises(em.FormulaError, match=r"Own cannot take the penalized spline s\(age\)"):
        Own("dead ~ s(age)", BRCA).fit()


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("s(age) * grade", {}, "no interaction"),
        ("I(2 * pspline(age))", {}, "term of its own"),
        ("s(w %% 3)", {}, "4 distinct values or more, and there are 3"),
        ("pspline(w, 6)", {}, "8 distinct values or more, and there are 7"),
        ("pspline(age, df = 0)", {}, r"write s\(age\)"),
        ('s(age, bs = "tp")', {}, "always"),
        ("s(age, by = grade)", {}, "by is not known"),
        ("s(age)", {"firth": True}, "Firth"),
        ("s(age)", {"method": "irls"}, "cannot penalize"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(ValueError, match=message):
        em.Binomial(f"dead ~ {terms}", BRCA).fit(**options)


def test_strata_that_fix_the_variable_are_refused():
    with pytest.raises(em.DataError, match=r"too little of the shape of s\(age\)"):
        em.CoxPH(f"{SURV} ~ s(age) + grade + strata(age)", BRCA).fit()


def test_a_column_with_a_functions_name_is_not_needed_for_a_refit():
    data = BRCA.head(300).assign(s=1.0, log=2.0)
    fit = em.Binomial("dead ~ s(age) + log(tox) + grade", data).fit()
    smaller = em.Binomial("dead ~ s(age) + log(tox)", data).fit()
    assert_allclose(fit.update(". ~ . - grade").params, smaller.params, atol=1e-6)


def test_a_pooled_smooth_term_is_one_line_too():
    halves = [BRCA.head(400).assign(grade=np.roll(BRCA.grade[:400], k)) for k in (0, 1)]
    pooled = em.pool(em.Binomial("dead ~ pspline(age, 3) + grade", d).fit() for d in halves)
    lines = [line for line in str(pooled.summary()).splitlines() if line.startswith("pspline")]
    assert [line.split()[:3] for line in lines] == [["pspline(age,", "3)", "3.00"]]
