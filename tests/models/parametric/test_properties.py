"""Identities that hold on any data, and agreement with peers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from parametric_reference import assert_close, ci, frame, simulated
from scipy import stats

import epimodels as em

BREAKS = [1, 2, 3.5]
LATE, PLAIN = "Surv(start, stop, dead) ~ ", "Surv(stop, dead) ~ "
seeds = pytest.mark.parametrize("seed", range(3))


def piecewise(formula, data, **options):
    return em.PiecewiseExponential(formula, data, breaks=BREAKS, **options)


models = pytest.mark.parametrize("make", [piecewise, em.Weibull, em.Exponential])


def split(d, breaks=BREAKS):
    long = em.split_follow_up(d, start="start", stop="stop", event="dead", breaks=breaks)
    return long.assign(length=long.stop - long.start)


def assert_same_fit(first, second):
    assert_close(first.params, second.params)
    assert_close(first.cov_params(), second.cov_params())
    assert_close(first.llf, second.llf, rtol=1e-10)


@models
@pytest.mark.parametrize("left", [LATE, PLAIN])
def test_derivatives_away_from_the_maximum(make, left):
    model = make(left + "x + arm + offset(o)", simulated(0), weights="w")
    at = model.fit().params.to_numpy() + np.random.default_rng(1).normal(0, 0.3, len(model.names))
    steps = 1e-5 * np.eye(len(at))
    for function, derivative in ((model.loglike, model.score), (model.score, model.hessian)):
        slopes = [(function(at + step) - function(at - step)) / 2e-5 for step in steps]
        assert_close(derivative(at), slopes, rtol=1e-6, atol=1e-6)


def test_weibull_loglike_is_scipys():
    d = simulated(0)
    fitted = stats.weibull_min(np.exp(0.4), scale=np.exp(0.8 - 0.2 * d.x + d.o))
    logs = np.where(d.dead, fitted.logpdf(d.stop), fitted.logsf(d.stop)) - fitted.logsf(d.start)
    model = em.Weibull(LATE + "x", d, weights="w", offset="o")
    assert_close(model.loglike([0.8, -0.2, -0.4]), d.w @ logs, rtol=1e-12)


@models
@seeds
def test_row_order_and_splitting_change_nothing(make, seed):
    d, formula = simulated(seed), LATE + "x + arm + offset(o) + cluster(id)"
    pieces = split(d, [0.6, 1, 2.75]).sample(frac=1, random_state=seed)
    assert_same_fit(make(formula, d, weights="w").fit(), make(formula, pieces, weights="w").fit())


@models
@pytest.mark.parametrize("cluster", ["", " + cluster(id)"])
def test_weights_repeat_rows(make, cluster):
    d, formula = simulated(3), LATE + "x + arm" + cluster
    d.loc[:9, "w"] = 0
    weighted = make(formula, d, weights="w").fit()
    assert_same_fit(weighted, make(formula, d.loc[d.index.repeat(d.w)]).fit())
    assert weighted.nobs == len(d) - 10
    assert weighted.residuals("martingale").isna().tolist() == (d.w == 0).tolist()


@seeds
def test_piecewise_is_poisson_on_split_rows(seed):
    d = simulated(seed)
    fit = piecewise(LATE + "x + offset(o) + strata(site)", d, weights="w").fit()
    formula = "dead ~ 0 + interval:factor(site) + x + offset(o)"
    poisson = em.Poisson(formula, split(d), time="length", weights="w").fit()
    assert_close(ci(fit.effects()), np.roll(ci(poisson.effects()), -1, axis=0), rtol=1e-6)
    assert_close(fit.bse, np.roll(poisson.bse, -1))
    assert_close(fit.score_test("x").statistic, poisson.score_test("x").statistic)


@seeds
def test_piecewise_without_covariates_is_events_over_person_time(seed):
    d = simulated(seed)
    baseline = piecewise(LATE + "strata(site)", d).fit().baseline_hazard(method="wald")
    table = em.person_time(LATE + "site", d, breaks=BREAKS)
    rates = ["estimate", "se", "lower", "upper"]
    assert_close(baseline[["events", "person_time", *rates]], table[["events", "time", *rates]])
    lengths = np.diff([0, *BREAKS, d.stop.max()])
    hazards = table["estimate"].to_numpy().reshape(2, 4) * lengths
    assert_close(baseline["cumulative_hazard"], hazards.cumsum(axis=1))
    assert baseline["stratum"].tolist() == ["site=0"] * 4 + ["site=1"] * 4


def test_times_near_a_break_and_at_zero_fall_as_in_person_time():
    time = [0, 0, 0.1 + 0.2, 0.3, 0.7 - 0.4, 0.2, 0.5, 0.9, 1]
    d = pd.DataFrame({"time": time, "dead": [1, 0, 1, 1, 1, 0, 1, 1, 0]})
    fit = em.PiecewiseExponential("Surv(time, dead) ~ 1", d, breaks=[0.3]).fit()
    assert_close(np.exp(fit.params), [4 / 2.0, 2 / 1.5])
    table = em.person_time("Surv(time, dead) ~ 1", d, breaks=[0.3])
    assert_close(np.exp(fit.params), table["estimate"])
    assert_close(fit.predict_hazard(d[:1], [0, 0.1 + 0.2, 0.31])["estimate"], [2, 2, 2 / 1.5])


@seeds
def test_exponential_is_the_crude_rate(seed):
    d = simulated(seed)
    fit, events = em.Exponential(LATE + "1", d).fit(), d.dead.sum()
    assert_close([fit.rate, fit.shape], [events / (d.stop - d.start).sum(), 1])
    assert_close(fit.bse, events**-0.5)
    poisson = em.Poisson("dead ~ x + arm", d, time="stop - start").fit()
    adjusted = em.Exponential(LATE + "x + arm", d).fit()
    assert_close(ci(adjusted.effects(method="profile")), ci(poisson.effects()), rtol=1e-6)
    one_piece = em.PiecewiseExponential(LATE + "x + arm", d, breaks=[]).fit()
    assert_close([*one_piece.params, one_piece.llf], [*-adjusted.params, adjusted.llf])


def test_weibull_answers_share_the_scale_of_effects():
    d = simulated(1, 400)
    fit = em.Weibull(LATE + "arm * factor(site) + x", d).fit()
    b, both = fit.params, "armb + armb:factor(site)1"
    for method in ("wald", "profile"):
        for measure in ("hazard ratio", "time ratio"):
            options = {"method": method, "measure": measure}
            effects = fit.effects(**options).drop(columns="measure")
            chosen = ["(Intercept)", "x"]
            assert_close(fit.contrast(chosen, **options), effects.loc[chosen])
            within = fit.effects("arm", "site", **options)
            assert set(within["measure"]) == {measure}
            assert_close(ci(within)[[0, 2]], ci(fit.contrast(["armb", both], **options)))
    times, hazards = fit.effects(measure="time ratio"), fit.effects()
    assert_close(ci(times)[:-1], np.exp(np.column_stack([b, fit.conf_int()]))[:-1])
    assert_close(hazards["estimate"].iloc[[0, -1]], [fit.rate, fit.shape])
    assert_close(hazards["estimate"][1:-1], np.exp(-b[1:-1] * fit.shape))
    first, second = "armb", "factor(site)1"
    ratios = fit.contrast([first, second, f"{both} + {second}"])["estimate"].to_numpy()
    with pytest.warns(em.DataWarning) if min(ratios[:2]) < 1 else np.errstate():
        reri = fit.additive_interaction({"arm": ["a", "b"]}, "site").loc["RERI", "estimate"]
    assert_close(reri, ratios @ [-1, -1, 1] + 1)


def test_weibull_cell_means_are_rates():
    d = simulated(2)
    cells, usual = (em.Weibull(LATE + right, d).fit() for right in ("0 + arm + x", "arm + x"))
    people = pd.DataFrame({"arm": ["a", "b", "c"], "x": 0})
    assert_close(ci(cells.effects())[:3], ci(usual.predict(people, "rate", interval=True)))
    assert_close(cells.contrast("armb - arma"), usual.contrast("armb"))


def test_weibull_baseline_and_start_of_time():
    fit = em.Weibull(LATE + "x", simulated(0)).fit()
    rate, shape, times = fit.rate, fit.shape, np.array([0, 1, 2.5])
    expected = [times, shape * rate * (rate * times) ** (shape - 1), (rate * times) ** shape]
    assert_close(fit.baseline_hazard(times).T, expected)


@models
def test_predictions_keep_the_rows_and_begin_at_one(make):
    d = simulated(0)
    fit = make(LATE + "x + offset(o)", d).fit()
    new = d[:3].assign(x=[0.5, np.nan, 1]).set_axis(list("pqr"))
    table = fit.predict_survival(new, [0, 2])
    assert table.index.tolist() == list("ppqqrr")
    assert table.iloc[0].tolist() == [0, 1, 0, 1, 1]
    assert table["estimate"].isna().tolist() == [False, False, True, True, False, False]
    assert fit.predict(new, "lp").isna().tolist() == [False, True, False]
    late = d[d.start > 0][:1]
    entry, end = fit.predict_survival(late, [*late.start, *late.stop])["estimate"]
    assert_close(fit.predict(late, "expected"), np.log(entry / end))
    assert_close(pickle.loads(pickle.dumps(fit)).conf_int(), fit.conf_int())


def test_error_of_expected_events_with_late_entry():
    d = simulated(0)
    fit = em.Weibull(LATE + "x", d).fit()

    def logs(b):
        shape = np.exp(-b[2])
        return np.log(d.stop**shape - d.start**shape) - shape * (b[0] + b[1] * d.x)

    b = fit.params.to_numpy()
    slopes = np.array([(logs(b + step) - logs(b - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    errors = np.sqrt(np.sum(slopes * (fit.cov_params().to_numpy() @ slopes), axis=0))
    assert_close(fit.predict(kind="expected", interval=True)["se"], errors, rtol=1e-6)


@models
def test_influence_is_the_derivative_by_a_weight(make):
    d = simulated(0).astype({"w": float})
    fit = make(LATE + "x + arm", d, weights="w").fit()
    assert_close(d.w @ fit.residuals("martingale"), 0, atol=1e-7)
    assert_close(d.w @ fit.residuals("score"), np.zeros(len(fit.params)), atol=1e-7)
    moved = [
        make(LATE + "x + arm", d, weights=d.w * np.where(d.index == 5, factor, 1))
        .fit(cov_type="nonrobust")
        .params
        for factor in (1.001, 0.999)
    ]
    assert_close(fit.influence().iloc[5, 1:], (moved[0] - moved[1]) / 0.002, rtol=1e-4, atol=1e-8)


def test_nested_fits():
    d = simulated(0, 400)

    def fit(right, breaks=BREAKS):
        return em.PiecewiseExponential(LATE + right, d, breaks=breaks).fit()

    weibull, large = em.Weibull(LATE + "x", d).fit(), fit("x + strata(site)")
    for larger, smaller, df in [
        (weibull, em.Exponential(LATE + "x", d).fit(), 1),
        (weibull, em.Exponential(LATE + "1", d).fit(), 2),
        (large, fit("x"), 4),
        (large, fit("x + site"), 3),
        (large, fit("strata(site)", [2]), 5),
        (fit("strata(site, arm)", [2]), fit("strata(arm)", [2]), 6),
    ]:
        test = larger.lr_test(smaller)
        assert_close([test.statistic, test.df], [2 * (larger.llf - smaller.llf), df])
    shape = weibull.effects(method="profile").loc["shape", "pvalue"]
    assert_close(shape, weibull.lr_test(em.Exponential(LATE + "x", d).fit()).pvalue)
    for larger, other in [
        (large, fit("x", [1.5])),
        (large, fit("strata(arm)", [2])),
        (large, fit("arm")),
        (large, weibull),
        (em.Exponential(LATE + "x + arm", d).fit(), weibull),
    ]:
        with pytest.raises(ValueError, match="cannot be compared"):
            larger.lr_test(other)


def test_weibull_score_test_of_a_strong_effect():
    """On survreg's scale the observed information is indefinite here, unlike in (g, shape)."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    d = pd.DataFrame({"x": x, "time": rng.weibull(4, 200) * np.exp(x)})
    null = em.Weibull("Surv(time) ~ 1", d).fit()
    hazard = (null.rate * d.time.to_numpy()) ** null.shape
    design = np.column_stack([np.ones(200), x, np.log(d.time)])
    information = design.T * hazard @ design + np.diag([0, 0, 200 / null.shape**2])
    expected = ((1 - hazard) @ x) ** 2 * np.linalg.inv(information)[1, 1]
    assert_close(em.Weibull("Surv(time) ~ x", d).fit().score_test("x").statistic, expected)


