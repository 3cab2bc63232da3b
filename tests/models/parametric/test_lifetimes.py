"""Every distribution under every kind of censoring. R's values are from reference/lifetimes.R."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from parametric_reference import assert_close, ci, frame, label, simulated
from scipy import optimize, stats

import epimodels as em
from benchmarks.lifetimes import FORMULAS, highest, likelihood, sparse

CASES = json.loads((Path(__file__).parents[2] / "reference" / "lifetimes.json").read_text("utf-8"))
MODELS = {"weibull": em.Weibull, "lognormal": em.LogNormal, "loglogistic": em.LogLogistic}
TIMES = {  # of the median or characteristic time, and the scale
    em.Weibull: lambda time, scale: stats.weibull_min(1 / scale, scale=time),
    em.LogNormal: lambda time, scale: stats.lognorm(scale, scale=time),
    em.LogLogistic: lambda time, scale: stats.fisk(1 / scale, scale=time),
}
BETWEEN = 'Surv(left, right, type = "interval2") ~ '
models = pytest.mark.parametrize("make", MODELS.values())


def between_visits():
    d = frame("lung")
    visit, unseen = d.time // 90 * 90, (d.dead == 1) & (d.age % 4 > 0)
    left = visit.where(unseen, d.time).replace(0, np.nan)
    return d.assign(left=left, right=(visit + 90).where(unseen, d.time).where(d.dead == 1))


LUNG = between_visits()


def numbers(fit):
    return [*fit.params, *fit.bse, fit.llf]


@pytest.mark.parametrize("case", CASES, ids=label)
def test_survreg(case):
    model = MODELS.get(case["dist"], em.Exponential)(case["formula"], LUNG, weights=case["weights"])
    fit = model.fit(cov_type="nonrobust" if case["weights"] else None)
    assert list(fit.params.index) == [name.strip() for name in case["names"]]
    assert_close(fit.params, case["params"])
    assert_close(fit.cov_params(), case["cov"], rtol=1e-6, atol=1e-12)
    assert_close([fit.llnull, fit.llf, fit.aic], [*case["loglik"], case["aic"]], rtol=1e-9)
    printed = [line.split() for line in str(fit.summary()).splitlines()]
    for line in case["summary"]:
        assert "Iterations" in line or line.split() in [*printed, []]
    if "residuals" in case:
        quantiles = fit.predict_quantile(LUNG[:8], [0.1, 0.5])
        assert_close(np.log(quantiles["estimate"]), case["log_quantile"])
        assert_close(quantiles["se"], case["log_quantile_se"], rtol=1e-6)
        # survreg's residuals of an event between two times are not right: see the next test.
        rows = ~(LUNG.left < LUNG.right)[:8] | ("interval2" not in case["formula"])
        for kind, expected in case["residuals"].items():
            assert_close(fit.residuals(kind)[:8][rows], np.array(expected)[rows], rtol=1e-6)


@models
def test_residuals_of_an_event_between_two_times(make):
    fit, (left, right) = make(BETWEEN + "sex", LUNG).fit(), LUNG.loc[0, ["left", "right"]]
    moved = [
        make(BETWEEN + "sex", LUNG, weights=1 + step * (LUNG.index == 0)).fit(cov_type="HC0").params
        for step in (1e-3, -1e-3)
    ]
    assert_close(fit.residuals("dfbeta").iloc[0], (moved[0] - moved[1]) / 2e-3, rtol=1e-5)

    def deviance(time):
        return -2 * np.log(np.diff(TIMES[make](time, fit.scale).cdf([left, right]))[0])

    best, predicted = optimize.minimize_scalar(deviance, (left, right)), fit.predict().iloc[0]
    assert_close(fit.residuals("response").iloc[0] + predicted, best.x, rtol=1e-6)
    assert_close(fit.residuals("deviance").iloc[0] ** 2, deviance(predicted) - best.fun)


@models
def test_late_entry_with_strata_is_the_written_out_likelihood(make):
    d = simulated(1)
    fit = make("Surv(start, stop, dead) ~ x + offset(o) + strata(site)", d, weights="w").fit()

    def loglike(b):
        time = TIMES[make](np.exp(b[0] + b[1] * d.x + d.o), np.exp(b[2:])[d.site])
        return d.w @ (
            np.where(d.dead, time.logpdf(d.stop), time.logsf(d.stop)) - time.logsf(d.start)
        )

    params = fit.params.to_numpy()
    assert_close(fit.llf, loglike(params), rtol=1e-12)
    steps = 1e-4 * np.eye(4)
    slope = np.array(
        [
            [loglike(params + a + b) - loglike(params + a - b) for b in steps]
            for a in [*steps, *-steps]
        ]
    )
    assert_close(slope[:4] + slope[4:], np.zeros((4, 4)), atol=1e-8)
    assert_close(
        fit.cov_params(), np.linalg.inv((slope[4:] - slope[:4]) / 4e-8), rtol=1e-4, atol=1e-7
    )


@models
def test_predictions_and_their_errors_are_those_of_the_distribution(make):
    fit = make(BETWEEN + "sex + strata(sex)", LUNG).fit()
    new, at = pd.DataFrame({"sex": [2]}), np.array([30, 400])
    questions = [
        (fit.predict_survival(new, at), lambda time: time.sf(at)),
        (fit.predict_hazard(new, at), lambda time: time.logpdf(at) - time.logsf(at)),
        (fit.predict_density(new, at), lambda time: time.logpdf(at)),
        (fit.predict_quantile(new, [0.2, 0.9]), lambda time: np.log(time.ppf([0.2, 0.9]))),
        (fit.predict(new, "mean", interval=True), lambda time: np.log([time.mean()])),
    ]
    for k, (table, of_time) in enumerate(questions):

        def value(b, of_time=of_time):
            return of_time(TIMES[make](np.exp(b[0] + 2 * b[1]), np.exp(b[3])))

        params = fit.params.to_numpy()
        assert_close(np.log(table["estimate"]) if k else table["estimate"], value(params))
        slopes = np.atleast_2d(optimize.approx_fprime(params, value))
        variances = np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T)
        assert_close(table["se"], np.sqrt(variances), rtol=1e-5)


@models
def test_an_offset_counts_in_the_effect_of_its_variable(make):
    plain, moved = (make(BETWEEN + f"sex{more}", LUNG).fit() for more in ("", " + offset(sex / 3)"))
    for method in ("wald", "profile"):
        found = [ci(fit.effects(of="sex", method=method)) for fit in (plain, moved)]
        assert_close(*found, rtol=1e-6)


@models
def test_every_way_to_write_right_and_left_censoring_agrees(make):
    d = LUNG.assign(end=LUNG.time.where(LUNG.dead == 1))
    plain = make("Surv(time, dead) ~ sex", d).fit()
    for ends in ('time, end, type = "interval2"', 'time, time, dead, type = "interval"'):
        same = make(f"Surv({ends}) ~ sex", d).fit()
        assert_close(numbers(same), numbers(plain))
        assert_close(same.predict_risk(d[:2], [200]), plain.predict_risk(d[:2], [200]))
    with_zeros = LUNG.fillna({"left": 0, "right": np.inf})
    assert_close(*(numbers(make(BETWEEN + "sex", rows).fit()) for rows in (LUNG, with_zeros)))


@models
def test_a_right_end_may_tie_an_exact_time(make):
    d = pd.DataFrame({"left": [0, 1, 2, 2, 3, 5], "right": [2, 2, 2, 3, 3, np.inf]})
    fit = make(BETWEEN + "1", d).fit()
    time = TIMES[make](np.exp(fit.params.iloc[0]), fit.scale)
    rows = np.where(d.left == d.right, time.pdf(d.left), time.cdf(d.right) - time.cdf(d.left))
    assert_close(fit.llf, np.log(rows).sum())


@models
def test_intervals_that_all_overlap_have_no_maximum(make):
    d = pd.DataFrame({"left": [1, 2, 0, 3, 2.5], "right": [5, np.inf, 4, np.inf, 6]})
    with pytest.warns(em.SeparationWarning, match="as when they all overlap"):
        fit = make(BETWEEN + "1", d).fit()
    assert not fit.converged
    assert not np.isfinite(fit.bse).any()


@models
def test_a_stratum_without_events_is_named(make):
    d = LUNG.assign(dead=LUNG.dead * (LUNG.age > 44))
    with pytest.warns(em.SeparationWarning, match="age > 44=FALSE"):
        make("Surv(time, dead) ~ sex + strata(age > 44)", d).fit()


def test_running_out_of_iterations_is_said():
    with pytest.warns(em.ConvergenceWarning, match="did not converge in 1 iter"):
        em.LogNormal(BETWEEN + "age + strata(sex)", LUNG).fit(maxiter=1)


def test_what_is_refused():
    with pytest.raises(em.DataError, match="has no events in the 63 rows"):
        em.LogNormal(BETWEEN + "sex", LUNG[LUNG.dead == 0])
    with pytest.raises(em.DataError, match="right end is before the left"):
        em.LogNormal(BETWEEN + "sex", LUNG.assign(right=1))
    with pytest.raises(em.FormulaError, match="frailty"):
        em.Weibull("Surv(time, dead) ~ sex + frailty(inst)", LUNG)
    with pytest.raises(ValueError, match="no one hazard ratio"):
        em.Weibull("Surv(time, dead) ~ age + strata(sex)", LUNG).fit().contrast(
            "age", measure="hazard ratio"
        )
    with pytest.raises(ValueError, match="cannot be compared"):
        em.LogNormal(BETWEEN + "sex", LUNG).fit().lr_test(em.LogLogistic(BETWEEN + "1", LUNG).fit())


def test_strata_are_tested_against_one_scale():
    apart, one = (
        em.LogNormal(BETWEEN + f"sex{more}", LUNG).fit() for more in (" + strata(sex)", "")
    )
    separate = sum(em.LogNormal(BETWEEN + "1", rows).fit().llf for _, rows in LUNG.groupby("sex"))
    test = apart.lr_test(one)
    assert_close([test.statistic, test.df], [2 * (separate - one.llf), 1])


def test_a_penalized_spline_with_strata():
    """A spline with hardly more than one degree of freedom is a line."""
    curved, straight = (
        em.LogNormal(BETWEEN + f"sex + {age} + strata(sex)", LUNG).fit()
        for age in ("pspline(age, df = 1.001)", "age")
    )
    assert_close(
        [curved.params["sex"], *curved.scale], [straight.params["sex"], *straight.scale], rtol=1e-3
    )


def test_intervals_on_dask_in_a_sample_and_pickled():
    formula = BETWEEN + "age + sex + strata(sex)"
    weighted = em.LogLogistic(formula, LUNG, weights="w").fit(cov_type="HC0")
    lazy = em.LogLogistic(formula, dd.from_pandas(LUNG, 2), weights="w").fit(cov_type="HC0")
    assert_close(numbers(pickle.loads(pickle.dumps(lazy))), numbers(weighted))
    survey = em.LogLogistic(formula, em.Survey(LUNG, weights="w")).fit()
    assert_close(survey.bse, weighted.bse * np.sqrt(len(LUNG) / (len(LUNG) - 1)))
    risks = survey.standardize("sex", time=300), weighted.standardize("sex", time=300)
    assert_close(*(risk.to_frame()["estimate"] for risk in risks))


def test_the_higher_of_two_peaks_is_found():
    """A stratum with few events can have a small scale and its way, or a large one."""
    d = sparse("LogNormal", "strata", 74)
    with np.errstate(all="ignore"):
        best, _ = highest(likelihood("LogNormal", d), 5)
    assert_close(em.LogNormal(FORMULAS["strata"], d).fit().llf, best)
