import pickle

import numpy as np
import pandas as pd
import pytest
from curves_reference import R, assert_close, frame, label
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import epimodels as em

ALLOW_GAPS = pytest.mark.filterwarnings("ignore:The risk set")
TEN = pd.DataFrame({"t": [2, 3, 3, 5, 6, 6, 9, 10, 12, 13], "d": [0, 1, 1, 0, 1, 1, 1, 0, 1, 1]})


def fit(case):
    options = {key: case[key] for key in ("weights", "conf_type", "robust")}
    return em.kaplan_meier(case["formula"], frame(case["data"]), **options)


@ALLOW_GAPS
@pytest.mark.parametrize("case", R["curves"], ids=label)
def test_equals_survfit(case):
    curves = fit(case)
    assert curves.robust == case["is_robust"]
    table = curves.table
    for name, expected in case["table"].items():
        assert_close(table[name], expected)
    mean = curves.restricted_mean(case["horizon"])
    assert_close(mean.estimate, np.array(case["mean"])[:, 0])
    if not curves.robust:
        assert_close(mean.se, np.array(case["mean"])[:, 1])


@ALLOW_GAPS
@pytest.mark.parametrize("case", R["curves"], ids=label)
def test_quantiles_equal_r(case):
    curves = fit(case)
    assert_close(curves.median()[["estimate", "lower", "upper"]], case["median"])
    table, quantiles = curves.table, curves.quantile()
    groups = table.groupby("group", observed=True) if "group" in table else [(None, table)]
    for ours, theirs in [("estimate", "quantile"), ("lower", "lower"), ("upper", "upper")]:
        # Where a limit rises again, R's quantile() does not take its first crossing.
        falls = np.repeat(
            [(part[ours].dropna().diff() > 1e-12).sum() == 0 for _, part in groups], 3
        )
        assert_close(quantiles[ours][falls], np.array(case["quantiles"][theirs], float)[falls])


@pytest.mark.parametrize("case", R["curves"], ids=label)
def test_nelson_aalen_equals_survfit(case):
    options = {key: case[key] for key in ("weights", "robust")}
    table = em.nelson_aalen(case["formula"], frame(case["data"]), **options).table
    assert_close(table.estimate, case["cumhaz"])
    assert_close(table.se, case["cumhaz_se"])


def test_at_equals_summary_survfit():
    table = em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung")).at(
        [0, 100, 310, 700]
    )
    for name, expected in R["lung_at"].items():
        assert_close(table[name], expected)


def test_at_equals_summary_survfit_with_late_entry():
    curve = em.kaplan_meier("Surv(start, stop, event) ~ 1", em.datasets.load("heart"))
    table = curve.at(R["heart_at"]["time"])
    for name, expected in R["heart_at"].items():
        assert_close(table[name], expected)


def test_many_copies_of_the_rows_are_weights():
    rows, formula = frame("tied"), "Surv(start, stop, event) ~ 1"
    copies = rows.loc[rows.index.repeat(500)].sample(frac=1, random_state=1)
    weighted = em.kaplan_meier(formula, rows, weights=np.full(len(rows), 500))
    pd.testing.assert_frame_equal(em.kaplan_meier(formula, copies).table, weighted.table)


def test_equals_statsmodels_with_late_entry():
    heart = em.datasets.load("heart")
    # statsmodels counts those who enter at an event time as at risk, so keep the two apart.
    heart["start"] += 0.01
    peer = SurvfuncRight(heart.stop, heart.event, entry=heart.start)
    ours = em.kaplan_meier("Surv(start, stop, event) ~ 1", heart).at(peer.surv_times)
    assert_close(ours[["estimate", "se"]], np.column_stack([peer.surv_prob, peer.surv_prob_se]))


def test_equals_lifelines():
    lifelines = pytest.importorskip("lifelines")
    lung, times = em.datasets.load("lung"), [30, 200, 500]
    peer = lifelines.KaplanMeierFitter().fit(lung.time, lung.status == 2, timeline=times)
    ours = em.kaplan_meier("Surv(time, status) ~ 1", lung, conf_type="log-log").at(times)
    assert_close(ours.estimate, peer.survival_function_)
    assert_close(ours[["lower", "upper"]], peer.confidence_interval_)
    peer = lifelines.NelsonAalenFitter(nelson_aalen_smoothing=False)
    peer.fit(lung.time, lung.status == 2, timeline=times)
    ours = em.nelson_aalen("Surv(time, status) ~ 1", lung).at(times)
    assert_close(ours.estimate, peer.cumulative_hazard_)


def test_nelson_aalen_limits_are_symmetric_in_the_log():
    table = em.nelson_aalen("Surv(t, d) ~ 1", TEN, alpha=0.1).at([1, 2, 3])
    factor = np.exp(stats.norm.ppf(0.95) / np.sqrt(2))  # two events
    assert_close(table[["lower", "upper"]], [0, 0, 0, 0, 2 / 9 / factor, 2 / 9 * factor])


