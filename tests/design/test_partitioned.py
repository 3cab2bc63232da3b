"""A Dask DataFrame must give the names, warnings and numbers of the computed frame."""

import operator
import pickle
import warnings
from itertools import pairwise

import distributed
import numpy as np
import pandas as pd
import pytest
from loopback import local_cluster

from epimodels import progress
from epimodels.design import (
    Counts,
    Factor,
    Surv,
    code_lazily,
    read_frame,
    read_partitioned,
    witnesses,
)
from epimodels.errors import DataError, FormulaError

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

SPECIALS = ("strata", "cluster", "offset")
LIMITS = [0, 40, 40, 90, 100, 101, 160, 200, 230, 260, 280, 300]  # with an empty and a single row


def people():
    rng = np.random.default_rng(5)
    n = LIMITS[-1]
    data = pd.DataFrame(
        {
            "y": rng.integers(0, 2, n),
            "t": rng.uniform(1, 9, n),
            "x": rng.normal(size=n),
            "k": np.sort(rng.integers(1, 13, n))[::-1],
            "site": np.repeat(["west", "East", "north", "south", "centre"], n // 5).astype(object),
            "arm": rng.choice(["b", "a", "c"], n).astype(object),
            "status": np.where(np.arange(n) < 160, 1, rng.integers(1, 3, n)),
            "stage": pd.Categorical(rng.choice(["II", "I"], n), ["0", "II", "I"], ordered=True),
            "untidy": rng.choice(["u", "v"], n).astype(object),
            "unused": np.nan,
        },
        index=np.arange(n) + 1000,
    )
    data.loc[1090:1099, "arm"] = None  # a whole partition
    data.loc[[1003, 1170], "x"] = np.nan
    data.loc[1170, "arm"] = "only where x is missing"
    data.loc[[1005, 1250], "untidy"] = [" ", "U"]
    return data


def split(data, strings=True):
    parts = [data.iloc[a:b] for a, b in pairwise(LIMITS)]
    with dask.config.set({"dataframe.convert-string": strings}):
        return dd.from_map(lambda k: parts[k], range(len(parts)), meta=data.iloc[:0])


def numbers(frame):
    """All that a model can see of a frame, one row a row."""
    response = frame.response
    if isinstance(response, Surv):
        outcome = [response.start, response.stop, response.event]
        outcome.append(response.cause and response.cause.codes)
    elif isinstance(response, Counts):
        outcome = [response.cases, response.noncases]
    else:
        outcome = [response.codes if isinstance(response, Factor) else response.values]
    others = [frame.time, frame.weights, frame.offset, frame.strata and frame.strata.codes]
    present = [values for values in outcome + others if values is not None]
    return np.column_stack([frame.index, frame.design(), *present])


def stacked(frame):
    return frame.reduce(numbers, lambda a, b: np.vstack([a, b]), description="Test")


def assert_as_computed(formula, data, **options):
    options |= {"specials": SPECIALS, "scope": {"twice": lambda v: 2 * v, "limit": 0.5}}
    with warnings.catch_warnings(record=True) as expected_warnings:
        warnings.simplefilter("always")
        expected = read_frame(formula, data.compute(), **options)
    with warnings.catch_warnings(record=True) as found_warnings:
        warnings.simplefilter("always")
        found = read_partitioned(formula, data, **options)
    assert [str(w.message) for w in found_warnings] == [str(w.message) for w in expected_warnings]
    for name in ("recipe", "n", "n_missing", "labels", "strata_levels", "formula"):
        assert getattr(found, name) == getattr(expected, name)
    for role in ("time", "offset", "weights", "strata", "cluster"):
        assert found.has(role) == (getattr(expected, role) is not None)
    np.testing.assert_allclose(stacked(found), numbers(expected), rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(numbers(found.sample), numbers(expected), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ site * arm + x", {"time": "t", "weights": "k", "offset": "log(t)"}),
        ("y ~ factor(k) + stage", {"subset": 'site != "East" & x > -1', "time": 2}),
        ('arm == "a" ~ relevel(site, "south") + relevel(factor(k > 3), 2)', {}),
        ("stage ~ 0 + interaction(site, arm) + offset(x)", {}),
        ("cbind(y, k) ~ cut(x, c(-1, 0, 1)) + log(x + 0.5) + untidy", {}),
        ('y ~ I(untidy == "V") + toupper(arm) + ifelse(x > limit, site, "none")', {}),
        ("y ~ ns(x, knots = 0, Boundary.knots = c(-2, 2)) + poly(t, 2, raw = TRUE)", {}),
        ('y ~ twice(x) + np.sqrt(t) + arm.str.upper() + (stage > "II") + as.numeric(stage)', {}),
        ('y ~ C(site, Sum) + I(arm %in% c("a", "b")) + Q("k") + scale(x, 1, 2)', {}),
        ("y ~ . - unused - untidy - status", {}),
        ("Surv(t, status) ~ x + strata(site, arm) + cluster(k)", {"intercept": "absorbed"}),
        ("Surv(t / 2, t, y) ~ x:strata(k)", {"intercept": "absorbed"}),
        ("Surv(t, k) ~ site", {"multistate": True, "design": False}),
    ],
)
@pytest.mark.parametrize("strings", [True, False])
def test_equals_the_computed_frame(formula, options, strings):
    assert_as_computed(formula, split(people(), strings), **options)


def test_unknown_categories_come_in_the_order_that_dask_gives_them():
    data = split(people()).astype({"site": "category", "arm": "category", "k": "category"})
    assert_as_computed("Surv(t, y) ~ site + arm + strata(k)", data)


def test_a_sorted_index_of_floats():
    assert_as_computed("y ~ site + x", dd.from_pandas(people().set_index("t"), 3))


def test_thinning_the_witnesses_loses_nothing(monkeypatch):
    monkeypatch.setattr(witnesses, "_FEW_WITNESSES", 0)
    assert_as_computed("Surv(t, status) ~ log(x) + untidy + strata(k, arm)", split(people()))


def test_positions_of_levels_are_exact_or_refused():
    data = people().assign(dose=np.arange(300) % 3 * 10)
    assert_as_computed('y ~ as.numeric(relevel(factor(dose), "20"))', dd.from_pandas(data, 3))
    with pytest.raises(FormulaError, match=r"as.numeric\(factor\(k\)\).*different levels"):
        read_partitioned("y ~ as.numeric(factor(k))", split(data))


def test_the_sample_is_drawn_evenly(monkeypatch):
    monkeypatch.setattr(witnesses, "SAMPLE_ROWS", 1000)
    data = pd.DataFrame({"y": 0, "x": np.arange(20_000)})
    sample = read_partitioned("y ~ x", dd.from_pandas(data, 10)).sample
    assert sample.n == sample.index.nunique() == 1000
    assert np.abs(np.bincount(sample.index // 2000) - 100).max() < 40  # four standard deviations


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("ns(x, 3)", "Boundary.knots"),
        ("bs(x, knots = 0)", "Boundary.knots"),
        ("poly(x, 2)", "raw = TRUE"),
        ("scale(x)", "Write the numbers out"),
        ("cut(x, 3)", "Give breaks"),
        ("I(x - mean(x))", "Compute it first"),
        ("I(x - x.mean())", "Compute it first"),
        ("x.rank()", "as a column"),
        ("centred(x)", "as a column"),
        ('factor(y, labels = c("no", "yes"))', "Give levels"),
    ],
)
def test_terms_that_need_all_rows_are_refused(term, remedy):
    scope = {"centred": lambda v: v - v.mean()}
    with pytest.raises(FormulaError, match=f"depends on all rows.*{remedy}"):
        read_partitioned(f"t ~ {term}", split(people()), scope=scope)


def test_values_from_outside_are_refused():
    data = split(people())
    for values in (np.ones(300), people()["t"], data["t"]):
        with pytest.raises(DataError, match="time= takes a column name"):
            read_partitioned("y ~ x", data, time=values)
        with pytest.raises(DataError, match="Make it a column"):
            read_partitioned("y ~ other", data, scope={"other": values})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ sight", {}, "Did you mean site"),
        ("y ~ unused", {}, "No rows are left of 300: unused is missing in 300"),
        ("y ~ x", {"subset": "t < 0"}, "the subset excludes all 300"),
        ("y ~ x", {"missing": "raise"}, r"x is missing in 1 row \(index 1(003|170)\)"),
        ("y ~ x", {"time": "k - 2"}, "k - 2 is negative.*Other partitions"),
        ("y ~ I(1 / (k - 1))", {}, "is infinite"),
        ("Surv(t, ifelse(k > 11, 0, status)) ~ x", {}, "both 0 and 2"),
        ("Surv(k, t, y == 1) ~ x", {}, "stop <= start"),
        ('y ~ relevel(site, "mars")', {}, '"mars" is not a level'),
        ("y ~ site", {"subset": 'site == "west"'}, "only one level"),
    ],
)
def test_bad_input_is_found_by_the_survey(formula, options, message):
    with pytest.raises((DataError, FormulaError), match=message):
        read_partitioned(formula, split(people()), **options)


