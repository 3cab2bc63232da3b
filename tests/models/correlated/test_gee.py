"""GEE against geepack, and against the equations written out a cluster at a time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from correlated_reference import CBPP, EPIL, GAPS, MISSED, OHIO, R, shuffled
from numpy.testing import assert_allclose
from scipy import special, stats

import epimodels as em

WHEEZE, COUNTS = "resp ~ age + smoke + cluster(id)", "y ~ trt + period + cluster(subject)"
LINEAR = "log(y + 1) ~ trt + period + cluster(subject)"
AR1, FREE = (
    {"correlation": "ar1", "waves": "period"},
    {"correlation": "unstructured", "waves": "age"},
)
ALONE = {"correlation": "independence"}
CASES = {
    "gaps": (WHEEZE, GAPS, "binomial", {}),
    "log": (WHEEZE, OHIO, "binomial", {"link": "log"}),
    "identity": (WHEEZE, OHIO, "binomial", {"link": "identity"}),
    "ar1": ("y ~ trt + log(base) + cluster(subject)", EPIL, "poisson", AR1),
    "missed": (COUNTS, MISSED, "poisson", AR1 | {"time": "weeks"}),
    "unstructured": (WHEEZE, OHIO, "binomial", FREE),
    "linear": (LINEAR, MISSED, "gaussian", {}),
    "independence": (COUNTS, EPIL, "poisson", ALONE),
    "weighted": (LINEAR, EPIL, "gaussian", AR1 | {"weights": "w"}),
    "trials": ("cbind(incidence, size - incidence) ~ period + cluster(herd)", CBPP, "binomial", {}),
}


def wheeze(data=OHIO, formula=WHEEZE, **options):
    return em.GEE(formula, data, family="binomial", **options)


def counts(data=EPIL, formula=COUNTS, **options):
    return em.GEE(formula, data, family="poisson", **options)


def both(fit):
    return [*fit.params, *fit.bse]


@pytest.mark.parametrize("name", CASES)
def test_shuffled_rows_give_geepacks_fit_of_sorted_ones(name):
    (formula, data, family, options), r = CASES[name], R["gee"][name]
    model = em.GEE(formula, shuffled(data), family=family, **options)
    fit = model.fit(cov_type="HC0")
    assert_allclose(both(fit), r["params"] + r["bse"], rtol=1e-7)
    assert_allclose(fit.correlation.estimate, r["alpha"] or 0, rtol=1e-7)
    assert_allclose(fit.residuals().sort_index()[:6], r["pearson"], rtol=1e-6)
    if name not in ("weighted", "trials"):  # there geepack's scale and QIC ignore the precisions
        assert_allclose([fit.dispersion, fit.qic], [r["dispersion"], r["qic"]], rtol=1e-7)
        assert_allclose(model.fit(cov_type="nonrobust").bse, r["naive"], rtol=1e-7)


@pytest.mark.parametrize("name", R["jackknife"])
def test_the_correlations_error_is_the_jackknifes(name):
    """But for terms of order 1/G. geeglm's own error for "unstructured" is a third larger."""
    model = wheeze(correlation=name, waves="age")
    assert_allclose(model.fit().correlation.se, R["jackknife"][name], rtol=0.03)


