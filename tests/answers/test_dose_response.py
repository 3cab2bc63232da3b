"""Effect curves, against R and against algebra."""

import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from smooth_reference import AGES, BRCA, R

import epimodels as em


def cox(terms, data=BRCA):
    return em.CoxPH(f"Surv(tox, dead) ~ {terms}", data).fit()


def check(curve, expected, per_df=False):
    assert_allclose(curve.to_frame()[["estimate", "lower", "upper"]], expected["limits"], 1e-6)
    for name in ("overall", "nonlinearity"):
        test = getattr(curve, name)
        assert_allclose(test.statistic * (test.df if per_df else 1), expected[name], 1e-6)


def test_cox_curve():
    curve = cox("rcs(age, 4) + grade").dose_response("age", reference=50, values=AGES)
    check(pickle.loads(pickle.dumps(curve)), R["cox"])
    assert (curve.overall.df, curve.nonlinearity.df) == (3, 2)
    assert "Hazard ratio by age, against 50" in repr(curve)


def test_a_survey_has_t_limits_and_f_tests():
    fit = em.Binomial("dead ~ rcs(age, 4) + grade", em.Survey(BRCA, weights="w")).fit()
    check(fit.dose_response("age", 50, AGES), R["survey"], per_df=True)


def test_dask():
    knots = BRCA.age.quantile([0.05, 0.35, 0.65, 0.95]).tolist()
    fit = cox(f"rcs(age, {knots}) + grade", dd.from_pandas(BRCA, npartitions=2))
    check(fit.dose_response("age", 50, AGES), R["cox"])


def test_a_curve_for_each_level():
    fit = cox("chemo + rcs(age, 4) * grade")
    with pytest.raises(em.FormulaError, match="depends on grade"):
        fit.dose_response("age")
    curve = fit.dose_response("age", 50, AGES, by="grade")
    check(curve, R["by"])
    assert curve.to_frame()["grade"].tolist() == ["2"] * 4 + ["3"] * 4


@pytest.mark.parametrize(
    "terms", ["poly(age, 3)", "age + I(age^2) + I(age^3)", "bs(age)", "age + poly(age, 3)"]
)
def test_nonlinearity_does_not_depend_on_the_coding(terms):
    test = cox(f"{terms} + grade").dose_response("age", values=[40]).nonlinearity
    assert_allclose([test.statistic, test.df], [R["cubic"], 2], 1e-6)


@pytest.mark.parametrize("term", ["age", "log(age)", "cut(age, c(0, 50, 70, 100))"])
def test_no_test_of_nonlinearity_without_a_line_and_more(term):
    fit = cox(term)
    curve = fit.dose_response("age", values=[40])
    assert np.isnan(curve.nonlinearity.pvalue)
    assert_allclose(curve.overall.statistic, fit.wald_test().statistic)


def test_a_spline_of_a_logarithm_is_tested_against_the_logarithm():
    found = cox("rcs(log(age), 4)").dose_response("age", values=[40]).nonlinearity
    logged = cox("rcs(x, 4)", BRCA.assign(x=np.log(BRCA.age))).dose_response("x", values=[4])
    assert "log(age)" in found.method
    assert_allclose(found.statistic, logged.nonlinearity.statistic)


def test_defaults_count_people_and_the_plot_shows_them():
    fit = em.Binomial("dead ~ rcs(age, 4)", BRCA, weights="w * (age > 45)").fit()
    curve, people = fit.dose_response("age"), BRCA.age.repeat(BRCA.w * (BRCA.age > 45))
    table = curve.to_frame().set_index("value")
    assert curve.reference == people.median()
    assert list(table.index[[0, -1]]) == list(people.quantile([0.01, 0.99]))
    assert table.loc[curve.reference, ["estimate", "lower", "upper"]].tolist() == [1, 1, 1]
    ax = curve.plot(labels={"age": "Age"})
    assert (ax.get_yscale(), ax.get_xlabel(), len(ax.collections)) == ("log", "Age", 2)
    assert ax.lines[-1].get_xydata().tolist() == [[curve.reference, 1]]
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["agee"], "age"),
        (["size"], "not a number"),
        (["nodes"], "in the offset"),
        (["age", [40, 50]], "must be a number"),
        (["age", 50, [np.nan]], "finite numbers"),
        (["age", 50, []], "finite numbers"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        cox("age + size + offset(nodes / 50)").dose_response(*arguments)
