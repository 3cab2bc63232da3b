"""How times and groups are stored, and where their scale starts, changes no answer."""

import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close, frame
from histories_reference import MOVES

import epimodels as em

TIED = frame("tied")
CALLS = {
    "kaplan_meier": lambda d, t: em.kaplan_meier("Surv(start, stop, event) ~ arm", d).at(t),
    "nelson_aalen": lambda d, t: em.nelson_aalen("Surv(start, stop, event) ~ arm", d).at(t),
    "aalen_johansen": lambda d, t: em.aalen_johansen("Surv(start, stop, cause) ~ arm", d).at(t),
    "multistate": lambda d, t: em.multistate("Surv(start, stop, cause) ~ arm", d, id="id").at(t),
    "risk_ratio": lambda d, t: (
        em.kaplan_meier("Surv(start, stop, event) ~ arm", d).risk_ratio(t[1:]).to_frame()
    ),
    "logrank": lambda d, _: em.logrank("Surv(start, stop, event) ~ arm", d, rho=1).to_frame(),
    "gray_test": lambda d, _: em.gray_test("Surv(start, stop, cause) ~ arm", d, event=1).to_frame(),
    "person_time": lambda d, t: em.person_time(
        "Surv(start, stop, event) ~ arm", d, breaks=t[:-1], horizon=t[-1], total=True
    )[["n", "events", "se"]],
    "split_follow_up": lambda d, t: em.split_follow_up(
        d, start="start", stop="stop", event="event", breaks=t
    )[["id", "event"]],
    "merge_visits": lambda d, t: em.merge_visits(
        d.assign(dose=t[1]), start="start", stop="stop", event="event", onset={"x": "dose"}
    )[["id", "event", "x"]],
}
SCALES = {
    "negative": lambda t: t - 20,
    "ending at zero": lambda t: t - 7,
    "float32": lambda t: (t / 10).astype("float32"),
}


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("call", CALLS)
def test_another_scale_of_time(call, scale):
    times, move = np.array([2, 3, 7]), SCALES[scale]
    moved = TIED.assign(start=move(TIED.start), stop=move(TIED.stop))
    expected = (
        CALLS[call](TIED, times).select_dtypes("number").drop(columns="time", errors="ignore")
    )
    assert_close(CALLS[call](moved, move(times))[expected.columns], expected)
    typed = np.round(move(times).astype(float), 6)
    assert_close(CALLS[call](moved, typed)[expected.columns], expected)


def test_areas_and_person_time_on_a_negative_scale():
    d = {"a": [-5, -4, -3, -2], "b": [-1, 1, 2, 3], "e": [1, 1, 0, 1]}
    mean = em.kaplan_meier("Surv(a, b, e) ~ 1", d).restricted_mean(2)
    assert_close(mean[["estimate", "se"]], [1, 0.375**0.5])  # as R's summary(fit, rmean = 2)
    table = em.person_time("Surv(a, b, e) ~ 1", d, breaks=[-1, 1])
    assert list(table.interval) == ["(-Inf,-1]", "(-1,1]", "(1,Inf]"]
    assert list(table.time) == [10, 6, 3]

    def stays(shift):
        rows = MOVES.assign(start=MOVES.start + shift, stop=MOVES.stop + shift)
        curves = em.multistate("Surv(start, stop, to) ~ 1", rows, id="id", censored="none")
        return curves.restricted_mean(9 + shift)[["estimate", "se"]]

    assert_close(stays(-30), stays(0))


@pytest.mark.parametrize("date", ["9999-12-31", "31DEC9999", "31/12/9999", "9999-12-31 00:00:00"])
def test_a_far_date(date):
    assert list(em.follow_up_time(["2020-01-01"], [date], unit="days")) == [2_914_634]


def test_polars_levels_keep_their_order_when_split():
    pl = pytest.importorskip("polars")
    d = pl.DataFrame({"t": [3, 4, 5], "d": 1, "g": pl.Series([*"bab"], dtype=pl.Categorical)})
    long = em.split_follow_up(d, stop="t", event="d", breaks=[2])
    assert list(em.person_time("Surv(start, t, d) ~ g", long).time) == [4, 8]


def test_groups_whose_labels_collide():
    d = pd.DataFrame({"t": [1, 2, 3, 4], "a": ["x, b=y", "x"] * 2, "b": ["z", "y, b=z"] * 2})
    medians = em.kaplan_meier("Surv(t) ~ a + b", d).median()
    assert list(medians.group) == ['a="x", b="y, b=z"', 'a="x, b=y", b="z"']
    assert list(medians.estimate) == [3, 2]
    assert list(em.person_time("Surv(t) ~ a + b", d).time) == [6, 4]


def test_a_group_without_person_time_does_not_stop_the_rest():
    d = {"t": [0, 2, 3], "d": [0, 1, 1], "g": [*"abb"]}
    with pytest.warns(em.DataWarning, match="no person-time in group a"):
        assert_close(em.person_time("Surv(t, d) ~ g", d).estimate, [np.nan, 0.4])
