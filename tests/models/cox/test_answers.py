"""Standardized risks, predictions at their limits, and influence."""

import numpy as np
import pandas as pd
import pytest
from cox_reference import assert_close, limits, simulate

import epimodels as em

FORMULA = "Surv(start, stop, event) ~ x + z + strata(s)"


@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
def test_a_population_of_one_has_that_persons_predicted_risk(ties):
    d = simulate(150, 1)
    fit = em.CoxPH(FORMULA, d, ties=ties, offset="w").fit()
    person = d.head(1)
    found = fit.standardize("z", time=3, population=person).levels
    predicted = fit.predict_risk(pd.concat([person.assign(z=0), person.assign(z=1)]), [3])
    assert_close(found[["estimate", "se"]], predicted[["estimate", "se"]])


def test_the_baselines_of_different_strata_are_independent():
    d = simulate(150, 2)
    fit = em.CoxPH("Surv(stop, event) ~ strata(z)", d).fit()
    found, each = fit.standardize("z", time=3), fit.predict_risk({"z": [0, 1]}, [3])
    assert_close(found.levels[["estimate", "se"]], each[["estimate", "se"]])
    assert_close(found.difference["se"], np.hypot(*each["se"]))


@pytest.mark.parametrize(("ties", "ticks"), [("breslow", 1), ("efron", 1000)])
def test_robust_errors_of_standardized_risks_are_the_infinitesimal_jackknife(ties, ticks):
    d = simulate(48, 3, ticks=ticks).assign(family=lambda d: d.id % 12, s=lambda d: d.s % 2)
    population = d[["x", "z", "s"]]

    def standardized(weights):
        fit = em.CoxPH(f"{FORMULA} + cluster(family)", d, ties=ties, weights=weights).fit()
        found = fit.standardize("z", time=3, population=population)
        return pd.concat([found.levels, found.difference])

    step, found = 1e-6, standardized(d.w)
    moved = [standardized(d.w * (1 + step * (d.family == k)))["estimate"] for k in range(12)]
    slopes = (np.array(moved) - found["estimate"].to_numpy()) / step
    assert_close(found["se"], np.linalg.norm(slopes, axis=0), rtol=1e-5)


def test_the_scale_of_sampling_weights_is_no_matter():
    d = simulate(100, 4, ticks=1)
    fits = [em.CoxPH(FORMULA, d, weights=k * d.w).fit() for k in (1, 1000.5)]
    assert_close(*(fit.standardize("z", time=3).levels for fit in fits))


def test_nothing_is_predicted_past_the_end_of_a_stratums_follow_up():
    d = simulate(100, 5)
    d = d[(d.s > 0) | (d.stop <= 4)]
    fit, end = em.CoxPH(FORMULA, d).fit(), d.stop[d.s == 0].max()
    new = pd.DataFrame({"x": [0, 0, np.nan], "z": 1, "s": [0, 1, 1]}, index=["a", "b", "c"])
    curves = fit.predict_survival(new, [0, end, end + 0.01])
    assert list(curves.index) == list("aaabbbccc")
    assert list(curves["estimate"].isna()) == [False, False, True] + [False] * 3 + [True] * 3
    assert_close(limits(curves.iloc[0]), [1, 1, 1])
    assert list(fit.predict(new).isna()) == [False, False, True]
    with pytest.raises(em.DataError, match="after follow-up ends in the stratum s=0"):
        fit.standardize("z", time=end + 0.01)


def test_a_stratum_without_events_has_no_hazard():
    d = simulate(100, 6).assign(event=lambda d: d.event & (d.s != 1))
    fit, rest = (em.CoxPH(FORMULA, rows).fit() for rows in (d, d[d.s != 1]))
    assert_close([fit.params, fit.bse], [rest.params, rest.bse])
    assert_close(limits(fit.predict_survival(d[d.s == 1].head(1), [3])), [1, 1, 1])
    assert fit.baseline_hazard().query("stratum == 's=1'")["cumulative_hazard"].eq(0).all()


def test_there_is_no_prediction_that_needs_an_aliased_coefficient():
    d = simulate(100, 7).assign(level=lambda d: d.s * 10)
    fit = em.CoxPH("Surv(stop, event) ~ x + level + strata(s)", d).fit()
    new = pd.DataFrame({"x": 0, "s": 1, "level": [10, 20]})
    with pytest.warns(em.DataWarning, match="aliased"):
        assert list(fit.predict_survival(new, [2])["estimate"].isna()) == [False, True]


def test_influence_approximates_leaving_a_row_out():
    d = simulate(600, 8, ticks=100)
    model = em.CoxPH(FORMULA, d)
    fit, row = model.fit(), 17
    without = em.CoxPH(FORMULA, d.drop(row)).fit().params
    found = fit.influence().loc[row]
    assert_close(found[["dfbeta_x", "dfbeta_z"]], fit.params - without, rtol=0.05)
    assert_close(found["displacement"], 2 * (fit.llf - model.loglike(without)), rtol=0.1)
