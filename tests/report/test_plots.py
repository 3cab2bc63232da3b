"""What each plot draws is read back from its Axes and compared with the numbers it was given."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot, rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import epimodels as em

LONG = [
    "Income < $20,000 or $30,000 with two or more dependants",
    "Income $20,000 to $40,000",
    "_private & <b>insured</b>",
    "Radiotherapy followed by adjuvant chemotherapy and hormones",
    r"$\frac{$",
    "Other",
]
FIVE = pd.DataFrame({"t": [1, 2, 3, 4, 5], "d": [1, 0, 1, 1, 0], "cause": [1, 0, 2, 1, 0]})
EFFECTS = pd.DataFrame(
    {
        "measure": ["odds"] + ["odds ratio"] * 5 + ["ratio of odds ratios"],
        "estimate": [0.1, 1.5, 1e9, 0, np.nan, 2.2, 0.7],
        "lower": [0.05, 1.1, 3, 0, np.nan, np.nan, 0.3],
        "upper": [0.2, 2, np.inf, 0.6, np.nan, 5, 1.4],
    },
    index=["(Intercept)", *LONG],
)


@pytest.fixture(autouse=True)
def _close_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def brca():
    women = em.datasets.load("brca")
    six = pd.Categorical.from_codes(np.minimum(women.nodes, 10) // 2, LONG)
    return women.assign(six=six, dead=women.xst == "Dead")


def doctors():
    formula = "deaths ~ smoke + strata(age)"
    return em.mantel_haenszel(formula, em.datasets.load("doctors"), time="pyears")


def trials(measure="RR", **options):
    tables = em.datasets.load("bcg")[["tpos", "tneg", "cpos", "cneg"]].to_numpy().reshape(-1, 2, 2)
    return em.meta_analysis(em.study_effects(tables, measure=measure), **options)


def drawn(ax, marker):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def texts(artists):
    return [artist.get_text() for artist in artists]


def shown_texts(ax):
    """Matplotlib keeps labels for ticks beyond the axis, but does not draw them."""
    found = [*ax.texts, ax.xaxis.label, ax.yaxis.label]
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        found += [label for place, label in ticks if low <= place <= high]
    found += ax.get_legend().findobj(Text) if ax.get_legend() else []
    return [text for text in found if text.get_text() and text.get_visible()]


def assert_legible(ax):
    FigureCanvasAgg(ax.figure).draw()
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in shown_texts(ax)]
    page = ax.figure.bbox
    assert [t for t, b in boxes if not (page.contains(*b.p0) and page.contains(*b.p1))] == []
    assert [(s, t) for (s, a), (t, b) in combinations(boxes, 2) if a.overlaps(b)] == []


def six_curves(d):
    return em.kaplan_meier("Surv(tox, dead) ~ six", d)


@pytest.mark.parametrize(
    "draw",
    [
        lambda d: six_curves(d).plot(),
        lambda d: six_curves(d).plot(kind="log-log"),
        lambda d: six_curves(d).plot(Figure(figsize=(9, 7)).subplots()),
        lambda d: em.mantel_haenszel("dead ~ chemo + strata(six)", d).plot(),
        lambda d: doctors().plot(measure="IRD"),
        lambda d: trials().plot(Figure().subplots()),
        lambda d: trials().plot(kind="funnel"),
        lambda d: em.plots.forest(EFFECTS),
        lambda d: em.plots.rates(em.person_time("Surv(tox, dead) ~ six", d, breaks=[2, 5])),
        lambda d: em.plots.follow_up(d[::100], stop="tox", event="dead", group="six", label="pid"),
    ],
)
def test_no_text_overlaps_or_is_cut_off(draw, brca):
    assert_legible(draw(brca))


def test_six_curves_differ_without_colour(brca):
    lines = six_curves(brca).plot(kind="log-log").get_legend().get_lines()
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 6


@pytest.mark.parametrize(
    ("kind", "convert"),
    [
        ("survival", lambda s: s),
        ("risk", lambda s: 1 - s),
        ("cumulative_hazard", lambda s: -np.log(s)),
    ],
)
def test_a_curve_steps_at_events_and_marks_the_censored(kind, convert):
    ax = em.kaplan_meier("Surv(t, d) ~ 1", FIVE).plot(kind=kind, times=[0, 2, 4, 6])
    survival = convert(np.array([1, 4 / 5, 4 / 5, 8 / 15, 4 / 15, 4 / 15]))
    x, y = ax.lines[1].get_data()
    assert_allclose(x, [0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5])
    assert_allclose(y, survival.repeat(2)[:-1])
    assert_allclose(drawn(ax, "|"), [[2, survival[2]], [5, survival[5]]])
    assert texts(ax.texts) == ["Number at risk", "", "5", "4", "2", "0"]


def test_the_band_has_the_limits_of_the_table():
    curve = em.kaplan_meier("Surv(t, d) ~ 1", FIVE, conf_type="plain", alpha=0.5)
    outline = curve.plot(kind="risk").collections[0].get_paths()[0].vertices
    limits = 1 - curve.table[["lower", "upper"]].to_numpy()
    assert_allclose(np.unique(outline[:, 1]), np.unique([0, *limits.flat]))


def test_parts_can_be_left_out():
    ax = em.nelson_aalen("Surv(t, d) ~ 1", FIVE).plot(
        bands=False, censor_marks=False, at_risk=False
    )
    assert (len(ax.lines), len(ax.collections), len(ax.texts)) == (1, 0, 0)
    assert_allclose(ax.lines[0].get_ydata()[-1], 1 / 5 + 1 / 3 + 1 / 2)


def test_log_log_has_time_on_a_log_axis():
    ax = em.kaplan_meier("Surv(t, d) ~ 1", FIVE).plot(kind="log-log", censor_marks=False)
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[0].get_ydata()[-1], np.log(-np.log(4 / 15)))


def test_one_of_the_competing_causes():
    curves = em.aalen_johansen("Surv(t, cause) ~ 1", FIVE)
    assert texts(curves.plot().get_legend().texts) == ["1", "2"]
    ax = curves.plot(cause=2, censor_marks=False)
    assert ax.get_ylabel() == "Cumulative incidence of 2"
    assert_allclose(ax.lines[0].get_ydata()[-1], 4 / 5 / 3)


def test_groups_are_named_by_their_variable():
    ax = em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung")).plot()
    assert ax.get_legend().get_title().get_text() == "sex"


def test_a_table_is_drawn_only_where_it_has_values():
    curve = em.kaplan_meier("Surv(t, d) ~ 1", FIVE)
    (line,) = em.plots.survival(curve.risk([1, 4]), kind="risk").lines
    assert_allclose(line.get_xydata(), [[1, 1 / 5], [4, 11 / 15]])


def test_a_forest_of_effects_leaves_out_the_baseline_and_shows_open_limits():
    ax = em.plots.forest(EFFECTS)
    assert (ax.get_xscale(), list(ax.lines[0].get_xdata())) == ("log", [1, 1])
    assert_allclose(ax.collections[1].get_offsets()[:, 0], [1.5, 2.2, 0.7])
    assert texts(ax.texts)[:5] == [
        "1.50 (1.10 to 2.00)",
        "1.00e+09 (3.00 to Inf)",
        "0 (0 to 0.600)",
        "not estimable",
        "2.20 (NA to 5.00)",
    ]
    rows = ax.get_yticks()
    assert_allclose(drawn(ax, ">"), [[ax.get_xlim()[1], rows[1]]])
    assert_allclose(drawn(ax, "<"), [[ax.get_xlim()[0], rows[2]]])


@pytest.mark.parametrize(
    ("measure", "scale", "null"),
    [
        ("time ratio", "log", [1]),
        ("SMR", "log", [1]),
        ("difference of risk differences", "linear", [0]),
        ("Pooled log odds ratio", "linear", [0]),
        ("Risk difference at 5, high ratio against low ratio", "linear", [0]),
        ("cumulative hazard", "linear", []),
    ],
)
def test_the_measure_sets_the_axis_and_the_null(measure, scale, null):
    ax = em.plots.forest(EFFECTS[:2].assign(measure=measure))
    assert (ax.get_xscale(), [line.get_xdata()[0] for line in ax.lines]) == (scale, null)


def test_diamonds_span_the_pooled_limits_and_squares_follow_the_weights():
    analysis = trials(method="fixed")
    ax, pooled = analysis.plot(), analysis.pooled_ratio()
    assert_allclose(ax.patches[0].get_xy()[:3, 0], [pooled.lower, pooled.estimate, pooled.upper])
    areas, weights = ax.collections[1].get_sizes(), analysis.studies.weight.to_numpy()
    assert_allclose(areas[3] / areas[5], weights[3] / weights[5])
    assert texts(doctors().plot().get_yticklabels())[-3:] == ["80", "Crude", "Pooled"]


def test_an_smr_whose_wald_limit_is_negative_runs_off_the_axis():
    ax = em.smr(2, expected=1).plot()
    assert (ax.get_xscale(), len(drawn(ax, "<"))) == ("log", 1)


@pytest.mark.parametrize(("measure", "back"), [("RR", np.exp), ("RD", np.asarray)])
def test_the_funnel_widens_by_z_standard_errors(measure, back):
    analysis = trials(measure, alpha=0.1)
    ax, studies = analysis.plot(kind="funnel"), analysis.studies
    assert_allclose(drawn(ax, "o"), np.column_stack([back(studies.estimate), studies.se]))
    x, se = ax.lines[1].get_data()
    assert_allclose(x, back(analysis.pooled.estimate + 1.6448536 * np.array([-1, 0, 1]) * se))


def test_rates_stand_over_their_intervals():
    table = em.person_time("Surv(t, d) ~ 1", FIVE, breaks=[2, 4], method="exact", total=True)
    steps = em.plots.rates(table).collections[0].get_segments()
    assert_allclose(steps, [[[0, 1 / 9], [2, 1 / 9]], [[2, 0.4], [4, 0.4]], [[4, 0], [6, 0]]])
    ax = em.plots.rates(table, log=True)
    assert_allclose(drawn(ax, "v")[:, 1], ax.get_ylim()[0])


def test_follow_up_on_age():
    people = FIVE[:3].assign(age=[60, 40, 50])
    ax = em.plots.follow_up(people, stop="t", event="d", origin="age")
    spans = sorted(tuple(segment[:, 0]) for segment in ax.collections[0].get_segments())
    assert spans == [(40, 42), (50, 53), (60, 61)]
    ends = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert (ends["Event"], ends["Censored"]) == ([61, 53], [42])


def test_the_rows_of_one_person_share_a_line():
    heart = em.datasets.load("heart")[:10]
    ax = em.plots.follow_up(heart, start="start", stop="stop", event="event", label="id")
    assert len(ax.get_yticks()) == heart.id.nunique() < len(heart)


def test_the_profile_marks_both_pairs_of_limits():
    value = np.linspace(-1, 3, 9)
    table = pd.DataFrame({"value": value, "statistic": value**4, "wald": value**2})
    ax = em.plots.profile(table, LONG[0], 0, (-0.5, np.inf), (-0.8, 0.8), 3.84)
    assert_allclose(drawn(ax, "o"), [[-0.5, 3.84]])
    assert_allclose(drawn(ax, "s"), [[-0.8, 3.84], [0.8, 3.84]])
    assert texts(ax.get_legend().texts) == ["Profile likelihood: -0.5 to Inf", "Wald: -0.8 to 0.8"]
    assert_legible(ax)


def test_schoenfeld_residuals_lie_around_the_coefficient():
    ax = em.plots.schoenfeld(pd.Series([0.4, -1.1], index=[5, 11], name=LONG[0]), 0.2)
    assert_allclose(drawn(ax, "o"), [[5, 0.4], [11, -1.1]])
    assert list(ax.lines[-1].get_ydata()) == [0.2, 0.2]
    assert_legible(ax)


def test_a_given_axes_is_drawn_on_and_no_figure_is_opened():
    ax = Figure().subplots()
    assert doctors().plot(ax=ax) is ax
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda km: km.plot(kind="hazard"), "kind='hazard' is not known"),
        (lambda km: km.plot(cause=1), "only to the curves of aalen_johansen"),
        (lambda km: km.plot(times=[3]), "two or more"),
        (lambda km: em.plots.survival(km.risk([1, 4])), "rises with time"),
        (lambda km: em.plots.survival(km.risk(4), kind="risk"), "never changes"),
        (lambda km: em.aalen_johansen("Surv(t, cause) ~ 1", FIVE).plot(cause=3), "Use '1', '2'"),
        (lambda km: em.plots.rates(km.table), "no column 'start'"),
        (lambda km: em.plots.forest(EFFECTS.assign(estimate=-1)), "cannot be negative"),
        (lambda km: em.plots.forest(EFFECTS.replace("odds", "risk difference")), "share an axis"),
        (lambda km: em.plots.follow_up(FIVE, stop="t", event="cause"), "must be 0/1"),
        (lambda km: trials().plot(kind="radial"), "'forest', 'funnel'"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(em.kaplan_meier("Surv(t, d) ~ 1", FIVE))


def test_matplotlib_is_needed_only_to_draw():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import epimodels as em; "
        "em.plots.forest(em.risk(3, 10))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: Plots need matplotlib" in run.stderr


def test_a_fit_is_drawn_by_its_effects():
    fit = em.Poisson("deaths ~ smoke", em.datasets.load("doctors"), time="pyears").fit()
    squares = em.plots.forest(fit).collections[1].get_offsets()
    assert_allclose(squares[:, 0], [630 / 142247 / (101 / 39220)])


def test_predictions_get_a_curve_for_each_row_of_the_new_data():
    fit = em.CoxPH("Surv(time, status) ~ age", em.datasets.load("lung")).fit()
    new = pd.DataFrame({"age": [50, 70, 80]}, index=["young", "old", "old"])
    predicted = fit.predict_survival(new, [100, 400])
    ax = em.plots.survival(predicted)
    assert texts(ax.get_legend().texts) == ["young", "old", "old (2)"]
    assert_allclose(drawn(ax, "o"), predicted[["time", "estimate"]])


COLUMN = {"figure.figsize": (3.5, 2.6), "font.size": 8}
BORN = pd.DataFrame(
    {
        "born": ["25/12/1950", "01/02/1940"],
        "seen": ["01/02/1990", "03/04/1985"],
        "left": pd.to_datetime(["2000-01-01", "1986-04-03"]),
        "died": [0, 1],
    }
)
DATES = {"entry": "seen", "exit": "left", "birth": "born", "event": "died"}


def cox(terms, d):
    return em.CoxPH(f"Surv(tox, dead) ~ {terms}", d).fit()


def eight(d):
    names = [*LONG, "Seventh", "Eighth"]
    return d[::5].assign(g=lambda x: pd.Categorical.from_codes(np.arange(len(x)) % 8, names))


@pytest.mark.parametrize(
    "draw",
    [
        lambda d: em.kaplan_meier("Surv(tox, dead) ~ g", d).plot(),
        lambda d: em.kaplan_meier("Surv(tox, dead) ~ g", d).plot(kind="log-log"),
        lambda d: em.plots.forest(EFFECTS),
        lambda d: trials().plot(kind="funnel"),
        lambda d: em.plots.rates(em.person_time("Surv(tox, dead) ~ g", d, breaks=[5]), log=True),
        lambda d: em.plots.follow_up(d[:16], stop="tox", event="dead", group="g", label="pid"),
        lambda d: em.plots.lexis(BORN, **DATES, group=LONG[:2]),
        lambda d: em.CoxPH("Surv(tox, dead) ~ age", d).fit().plot_schoenfeld("age"),
        lambda d: em.CoxPH("Surv(tox, dead) ~ age", d).fit().plot_profile("age"),
        lambda d: em.propensity_weights("hormon ~ g + age", d).plot(),
        lambda d: cox("g", d).standardize("g", [1, 3, 5]).plot("ratio"),
        lambda d: cox("age * g", d).dose_response("age", by="g").plot(),
        lambda d: cox("chemo", d).subgroups("chemo", ["g", "age > 50"], d).plot(),
        lambda d: em.effects_table(cox("g + age", d), crude=True).plot(),
        lambda d: em.Gaussian("pr ~ age", d).fit().plot_diagnostics("qq"),
        lambda d: em.impute(em.datasets.load("lung")[["age", "meal.cal"]], 2, seed=1).plot(),
    ],
)
def test_every_plot_fits_a_journals_column_and_shows_on_black(draw, brca):
    with pyplot.style.context(["dark_background", COLUMN]):
        before = dict(rcParams)
        ax = draw(eight(brca))
        assert_legible(ax)
        assert dict(rcParams) == before
    assert ax.figure.get_figwidth() == 3.5
    assert ax.get_position().width > 0.2
    assert all(sum(to_rgb(line.get_color())) > 0.5 for line in ax.lines)


def test_the_users_colours_are_used_and_black_gives_way_on_black(brca):
    with rc_context({"axes.prop_cycle": "cycler(color=['red', 'blue'])"}):
        assert six_curves(brca[::9]).plot(censor_marks=False).lines[1].get_color() == "blue"
    with rc_context({"axes.facecolor": "black"}):
        assert six_curves(brca[::9]).plot(censor_marks=False).lines[3].get_color() == "white"
        assert to_rgb(doctors().plot().patches[0].get_facecolor()) == (1, 1, 1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, k: em.plots.forest(EFFECTS[1:2].assign(estimate=k, upper=2 * k), ax=ax),
        lambda ax, k: em.nelson_aalen("Surv(t, d) ~ 1", FIVE[:k].assign(t=FIVE.t * k)).plot(ax),
        lambda ax, k: em.plots.rates(
            em.person_time(f"Surv(t * {k}, d) ~ 1", FIVE, breaks=[2], method="exact"), ax=ax
        ),
        lambda ax, k: em.plots.follow_up(FIVE[:k], stop=FIVE.t[:k] * k, ax=ax),
        lambda ax, k: em.plots.schoenfeld(pd.Series([-k, k], [0, k]), 0, ax=ax),
    ],
)
def test_a_later_panel_leaves_an_earlier_one_in_view(draw):
    first, second = Figure().subplots(2, sharex=True, sharey=True)
    before = np.sort([draw(first, 5).get_xlim(), first.get_ylim()])
    after = np.sort([draw(second, 2).get_xlim(), first.get_ylim()])
    assert (after[:, 0] <= before[:, 0]).all()
    assert (after[:, 1] >= before[:, 1]).all()


def test_forests_that_share_their_rows_pair_them_by_label():
    left, right = Figure(figsize=(12, 4)).subplots(1, 2, sharey=True)
    table = pd.DataFrame({"estimate": [1, 2, 3], "lower": 0, "upper": 4}, index=list("abc"))
    em.plots.forest(table[:2], ax=left)
    em.plots.forest(table[::-1], ax=right)
    assert texts(left.get_yticklabels()) == list("abc")
    assert_allclose(right.collections[1].get_offsets()[::-1].T, [[1, 2, 3], left.get_yticks()])
    with pytest.raises(em.DataError, match="share an axis"):
        em.plots.forest(EFFECTS, ax=left)
    assert texts(em.plots.forest(table[:1], ax=left).get_yticklabels()) == list("abca")


def test_an_overlay_has_its_own_look_and_its_own_numbers_at_risk():
    ax = em.kaplan_meier("Surv(t, d) ~ 1", FIVE[:2]).plot(censor_marks=False)
    em.kaplan_meier("Surv(t, d) ~ 1", FIVE).plot(ax, censor_marks=False, times=[0, 2, 4])
    assert texts(ax.texts) == ["Number at risk", "", "2", "1", "0", "", "5", "4", "2"]
    curves = [line for line in ax.lines if line.get_clip_on()]
    assert curves[0].get_color() != curves[1].get_color()
    assert_legible(ax)


def test_limits_that_the_user_set_stay():
    ax = Figure().add_subplot(xlim=(0, 3), ylim=(0.5, 1))
    em.kaplan_meier("Surv(t, d) ~ 1", FIVE).plot(ax)
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 3), (0.5, 1))


def test_the_axis_of_risk_fits_the_times_shown():
    curve = em.kaplan_meier("Surv(t, d) ~ 1", {"t": np.arange(1, 1001), "d": np.ones(1000)})
    top = curve.plot(kind="risk", times=[0, 20]).get_ylim()[1]
    assert top == pytest.approx(1.05 * (1 - curve.at(20).lower.item()))


@pytest.mark.parametrize(
    "store",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda d: d.astype(dict.fromkeys(d.select_dtypes(float), "Float64")),
    ],
)
def test_tables_and_people_may_come_from_any_library(store):
    ax = em.plots.forest(store(EFFECTS.reset_index()))
    assert texts(ax.texts) == texts(em.plots.forest(EFFECTS).texts)
    assert texts(ax.get_yticklabels())[-1] == "Other"
    ax = em.plots.follow_up(store(FIVE), stop="t", event="d")
    assert_allclose(drawn(ax, "o")[:, 0], [1, 3, 4, 2, 5])


def test_a_series_is_paired_with_the_data_by_its_labels():
    ax = em.plots.follow_up(FIVE, stop="t", event=FIVE.d[::-1] == 0)
    assert_allclose(drawn(ax, "o")[:2, 0], [2, 5])


def test_labels_name_the_axes_and_groups():
    curves = em.kaplan_meier("Surv(time, status) ~ sex", em.datasets.load("lung"))
    ax = em.plots.survival(curves, labels={"Time": "Days", "sex": "Sex", 1: "Men"})
    assert ax.get_xlabel() == "Days"
    assert texts(ax.texts)[:2] == ["Number at risk, by Sex", "Men"]
    with pytest.raises(em.DataError, match="Did you mean 'Time'"):
        em.plots.survival(curves, labels={"time": "Days"})


def test_a_lexis_diagram_runs_from_entry_to_exit_in_year_and_age():
    # Epi::cal.yr is 1970 + days since 1970 / 365.25.
    dates = pd.to_datetime(["1990-02-01", "2000-01-01", "1950-12-25"])
    entry, exit, birth = 1970 + (dates - pd.Timestamp("1970")).days / 365.25
    expected = [[entry, entry - birth], [exit, exit - birth]]
    assert_allclose(em.plots.lexis(BORN, **DATES).collections[0].get_segments()[0], expected)
    years = {"seen": [entry], "left": [exit], "born": [birth], "died": [1]}
    assert_allclose(drawn(em.plots.lexis(years, **DATES), "o"), expected[1:])
    with pytest.raises(em.DataError, match="'born' is before entry in 2 rows"):
        em.plots.lexis(BORN, entry="seen", exit="born", birth="seen")
    with pytest.raises(em.DataError, match="not calendar years"):
        em.plots.lexis(BORN.assign(born=-3000), **DATES)


def test_stacked_panels_fit_a_column(brca):
    states = em.multistate("Surv(tox, xst) ~ g", eight(brca), id="pid", censored="Alive")
    with rc_context(COLUMN):
        figure = states.plot(kind="stacked").figure
        figure.canvas.draw()
    titles = [ax.title.get_window_extent() for ax in figure.axes]
    assert not any(a.overlaps(b) for a, b in combinations(titles, 2))
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in titles)
    assert min(ax.bbox.height for ax in figure.axes) > 0.6 * figure.dpi


def test_more_curves_than_dashes_differ_without_colour(brca):
    d = eight(brca).assign(cause=lambda x: x.dead * (1 + x.pid % 2))
    for curves in (
        em.aalen_johansen("Surv(tox, cause) ~ g", d),
        em.multistate("Surv(tox, cause) ~ g", d, id="pid"),
    ):
        lines = curves.plot().get_legend_handles_labels()[0]
        looks = {(str(line._unscaled_dash_pattern), line.get_marker()) for line in lines}
        assert len(looks) == len(lines) >= 16


def test_a_band_reaches_an_infinite_limit(brca):
    curve = cox("age", brca[::5]).dose_response("age", values=[40, 50, 60, 70])
    curve._table.iloc[-1, curve._table.columns.get_loc("upper")] = np.inf
    ax = curve.plot()
    (band,) = ax.collections[-1].get_paths()
    assert band.vertices[band.vertices[:, 0] == 70, 1].max() > ax.get_ylim()[1]


def test_overlays_make_room_for_one_legend(brca):
    fit, ax = em.Binomial("dead ~ age", brca[::5]).fit(), None
    with rc_context(COLUMN):
        for label in LONG:
            ax = fit.plot_roc(label=label, ax=ax)
        assert_legible(ax)
    legend = ax.get_legend().get_window_extent().height / ax.figure.dpi
    assert ax.figure.get_figheight() == pytest.approx(2.6 + legend, abs=0.1)


def test_a_level_is_labelled_by_a_pair_as_in_a_table(brca):
    d, labels = brca[::5], {"hormon": "Hormones", ("hormon", "yes"): "Given"}
    ax = cox("meno", d).subgroups("meno", ["hormon", "chemo"], d).plot(labels=labels)
    names = [text.strip() for text in texts(ax.get_yticklabels())]
    assert names == ["Hormones", "no", "Given", "chemo", "no", "yes"]
    ax = em.propensity_weights("chemo ~ hormon", d).plot(labels=labels)
    assert texts(ax.get_yticklabels()) == ["Hormones: Given"]
    curves = cox("hormon", d).standardize("hormon", [1, 2])
    legend = curves.plot("ratio", labels=labels).get_legend()
    assert texts([legend.get_title(), *legend.texts]) == ["Hormones, against no", "Given"]
    with pytest.raises(ValueError, match="'maybe', which is not shown"):
        curves.plot(labels={("hormon", "maybe"): "Perhaps"})
    assert trials().plot(labels={"Risk ratio": "RR"}, kind="funnel").get_xlabel() == "RR"
    assert doctors().plot(labels={"Rate ratio": "IRR"}).get_xlabel() == "IRR"


def test_one_dict_of_labels_serves_every_plot(brca):
    d = brca[::5].assign(x=lambda d: 1 * (d.hormon == "yes"), z=lambda d: 1 * (d.meno == "post"))
    labels = {"x": "Hormones", ("x", 0): "None", ("x", 1): "Given", "z": "Z", ("z", 1): "Late"}
    fit = cox("x + z", d)
    ax = fit.subgroups("x", "z", d).plot(labels=labels)
    assert ax.get_xlabel() == "Hazard ratio for Hormones, Given vs None"
    assert [text.strip() for text in texts(ax.get_yticklabels())] == ["Z", "0", "Late"]
    for curves in fit.standardize("x", [1, 2]), em.kaplan_meier("Surv(tox, x) ~ factor(x)", d):
        legend = curves.plot(labels=labels).get_legend()
        assert texts([legend.get_title(), *legend.texts]) == ["Hormones", "None", "Given"]
    with pytest.raises(ValueError, match="Did you mean 'Time'"):
        curves.plot(labels=labels | {"time": "Years"})


def test_a_ratios_axis_has_a_tick_below_1():
    table = pd.DataFrame({"measure": "odds ratio", "estimate": [1], "lower": 0.59, "upper": 1.74})
    assert list(em.plots.forest(table).get_xticks()) == pytest.approx([0.6, 1, 1.5])