@pytest.mark.parametrize(
    ("family", "outcome", "options"),
    [
        ("poisson", "y", {"time": "weeks"}),
        ("binomial", "y > 4", {"link": "log"}),
        ("gaussian", "y", {}),
    ],
)
def test_independence_is_the_clustered_glm(family, outcome, options):
    formula, options = f"{outcome} ~ trt + period + cluster(subject)", options | {"weights": "w"}
    ours = em.GEE(formula, MISSED, family=family, **ALONE, **options).fit()
    plain = getattr(em, family.title())(formula, MISSED, **options).fit()
    assert_allclose(ours.params, plain.params, rtol=1e-9)
    assert_allclose(ours.cov_params(), plain.cov_params() * 58 / 59, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1", "unstructured"])
def test_missed_visits_and_mancl_derouen_against_the_textbook_matrices(correlation):
    data = GAPS[GAPS.id % 6 == 0]
    fit = wheeze(shuffled(data), correlation=correlation, waves="age").fit(cov_type="mancl-derouen")
    alpha, lags = fit.correlation.estimate, np.abs(np.subtract.outer(range(4), range(4)))
    full = np.eye(4)
    full[np.triu_indices(4, 1)] = full.T[np.triu_indices(4, 1)] = alpha
    full = alpha**lags if correlation == "ar1" else full
    parts = []
    for _, rows in data.groupby("id"):
        x, seen = np.column_stack([np.ones(len(rows)), rows.age, rows.smoke]), rows.age + 2
        risk = special.expit(x @ fit.params.to_numpy())
        v = risk * (1 - risk)
        inverse = np.linalg.inv(full[np.ix_(seen, seen)] * np.sqrt(np.outer(v, v)))
        parts.append((x * v[:, None], inverse, rows.resp.to_numpy() - risk))
    assert_allclose(sum(d.T @ v @ e for d, v, e in parts), 0, atol=1e-6)
    bread = np.linalg.inv(sum(d.T @ v @ d for d, v, _ in parts))
    pulls = np.array(
        [
            bread @ d.T @ v @ np.linalg.solve(np.eye(len(e)) - d @ bread @ d.T @ v, e)
            for d, v, e in parts
        ]
    )
    errors = np.sqrt(np.sum(pulls**2, axis=0))
    # The chosen covariance reaches the errors, the limits, the effects and the summary alike.
    assert_allclose(fit.bse, errors, rtol=1e-8)
    upper = fit.params + stats.t.ppf(0.975, len(parts) - 3) * errors
    assert_allclose(
        [fit.conf_int()["upper"], np.log(fit.effects()["upper"])], [upper] * 2, rtol=1e-8
    )
    assert f"{errors[2]:.4f}"[:-1] in str(fit.summary())
    assert "Mancl-DeRouen" in str(fit.summary())


def test_few_clusters_point_to_the_correction():
    with pytest.warns(em.DataWarning, match=r"only 20 clusters.*mancl-derouen"):
        fit = counts(EPIL[(EPIL.subject % 3 == 1)]).fit()
    assert "mancl-derouen" in str(fit.summary())
    with pytest.raises(em.DataError, match="one cluster alone decides"):
        counts(formula="y ~ I(subject == 5) + cluster(subject)").fit(cov_type="mancl-derouen")


def test_a_fit_that_does_not_settle_says_so():
    with pytest.warns(em.ConvergenceWarning, match=r"did not settle.*independence"):
        fit = counts(MISSED).fit(maxiter=1)
    assert not fit.converged
    assert "did not settle" in str(fit.summary())


def test_a_missing_cluster_or_visit_follows_the_rule():
    holes = EPIL.assign(
        subject=EPIL.subject.where(EPIL.index != 3), period=EPIL.period.where(EPIL.index != 9)
    )
    formula = "y ~ trt + cluster(subject)"
    expected = both(counts(EPIL.drop([3, 9]), formula, **AR1).fit())
    assert_allclose(both(counts(holes, formula, **AR1).fit()), expected, rtol=1e-10)
    with pytest.raises(em.DataError, match="subject is missing"):
        counts(holes, formula, missing="raise")


def test_a_survey_gives_svyglms_errors_and_limits():
    design = em.Survey(EPIL, weights="w", strata="subject %% 3", clusters="subject")
    fit = counts(design, **ALONE).fit()
    assert_allclose([*both(fit), *fit.conf_int().to_numpy().T.ravel()], R["survey"], rtol=1e-7)
    assert np.isnan(fit.qic)
    with pytest.raises(em.DataError, match=r"weights vary within clusters.*independence"):
        counts(design)
    with pytest.warns(em.DataWarning, match="weights vary within clusters"):
        counts(weights="weeks")


def test_a_survey_has_geepacks_dispersion_and_prints_its_correlation():
    design = em.Survey(EPIL, weights="1000 * age", clusters="subject")
    fit = em.GEE(LINEAR, design, family="gaussian", **AR1).fit()
    squares = (np.log(EPIL.y + 1) - fit.fittedvalues) ** 2
    assert fit.dispersion == pytest.approx(np.average(squares, weights=EPIL.age))
    assert "Correlation, one visit apart" in str(fit.summary())


def test_propensity_weights_allow_for_their_estimation():
    sample = em.propensity_weights("trt ~ log(base) + age", EPIL)
    formula = "y ~ trt + cluster(subject)"
    # With equal clusters and no term that varies within them, the correlation changes nothing.
    fit, plain = counts(sample, formula).fit(), em.Poisson(formula, sample).fit()
    assert_allclose(fit.params, plain.params, rtol=1e-8)
    assert_allclose(fit.cov_params(), plain.cov_params() * 58 / 59, rtol=1e-7)
    assert "working correlation is exchangeable" in str(fit.summary())


def test_the_questions_that_need_no_likelihood():
    fit = pickle.loads(pickle.dumps(wheeze(GAPS).fit()))
    beta, errors = (np.array(R["gee"]["gaps"][name]) for name in ("params", "bse"))
    assert fit.wald_test("smoke").statistic == pytest.approx((beta[2] / errors[2]) ** 2)
    assert fit.drop1().loc["age", "statistic"] == pytest.approx((beta[1] / errors[1]) ** 2)
    assert fit.contrast("2 * age").estimate.item() == pytest.approx(np.exp(2 * beta[1]))
    risks = [
        special.expit(beta[0] + beta[1] * GAPS.age + smoke * beta[2]).mean() for smoke in (0, 1)
    ]
    assert_allclose(fit.standardize("smoke").levels.estimate, risks, rtol=1e-7)
    assert f"logit link) of {len(GAPS):,} records" in str(em.effects_table(fit))


def test_a_refit_keeps_the_clusters_and_visits():
    fit = counts(formula="y ~ trt + log(base) + age + cluster(subject)", **AR1).fit()
    r = R["gee"]["ar1"]
    for data in (None, shuffled(EPIL)):
        assert_allclose(both(fit.update(". ~ . - age", data)), r["params"] + r["bse"], rtol=1e-7)


def test_the_bootstrap_draws_clusters_and_keeps_their_visits():
    fit = counts(MISSED, **AR1).fit()
    found = fit.bootstrap(40, seed=1)
    assert found.n_failed == 0
    assert_allclose(found.bse, fit.bse, rtol=0.3)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.aic,
        lambda fit: fit.lr_test("trt"),
        lambda fit: fit.score_test("trt"),
        lambda fit: fit.anova(),
        lambda fit: fit.conf_int(method="profile"),
        lambda fit: fit.permutation_test("trt"),
        lambda fit: fit.model.loglike(fit.params),
    ],
)
def test_the_rest_are_refused(ask):
    with pytest.raises(ValueError, match="needs a likelihood"):
        ask(counts().fit())


