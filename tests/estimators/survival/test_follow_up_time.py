import datetime

import numpy as np
import pandas as pd
import pytest

import epimodels as em


@pytest.mark.parametrize(
    "entry",
    [
        "2020-02-13", "2020/2/13", "20200213", " 13/02/2020 ", "2/13/2020", "13.2.2020",
        "13 Feb 2020", "13FEB2020", "13-feb-2020", "February 13, 2020", "2020-02-13T00:00:00",
        "13/02/2020 00:00", datetime.date(2020, 2, 13), pd.Timestamp(2020, 2, 13),
        np.datetime64("2020-02-13"),
    ],
)  # fmt: skip
def test_ways_to_write_a_date(entry):
    assert em.follow_up_time(entry, "2020-03-01", unit="days") == 17


@pytest.mark.parametrize(
    ("unit", "expected"), [("years", 4), ("months", 48), ("weeks", 1461 / 7), ("days", 1461)]
)
def test_units(unit, expected):
    assert em.follow_up_time("2016-01-01", "2020-01-01", unit=unit) == pytest.approx(expected)


def test_one_telling_date_decides_both_columns():
    found = em.follow_up_time(["01/02/2021"] * 2, ["01/03/2021", "13/02/2021"], unit="days")
    assert list(found) == [28, 12]


def test_dayfirst_decides_and_leaves_iso_dates_alone():
    assert em.follow_up_time("2021-01-02", "03/04/2021", unit="days", dayfirst=True) == 91
    assert em.follow_up_time("2021-01-02", "03/04/2021", unit="days", dayfirst=False) == 61


@pytest.mark.parametrize("convert", [lambda x: x, lambda x: x.astype("category"), pd.to_datetime])
def test_columns_keep_their_index_and_missing_dates(convert):
    d = pd.DataFrame({"in": ["2020-01-01", None, "", "2020-01-05"]}, index=[7, 7, 3, 1])
    d["in"] = convert(d["in"])
    expected = pd.Series([10, np.nan, np.nan, 6], index=d.index, name="days")
    pd.testing.assert_series_equal(em.follow_up_time("in", "2020-01-11", d, unit="days"), expected)


def test_series_are_aligned():
    entry = pd.Series({"a": "2020-01-01", "b": "2020-01-10"})
    exit = pd.Series({"b": "2020-01-11", "a": "2020-01-05"})
    assert em.follow_up_time(entry, exit, unit="days").to_dict() == {"a": 4, "b": 1}


def test_clock_times_and_zones():
    assert em.follow_up_time("2020-01-01 06:00", "2020-01-02", unit="days") == 0.75
    entry = pd.Series(pd.to_datetime(["2020-01-01 06:00+06:00"]))
    assert em.follow_up_time(entry, "2020-01-02T00:00Z", unit="days").item() == 1


def test_a_column_with_no_dates_at_all():
    assert np.isnan(em.follow_up_time([None, np.nan], "2020-01-01")).all()


@pytest.mark.parametrize(
    ("entry", "exit", "options", "message"),
    [
        ("01/02/2020", "03/04/2020", {}, "dayfirst=True"),
        ("13/02/2020", "03/14/2020", {}, "all one way"),
        ("13/02/2020", "2021-01-01", {"dayfirst": False}, "check dayfirst"),
        ("2020-13-02", "2021-01-01", {}, "cannot be read"),
        (
            ["2020-01-01", "2020-02-30"],
            "2021-01-01",
            {},
            r"1 row \(index 1\), such as '2020-02-30'",
        ),
        ("13/02/20", "2021-01-01", {}, "four-digit year"),
        ("2020", "2021-01-01", {}, "cannot be read"),
        ([43831], "2021-01-01", {}, "is not a date"),
        (
            ["2020-01-01", "2022-01-01"],
            "2021-01-01",
            {},
            r"exit is before entry in 1 row \(index 1\)",
        ),
        (["2020-01-01"] * 2, ["2021-01-01"] * 3, {}, "2 dates and exit has 3"),
        (pd.Series({1: "2020-01-01"}), pd.Series({2: "2021-01-01"}), {}, "different row labels"),
        ("2020-01-01T00:00Z", "2021-01-01", {}, "time zone"),
        ("Entry", "2021-01-01", {"data": {"entry": ["2020-01-01"]}}, "Did you mean 'entry'"),
        ("2020-01-01", "2021-01-01", {"unit": "year"}, "'years'"),
    ],
)
def test_bad_dates_are_refused(entry, exit, options, message):
    with pytest.raises(ValueError, match=message):
        em.follow_up_time(entry, exit, **options)
