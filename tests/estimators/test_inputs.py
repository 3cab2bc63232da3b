"""Storage, labels and weights, and the quantiles that come from scipy."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from closed_reference import limits, same
from scipy import stats

import epimodels as em
from epimodels.estimators.quantiles import gamma_quantile


@pytest.mark.parametrize(
    "cases",
    [
        pl.Series([3, None]),
        pl.Series([3, None], dtype=pl.Int128),
        pa.array([3, None]),
        pa.chunked_array([[3], [None]]),
        pd.Series([3, None], dtype="int64[pyarrow]"),
        pd.Categorical([3, None]),
        [Decimal(3), None],
        np.ma.array([3, 9], mask=[False, True]),
    ],
)
def test_storage_does_not_matter(cases):
    same(em.risk(cases, 10).estimate, [0.3, np.nan])


def test_levels_in_another_order_are_paired_by_name():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["sex", "smoker"])
    cases, time = pd.Series([1, 2, 3, 4], index), pd.Series([10.0, 20, 30, 40], index)
    swapped = time.swaplevel().sort_index()
    same(em.rate(cases, swapped).estimate, [0.1] * 4)
    same(em.rate(cases.unstack(), swapped.unstack()).estimate, [0.1] * 4)
    same(em.rate(cases, swapped.rename_axis(["smoker", "gender"])).estimate, [0.1] * 4)
    same(em.mantel_haenszel(cases, time=swapped).rate_ratio().estimate, 1)


def test_dask_series_are_paired_by_label():
    dd = pytest.importorskip("dask.dataframe")
    cases, time = (
        dd.from_pandas(pd.Series(values), npartitions=1, sort=False)
        for values in ({1: 4, 0: 1}, {0: 20.0, 1: 4.0})
    )
    assert em.rate(cases, time).to_frame().estimate.to_dict() == {1: 1.0, 0: 0.05}
    same(em.two_rates(cases, time).rate_ratio().estimate, 20)
    same(em.standardized_rate(cases, time, time).estimate, 5 / 24)
    same(em.smr(cases, expected=time).specific["expected"], [4, 20])
    table = dd.from_pandas(pd.DataFrame({"0": [9, 5], "1": [1, 5]}, ["0", "1"]), npartitions=1)
    same(em.two_by_two(table).risk_ratio().estimate, 5)


def test_the_keys_of_a_dict_are_labels_in_either_order():
    for cases in ({0: 1, 1: 4}, {1: 4, 0: 1}):
        same(em.two_rates(cases, {0: 20, 1: 4}).rate_ratio().estimate, 20)


def test_groups_whose_labels_are_long_numbers_stay_apart():
    rows = pd.DataFrame({"y": [0, 1, 1, 1, 0, 0], "g": [1e12 + 1] * 3 + [1e12 + 2] * 3})
    assert list(em.two_by_two("y ~ g", rows).table.index) == [f"g = 100000000000{k}" for k in "21"]


HALVES = pd.DataFrame({"y": [0, 1] * 8, "x": [0, 0, 1, 1] * 4, "s": 1, "w": 0.5})


@pytest.mark.parametrize("weights", ["w", "w / 3"])
@pytest.mark.parametrize(
    "call",
    [
        lambda **k: em.risk("y ~ x", HALVES, **k),
        lambda **k: em.odds("y ~ x", HALVES, **k),
        lambda **k: em.rate("y ~ x", HALVES, time=1, **k),
        lambda **k: em.mean("y ~ x", HALVES, **k),
        lambda **k: em.two_by_two("y ~ x", HALVES, **k),
        lambda **k: em.two_rates("y ~ x", HALVES, time=1, **k),
        lambda **k: em.mantel_haenszel("y ~ x + strata(s)", HALVES, **k),
        lambda **k: em.standardized_rate("y ~ x + strata(s)", HALVES, [1], time=1, **k),
        lambda **k: em.smr("y ~ x + strata(s)", HALVES, [0.5], time=1, **k),
        lambda **k: em.screening("y ~ x", HALVES, **k),
        lambda **k: em.study_effects("y ~ x + strata(s)", HALVES, **k),
    ],
)
def test_weights_that_are_not_counts_draw_one_warning_even_if_their_sums_are_whole(call, weights):
    with pytest.warns(em.DataWarning, match="Survey") as caught:
        call(weights=weights)
    assert len(caught) == 1


@pytest.mark.parametrize("n", [2000, 10_094, 330_000_000])
def test_exact_limits_leave_the_right_tails(n):
    cases = np.array([1, 998, 999, 1000, 1001, n - 1000, n - 999])
    _, lower, upper = limits(em.risk(cases, n, method="exact")).T
    tails = [stats.binom.sf(cases - 1, n, lower), stats.binom.cdf(cases, n, upper)]
    same(tails, np.full((2, 7), 0.025), 1e-7)
    ratio = em.two_rates([999, n - 999], [1, 1]).rate_ratio(method="exact")
    same(ratio.upper, upper[2] / (1 - upper[2]))


def test_a_far_gamma_quantile_of_a_huge_shape():
    # The Cornish-Fisher expansion, whose next term is below 0.001 here.
    shape, z = 1e10, stats.norm.ppf(2.5e-8)
    same(gamma_quantile(shape, 2.5e-8) - shape, z * np.sqrt(shape) + (z**2 - 1) / 3, 1e-8)