def test_no_rows_and_too_many_levels():
    data = dd.from_pandas(pd.DataFrame({"y": 1, "id": np.arange(9000)}), 3)
    with pytest.raises(DataError, match="the data are empty"):
        read_partitioned("y ~ id", data[data.id < 0])
    with pytest.raises(DataError, match=r"9,000 rows by 9,000 columns.*factor\(id\)"):
        read_partitioned("y ~ factor(id)", data)


def test_data_that_change_between_passes_are_refused():
    parts = [people()]
    frame = read_partitioned("y ~ t", dd.from_map(lambda k: parts[k], [0], meta=parts[0][:0]))
    parts[0] = parts[0][:200]
    with pytest.raises(DataError, match="had 300 usable rows, and now has 200"):
        stacked(frame)


def test_only_the_needed_columns_are_read_from_parquet(tmp_path, monkeypatch):
    from dask.dataframe.io.parquet.arrow import ArrowDatasetEngine

    dd.from_pandas(people().reset_index(drop=True), 4).to_parquet(tmp_path, write_index=False)
    data = dd.read_parquet(tmp_path)
    original, read = ArrowDatasetEngine._read_table.__func__, set()

    def spy(*args, **keywords):
        table = original(*args, **keywords)
        read.update(table.column_names)
        return table

    monkeypatch.setattr(ArrowDatasetEngine, "_read_table", classmethod(spy))
    frame = read_partitioned("y ~ stage + log(t)", data, subset="k > 0")
    assert frame.reduce(lambda part: part.n, operator.add, description="Test") == 300
    assert read == {"y", "stage", "t", "k"}
    assert pickle.loads(pickle.dumps(frame)).recipe == frame.recipe


