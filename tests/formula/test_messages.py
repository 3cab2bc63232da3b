"""Bad or ambiguous input gets a message that names the column, the cause and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from epimodels.design import code_new_rows, read_frame
from epimodels.errors import DataError, DataWarning, FormulaError

N = 12
NUMBERS = [str(k) for k in range(N)]


def people(**columns):
    data = {"y": [0, 1] * 6, "age": np.arange(N) + 40.0, "t": 2.0, "arm": ["a", "b", "c"] * 4}
    return pd.DataFrame(data | columns, index=np.arange(N) + 100)


def first(value, rest=1.0):
    return [value] + [rest] * (N - 1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ agee", "agee is not a column.*Did you mean age"),
        ("y ~ AGE", "Did you mean age"),
        ("y ~ log(agee)", "Did you mean age"),
        ("y ~ age - agee", "Did you mean age"),
        ("y ~ zzz", 'The columns are "y", "age"'),
        ("y ~ logg(age)", r"logg\(\) is not known. Did you mean log"),
        ("age", "needs an outcome"),
        ("~ age", "needs an outcome"),
        ("y ~ age +", "at its end"),
        ("y ~ my age", "backticks"),
        ("y = 1 ~ age", "write =="),
        ("y ~ I(arm == \u201ca\u201d)", "must be straight"),
        ("y ~ 2 * age", r"inside I\(\)"),
        ("y ~ age^0.5", r"write I\(age\^0.5\)"),
        ("y ~ age + (1 | arm)", "Random effects"),
        ("y ~ t + age > 50", r"inside I\(\)"),
        ("y ~ I(40 < age < 50)", "cannot be chained"),
        ("y ~ age - offset(log(t))", r"does not subtract.*offset\(-x\)"),
        ("y ~ y", "on both sides"),
        ("y ~ strata(arm)", "cannot be used here"),
        ("y ~ ns(age, dof = 3)", "dof"),
        ('y ~ I(arm == c("a", "b"))', "use %in%"),
        ('Surv(t, y, type = "left") ~ age', "Other kinds of censoring"),
        ("cbind(y) ~ age", "two counts"),
    ],
)
def test_formulas(formula, message):
    with pytest.raises(FormulaError, match=message):
        read_frame(formula, people())


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        ("y ~ v", first(np.inf), r"v is infinite in 1 row \(index 100\)"),
        ("y ~ log(v)", first(0), r"log\(v\) is infinite"),
        ("y ~ v", np.nan, "No rows are left of 12: v is missing in 12"),
        ("y ~ v", "same", 'v has only one level, "same"'),
        ("y ~ v", [f"{k},5" for k in range(N)], r'v is text.*"0,5".*decimal=.*factor\(v\)'),
        ("y ~ v", [*NUMBERS[:10], ".", "n/a"], r'v is text.*mixed with "\.", "n/a"'),
        ("y ~ v", [*range(11), "<0.1"], "v is text.*pd.to_numeric"),
        ("y ~ v", [f"1\u202f{k:03}" for k in range(N)], "v is text.*thousands="),
        ("y ~ log(v)", first("n/a", "1"), 'v must be numbers.*"n/a"'),
        ("y ~ I(v > 3)", NUMBERS, "needs an order"),
        ('y ~ I(v == "old")', 1, 'compares numbers with the text "old"'),
        ("y ~ v", pd.date_range("2020", periods=N), "v holds dates or durations.*dt.days"),
        ("y ~ v", pd.date_range("2020", periods=N).date, "v holds dates"),
        ("y ~ v", pd.date_range("2020", periods=N, tz="UTC"), "v holds dates"),
        ("y ~ v", pd.period_range("2020", periods=N, freq="M"), "v holds dates"),
        ("y ~ v", pd.to_timedelta(range(N), "D"), "v holds dates or durations"),
        ("y ~ v", [f"2020-01-{k + 1:02}" for k in range(N)], "v is text.*dates.*pd.to_datetime"),
        ("y ~ v", [f"{k + 1}/2/2020" for k in range(N)], "v is text.*dates.*pd.to_datetime"),
        ("Surv(v, y) ~ age", pd.to_timedelta(range(N), "D"), "v holds dates or durations"),
        ("y ~ v", [[1]] * N, "v holds lists"),
        ("y ~ v", np.arange(N) * 1j, "v holds complex numbers"),
        ("cbind(v, y) ~ age", first(-1), "The count v is negative in 1 row"),
        ("Surv(v, y) ~ age", first(-1), "The time v is negative in 1 row"),
        ("Surv(v, t, y) ~ age", first(2), r"stop <= start.*\(index 100\)"),
        ("Surv(v, t, y) ~ age", first(2 - 1e-12), "differ only by rounding"),
        ("Surv(t, v) ~ age", [0, 1, 2] * 4, "both 0 and 2.*4 rows"),
        ("Surv(t, v) ~ age", first(9), "must be 0/1 or 1/2, but has 9"),
        ("Surv(t, v) ~ age", ["dead", "alive"] * 6, 'status v is text.*v == "dead"'),
        ("Surv(t, v) ~ age", pd.Categorical([0, 1, 2] * 4), "must have two levels"),
        ("y ~ arm + armb", 1, "both be named armb"),
    ],
)
def test_columns(formula, values, message):
    with pytest.raises(DataError, match=message):
        read_frame(formula, people(v=values, armb=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "t - 3"}, "The person-time t - 3 is negative in 12 rows"),
        ({"weights": first(-1)}, "weights= is negative in 1 row"),
        ({"offset": "log(age - 41)"}, r"log\(age - 41\) is undefined in 1 row"),
        ({"offset": first(np.inf)}, "is infinite"),
        ({"time": "arm"}, "arm must be numbers"),
        ({"time": [1, 2]}, "time= has 2 values, but the data have 12 rows"),
        ({"time": pd.Series(np.ones(N))}, "time= is a Series whose index does not align"),
        ({"time": np.ones((N, 2))}, "time= takes a column name"),
        ({"subset": "age"}, "must be true or false"),
        ({"subset": "age > 99"}, "the subset excludes all 12"),
        ({"time": first(np.nan), "missing": "raise"}, "time= is missing in 1 row"),
    ],
)
def test_arguments(options, message):
    with pytest.raises(DataError, match=message):
        read_frame("y ~ age", people(), **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (people()[["y", "age", "age"]], "several columns named age"),
        (people()[:0], "the data are empty"),
        (pd.concat({"a": people()}, axis=1), "several levels of names"),
        (people().to_numpy(), "got a ndarray"),
        ({"y": [1], "age": [1, 2]}, "does not make a table"),
        (people().set_index("age"), "reset_index"),
    ],
)
def test_tables(data, message):
    with pytest.raises((DataError, FormulaError), match=message):
        read_frame("y ~ age", data)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["yes", "no"] * 6, 'v is text.*v == "yes"'),
        ([1, 2] * 6, "v must be 0 or 1, but has 2.*v == 2"),
        (pd.Categorical(list("abc") * 4), "must have two levels"),
    ],
)
def test_binary_outcomes(values, message):
    with pytest.raises(DataError, match=message):
        read_frame("v ~ age", people(v=values)).binary_outcome()


@pytest.mark.parametrize(
    ("term", "values", "message", "n_missing"),
    [
        ("v", ["male", "Male", "female"] * 4, 'only in case or spaces: "Male", "male"', 0),
        ("v", pd.Categorical(["a", "a\u00a0", "b"] * 4), "only in case or spaces", 0),
        ("v", ["a", "b", "", " "] * 3, "v has blank text", 6),
        ("v", pd.Categorical(["a", "b", ""] * 4), "v has blank text", 4),
        ("v", ["1", "2", "."] * 4, r'mixes numbers with "\."', 0),
        ("v", ["1,5", "2", "2,5"] * 4, r'v is text.*"1,5".*decimal=', 0),
        ("v", ["1", "2", "#DIV/0!"] * 4, 'mixes numbers with "#DIV/0!"', 0),
        ("v", ["0.5", "2", "about 2"] * 4, 'reads as numbers.*mixed with "about 2"', 0),
        ('I(v == "dead")', ["Dead", "Alive"] * 6, 'no value is "dead", but some are "Dead"', 0),
        ("log(v)", first(-1), r"log\(v\) has no value in 1 row", 1),
        ("cut(age, c(40, 45, 60))", 1, r"has no value in 1 row \(index 100\)", 1),
    ],
)
def test_warnings(term, values, message, n_missing):
    with pytest.warns(DataWarning, match=message) as caught:
        frame = read_frame(f"y ~ {term}", people(v=values))
    assert frame.n_missing == n_missing
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "levels",
    [
        ["0", "1", "2", "3+"],
        ["250.1", "250.10", "401"],
        ["<18.5", "18.5-25", ">25"],
        [f"{5 * k}-{5 * k + 4}" for k in range(N)],
        [f"C{k + 10}.1" for k in range(N)],
    ],
)
def test_ordinary_levels_with_digits_draw_no_message(levels):
    frame = read_frame("y ~ v", people(v=np.resize(levels, N)))
    assert sorted(frame.variables["v"].levels) == sorted(levels)


def test_the_remedies_silence_the_messages():
    data = people(code=NUMBERS, sex=["m", "M", "f"] * 4)
    assert len(read_frame("y ~ factor(code) + tolower(sex)", data).recipe.names) == N + 1
    assert read_frame("y ~ log(age - 41.5)", data, subset="age > 41").n_missing == 0


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"age": 1, "arm": "d"}, 'arm has "d", which the fit did not see.*"a", "b", "c"'),
        ({"age": 1}, "lack the column arm"),
        ({"age": "old", "arm": "a"}, "age must be numbers"),
    ],
)
def test_new_rows(new, message):
    with pytest.raises(DataError, match=message):
        code_new_rows(read_frame("y ~ age + arm", people()).recipe, new)


@pytest.mark.parametrize(
    ("term", "size"),
    [("factor(id)", "99,999"), ("name", "99,999"), ("factor(a):factor(b)", "90,000")],
)
def test_a_design_that_is_too_large_is_refused_before_it_is_made(term, size):
    rows = np.arange(100_000)
    data = pd.DataFrame({"y": 0, "id": rows, "a": rows % 300, "b": rows // 300 % 300})
    data["name"] = "p" + data["id"].astype(str)
    tracemalloc.start()
    with pytest.raises(DataError, match=rf"GB\).*limit is 2,500 columns.*has {size} columns"):
        read_frame(f"y ~ {term}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # the design would take 70 GB


def test_an_identifier_in_a_long_table_is_refused_from_its_first_rows():
    data = pd.DataFrame({"y": 0, "id": np.arange(1_600_000)})
    with pytest.raises(DataError, match=r"factor\(id\) has at least 50,000 levels"):
        read_frame("y ~ factor(id)", data, weights=np.ones(len(data)))
    assert len(read_frame("y ~ factor(id %% 9999)", data, subset="id < 5").recipe.names) == 5


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1, 50) * 1e-9,
        1.7e9 + np.arange(50.0),  # seconds since 1970
        np.append(np.arange(1.0, 50), 1e12),
        np.append(10.0 ** np.arange(-30, -9), np.arange(1, 80)),
    ],
)
def test_tying_times_that_plainly_differ_draws_a_warning(times):
    with pytest.warns(DataWarning, match=f"makes {len(times)} distinct times into"):
        read_frame("Surv(t) ~ 1", {"t": times})
    untied = read_frame("Surv(t) ~ 1", {"t": times}, timefix=False)
    assert untied.surv().stop.tolist() == times.tolist()


def test_tying_twins_and_chance_neighbours_does_not():
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 90, 1000)
    twins = (entry + rng.integers(1, 4, 1000) / 10) - entry
    for times, at_most in [(twins, 3), ([0.3, 0.1 + 0.2], 1), (rng.exponential(1, 10**5), 99_990)]:
        tied = read_frame("Surv(t) ~ 1", {"t": times}).surv().stop
        assert len(set(tied)) <= at_most < len(set(times))
