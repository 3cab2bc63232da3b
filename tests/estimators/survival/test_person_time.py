import numpy as np
import pandas as pd
import pytest
from curves_reference import R, assert_close, frame
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epimodels as em

PEOPLE = pd.DataFrame({"t": [2.0, 5.0, 7.0], "d": [1, 1, 0], "age": [48.0, 50.0, 61.5]})


def split(data=PEOPLE, **options):
    return em.split_follow_up(data, **{"stop": "t", "event": "d", "breaks": [2, 5]} | options)


def test_equals_pyears():
    table = em.person_time("Surv(time, status) ~ sex", em.datasets.load("lung"), breaks=[180, 365])
    for name, expected in R["lung_years"].items():
        assert_close(table[name], expected)


def test_split_equals_survsplit():
    heart = em.datasets.load("heart")
    long = em.split_follow_up(
        heart, start="start", stop="stop", event="event", breaks=[16, 50, 365]
    )
    long["interval"] = long.interval.cat.codes + 1
    for name, expected in R["heart_pieces"].items():
        assert_close(long[name], expected)


def test_two_splits_equal_splitlexis():
    long = frame("tied").assign(age=lambda d: 48 + d.risk)
    columns = {"start": "start", "stop": "stop", "event": "event"}
    long = em.split_follow_up(long, breaks=[2, 5], **columns)
    long = em.split_follow_up(long, breaks=[50, 52.5], origin="age", name="age_band", **columns)
    for band in ("interval", "age_band"):
        long[band] = long[band].cat.codes + 1
    for name, expected in R["lexis_pieces"].items():
        assert_close(long[name], expected)


@pytest.mark.filterwarnings("ignore:With no cases")
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sets(st.integers(1, 24), max_size=5), st.integers(2, 24))
def test_table_and_split_agree_with_the_overlap_of_intervals(halves, horizon):
    d, breaks, horizon = frame("tied"), [k / 2 for k in sorted(halves)], horizon / 2
    table = em.person_time(
        "Surv(start, stop, event) ~ 1", d, breaks=breaks, horizon=horizon, weights="count"
    )
    start, stop, event, count = d[["start", "stop", "event", "count"]].to_numpy().T[:, :, None]
    low, high = table.start.to_numpy(), table.stop.to_numpy()
    overlap = np.clip(np.minimum(stop, high) - np.maximum(start, low), 0, None)
    assert_close(table.time, (count * overlap).sum(axis=0))
    assert_close(table.n, (count * (overlap > 0)).sum(axis=0))
    assert_close(table.events, (count * event * (low < stop) * (stop <= high)).sum(axis=0))

    long = em.split_follow_up(d, start="start", stop="stop", event="event", breaks=breaks)
    assert (long.stop > long.start).all()
    assert_close((long.stop - long.start).groupby(long.id).sum(), d.stop - d.start)
    assert_close(long.groupby("id").event.last(), d.event)
    assert long.event.sum() == d.event.sum()


def test_rates_and_totals():
    table = em.person_time(
        "Surv(t, d) ~ age > 49", PEOPLE, breaks=[2], total=True, per=100, method="exact"
    )
    assert list(table.interval[:3]) == ["(0,2]", "(2,Inf]", "Total"]
    assert list(table.group[-3:]) == ["Total"] * 3
    assert list(table.n) == [1, 0, 1, 2, 2, 2, 3, 2, 3]
    assert_close(table.estimate, [50, np.nan, 50, 0, 100 / 8, 100 / 12, 100 / 6, 100 / 8, 200 / 14])
    assert_close(table.upper.iloc[-1], 100 * stats.chi2.ppf(0.975, 6) / 2 / 14)


def test_an_event_at_time_zero_or_on_the_horizon_counts():
    d = pd.DataFrame({"t": [0, 0.1 + 0.2, 0.4], "d": 1})
    assert_close(
        em.person_time("Surv(t, d) ~ 1", d, horizon=0.3)[["n", "events", "time"]], [3, 2, 0.6]
    )
    assert list(split(d, breaks=[0, 0.3, np.inf]).d) == [1, 1, 0, 1]


