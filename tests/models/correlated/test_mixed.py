"""Random intercepts against lme4, direct integration and the analysis of variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from correlated_reference import CBPP, EPIL, MISSED, OHIO, R, shuffled
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import epimodels as em

HERDS = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
LINEAR, COUNTS = "log(y + 1) ~ trt + period + (1 | subject)", "y ~ trt + log(base) + (1 | subject)"
CASES = {
    "herds": (HERDS, CBPP, "binomial", {}, {}),
    "laplace": (HERDS, CBPP, "binomial", {}, {"nodes": 1}),
    "wheeze": ("resp ~ age + smoke + (1 | id)", OHIO, "binomial", {}, {}),
    "counts": (COUNTS, EPIL, "poisson", {}, {}),
    "rates": (
        "y ~ trt + period + (1 | subject)",
        MISSED,
        "poisson",
        {"time": "weeks", "weights": "w"},
        {},
    ),
    "linear": (LINEAR, EPIL, "gaussian", {}, {}),
    "ml": (LINEAR, EPIL, "gaussian", {}, {"reml": False}),
    "precisions": (LINEAR, MISSED, "gaussian", {"weights": "w", "offset": "weeks / 9"}, {}),
}


def fitted(name):
    formula, data, family, options, how = CASES[name]
    return em.Mixed(formula, shuffled(data), family=family, **options).fit(**how)


def counts(formula=COUNTS, data=EPIL, **options):
    return em.Mixed(formula, data, family="poisson", **options)


def normal_mean(function, variance):
    density = stats.norm(scale=variance**0.5).pdf
    return integrate.fixed_quad(
        lambda u: function(u) * density(u), -12 * variance**0.5, 12 * variance**0.5, n=400
    )[0]


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_lme4s(name):
    fit, r = fitted(name), R["mixed"][name]
    rtol = 1e-6 if fit.model.family == "gaussian" else 1e-4  # glmer's Hessian is numerical
    assert_allclose([*fit.params, *fit.bse], r["params"] + r["bse"], rtol=rtol)
    assert_allclose([fit.variance.estimate, fit.sigma], [r["variance"], r["sigma"]], rtol=rtol)
    effects = fit.cluster_effects()[:8]
    modes = effects.estimate if fit.model.family == "gaussian" else np.log(effects.estimate)
    rows = [fit.fittedvalues, fit.predict(of="median"), fit.residuals()]
    found = [modes, effects.se, *(values.sort_index()[:8] for values in rows)]
    expected = [r[key] for key in ("modes", "mode_se", "fitted", "median", "pearson")]
    assert_allclose(found, expected, rtol=rtol, atol=rtol / 10)


def test_likelihoods_tests_and_profiles_are_lme4s():
    herds, laplace = fitted("herds"), fitted("laplace")
    assert herds.lr_test("factor(period)").statistic == pytest.approx(R["period"], rel=1e-7)
    smaller = herds.update(". ~ . - factor(period)")
    assert herds.lr_test(smaller).statistic == pytest.approx(R["period"], rel=1e-7)
    assert_allclose(
        [laplace.llf, laplace.aic, laplace.bic], [R["laplace"][k] for k in ("llf", "aic", "bic")]
    )
    spread = np.sqrt([laplace.variance.lower, laplace.variance.upper])
    limits = np.vstack([spread, laplace.conf_int(method="profile")])
    assert_allclose(limits, R["laplace"]["limits"], rtol=2e-4)  # lme4 reads them off a spline


def test_reml_compares_terms_by_the_full_likelihood():
    fit, weighted, r = fitted("linear"), fitted("precisions"), R["linear"]
    for own, criterion in zip((fit, weighted), r["reml"], strict=True):
        assert f"REML criterion: {criterion:.6g}" in str(own.summary())
    assert_allclose([fit.llf, weighted.llf, fit.aic], [*r["llf"], r["aic"]])
    assert_allclose(fit.drop1()["statistic"], r["drop1"], rtol=1e-6)
    smaller = em.Mixed(
        "log(y + 1) ~ period + (1 | subject)", shuffled(EPIL), family="gaussian"
    ).fit()
    assert_allclose([fit.lr_test(h).statistic for h in ("trt", smaller)], r["drop1"][0], rtol=1e-6)
    assert_allclose(fit.conf_int(method="profile"), r["limits"][2:], rtol=1e-4)
    assert_allclose(
        fit.contrast("period", method="profile")[["lower", "upper"]], r["limits"][4:], rtol=1e-4
    )
    variance = fitted("ml").variance
    assert_allclose(np.sqrt([variance.lower, variance.upper]), r["limits"][0], rtol=1e-4)


def test_the_icc_of_a_balanced_design_follows_from_its_mean_squares():
    data = EPIL.assign(z=np.log1p(EPIL.y))
    fit, groups = (
        em.Mixed("z ~ (1 | subject)", data, family="gaussian").fit(),
        data.groupby("subject").z,
    )
    between, within = 4 * groups.mean().var(), groups.var().mean()
    assert fit.icc.estimate == pytest.approx((between - within) / (between + 3 * within))

    def deviance(icc):
        ratio = (1 + 3 * icc) / (1 - icc)
        return 58 * np.log(ratio) + 235 * np.log(58 * between / ratio + 177 * within)

    rises = [
        deviance(limit) - deviance(fit.icc.estimate) for limit in (fit.icc.lower, fit.icc.upper, 0)
    ]
    assert_allclose(rises[:2], stats.chi2.ppf(0.95, 1), rtol=1e-6)
    assert_allclose(fit.variance.pvalue, stats.chi2.sf(rises[2], 1) / 2, rtol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_quadrature_is_the_integral(family):
    """Pairs with a large variance, where Laplace's approximation fails."""
    y = (
        [0, 0] * 6 + [1, 1] * 4 + [0, 1, 1, 0]
        if family == "binomial"
        else [0, 0] * 8 + [1, 0, 2, 5, 9, 14, 30, 21]
    )
    data = pd.DataFrame({"y": y, "x": np.arange(24) % 2, "id": np.arange(24) // 2})
    model = em.Mixed("y ~ x + (1 | id)", data, family=family)
    fit = model.fit()

    def loglike(a, b, variance):
        def given(u):
            eta = a + b * data.x.to_numpy()[:, None] + u
            y = data.y.to_numpy()[:, None]
            rows = (
                stats.bernoulli.pmf(y, special.expit(eta))
                if family == "binomial"
                else stats.poisson.pmf(y, np.exp(eta))
            )
            return rows[::2] * rows[1::2] * stats.norm.pdf(u, scale=variance**0.5)

        u = np.linspace(-40, 40, 2001)
        return np.log(integrate.simpson(given(u), x=u)).sum()

    best = np.array([*fit.params, fit.variance.estimate])
    assert fit.nodes > 25
    assert fit.llf == pytest.approx(loglike(*best), abs=1e-5)
    slopes = [(loglike(*best + h) - loglike(*best - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    assert_allclose(slopes, 0, atol=1e-4)
    top = optimize.minimize(lambda p: -loglike(*p, fit.variance.lower), best[:2]).fun
    assert 2 * (fit.llf + top) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    assert model.fit(nodes=100).llf == pytest.approx(fit.llf, abs=1e-4)


def test_the_likelihood_has_one_scale_for_any_nodes():
    assert_allclose([counts().fit(nodes=k).llf for k in (1, 2, 9)], counts().fit().llf, atol=0.2)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_variance_of_zero_gives_the_ordinary_fit(family):
    data = pd.DataFrame({"id": np.arange(160) // 4, "y": [0, 0, 0, 1] * 20 + [1, 1, 0, 1] * 20})
    data["arm"] = 1 * (data.id >= 20)
    with pytest.warns(em.BoundaryWarning, match="estimated as 0, so this is the ordinary fit"):
        fit = em.Mixed("y ~ arm + (1 | id)", data, family=family).fit()
    plain = getattr(em, family.title())("y ~ arm", data).fit()
    # The information at zero is taken at a millionth of the least variance that a cluster shows.
    assert_allclose(
        [*fit.params, *fit.bse, fit.llf], [*plain.params, *plain.bse, plain.llf], rtol=1e-6
    )
    assert_allclose(fit.predict(of="population"), plain.predict(), rtol=1e-8)
    assert (fit.variance.estimate, fit.variance.lower, fit.variance.pvalue, fit.icc.lower) == (
        0,
        0,
        1,
        0,
    )
    assert 0 < fit.variance.upper < 1
    assert "ordinary fit" in str(fit.summary())
    if family == "gaussian":  # without the arm the variance leaves zero, and the test must follow
        data["y"] += 3 * data.arm
        with pytest.warns(em.BoundaryWarning):
            fit = em.Mixed("y ~ arm + (1 | id)", data, family=family).fit()
        null = em.Mixed("y ~ (1 | id)", data, family=family).fit()
        assert fit.lr_test("arm").statistic == pytest.approx(2 * (fit.llf - null.llf))


def test_unscaled_covariates_draw_no_warning():
    plain = counts("y ~ age + base + (1 | subject)").fit()
    wild = counts("y ~ I(365250 * age + 1e9) + I(base / 1e6) + (1 | subject)").fit()
    assert_allclose([*wild.tvalues[1:], wild.llf], [*plain.tvalues[1:], plain.llf], rtol=1e-7)


def test_the_population_average_is_the_integral():
    fit, r = fitted("wheeze"), R["mixed"]["wheeze"]

    def risks(a, age, smoke, variance):
        eta = (a + age * np.arange(-2, 2) + smoke * np.array([[0], [1]]))[:, :, None]
        return normal_mean(lambda u: special.expit(eta + u), variance).mean(axis=1)

    best = np.array([*r["params"], r["variance"]])
    slopes = np.array([(risks(*best + h) - risks(*best - h)) / 2e-5 for h in 1e-5 * np.eye(4)])
    covariance = np.linalg.inv(-fit.model.hessian(best))
    levels = fit.standardize("smoke", population=OHIO[:4]).levels
    assert_allclose(levels.estimate, risks(*best), rtol=1e-5)
    assert_allclose(levels.se, np.sqrt(np.diag(slopes.T @ covariance @ slopes)), rtol=1e-4)
    found = fit.predict(OHIO[:4].drop(columns="id"), of="population")
    assert found.mean() == pytest.approx(levels.estimate.iloc[0])
    rates = fitted("rates")
    ratio = rates.predict(MISSED, "rate", of="population") / rates.predict(
        MISSED, "rate", of="median"
    )
    assert_allclose(ratio, np.exp(R["mixed"]["rates"]["variance"] / 2), rtol=1e-5)


def test_a_prediction_says_whose_it_is():
    fit = counts().fit()
    assert fit.predict().name == "response (cluster's own)"
    assert (
        fit.predict(EPIL, interval=True, of="population").columns.name
        == "response (population average)"
    )
    new = EPIL[[k in (7, 100, 200) for k in range(236)]].assign(subject=[2.0, np.nan, 51])
    assert_allclose(fit.predict(new), [fit.fittedvalues[7], np.nan, fit.fittedvalues[200]])
    with pytest.raises(em.DataError, match=r"subject has 99.*of='population'"):
        fit.predict(new.assign(subject=99))
    with pytest.raises(em.DataError, match="of='population'"):
        fit.predict(new.drop(columns="subject"))


def test_a_clusters_own_limits_are_hendersons():
    fit = em.Mixed(LINEAR, MISSED, family="gaussian").fit()
    ones = np.ones(len(MISSED))
    both = np.c_[ones, MISSED.trt.cat.codes, MISSED.period, pd.get_dummies(MISSED.subject)]
    precision = both.T @ both / fit.sigma**2 + np.diag([0] * 3 + [1 / fit.variance.estimate] * 59)
    variances = np.einsum("ij,ji->i", both, np.linalg.solve(precision, both.T))
    assert_allclose(fit.predict(interval=True).se, np.sqrt(variances), rtol=1e-8)


def test_the_measures_of_heterogeneity():
    herds, seizures = fitted("herds"), fitted("counts")
    variance = R["mixed"]["herds"]["variance"]
    assert herds.icc.estimate == pytest.approx(variance / (variance + np.pi**2 / 3), rel=1e-5)
    median = stats.halfnorm(scale=np.sqrt(2 * variance)).median()
    assert herds.median_ratio.estimate == pytest.approx(np.exp(median), rel=1e-5)
    variance, mean = R["mixed"]["counts"]["variance"], EPIL.y.mean()
    shared = stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2)).var()
    assert seizures.icc.estimate == pytest.approx(shared / (shared + mean), rel=1e-5)
    assert (herds.heterogeneity(0.5).upper < herds.heterogeneity().upper).all()


def test_tables_plots_resampling_and_pickles():
    fit = pickle.loads(pickle.dumps(fitted("herds")))
    assert "logit link) of 842 records" in str(em.effects_table(fit, crude=True))
    ax = fit.plot_clusters()
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[-1].get_xdata(), np.sort(fit.cluster_effects().estimate))
    linear = fitted("linear")
    assert_allclose(linear.bootstrap(40, seed=1).bse, linear.bse, rtol=0.3)


def test_a_variance_that_runs_off_is_reported():
    """Within each cluster x separates the cases, though not over all of them."""
    ids, x = np.arange(40) // 4, np.arange(40) % 4
    data = pd.DataFrame({"id": ids, "x": x, "y": x > ids % 3})
    with pytest.warns(em.ConvergenceWarning, match="may be infinite"):
        em.Mixed("y ~ x + (1 | id)", data, family="binomial").fit(nodes=1)
    curved = em.Mixed("y ~ s(x, k = 4) + (1 | id)", data, family="binomial")
    with pytest.raises(em.DataError, match=r"smoothness of s\(x, k = 4\).*runs off"):
        curved.fit(nodes=1)


def test_a_limit_beyond_the_quadrature_is_infinite():
    """At a variance of 100 one pair in 13 differs, which is no surprise if two in 10 did."""
    pairs = pd.DataFrame(
        {"id": np.arange(20) // 2, "y": np.isin(np.arange(20), [0, 1, 2, 3, 4, 5, 6, 8])}
    )
    assert em.Mixed("y ~ 1 + (1 | id)", pairs, family="binomial").fit().variance.upper == np.inf


def test_a_linear_model_with_a_curve_is_mgcvs():
    formula, expected = "log(y + 1) ~ trt + s(base) + (1 | subject)", R["smooth"]["gaussian"]
    fit = em.Mixed(formula, shuffled(EPIL), family="gaussian", weights="w").fit()
    found = fit.params.iloc[1], fit.bse.iloc[1], fit.smooths().edf.item(), fit.variance.estimate
    assert_allclose(found, [*expected["trt"], expected["edf"], expected["variance"]], rtol=1e-4)
    assert "Variance between clusters" in str(fit.summary())


def test_counts_with_a_curve():
    fit = counts("y ~ trt + s(base) + (1 | subject)").fit()
    # mgcv has Laplace's approximation, and a variance by REML, which 59 people make larger.
    assert fit.smooths().edf.item() == pytest.approx(R["smooth"]["poisson"]["edf"], rel=0.05)
    stiff = counts("y ~ trt + pspline(base, theta = 0.99999999) + (1 | subject)").fit()
    line = counts("y ~ trt + base + (1 | subject)").fit()
    ours, straight = ([f.params.iloc[1], f.aic, f.variance.upper] for f in (stiff, line))
    assert_allclose(ours, straight, rtol=1e-5)
    with pytest.raises(ValueError, match="a penalty of its own"):
        fit.lr_test(fit.update(". ~ . - trt"))


def test_a_curve_at_a_variance_of_zero_is_the_ordinary_one():
    twice = pd.concat([EPIL.assign(copy=0), EPIL.assign(copy=1)])
    with pytest.warns(em.BoundaryWarning):
        fit = em.Mixed("y > 4 ~ s(base) + (1 | copy)", twice, family="binomial").fit()
    assert_allclose(fit.smooths(), em.Binomial("y > 4 ~ s(base)", twice).fit().smooths(), rtol=1e-4)


def test_separation_is_reported():
    data = CBPP.assign(incidence=CBPP.incidence * (CBPP.period != 4))
    with pytest.warns(em.SeparationWarning, match=r"factor\(period\)4"):
        fit = em.Mixed(HERDS, data, family="binomial").fit()
    rest = em.Mixed(HERDS, data[data.period != 4], family="binomial").fit()
    assert_allclose([*fit.params[:3], *fit.bse[:3]], [*rest.params, *rest.bse], rtol=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: counts("y ~ trt"), r"Add a term such as \(1 \| id\)"),
        (lambda: counts("y ~ trt + (period | subject)"), "random slopes"),
        (lambda: counts("y ~ (1 + period || subject)"), "random slopes"),
        (lambda: counts("y ~ (1 | subject) + (1 | period)"), "second grouping"),
        (lambda: counts("y ~ (1 | trt/subject)"), "second grouping"),
        (lambda: counts("y ~ trt * (1 | subject)"), "cannot be in an interaction"),
        (lambda: counts("y ~ (1 | subject) + cluster(trt)"), "cannot be used here"),
        (lambda: counts(data=EPIL.assign(subject=1)), "single cluster"),
        (
            lambda: counts(data=em.Survey(EPIL, weights="w", clusters="subject")),
            "cannot take a sample.*GEE",
        ),
        (lambda: counts(data=em.Survey(EPIL, weights="w")), "cannot take a sample.*GEE"),
        (lambda: counts().fit(cov_type="HC0"), "no robust covariance"),
        (lambda: counts().fit(reml=True), "reml= is for"),
        (lambda: counts().fit(nodes=0), "from 1 to 255"),
        (lambda: counts().fit().standardize("trt", {"period": [2]}), "time= is not available"),
        (lambda: counts().fit().score_test("trt"), "no score test"),
        (lambda: counts().fit().lr_test(counts("y ~ trt + (1 | age)").fit()), "cannot be compared"),
        (
            lambda: em.Mixed("smoke ~ age + (1 | id)", OHIO, family="binomial"),
            "both a case and a noncase",
        ),
        (lambda: em.Mixed("base ~ period + (1 | subject)", EPIL, family="gaussian"), "vary within"),
        (lambda: em.Mixed("y ~ trt + (1 | trt)", EPIL, family="gaussian"), "fit the mean of every"),
    ],
)
def test_bad_input_is_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_doubtful_weights_and_counts_are_warned_of():
    with pytest.warns(em.DataWarning, match=r"taken for counts of rows.*GEE"):
        counts(weights="weeks").fit()
    with pytest.warns(em.DataWarning, match="not a whole number of events"):
        counts("y / 2 ~ trt + (1 | subject)").fit()
