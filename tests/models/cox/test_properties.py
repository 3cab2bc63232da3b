import pickle

import numpy as np
import pandas as pd
import pytest
from cox_reference import assert_close, limits, simulate
from hypothesis import given, settings
from hypothesis import strategies as st

import epimodels as em

TIES = ["efron", "breslow", "exact"]
FULL = "Surv(start, stop, event) ~ x + z + strata(s)"
seeded = settings(derandomize=True, deadline=None, max_examples=10)
seeds, ties = st.integers(0, 10_000), st.sampled_from(TIES)


def numbers(fit):
    return [*fit.params, *fit.bse, fit.llf, fit.llnull]


def differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([function(at + move) - function(at - move) for move in moves]) / (2 * step)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("at", [[0.3, -0.8], [9.0, 4.0], [400.0, -900.0]])
def test_derivatives_equal_finite_differences(ties, at):
    weights = None if ties == "exact" else "w"
    model = em.CoxPH(FULL, simulate(80, 1, ticks=1), ties=ties, weights=weights, offset="id / 50")
    at = np.array(at)
    assert_close(model.score(at), differences(model.loglike, at), atol=1e-5)
    assert_close(model.hessian(at), differences(model.score, at), atol=1e-5)


@seeded
@given(seeds, ties)
def test_row_order_changes_nothing(seed, ties):
    d = simulate(90, seed)
    fits = [em.CoxPH(FULL, rows, ties=ties).fit() for rows in (d, d.sample(frac=1, random_state=1))]
    assert_close(*map(numbers, fits))
    assert_close(*(fit.residuals("deviance").sort_index() for fit in fits))
    assert_close(*(fit.concordance().to_frame() for fit in fits))
    assert_close(*(fit.baseline_hazard()["cumulative_hazard"] for fit in fits))


@seeded
@given(seeds, ties)
def test_splitting_rows_changes_nothing(seed, ties):
    d = simulate(90, seed)
    cut = (d.start + d.stop) / 2  # often an event time
    split = pd.concat([d.assign(stop=cut, event=False), d.assign(start=cut)])
    formula = FULL if ties == "exact" else f"{FULL} + cluster(id)"
    whole, parts = (em.CoxPH(formula, rows, ties=ties).fit() for rows in (d, split))
    assert_close(numbers(whole), numbers(parts))
    by_person = parts.residuals("martingale").groupby(level=0).sum()
    assert_close(whole.residuals("martingale"), by_person)
    assert_close(*(limits(fit.predict_survival(d.head(3), [1, 3])) for fit in (whole, parts)))
    if ties != "exact":
        assert_close(whole.ph_test(), parts.ph_test())


@seeded
@given(seeds)
def test_the_exact_score_test_is_the_logrank_test(seed):
    d, formula = simulate(90, seed), "Surv(stop, event) ~ factor(s) + strata(z)"
    fit = em.CoxPH(formula, d, ties="exact").fit()
    assert_close(fit.score_test().statistic, em.logrank(formula, d).statistic)


@seeded
@given(seeds)
def test_the_null_breslow_baseline_is_nelson_aalen(seed):
    d, formula = simulate(60, seed), "Surv(start, stop, event) ~ 1"
    baseline = em.CoxPH(formula, d, ties="breslow").fit().baseline_hazard()
    curve = em.nelson_aalen(formula, d).at(baseline["time"].to_numpy())
    assert_close(baseline["cumulative_hazard"], curve["estimate"])


@seeded
@given(st.lists(st.integers(1, 40), min_size=4, max_size=4))
def test_matched_pairs_give_the_ratio_of_discordant_pairs(counts):
    exposed = np.repeat([[1, 0], [0, 1], [1, 1], [0, 0]], counts, axis=0).ravel()
    rows = np.arange(len(exposed))
    d = pd.DataFrame({"case": rows % 2 == 0, "exposed": exposed, "pair": rows // 2})
    fit = em.ConditionalLogit("case ~ exposed + strata(pair)", d).fit()
    b, c = counts[:2]
    assert_close([*np.exp(fit.params), *fit.bse], [b / c, np.sqrt(1 / b + 1 / c)])
    assert_close(fit.score_test().statistic, (b - c) ** 2 / (b + c))  # McNemar


def test_whole_weights_repeat_rows_under_breslow():
    d = simulate(80, 2).assign(w=lambda d: d.id % 4)
    weighted = em.CoxPH(FULL, d, ties="breslow", weights="w").fit()
    repeated = em.CoxPH(FULL, d.loc[d.index.repeat(d.w)], ties="breslow").fit()
    assert_close(numbers(weighted), numbers(repeated))


def test_rows_of_zero_weight_contribute_nothing():
    d = simulate(120, 3)
    d.loc[(d.id % 5 == 0) | (d.stop == d.stop.max()), "w"] = 0.0
    with_them, without = (em.CoxPH(FULL, rows, weights="w").fit() for rows in (d, d[d.w > 0]))
    for result in (
        lambda fit: [*numbers(fit), fit.nobs, fit.bic],
        lambda fit: fit.ph_test(),
        lambda fit: fit.ph_test(transform="rank"),
        lambda fit: fit.concordance().to_frame(),
        lambda fit: fit.residuals("scaled_schoenfeld"),
        lambda fit: fit.residuals("martingale").dropna(),
        lambda fit: fit.baseline_hazard()["cumulative_hazard"],
        lambda fit: limits(fit.predict_survival(d.head(6), [2, d.stop.max()])),
    ):
        assert_close(result(with_them), result(without))
    assert (with_them.residuals("dfbeta")[d.w == 0] == 0).all(axis=None)


def test_times_that_differ_by_rounding_are_tied():
    d = simulate(80, 4)
    blurred = d.assign(stop=d.stop + 1e-13 * (d.id % 3))
    assert_close(*(numbers(em.CoxPH(FULL, rows).fit()) for rows in (d, blurred)))


def test_results_pickle():
    fit = em.CoxPH(FULL, simulate(80, 5), ties="exact").fit()
    copy = pickle.loads(pickle.dumps(fit))
    assert_close(copy.conf_int(method="profile"), fit.conf_int(method="profile"))
