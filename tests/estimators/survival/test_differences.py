"""The comparisons that all curves of probabilities share."""

import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close
from histories_reference import COHORT, R, slopes

import epimodels as em
from epimodels.estimators.survival import probabilities


def test_equal_r():
    # From summary(survfit(...)), with times = 120 and with rmean = 500.
    mgus, lung = em.datasets.load("mgus"), em.datasets.load("lung")
    incidence = em.aalen_johansen("Surv(time, cause) ~ sex", mgus, censored="censor")
    risk = incidence.risk_difference(120, cause="pcm")
    mean = em.kaplan_meier("Surv(time, status) ~ sex", lung).restricted_mean_difference(500)
    assert_close([risk.estimate, risk.se], [-0.0185754237278, 0.0138098785])
    assert_close([mean.estimate, mean.se], [82.1477226655, 22.0981348342])
    assert risk.name == "Risk difference of pcm at 120, M against F"


def test_time_lost_to_each_cause_equals_survfit():
    means = em.aalen_johansen("Surv(time, cause) ~ arm", COHORT, weights="ipw").restricted_mean(9)
    assert_close(means.estimate, R["time_lost"])


def test_groups_that_share_clusters_covary(monkeypatch):
    monkeypatch.setattr(probabilities, "_BLOCK_CELLS", 1)

    def results(weights):
        formula = "Surv(time, cause) ~ site + cluster(region)"
        curves, options = em.aalen_johansen(formula, COHORT, weights=weights), {"reference": 2}
        ratio = curves.risk_ratio([6, 9], cause=2, **options)
        lost = curves.restricted_mean_difference([6, 9], cause=3, **options)
        return np.array([[*np.log(ratio.estimate), *lost.estimate], [*ratio.se, *lost.se]])

    by_region = slopes(lambda weights: results(weights)[0], COHORT.ipw, COHORT.region)
    assert results(COHORT.ipw)[1] == pytest.approx(np.sqrt((by_region**2).sum(axis=0)), abs=1e-7)


def test_a_cause_that_does_not_occur():
    d = COHORT.assign(cause=pd.Categorical(COHORT.cause, range(5)))
    curves = em.aalen_johansen("Surv(time, cause) ~ arm", d)
    with pytest.raises(em.DataError, match="cause=4 does not occur"):
        curves.risk_ratio(5, cause=4)
    with pytest.raises(em.DataError, match=r"cause=0 is not a cause\. Use '1', '2', '3'"):
        curves.risk_ratio(5, cause=0)
    with pytest.raises(em.DataError, match="event=4 does not occur"):
        em.gray_test("Surv(time, cause) ~ arm", d, event=4)


def test_one_short_group_does_not_stop_the_rest():
    d = COHORT.assign(time=np.where(COHORT.site == 3, 2, COHORT.time))
    with pytest.warns(em.DataWarning, match="Follow-up ends at time 2 in one of the groups"):
        difference = em.kaplan_meier("Surv(time, event) ~ site", d).restricted_mean_difference(5)
    rest = em.kaplan_meier("Surv(time, event) ~ site", d, subset="site < 3")
    assert_close(difference.estimate, [rest.restricted_mean_difference(5).estimate, np.nan])


def test_a_variance_of_zero_gives_no_p_value():
    d = {"t": [1, 2, 5, 5], "d": [1, 1, 0, 0], "g": [0, 0, 1, 1]}
    with pytest.warns(em.DataWarning, match="no standard error"):
        difference = em.kaplan_meier("Surv(t, d) ~ g", d, robust=True).risk_difference(3)
    assert_close([difference.estimate, difference.pvalue], [-1, np.nan])
