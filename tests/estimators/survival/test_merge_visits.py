import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close
from histories_reference import PEOPLE, VISITS, R

import epimodels as em

TWO = pd.DataFrame({"id": ["p", "q"], "time": [5.0, 3.0], "dead": [1, 0]})
SEEN = pd.DataFrame({"id": ["p", "q", "p"], "day": [2, 1, 0], "x": [10, 20, 30]})
COLUMNS = ["id", "start", "time", "dead", "after", "x", "y"]
EXPECTED = pd.DataFrame(R["merged"]).rename(columns={"tstart": "start", "tstop": "time"})[COLUMNS]
left_out = pytest.mark.filterwarnings("ignore:Of .* visits, these are left out")


def merge(people=TWO, visits=SEEN, **options):
    names = {"id": "id", "time": "day", "stop": "time", "event": "dead"}
    return em.merge_visits(people, visits, **names | options)


@left_out
def test_equals_tmerge_and_leaves_the_tables_alone():
    people, visits = PEOPLE.copy(), VISITS.copy()
    assert_close(merge(people, visits, onset={"after": "operated"})[COLUMNS], EXPECTED)
    pd.testing.assert_frame_equal(people, PEOPLE)
    pd.testing.assert_frame_equal(visits, VISITS)


@left_out
def test_one_table_after_another():
    long = merge(PEOPLE, VISITS.dropna(subset="x").drop(columns="y"))
    long = merge(long, VISITS.drop(columns="x"), start="start")
    assert_close(merge(long, None, start="start", onset={"after": "operated"})[COLUMNS], EXPECTED)


@left_out
@pytest.mark.parametrize("kind", ["dates", "text", "durations", "polars"])
def test_dates_and_durations_give_the_rows_of_numbers(kind):
    def stored(ids, days):
        spans = pd.to_timedelta(days, unit="D")
        dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(40 * ids, unit="D") + spans
        return {"text": dates.dt.strftime("%d/%m/%Y"), "durations": spans}.get(kind, dates)

    people = PEOPLE.assign(start=0)
    people = people.assign(
        **{k: stored(people.id, people[k]) for k in ("start", "time", "operated")}
    )
    tables = [people, VISITS.assign(day=stored(VISITS.id, VISITS.day))]
    if kind == "polars":
        tables = map(pytest.importorskip("polars").from_pandas, tables)
    long = merge(*tables, start="start", unit="days", onset={"after": "operated"})
    assert_close(long[COLUMNS], EXPECTED)


def test_an_exposure_that_starts_leaves_no_immortal_time():
    d = pd.DataFrame({"t": [5, 5, 5, 5], "d": 1, "dose": [2, np.nan, 0, 5]})
    long = em.merge_visits(d, stop="t", event="d", onset={"treated": "dose"})
    expected = [[0, 2, 0, 0], [2, 5, 1, 1], [0, 5, 1, 0], [0, 5, 1, 1], [0, 5, 1, 0]]
    assert_close(long[["start", "t", "d", "treated"]], expected)


def test_visits_outside_follow_up_are_counted():
    visits = {"id": [*"ppppqz"], "day": [-1, 1, 5, 6, np.nan, 1], "x": range(6)}
    with pytest.warns(
        em.DataWarning, match="1 of nobody in people, 1 without a time, 2 at or after"
    ):
        long = merge(visits=visits)
    assert list(long.attrs["visits"].values()) == [1, 1, 2, 1, 1]
    assert_close(long.x, [0, 1, np.nan])


@pytest.mark.parametrize(
    "values", [pd.Categorical(["b", "a", "b"], ["b", "a"]), [True, False, True], ["b", "a", "b"]]
)
def test_values_keep_their_kind(values):
    long = merge(visits=SEEN.assign(x=values))
    assert list(long.x.isna()) == [False, False, True, False]
    assert list(long.x.dropna()) == [values[2], values[0], values[1]]
    assert long.x.dtype.name.startswith(pd.Series(values).dtype.name)


def test_the_peoples_own_value_holds_until_the_first_visit():
    assert list(merge(TWO.assign(x=[1, 2])).x) == [30, 10, 2, 20]


def test_rounding_leaves_no_slivers():
    long = merge(TWO.assign(entry=[0.3, 0]), SEEN.assign(day=[2, 0, 0.1 + 0.2]), start="entry")
    assert list(long.x) == [30, 10, 20]


@left_out
def test_a_person_without_an_exit_stays_whole():
    assert_close(merge(TWO.assign(time=[np.nan, 3])).x, [np.nan, np.nan, 20])


@pytest.mark.parametrize(
    ("people", "visits", "options", "message"),
    [
        ({}, {"day": [2, 1, 2]}, {}, r"id = p has two values of x .* \(index 0, 2\)"),
        ({"id": "p"}, {}, {}, "'id' is repeated"),
        ({"id": "p", "a": 0}, {"id": "p"}, {"start": "a"}, "id = p has rows that overlap"),
        ({"id": ["p", None]}, {}, {}, "'id' is missing"),
        ({"id": [1, 2]}, {}, {}, "No visit belongs"),
        ({"id": [2**60, 2**60 + 1]}, {"id": 2.0**60}, {}, "stored as floats"),
        ({"time": [0, 3]}, {}, {}, r"'time' is not after 0 in 1 row \(index 0\)"),
        ({}, {"day": "2020-01-01"}, {}, "not on one scale"),
        ({"time": "2021-01-01"}, {"day": "2020-01-01"}, {}, "date of entry with start="),
        ({}, {"dead": 0}, {}, "The visits have a column 'dead'"),
        ({}, {}, {"onset": {"dead": "time"}}, "already have a column 'dead'"),
        ({}, {}, {"time": "Day"}, "Did you mean 'day'"),
    ],
)
def test_refusals(people, visits, options, message):
    with pytest.raises(em.DataError, match=message):
        merge(TWO.assign(**people), SEEN.assign(**visits), **options)