def test_plot_draws_the_curve():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    curve = em.kaplan_meier("Surv(t, d) ~ 1", TEN)
    assert curve.plot(kind="risk", censor_marks=False, at_risk=False, ax=axes) is axes
    assert_close(np.unique(axes.lines[0].get_ydata()), np.unique(1 - curve.table.estimate))


def test_strata_are_labelled_as_in_r():
    curves = em.kaplan_meier("Surv(time, event) ~ arm + strata(site)", frame("tied"))
    assert curves.table.group[0] == "arm=a, site=1"


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 12), min_size=2, max_size=30))
def test_without_censoring_it_is_the_empirical_distribution(times):
    curve = em.kaplan_meier("Surv(t, d) ~ 1", pd.DataFrame({"t": times, "d": 1}))
    table = curve.table
    share = np.array([np.mean(np.array(times) > t) for t in table.time])
    assert_close(table.estimate, share)
    assert_close(table.se[:-1], np.sqrt(share * (1 - share) / len(times))[:-1])
    assert_close(curve.median().estimate, np.median(times))
    assert_close(curve.restricted_mean(99).estimate, np.mean(times))


def test_robust_errors_are_derivatives_in_the_cluster_weights():
    d = frame("tied")

    def results(weights):
        km = em.kaplan_meier("Surv(start, stop, event) ~ arm + cluster(family)", d, weights=weights)
        means, difference, ratio = km.restricted_mean(5.5), km.risk_difference(4), km.risk_ratio(4)
        values = [*means.estimate, difference.estimate, np.log(ratio.estimate)]
        return np.array(values), [*means.se, difference.se, ratio.se]

    slopes = [
        (results(d.ipw * (1 + step))[0] - results(d.ipw * (1 - step))[0]) / 2e-5
        for step in (1e-5 * (d.family == family) for family in d.family.unique())
    ]
    np.testing.assert_allclose(results(d.ipw)[1], np.linalg.norm(slopes, axis=0), rtol=1e-7)


def test_splitting_rows_and_shuffling_them_changes_nothing():
    d = frame("tied")
    long = em.split_follow_up(d, start="start", stop="stop", event="event", breaks=[1.5, 3, 4])
    formula, columns = "Surv(start, stop, event) ~ arm + cluster(id)", ["at_risk", "estimate", "se"]
    whole, split = (
        em.kaplan_meier(formula, data, weights="ipw").at([1, 2, 3, 5])[columns]
        for data in (d, long.sample(frac=1, random_state=0))
    )
    assert_close(split, whole)


def test_nothing_is_estimated_past_follow_up_unless_everybody_failed():
    curves = em.kaplan_meier("Surv(time, event) ~ arm", frame("edges"))
    assert_close(curves.at(7.5).estimate, [0, np.nan, 1, 0])
    assert_close(curves.at(7.5).at_risk, [0, 0, 1, 0])
    assert_close(curves.restricted_mean(7.5).estimate, [3.5, np.nan, 7.5, 3])
    assert np.isnan(em.nelson_aalen("Surv(t, d) ~ 1", TEN).at(14).estimate).all()


def test_a_row_without_weight_does_not_extend_follow_up():
    d = pd.DataFrame({"t": [1, 2, 9, 4], "d": [1, 0, 0, 1], "w": [1, 1, 0, 0], "g": list("aaab")})
    table = em.kaplan_meier("Surv(t, d) ~ g", d, weights="w").at([2, 3])
    assert list(table.group) == ["a", "a"]
    assert_close(table.estimate, [0.5, np.nan])


def test_at_risk_and_person_time_under_late_entry():
    d = frame("gap")
    with pytest.warns(em.DataWarning, match="empties at time 4"):
        curve = em.kaplan_meier("Surv(start, stop, event) ~ 1", d)
    times = [6.5, 0.5, 1, 2, 4.5, 5, 11]
    assert list(curve.at(times).at_risk) == [((d.start < t) & (t <= d.stop)).sum() for t in times]
    assert curve.at(0).at_risk.item() == 2
    lived = [(d.stop.clip(upper=t) - d.start).clip(lower=0).sum() for t in curve.table.time]
    assert_close(curve.table.person_time, lived)


def test_a_curve_that_dies_out_before_others_enter_is_flagged():
    d = pd.DataFrame({"a": [0, 1, 1], "b": [1, 5, 6], "d": [1, 1, 0]})
    with pytest.warns(em.DataWarning, match="empties at time 1"):
        em.kaplan_meier("Surv(a, b, d) ~ 1", d)


def test_times_that_differ_by_rounding_are_one_time():
    d = pd.DataFrame({"t": [0.1 + 0.2, 0.3, 0.1 * 7, 1], "d": [1, 0, 1, 0]})
    curve = em.kaplan_meier("Surv(t, d) ~ 1", d)
    assert list(curve.table.at_risk) == [4, 2, 1]
    assert_close(curve.at([0.3, 0.7]).estimate, [3 / 4, 3 / 8])


def test_hazard_is_events_over_at_risk_and_gap():
    table = em.kaplan_meier("Surv(t, d) ~ 1", TEN).hazard()
    assert_close(table.estimate, [2 / 27, 2 / 18, 1 / 12, 1 / 2, np.nan])
    assert_close(table.se[0], np.sqrt(2 / 9 * 7 / 9 / 9) / 3)


