"""Doing what a message says leads to the right answer, worked out by hand."""

# ruff: noqa: E501
import warnings

import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close

import epimodels as em

# Two of four have the event, at times 1 and 3, in 10 units of time. The risk by time 3 is 5/8.
FOUR = pd.DataFrame(
    {"id": [1, 2, 3, 4], "a": 0, "t": [1.0, 2, 3, 4], "d": [1, 0, 1, 0], "g": [*"xyxy"]}
)
# The first falls ill and dies. Two of the three are dead by time 5, and one has been ill.
ILL = pd.DataFrame(
    {"id": [1, 1, 2, 3], "a": [0, 1, 0, 0], "t": [1, 3, 4, 5], "to": ["ill", "dead", "dead", "no"]}
)
LATE = pd.DataFrame({"a": [0, 2, 2, 2], "t": [1, 3, 4, 5], "d": [1, 1, 0, 0], "g": [*"xxyy"]})
SEEN = pd.DataFrame({"id": [3, 3], "day": [1, 1], "x": [5, 7]})
GREENWOOD = 3 / 8 * np.sqrt(1 / 12 + 1 / 2)
DAY = pd.Timedelta(days=1)


def risk(d=FOUR, formula="Surv(t, d) ~ 1", column="estimate", **options):
    return em.kaplan_meier(formula, d, **options).risk(3)[column].item()


def incidence(d=FOUR, formula="Surv(t, d) ~ 1", **options):
    return em.aalen_johansen(formula, d, **options).at(4).estimate


def dead(d=ILL, **options):
    curves = em.multistate("Surv(a, t, to) ~ 1", d, **{"id": "id", "censored": "no"} | options)
    return curves.at(4).query("state == 'dead'").estimate


def rate(d=FOUR, formula="Surv(t, d) ~ 1", **options):
    return em.person_time(formula, d, **options).estimate


def split(d=FOUR, **options):
    long = em.split_follow_up(d, **{"stop": "t", "event": "d", "breaks": [2]} | options)
    return (long.t - long[options.get("start", "start")]).sum()


def exposure(people=FOUR, visits=SEEN[:1], **options):
    long = em.merge_visits(people, visits, id="id", time="day", stop="t", event="d", **options)
    return ((long.t - long[options.get("start", "start")]) * long.x).sum()


def days(entry, exit, **options):
    return em.follow_up_time(entry, exit, unit="days", **options)


def dated(d, *names):
    return d.assign(**{name: pd.Timestamp("2020-01-01") + d[name] * DAY for name in names})


