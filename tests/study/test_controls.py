"""Nested case-control sets are random samples of the risk sets."""

import numpy as np
import pandas as pd
import pytest
from cox_reference import simulate
from numpy.testing import assert_allclose
from samples_reference import both
from scipy import stats

import epimodels as em

COHORT = simulate(200, seed=1)


@pytest.mark.parametrize("outcome", ["Surv(start, stop, event)", "Surv(stop, event)"])
@pytest.mark.parametrize("right", ["1", "strata(s)"])
def test_whole_risk_sets_give_the_cohorts_cox_model(outcome, right):
    sets = em.sample_controls(f"{outcome} ~ {right}", COHORT, n=1000, seed=1)
    nested = em.ConditionalLogit("case ~ x + z + strata(set)", sets).fit()
    cox = em.CoxPH(f"{outcome} ~ x + z + {right}", COHORT, ties="breslow").fit()
    assert_allclose(both(nested), both(cox), 1e-7)


def test_each_set_is_a_case_and_others_at_risk_in_its_stratum():
    formula = "Surv(start, stop, event) ~ strata(s)"
    rows = em.sample_controls(formula, COHORT, n=3, seed=2).data
    assert ((rows.start < rows.set_time) & (rows.set_time <= rows.stop)).all()
    for _, members in rows.groupby("set"):
        case = members.iloc[0]
        at_risk = (COHORT.s == case.s) & (COHORT.start < case.stop) & (COHORT.stop >= case.stop)
        assert members.case.tolist() == [1] + [0] * min(3, at_risk.sum() - 1)
        assert (case.event, case.stop) == (True, case.set_time)
        assert members.index.is_unique
        assert at_risk[members.index].all()
    pd.testing.assert_frame_equal(rows, em.sample_controls(formula, COHORT, n=3, seed=2).data)
    assert not rows.equals(em.sample_controls(formula, COHORT, n=3, seed=3).data)


def test_every_pair_of_controls_is_equally_likely():
    place = np.tile(np.arange(6), 3000)
    cohort = pd.DataFrame({"place": place, "copy": np.arange(len(place)) // 6, "time": 1 + place})
    rows = em.sample_controls("Surv(time, place == 0) ~ strata(copy)", cohort, n=2, seed=1).data
    pairs = (2**rows.place).groupby(rows["set"].to_numpy()).sum().value_counts()
    assert len(pairs) == 10
    assert stats.chisquare(pairs).pvalue > 0.01


def test_short_and_empty_sets_are_reported():
    sets = em.sample_controls("Surv(t, e) ~ 1", {"t": [1, 2, 3], "e": [1, 1, 1]}, n=2, seed=0)
    assert repr(sets).splitlines() == [
        "Nested case-control sets: 2 cases and 3 controls (seed 0)",
        "Sets with fewer than 2, as few were at risk: 1",
        "Cases left out, as nobody else was at risk: 1",
    ]


@pytest.mark.parametrize(
    ("formula", "data", "n", "message"),
    [
        ("Surv(stop, event) ~ s", COHORT, 1, r"Write strata\(s\)"),
        ("event ~ 1", COHORT, 1, "survival outcome"),
        ("Surv(stop, event) ~ 1", COHORT, 0, "whole number"),
        ("Surv(stop, event) ~ 1", COHORT.assign(event=False), 1, "0 events"),
        ("Surv(stop, event) ~ strata(id)", COHORT, 1, "match on less"),
        ("Surv(stop, event) ~ 1", COHORT.assign(case=1), 1, "column named case"),
    ],
)
def test_bad_input_is_refused(formula, data, n, message):
    with pytest.raises(ValueError, match=message):
        em.sample_controls(formula, data, n=n)


def test_the_sets_are_not_taken_for_a_cohort():
    sets = em.sample_controls("Surv(stop, event) ~ 1", COHORT, n=2, seed=1)
    for wrong in [
        lambda: em.CoxPH("Surv(stop, event) ~ x", sets),
        lambda: em.CoxPH("Surv(stop, event) ~ x + strata(set)", sets),  # some controls fail later
        lambda: em.kaplan_meier("Surv(stop, event) ~ 1", sets),
        lambda: em.prevalence("case ~ 1", sets),
        lambda: em.propensity_weights("x > 0 ~ z", sets),
    ]:
        with pytest.raises(em.DataError, match="compared with its own controls"):
            wrong()
    cox = em.CoxPH("Surv(set_time, case) ~ x + strata(set)", sets).fit()
    assert_allclose(both(cox), both(em.ConditionalLogit("case ~ x + strata(set)", sets).fit()))
    described = [em.table_one("case ~ z", rows).to_frame() for rows in (sets, sets.data)]
    pd.testing.assert_frame_equal(*described)
