"""Following a message's remedy gives the right answer, and no further message."""

import re

import numpy as np
import pandas as pd
import pytest
from closed_reference import same, sparse_data
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import epimodels as em

ROWS = pd.DataFrame(
    {
        "d": [1, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0],
        "x": [0] * 4 + [1] * 8,
        "g": list("aaaabbbbcccc"),
        "t": 2.0,
        "w": [0.5, 1.5] * 6,
    }
)
TEXT = pd.DataFrame([[3, 7], [6, 4]], ["no", "yes"], [1, 0])
NUMBERED = pd.DataFrame([[6, 4], [3, 7]])
TABLE, EMPTY = [[6, 4], [3, 7]], [[0, 10], [5, 5]]
LAYERS = np.stack([TABLE] * 3, axis=2)
GAP, GAPS = em.two_by_two(EMPTY), em.mantel_haenszel([EMPTY, [[6, 4], [3, 7]]])
NO_CASES = em.two_rates([0, 8], [10, 10])
DAYS = pd.Series(pd.to_timedelta([730.5], unit="D"))
COUNTS = [pd.Series({1: 6, 0: 4}, name=1), pd.Series({0: 7, 1: 3}, name=0)]
NONE_OF_10, NO_COUNT = 1 - 0.025**0.1, -np.log(0.025)  # exact upper limits
FISHER = stats.contingency.odds_ratio(EMPTY).confidence_interval().high
SQUARE = stats.norm.ppf(0.975) ** 2


def ratio(table, *data, **options):
    return em.two_by_two(table, *data, **options).risk_ratio().estimate


def quietly(call):
    with sparse_data():
        return call()


