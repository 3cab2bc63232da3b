"""Doing what a message says gives the right answer, and no further message."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from epimodels.design import read_frame, read_partitioned
from epimodels.errors import DataError, DataWarning, FormulaError

DAYS = pd.date_range("2020-01-01", periods=12)
DATA = pd.DataFrame(
    {
        "y": [0, 1, 1] * 4,
        "x": np.arange(12.0),
        "k": [2, 3, 4] * 4,
        "g": ["a", "b", "c"] * 4,
        "group": ["control", "case", "case"] * 4,
        "vital": ["living", "dead", "dead"] * 4,
        "coded": [0, 1, 9] * 4,
        "two": [1, 2, 2] * 4,
        "swapped": pd.Categorical(["No", "Yes", "Yes"] * 4, ["Yes", "No"]),
        "codes": [f"{k:02}" for k in range(12)],
        "typed": DAYS.strftime("%d/%m/%Y"),
        "day": DAYS,
        "stay": pd.to_timedelta(np.arange(12) * 6, unit="h"),
        "town": ["Åre", "A\u030are ", "Berg"] * 4,
        "blank": ["a", "b", ""] * 4,
        "body mass": np.arange(12.0),
    }
)
X, Y, K = DATA.x, DATA.y, DATA.k


def read(formula, data=DATA, **options):
    """The outcome and the design's columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        frame = read_frame(formula, data, **options)
    event = frame.surv().event if formula.startswith("Surv") else frame.binary_outcome()
    return event.tolist(), frame.design()[:, 1:].T.tolist()


def message(*args, **options):
    with pytest.raises((DataError, FormulaError, DataWarning)) as caught:
        read(*args, **options)
    return str(caught.value)


@pytest.mark.parametrize("left", ["{}", "Surv(x, {})", "Surv(x, x + 1, {})"])
@pytest.mark.parametrize("name", ["group", "vital", "swapped"])
def test_the_event_that_is_offered_is_the_event(left, name):
    offered = re.search(rf'{name} == "\w+"', message(f"{left.format(name)} ~ 1"))[0]
    assert read(f"{left.format(offered)} ~ 1")[0] == Y.tolist()


@pytest.mark.parametrize("left", ["{}", "Surv(x, {})"])
def test_a_code_for_unknown_is_not_offered_as_the_event(left):
    text = message(f"{left.format('coded')} ~ 1")
    assert "== 9" not in text
    assert read(left.format(re.search(r"na_if\(.*?\)", text)[0]) + " ~ 1")[0] == [0, 1] * 4


def test_where_the_event_is_unknown_both_are_offered():
    assert "two == 2 or two == 1" in message("two ~ 1")


