import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from closed_reference import SAMPLES, R, floats, limits, same, sparse_data, triple, with_pvalue
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.power import NormalIndPower, normal_sample_size_one_tail

import epimodels as em


@contextmanager
def lost_power():
    """Allow the warning about unequal groups, which has a test of its own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With these unequal groups")
        yield


@pytest.mark.parametrize("ratio", [1, 2, 0.4])
def test_sample_sizes_equal_statsmodels(ratio):
    options = {"power": 0.9, "alpha": 0.01, "ratio": ratio, "dropout": 0.15}
    controls = NormalIndPower().solve_power(5 / 12, None, 0.005, 0.9, ratio, "larger") / 0.85
    size = em.sample_size_means(-5, 12, **options)
    assert (size.control, size.treated) == (np.ceil(controls), np.ceil(controls * ratio))
    sd = np.sqrt(0.05 * 0.95 / ratio + 0.1 * 0.9)
    controls = normal_sample_size_one_tail(0.05, 0.9, 0.005, sd, sd) / 0.85
    with lost_power():
        size = em.sample_size_risks(0.05, 0.1, **options)
    assert (size.control, size.treated) == (np.ceil(controls), np.ceil(controls * ratio))
    expected = NormalIndPower().power(5 / 12, 80, 0.025, ratio, "larger")
    same(em.power_means(5, 12, 100, ratio=ratio, dropout=0.2), expected)


def test_events_follow_schoenfelds_formula():
    events = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 / (2 / 9 * np.log(0.7) ** 2)
    size = em.sample_size_events(0.7, ratio=2, event_probability=0.3, dropout=0.1)
    people = events / 0.3 / 0.9
    same([size.events, size.treated, size.control], np.ceil([events, people * 2 / 3, people / 3]))
    with pytest.raises(ValueError, match="treated"):
        _ = size.per_group
    with pytest.raises(ValueError, match="event_probability"):
        _ = em.sample_size_events(0.7).per_group


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.01, 0.4), st.floats(0.5, 0.99), st.floats(0.25, 4), st.floats(0, 0.5))
def test_the_size_is_the_least_that_has_the_power(risk, power, ratio, dropout):
    options = {"ratio": ratio, "dropout": dropout}
    for method in ("unpooled", "pooled"):
        with lost_power():
            n = em.sample_size_risks(risk, 0.5, power=power, method=method, **options).control
            below, reached = em.power_risks(risk, 0.5, [n - 1, n], method=method, **options)
        assert below < power <= reached
    events = em.sample_size_events(risk + 0.5, power=power, ratio=ratio).events
    below, reached = em.power_events(risk + 0.5, [events - 1, events], ratio=ratio)
    assert below < power <= reached


def test_designs_broadcast_and_keep_labels():
    sizes = em.sample_size_means(pd.Series({"small": 2, "large": 5}), 12).to_frame()
    assert sizes.loc["large", "total"] == 2 * em.sample_size_means(5, 12).per_group
    assert em.power_means([[2], [5]], 12, [50, 100, 200])[1, 2] == em.power_means(5, 12, 200)


@pytest.mark.parametrize("name", R["effects"])
@pytest.mark.parametrize("measure", ["OR", "RR", "RD"])
def test_study_effects_equal_escalc(name, measure):
    cells = np.array(R["effects"][name]["cells"])
    with sparse_data():
        effects = em.study_effects(cells.reshape(-1, 2, 2), measure=measure)
    same(effects[["effect", "variance"]], R["effects"][name][measure])
    assert effects["corrected"].tolist() == (cells == 0).any(axis=1).tolist()


def test_a_correction_is_reported():
    with pytest.warns(em.DataWarning, match=r"0\.5 .* of B,"):
        effects = em.study_effects([[[3, 7], [5, 5]], [[0, 9], [2, 8]]], labels=["A", "B"])
    assert "0.5 was added to the cells of: B" in str(em.meta_analysis(effects))


@pytest.mark.parametrize("name", R["meta"])
@pytest.mark.parametrize("method", ["fixed", "DL", "REML"])
def test_meta_analysis_equals_metafor(name, method):
    studies, r = R["meta"][name], R["meta"][name][method]
    m = em.meta_analysis(studies["effect"], studies["variance"], method=method, alpha=0.1)
    same(with_pvalue(m.pooled), r["pooled"], 1e-7)
    same(stats.chi2.sf(m.test().statistic, 1), r["pooled"][3], 1e-7)
    same([m.tau2, m.i2], [r["tau2"], r["i2"]], 1e-7)
    same(triple(m.heterogeneity), r["q"])
    same(m.studies["weight"], r["weights"], 1e-7)
    if method != "fixed":
        same(limits(m.prediction_interval())[1:], r["prediction"], 1e-7)
    if r["prediction_t"]:
        same(limits(m.prediction_interval(method="t"))[1:], r["prediction_t"], 1e-7)
    if r["egger"]:
        same(triple(m.egger_test()), r["egger"], 1e-7)
    assert "Pooled" in str(m)


def test_reml_reaches_the_highest_of_several_maxima():
    rng, grid = np.random.default_rng(4), np.geomspace(1e-6, 1e4, 2000)
    for _ in range(40):
        y, v = rng.standard_t(2, 4), np.exp(rng.normal(-2, 3, 4))
        tau2 = np.append(grid, em.meta_analysis(y, v).tau2)[:, None]
        w = 1 / (v + tau2)
        mean = (w @ y / w.sum(axis=1))[:, None]
        loglike = stats.norm.logpdf(y, mean, w**-0.5).sum(axis=1) - np.log(w.sum(axis=1)) / 2
        assert loglike[-1] >= loglike.max() - 1e-10


@pytest.mark.parametrize(("measure", "back"), [("RR", np.exp), ("RD", np.asarray)])
def test_published_intervals_give_back_the_effects(measure, back):
    effect, variance = floats(R["effects"]["bcg"][measure]).T
    published = back([effect, *stats.norm.interval(0.9, effect, np.sqrt(variance))])
    effects = em.effects_from_intervals(*published, measure=measure, alpha=0.1)
    same(effects[["effect", "variance"]], R["effects"]["bcg"][measure])
    frame = em.meta_analysis(effects, alpha=0.1).to_frame()
    same(frame[["estimate", "lower", "upper"]][:-1], published.T)


def test_ratios_are_reported_as_ratios():
    r = R["meta"]["bcg"]
    m = em.meta_analysis(r["effect"], r["variance"], measure="RR", alpha=0.1)
    same(limits(m.pooled_ratio()), np.exp(r["REML"]["pooled"][:3]), 1e-7)
    same(m.to_frame().loc["Pooled", "estimate"], m.pooled_ratio().estimate)


def test_a_lopsided_interval_and_a_missing_study_are_noticed():
    with pytest.warns(em.DataWarning, match="of 2 is far from symmetric"):
        em.effects_from_intervals([2, 2], [1, 1], [4, 40], measure="OR")
    effect = pd.Series({"A": 0.1, "B": None, "C": 0.3}, dtype="Float64")
    with pytest.warns(em.DataWarning, match="missing value: B"):
        m = em.meta_analysis(effect, {"C": 3, "B": 1, "A": 1}, method="fixed")
    assert m.studies["weight"].to_dict() == {"A": 0.75, "C": 0.25}


def test_studies_from_a_formula():
    rows = pd.DataFrame(
        {"study": list("BBAA"), "treated": [0, 1, 1, 0], "d": [8, 2, 5, 10], "n": [40, 40, 50, 50]}
    )
    effects = em.study_effects("cbind(d, n - d) ~ treated + strata(study)", rows, measure="RR")
    same(np.exp(effects.loc[["A", "B"], "effect"]), [0.5, 0.25])


@pytest.mark.parametrize("r", SAMPLES["sizes"])
def test_pooled_sizes_equal_hmisc(r):
    options = {"ratio": r["ratio"], "method": "pooled"}
    size = em.sample_size_risks(*r["risks"], power=0.9, **options)
    same([size.treated, size.control], np.ceil(r["n"]))
    same(em.power_risks(*r["risks"], r["n"][1], **options), 0.9)


def test_only_a_loss_of_power_from_unequal_groups_draws_a_warning():
    with pytest.warns(em.DataWarning, match=r"has 6\d% power, not the 80%"):
        assert em.sample_size_risks(0.15, 0.05, ratio=3).control == 71
    with pytest.warns(em.DataWarning, match="pooled"):
        em.power_risks(0.15, 0.05, [71, 500], ratio=3)
    em.sample_size_risks(0.05, 0.15, ratio=3)
    em.sample_size_risks(0.1, 0.7)


def test_a_table_of_sizes_keeps_labels_as_text():
    html = em.sample_size_risks({"$5-$9": 0.1, "<b>": 0.2}, 0.5)._repr_html_()
    assert "$5-$9" not in html
    assert "&lt;b&gt;" in html


@pytest.mark.parametrize("r", SAMPLES["knha"])
def test_knapp_and_hartung_equal_metafor(r):
    meta = em.meta_analysis(r["y"], r["v"], method=r["method"], test="knha", alpha=0.1)
    same([*with_pvalue(meta.pooled), meta.pooled.se], r["pooled"], 1e-7)
    same([*triple(meta.test()), meta.test().df_denominator], r["test"], 1e-7)
    same(limits(meta.prediction_interval())[1:], r["prediction"], 1e-7)
    assert "Knapp-Hartung" in str(meta.summary())


def test_incomplete_studies_do_not_stop_the_others():
    whole = [[[4, 119], [11, 128]], [[6, 300], [29, 274]], [[3, 228], [11, 209]]]
    tables = [[[np.nan, 100], [0, 90]], *whole, [[0, 0], [5, 90]]]
    with pytest.warns(em.DataWarning, match="in 1, 5") as caught:
        studies = em.study_effects(tables)
    assert len(caught) == 1
    with pytest.warns(em.DataWarning, match="Left out"):
        pooled = em.meta_analysis(studies).pooled
    same(limits(pooled), limits(em.meta_analysis(em.study_effects(whole)).pooled))


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_the_names_of_labelled_studies_are_paired_by_label(kind):
    tables = {"a": [[4, 119], [11, 128]], "b": [[6, 300], [29, 274]]}
    studies = em.study_effects(tables, labels=kind({"b": "Ferguson", "a": "Aronson"}))
    same(studies.loc["Aronson", "effect"], np.log(4 * 128 / (119 * 11)))
