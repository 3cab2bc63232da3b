import numpy as np
import pandas as pd
import pytest

import epimodels as em

TABLE = [[30, 70], [15, 85]]
ROWS = pd.DataFrame({"d": [0, 1, 1, 0], "x": [0, 0, 1, 1], "g": list("abca"), "t": [1, 2, 3, 4]})

REFUSED = {
    "cannot be negative": [
        lambda: em.risk(-1, 10),
        lambda: em.odds(1, -10),
        lambda: em.rate(-1, 10),
        lambda: em.rate(1, -10),
        lambda: em.rate("I(d - 1) ~ 1", ROWS, time="t"),
        lambda: em.risk_from_rate(-0.1, 1),
        lambda: em.cumulative_risk([0.1, -0.1]),
        lambda: em.risk_ratio_from_odds_ratio(-0.5, 0.1),
        lambda: em.two_by_two([[3, -1], [2, 5]]),
        lambda: em.two_rates([-3, 1], [2, 5]),
        lambda: em.mantel_haenszel([TABLE, [[3, 1], [-2, 5]]]),
        lambda: em.standardized_rate([1, 2], [5, 5], [2, -1]),
        lambda: em.smr([-1, 2], [5, 5], [0.1, 0.1]),
        lambda: em.smr(-1, expected=3),
        lambda: em.screening(tp=1, fp=-1, fn=1, tn=1),
        lambda: em.study_effects([[[3, -1], [2, 5]]]),
    ],
    "more cases than people": [
        lambda: em.risk(11, 10),
        lambda: em.prevalence([1, 11], 10),
        lambda: em.odds(11, 10),
    ],
    "lengths differ": [
        lambda: em.risk([1, 2], [10, 10, 10]),
        lambda: em.rate([1], [10, 10]),
        lambda: em.cumulative_risk([0.1, 0.2], [1, 1, 1]),
        lambda: em.two_rates([1, 2], [10, 10, 10]),
        lambda: em.standardized_rate([1, 2], [5, 5], [1, 1, 1]),
        lambda: em.standardized_rate(3, [5, 5], [1, 1]),
        lambda: em.smr([1, 2], [5, 5], [0.1]),
        lambda: em.meta_analysis([1, 2], [1, 1, 1]),
        lambda: em.effects_from_intervals([2, 2], [1], [4, 4], measure="OR"),
    ],
    "not a percentage": [
        lambda: em.rate_from_risk(15, 1),
        lambda: em.risk_ratio_from_odds_ratio(2, 15),
        lambda: em.screening(TABLE, prevalence=15),
        lambda: em.sample_size_risks(10, 5),
        lambda: em.sample_size_risks(0.1, 0.05, power=90),
        lambda: em.sample_size_means(5, 12, dropout=20),
        lambda: em.sample_size_events(0.7, event_probability=40),
        lambda: em.power_risks(0.1, 5, 100),
        lambda: em.effects_from_intervals(5, 2, 8, measure="RD"),
    ],
    "must be numbers": [
        lambda: em.risk(["1", "2"], 10),
        lambda: em.risk(pd.Series([1, "n/a"]), 10),
        lambda: em.risk_from_rate(em.rate(5, 10, per=1000), 2),
    ],
    "whole numbers": [
        lambda: em.risk(0.15, 200, method="exact"),
        lambda: em.smr(1.5, expected=2, method="exact"),
    ],
    "cannot be missing": [
        lambda: em.two_by_two([[1, None], [2, 3]]),
        lambda: em.standardized_rate([1, np.nan], [5, 5], [1, 1]),
        lambda: em.sample_size_means(np.nan, 1),
    ],
    "durations": [lambda: em.rate([1], pd.Series(pd.to_timedelta([5], unit="D")))],
    "aligned by their labels": [lambda: em.risk(pd.Series([1, 2]), pd.Series([5, 5], [2, 3]))],
    "person-time": [
        lambda: em.rate(1, 0),
        lambda: em.rate("d ~ x", ROWS),
        lambda: em.two_rates("d ~ x", ROWS),
        lambda: em.mantel_haenszel(TABLE).rate_ratio(),
    ],
    "censoring": [
        lambda: em.risk("Surv(t, d) ~ x", ROWS),
        lambda: em.two_by_two("Surv(t, d) ~ x", ROWS),
    ],
    "at most 1": [lambda: em.cumulative_risk([5, 10], method="product")],
    "must be 2 x 2": [lambda: em.two_by_two([1, 2, 3, 4]), lambda: em.mantel_haenszel([])],
    "moveaxis": [lambda: em.mantel_haenszel(np.ones((2, 2, 3)))],
    "differ in length": [lambda: em.two_by_two([[1, 2], [3]])],
    "margins": [lambda: em.two_by_two(pd.crosstab(ROWS.x, ROWS.d, margins=True))],
    "two levels": [lambda: em.two_by_two("d ~ g", ROWS)],
    "exactly one exposure": [lambda: em.mantel_haenszel("d ~ x + g", ROWS)],
    "use mantel_haenszel": [lambda: em.two_by_two("d ~ x + strata(g)", ROWS)],
    "offset": [lambda: em.rate("d ~ x + offset(log(t))", ROWS, time="t")],
    "is empty": [lambda: em.two_by_two([[0, 0], [1, 2]])],
    "No stratum holds both": [lambda: em.mantel_haenszel("d ~ x + strata(t)", ROWS)],
    "do not differ": [lambda: em.sample_size_risks(0.1, 0.1), lambda: em.sample_size_events(1)],
    "must be positive": [lambda: em.meta_analysis([1, 2], [1, 0]), lambda: em.smr(1, expected=0)],
    "in that order": [lambda: em.effects_from_intervals(1, 2, 4, measure="OR")],
    "three studies": [lambda: em.meta_analysis([1, 2], [1, 2]).egger_test()],
    "needs random effects": [lambda: em.meta_analysis(1, 1, method="fixed").prediction_interval()],
    "mix the measures": [
        lambda: em.meta_analysis(
            pd.concat([em.study_effects(TABLE, measure=m) for m in ("OR", "RD")])
        )
    ],
    "is not known": [
        lambda: em.risk(1, 10, method="Exact"),
        lambda: em.two_by_two(TABLE).odds_ratio(method="fisher"),
        lambda: em.mantel_haenszel(TABLE).homogeneity_test("RD", method="breslow-day"),
        lambda: em.meta_analysis([1], [1], method="FE"),
    ],
    "alpha=95": [
        lambda: em.risk(1, 10, alpha=95),
        lambda: em.two_by_two(TABLE).risk_ratio(alpha=95),
        lambda: em.power_means(1, 1, 10, alpha=95),
    ],
}


@pytest.mark.parametrize(
    ("words", "call"), [(words, call) for words, calls in REFUSED.items() for call in calls]
)
def test_bad_input_gets_a_clear_error(words, call):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: em.risk(1, 10, weights=[2]),
        lambda: em.risk(1, 10, n=10),
        lambda: em.two_by_two(TABLE, exposed=1),
        lambda: em.screening(TABLE, tp=3),
        lambda: em.smr(3, [5], [0.1], expected=2),
        lambda: em.sample_size_events(0.7, dropout=0.1),
    ],
)
def test_an_argument_is_never_ignored(call):
    with pytest.raises(TypeError, match="="):
        call()


def test_a_proportion_given_for_a_count_draws_a_warning():
    with pytest.warns(em.DataWarning, match="0.15, which is not a whole number"):
        em.risk(0.15, 200)