# A term, words of its message, the term as they direct, and its columns.
TERMS = [
    ("xx", "Did you mean x?", "x", [X]),
    ("body_mass", "`body mass`", "`body mass`", [X]),
    ("body mass", "backticks", "`body mass`", [X]),
    ("sqr(x)", "Did you mean sqrt()", "sqrt(x)", [X**0.5]),
    ("2 * x", "I(2 * x)", "I(2 * x)", [2 * X]),
    ("x^0.5", "I(x^0.5)", "I(x^0.5)", [X**0.5]),
    ("k %in% c(2, 3)", "I(k %in% c(2, 3))", "I(k %in% c(2, 3))", [K < 4]),
    ("k + x > 5", "inside I()", "k + I(x > 5)", [K, X > 5]),
    ("I(2 < x < 5)", "a < x & x < b", "I(2 < x & x < 5)", [X.between(3, 4)]),
    ("I(k == c(2, 3))", "use %in%", "I(k %in% c(2, 3))", [K < 4]),
    ("I(k %nin% 2)", "!(x %in% y)", "I(!(k %in% 2))", [K > 2]),
    ("I(x:k)", "for a product use *", "I(x * k)", [X * K]),
    ("I(x == NA)", "use is.na()", "is.na(x)", [X * 0]),
    ('I(g == "B")', 'some are "b"', 'I(g == "b")', [K == 3]),
    ('I(g > "a")', "use %in%", 'I(g %in% c("b", "c"))', [K > 2]),
    ("relevel(factor(k), 3)", 'ref = "3"', 'relevel(factor(k), ref = "3")', [K == 2, K == 4]),
    ("codes", "factor(codes)", "factor(codes)", np.eye(12)[1:]),
    ("day", "date.dt.year", "day.dt.year", [X * 0 + 2020]),
    ("stay", "/ pd.Timedelta(hours=1)", "I(stay / pd.Timedelta(hours=1))", [X * 6]),
    ("I(stay > 2)", '"30 days"', 'I(stay > "2 days")', [X > 8]),
    ("as.numeric(stay)", 'units = "days"', 'difftime(day + stay, day, units = "days")', [X / 4]),
    ("typed", "its format=", 'pd.to_datetime(typed, format="%d/%m/%Y").dt.day', [X + 1]),
    ("dmy(typed)", "as.Date(x, format", 'day(as.Date(typed, format = "%d/%m/%Y"))', [X + 1]),
    ("as.Date(typed)", 'format = "%d/%m/%Y"', 'day(as.Date(typed, "%d/%m/%Y"))', [X + 1]),
    (
        "I(codes > 5)",
        "as.numeric(as.character(x))",
        "I(as.numeric(as.character(codes)) > 5)",
        [X > 5],
    ),
    ("scale(x)[, 1]", "write scale(x)", "scale(x)", [(X - X.mean()) / X.std()]),
    ("xor(y, x > 5)", "I(a != b)", "I(y != (x > 5))", [(X > 5) != Y]),
    ("rcs(k, 3)", "factor(k)", "factor(k)", [K == 3, K == 4]),
    ("lsp(x, 5)", "pmax(x - 50, 0)", "x + pmax(x - 5, 0)", [X, (X - 5).clip(0)]),
    ("rank(k)", "x.rank()", "k.rank()", [4 * K - 5.5]),
    ('gsub("c", "b", g)', "x.str.replace(", 'g.str.replace("c", "b", regex = True)', [K > 2]),
    ('str_detect(g, "b")', "x.str.contains(", 'g.str.contains("b")', [K == 3]),
    ("fct_lump(g, 1)", "fct_collapse(", 'fct_collapse(g, Other = c("b", "c"))', [K > 2]),
    ("isTRUE(x > 5)", "coalesce(x, FALSE)", "coalesce(x > 5, FALSE)", [X > 5]),
    (
        "cut2(x, g = 2)",
        "quantile(x, 0:4/4), include.lowest = TRUE",
        "cut(x, quantile(x, 0:2/2), include.lowest = TRUE)",
        [X > 5],
    ),
]


@pytest.mark.parametrize(("term", "words", "mended", "columns"), TERMS)
def test_terms(term, words, mended, columns):
    assert words in message(f"y ~ {term}")
    np.testing.assert_allclose(read(f"y ~ {mended}")[1], np.array(columns, dtype=float))


def test_columns():
    tidying = re.search(r"\.str\.normalize.*\(\)", message("y ~ town"))[0]
    assert read("y ~ town", DATA.assign(town=eval(f"DATA.town{tidying}")))[1] == [list(K == 4)]
    assert "replace it with None" in message("y ~ blank")
    assert read("y ~ blank", DATA.replace({"blank": {"": None}}))[1] == [[0, 1] * 4]
    assert "reset_index()" in message("y ~ x", DATA.set_index("x"))
    assert read("y ~ x", DATA.set_index("x").reset_index())[1] == [X.tolist()]


@pytest.mark.parametrize("term", ["log(x)", "log(x - 0.5)", "cut(x, c(0, 5, 11))"])
def test_rows_left_out_with_subset(term):
    assert "subset=" in message(f"y ~ {term}")
    assert read(f"y ~ {term}", subset="x > 0")[0] == Y[1:].tolist()


@pytest.mark.parametrize(
    ("term", "words", "mended"),
    [
        ("ns(x, 2)", "Boundary.knots", "ns(x, knots = c(5.5), Boundary.knots = c(0, 11))"),
        ("rcs(x, 3)", "Give the knots", "rcs(x, c(4, 5.5, 7))"),
        ("center(x)", "Write the numbers out", "I(x - 5.5)"),
        ("cut(x, 2)", "breaks = c(", "cut(x, breaks = c(-1, 5.5, 12))"),
        ("factor(k, labels = 1:3)", "levels = c(", "factor(k, levels = 2:4, labels = 1:3)"),
        ("fct_infreq(group)", "fct_relevel()", 'fct_relevel(group, "case")'),
    ],
)
def test_on_dask(term, words, mended):
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(DATA[["y", "x", "k", "group"]], npartitions=4)
    with pytest.raises(FormulaError, match=re.escape(words)):
        read_partitioned(f"y ~ {term}", lazy)
    design = read_partitioned(f"y ~ {mended}", lazy).sample.design()
    np.testing.assert_allclose(design[:, 1:].T, read(f"y ~ {term}")[1], atol=1e-12)
