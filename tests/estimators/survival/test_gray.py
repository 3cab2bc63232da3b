import pandas as pd
import pytest
from curves_reference import assert_close
from histories_reference import COHORT, R

import epimodels as em


@pytest.mark.parametrize("case", R["gray"], ids=lambda case: f"{case['formula']} {case['rho']}")
def test_equals_cuminc(case):
    options = {key: case[key] for key in ("event", "rho", "censored")}
    test = em.gray_test(case["formula"], COHORT, **options)
    assert_close([test.statistic, test.df, test.pvalue], case["test"])


def test_mgus_equals_cuminc():
    # cuminc(time, cause, cut(age, c(0, 60, 75, 100)), sex, cencode = "censor")$Tests["pcm", ]
    formula = "Surv(time, cause) ~ cut(age, c(0, 60, 75, 100)) + strata(sex)"
    test = em.gray_test(formula, em.datasets.load("mgus"), event="pcm", censored="censor")
    assert_close([test.statistic, test.df], [4.68607526075, 2])


def test_split_rows_give_the_same_test():
    long = em.split_follow_up(COHORT, stop="time", event="cause", censored=0, breaks=[3, 6.5])
    split = em.gray_test("Surv(start, time, cause) ~ site", long, event=3)
    assert_close(split.statistic, R["gray"][2]["test"][0])


def test_a_group_that_leaves_before_any_event_adds_nothing():
    d = pd.concat([COHORT, COHORT[:2].assign(arm="c", time=0.5, cause=0)])
    test = em.gray_test("Surv(time, cause) ~ arm", d, event=1)
    assert_close([test.statistic, test.df], R["gray"][0]["test"][:2])


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("arm", {"event": 4}, "event=4 is not a cause. Use '1', '2', '3'"),
        ("arm", {"event": 0}, "event=0 is not a cause"),
        ("arm", {"event": 1, "subset": "cause > 0"}, "None if nobody is censored"),
        ("1", {"event": 1}, "no groups"),
        ("arm + strata(arm)", {"event": 1}, "cannot be compared"),
    ],
)
def test_refusals(right, options, message):
    with pytest.raises(ValueError, match=message):
        em.gray_test(f"Surv(time, cause) ~ {right}", COHORT, **options)
