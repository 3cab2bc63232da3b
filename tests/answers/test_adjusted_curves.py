"""Standardized curves, restricted means and odds ratios, and the AUC."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import epimodels as em

R = json.loads((Path(__file__).parents[1] / "reference" / "questions.json").read_text())
LUNG = em.datasets.load("lung").dropna(subset=["ph.ecog", "inst"]).query("`ph.ecog` < 3")
LUNG = LUNG.assign(dead=LUNG.status - 1, w=1 + LUNG.age % 3)
SURV, BOTH = "Surv(time, dead) ~ sex + age", ["estimate", "se"]
COX = em.CoxPH("Surv(time, dead) ~ ph.ecog + age + strata(sex)", LUNG).fit()
ENDS = {"ph.ecog": [0, 2]}
LONG = LUNG.loc[LUNG.index.repeat(np.ceil(LUNG.time / 90))].reset_index(names="id")
LONG["quarter"] = LONG.groupby("id").cumcount() + 1
LONG["event"] = LONG.dead * (LONG.quarter == np.ceil(LONG.time / 90))
POOLED = em.Binomial("event ~ sex * quarter + age", LONG).fit()


def test_cox_curves_and_restricted_means_equal_rs():
    risks = COX.standardize(ENDS, [100, 300, 600]).levels["estimate"]
    assert_allclose(risks, np.transpose(R["cox_risks"]).ravel(), 1e-8)
    means = COX.standardize(ENDS, 600, kind="restricted_mean").levels["estimate"]
    assert_allclose(means, R["cox_means"], 1e-8)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_restricted_mean_varies_as_the_sum_of_its_risks(cov_type):
    fit = em.CoxPH(SURV, LUNG, weights="w").fit(cov_type=cov_type)
    times = np.unique(LUNG.time[LUNG.time < 300])
    curve, widths = fit.standardize("sex", times)._averages, np.diff(times, append=300)
    gap = np.kron([1, -1, 0], widths)
    expected = [gap @ curve.means.ravel(), np.sqrt(gap @ curve.covariance @ gap)]
    found = fit.standardize("sex", 300, kind="restricted_mean").difference
    assert_allclose(found[BOTH].iloc[0], expected, 1e-9)


def test_one_persons_curve_is_their_prediction():
    one, times = LUNG[:1], [0, 50, 400]
    found = COX.standardize(ENDS, times, one).levels.loc["2"]
    assert_allclose(found[BOTH], COX.predict_risk(one.assign(**{"ph.ecog": 2}), times)[BOTH], 1e-10)


@pytest.mark.parametrize(("model", "name"), [(em.Weibull, "weibull"), (em.LogNormal, "lognormal")])
def test_parametric_restricted_means_equal_rs_integrals(model, name):
    found = model(SURV, LUNG).fit().standardize("sex", [200, 900], kind="restricted_mean")
    assert_allclose(found.levels[BOTH], R[name], 1e-6)


def test_a_piecewise_restricted_mean_has_a_closed_form():
    fit = em.PiecewiseExponential("Surv(time, dead) ~ sex", LUNG, breaks=[111, 2000]).fit()
    a, b = np.exp(fit.params.iloc[:2].to_numpy()[:, None] + fit.params["sex"] * np.array([1, 2]))
    area = -np.expm1(-111 * a) / a - np.exp(-111 * a) * np.expm1(-389 * b) / b
    assert_allclose(fit.standardize("sex", 500, kind="restricted_mean").levels["estimate"], area)


def test_person_periods_equal_the_delta_method_in_r():
    assert_allclose(POOLED.standardize("sex", {"quarter": [2, 6]}).levels[BOTH], R["periods"], 1e-6)
    given = POOLED.standardize("sex", {"quarter": 6}, LUNG[["age"]]).levels[BOTH]
    assert_allclose(given, R["periods"][1::2], 1e-6)


def test_person_periods_that_start_late_are_doubted():
    late = LONG[(LONG.quarter > 1) | (LONG.age < 60)]
    with pytest.warns(em.DataWarning, match="no row with quarter = 1"):
        POOLED.update(". ~ .", late).standardize("sex", {"quarter": [2, 6]})


@pytest.mark.parametrize(
    ("data", "ask"),
    [
        (
            LUNG,
            lambda s: em.CoxPH(SURV, s).fit().standardize("sex", [99, 400], kind="restricted_mean"),
        ),
        (LUNG, lambda s: em.Weibull(SURV, s).fit().standardize("sex", 400, kind="restricted_mean")),
        (LUNG, lambda s: em.Gaussian("time ~ sex * age", s).fit().standardize("sex")),
        (LONG, lambda s: POOLED.update("~ .", s).standardize("sex", {"quarter": [2, 6]})),
    ],
)
def test_a_surveys_errors_are_what_each_units_weight_does(data, ask):
    unit = data.inst % 3

    def levels(factors):
        return ask(em.Survey(data, weights=data.w * factors, clusters=unit, df=9)).levels

    moved = [[levels(1 + h * (unit == k))["estimate"] for h in (1e-4, -1e-4)] for k in range(3)]
    slopes = np.diff(moved, axis=1)[:, 0] / 2e-4
    assert_allclose(levels(1)["se"], np.sqrt(3 / 2 * (slopes**2).sum(axis=0)), 1e-5)


def test_balancing_weights_give_no_attributable_fraction():
    fit = em.Binomial("dead ~ sex", em.propensity_weights("sex == 2 ~ age", LUNG)).fit()
    assert np.isnan(fit.standardize("sex").attributable_fraction.estimate)
    survey = em.Binomial("dead ~ sex", em.Survey(LUNG, weights="w")).fit().standardize("sex")
    observed = np.average(LUNG.dead, weights=LUNG.w)
    fraction = 1 - survey.levels["estimate"].iloc[0] / observed
    assert_allclose(survey.attributable_fraction.estimate, fraction)


def test_the_odds_ratio_equals_the_delta_method_in_r():
    found = em.Binomial("dead ~ sex + ph.ecog", LUNG).fit().standardize("sex").odds_ratio.iloc[0]
    assert_allclose([np.log(found["estimate"]), found["se"]], R["odds_ratio"], 1e-6)


def test_curves_print_plot_and_pickle():
    curves = pickle.loads(pickle.dumps(COX.standardize(ENDS, range(0, 601, 10))))
    assert curves.levels["lower"].min() == 0
    assert "6 of 61 times" in repr(curves)
    assert curves.to_frame().shape == (5 * 61, 7)
    ax = curves.plot("survival", labels={"Time": "Days"})
    assert_allclose(ax.lines[1].get_ydata(), 1 - curves.levels.loc["2", "estimate"])
    assert (ax.get_xlabel(), curves.plot("ratio").get_yscale()) == ("Days", "log")
    plt.close("all")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: COX.standardize(ENDS, [100, 2000]), "after follow-up ends"),
        (lambda: COX.standardize(ENDS, [-1, 5]), "0 or more"),
        (lambda: COX.standardize(ENDS, []), "list of times"),
        (lambda: COX.standardize(ENDS, 5).plot(), "several times"),
        (lambda: POOLED.standardize("sex", [2, 6]), "name their column"),
        (lambda: POOLED.standardize("sex", {"quarter": 99}), "last period"),
        (lambda: POOLED.standardize("sex", {"age": 60}), "evenly spaced"),
        (lambda: POOLED.standardize("sex", 5, kind="restricted_mean"), "survival model"),
    ],
)
def test_what_cannot_be_standardized_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_the_auc_equals_rs():
    formula, units = "dead ~ sex + ph.ecog", LUNG.inst.nunique()
    fits = [
        em.Binomial(formula, LUNG).fit(),
        em.Binomial(formula, LUNG, weights="w").fit(cov_type="HC0"),
        em.Binomial(f"{formula} + cluster(inst)", LUNG).fit(),
    ]
    expected = np.array(R["auc"])
    expected[2, 1] *= np.sqrt(units / (units - 1))  # as the fit's own covariance is
    assert_allclose([[(k := fit.concordance()).estimate, k.se] for fit in fits], expected)
    table = LUNG.groupby(["sex", "ph.ecog"]).dead.agg(["sum", "size"]).reset_index()
    grouped = em.Binomial("cbind(sum, size - sum) ~ sex + ph.ecog", table).fit()
    assert_allclose([(k := grouped.concordance()).estimate, k.se], expected[0])
    x, y = grouped.plot_roc().lines[-1].get_data()
    assert_allclose(np.trapezoid(y, x), expected[0, 0])
    plt.close()


def test_a_competing_risk_is_not_drawn_as_survival():
    fit = em.FineGray("Surv(time, dead * (1 + age %% 2)) ~ sex", LUNG, event=1).fit()
    with pytest.raises(ValueError, match="kind"):
        fit.standardize("sex", [100, 200]).plot("survival")
