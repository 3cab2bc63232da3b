"""Input that is refused, and likelihoods without a maximum or with an awkward one."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from parametric_reference import assert_close, ci, simulated
from scipy import optimize, stats

import epimodels as em

LATE, PLAIN = "Surv(start, stop, dead) ~ ", "Surv(stop, dead) ~ "
piecewise = partial(em.PiecewiseExponential, breaks=[1, 2])
models = pytest.mark.parametrize("make", [piecewise, em.Weibull, em.Exponential])


@models
@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("stop", [3], -1, r"stop.*negative.*index 3"),
        ("start", [3], 99, r"stop <= start.*index 3"),
        ("dead", slice(None), 0, "no events in the 150 rows"),
        ("dead", [3], 2, r"both 0 and 2.*index 3"),
        ("w", slice(None), 0, "no events"),
        ("o", [3], -np.inf, r"infinite.*index 3"),
        ("o", [3], 5000, None),
    ],
)
def test_bad_rows(make, column, rows, value, message):
    d = simulated(0)
    d.loc[rows, column] = value if message or make is piecewise else -value
    with pytest.raises(em.DataError, match=message or "overflow"):
        make(LATE + "x + offset(o)", d, weights="w")


@models
def test_outcome_must_be_survival(make):
    with pytest.raises(em.FormulaError, match="must be a survival outcome"):
        make("dead ~ x", simulated(0))


@pytest.mark.parametrize(
    ("breaks", "message"),
    [
        ([2, 1], "must increase"),
        ([1, 1], "must increase"),
        ([-1, 1], "negative"),
        ([1, np.nan], "list of numbers"),
        ("quartiles", "list of numbers"),
        (None, "list of numbers"),
        ([0.3, 0.1 + 0.2], "only by rounding"),
        (np.arange(1, 3000), "3,000 baseline rates"),
    ],
)
def test_bad_breaks(breaks, message):
    with pytest.raises(ValueError, match=message):
        em.PiecewiseExponential(PLAIN + "x", simulated(0), breaks=breaks)


@pytest.mark.parametrize("make", [em.Weibull, em.Exponential])
def test_survreg_refusals(make):
    d = simulated(0)
    with pytest.raises(em.FormulaError, match=r"does not take strata\(site\)"):
        em.Exponential(PLAIN + "x + strata(site)", d)
    with pytest.raises(em.DataError, match=r"time of 0 in 1 row \(index 4\)"):
        make(PLAIN + "x", d.assign(stop=d.stop.where(d.index != 4, 0)))
    fit = make(PLAIN + "x", d).fit()
    with pytest.raises(ValueError, match="measure='odds ratio' is not known"):
        fit.effects(measure="odds ratio")
    with pytest.raises(em.DataError, match="between 0 and 1"):
        fit.predict_quantile(d, [50])
    with pytest.raises(em.FormulaError, match=r"Log"):
        fit.contrast("x + Log(scale)")


@pytest.mark.parametrize("right", ["strata(instant)", "instant"])
def test_events_without_any_person_time(right):
    d = simulated(0).assign(instant=lambda d: 1 * (d.id < 3))
    d.loc[:2, ["stop", "dead"]] = [0, 1]
    with pytest.raises(em.DataError, match=r"events at time 0 but no person-time in .*instant"):
        piecewise(PLAIN + right, d)


def test_interval_without_events():
    d = simulated(0)
    d.loc[(d.stop > 1) & (d.stop <= 2), "dead"] = 0
    with pytest.warns(em.SeparationWarning, match=r"no events in interval\(1,2\], so") as caught:
        fit = piecewise(LATE + "1", d).fit()
    assert len(caught) == 1
    assert fit.converged
    assert "no events in" in str(fit.summary())
    table = fit.baseline_hazard()
    assert_close(ci(table)[1], [0, 0, stats.chi2.ppf(0.95, 1) / 2 / table["person_time"][1]])
    assert_close(table["estimate"], table["events"] / table["person_time"])
    survival = fit.predict_survival(d[:1], [1, 2])
    assert_close(ci(survival)[0], ci(survival)[1])


def test_interval_without_person_time():
    d = simulated(0).assign(start=lambda d: d.start + 10, stop=lambda d: d.stop + 10)
    fit = em.PiecewiseExponential(LATE + "x + arm", d, breaks=[10, 12, 50]).fit()
    assert fit.params.isna().tolist()[:4] == [True, False, False, True]
    shifted = em.PiecewiseExponential(LATE + "x + arm", simulated(0), breaks=[2]).fit()
    assert_close(ci(fit.effects().dropna()), ci(shifted.effects()), rtol=1e-6)
    assert_close([fit.aic, fit.llnull], [shifted.aic, shifted.llnull])
    assert_close(fit.residuals(), shifted.residuals())
    assert "having no person-time: interval(0,10]" in str(fit.summary())
    assert fit.baseline_hazard()["cumulative_hazard"].isna().all()
    with pytest.warns(em.DataWarning, match="no person-time"):
        assert fit.predict_survival(d[:1], [11])["estimate"].isna().all()
    with pytest.raises(em.DataError, match="no person-time"):
        fit.standardize("arm", time=11)


def test_prediction_up_to_an_interval_without_person_time():
    d = simulated(0)
    fit = em.PiecewiseExponential(PLAIN + "x", d, breaks=[2, 30]).fit()
    with pytest.warns(em.DataWarning, match="no person-time"):
        found = fit.predict_survival(d[:1], [30 + 1e-14, 31])
    assert found["estimate"].isna().tolist() == [False, True]


def test_covariate_fixed_by_the_strata():
    d = simulated(0).assign(size=lambda d: 10.5 + 3 * d.site)
    fit, plain = (piecewise(LATE + f"{r} + strata(site)", d).fit() for r in ("size + x", "x"))
    assert np.isnan(fit.params["size"])
    assert_close(ci(fit.effects().drop("size")), ci(plain.effects()), rtol=1e-6)
    assert_close(fit.predict_survival(d[:9], [0, 3]), plain.predict_survival(d[:9], [0, 3]))
    assert_close(fit.predict(), plain.predict())
    with pytest.warns(em.DataWarning, match="aliased"):
        assert fit.predict_survival(d[:2].assign(size=0), 3)["estimate"].isna().all()


@models
def test_aliased_column(make):
    d = simulated(0).assign(twice=lambda d: 2 * d.x + 1)
    fit, plain = (make(LATE + right, d).fit() for right in ("x + twice + arm", "x + arm"))
    assert fit.effects().loc["twice"].drop("measure").isna().all()
    assert_close(ci(fit.effects().drop("twice")), ci(plain.effects()), rtol=1e-6)
    assert_close(fit.predict_survival(d[:3], 2), plain.predict_survival(d[:3], 2))
    with pytest.warns(em.DataWarning, match="aliased"):
        assert fit.predict(d[:2].assign(twice=0)).isna().all()


@models
def test_level_without_events(make):
    d = simulated(0)
    d.loc[d.arm == "c", "dead"] = 0
    with pytest.warns(em.SeparationWarning, match=r"no finite estimate of armc \(of arm\)"):
        fit = make(LATE + "x + arm", d).fit()
    assert fit.converged
    effects = fit.effects(method="profile")
    rest = make(LATE + "x + arm", d[d.arm != "c"]).fit()
    assert_close(ci(effects.drop("armc")), ci(rest.effects(method="profile")), rtol=1e-6)
    assert_close(fit.bse.drop("armc"), rest.bse)
    estimate, lower, upper = ci(effects.loc[["armc"]])[0]
    assert (estimate, lower, fit.bse["armc"]) == (0, 0, np.inf)
    assert 0 < upper < 1


@pytest.mark.parametrize(
    ("right", "stop", "dead"),
    [("1", [5, 5, 2, 3], [1, 1, 0, 0]), ("x", [2, 1, 7, 3], [1, 0, 1, 0])],
)
def test_shape_runs_to_infinity(right, stop, dead):
    d = pd.DataFrame({"stop": stop, "dead": dead, "x": [0, 0, 1, 1]})
    with pytest.warns(em.SeparationWarning, match="shape runs to infinity"):
        fit = em.Weibull(PLAIN + right, d).fit()
    assert not fit.converged
    assert np.isinf(fit.bse).all()
    assert "shape runs to infinity" in str(fit.summary())


def test_shape_runs_to_zero():
    rng = np.random.default_rng(0)
    death = 1 / (1 - np.minimum(rng.exponential(0.5, 200), 0.95))  # the hazard is 2 / time^2
    d = pd.DataFrame({"start": 1.0, "stop": death, "dead": death < 19, "x": rng.normal(size=200)})
    with pytest.warns(em.SeparationWarning, match="shape runs to 0"):
        assert not em.Weibull(LATE + "x", d).fit().converged


@pytest.mark.parametrize(("shape", "unit"), [(0.05, 1), (0.2, 1e-6), (40, 80), (3000, 2000)])
def test_extreme_shapes(shape, unit):
    """Without covariates the shape is the root of one equation."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"time": unit * rng.weibull(shape, 300), "x": rng.normal(size=300)})
    logs = np.log(d.time / d.time.max()).to_numpy()
    root = optimize.brentq(
        lambda k: 1 / k + logs.mean() - np.average(logs, weights=np.exp(k * logs)),
        shape / 2,
        shape * 2,
        xtol=1e-14,
    )
    null, fit = (em.Weibull(f"Surv(time) ~ {right}", d).fit() for right in ("1", "x"))
    assert_close(null.shape, root)
    assert_close(fit.lr_test("x").statistic, 2 * (fit.llf - null.llf), rtol=1e-6)
    assert_close(fit.effects(method="profile")["pvalue"]["x"], fit.lr_test("x").pvalue, rtol=1e-6)


@models
def test_start_and_maxiter(make):
    model = make(LATE + "x + arm", simulated(0))
    fit = model.fit()
    for value in (-30, 30):
        assert_close(model.fit(start=np.full(len(model.names), value)).params, fit.params)
    assert model.fit(start=fit.params).iterations == 0
    with pytest.warns(em.ConvergenceWarning, match="did not converge"):
        assert not model.fit(maxiter=1).converged
