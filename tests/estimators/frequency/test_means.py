import numpy as np
import pandas as pd
import pytest
from closed_reference import limits, same
from scipy import stats

import epimodels as em

LUNG = em.datasets.load("lung")


def test_each_group_has_its_own_t_interval():
    result = em.mean("age ~ sex", LUNG, alpha=0.1)
    for (sex, ages), ours in zip(LUNG.groupby("sex").age, limits(result), strict=True):
        same(ours, [ages.mean(), *stats.ttest_1samp(ages, 0).confidence_interval(0.9)])
        same(limits(em.mean("age ~ 1", LUNG, subset=f"sex == {sex}", alpha=0.1)), ours)


def test_a_weight_counts_people():
    counted = LUNG.groupby(["sex", "age"]).size().reset_index(name="n")
    same(limits(em.mean("age ~ sex", counted, weights="n")), limits(em.mean("age ~ sex", LUNG)))


def test_a_large_mean_does_not_cancel_the_spread():
    same(em.mean("I(age + 1e11) ~ 1", LUNG).se, LUNG.age.sem(), 1e-7)


def test_groups_of_one_or_none_draw_one_warning():
    rows = pd.DataFrame({"y": [1, 3, 5, 7], "g": list("aabc"), "n": [1, 1, 1, 0]})
    with pytest.warns(em.DataWarning, match="one person or none in b, c") as caught:
        result = em.mean("y ~ g", rows, weights="n")
    assert len(caught) == 1
    same([result.estimate, result.se], [[2, 5, np.nan], [1, np.nan, np.nan]])


@pytest.mark.parametrize("formula", ["Surv(time, status) ~ 1", "age ~ strata(sex)"])
def test_what_has_no_mean_is_refused(formula):
    with pytest.raises(em.FormulaError):
        em.mean(formula, LUNG)