def test_rows_are_mapped_lazily():
    data = people()
    frame = read_partitioned("y ~ arm + x", split(data), time="t")
    expected = read_frame("y ~ arm + x", data, time="t")
    sums = frame.map_rows(lambda part: part.design().sum(axis=1), ("sum", float))
    assert isinstance(sums, dd.Series)
    wanted = pd.Series(expected.design().sum(axis=1), expected.index, name="sum")
    pd.testing.assert_series_equal(sums.compute(), wanted)

    def times(part):
        return pd.DataFrame({"t": part.time}, part.index).reindex(part.full_index)

    new = code_lazily(expected.recipe, split(data.drop(columns="y")), need=["time"])
    pd.testing.assert_frame_equal(new.map_rows(times, {"t": float}).compute(), times(expected))
    with pytest.raises(DataError, match="lack the column arm"):
        code_lazily(expected.recipe, split(data[["x"]]))
    unseen = code_lazily(expected.recipe, split(data.assign(arm="z"))).map_rows(times, {"t": float})
    with pytest.raises(DataError, match="did not see"):
        unseen.compute()


def test_only_long_passes_show_progress(capsys, monkeypatch):
    frame = read_partitioned("y ~ x", split(people()))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    stacked(frame)
    assert "Test" in capsys.readouterr().err


def test_on_a_cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with local_cluster(**settings) as cluster, distributed.Client(cluster):
        data = split(people())
        assert_as_computed("Surv(t, status) ~ twice(x) + arm + strata(site)", data)
        frame = read_partitioned("y ~ x", data.persist())
        where = frame.reduce(
            lambda part: {distributed.get_worker().address}, operator.or_, description="Test"
        )
        assert where <= {worker.address for worker in cluster.workers.values()}
        with pytest.raises(DataError, match="x is negative"):
            read_partitioned("y ~ k", data, time="x")
