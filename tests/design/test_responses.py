"""Outcomes that only some models ask for: intervals, several levels and negative times."""

import numpy as np
import pandas as pd
import pytest

from epimodels.design import code_new_rows, read_frame, read_partitioned
from epimodels.errors import DataError, DataWarning, FormulaError

dd = pytest.importorskip("dask.dataframe")

NA, INF = np.nan, np.inf
VISITS = pd.DataFrame(
    {
        "a": [1, NA, 0, 2, 2, 3, NA, -INF, NA],
        "b": [2, 3, 4, NA, INF, 3, NA, 5, INF],
        "code": [3, 2, 3, 0, 0, 1, NA, 2, 1],
        "first": [1, 3, 0, 2, 2, 3, 1, 5, NA],
    }
)
ENDS = [(1, 2), (0, 3), (0, 4), (2, INF), (2, INF), (3, 3), (0, 5)]


def in_memory(formula, data, **options):
    return read_frame(formula, data, **options)


def on_dask(formula, data, **options):
    return read_partitioned(formula, dd.from_pandas(data, npartitions=3), **options).sample


def ends(frame):
    return list(zip(frame.response.left, frame.response.right, strict=True))


@pytest.mark.parametrize("read", [in_memory, on_dask])
@pytest.mark.parametrize(
    "left", ['Surv(a, b, type = "interval2")', 'Surv(ev = code, first, b, ty = "interval")']
)
def test_intervals(read, left):
    frame = read(f"{left} ~ 1", VISITS, intervals=True)
    assert ends(frame) == ENDS
    assert ends(frame.take([3, 0, 0])) == [ENDS[3], ENDS[0], ENDS[0]]
    assert ends(code_new_rows(frame.recipe, VISITS[:2], ["response"])) == ENDS[:2]
    with pytest.raises(FormulaError, match="Other kinds of censoring"):
        read(f"{left} ~ 1", VISITS)


def test_left_censoring():
    data = {"t": [1, 2, 3, NA], "seen": [1, 0, NA, 1]}
    frame = read_frame('Surv(t, seen, type = "left") ~ 1', data, intervals=True)
    assert (ends(frame), frame.n_missing) == ([(1, 1), (0, 2)], 2)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ('Surv(a + 2, b, type = "interval2")', r"right end is before the left in 2 rows \(index 0"),
        ('Surv(a - 1, b, type = "interval2")', "a time is negative"),
        ('Surv(first, code, type = "left")', "the status code has 2, 3"),
    ],
)
def test_impossible_intervals(left, message):
    with pytest.raises(DataError, match=message):
        read_frame(f"{left} ~ 1", VISITS, intervals=True)


GRADES = ["low", "mid", "high"]
TEXT = pd.Series(["mid", "mid", "high", "high", "low", "low"])
OUTCOMES = pd.DataFrame(
    {
        "text": TEXT,
        "number": [2, 2, 10, 10, 1, 1],
        "listed": pd.Categorical(TEXT, ["none", *GRADES]),
        "cast": TEXT.astype("category"),
        "ranked": TEXT.astype("category").cat.as_ordered(),
    }
)


@pytest.mark.parametrize("read", [in_memory, on_dask])
@pytest.mark.parametrize(
    ("left", "levels", "order"),
    [
        ("listed", GRADES, "declared"),
        ('factor(text, c("low", "mid", "high"))', GRADES, "declared"),
        ("number", ["1", "2", "10"], "declared"),
        ("factor(number)", ["1", "2", "10"], "declared"),
        ("ranked", sorted(GRADES), "declared"),
        ("cast", sorted(GRADES), "doubtful"),
        ("text", sorted(GRADES), "guessed"),
        ("factor(text)", sorted(GRADES), "guessed"),
        ('relevel(factor(text), "low")', ["low", "high", "mid"], "guessed"),
    ],
)
def test_an_outcome_of_several_levels(read, left, levels, order):
    outcome = read(f"{left} ~ 1", OUTCOMES, outcome_levels=True).factor_outcome()
    assert (list(outcome.levels), outcome.order) == (levels, order)
    held = OUTCOMES["number" if "number" in left else "text"].astype(str).tolist()
    assert [outcome.levels[code] for code in outcome.codes] == held


def test_categories_that_dask_found_have_no_declared_order():
    lazy = dd.from_pandas(OUTCOMES, npartitions=3).astype({"text": "category"})
    frame = read_partitioned("text ~ 1", lazy, outcome_levels=True)
    assert frame.sample.factor_outcome().order == "guessed"


@pytest.mark.parametrize("read", [in_memory, on_dask])
def test_negative_times(read):
    data = pd.DataFrame({"a": [0.0, 1, 2, -4], "b": [1.0, 2, 3, -1], "d": 1})
    for allowed in ("with_start", "always"):
        assert read("Surv(a, b, d) ~ 1", data, negative_times=allowed).surv().start[3] == -4
    with pytest.warns(DataWarning, match="The time b is negative"):
        assert read("Surv(b, d) ~ 1", data, negative_times="always").surv().stop[3] == -1
    for left, allowed in [("Surv(a, b, d)", "never"), ("Surv(b, d)", "with_start")]:
        with pytest.raises(DataError, match="is negative in 1 row"):
            read(f"{left} ~ 1", data, negative_times=allowed)
