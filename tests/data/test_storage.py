"""Long identifiers, dates, durations and 32-bit floats give the answer of the plain frame."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from epimodels.data.floats import as_typed
from epimodels.data.intervals import Intervals
from epimodels.data.table import to_frame
from epimodels.design import as_factor, read_frame, read_partitioned, set_values
from epimodels.errors import DataError, DataWarning

pl = pytest.importorskip("polars")
dd = pytest.importorskip("dask.dataframe")


def selected(condition, **columns):
    return list(read_frame("y ~ 1", {"y": 0} | columns, subset=condition).index)


def in_parts(*parts):
    return dd.from_map(
        lambda k: parts[k], range(len(parts)), meta=parts[0][:0], enforce_metadata=False
    )


IDS = [9 * 10**16 + 1, 9 * 10**16 + 2, None, 9 * 10**16 + 1]
LONG = {
    "list": IDS,
    "object": pd.Series(IDS, dtype=object),
    "decimal": pd.Series([k and Decimal(k) for k in IDS]),
    "nullable": pd.array(IDS, dtype="Int64"),
    "past 64 bits": pd.Series([k and k + 10**30 for k in IDS], dtype=object),
    "arrow": pa.array(IDS),
    "arrow decimal": pd.Series(
        pa.array([k and Decimal(k) for k in IDS]), dtype=pd.ArrowDtype(pa.decimal128(20))
    ),
    "polars": pl.Series(IDS),
    "polars 128": pl.Series(IDS, dtype=pl.Int128),
}


@pytest.mark.parametrize("kind", LONG)
def test_long_identifiers_stay_apart_beside_a_gap(kind):
    data = {"y": [0, 1, 1, 1], "id": LONG[kind]}
    for table in (data, to_frame(data)):
        frame = read_frame("y ~ strata(id)", table, specials=["strata"])
        assert (frame.strata.codes.tolist(), frame.n_missing) == ([0, 1, 0], 1)


@pytest.mark.parametrize("ids", [np.float64([9e16, 9e16 + 1]), np.float32([2**24, 2**24 + 1])])
def test_identifiers_that_floats_have_already_rounded(ids):
    with pytest.warns(DataWarning, match="id holds numbers that are too long"):
        read_frame("y ~ cluster(id)", {"y": [0, 1], "id": ids}, specials=["cluster"])


DAYS = pd.Series(pd.to_datetime(["2020-03-01", "2020-03-02", None, "2020-03-03"]))
ZONED = DAYS.dt.tz_localize("Australia/Sydney")
DATES = {
    "pandas": DAYS,
    "dates": DAYS.dt.date,
    "datetimes": DAYS.astype(object),
    "zoned": ZONED,
    "zoned objects": ZONED.astype(object),
    "periods": DAYS.dt.to_period("D"),
    "arrow column": DAYS.astype(pd.ArrowDtype(pa.timestamp("us"))),
    "arrow date column": DAYS.astype(pd.ArrowDtype(pa.date32())),
    "arrow zoned": pa.array(ZONED),
    "polars": pl.from_pandas(DAYS).cast(pl.Date),
    "polars zoned": pl.from_pandas(ZONED),
}


@pytest.mark.parametrize("kind", DATES)
def test_dates_compare_with_text_and_with_dates(kind):
    data = {"y": 0, "day": DATES[kind]}
    second = datetime.date(2020, 3, 2)  # noqa: F841
    conditions = {
        'day == "2020-03-02"': [1],
        'day != "2020-03-02"': [0, 3],
        '"2020-03-02" <= day': [1, 3],
        "day == second": [1],
        'day %in% c("2020-03-01", "2020-3-3")': [0, 3],
        'between(day, as.Date("2020-03-02"), "2020-03-09")': [1, 3],
    }
    for condition, rows in conditions.items():
        assert list(read_frame("y ~ 1", data, subset=condition).index) == rows


def test_what_a_duration_can_be_compared_with():
    stay = pd.to_timedelta([0, 1, 40], unit="D")
    assert selected("stay != 0", stay=stay) == [1, 2]
    assert selected('stay > "30 days"', stay=stay.astype(object)) == [2]
    assert selected("stay %in% c(0)", stay=stay) == [0]
    for condition in (
        "stay == 1",
        "stay %in% 0:1",
        'stay > "30"',
        "stay == n",
        "ifelse(n, stay, 1) > 0",
    ):
        with pytest.raises(DataError, match="duration"):
            selected(condition, stay=stay, n=[0, 1, 40])
    with pytest.raises(DataError, match="holds dates or durations"):
        read_frame("y ~ ifelse(y == 1, stay, 0)", {"y": [0, 1, 1], "stay": stay})


def test_dates_that_cannot_be_compared():
    for condition in ("day != 2020", 'day != "soon"', "day != zoned"):
        with pytest.raises(DataError, match="dates"):
            selected(condition, day=DAYS, zoned=ZONED)
    with pytest.warns(DataWarning, match="month first"):
        assert selected('day == "03/02/2020"', day=DAYS) == [1]
    with pytest.raises(DataError, match="unit is unclear"):
        selected("as.numeric(stay) > 1", stay=pd.to_timedelta([1, 30], unit="h"))


def test_the_earlier_of_two_dates():
    columns = {"day": DAYS, "end": pd.Timestamp("2020-03-02")}
    assert selected("pmin(day, end) == end", **columns) == [1, 3]
    assert selected("pmax(day, end, na.rm = TRUE) == end", **columns) == [0, 1, 2]


def test_long_identifiers_in_a_formula_stay_apart():
    data = {"y": 0, "id": [2**53, 2**53 + 1]}
    frame = read_frame(f"y ~ I(id == {2**53}) + I(id == {2**53 + 1})", data)
    assert frame.design()[:, 1:].tolist() == [[1, 0], [0, 1]]


def test_a_date_can_be_set_by_its_text():
    frame = read_frame('y ~ I(day > "2020-03-01")', {"y": 0, "day": ZONED})
    assert set_values(frame, {"day": "2020-03-02"}).design()[:, 1].tolist() == [1, 1, 1]


def test_a_date_past_the_reach_of_nanoseconds():
    assert selected('day > "2100-01-01"', day=[datetime.date(9999, 12, 31), None]) == [0]


def test_decimals_are_recovered_from_32_bits():
    typed = np.concatenate([np.arange(-99_999, 999_999, 7) / 10**k for k in (0, 2, 6, 9)])
    assert np.array_equal(as_typed(typed.astype(np.float32)), typed)
    anything = np.random.default_rng(1).integers(0, 0x7F800000, 10**5, dtype=np.int32).view("f4")
    assert np.array_equal(as_typed(anything).astype(np.float32), anything)


def test_32_bit_floats_meet_their_edges():
    data = {"d": 1, "t": np.float32([0.1, 0.7, 2.3]), "same": [0.1, 0.7, 2.3]}
    frame = read_frame("Surv(t, d) ~ t + floor(10 * t) + I(t == same)", data, design=False)
    assert frame.surv().stop.tolist() == data["same"]
    assert as_factor(frame.variables["t"]).levels == ("0.1", "0.7", "2.3")
    assert frame.design()[:, 2:].tolist() == [[1, 1], [7, 1], [23, 1]]


def test_numbers_given_as_an_argument():
    assert Intervals.from_breaks(np.float32([0.1])).edges[1] == 0.1


def test_partitions_of_different_types_share_their_levels():
    part = pd.DataFrame({"y": [0, 1], "dose": [0.1, 0.2]})
    frame = read_partitioned("y ~ factor(dose)", in_parts(part.astype({"dose": "f4"}), part))
    assert frame.recipe.names == ("(Intercept)", "factor(dose)0.2")
    assert frame.sample.design()[:, 1].tolist() == [0, 1, 0, 1]


def test_arrow_dictionaries_with_nulls_repeats_and_chunks():
    first = pa.DictionaryArray.from_arrays([0, 1, 2, None], ["b", None, "b"])
    arm = pa.chunked_array([first, pa.DictionaryArray.from_arrays([1, 0], ["a", "b"])])
    table = pa.table({"y": [0] * 6, "arm": arm})
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        frame = read_frame("y ~ arm", data)
        assert frame.variables["arm"].levels == ("b", "a")
        assert (frame.design()[:, 1].tolist(), frame.n_missing) == ([0, 0, 0, 1], 2)


@pytest.mark.parametrize("name", [None, "person"])
def test_dot_leaves_out_an_index_that_arrow_stored(name):
    data = pd.DataFrame({"y": [0, 1, 1], "x": [1, 2, 4]}, pd.Index([5, 2, 9], name=name))
    assert read_frame("y ~ .", pa.table(data)).recipe.names == ("(Intercept)", "x")


@pytest.mark.parametrize("dtype", [None, object])
def test_intervals_are_in_numeric_order(dtype):
    bands = pd.Series(pd.arrays.IntervalArray.from_breaks([5, 10, 15])[::-1], dtype=dtype)
    assert read_frame("y ~ band", {"y": 0, "band": bands}).recipe.names[1] == "band(10, 15]"


def test_the_levels_of_an_index_are_matched_by_name():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["sex", "smoker"])
    time = pd.Series([1.0, 2, 3, 4], index).swaplevel().sort_index()
    frame = read_frame("y ~ 1", pd.DataFrame({"y": 0}, index), time=time)
    assert frame.time.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("make", [pl.Series, pa.array])
def test_an_argument_from_another_library(make):
    frame = read_frame("y ~ 1", {"y": [0, 1, 1]}, weights=make([2, None, 3]))
    assert frame.weights.tolist() == [2, 3]
