"""The models of other outcomes beside the closed forms that answer the same question."""

import numpy as np
import pandas as pd
import pytest
from outcomes_reference import DATA, close
from scipy import stats

import epimodels as em

SERIES = pd.DataFrame(
    {
        "id": np.repeat(range(5), 2),
        "risk": [0, 1] * 5,
        "days": [340, 20, 170, 10, 340, 20, 340, 20, 365, 0],
        "events": [1, 0, 0, 1, 1, 2, 1, 0, 1, 0],
    }
)
AGREE = [
    (em.Gaussian, "y ~ e * g"),
    (em.NegativeBinomial, "count ~ g"),
    (em.Multinomial, "grade ~ e"),
    (em.Multinomial, "e ~ g"),
    (em.Ordinal, "e ~ g"),
    (em.Ordinal, "grade ~ 1"),
]


@pytest.mark.parametrize(("model", "formula"), AGREE)
@pytest.mark.parametrize("weights", [None, "w"])
def test_saturated_models(model, formula, weights):
    fit = model(formula, DATA, weights=weights).fit()
    table = em.crosscheck(fit)
    assert list(table.index) == list(fit.params.index)
    close(table[["model", "model_se"]], table[["closed_form", "closed_form_se"]], 1e-7)
    assert table["agree"].all()


def test_two_means_are_students_test():
    fit = em.Gaussian("y ~ e", DATA).fit()
    test = stats.ttest_ind(DATA.y[DATA.e == 1], DATA.y[DATA.e == 0])
    close(
        fit.effects().loc["e", ["lower", "upper", "pvalue"]],
        [*test.confidence_interval(), test.pvalue],
    )


def test_a_self_controlled_series_with_one_risk_period():
    """The last person was never at risk, which leaves 3 events in each period."""
    table = em.crosscheck(em.Poisson("events ~ risk + strata(id)", SERIES, time="days").fit())
    close(table.iloc[0, 1:5], [17, 17, (2 / 3) ** 0.5, (2 / 3) ** 0.5])


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (em.Ordinal("grade ~ e", DATA), "several cut points"),
        (em.Gaussian("y ~ x", DATA), "smooths or adjusts"),
        (em.NegativeBinomial("count ~ g", DATA, time="t"), "unequal person-time"),
        (em.Poisson("count ~ e + strata(id)", DATA, time="t"), "different shares"),
        (em.Poisson("count ~ g + strata(id)", DATA), "two levels"),
    ],
)
def test_others_have_none(model, reason):
    with pytest.raises(ValueError, match=reason):
        em.crosscheck(model.fit())
