"""A design that keeps its codes must give the products of the expanded one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from epimodels import DataError
from epimodels.design import read_frame
from epimodels.design.grouping import Grouping
from epimodels.design.products import (
    Coded,
    Grouped,
    quadratic_forms,
    sums_by,
    take_rows,
    weighted_crossproduct,
)

TERMS = [
    "x + g",
    "0 + g",
    "g * x + z",
    "x:g + z",
    "a * b + x",
    "g + x + h",
    "g:poly(x, 2):z + a",
    "poly(x, 2):g",
    "g:ordered(a)",
]


def table(n=300):
    rng = np.random.default_rng(0)
    sizes = {"g": 30, "h": 25, "a": 5, "b": 7}
    factors = {name: pd.Categorical(rng.integers(0, k, n)) for name, k in sizes.items()}
    return pd.DataFrame({"y": 0, "x": rng.normal(size=n), "z": rng.integers(-3, 4, n), **factors})


@pytest.mark.parametrize("terms", TERMS)
def test_products_are_those_of_the_expanded_design(terms):
    frame, rng = read_frame(f"y ~ {terms}", table()), np.random.default_rng(1)
    coded, dense = frame.block(), frame.design()
    assert isinstance(coded, Coded)
    assert coded.shape == dense.shape
    (n, p), close = dense.shape, {"rtol": 1e-11, "atol": 1e-11}
    w, b, groups = rng.normal(size=n), rng.normal(size=(p, 3)), rng.integers(0, 4, n)
    assert_array_equal(np.asarray(coded), dense)
    assert_allclose(coded @ b[:, 0], dense @ b[:, 0], **close)
    assert_allclose(coded @ b, dense @ b, **close)
    assert_allclose(w @ coded, w @ dense, **close)
    assert_allclose(np.stack([w, w**2]) @ coded, np.stack([w, w**2]) @ dense, **close)
    assert_allclose(weighted_crossproduct(coded, w), dense.T @ np.diag(w) @ dense, **close)
    assert_allclose(quadratic_forms(coded, b @ b.T), np.sum((dense @ b) ** 2, axis=1), **close)
    members = (groups == np.arange(4)[:, None]) * w
    assert_allclose(sums_by(groups, 4, w, coded)[1:], (members @ dense).T, **close)
    assert isinstance(coded * w[:, None], Coded)
    assert_allclose(np.asarray(w[:, None] * coded), dense * w[:, None], **close)
    kept = np.flatnonzero(rng.random(p) < 0.7)
    assert_array_equal(np.asarray(coded.keep(kept)), dense[:, kept])
    for rows in (slice(5, 9), slice(0), w > 0, np.array([7, 7, 2])):
        assert_array_equal(coded[rows], dense[rows])
        assert_array_equal(np.asarray(take_rows(coded, rows)), dense[rows])
        assert_array_equal(np.asarray(frame.block(rows)), dense[rows])


@pytest.mark.parametrize("terms", ["x + g + z", "a * b + a:x", "0 + a + b", "poly(x, 2) + a + z"])
def test_grouped_rows_give_the_same_products(terms):
    frame, rng = read_frame(f"y ~ {terms}", table(1000)), np.random.default_rng(1)
    grouping, rows = Grouping.of(frame, lambda design: design, 250), slice(100, 400)
    grouped = grouping.joined(frame.block(rows, grouping.terms), rows, lambda: frame.block(rows))
    assert isinstance(grouped, Grouped)
    dense, close = frame.design(rows), {"rtol": 1e-11, "atol": 1e-11}
    w, b = rng.normal(size=len(dense)), rng.normal(size=(dense.shape[1], 2))
    assert_allclose(grouped @ b, dense @ b, **close)
    assert_allclose(w @ grouped, w @ dense, **close)
    assert_allclose(weighted_crossproduct(grouped, w), dense.T @ np.diag(w) @ dense, **close)
    assert_array_equal(grouped[w > 0], dense[w > 0])
    assert_array_equal(np.asarray(grouped * w[:, None]), dense * w[:, None])


def test_rows_are_not_grouped_by_a_number_that_only_seems_discrete():
    data = table(1000)
    data["x"] = np.where(data.index % 4, data["x"], 0.0)
    assert Grouping.of(read_frame("y ~ x + a + b", data), lambda design: design, 250) is None


def test_any_other_arithmetic_expands_the_codes():
    frame = read_frame("y ~ x + g", table())
    coded, dense = frame.block(), frame.design()
    assert_array_equal(coded != 0, dense != 0)
    assert_array_equal(np.abs(coded) - 2 * coded, np.abs(dense) - 2 * dense)
    assert_array_equal(coded.T, dense.T)
    assert_array_equal(coded[:, 3], dense[:, 3])


def test_a_narrow_design_is_an_array():
    assert isinstance(read_frame("y ~ x + a + b", table()).block(), np.ndarray)


def test_a_factor_may_have_more_levels_than_a_design_may_have_dense_columns():
    data = pd.DataFrame({"y": 0, "town": np.arange(24_000) % 8000})
    assert len(read_frame("y ~ factor(town)", data).recipe.names) == 8000
    with pytest.raises(DataError, match="two rows or more a column"):
        read_frame("y ~ factor(town)", data[:8000])
    with pytest.raises(DataError, match="10,000 columns"):
        read_frame("y ~ factor(town)", data.assign(town=np.arange(24_000) % 10_001))
