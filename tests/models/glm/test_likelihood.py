"""The likelihood and its derivatives, against differences, scipy and statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glm_reference import DATA, LINKS, close, model_of
from scipy import stats

import epimodels as em

DESIGN = np.column_stack([np.ones(60), DATA.e, DATA.g == "b", DATA.g == "c", DATA.x]).astype(float)
PEER_LINKS = {"log": "Log", "identity": "Identity", "logit": "Logit", "cloglog": "CLogLog"}


def slopes(function, at, step=1e-5):
    return (
        np.array([function(at + h) - function(at - h) for h in step * np.eye(len(at))]) / 2 / step
    )


def away(model):
    return model.fit().params.to_numpy() + np.array([0.03, -0.04, 0.02, 0.05, -0.03])


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_derivatives_away_from_the_maximum(family, link):
    model = model_of(family, link, weights="w", offset="o")
    at = away(model)
    assert np.abs(model.score(at)).max() > 1
    close(model.score(at), slopes(model.loglike, at), 1e-6, 1e-5)
    close(model.hessian(at), slopes(model.score, at), 1e-6)


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_likelihood_is_the_distributions(family, link):
    model = model_of(family, link, weights="w")
    at = away(model)
    mean = getattr(sm.families.links, PEER_LINKS[link])().inverse(DESIGN @ at)
    each = stats.poisson.logpmf(DATA["count"], mean * DATA.t)
    if family == "binomial":
        each = stats.binom.logpmf(DATA.cases, DATA.m, mean)
    close(model.loglike(at), each @ DATA.w)


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_agrees_with_statsmodels(family, link):
    peer_link = getattr(sm.families.links, PEER_LINKS[link])()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of any link that can leave the domain
        if family == "binomial":
            counts = np.column_stack([DATA.cases, DATA.m - DATA.cases])
            peer = sm.GLM(counts, DESIGN, sm.families.Binomial(peer_link))
        elif link == "log":
            peer = sm.GLM(DATA["count"], DESIGN, sm.families.Poisson(), exposure=DATA.t)
        else:
            design = DESIGN * DATA[["t"]].to_numpy()
            peer = sm.GLM(DATA["count"], design, sm.families.Poisson(peer_link))
        theirs = peer.fit(tol=1e-13, tol_criterion="params")
    model = model_of(family, link)
    fit, at = model.fit(), away(model)
    close([*fit.params, *fit.bse], [*theirs.params, *theirs.bse])
    close([fit.llf, fit.aic, fit.deviance], [theirs.llf, theirs.aic, theirs.deviance])
    close(model.information(at), -peer.hessian(at, observed=False))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_firth_maximizes_the_penalized_likelihood(family):
    model = model_of(family, "log" if family == "poisson" else "logit")

    def penalized(params):
        return model.loglike(params) + np.linalg.slogdet(model.information(params))[1] / 2

    fit = model.fit(firth=True)
    close(slopes(penalized, fit.params.to_numpy()), np.zeros(5), atol=1e-6)
    close(fit.llf, model.loglike(fit.params))
    assert fit.iterations < 8  # which takes the exact second derivatives


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_tails_keep_their_digits(link):
    model = em.Binomial("y ~ 1", {"y": [1]}, link=link)
    close(model.loglike([-800]), -800)
    close(model.score([-800]), [1])
    tail = np.exp(-50) if link == "logit" else np.exp(4 - np.exp(4))
    close(model.score([50 if link == "logit" else 4]), [tail], 1e-12, 0)


def test_outside_the_valid_parameters():
    model = model_of("binomial", "log", "x")
    assert model.loglike([0.1, 0]) == -np.inf
    assert model.score([0.1, 0]).isna().all()
    assert model.hessian([0.1, 0]).isna().all(axis=None)


def test_parameters_by_name():
    model = model_of("poisson", "log", "x")
    by_name = {"x": 0.5, "(Intercept)": -1.0}
    assert model.loglike(by_name) == model.loglike(pd.Series(by_name)) == model.loglike([-1, 0.5])
    with pytest.raises(ValueError, match="needs 2 numbers"):
        model.loglike([1.0])
    with pytest.raises(em.FormulaError, match="'X'"):
        model.fit(start={"X": 1})
