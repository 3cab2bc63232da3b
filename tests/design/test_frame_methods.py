"""What models do with a frame once it is read."""

import pickle

import numpy as np
import pandas as pd
import pytest

from epimodels.design import code_new_rows, read_frame, set_values
from epimodels.errors import DataError, FormulaError


def people(n=400):
    rng = np.random.default_rng(3)
    columns = {"y": rng.integers(0, 2, n), "x": rng.normal(size=n), "t": rng.uniform(1, 2, n)}
    return pd.DataFrame(columns | {"k": rng.integers(-1, 2, n), "g": rng.choice(["a", "b"], n)})


def test_a_missing_input_makes_a_comparison_missing():
    data = {"s": ["dead", None, "alive", "dead"], "x": [1, 2, 3, None], "z": [1, 2, None, 4]}
    frame = read_frame('s == "dead" ~ I(x > 2) - z', data)
    assert (frame.positions.tolist(), frame.n_missing) == ([0, 2], 2)
    assert frame.binary_outcome().tolist() == [True, False]


def test_a_status_of_1_and_2_is_read_from_all_rows():
    data = {"t": [1, 2, 3], "s": [1, 1, 2]}
    frame = read_frame("Surv(t, s) ~ 1", data, subset="t < 3")
    assert frame.surv().event.tolist() == [False, False]
    assert not code_new_rows(frame.recipe, {"t": 1, "s": 1}, need=["response"]).surv().event[0]


def test_offsets_add_up():
    data = people()
    frame = read_frame("y ~ offset(x) + offset(log(t))", data, offset="k", specials=["offset"])
    np.testing.assert_allclose(frame.offset, data.k + data.x + np.log(data.t))
    assert frame.labels == {"offset": "k + x + log(t)"}
    assert (frame.has("offset"), frame.has("time"), frame.strata_levels) == (True, False, None)


def test_an_absorbed_intercept_codes_factors_as_beside_one():
    frame = read_frame("y ~ 0 + g + strata(k)", people(), specials=["strata"], intercept="absorbed")
    assert frame.recipe.names == ("gb",)
    assert frame.strata_levels == ("k=-1", "k=0", "k=1")


def test_patterns_group_equal_rows():
    frame = read_frame("y ~ g * k", people())
    pattern, rows = frame.patterns()
    assert len(rows) == 6
    np.testing.assert_array_equal(frame.design(rows)[pattern], frame.design())
    assert read_frame("y ~ g + x", people()).patterns() is None


def test_taking_rows_equals_coding_them():
    data, rows = people(), np.array([5, 5, 0, 399])
    frame = read_frame("y ~ g * ns(x, 2)", data, time="t")
    taken, coded = frame.take(rows), code_new_rows(frame.recipe, data.iloc[rows], need=["time"])
    np.testing.assert_allclose(taken.design(), coded.design())
    np.testing.assert_array_equal(taken.time, coded.time)
    pd.testing.assert_frame_equal(taken.data, data.iloc[rows][list(taken.data)], check_dtype=False)


def test_setting_values_equals_coding_changed_data():
    data = people()
    frame = read_frame("y ~ g * scale(x) + I(k * x) + factor(k)", data, offset="k / 2")
    changed = set_values(frame, {"g": "b", "k": 1})
    np.testing.assert_allclose(
        changed.design(), code_new_rows(frame.recipe, data.assign(g="b", k=1)).design()
    )
    assert set(changed.offset) == {0.5}
    with pytest.raises(DataError, match="did not see"):
        set_values(frame, {"g": "c"})


def test_the_callers_values_are_kept_as_they_were():
    breaks, centre = [-9, 0, 9], 1.0
    frame = read_frame("y ~ cut(x, breaks) + I(x - centre)", people())
    breaks[1], centre = 5, centre + 1
    assert code_new_rows(frame.recipe, {"x": 3}).design().tolist() == [[1, 1, 2]]


def test_terms_that_cannot_be_repeated_refuse_new_rows():
    data = people()
    with pytest.raises(FormulaError, match="depends on the other rows"):
        code_new_rows(read_frame("y ~ x.rank()", data).recipe, data)
    with pytest.raises(DataError, match="given as an array"):
        code_new_rows(read_frame("y ~ x", data, time=np.ones(400)).recipe, data, need=["time"])
    frame = pickle.loads(pickle.dumps(read_frame("y ~ f(x)", data, scope={"f": lambda v: 2 * v})))
    np.testing.assert_array_equal(frame.design()[:, 1], 2 * data.x)
    with pytest.raises(FormulaError, match="did not survive pickling"):
        code_new_rows(frame.recipe, data)
