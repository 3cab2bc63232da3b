"""Names, order and values against R's model.matrix, recorded by reference/formulas.R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epimodels.design import code_new_rows, read_frame

R = json.loads((Path(__file__).parents[1] / "reference" / "formulas.json").read_text())


def table(name):
    data = pd.DataFrame(R[name])
    data["a"] = pd.Categorical(data["a"], ["lo", "unused", "mid", "hi"])
    data["o"] = pd.Categorical(data["o"], ["I", "II", "III"], ordered=True)
    return data


def assert_close(found, expected):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("right", R["designs"])
def test_model_matrix(right):
    expected = R["designs"][right]
    frame = read_frame(f"y ~ {right}", table("data"), specials=["offset"])
    assert list(frame.recipe.names) == expected["names"]
    assert [term.name for term in frame.recipe.terms] == expected["terms"]
    for number, term in enumerate(frame.recipe.terms, start=1):
        assert list(term.columns) == [k for k, of in enumerate(expected["assign"]) if of == number]
    assert list(frame.index) == expected["rows"]
    assert_close(frame.design(), expected["design"])
    assert_close(frame.design(slice(3, 7)), expected["design"][3:7])


@pytest.mark.parametrize("right", R["designs"])
def test_new_rows(right):
    expected, data = R["designs"][right], table("data")
    recipe = read_frame(f"y ~ {right}", data, specials=["offset"]).recipe
    recipe = pickle.loads(pickle.dumps(recipe))
    if "new" in expected:
        assert_close(code_new_rows(recipe, table("new")).design(), expected["new"])
    # A row alone has one level of each factor and no spread, and must be coded as it was.
    assert_close(
        code_new_rows(recipe, data.iloc[[expected["rows"][-1]]]).design(), expected["design"][-1:]
    )


@pytest.mark.parametrize("term", R["strata"])
def test_strata_labels(term):
    strata = read_frame(f"Surv(x, y) ~ {term}", table("data"), specials=["strata"]).strata
    labels = [strata.levels[code] for code in strata.codes]
    # R pads the labels of later variables to one width.
    assert labels == [label.strip() for label in R["strata"][term]]


@pytest.mark.parametrize("case", R["times"])
def test_times_are_tied_as_by_aeqsurv(case):
    frame = read_frame("Surv(t) ~ 1", {"t": [float(t) for t in case["given"]]})
    assert frame.surv().stop.tolist() == [float(t) for t in case["tied"]]
