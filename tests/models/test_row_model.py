"""Models that a user writes on RowModel, against independent maxima and the package's own."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from manual import CODE, BetaBinomial
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import epimodels as em

random, N = np.random.default_rng(1), 240
DATA = pd.DataFrame({"x": random.normal(size=N), "g": random.choice(list("abc"), N)})
DATA = DATA.assign(n=random.integers(2, 20, N), w=random.integers(0, 4, N), id=np.arange(N) // 4)
RISK = special.expit(-0.5 + 0.4 * DATA.x + 0.3 * (DATA.g == "b"))
DATA["k"] = random.binomial(DATA.n, random.beta(5 * RISK, 5 * (1 - RISK)))
DATA["count"] = random.poisson(np.exp(1 + 0.3 * DATA.x)) * (random.random(N) < 0.7)
DATA["py"] = random.uniform(0.5, 2, N)
DATA.loc[3, "x"] = np.nan
COMPLETE = DATA.dropna()
X = np.column_stack([np.ones(N - 1), COMPLETE.x])


class Counts(em.RowModel):
    link = "log"

    def row_loglike(self, y, eta):
        return stats.poisson.logpmf(y, np.exp(eta))


class Logit(em.RowModel):
    link = "logit"

    def outcome(self, response):
        return response.trials()

    def row_loglike(self, y, eta):
        values = stats.binom.logpmf(y[0], y[0] + y[1], special.expit(eta))
        return values, y[0] - (y[0] + y[1]) * special.expit(eta)


class Normal(em.RowModel):
    auxiliary = (em.Auxiliary("sigma", 1, scale="log"),)
    slip = 1.0

    def row_loglike(self, y, eta, sigma):
        z = (y - eta) / sigma
        second = [[-1 / sigma**2], [-2 * self.slip * z / sigma**2, (1 - 3 * z**2) / sigma**2]]
        return stats.norm.logpdf(z) - np.log(sigma), [z / sigma, (z**2 - 1) / sigma], second


class NumericalNormal(Normal):
    def row_loglike(self, y, eta, sigma):
        return stats.norm.logpdf(y, eta, sigma)


class ZeroInflated(em.RowModel):
    link, predictors = "log", ("count", "zero")

    def row_loglike(self, y, eta):
        counts = y * eta[0] - np.exp(eta[0]) - special.gammaln(y + 1)
        return np.where(y == 0, np.logaddexp(eta[1], counts), counts) - np.logaddexp(0, eta[1])

    def mean(self, eta):
        return np.exp(eta[0]) * special.expit(-eta[1])


def test_the_manuals_model_is_short_and_uses_only_public_names():
    assert len(CODE.splitlines()) <= 40
    assert "._" not in CODE
    assert "from epimodels" not in CODE


def test_the_manuals_model_reaches_an_independent_maximum():
    data = em.datasets.load("esoph")
    fit = BetaBinomial("cbind(ncases, ncontrols) ~ alcgp + tobgp", data).fit()
    dummies = pd.get_dummies(data[["alcgp", "tobgp"]], prefix_sep="")
    design = dummies.assign(**{"(Intercept)": 1})[fit.params.index[:-1]].to_numpy(float)

    def misfit(b):
        risk, size = special.expit(design @ b[:-1]), np.exp(-b[-1])
        trials = data.ncases + data.ncontrols
        return -stats.betabinom.logpmf(data.ncases, trials, size * risk, size * (1 - risk)).sum()

    best = optimize.minimize(misfit, np.zeros(8), jac="3-point", options={"gtol": 1e-7})
    assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.llf == pytest.approx(-best.fun, abs=1e-8)
    assert_allclose(fit.bse, np.diag(np.linalg.inv(approx_hess(best.x, misfit))) ** 0.5, rtol=1e-4)
    rho = fit.effects().loc["rho"]
    assert (rho.measure, rho.estimate) == ("rho", pytest.approx(special.expit(best.x[-1]), 1e-4))
    assert np.isnan(rho.pvalue)
    end = special.logit(rho.upper)
    held = optimize.minimize(lambda b: misfit(np.append(b, end)), best.x[:-1])
    assert 2 * (held.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


QUESTIONS = {
    "params": lambda fit: [*fit.params, *fit.bse, fit.llf, fit.aic, fit.llnull, fit.nobs],
    "tests": lambda fit: [t("g").statistic for t in (fit.wald_test, fit.lr_test, fit.score_test)],
    "tables": lambda fit: [*fit.anova().statistic, *fit.drop1().statistic],
    "effects": lambda fit: fit.effects().iloc[:, 1:],
    "levels": lambda fit: fit.effects(of="g").iloc[:, 1:],
    "contrast": lambda fit: fit.contrast("gb + 2 * x"),
    "predict": lambda fit: fit.predict(DATA.head(), interval=True),
    "standardize": lambda fit: fit.standardize("g", population=COMPLETE).to_frame().iloc[:, 1:],
    "robust": lambda fit: fit.model.fit(cov_type="HC1").bse,
}
PAIRS = {
    "poisson": (Counts, em.Poisson, "count ~ x + g", {"time": "py"}),
    "logit": (Logit, em.Binomial, "cbind(k, n - k) ~ x + g + offset(py)", {}),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_a_users_model_answers_as_the_packages_own(pair):
    *models, formula, options = PAIRS[pair]
    fits = [model(formula, DATA, weights="w", **options).fit() for model in models]
    assert fits[0].effects().measure.tolist() == fits[1].effects().measure.tolist()
    for name, ask in QUESTIONS.items():
        assert_allclose(*map(ask, fits), rtol=1e-6, err_msg=name)
    fits = [model(f"{formula} + cluster(id)", DATA, **options).fit() for model in models]
    assert_allclose(*(fit.bse for fit in fits), rtol=1e-6)
    assert_allclose(*(fit.bootstrap(5, seed=1).replicates for fit in fits), atol=1e-7)
    assert_allclose(*(fit.permutation_test("x", 5, seed=1).replicates for fit in fits), rtol=1e-6)


def test_the_manuals_model_on_dask_and_through_a_pickle():
    fits = [
        BetaBinomial("cbind(k, n - k) ~ x + g", data, weights="w").fit()
        for data in (DATA, dd.from_pandas(DATA, npartitions=2))
    ]
    for name in ("params", "contrast", "predict", "standardize", "robust"):
        assert_allclose(*map(QUESTIONS[name], fits), rtol=1e-6, err_msg=name)
    assert fits[1].lr_test("g").statistic == pytest.approx(fits[0].lr_test("g").statistic)
    assert_allclose(fits[1].fittedvalues.compute(), fits[0].fittedvalues, rtol=1e-6)
    assert pickle.loads(pickle.dumps(fits[0])).effects().equals(fits[0].effects())


@pytest.mark.parametrize("model", [Normal, NumericalNormal])
@pytest.mark.parametrize("unit", [1e-4, 1, 500])
def test_an_auxiliary_scale_in_any_unit(model, unit):
    data = COMPLETE.assign(y=unit * (7 + COMPLETE.x + COMPLETE.py))
    fit, (slopes, squares) = model("y ~ x", data).fit(), np.linalg.lstsq(X, data.y, None)[:2]
    variances = np.append(np.diag(np.linalg.inv(X.T @ X)) * squares, 0.5) / len(X)
    assert_allclose(fit.params, [*slopes, np.log(squares[0] / len(X)) / 2], rtol=1e-8)
    assert_allclose(fit.bse, variances**0.5, rtol=1e-6)
    with pytest.raises(em.FormulaError, match="no part of an effect"):
        fit.contrast("x + log(sigma)")


def test_a_wrong_derivative_is_named():
    wrong = type("Wrong", (Normal,), {"slip": 1.02})
    with pytest.raises(ValueError, match="second derivative by eta and sigma in Wrong"):
        wrong("py ~ x", DATA).fit()


def test_several_predictors_against_statsmodels():
    fit = ZeroInflated("count ~ x", DATA).fit()
    peer = sm.ZeroInflatedPoisson(COMPLETE["count"].to_numpy(), X, X)
    best = optimize.root(peer.score, [-1, 0, 1, 0], tol=1e-12).x
    covariance = np.linalg.inv(-approx_hess(best, peer.loglike))
    assert list(fit.params.index) == ["count:(Intercept)", "count:x", "zero:(Intercept)", "zero:x"]
    assert_allclose(fit.params, np.roll(best, 2), atol=1e-7)
    assert_allclose(fit.bse, np.roll(np.diag(covariance), 2) ** 0.5, rtol=1e-4)
    assert fit.lr_test("x").df == 2
    slopes = fit.effects(of="x")
    assert slopes.measure.tolist() == ["mean ratio", "difference"]
    assert_allclose(slopes.estimate, [np.exp(best[3]), best[1]], rtol=1e-5)
    pull = np.r_[-special.expit(X[0] @ best[:2]) * X[0], X[0]]
    found = fit.predict(COMPLETE.head(1), interval=True).iloc[0]
    assert found.estimate == pytest.approx(peer.predict(best)[0])
    assert found.se == pytest.approx(np.sqrt(pull @ covariance @ pull), rel=1e-4)


def test_separation_is_found_without_being_described():
    with pytest.warns(em.SeparationWarning, match="gc"):
        fit = BetaBinomial("cbind(k * (g != 'c'), n - k) ~ x + g", DATA).fit()
    rest = BetaBinomial("cbind(k, n - k) ~ x + g", DATA, subset="g != 'c'").fit()
    assert fit.effects().loc["gc", "estimate"] == 0
    assert_allclose(fit.params.drop("gc"), rest.params, atol=1e-5)


@pytest.mark.filterwarnings("ignore::epimodels.ConvergenceWarning")
def test_an_auxiliary_that_runs_off_its_scale_is_named():
    with pytest.warns(em.BoundaryWarning, match="rho runs to 0"):
        BetaBinomial("cbind(e, n - e) ~ x", DATA.assign(e=np.rint(DATA.n * RISK))).fit()


@pytest.mark.parametrize("model", [Normal, NumericalNormal])
def test_an_auxiliary_stops_at_its_bound(model):
    floor = type("Floor", (model,), {"auxiliary": (em.Auxiliary("sigma", 3, bounds=(2, None)),)})
    with pytest.warns(em.BoundaryWarning):
        fit = floor("py ~ x", DATA).fit()
    assert fit.params["sigma"] == pytest.approx(2, abs=1e-10)
    assert_allclose(fit.bse[:2], 2 * np.diag(np.linalg.inv(X.T @ X)) ** 0.5, rtol=1e-6)


def test_mistakes_in_a_model_are_explained():
    summed = type("Summed", (em.RowModel,), {"row_loglike": lambda _, y, eta: -np.sum(eta**2)})
    meanless = type("Meanless", (ZeroInflated,), {"mean": em.RowModel.mean})
    for call, words in [
        (lambda: em.RowModel("py ~ x", DATA).fit(), "row_loglike"),
        (lambda: summed("py ~ x", DATA).fit(), "Leave out any sum"),
        (lambda: meanless("count ~ x", DATA).fit().predict(), "mean"),
        (lambda: Normal("py ~ x", DATA, time="py"), "log link"),
        (lambda: em.Auxiliary("theta", scale="log"), "start of theta"),
        (lambda: Counts("count ~ x", DATA, time="py * (count != 2)"), "no person-time"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            call()
