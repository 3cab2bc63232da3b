import pickle

import numpy as np
import pytest
from competing_reference import COHORT, NEW
from histories_reference import slopes
from numpy.testing import assert_allclose

import epimodels as em
from epimodels.errors import DataError, DataWarning

pytestmark = pytest.mark.parametrize("model", [em.FineGray, em.CauseSpecificCox])
FORMULA = "Surv(tied, cause) ~ x + z"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": 7}, "event=7 is not a cause. Use '1', '2', '3'"),
        ({"event": 0}, "event=0 is not a cause"),
        ({"event": 1, "censored": "none"}, "never has the value censored='none'"),
        ({"event": 1, "weights": "1 * (cause != 1)"}, "does not occur.* that do are '2', '3'"),
    ],
)
def test_causes_are_checked(model, options, message):
    with pytest.raises(DataError, match=message):
        model(FORMULA, COHORT, **options)


def test_the_censoring_code_need_not_come_first(model):
    rows = COHORT.assign(cause=np.array(["well", "ill", "dead", "away"])[COHORT.cause])
    fit, expected = (
        model(FORMULA, rows, event="ill", censored="well").fit(),
        model(FORMULA, COHORT, event=1).fit(),
    )
    assert_allclose(fit.predict_risk(NEW, 3), expected.predict_risk(NEW, 3))
    printed = " ".join(str(fit.summary()).split())
    assert "Competing: away" in printed
    assert f"Censored: well ({sum(COHORT.cause == 0)} rows)" in printed


def test_nothing_is_said_beyond_follow_up(model):
    fit = model(FORMULA, COHORT, event=1).fit()
    with pytest.warns(DataWarning, match="50 is after follow-up ends, at 8"):
        risks = fit.predict_risk(NEW.head(1), [0, 3, 50])
    assert risks.iloc[0].eq(0).all()
    assert risks.iloc[1].gt(0).all()
    assert risks.iloc[2, 1:].isna().all()
    with pytest.raises(DataError, match="after follow-up ends"):
        fit.standardize("x", 50)
    with pytest.raises(ValueError, match="not survival"):
        fit.predict_survival(NEW, 3)


def test_standardized_risks_are_means_of_predictions(model):
    fit, people = model(f"{FORMULA} + strata(g)", COHORT, event=1).fit(), COHORT.head(40)
    means = [fit.predict_risk(people.assign(x=x), 4)["estimate"].mean() for x in (0, 1)]
    assert_allclose(fit.standardize("x", 4, people).levels["estimate"], means)
    one = fit.standardize("x", 4, NEW.head(1)).levels.iloc[0]
    assert_allclose(one[["estimate", "se"]], fit.predict_risk(NEW, 4).iloc[0][["estimate", "se"]])


def test_the_time_lost_is_the_area_under_the_risk(model):
    fit, grid = model(f"{FORMULA} + strata(g)", COHORT, event=1).fit(), np.arange(1, 10) / 2
    risks = fit.standardize("x", grid).levels["estimate"].to_numpy().reshape(2, -1)
    lost = fit.standardize("x", 4.7, kind="restricted_mean")
    assert_allclose(lost.levels["estimate"], risks @ np.diff(grid, append=4.7))
    assert "time lost up to time 4.7" in str(lost)


@pytest.mark.parametrize("kind", [None, "restricted_mean"])
def test_a_survey_moves_the_population_too(model, kind):
    """Fine-Gray's term for the censoring curve is right to first order, as cmprsk's is."""
    rows = COHORT.assign(unit=COHORT.id % 4)

    def levels(weights):
        survey = em.Survey(rows, weights=weights, clusters="unit")
        fit = model("Surv(entry, time, cause) ~ x + z + strata(g)", survey, event=1).fit()
        return fit.standardize("x", [2, 5], kind=kind).levels

    moves = slopes(lambda weights: levels(weights)["estimate"], rows.w, rows.unit)
    near = 0.01 if model is em.FineGray else 1e-6
    assert_allclose(levels(rows.w)["se"], np.sqrt(4 / 3 * (moves**2).sum(axis=0)), near)


def test_a_survey_is_weights_and_clusters(model):
    survey = em.Survey(COHORT, weights="w", clusters="family")
    fit = model(FORMULA, survey, event=1).fit()
    plain = model(f"{FORMULA} + cluster(family)", COHORT, event=1, weights="w").fit()
    factor = np.sqrt(40 / 39)
    assert_allclose(fit.params, plain.params)
    assert_allclose(fit.bse, factor * plain.bse, 1e-4)
    assert_allclose(fit.predict_risk(NEW, 4)["se"], factor * plain.predict_risk(NEW, 4)["se"], 1e-4)


def test_estimated_weights_are_allowed_for(model):
    """Exposure is random here, so weighting on a cause of the outcome makes errors smaller."""
    people = em.propensity_weights("x ~ z + g", COHORT)
    fit = model("Surv(tied, cause) ~ x", people, event=1).fit()
    known = model("Surv(tied, cause) ~ x", COHORT, event=1, weights=people.weights).fit()
    assert_allclose(fit.params, known.params)
    assert 0.9 < fit.bse["x"] / known.bse["x"] < 0.999
    assert "estimat" in str(fit.summary())


def test_matched_pairs_are_clusters(model):
    pairs = em.match("x ~ z", COHORT, caliper=0.2)
    fit = model("Surv(tied, cause) ~ x", pairs, event=1).fit()
    rows = pairs.data.assign(pair=pairs._drawing.clusters)
    plain = model("Surv(tied, cause) ~ x + cluster(pair)", rows, event=1).fit()
    assert_allclose(fit.predict_risk(NEW, 4), plain.predict_risk(NEW, 4))


def test_tables_resampling_and_pickling(model):
    fit = model("Surv(tied, cause) ~ g + z", COHORT, event=1).fit()
    table = str(em.effects_table(fit))
    assert f"160 people with {(COHORT.cause == 1).sum()} events" in " ".join(table.split())
    assert ("SHR (95% CI)" in table) == (model is em.FineGray)
    risks = fit.predict_risk(NEW, 4)
    assert pickle.loads(pickle.dumps(fit)).predict_risk(NEW, 4).equals(risks)
    assert_allclose(fit.bootstrap(30, seed=1).bse, fit.bse, 0.4)
    assert 0 < fit.permutation_test("z", 5, seed=1).pvalue <= 1


def test_a_risk_that_needs_an_infinite_coefficient_is_not_known(model):
    rows = COHORT.assign(x=COHORT.x * (COHORT.cause != 1))
    with pytest.warns(em.SeparationWarning):
        fit = model("Surv(tied, cause) ~ x", rows, event=1).fit()
    unexposed, exposed = fit.predict_risk(NEW, 3)[["lower", "upper"]].to_numpy()
    assert 0 < unexposed[0] < unexposed[1] < 1
    assert_allclose(exposed, [0, 1])
