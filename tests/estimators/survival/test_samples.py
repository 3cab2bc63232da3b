"""Curves, rates and tests from surveys and from estimated weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from curves_reference import assert_close
from histories_reference import COHORT, MOVES, R, slopes
from scipy import stats

import epimodels as em
from epimodels.sampling.drawing import Drawing, EstimatedWeights
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.sample import Sample

DESIGN = {"weights": "ipw", "strata": "region", "clusters": "town", "fpc": "towns"}
SURVEY = em.Survey(COHORT, **DESIGN)
EXPECTED = R["survey"]


def test_kaplan_meier_has_the_variance_of_the_design():
    km = em.kaplan_meier("Surv(time, event) ~ arm", SURVEY, conf_type="plain")
    assert_close(km.at([3, 8]).se, EXPECTED["se"])
    difference = km.risk_difference([3, 8])
    assert_close(difference.se, EXPECTED["difference_se"])
    assert_close(difference.upper - difference.estimate, stats.t.isf(0.025, 12) * difference.se)
    assert "the survey's design, with 12 degrees of freedom" in str(km)


def test_without_censoring_the_design_effect_is_that_of_a_proportion():
    table = em.kaplan_meier("Surv(time) ~ arm", SURVEY).risk(6)
    assert_close(table.design_effect[1], EXPECTED["design_effect"])


def test_a_group_is_a_domain():
    columns = ["estimate", "se", "lower", "upper"]
    group = em.kaplan_meier("Surv(time, event) ~ town > 3", SURVEY).at(5)[columns]
    domain = em.kaplan_meier("Surv(time, event) ~ 1", SURVEY, subset="town > 3").at(5)[columns]
    assert_close(group[1:], domain)
    assert_close(
        np.log(group.upper / group.estimate)[1],
        stats.t.isf(0.025, 9) * (group.se / group.estimate)[1],
    )


def test_nelson_aalen_equals_svykm():
    table = em.nelson_aalen("Surv(exact, event) ~ 1", SURVEY).table.query("events > 0")
    assert_close(table.se[:10] ** 2, EXPECTED["hazard_variance"])


def test_logrank_equals_svylogrank():
    formulas = ["Surv(exact, event) ~ arm", "Surv(exact, event) ~ site", "Surv(time, event) ~ arm"]
    tests = [em.logrank(formula, SURVEY) for formula in formulas]
    assert_close([test.statistic * test.df for test in tests], EXPECTED["logrank"])
    assert_close(tests[1].pvalue, stats.f.sf(EXPECTED["logrank"][1] / 2, 2, 11))
    assert "on 2 and 11 degrees" in str(tests[1])


def test_person_time_equals_svyratio():
    table = em.person_time("Surv(time, event) ~ arm", SURVEY, breaks=[4], total=True)
    assert_close(table.loc[5, ["estimate", "se"]], EXPECTED["rate"])
    late = COHORT.assign(
        time=np.maximum(COHORT.time - 4, 0), event=COHORT.event * (COHORT.time > 4)
    )
    whole = em.person_time("Surv(time, event) ~ 1", em.Survey(late, **DESIGN))
    assert_close(table.loc[7, ["time", "estimate", "se"]], whole[["time", "estimate", "se"]])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_nothing(scale):
    def results(survey):
        formula, columns = "Surv(time, event) ~ site", ["estimate", "se", "lower"]
        tables = [f(formula, survey).table for f in (em.kaplan_meier, em.nelson_aalen)]
        tables.append(em.person_time(formula, survey, breaks=[4]))
        test = em.logrank(formula, survey, rho=1)
        return np.append(pd.concat(tables)[columns], test.pvalue)

    scaled = em.Survey(COHORT.assign(ipw=COHORT.ipw * scale), **DESIGN)
    assert_close(results(scaled), results(SURVEY))


def estimated(data, drawing):
    """A sample whose weights depend on two coefficients, with made-up derivatives."""
    derivatives = np.random.default_rng(1).normal(size=(2, len(data), 2)) / 5
    return Sample(data, replace(drawing, estimated=(EstimatedWeights(*derivatives),)))


@pytest.fixture(scope="module")
def by_person():
    """One row a person, and the influences of each on curves of every kind."""
    d = MOVES.drop_duplicates("id")[:24].reset_index(drop=True)
    d = d.assign(region=np.minimum(d.index // 9, 2), town=np.minimum(d.index // 3, 6), towns=5)
    d = d.assign(residents=20, event=d.to != "none", start=0)

    def results(data, **options):
        states = {"censored": "none", **options}
        curves = [
            em.kaplan_meier("Surv(start, stop, event) ~ 1", data, **options),
            em.aalen_johansen("Surv(stop, to) ~ 1", data, **states),
            em.multistate("Surv(stop, to) ~ 1", data, initial="from", **states),
        ]
        return pd.concat([one.at([2, 4]) for one in curves] + [curves[2].restricted_mean(4)])

    return d, results, slopes(lambda w: results(d, weights=w).estimate, d.ipw, d.index)


@pytest.mark.parametrize("is_estimated", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        None,
        "pairs",
        {"strata": "region"},
        {"strata": "region", "clusters": "town", "lonely": "adjust"},
        {"strata": "region", "clusters": "town", "lonely": "average"},
        {"clusters": ["town", "id"], "fpc": ["2 * towns", "residents"]},
    ],
    ids=str,
)
def test_whole_curves_have_the_covariance_of_their_derivatives(by_person, design, is_estimated):
    d, results, influences = by_person
    if isinstance(design, dict):
        drawing = em.Survey(d, weights="ipw", **design)._drawing
    else:
        pairs = design and np.arange(len(d)) // 2
        drawing = Drawing(d.ipw.to_numpy(), ("weights",), clusters=pairs)
    sample = estimated(d, drawing) if is_estimated else Sample(d, drawing)
    sampling = em.kaplan_meier("Surv(stop, event) ~ 1", sample)._cohort.sampling
    expected = np.sqrt(np.diag(sampling.covariance(StoredInfluences(influences))))
    assert list(results(sample).se) == pytest.approx(expected, abs=1e-7)


def test_a_group_in_one_unit_has_no_errors():
    with pytest.warns(em.DataWarning, match="in group FALSE lie in one cluster"):
        table = em.kaplan_meier("Surv(time, event) ~ town > 1", SURVEY).at(4)
    assert list(table.se.isna()) == [True, False]
    with pytest.warns(em.DataWarning, match="too few of the sample's units"):
        assert list(em.person_time("Surv(time, event) ~ town > 1", SURVEY).se.isna()) == [
            True,
            False,
        ]
    with pytest.warns(em.DataWarning, match="in group TRUE have no degrees of freedom"):
        table = em.kaplan_meier("Surv(time, event) ~ I(town %in% c(1, 6))", SURVEY).at(4)
    assert list(table.lower.isna()) == [False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: em.gray_test("Surv(time, cause) ~ arm", SURVEY, event=1), "risk_difference"),
        (lambda: em.kaplan_meier("Surv(time, event) ~ 1", SURVEY, robust=False), "Leave it out"),
        (lambda: em.logrank("Surv(time, event) ~ arm", SURVEY, variance="expected"), "no sample"),
        (lambda: em.person_time("Surv(time, event) ~ 1", SURVEY, method="exact"), "wald"),
        (
            lambda: em.logrank(
                "Surv(time, event) ~ site", em.Survey(COHORT, clusters="town > 7", df=1)
            ),
            "too few",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_estimated_weights_without_censoring_give_the_risks_of_a_model():
    sample = em.propensity_weights("arm == 'b' ~ ipw + site", COHORT)
    model = em.Binomial("time <= 6 ~ arm", sample, link="identity").fit()
    km = em.kaplan_meier("Surv(time) ~ arm", sample)
    difference, risks = km.risk_difference(6), km.risk(6)
    assert [risks.estimate[0], difference.estimate] == pytest.approx(list(model.params))
    assert [risks.se[0], difference.se] == pytest.approx(list(model.bse))