def test_risks_without_censoring_are_those_of_the_two_by_two_table():
    d = pd.DataFrame({"t": np.repeat([1, 9, 1, 9], [15, 85, 30, 70]), "d": 1})
    km = em.kaplan_meier("Surv(t, d) ~ g", d.assign(g=np.repeat([0, 1], 100)))
    difference, ratio = km.risk_difference(5), km.risk_ratio(5)
    assert_close([difference.estimate, difference.se**2], [0.15, (0.15 * 0.85 + 0.3 * 0.7) / 100])
    assert_close([ratio.estimate, ratio.se**2], [2, 1 / 15 + 1 / 30 - 2 / 100])
    assert km.risk_ratio(5, reference=1).estimate == pytest.approx(0.5)
    assert_close(km.risk(5)[["lower", "upper"]], 1 - km.at(5)[["upper", "lower"]])


def test_several_groups_and_times_are_labelled():
    km = em.kaplan_meier("Surv(time, event) ~ site", frame("tied"))
    found = km.risk_difference([2, 4], reference=2).to_frame()
    risk = km.risk([2, 4]).set_index(["group", "time"]).estimate
    assert list(found.index) == [("1", 2), ("1", 4), ("3", 2), ("3", 4)]
    assert found.estimate["3", 2] == pytest.approx(risk["3", 2] - risk["2", 2])


def test_summary_names_groups_and_counts_missing_rows():
    curves = em.kaplan_meier("Surv(time, status) ~ sex + ph.ecog", em.datasets.load("lung"))
    assert "sex=2, ph.ecog=1" in repr(curves)
    assert "1 observation deleted" in curves._repr_html_()
    assert repr(pickle.loads(pickle.dumps(curves))) == repr(curves)


def test_editing_a_table_leaves_the_curve_alone():
    curve = em.kaplan_meier("Surv(t, d) ~ 1", TEN)
    table = curve.table
    table.loc[:, "estimate"] = 0.0
    assert curve.at(3).estimate.item() == pytest.approx(7 / 9)


def test_a_negative_time_without_a_start_is_told():
    d = TEN.assign(g=[0, 1] * 5)
    for estimator in (em.kaplan_meier, em.nelson_aalen, em.logrank):
        with pytest.warns(em.DataWarning, match="negative"):
            estimator("Surv(t - 3, d) ~ g", d)
    with pytest.raises(em.DataError, match="negative"):
        em.person_time("Surv(t - 3, d) ~ g", d)


def test_no_events_gives_a_flat_curve_and_a_warning():
    with pytest.warns(em.DataWarning, match="no events"):
        curve = em.kaplan_meier("Surv(t, d) ~ 1", TEN.assign(d=0))
    assert (curve.table.estimate == 1).all()
    assert curve.hazard().empty


@pytest.mark.parametrize("estimator", ["kaplan_meier", "nelson_aalen", "logrank", "person_time"])
@pytest.mark.parametrize(
    ("surv", "message"),
    [("Surv(t, t, d)", "row"), ("Surv(t, t %% 3)", "2")],
)
def test_bad_follow_up_is_refused(estimator, surv, message):
    with pytest.raises(em.DataError, match=message):
        getattr(em, estimator)(f"{surv} ~ g", TEN.assign(g=[0, 1] * 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda km: km.at([1, np.nan]), "finite"),
        (lambda km: km.at("1"), "finite"),
        (lambda km: km.quantile(50), "0.5 is the median"),
        (lambda km: km.restricted_mean(-1), "negative"),
        (lambda km: km.risk_ratio(3, reference="z"), "'a', 'b'"),
        (lambda _: em.kaplan_meier("Surv(t, d) ~ 1", TEN).risk_ratio(3), "only one curve"),
        (lambda _: em.kaplan_meier("Surv(t, d) ~ 1", TEN, conf_type="loglog"), "log-log"),
        (lambda _: em.kaplan_meier("Surv(t, d) ~ cluster(t)", TEN, robust=False), "cluster"),
        (lambda _: em.kaplan_meier("Surv(t, d) ~ offset(t)", TEN), "offset"),
        (lambda _: em.kaplan_meier("Surv(t, d) ~ 1", TEN, weights="0 * t"), "weight"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(em.kaplan_meier("Surv(time, event) ~ arm", frame("tied")))


def test_weights_just_below_whole_numbers_lose_nobody_from_the_counts():
    d = pd.DataFrame({"t": [1, 2, 3], "d": [1, 1, 0], "w": 100 * np.array([0.29, 0.57, 0.58])})
    table = em.kaplan_meier("Surv(t, d) ~ 1", d, weights="w").table
    counts = table[["at_risk", "events", "censored"]].to_numpy().tolist()
    assert counts == [[144, 29, 0], [115, 57, 0], [58, 0, 58]]
    table = em.person_time("Surv(t, d) ~ 1", d, weights="w", breaks=[1.5])
    assert table[["n", "events"]].to_numpy().tolist() == [[144, 29], [115, 57]]