def test_a_second_time_scale():
    long = split(split(), start="start", breaks=[50, 65], origin="age", name="age_band")
    assert list(long.start) == [0, 0, 2, 0, 2, 3.5, 5]
    assert list(long.age_band) == ["(0,50]", *["(50,65]"] * 4, *["(65,Inf]"] * 2]
    assert list(long.d) == [1, 0, 1, 0, 0, 0, 0]


def test_a_scale_with_negative_values():
    long = split(PEOPLE.assign(since=-3), breaks=[0], origin="since")
    assert list(long.interval.cat.categories) == ["(-Inf,0]", "(0,Inf]"]
    assert list(long.t) == [2, 3, 5, 3, 7]


def test_rounding_leaves_no_slivers():
    d = pd.DataFrame({"t": np.arange(1, 400) / 10, "d": 1, "age": 50 - np.arange(1, 400) / 10})
    assert len(split(d.assign(age=d.age + 0.1 + 0.2), breaks=[50.3], origin="age")) == len(d)


@pytest.mark.parametrize(
    ("status", "censored", "expected"),
    [
        ([True, True, False], None, [True, False, True, False, False, False]),
        (pd.array([1, 1, 0], "Int8"), None, [1, 0, 1, 0, 0, 0]),
        ([2, 2, 1], 1, [2, 1, 2, 1, 1, 1]),
        (pd.Categorical(["x", "y", "x"]), "no", ["x", "no", "y", "no", "no", "x"]),
    ],
)
def test_the_event_keeps_its_coding(status, censored, expected):
    d = PEOPLE.assign(d=status)
    long = split(d, censored=censored)
    assert list(long.d) == expected
    assert long.d.dtype.name == d.d.dtype.name


def test_incomplete_rows_stay_whole_and_the_input_is_unchanged():
    d = PEOPLE.assign(t=[np.nan, 5, 7], d=[1, 1, np.nan]).set_axis(["x", "y", "z"])
    before = d.copy()
    long = split(d, id="who")
    assert list(long.who) == ["x", "y", "y", "z"]
    assert list(long.interval.isna()) == [True, False, False, True]
    pd.testing.assert_frame_equal(d, before)


def test_split_takes_a_polars_frame():
    polars = pytest.importorskip("polars")
    pd.testing.assert_frame_equal(split(polars.from_pandas(PEOPLE)), split())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"t": [2, -1, 3]}, {}, r"'t' is negative in 1 row \(index 1\)"),
        ({"t": [2, np.inf, 3]}, {}, r"'t' is infinite in 1 row \(index 1\)"),
        ({"t": ["2", "5", "7"]}, {}, "not numbers"),
        ({"a": [0, 5, 8]}, {"start": "a"}, r"'t' is not after 'a' in 2 rows \(index 1, 2\)"),
        ({"d": [0, 1, 2]}, {}, r"'d' is neither 0 nor 1 in 1 row \(index 2\)"),
        ({"d": ["x", "y", "y"]}, {"censored": 0}, "not like the values"),
        ({"d": ["alive", "dead", "dead"]}, {"censored": "Alive"}, "'alive'"),
        ({"start": 0}, {}, "start='start'"),
        ({"interval": 0}, {}, "another name="),
        ({}, {"stop": "T"}, "Did you mean 't'"),
        ({}, {"event": "t"}, "different columns"),
        ({}, {"origin": "t"}, "itself be changed"),
        ({}, {"breaks": [5, 2]}, "must increase"),
        ({}, {"breaks": ["2"]}, "list of numbers"),
    ],
)
def test_split_refuses_bad_input(changes, options, message):
    with pytest.raises(ValueError, match=message):
        split(PEOPLE.assign(**changes), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "positive"),
        ({"weights": "t / 3"}, "whole numbers"),
        ({"breaks": [-1, 2]}, "negative"),
        ({"method": "score"}, "exact"),
    ],
)
def test_person_time_refuses_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        em.person_time("Surv(t, d) ~ 1", PEOPLE, **options)