def test_clusters_that_span_blocks():
    d = simulated(0, 20_000).assign(id=lambda d: d.id % 70)
    fit = piecewise(LATE + "x + cluster(id)", d).fit()
    poisson = em.Poisson("dead ~ 0 + interval + x + cluster(id)", split(d), time="length").fit()
    assert_close(fit.cov_params(), poisson.cov_params(), atol=1e-14)


def test_statsmodels_poisson_on_split_rows():
    d = simulated(0)
    long = split(d)
    theirs = smf.poisson("dead ~ 0 + interval + x", long, exposure=long.length).fit(disp=0)
    ours = piecewise(LATE + "x", d).fit()
    assert_close([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-6)


def test_lifelines():
    """lifelines stops near the maximum, which sets the tolerances."""
    lifelines = pytest.importorskip("lifelines")
    d = simulated(0)[["start", "stop", "dead", "x"]]
    theirs = lifelines.WeibullAFTFitter().fit(d, "stop", "dead", entry_col="start")
    ours = em.Weibull(LATE + "x", d).fit()
    assert_close(ours.params.iloc[[1, 0, 2]] * [1, 1, -1], theirs.params_, rtol=1e-3)
    assert_close(ours.bse.iloc[[1, 0, 2]], theirs.standard_errors_, rtol=1e-3)
    assert_close(ours.llf, theirs.log_likelihood_)
    lung, breaks = frame("lung"), [200.5, 400.5]
    steps = lifelines.PiecewiseExponentialFitter(breaks).fit(lung.time, lung.dead)
    ours = em.PiecewiseExponential("Surv(time, dead) ~ 1", lung, breaks=breaks).fit()
    assert_close(np.exp(-ours.params), steps.params_, rtol=1e-3)


@models
def test_dask_gives_the_fit_in_memory(make):
    dd = pytest.importorskip("dask.dataframe")
    dask = pytest.importorskip("dask")
    d = simulated(4, 300).sort_values("arm", ignore_index=True)
    d.loc[::17, "x"] = np.nan
    d.loc[:99, "w"] = 0  # a whole partition without weight
    d.loc[d.index[::9], "arm"] = "a"
    formula = LATE + "x + arm + offset(o)" + " + strata(site)" * (make is piecewise)
    with dask.config.set(scheduler="synchronous"):
        model = make(formula, dd.from_pandas(d, npartitions=3), weights="w")
        ours, theirs = (m.fit(cov_type="HC0") for m in (model, make(formula, d, weights="w")))
        assert_same_fit(ours, theirs)
        assert str(ours.summary()) == str(theirs.summary())
        assert_close(ours.predict_survival(d[1:3], 2), theirs.predict_survival(d[1:3], 2))
        with pytest.raises(em.DataError, match="in memory"):
            ours.residuals()


def test_plot_shows_the_baseline_rates():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit = piecewise(LATE + "x + strata(site)", simulated(0)).fit()
    ax = fit.plot(method="wald", ax=figure.subplots())
    levels = [segment[0, 1] for lines in ax.collections[::2] for segment in lines.get_segments()]
    assert_close(levels, np.exp(fit.params[:8]))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["site=0", "site=1"]