# The remedy's words, the call that draws them, the call that follows them, and the right answer.
REMEDIES = [
    (
        'method="exact"',
        lambda: em.risk(0, 10),
        lambda: em.risk(0, 10, method="exact").upper,
        NONE_OF_10,
    ),
    (
        'method="wilson"',
        lambda: em.risk(0, 10, method="logit"),
        lambda: em.risk(0, 10, method="wilson").upper,
        SQUARE / (10 + SQUARE),
    ),
    (
        'method="exact"',
        lambda: em.odds(0, 10),
        lambda: em.odds(0, 10, method="exact").upper,
        NONE_OF_10 / (1 - NONE_OF_10),
    ),
    (
        'method="exact"',
        lambda: em.rate(0, 10),
        lambda: em.rate(0, 10, method="exact").upper,
        NO_COUNT / 10,
    ),
    (
        'method="exact"',
        lambda: em.risk(0, 10, method="korn-graubard", per=100),
        lambda: em.risk(0, 10, method="exact", per=100).upper,
        100 * NONE_OF_10,
    ),
    (
        'method="korn-graubard"',
        lambda: em.risk("d ~ 1", em.Survey({"d": [0] * 10})),
        lambda: em.risk("d ~ 1", em.Survey({"d": [0] * 10}), method="korn-graubard").upper,
        NONE_OF_10,
    ),
    ("use a rate", lambda: em.risk(12, 10), lambda: em.rate(12, 10).estimate, 1.2),
    (
        "pd.Timedelta(days=365.25)",
        lambda: em.rate([1], DAYS),
        lambda: em.rate([1], DAYS / pd.Timedelta(days=365.25)).estimate,
        [0.5],
    ),
    (
        "0.15 for 15%",
        lambda: em.rate_from_risk(15, 1),
        lambda: em.rate_from_risk(0.15, 1),
        -np.log(0.85),
    ),
    (
        "Give per=",
        lambda: em.cumulative_risk([5, 10], method="product"),
        lambda: em.cumulative_risk([5, 10], method="product", per=100),
        [0.05, 0.145],
    ),
    (
        ".to_numpy()",
        lambda: em.risk(pd.Series([1, 2]), pd.Series([5, 4], [2, 3])),
        lambda: em.risk(pd.Series([1, 2]), pd.Series([5, 4], [2, 3]).to_numpy()).estimate,
        [0.2, 0.5],
    ),
    (
        "cbind(cases, n - cases)",
        lambda: em.risk("d ~ 1", ROWS, n="t"),
        lambda: em.risk("cbind(d, t - d) ~ 1", ROWS).estimate,
        0.25,
    ),
    (
        "as a term",
        lambda: em.risk("d ~ strata(g)", ROWS),
        lambda: em.risk("d ~ g", ROWS).estimate,
        [0.25, 0.5, 0.75],
    ),
    (
        'time="column"',
        lambda: em.rate("d ~ 1", ROWS),
        lambda: em.rate("d ~ 1", ROWS, time="t").estimate,
        0.25,
    ),
    (
        "two_rates",
        lambda: em.two_by_two("Surv(t, d) ~ x", ROWS),
        lambda: em.two_rates("Surv(t, d) ~ x", ROWS).rate_ratio().estimate,
        2.5,
    ),
    (
        "em.Survey(data, weights=...)",
        lambda: em.risk("d ~ 1", ROWS, weights="w"),
        lambda: em.risk("d ~ 1", em.Survey(ROWS, weights="w")).se,
        stats.sem(ROWS.w * (ROWS.d - 5 / 12)),
    ),
    ("Give exposed=", lambda: ratio(TEXT), lambda: ratio(TEXT, exposed="yes"), 2),
    (".to_numpy()", lambda: ratio(NUMBERED), lambda: ratio(NUMBERED.to_numpy()), 2),
    ("pd.DataFrame", lambda: ratio(COUNTS), lambda: ratio(pd.DataFrame(COUNTS)), 2),
    ("subset=", lambda: ratio("d ~ g", ROWS), lambda: ratio("d ~ g", ROWS, subset='g != "b"'), 3),
    (
        "strata(), with mantel_haenszel",
        lambda: ratio("d ~ x + t", ROWS),
        lambda: em.mantel_haenszel("d ~ x + strata(t)", ROWS).risk_ratio().estimate,
        2.5,
    ),
    (
        "np.moveaxis(x, 2, 0)",
        lambda: em.mantel_haenszel(LAYERS),
        lambda: em.mantel_haenszel(np.moveaxis(LAYERS, 2, 0)).risk_ratio().estimate,
        2,
    ),
    (
        'odds_ratio(method="exact")',
        GAP.odds_ratio,
        lambda: GAP.odds_ratio(method="exact").upper,
        FISHER,
    ),
    (
        'method="newcombe"',
        GAP.risk_difference,
        lambda: GAP.risk_difference(method="newcombe").lower,
        -0.5 - 0.5 * np.sqrt(SQUARE / (10 + SQUARE)),
    ),
    (
        "fisher_test()",
        GAP.chi2_test,
        lambda: GAP.fisher_test().pvalue,
        stats.fisher_exact(EMPTY)[1],
    ),
    (
        'method="exact"',
        NO_CASES.rate_ratio,
        lambda: NO_CASES.rate_ratio(method="exact").upper,
        0.025 ** (-1 / 8) - 1,
    ),
    (
        'rate_ratio(method="exact")',
        NO_CASES.rate_difference,
        lambda: NO_CASES.rate_ratio(method="exact").pvalue,
        2 * 0.5**8,
    ),
    (
        '"rbg"',
        lambda: em.mantel_haenszel([EMPTY, TABLE]).odds_ratio(variance="hauck"),
        lambda: GAPS.odds_ratio(variance="rbg").estimate,
        42 / 62,
    ),
    (
        'method="breslow-day"',
        lambda: GAPS.homogeneity_test(method="woolf"),
        lambda: GAPS.homogeneity_test(method="breslow-day").statistic,
        StratifiedTable([EMPTY, TABLE]).test_equal_odds().statistic,
    ),
    (
        "test()",
        em.mantel_haenszel([EMPTY]).odds_ratio,
        lambda: em.mantel_haenszel([EMPTY]).test().statistic,
        2.5**2 / (5 * 0.25 * 15 / 19),
    ),
    (
        'method="exact"',
        lambda: em.screening(EMPTY, method="wald"),
        lambda: quietly(lambda: em.screening(EMPTY, method="exact")).loc["ppv", "upper"],
        NONE_OF_10,
    ),
    (
        'prevalence("test ~ disease", sample)',
        lambda: em.screening("d ~ x", em.Survey(ROWS)),
        lambda: em.prevalence("x ~ d", em.Survey(ROWS)).estimate[1],
        5 / 6,
    ),
    (
        "or smr",
        lambda: em.standardized_rate([3, 0], [10, 0], [1, 1]),
        lambda: em.smr([3, 0], [10, 0], [0.1, 0.2]).estimate,
        3,
    ),
    (
        'method="gamma"',
        lambda: em.standardized_rate([0], [10], [1]),
        lambda: em.standardized_rate([0], [10], [1], method="gamma").upper,
        NO_COUNT / 10,
    ),
    (
        'method="gamma"',
        lambda: em.standardized_rate([1, 50], [1, 1e9], [1, 1], method="dobson"),
        lambda: em.standardized_rate([1, 50], [1, 1e9], [1, 1], method="gamma").lower,
        -np.log(0.975) / 2,
    ),
    (
        'method="exact"',
        lambda: em.smr(0, expected=2),
        lambda: em.smr(0, expected=2, method="exact").upper,
        NO_COUNT / 2,
    ),
    (
        "per=",
        lambda: em.smr([4, 36], [2000, 3000], [100, 600]),
        lambda: em.smr([4, 36], [2000, 3000], [100, 600], per=100_000).estimate,
        2,
    ),
    (
        'method="pooled"',
        lambda: em.sample_size_risks(0.15, 0.05, ratio=3),
        lambda: em.sample_size_risks(0.15, 0.05, ratio=3, method="pooled").control,
        101,
    ),  # Hmisc's
    (
        "event_probability=",
        lambda: em.sample_size_events(0.7, dropout=0.5),
        lambda: em.sample_size_events(0.7, dropout=0.5, event_probability=1).per_group,
        247,
    ),
    (
        "mantel_haenszel",
        lambda: em.study_effects([EMPTY, TABLE]),
        lambda: GAPS.risk_ratio().estimate,
        6 / 8,
    ),
    (
        "not its logarithm",
        lambda: em.effects_from_intervals(0, -1, 1, measure="OR"),
        lambda: em.effects_from_intervals(*np.exp([0, -1, 1]), measure="OR").variance,
        [1 / SQUARE],
    ),
    (
        'test="z"',
        lambda: em.meta_analysis([1, 1], [2, 2], test="knha"),
        lambda: em.meta_analysis([1, 1], [2, 2], test="z").pooled.se,
        1,
    ),
    (
        'method="REML"',
        em.meta_analysis([1, 1], [2, 2], method="fixed").prediction_interval,
        lambda: em.meta_analysis([1, 1], [2, 2], method="REML").prediction_interval().se,
        1,
    ),
    (
        "rare=False",
        lambda: em.e_value(4, measure="OR"),
        lambda: em.e_value(4, measure="OR", rare=False)["estimate"],
        2 + np.sqrt(2),
    ),
]


@pytest.mark.parametrize(("remedy", "mistake", "followed", "right"), REMEDIES)
def test_a_remedy_leads_to_the_right_answer(remedy, mistake, followed, right):
    with pytest.raises((ValueError, TypeError, em.DataWarning), match=re.escape(remedy)):
        mistake()  # the tests raise warnings as errors
    same(followed(), right, 1e-6)


def test_no_remedy_names_a_method_that_the_measure_lacks():
    with pytest.warns(em.DataWarning, match=r"where one is empty\.$"):
        GAPS.homogeneity_test("RD")
