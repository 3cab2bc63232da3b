"""Moving the origin of time changes no answer of a Cox model."""

import numpy as np
import pytest

import epimodels as em

HEART = em.datasets.load("heart")
SHIFT = 400
EARLY = HEART.assign(start=HEART.start - SHIFT, stop=HEART.stop - SHIFT)
FORMULA = "Surv(start, stop, event) ~ age + surgery"


def answers(fit, data):
    return [
        fit.params,
        fit.bse,
        fit.baseline_hazard()["cumulative_hazard"],
        fit.residuals("martingale"),
        fit.predict(kind="expected"),
        fit.predict(data, kind="expected"),
        fit.ph_test("km"),
        fit.ph_test("identity"),
    ]


@pytest.mark.parametrize("right", ["", " + cluster(id)", " + strata(transplant)"])
def test_late_entry(right):
    late, early = (answers(em.CoxPH(FORMULA + right, d).fit(), d) for d in (HEART, EARLY))
    for expected, found in zip(late, early, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_times_without_a_start_draw_a_warning():
    formula = "Surv(stop, event) ~ age"
    with pytest.warns(em.DataWarning, match="stop is negative"):
        early = em.CoxPH(formula, EARLY).fit()
    late = em.CoxPH(formula, HEART).fit()
    for expected, found in zip(answers(late, HEART), answers(early, EARLY), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_risks_are_counted_from_the_start_of_follow_up():
    late, early = (em.CoxPH(FORMULA, data).fit() for data in (HEART, EARLY))
    for time in (SHIFT + 100, SHIFT):
        expected = late.predict_risk(HEART[:2], [time]).drop(columns="time")
        found = early.predict_risk(HEART[:2], [time - SHIFT]).drop(columns="time")
        np.testing.assert_allclose(found, expected)


def test_on_dask():
    lazy = pytest.importorskip("dask.dataframe").from_pandas(EARLY, npartitions=2)
    expected = em.CoxPH(FORMULA, HEART).fit().params
    np.testing.assert_allclose(em.CoxPH(FORMULA, lazy).fit().params, expected)


def test_a_negative_time_has_no_logarithm():
    with pytest.raises(ValueError, match="log"):
        em.CoxPH(FORMULA, EARLY).fit().ph_test("log")
    with pytest.raises(em.DataError, match="is negative"):
        em.Weibull(FORMULA, EARLY)
    with pytest.raises(em.DataError, match="is negative"):
        em.PiecewiseExponential(FORMULA, EARLY, breaks=[10])
