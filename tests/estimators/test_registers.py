"""Closed forms on a Dask DataFrame give the answers of the same rows in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from registers import CLOSED_FORMS, assert_same, register

import epimodels as em
from epimodels.design import condensed, witnesses
from epimodels.estimators.baseline import register as baseline

DATA = register()
SPREAD = dd.from_pandas(DATA, npartitions=3)


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("ask", CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_the_answer_is_that_in_memory(ask):
    assert_same(ask(SPREAD), ask(DATA))


@pytest.mark.parametrize("options", [{}, {"weights": "count"}, {"min_count": 5}])
def test_quartiles_are_exact_from_a_small_sample_and_few_bins(monkeypatch, options):
    monkeypatch.setattr(witnesses, "SAMPLE_ROWS", 200)
    monkeypatch.setattr(baseline, "_BINS", 7)
    names = ["age", "round(10 * sbp)", "pmax(bmi, 29)"]
    far, near = (
        em.table_one(f"smoking ~ {' + '.join(names)}", data, skewed=names, digits=9, **options)
        for data in (SPREAD, DATA)
    )
    assert str(far) == str(near)


def test_late_entry_needs_no_pairs_of_times_unless_errors_are_robust(monkeypatch):
    monkeypatch.setattr(condensed, "MOST_ROWS", 300)
    formula = "Surv(entry, time, event) ~ sex"
    assert_same(*(em.kaplan_meier(formula, data).table for data in (SPREAD, DATA)))
    with pytest.raises(
        em.DataError, match=r"300 distinct pairs of start and stop.*Round the times"
    ):
        em.kaplan_meier(formula, SPREAD, robust=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: em.kaplan_meier("Surv(time, event) ~ cluster(family)", SPREAD),
        lambda: em.gray_test("Surv(time, cause) ~ sex", SPREAD, event=1),
        lambda: em.Survey(SPREAD, weights="count"),
        lambda: em.propensity_weights("exposed ~ age", SPREAD),
    ],
)
def test_what_needs_rows_is_refused_with_the_remedy(call):
    with pytest.raises(em.DataError, match=r"\.compute\(\)"):
        call()


def test_fractional_weights_and_an_unknown_case_are_named():
    with pytest.warns(em.DataWarning, match="not a whole number in 1,500 rows"):
        em.prevalence("event ~ 1", SPREAD, weights="0.5 + count")
    with pytest.raises(em.DataError, match="case='often' is not among"):
        em.two_by_two("smoking ~ exposed", SPREAD, case="often")


def test_fishers_test_rounds_weights_that_are_just_below_whole_numbers():
    rows = pd.DataFrame({"arm": list("aabb"), "ill": list("ynyn"), "w": [3, 1, 1, 3.0]})
    spread = dd.from_pandas(rows.assign(w=np.nextafter(rows["w"], 0)), npartitions=2)
    table = em.table_one("arm ~ ill", spread, weights="w", tests=True)
    assert table.pvalues["ill"] == pytest.approx((1 + 16 + 16 + 1) / 70)