# Pairs that agree, and one long cluster of rows near the mean.
ALIKE = pd.DataFrame(
    {"y": [-9, -9, 9, 9] * 10 + [0] * 12, "id": [*np.arange(40) // 2, *range(20, 32)]}
)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: counts(formula="y ~ trt"), r"Add a term such as cluster\(id\)"),
        (lambda: counts(EPIL.assign(subject=1)), "single cluster"),
        (lambda: counts(EPIL.assign(subject=EPIL.index)), "has one row"),
        (lambda: counts(correlation="ar1"), "needs waves="),
        (lambda: counts(pd.concat([EPIL, EPIL[5:6]]), **AR1), "period occurs twice in one subject"),
        (
            lambda: wheeze(OHIO[OHIO.age != OHIO.id % 2], **FREE),
            "No cluster has both of the visits 0:1",
        ),
        (lambda: em.GEE("y ~ cluster(id)", ALIKE, family="gaussian"), "not positive definite"),
        (lambda: wheeze(OHIO.assign(smoke=OHIO.smoke * OHIO.resp)), "no finite estimate of smoke"),
        (lambda: wheeze(OHIO.assign(smoke=OHIO.smoke * OHIO.resp), link="log"), "exactly 1"),
        (lambda: counts(formula="y ~ s(age) + cluster(subject)"), r"GEE cannot take.* s\(age\)"),
        (lambda: wheeze(time="id"), "time= is for"),
        (lambda: counts(formula="y ~ trt + (1 | subject)"), "need em.Mixed"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make().fit()


def test_a_penalized_spline_is_refused():
    with pytest.raises(em.FormulaError, match=r"no likelihood.*rcs\(\).*em.Poisson with cluster"):
        counts(formula="y ~ s(base) + cluster(subject)")


def test_uneven_visits_are_not_taken_for_even_in_silence():
    with pytest.warns(em.DataWarning, match="not evenly spaced"):
        counts(correlation="ar1", waves="period^2")
