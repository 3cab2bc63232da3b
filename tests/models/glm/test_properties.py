"""What must not change a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from glm_reference import DATA, LINKS, close, model_of
from hypothesis import given, settings
from hypothesis import strategies as st

import epimodels as em
from benchmarks.cohort import CATEGORICAL, MIXED, cohort
from epimodels.design import ModelFrame

seeded = settings(derandomize=True, deadline=None, max_examples=25)
kinds, seeds = st.sampled_from(LINKS), st.integers(0, 10**6)


def redrawn(seed):
    rng = np.random.default_rng(seed)
    risk = 0.3 + 0.1 * DATA.e + rng.uniform(-0.1, 0.2) * DATA.x
    return DATA.assign(count=rng.poisson(20 * DATA.t * risk), cases=rng.binomial(DATA.m, risk))


def numbers(fit):
    return [*fit.params, *fit.bse, fit.lr_test("g").statistic, *fit.conf_int().loc["e"]]


@seeded
@given(kinds, seeds)
def test_row_order(kind, seed):
    data = redrawn(seed)
    shuffled = data.sample(frac=1, random_state=seed)
    fit, other = model_of(*kind, data=data).fit(), model_of(*kind, data=shuffled).fit()
    close(numbers(other), numbers(fit))
    close(other.residuals().sort_index(), fit.residuals())
    assert other.lr_test(model_of(*kind, "e + x", data).fit()).df == 2


@seeded
@given(kinds, seeds, st.integers(-9, 9), st.integers(-1000, 1000))
def test_rescaled_covariate(kind, seed, power, shift):
    data = redrawn(seed)
    fit = model_of(*kind, data=data).fit()
    moved = model_of(*kind, data=data.assign(x=(data.x + shift) * 10.0**power)).fit()
    close(moved.params["x"] * 10.0**power, fit.params["x"], atol=1e-9)
    close([*moved.tvalues[1:], moved.llf], [*fit.tvalues[1:], fit.llf], atol=1e-8)
    close(moved.conf_int().loc["x"] * 10.0**power, fit.conf_int().loc["x"], atol=1e-9)


@seeded
@given(st.sampled_from(["logit", "log", "identity", "cloglog"]), seeds)
def test_grouped_against_individual_rows(link, seed):
    data = redrawn(seed)
    people = data.loc[data.index.repeat(data.m)]
    people = people.assign(y=people.groupby(level=0).cumcount() < people.cases)
    grouped = model_of("binomial", link, data=data).fit()
    close(numbers(em.Binomial("y ~ e + g + x", people, link=link).fit()), numbers(grouped))


@seeded
@given(kinds, seeds)
def test_weights_against_repeated_rows(kind, seed):
    data = redrawn(seed).assign(w=np.random.default_rng(seed).integers(0, 4, 60))
    weighted = model_of(*kind, data=data, weights="w").fit()
    repeated = model_of(*kind, data=data.loc[data.index.repeat(data.w)]).fit()
    close(numbers(weighted), numbers(repeated))
    close([weighted.llf, weighted.deviance], [repeated.llf, repeated.deviance])
    assert weighted.nobs == (data.w > 0).sum()


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_unit_of_time(link, unit):
    fit = model_of("poisson", link).fit()
    other = model_of("poisson", link, data=DATA.assign(t=DATA.t * unit)).fit()
    close([*other.tvalues[1:], other.llf], [*fit.tvalues[1:], fit.llf])


def test_a_huge_offset_is_absorbed_by_the_intercept():
    fit, moved = (em.Poisson("count ~ x", DATA, offset=f"o + {k}").fit() for k in (0, 1000))
    close(moved.params + np.array([1000, 0]), fit.params, atol=1e-9)
    close([moved.llf, moved.deviance], [fit.llf, fit.deviance])


def everything(model):
    fit = model.fit()
    parts = [fit.params, fit.bse, [fit.aic, fit.deviance, fit.null_deviance], fit.residuals()]
    return np.concatenate([*parts, model.fit(cov_type="HC3").bse, fit.influence()["leverage"]])


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_collapsing_to_patterns_changes_no_number(family, link, monkeypatch):
    data = cohort(4000).rename(columns={"time": "t"})

    def build():
        return model_of(family, link, "exposed + sex + smoking", data, outcome="event")

    assert build()._kernel.patterns.n == 12
    collapsed = everything(build())
    monkeypatch.setattr(ModelFrame, "patterns", lambda self: None)
    close(collapsed, everything(build()))


@pytest.mark.parametrize("terms", [MIXED, CATEGORICAL])
def test_many_blocks_reach_a_zero_score(terms):
    data = cohort(160_000)
    data["rare"] = (data.index < 40).astype(int)  # which a sample for the warm start can miss
    fit = em.Poisson(f"event ~ {terms} + rare", data, time="time").fit()
    x = pd.get_dummies(data[[*terms.split(" + "), "rare"]], drop_first=True, dtype=float)
    x.columns = [name.replace("_", "", 1) if name not in data else name for name in x]
    x.columns = [name.replace("ageband_", "age_band") for name in x]
    x = x.assign(**{"(Intercept)": 1.0})[fit.params.index].to_numpy(float)
    mean = data.time.to_numpy() * np.exp(x @ fit.params)
    covariance = np.linalg.inv((x.T * mean) @ x)
    close(covariance @ ((data.event.to_numpy() - mean) @ x) / fit.bse, 0 * fit.bse, atol=1e-8)
    close(fit.bse, np.sqrt(np.diag(covariance)))


def test_results_and_data_cannot_change_each_other():
    data = DATA.copy()
    fit = model_of("poisson", "log", data=data).fit()
    pd.testing.assert_frame_equal(data, DATA)
    before = numbers(fit)
    data.loc[:, ["x", "t"]] = 1.0
    params = fit.params
    params[:] = 0
    assert numbers(fit) == before
    with pytest.raises(AttributeError):
        fit.deviance = 0


@pytest.mark.parametrize("options", [{}, {"firth": True}, {"method": "irls"}])
def test_pickle(options):
    fit = model_of("binomial", "logit", "e + g + ns(x, df = 2)").fit(**options)
    copy = pickle.loads(pickle.dumps(fit))
    assert numbers(copy) == numbers(fit)
    assert str(copy.summary()) == str(fit.summary())
    close(copy.predict(DATA), fit.fittedvalues)