# The words of the remedy, the call that draws it, the call that follows it, and the answer.
# fmt: off
REMEDIES = [
    ("Check how the event is coded", lambda: risk(formula="Surv(t, d == 2) ~ 1"), lambda: risk(formula="Surv(t, d == 1) ~ 1"), 5 / 8),
    ("raising the entry times", lambda: risk(LATE, "Surv(a, t, d) ~ 1"), lambda: risk(LATE, "Surv(pmax(a, 2), t, d) ~ 1", subset="t > 2"), 1 / 3),
    ("Remove one of the two", lambda: risk(formula="Surv(t, d) ~ cluster(id)", robust=False), lambda: risk(column="se", robust=False), GREENWOOD),
    ("smaller clusters", lambda: risk(formula="Surv(t, d) ~ cluster(a)"), lambda: risk(formula="Surv(t, d) ~ cluster(id)", column="se"), np.sqrt(84) / 32),
    ("Leave those rows out", lambda: incidence(ILL, "Surv(a, t, to) ~ cluster(id)", censored="no"), lambda: incidence(ILL.drop(1), "Surv(a, t, to) ~ cluster(id)", censored="no"), [1 / 3, 1 / 3]),
    (r"use multistate\(\)", lambda: risk(ILL, "Surv(a, t, to != 'no') ~ cluster(id)"), dead, 2 / 3),
    (r"repeated events nelson_aalen\(\)", lambda: risk(ILL, "Surv(a, t, to != 'no') ~ cluster(id)"), lambda: em.nelson_aalen("Surv(a, t, to != 'no') ~ cluster(id)", ILL).at(5).estimate, 1 / 3 + 1 / 3 + 1 / 2),
    ("Set censored= to the one", lambda: incidence(FOUR.assign(d=FOUR.d + 1)), lambda: incidence(FOUR.assign(d=FOUR.d + 1), censored=1), 5 / 8),
    ("None if nobody is censored", lambda: incidence(FOUR.assign(d=FOUR.d + 1)), lambda: incidence(FOUR.assign(d=FOUR.d + 1), censored=None), [1 / 2, 1 / 2]),
    ("Put a variable with two or more groups", lambda: em.kaplan_meier("Surv(t, d) ~ 1", FOUR).risk_difference(1), lambda: em.kaplan_meier("Surv(t, d) ~ g", FOUR).risk_difference(1).estimate, -1 / 2),
    ("Use 'x', 'y'", lambda: em.kaplan_meier("Surv(t, d) ~ g", FOUR).risk_difference(1, reference=1), lambda: em.kaplan_meier("Surv(t, d) ~ g", FOUR).risk_difference(1, reference="y").estimate, 1 / 2),
    ("Ask for times up to 4", lambda: em.kaplan_meier("Surv(t, d) ~ g", FOUR).restricted_mean_difference(9), lambda: em.kaplan_meier("Surv(t, d) ~ g", FOUR).restricted_mean_difference(4).estimate, 2),
    ("0.5 is the median", lambda: em.kaplan_meier("Surv(t, d) ~ 1", FOUR).quantile(50), lambda: em.kaplan_meier("Surv(t, d) ~ 1", FOUR).quantile(0.5).estimate, 3),
    ("Use rho=0", lambda: em.logrank("Surv(a, t, d) ~ g", LATE, rho=1), lambda: em.logrank("Surv(a, t, d) ~ g", LATE, rho=0).statistic, 2),
    ("~ group", lambda: em.logrank("Surv(t, d) ~ 1", FOUR), lambda: em.logrank("Surv(t, d) ~ g", FOUR).statistic, 2),
    (r"risk_difference\(time, cause=\)", lambda: em.gray_test("Surv(t, d) ~ g", em.Survey(FOUR), event=1), lambda: em.aalen_johansen("Surv(t, d) ~ g", em.Survey(FOUR)).risk_difference(1, cause=1).estimate, -1 / 2),
    ("Name the person with id=", lambda: dead(id=None), dead, 2 / 3),
    ("Fill it with a row", lambda: dead(ILL.assign(a=[0, 2, 0, 0])), lambda: dead(pd.concat([ILL.assign(a=[0, 2, 0, 0]), ILL[:1].assign(a=1, t=2, to="no")])), 2 / 3),
    ("where the one before it stops", lambda: dead(ILL.assign(a=0)), dead, 2 / 3),
    ("keep the later state", lambda: dead(ILL.assign(t=[1, 1, 4, 5])), lambda: dead(ILL[1:].assign(a=0, t=[1, 4, 5])), 2 / 3),
    ("first state in a column", lambda: dead(initial="well"), lambda: dead(ILL.assign(first="well"), initial="first"), 2 / 3),
    (r"em.Survey\(data, weights=...\)", lambda: rate(weights="t / 3"), lambda: rate(em.Survey(FOUR, weights="t / 3")), 4 / 30),
    ("use total=False", lambda: rate(FOUR.assign(g="Total"), "Surv(t, d) ~ g", total=True), lambda: rate(FOUR.assign(g="Total"), "Surv(t, d) ~ g", total=False), 1 / 5),
    ("entry times with start=", lambda: split(FOUR.assign(t=FOUR.t - 2)), lambda: split(FOUR.assign(a=-2, t=FOUR.t - 2), start="a"), 10),
    ("Pass start='start'", lambda: split(FOUR.assign(start=0.5)), lambda: split(FOUR.assign(start=0.5), start="start"), 8),
    ("Choose another name=", lambda: split(name="g"), lambda: split(name="band"), 10),
    ("with censored=", lambda: split(FOUR.assign(d=FOUR.d + 1)), lambda: split(FOUR.assign(d=FOUR.d + 1), censored=1), 10),
    ("Divide it by a unit", lambda: split(FOUR.assign(t=FOUR.t * DAY)), lambda: split(FOUR.assign(t=FOUR.t * DAY / DAY)), 10),
    ("pandas.to_numeric", lambda: split(FOUR.assign(t=[*"1234"])), lambda: split(FOUR.assign(t=pd.to_numeric([*"1234"]))), 10),
    ("with follow_up_time", lambda: split(dated(FOUR, "t")), lambda: split(FOUR.assign(t=days("2020-01-01", dated(FOUR, "t").t))), 10),
    ("or their mean", lambda: exposure(visits=SEEN), lambda: exposure(visits=SEEN.groupby(["id", "day"], as_index=False).mean()), 12),
    ("date of entry with start=", lambda: exposure(dated(FOUR, "a", "t"), dated(SEEN[:1], "day")), lambda: exposure(dated(FOUR, "a", "t"), dated(SEEN[:1], "day"), start="a", unit="days"), 10),
    ("the same way in both", lambda: exposure(FOUR.astype({"id": str})), lambda: exposure(FOUR.astype({"id": str}), SEEN[:1].astype({"id": str})), 10),
    ("dayfirst=True", lambda: days("01/02/2020", "03/02/2020"), lambda: days("01/02/2020", "03/02/2020", dayfirst=True), 2),
    ("four-digit year", lambda: days("13/02/20", "2020-02-15"), lambda: days("2020-02-13", "2020-02-15"), 2),
    ("giving their unit and origin", lambda: days([43831], "2020-01-03"), lambda: days(pd.to_datetime([43831], unit="D", origin="1899-12-30"), "2020-01-03"), 2),
    ("tz_localize", lambda: days(dated(FOUR, "a").a, "2020-01-02T00:00Z"), lambda: days(dated(FOUR, "a").a.dt.tz_localize("UTC"), "2020-01-02T00:00Z"), [1] * 4),
]
# fmt: on


@pytest.mark.parametrize(
    ("words", "wrong", "right", "answer"), REMEDIES, ids=[r[0] for r in REMEDIES]
)
def test_following_the_remedy(words, wrong, right, answer):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, em.DataWarning), match=words):
            wrong()
    assert_close(right(), answer)
