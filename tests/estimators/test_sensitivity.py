import numpy as np
import pytest
from closed_reference import same

import epimodels as em

TABLE = em.two_by_two([[30, 70], [10, 90]])


def explained(e_value):
    """The risk ratio that a confounder of this strength can produce: the bounding factor."""
    return np.asarray(e_value**2 / (2 * e_value - 1))


def test_a_confounder_of_that_strength_explains_the_ratio_and_the_nearer_limit():
    ratio = TABLE.risk_ratio()
    same(explained(em.e_value(ratio)[["estimate", "limit"]]), [3, ratio.lower])
    found = em.e_value([0.8, 0.8, 1, 2], [0.71, 0.5, 0.9, np.nan], [0.91, 1.2, 1.1, np.inf])
    same(explained(found), [[1 / 0.8, 1 / 0.91], [1 / 0.8, 1], [1, 1], [2, np.nan]])
    same(em.e_value(2), [2 + np.sqrt(2), np.nan])


def test_a_common_outcome_converts_odds_and_hazard_ratios():
    odds = TABLE.odds_ratio()
    same(explained(em.e_value(odds, rare=True)), [odds.estimate, odds.lower])
    same(explained(em.e_value(odds, rare=False)), np.sqrt([odds.estimate, odds.lower]))
    # With survival 0.5^sqrt(4) against 0.5^sqrt(1/4), the hazard ratio is 4.
    risk_ratio = (1 - 0.25) / (1 - np.sqrt(0.5))
    for ratio in (4, 1 / 4):
        same(explained(em.e_value(ratio, measure="HR", rare=False)["estimate"]), risk_ratio)


def test_effects_bring_their_measure_and_leave_their_baseline():
    lung = em.datasets.load("lung")
    for fit, measure in [
        (em.Binomial("status == 2 ~ sex + age", lung).fit(), "OR"),
        (em.CoxPH("Surv(time, status) ~ sex + age", lung).fit(), "HR"),
    ]:
        effects = fit.effects(method="wald")
        table, row = em.e_value(effects, rare=False), effects.loc["sex"]
        same(em.e_value(fit, rare=False), em.e_value(fit.effects(), rare=False))
        assert list(table.index) == ["sex", "age"]
        numbers = em.e_value(row.estimate, row.lower, row.upper, measure=measure, rare=False)
        same([table.loc["sex"], em.e_value(row, rare=False)], [numbers, numbers])


def test_other_ratios():
    same(em.e_value(em.smr(2, expected=1)), [2 + np.sqrt(2), 1])
    assert list(em.e_value(TABLE.to_frame(), rare=True).index) == ["risk_ratio", "odds_ratio"]
    bare = TABLE.risk_ratio().to_frame().set_axis(["smoking"])
    same(em.e_value(bare, measure="RR").loc["smoking"], em.e_value(TABLE.risk_ratio()))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: em.e_value(TABLE.odds_ratio()), "rare=True"),
        (lambda: em.e_value(TABLE.odds_ratio(), measure="RR"), "this is Odds ratio"),
        (lambda: em.e_value(TABLE.risk_difference()), "this is Risk difference"),
        (lambda: em.e_value(em.meta_analysis([1, 2], [1, 1], measure="RR").pooled), "pooled_ratio"),
        (lambda: em.e_value(TABLE.risks().to_frame()), "measure="),
        (lambda: em.e_value(-0.3), "logarithm"),
        (lambda: em.e_value(2, 3, 1), "between lower and upper"),
    ],
)
def test_what_is_not_a_known_ratio_is_refused(call, words):
    with pytest.raises(em.DataError, match=words):
        call()


def test_a_standardized_risk_ratio_has_an_e_value():
    risks = em.Binomial("death ~ qsmk", em.datasets.load("nhefs")).fit().standardize("qsmk")
    ratio = (102 / 428) / (216 / 1201)
    assert em.e_value(risks).estimate.item() == pytest.approx(ratio + (ratio**2 - ratio) ** 0.5)


def test_takes_the_risk_ratio_of_survival_curves():
    curves = em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung"))
    for ratio in (curves.risk_ratio(365), curves.risk_ratio([180, 365])):
        same(explained(em.e_value(ratio)["estimate"]), 1 / ratio.estimate)
    with pytest.raises(em.DataError, match="Risk difference"):
        em.e_value(curves.risk_difference(365))
