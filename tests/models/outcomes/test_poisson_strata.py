"""Poisson regression within strata against R's glm with a factor, and algebra."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from outcomes_reference import DATA, EPIL, R, close, errors

import epimodels as em

TERMS, GLM = "count ~ e + g + x + strata(id)", R["strata"]
MODEL = em.Poisson(TERMS, DATA, time="t", weights="w")
USED = DATA.groupby("id")["count"].transform("sum") > 0


def test_seizures():
    fit = em.Poisson("y ~ period + trt:period + strata(subject)", EPIL).fit()
    close(errors(fit), GLM["epil"]["table"])
    close(fit.deviance, GLM["epil"]["deviance"])


def test_it_is_glm_with_a_factor():
    fit = pickle.loads(pickle.dumps(MODEL.fit()))
    close(errors(fit), GLM["table"])
    close([fit.llf, fit.aic, fit.deviance, fit.df_resid, fit.nobs, fit.null_deviance], GLM["sizes"])
    close(fit.drop1()[["deviance", "aic", "statistic"]], GLM["drop1"], 1e-7)
    close(fit.fittedvalues[USED], GLM["fitted"])
    close(fit.predict(kind="rate") * DATA.t, fit.fittedvalues)
    close(fit.residuals()[USED], GLM["residuals"])
    close(fit.influence()[USED], GLM["influence"], 1e-7)
    quasi = MODEL.fit(dispersion="pearson")
    close(np.column_stack([errors(quasi), quasi.pvalues]), GLM["quasi"], 1e-7)


def test_strata_without_events_are_dropped_and_counted():
    fit, dropped = MODEL.fit(), DATA.id[~USED].nunique()
    assert (fit.n_strata, fit.n_strata_dropped) == (30 - dropped, dropped)
    assert f"left out: {dropped}." in " ".join(str(fit.summary()).split())
    assert not fit.fittedvalues[~USED].any()
    assert not fit.residuals()[~USED].any()


def test_robust_errors():
    for cov_type in ("HC1", "HC2", "HC3"):
        close(MODEL.fit(cov_type=cov_type).bse, GLM["robust"][cov_type])
    with pytest.warns(em.DataWarning, match="33% too small"):
        close(MODEL.fit(cov_type="HC0").bse, GLM["robust"]["HC0"])
    fit = em.Poisson(f"{TERMS} + cluster(id)", DATA, time="t", weights="w").fit()
    close(fit.bse, GLM["clustered"])
    with pytest.warns(em.DataWarning, match="Make the strata the clusters"):
        em.Poisson(TERMS, em.Survey(DATA, weights="w")).fit()
    sampled = em.Poisson(TERMS, em.Survey(DATA, weights="w", clusters="id"), time="t").fit()
    close(sampled.bse, fit.bse * np.sqrt(30 / 29 * (fit.n_strata - 1) / fit.n_strata))


def test_one_case_a_set_is_the_conditional_logit():
    infert, formula = em.datasets.load("infert"), "case ~ spontaneous + induced + strata(stratum)"
    fit, logit = (model(formula, infert).fit() for model in (em.Poisson, em.ConditionalLogit))
    close(errors(fit), errors(logit))
    close(fit.conf_int(), logit.conf_int(method="profile"), 1e-6)
    close(fit.score_test().statistic, logit.score_test().statistic)
    close(fit.bootstrap(10, seed=1).bse, logit.bootstrap(10, seed=1).bse, 1e-6)
    assert "IRR" in str(em.effects_table(fit))


def test_what_is_fixed_within_strata_is_aliased_or_no_matter():
    fit = em.Poisson(f"{TERMS} + I(id^2)", DATA, time="t", weights="w").fit()
    assert np.isnan(fit.params["I(id^2)"])
    close(errors(fit)[:4], GLM["table"])
    close(fit.fittedvalues[USED], GLM["fitted"])
    far = em.Poisson(TERMS, DATA.assign(x=DATA.x + 300 * DATA.id), time="t", weights="w").fit()
    close(errors(far), GLM["table"], 1e-6)


def test_nested_fits_share_their_strata():
    fit, smaller = (
        MODEL.fit(),
        em.Poisson("count ~ e + x + strata(id)", DATA, time="t", weights="w"),
    )
    close(fit.lr_test(smaller.fit()).statistic, GLM["drop1"][1][2], 1e-7)
    for other in ("count ~ e", "count ~ e + strata(area)"):
        with pytest.raises(ValueError, match="cannot be compared"):
            fit.lr_test(em.Poisson(other, DATA, time="t", weights="w").fit())


@pytest.mark.parametrize("lazy", [False, True])
def test_separation_is_judged_within_strata(lazy):
    """Unexposed rows have events, but only where nobody is exposed."""
    data = pd.DataFrame({"id": [1, 2, 3] * 2, "e": [1, 1, 0, 0, 0, 0], "y": [2, 1, 3, 0, 0, 1]})
    with dask.config.set(scheduler="synchronous"):
        model = em.Poisson(
            "y ~ e + strata(id)", dd.from_pandas(data, npartitions=2) if lazy else data
        )
        with pytest.warns(em.SeparationWarning, match="no finite estimate of e"):
            fit = model.fit()
    if not lazy:
        lower = em.Binomial("y ~ 1", {"y": [1, 1, 1]})
        with pytest.warns(em.SeparationWarning):
            close(fit.conf_int(), lower.fit().conf_int(), 1e-6)


def test_refusals():
    fit = MODEL.fit()
    for ask in (lambda: fit.predict(DATA), lambda: fit.standardize("e")):
        with pytest.raises(ValueError, match="no absolute rates"):
            ask()
    with pytest.raises(ValueError, match="do not take strata"):
        MODEL.fit(firth=True)
    with pytest.raises(em.FormulaError, match="needs the log link"):
        em.Poisson(TERMS, DATA, link="identity")
    with pytest.raises(em.DataError, match="no events"):
        em.Poisson("I(0 * count) ~ e + strata(id)", DATA)
