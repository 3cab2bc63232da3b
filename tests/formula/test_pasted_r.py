"""Terms pasted from R scripts against R's model.matrix, recorded by reference/pasted.R."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epimodels.design import code_new_rows, read_frame
from epimodels.design.layout import MAX_COLUMNS
from epimodels.errors import DataError, DataWarning, FormulaError

R = json.loads((Path(__file__).parents[1] / "reference" / "pasted.json").read_text())
DATA = pd.DataFrame(R["data"]).astype({"entry": "datetime64[s]", "exit": "datetime64[s]"})
DATA["a"] = pd.Categorical(DATA["a"], ["lo", "mid", "hi"])


@pytest.mark.parametrize("term", R["designs"])
def test_terms(term):
    expected = R["designs"][term]
    frame = read_frame(f"y ~ ({term})", DATA)
    assert list(frame.recipe.names[1:]) == expected["names"]
    assert list(frame.index) == expected["rows"]
    np.testing.assert_allclose(frame.design()[:, 1:], expected["design"], rtol=1e-10, atol=1e-12)
    if not term.startswith("ntile"):  # whose groups depend on the other rows
        recipe = pickle.loads(pickle.dumps(frame.recipe))
        for k in (0, -1):
            alone = code_new_rows(recipe, DATA.loc[[frame.index[k]]]).design()
            np.testing.assert_allclose(alone[0], frame.design()[k], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (
            "cut(x, c(0, 50, 99), o = 1, ord = 1)",
            r"ord is not known, or is given twice.*cut\(x, br",
        ),
        ("factor(k, l = 1:3)", "l is ambiguous"),
        ("cut(x)", "breaks is missing"),
        ("pmax(x, k, na = TRUE)", "the only option is na.rm"),
        ("Hmisc::cut2(x, g = 4)", r"Write cut\(x, quantile"),
        ("dplyr::lag(x)", "shift"),
        ("Relevel(a, list(1, 2:3))", "fct_collapse"),
        ("car::recode(k, '1=2')", "name each old value"),
        ("I(k %nin% 1:2)", r"!\(x %in% y\)"),
        ("C(factor(k), contr.treatment(2))", "number of levels, which is 3"),
        ("C(factor(k), base = 4)", "from 1 to 3"),
        ('grepl("[[:digit:]]", g)', r"\[0-9\]"),
        ("rcs(x, 2)", "from 3 to"),
        ("rcs(x, c(1, 2, 2))", "three or more different"),
        pytest.param("I(" + "(" * 2000 + "x" + ")" * 2001, "nested too deeply", id="deep"),
    ],
)
def test_what_cannot_be_read_says_what_to_write(term, message):
    with pytest.raises(FormulaError, match=message):
        read_frame(f"y ~ {term}", DATA)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ('fct_relevel(g, "B")', '"B" is not a level'),
        ("ntile(k, 2)", "equal values in different groups"),
        ("case_when(k < 3 ~ x)", "has no value in 4 rows"),
    ],
)
def test_doubts(term, message):
    with pytest.warns(DataWarning, match=message):
        read_frame(f"y ~ {term}", DATA)


def test_a_default_case_and_the_native_pipe():
    frame = read_frame("y ~ case_when(m == 0 ~ 5, .default = k) + x |> log(2)", DATA)
    expected = [DATA.k.mask(DATA.m == 0, 5), np.log2(DATA.x)]
    assert frame.design()[:, 1:].T.tolist() == [list(column) for column in expected]


def test_the_callers_function_wins_unless_a_package_is_named():
    between = np.hypot  # noqa: F841
    frame = read_frame("y ~ between(x, k) + dplyr::between(k, 2, 3)", DATA)
    assert frame.design()[0, 1:].tolist() == [np.hypot(DATA.x[0], 1), 0]


def test_a_sum_of_more_columns_than_python_has_stack():
    data = pd.DataFrame(np.arange(3 * 1200).reshape(3, -1) % 7).add_prefix("c")
    total, names = data.sum(axis=1).tolist(), list(data)
    data = data.copy().assign(y=[0, 1, 1])
    frame = read_frame(f"y ~ I({' + '.join(names)})", data, weights=" + ".join(names))
    assert frame.design()[:, 1].tolist() == frame.weights.tolist() == total
    recipe = pickle.loads(pickle.dumps(frame.recipe))
    assert code_new_rows(recipe, data).design()[:, 1].tolist() == total
    assert read_frame("y ~ . - " + " - ".join(names[1:]), data).recipe.names[1:] == ("c0",)


@pytest.mark.parametrize("right", ["*".join(f"v{k}" for k in range(60)), ".^60", ". * . * . * ."])
def test_a_formula_past_the_limit_is_refused_before_it_is_expanded(right):
    data = {name: [0.0, 1.0] for name in ["y", *(f"v{k}" for k in range(60))]}
    with pytest.raises(DataError, match=f"terms or more, and the limit is {MAX_COLUMNS:,} col"):
        read_frame(f"y ~ {right}", data)


@pytest.mark.parametrize("count", range(3, 8))
@pytest.mark.parametrize("sample", R["samples"])
def test_the_default_knots_of_rcs(sample, count):
    data, knots = {"y": 0, "x": R["samples"][sample]}, R["knots"][sample][str(count)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_frame(f"y ~ rcs(x, {count})", data).design()
    assert bool(caught) == (len(knots) != count)
    expected = read_frame("y ~ rcs(x, knots)", data).design()
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_rcs_of_too_few_values():
    with pytest.raises(DataError, match=r"too few distinct values.*factor\(k\)"):
        read_frame("y ~ rcs(k, 3)", DATA)
