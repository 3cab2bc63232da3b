"""Standardization and effect modification, against algebra and the delta method by differences."""

import numpy as np
import pandas as pd
import pytest
from glm_reference import DATA, LINKS, close, model_of

import epimodels as em


def delta(fit, function):
    params = fit.params.to_numpy()
    steps = 1e-6 * np.eye(len(params))
    slope = np.array([function(params + h) - function(params - h) for h in steps]) / 2e-6
    return [function(params), np.sqrt(slope @ fit.cov_params().to_numpy() @ slope)]


def pair(table, row):
    return table.loc[row, ["estimate", "se"]]


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_a_saturated_model_gives_direct_standardization(family, link):
    events, size = ("count", "t") if family == "poisson" else ("cases", "m")
    cells = DATA.groupby(["e", "g"])[[events, size]].sum()
    mean, shares = cells[events] / cells[size], DATA.groupby("g")[size].sum() / DATA[size].sum()
    variance = mean * (1 if family == "poisson" else 1 - mean) / cells[size]
    result = model_of(family, link, "g * e").fit().standardize("e")
    direct, errors = mean.unstack() @ shares, np.sqrt(variance.unstack() @ shares**2)
    close(result.levels[["estimate", "se"]], np.column_stack([direct, errors]))
    close(pair(result.difference, "1"), [direct[1] - direct[0], np.hypot(*errors)])
    close(pair(result.ratio, "1"), [direct[1] / direct[0], np.hypot(*(errors / direct))])
    crude = DATA[events].sum() / DATA[size].sum()
    close(result.attributable_fraction.estimate, 1 - direct[0] / crude)


def test_the_crude_attributable_fraction_is_the_tables():
    ours = em.Binomial("y ~ e", DATA).fit().standardize("e").attributable_fraction
    close(ours.estimate, 1 - DATA.y[DATA.e == 0].mean() / DATA.y.mean())
    assert ours.lower < ours.estimate < ours.upper < 1


def test_chosen_values_reach_every_term_that_uses_them():
    fit = em.Poisson("count ~ x + I(x^2) + e", DATA, offset="log(t)").fit(cov_type="HC0")

    def rate(b, x):
        return np.average(np.exp(b[0] + b[1] * x + b[2] * x**2 + b[3] * DATA.e), weights=DATA.t)

    result = fit.standardize({"x": [0.2, 0.7]})
    close(pair(result.difference, "0.7"), delta(fit, lambda b: rate(b, 0.7) - rate(b, 0.2)))
    close(fit.effects(of={"x": [0.2, 0.7]}).iloc[:, 1:], fit.contrast([0, 0.5, 0.45, 0]))
    for ask in (fit.standardize, fit.effects):
        with pytest.raises(ValueError, match="Choose some"):
            ask("x")


def test_another_population():
    fit = model_of("binomial", "logit", "g + x").fit()
    close(fit.standardize("g", population=DATA).levels, fit.standardize("g").levels)
    people = pd.DataFrame({"x": [0.1, 0.9]})
    result = fit.standardize("g", population=people)
    close(result.levels["estimate"], [fit.predict(people.assign(g=g)).mean() for g in "abc"])
    assert np.isnan(result.attributable_fraction.estimate)
    assert "Risk difference, g c vs a" in str(result)


def test_an_exposure_made_in_the_formula():
    made = em.Binomial("y ~ cut(x, c(-1, 0.5, 2)) + e", DATA).fit()
    plain = em.Binomial("y ~ high + e", DATA.assign(high=DATA.x > 0.5)).fit()
    for name in ("x", "cut(x, c(-1,0.5,2))"):
        close(made.standardize(name).levels, plain.standardize("high").levels)


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_effects_within_levels_are_those_of_the_nested_coding(family, link):
    table = model_of(family, link, "g * factor(e) + x").fit().effects(of="g", by="e")
    nested = model_of(family, link, "factor(e) / g + x").fit().effects().iloc[[3, 5, 4, 6]]
    close(table.iloc[:, 1:], nested.iloc[:, 1:], 1e-6)
    assert table.index[-1] == "g c vs a | e = 1"
    assert list(table["measure"]) == list(nested["measure"])


def test_effects_at_values_of_a_number():
    fit = model_of("poisson", "log", "e * x").fit()
    table = fit.effects(of="e", by={"x": [0, 0.5]}, method="wald")
    close(table.iloc[:, 1:], fit.contrast("e, e + 0.5 * e:x"))


def test_effects_that_the_model_does_not_define():
    fit = model_of("poisson", "log", "e * x + g").fit()
    with pytest.raises(em.FormulaError, match="depends on x"):
        fit.effects(of="e")
    with pytest.raises(em.FormulaError, match="no interaction"):
        fit.effects(of="g", by="e")
    with pytest.raises(em.FormulaError, match="variable 'sex'"):
        fit.standardize("sex")
    with pytest.raises(ValueError, match="survival"):
        fit.standardize("e", time=5)


def test_additive_interaction():
    fit = model_of("poisson", "log", "e * I(x > 0.5) + w").fit()
    table = fit.additive_interaction("e", "x")

    def excesses(b):
        return np.expm1(b[1]), np.expm1(b[2]), np.expm1(b[1] + b[2] + b[4])

    def reri(b):
        return np.dot(excesses(b), [-1, -1, 1])

    close(pair(table, "RERI"), delta(fit, reri), 1e-7)
    close(pair(table, "AP"), delta(fit, lambda b: reri(b) / (1 + excesses(b)[2])), 1e-7)
    log, error = delta(fit, lambda b: np.log(excesses(b)[2] / sum(excesses(b)[:2])))
    close(pair(table, "S"), [np.exp(log), error], 1e-7)


def test_additive_interaction_refuses_what_it_cannot_mean():
    with pytest.raises(ValueError, match="already additive"):
        model_of("poisson", "identity", "e * y").fit().additive_interaction("e", "y")
    with pytest.raises(ValueError, match="Choose two"):
        model_of("poisson", "log", "e * g").fit().additive_interaction("e", "g")
