import pickle

import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close, frame
from histories_reference import COHORT, MOVES, R, slopes

import epimodels as em
from epimodels.estimators.survival import occupation

FORMULA = "Surv(start, stop, to) ~ arm"
THREE = pd.DataFrame(
    {"id": [7, 7, 8, 9], "a": [0, 1, 0, 0], "b": [1, 3, 4, 5], "to": ["ill", "dead", "dead", "no"]}
)


def fit(data=MOVES, formula=FORMULA, **options):
    return em.multistate(formula, data, id="id", censored="none", **options)


def three(data=THREE, **options):
    return em.multistate("Surv(a, b, to) ~ 1", data, **{"id": "id", "censored": "no"} | options)


@pytest.mark.parametrize(
    "case", R["states"], ids=lambda case: f"{case['weights']} {case['initial']}"
)
def test_equals_survfit(case):
    curves = fit(MOVES[::-1], weights=case["weights"], initial=case["initial"])
    table, means = curves.at(case["times"]), curves.restricted_mean(12)
    assert set(curves.states) == set(case["estimate"])
    for state in curves.states:
        assert_close(table.estimate[table.state == state], case["estimate"][state])
        assert_close(means.estimate[means.state == state], case["mean"][state])
        if case["se"]:
            assert_close(table.se[table.state == state], case["se"][state])
    counts = fit(initial=case["initial"]).transitions
    for source, target, count in zip(*case["transitions"].values(), strict=True):
        assert counts.loc[source, target] == count


@pytest.mark.parametrize("late", [True, False])
def test_errors_are_derivatives_in_the_weights_of_clusters(late):
    """People start in different states, and the share in each is itself an estimate."""
    d = MOVES.assign(family=MOVES.id % 5)
    d = d if late else d[d.groupby("id").start.transform("min") == 0]

    def results(weights):
        curves = fit(d, f"{FORMULA} + cluster(family)", weights=weights, initial="from")
        ratio = curves.risk_ratio(6, state="ill")
        lost = curves.restricted_mean_difference(9.5, state="dead")
        table = pd.concat([curves.at([0, 2, 6, 11]), curves.restricted_mean(9.5)])
        values = [*table.estimate, np.log(ratio.estimate), lost.estimate]
        return np.array([values, [*table.se, ratio.se, lost.se]])

    by_family = slopes(lambda weights: results(weights)[0], d.ipw, d.family)
    assert results(d.ipw)[1] == pytest.approx(np.sqrt((by_family**2).sum(axis=0)), abs=1e-7)


@pytest.mark.parametrize("outcome", ["time, event", "start, stop, event"])
def test_two_states_give_kaplan_meier(outcome):
    d, formula, columns = frame("tied"), f"Surv({outcome}) ~ arm", ["estimate", "se", "lower"]
    ours = em.multistate(formula, d, id="id", weights="ipw")
    km = em.kaplan_meier(formula, d, weights="ipw")
    alive = ours.table.query("state == '(s0)'")
    assert_close(alive[["time", "at_risk", "censored"]], km.table[["time", "at_risk", "censored"]])
    assert_close(alive[columns], km.table[columns])
    assert_close(ours.restricted_mean(5)[columns][::2], km.restricted_mean(5)[columns])
    assert_close(ours.risk_ratio(4, state=1).to_frame(), km.risk_ratio(4).to_frame())
    assert_close(
        ours.restricted_mean_difference([3, 5], state="(s0)").to_frame(),
        km.restricted_mean_difference([3, 5]).to_frame(),
    )


def test_absorbing_states_give_aalen_johansen():
    formula, columns = "Surv(exact, cause) ~ arm", ["events", "estimate", "se"]
    ours, theirs = em.multistate(formula, COHORT), em.aalen_johansen(formula, COHORT)
    assert_close(ours.table.query("state != '(s0)'")[columns], theirs.table[columns])
    assert_close(
        ours.risk_difference(1, state=2).to_frame(), theirs.risk_difference(1, cause=2).to_frame()
    )


def test_splitting_rows_and_scaling_weights_change_nothing():
    long = em.split_follow_up(
        MOVES, start="start", stop="stop", event="to", censored="none", breaks=[2.5, 4, 6.5]
    )
    whole, split = fit(weights="ipw"), fit(long.sample(frac=1, random_state=0), weights="ipw")
    columns, times = ["at_risk", "events", "censored", "estimate", "se"], [0, 3, 5, 9]
    assert_close(split.at(times)[columns], whole.at(times)[columns])
    assert_close(split.transitions, whole.transitions)
    assert_close(fit(weights="ipw * 1e-6").table.se, whole.table.se)


