"""Chained equations: what is kept, what is drawn, and what is said."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import expit, softmax

import epimodels as em
from epimodels.study.imputation import draws


def with_gaps(frame, names, share=0.3, seed=0):
    rng = np.random.default_rng(seed)
    return frame.assign(
        **{name: frame[name].mask(rng.random(len(frame)) < share) for name in names}
    )


def mixed(n=200):
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    grade = np.digitize(2 * x + rng.logistic(size=n), [-1, 1])
    kind = (np.outer(x, [0, 2, -2]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    columns = {
        "x": x,
        "small": (x + rng.normal(size=n)).astype("float32"),
        "count": pd.array(rng.poisson(np.exp(x / 2)), dtype="Int64"),
        "flag": pd.array(2 * x + rng.logistic(size=n) > 0, dtype="boolean"),
        "coded": 1.0 + (x + rng.logistic(size=n) > 0),
        "grade": pd.Categorical.from_codes(grade, ["low", "mid", "high", "unused"], ordered=True),
        "kind": np.array(["a", "b", "c"])[kind],
        "things": pd.Series(np.array(["u", "v"])[1 * (x > rng.normal(size=n))], dtype=object),
    }
    frame = pd.DataFrame(columns).set_axis(np.arange(n)[::-1] // 2)
    return with_gaps(frame, frame.columns[1:])


def test_dtypes_observed_values_and_the_users_frame_are_kept():
    data = mixed()
    imputed = em.impute(data, 2, iterations=2, seed=1)
    pd.testing.assert_frame_equal(data, mixed())
    data.iloc[:, 0] = 0.0
    for frame in imputed:
        assert frame.notna().all().all()
        pd.testing.assert_series_equal(frame.dtypes, data.dtypes)
        pd.testing.assert_frame_equal(frame.mask(data.isna()), mixed())
        assert all(set(frame[name]) == set(data[name].dropna()) for name in data.columns[1:])
    matching = ["predictive mean matching"] * 2
    others = ["logistic", "logistic", "ordinal", "multinomial", "logistic"]
    assert imputed.to_frame()["method"].tolist() == ["", *matching, *others]
    assert imputed.to_frame()["missing"].tolist() == data.isna().sum().tolist()


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_tables_come_back_as_they_were_given(convert):
    data = mixed().drop(columns="grade").reset_index(drop=True)
    given = convert(data)
    found = em.impute(given, 1, iterations=2, seed=1)[0]
    assert (type(found), found.schema) == (type(given), given.schema)
    expected = em.impute(data, 1, iterations=2, seed=1)[0]
    assert found.to_pandas().to_dict("list") == expected.to_dict("list")


def test_a_seed_repeats_it():
    first = em.impute(mixed(), 2, iterations=2)
    again = pickle.loads(pickle.dumps(em.impute(mixed(), 3, iterations=2, seed=first.seed)))
    pd.testing.assert_frame_equal(first[1], again[1])
    assert not first[0].equals(first[1])


def test_each_kind_of_column_keeps_its_relation_to_the_others():
    data = mixed(3000)[["x", "small", "flag", "grade", "kind"]]
    frame = em.impute(data, 1, iterations=3, seed=1)[0]
    for name, level in [
        ("flag", True),
        ("grade", "low"),
        ("grade", "mid"),
        ("kind", "b"),
        ("kind", "c"),
    ]:
        means = frame[frame[name] == level].groupby(
            data[name].isna()[frame[name] == level].to_numpy()
        )["x"]
        assert abs(np.diff(means.mean())) < 3.5 * np.hypot(*means.sem())
    filled = frame[data["small"].isna()]
    assert_allclose(np.polyfit(filled["x"], filled["small"], 1), [1, 0], atol=0.15)
    assert_allclose((filled["small"] - filled["x"]).std(), 1, atol=0.1)


@pytest.mark.parametrize("kind", ["line", "tied", "binary", "ordered", "unordered"])
def test_the_models_parameters_are_drawn_too(kind):
    """With 60 values seen and 1,200 not, nearly all the spread of their mean is from that."""
    rng, seen = np.random.default_rng(2), np.arange(1260) < 60
    x, y = rng.normal(size=(2, 1260))
    data = pd.DataFrame({"x": x > 0 if kind == "tied" else x, "y": y + x * (kind == "line")})
    if kind in ("binary", "ordered", "unordered"):
        codes = np.digitize(y, [0] if kind == "binary" else [-0.5, 0.3])
        data["y"] = pd.Categorical(codes, ordered=kind == "ordered")
    values = data["y"] == data["y"].cat.categories[-1] if data["y"].dtype != float else pd.Series(y)
    means = em.impute(data.assign(y=data["y"].where(seen)), 150, iterations=1, seed=1).chains()["y"]
    assert 0.7 < means.std() / values[seen].sem() < 1.3


@pytest.mark.parametrize("ordered", [False, True])
def test_the_likelihoods_have_the_right_derivatives(ordered):
    rng = np.random.default_rng(3)
    design, codes = rng.normal(size=(2, 40)), np.arange(40) % 4
    at = np.array([0.3, -0.5, -1, 0.2, 0.9, 0.4])[: 6 - ordered]
    outcome = codes if ordered else codes == np.arange(1, 4)[:, None]

    def part(k):
        return lambda p: (draws._ordinal if ordered else draws._multinomial)(design, outcome, p)[k]

    if ordered:
        risks = np.diff(expit(at[2:, None] - at[:2] @ design), axis=0, prepend=0, append=1)
    else:
        risks = softmax(np.vstack([np.zeros(40), at.reshape(3, 2) @ design]), axis=0)
    assert_allclose(part(0)(at), np.log(risks[codes, np.arange(40)]).sum())
    assert_allclose(part(1)(at), approx_fprime(at, part(0)), atol=1e-5)
    assert_allclose(part(2)(at), -approx_fprime(at, part(1)), atol=1e-5)


def test_a_donor_is_one_of_the_five_nearest():
    x, wanted = np.arange(-10.0, 11), np.tile([-30, 0.2, 9.6], 200)
    seen, wanted = (np.array([np.ones(len(v)), v]) for v in (x, wanted))
    donors = x[draws.matched_donors(seen, x, wanted, np.random.default_rng(1))].reshape(-1, 3)
    expected = [range(-10, -5), range(-2, 3), range(6, 11)]
    assert [set(column) for column in donors.T] == list(map(set, expected))


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("levels", [2, 3])
def test_perfect_prediction_is_kept(levels, ordered):
    group = np.arange(900) % levels
    data = pd.DataFrame({"group": group.astype(str), "y": pd.Categorical(group, ordered=ordered)})
    data = with_gaps(data.assign(twice=np.sin(np.arange(900))), ["y", "twice"])
    for frame in em.impute(data, 10, iterations=2, seed=1):
        assert (frame["y"].cat.codes == group).mean() > 0.95


def test_collinear_columns_do_not_hold_a_chain_at_its_start():
    """Weight, in two units, is related only to a column that is imputed after it."""
    rng = np.random.default_rng(4)
    age, kg, noise = rng.normal(size=(3, 2000))
    data = pd.DataFrame({"age": age, "months": 12 * age, "kg": kg, "waist": kg + noise / 3})
    data = with_gaps(with_gaps(data, ["kg"], 0.2), ["waist"], seed=1)
    imputed = em.impute(data.assign(lb=2.2 * data["kg"]), 1, seed=1)
    filled = imputed[0][data["kg"].isna()].corr()["kg"]
    assert filled["waist"] > 0.9
    assert filled["lb"] > 0.99
    assert "being collinear with others: lb." in str(imputed)


def test_more_columns_than_observed_values():
    data = pd.DataFrame(np.random.default_rng(5).normal(size=(8, 12)))
    assert em.impute(data.mask(np.eye(8, 12) > 0), 2, seed=1)[1].notna().all().all()


def test_columns_that_are_left_out_are_named_with_the_reason():
    data = mixed()[["x", "small", "count"]].assign(
        name=[f"p{k}" for k in range(200)],
        born=pd.Timestamp("2000-01-01"),
        empty=np.nan,
        one=[1, None] * 100,
        same=1,
    )
    with pytest.warns(
        em.DataWarning, match=r"name \(200 levels.*born \(dates.*empty.*one \(constant\)\."
    ):
        imputed = em.impute(data, 1, seed=1, exclude="count")
    assert list(imputed.left_out) == ["count", "name", "born", "empty", "one", "same"]
    pd.testing.assert_frame_equal(imputed[0].drop(columns="small"), data.drop(columns="small"))
    assert "count (excluded)" in str(imputed)


def test_patterns_chains_and_their_plots():
    data = pd.DataFrame({"a": [1, 2, 3, None, None, None, 7], "b": [*"xy", None, None, *"xyx"]})
    imputed = em.impute(data, 3, iterations=4, seed=1)
    rows = [[False, False, 3], [True, False, 2], [False, True, 1], [True, True, 1]]
    assert sorted(imputed.patterns().to_numpy().tolist()) == sorted(rows)
    assert "4 of 7 rows (57.1%) lack a value" in str(imputed)
    last = [imputed[2]["a"][3:6].mean(), (imputed[2]["b"][2:4] == "y").mean()]
    assert_allclose(imputed.chains().loc[(2, 4), ["a", "b"]], last)
    assert [t.get_text() for t in imputed.plot().get_xticklabels()] == ["a (42.9%)", "b (28.6%)"]
    axes = imputed.plot("chains", labels={"a": "Age"})
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [("b", 3), ("Age", 3)]
    plt.close("all")


def test_complete_data_are_copied():
    imputed = em.impute({"a": [1, 2, 4]}, 2)
    assert imputed[1]["a"].tolist() == [1, 2, 4]
    assert "0 of 3 rows" in str(imputed)


def test_bad_input_is_refused():
    data = mixed()
    for error, words, call in [
        (ValueError, "m=0", lambda: em.impute(data, 0)),
        (ValueError, "iterations=1.5", lambda: em.impute(data, 2, iterations=1.5)),
        (ValueError, "n_jobs=0", lambda: em.impute(data, 2, n_jobs=0)),
        (em.DataError, "Did you mean small", lambda: em.impute(data, 2, exclude=["smal"])),
        (em.DataError, "x is infinite", lambda: em.impute(data.assign(x=np.inf), 2)),
        (em.DataError, "No column", lambda: em.impute(data.head(0), 2)),
        (TypeError, "not a sample", lambda: em.impute(em.Survey(data, weights="exp(x)"), 2)),
    ]:
        with pytest.raises(error, match=words):
            call()


def test_imputations_given_as_data_point_to_pool():
    imputed = em.impute({"x": [1, 2, None, 4], "y": [1, 0, 1, 0]}, 2, seed=1)
    with pytest.raises(em.DataError, match=r"em\.pool\("):
        em.Binomial("y ~ x", imputed)
