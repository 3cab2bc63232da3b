"""Baseline tables against R's figures, recorded by tests/reference/table_one.R."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import linprog

import epimodels as em
from epimodels.estimators.baseline import fisher

R = json.loads((Path(__file__).parents[2] / "reference" / "table_one.json").read_text())
TERMS = "age + nodes + meno + many"


@pytest.fixture(scope="module")
def women():
    d = em.datasets.load("brca").iloc[3:2400:4].reset_index(drop=True)
    k = d.index + 1
    return d.assign(
        age=d.age.mask(k % 17 == 0),
        many=pd.Categorical(np.minimum(d.nodes // 6, 3)),
        w=1 + k % 7 + d.nodes / 5,
        stratum=k % 3,
        unit=k % 36,
    )


def survey(data):
    return em.Survey(data, weights="w", strata="stratum", clusters="unit")


def numbers(table, variable, level=""):
    cells = table.to_frame().drop(columns=["SMD", "p"], errors="ignore").loc[variable, level]
    return np.array([re.findall(r"-?[\d.]+", cell.replace(",", "")) for cell in cells], dtype=float)


def full(formula, data, **options):
    return em.table_one(formula, data, skewed="nodes", tests=True, digits=6, **options)


@pytest.mark.parametrize("by", ["hormon", "size"])
@pytest.mark.parametrize("kind", ["plain", "survey"])
def test_figures_and_tests_are_rs(women, kind, by):
    table, r = full(f"{by} ~ {TERMS}", women if kind == "plain" else survey(women)), R[kind][by]
    assert_allclose(table.pvalues, r["pvalues"], rtol=1e-6)
    assert_allclose(table.smd[["age", "many"]], r["smd"], rtol=1e-9)
    assert_allclose(numbers(table, "age, mean (SD)").T, [r["means"], r["sds"]], atol=1e-6)
    assert_allclose(numbers(table, "nodes, median (IQR)"), r["quartiles"])
    if kind == "survey":
        assert_allclose(numbers(table, "meno, n (%)", "pre")[:, 1], r["percent"], atol=0.05)
        untied = survey(women.assign(nodes=women.nodes + (women.index + 1) / 1000))
        assert_allclose(full(f"{by} ~ nodes", untied).pvalues, r["untied"], rtol=1e-6)


@pytest.mark.parametrize("case", R["fisher"])
def test_fishers_test_of_any_shape_is_rs(case):
    assert fisher.fisher_test(np.array(case["table"])).pvalue == pytest.approx(case["p"], rel=1e-8)


def test_fishers_test_says_when_it_draws_random_tables(monkeypatch):
    monkeypatch.setattr(fisher, "_MOST_DRAWS", 0)
    test = fisher.fisher_test(np.array(R["fisher"][0]["table"]))
    assert "random tables" in test.method
    assert test.pvalue == pytest.approx(R["fisher"][0]["p"], abs=0.006)


def test_each_p_value_has_the_mark_of_its_test(women):
    table = full(f"size ~ {TERMS}", women)
    assert table.notes[1:] == [
        "a Welch's ANOVA.",
        "b Kruskal-Wallis test.",
        "c Chi-square test.",
        "d Fisher's exact test.",
    ]
    assert re.findall(r"\d ([a-d])\n", str(table)) == list("abcd")
    with pytest.raises(AttributeError, match="tests=True"):
        _ = em.table_one("size ~ age", women).pvalues


def test_missing_values_are_counted_and_left_out_of_percentages():
    data = {"g": [*"aaaabb", None], "x": [*"uuv", None, *"vvu"]}
    table = em.table_one("g ~ x", data)
    assert table.to_frame().iloc[1:, :3].to_numpy().tolist() == [
        ["2 (66.7)", "0 (0.0)", "2 (40.0)"],
        ["1 (33.3)", "2 (100.0)", "3 (60.0)"],
        ["3 (100.0)", "2 (100.0)", "5 (100.0)"],
        ["1", "0", "1"],
    ]
    assert list(table.to_frame())[:3] == ["g: a (n = 4)", "g: b (n = 2)", "Total (n = 6)"]
    assert "Left out for unknown g: 1." in table.notes[0]
    by_row = em.table_one("g ~ x", data, percent="row")
    assert_allclose(numbers(by_row, "x, n (%)", "v")[:, 1], [33.3, 66.7, 100])


def test_groups_with_no_level_in_common_are_not_balanced():
    data = {"g": list("aabb"), "x": list("uvwz"), "y": [0, 0, 1, 1], "z": [0.1] * 4}
    table = em.table_one("g ~ x + y + z", data, tests=True)
    assert table.smd.tolist() == [np.inf, np.inf, 0]
    assert table.pvalues.isna().tolist() == [False, True, True]
    assert "y, mean (SD)" in str(table)  # two values do not make a number a factor


def test_a_group_without_values_does_not_stop_the_others(women):
    data = women.assign(age=women.age.mask(women["size"] == ">50 mm"), nothing=np.nan)
    table = em.table_one("size ~ age + nothing", data, tests=True)
    others = em.table_one("size ~ age", data, subset='size != ">50 mm"', tests=True)
    assert table.pvalues["age"] == pytest.approx(others.pvalues["age"])
    assert table.to_frame().iloc[0, 2] == table.to_frame().iloc[2, 0] == "NA"


def test_a_count_weight_is_that_many_rows(women):
    counts = women.index % 3
    copies = full(f"size ~ {TERMS}", women.loc[women.index.repeat(counts)])
    weighted = full(f"size ~ {TERMS}", women, weights=counts.to_numpy())
    assert_frame_equal(weighted.to_frame(), copies.to_frame())
    assert_allclose(weighted.pvalues, copies.pvalues)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.sample(frac=1, random_state=1),
        lambda d: d.assign(w=d.w / 1e6),
        pa.Table.from_pandas,
        lambda d: pl.from_pandas(d.astype({"many": str})),
    ],
)
def test_order_storage_and_the_scale_of_weights_do_not_matter(women, change):
    formula = "hormon ~ age + nodes + many"
    assert str(full(formula, survey(change(women)))) == str(full(formula, survey(women)))


def test_labels_name_variables_levels_and_groups(women):
    labels = {"hormon": "Therapy", ("hormon", "no"): "None", "unit": "Town", ("unit", 1): "Lee"}
    frame = em.table_one("hormon ~ factor(unit) + I(age > 50)", women, labels=labels).to_frame()
    assert frame.columns[0].startswith("Therapy: None")
    assert {("Town, n (%)", "Lee"), ("age > 50, n (%)", "Yes")} <= set(frame.index)
    assert list(em.table_one("~ age", women).to_frame()) == ["Overall (n = 600)"]


@pytest.mark.parametrize("seed", range(12))
def test_no_small_count_can_be_worked_out(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(3, 6), rng.integers(2, 5))  # the last row is of missing values
    counts = rng.choice([0, 1, 2, 4, 9, 30, 80], shape, p=[0.1, 0.1, 0.1, 0.1, 0.2, 0.2, 0.2])
    counts[:, 0] += 5 * (seed % 2)
    counts[:, -1] += 5
    counts[0] += counts.sum(axis=0) == 0
    x, g = np.indices(shape).reshape(2, -1)
    data = pd.DataFrame({"x": np.where(x == x.max(), np.nan, x), "g": g, "y": 0})
    options = {"weights": counts.ravel(), "min_count": 5, "tests": True}
    table = em.table_one("g ~ factor(x) + y", data, **options)
    frame = table.to_frame().iloc[:, :-2]
    shown = [[re.search(r"n (?:= )?(\w+)", name)[1] for name in frame]]
    shown += [[cell.split()[0] for cell in row] for row in frame.to_numpy()[1:-1]]
    rows = np.vstack([np.ones(shape[0]), np.eye(shape[0])])
    columns = np.vstack([np.eye(shape[1]), np.ones(shape[1])])
    known = np.kron(rows, columns)[np.ravel(shown) != "hidden"]
    totals = known @ counts.ravel()
    assert totals.tolist() == [float(text) for text in np.ravel(shown) if text != "hidden"]
    assert not ((totals > 0) & (totals < 5)).any()
    for cell in np.eye(counts.size)[(counts.ravel() > 0) & (counts.ravel() < 5)]:
        low, high = (sign * linprog(sign * cell, A_eq=known, b_eq=totals).fun for sign in (1, -1))
        assert high - low > 0.99
        assert np.isnan([table.pvalues.iloc[0], table.smd.iloc[0]]).all()


def test_percentages_and_means_do_not_give_a_count_away():
    x = ["u"] * 50 + ["v"] * 20 + ["w"] * 28 + [None] * 2
    data = {"x": x, "flag": [1] * 3 + [0] * 97, "age": [np.nan, *range(99)]}
    cells = em.table_one("~ x + flag + age", data, min_count=5).to_frame().iloc[:, 0].tolist()
    assert cells == ["", "50", "hidden", "28", "hidden", "hidden", "49.0 (28.7)", "hidden"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("size ~ age", {"labels": {"aeg": "Age"}}, "names 'aeg'.*Did you mean 'age'"),
        ("size ~ meno", {"labels": {("meno", "x"): "X"}}, "levels of meno are"),
        ("size ~ factor(pid)", {}, "looks like an identifier"),
        ("age ~ size", {}, "too many for groups"),
        ("size ~ age", {"skewed": ["nodes"]}, "not in the formula"),
        ("size ~ meno", {"skewed": ["meno"]}, "has no median"),
        ("size ~ age * meno", {}, "not age:meno"),
        ("size + meno ~ age", {}, "one variable"),
        ("size ~ 1", {}, "nothing to describe"),
        ("size ~ poly(nodes, 2)", {}, "several columns"),
        ("size ~ log(nodes)", {}, "is infinite"),
        ("~ age", {"tests": True}, "two groups"),
        ("size ~ age", {"weights": "w"}, "Survey"),
        ("size ~ age", {"min_count": 2.5}, "whole number"),
    ],
)
def test_bad_input_is_refused(women, formula, options, message):
    with pytest.raises(ValueError, match=message):
        em.table_one(formula, women, **options)


def test_the_overall_mean_does_not_give_a_missing_count_away():
    data = {"g": [0] * 10 + [1] * 10, "x": [np.nan, *range(46, 55), *range(76, 86)]}
    means = em.table_one("g ~ x", data, min_count=5).to_frame().iloc[0].tolist()
    assert means[:3] == ["50.0 (2.7)", "80.5 (3.0)", "hidden"]  # 66.1 would be 9 to 10
