"""Matching against MatchIt, and against its rule applied one person at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples_reference import SCORE, R, both, smokers

import epimodels as em

SMOKERS = smokers()


@pytest.mark.parametrize("r", R["matches"], ids=lambda r: f"{r['ratio']}, {r['caliper']}")
def test_rows_weights_and_errors_equal_rs(r):
    sets = em.match(SCORE, SMOKERS, caliper=r["caliper"], ratio=r["ratio"])
    rows = sets.data.index.to_numpy()
    assert_allclose([len(rows), rows.sum(), np.cos(rows) @ sets.weights], r["rows"], 1e-9)
    assert sets.n_dropped == r["dropped"]
    assert_allclose(both(em.Binomial("death ~ qsmk", sets).fit()), r["logit"], 1e-6)
    assert_allclose(both(em.CoxPH("Surv(months, death) ~ qsmk", sets).fit()), r["cox"], 1e-6)


@pytest.mark.parametrize(
    ("ratio", "caliper", "share"), [(1, None, 0.6), (2, 0.3, 0.3), (3, 0, 0.2)]
)
def test_ties_go_to_the_earlier_row(ratio, caliper, share):
    rng = np.random.default_rng(ratio)
    x = rng.integers(0, 25, 150) ** 1.5
    data = pd.DataFrame({"x": x, "a": rng.random(150) < share + (x - 50) / 400})
    sets = em.match("a ~ x", data, ratio=ratio, caliper=caliper)
    width = np.inf if caliper is None else caliper * data.x.std()
    free, partners = list(data.index[~data.a]), {}
    for row in sorted(data.index[data.a], key=lambda row: -x[row]) * ratio:
        near = min(free, key=lambda other: abs(x[other] - x[row]), default=None)
        if near is not None and abs(x[near] - x[row]) <= width:
            free.remove(near)
            partners.setdefault(row, {row}).add(near)
    found = [set(rows) for rows in sets.data.groupby("set").groups.values()]
    assert found == [partners[row] for row in sorted(partners)]


def test_the_printout_gives_the_rule_the_dropped_and_the_balance():
    before = SMOKERS.copy()
    sets = em.match(SCORE, SMOKERS, caliper=0.01)
    dropped = SMOKERS.qsmk.sum() - sets.data.qsmk.sum()
    for words in ["logit", "highest first", f"Dropped {dropped} of the treated", "difference"]:
        assert words in repr(sets)
    means, variances = sets.data.groupby("qsmk").age.mean(), SMOKERS.groupby("qsmk").age.var()
    assert_allclose(sets.balance().loc["age", "after"], means.diff()[1] / variances.mean() ** 0.5)
    pd.testing.assert_frame_equal(SMOKERS, before)


def test_pairs_can_be_analysed_by_their_conditional_likelihood():
    sets = em.match(SCORE, SMOKERS)
    fit = em.ConditionalLogit("death ~ qsmk + strata(set)", sets).fit()
    pairs = sets.data.pivot(index="set", columns="qsmk", values="death")
    more, fewer = (pairs[1] > pairs[0]).sum(), (pairs[1] < pairs[0]).sum()
    assert_allclose(both(fit), [np.log(more / fewer), np.sqrt(1 / more + 1 / fewer)])


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        (SCORE, SMOKERS, {"ratio": 1.5}, "whole number"),
        (SCORE, SMOKERS, {"caliper": -1}, "standard deviations"),
        ("qsmk ~ age + wt71 + wt82_71", SMOKERS, {"caliper": 0}, "None of the treated"),
        (SCORE, SMOKERS.assign(set=1), {}, "adds a column named set"),
        (SCORE, SMOKERS.assign(qsmk=1), {}, "qsmk has one level only"),
        (SCORE, em.Survey(SMOKERS), {}, "takes a DataFrame"),
        ("qsmk ~ age + cluster(race)", SMOKERS, {}, "no cluster"),
    ],
)
def test_bad_input_is_refused(formula, data, options, message):
    with pytest.raises(ValueError, match=message):
        em.match(formula, data, **options)