def test_short_stays_lose_no_precision(monkeypatch):
    """Hazards sum to dozens, so that one product over all times could not be inverted."""
    rng = np.random.default_rng(0)
    stop = np.ceil(rng.exponential(6, (40, 30))).cumsum(axis=1)
    start = np.pad(stop[:, :-1], [(0, 0), (1, 0)])
    rows = {"id": np.arange(40).repeat(30), "start": start.ravel(), "stop": stop.ravel()}
    d = pd.DataFrame(rows).assign(to=(["in", "out"] * 14 + ["in", "none"]) * 40)
    ours = fit(d, "Surv(start, stop, to) ~ 1", initial="out").table
    monkeypatch.setattr(occupation, "_MOST_GROWTH", 1e-6)  # a stretch for each time
    assert_close(ours.se, fit(d, "Surv(start, stop, to) ~ 1", initial="out").table.se)


def test_a_small_example_by_hand():
    curves = pickle.loads(pickle.dumps(three()))
    assert curves.states == ("(s0)", "dead", "ill")
    assert_close(curves.at([0, 2, 5]).estimate * 3, [3, 2, 1, 0, 0, 2, 0, 1, 0])
    assert list(curves.at([0, 1, 2]).at_risk) == [3, 3, 2, 0, 0, 0, 0, 0, 1]
    assert_close(curves.restricted_mean(5).estimate * 3, [10, 3, 2])
    assert curves.transitions.to_numpy().tolist() == [[0, 1, 1, 1], [0] * 4, [0, 1, 0, 0]]
    assert "(s0) 3" in str(curves)
    with pytest.warns(em.DataWarning, match="Follow-up ends at time 5"):
        assert curves.at(6).estimate.isna().all()
    assert list(three(THREE[:3], censored=None).at(9).estimate) == [0, 1, 0]


def test_the_first_state_may_be_given_in_every_row():
    d = MOVES.assign(first=MOVES.groupby("id")["from"].transform("first"))
    pd.testing.assert_frame_equal(fit(d, initial="first").table, fit(initial="from").table)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"a": [0, 2, 0, 0]}, {}, r"id = 7 has a gap between rows, in 2 rows \(index 0, 1\)"),
        ({"a": [0, 0.5, 0, 0]}, {}, r"id = 7 has rows that overlap, in 2 rows \(index 0, 1\)"),
        ({"b": [1, 1, 4, 5]}, {}, r"id = 7 has a row of no length.* 1 row \(index 1\)"),
        ({"s": ["x", "y", "x", "x"]}, {"initial": "s"}, "id = 7 has a row whose s is not"),
        ({"s": ["x", None, "x", "x"]}, {"initial": "s"}, r"s is missing in 1 row \(index 1\)"),
        ({}, {"initial": "well"}, "neither a column nor one of the states"),
        ({}, {"id": None}, "Name the person with id="),
        ({}, {"id": "ID"}, "Did you mean 'id'"),
        ({}, {"censored": 0}, "never has the value censored=0"),
    ],
)
def test_a_bad_history_names_the_person_and_the_rows(changes, options, message):
    with pytest.raises(em.DataError, match=message):
        three(THREE.assign(**changes), **options)


def test_a_person_is_in_one_cluster():
    with pytest.raises(em.DataError, match="several clusters of stop"):
        fit(formula=f"{FORMULA} + cluster(stop)")


def test_a_lost_row_is_told():
    with pytest.warns(em.DataWarning, match=r"id = 7 has only a part.*\(index 1\)"):
        three(THREE.assign(to=["ill", None, "dead", "no"]))
    assert three(subset="a == 0").at(2).estimate.iloc[-1] == pytest.approx(1 / 3)


def test_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    curves = fit(initial="from")
    ill = curves.table.query("group == 'b' and state == 'ill'")
    line = curves.plot(state="ill").lines[1]
    assert line.get_label() == "arm=b, ill"
    assert_close(line.get_ydata()[1:], ill.estimate)
    panels = curves.plot(kind="stacked").figure.axes
    assert [panel.get_title() for panel in panels] == ["arm=a", "arm=b"]
    assert panels[0].collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    with pytest.raises(ValueError, match="Choose group="):
        curves.plot(panels[0], kind="stacked")
    pyplot.close("all")
