import numpy as np
import pytest
from competing_reference import COHORT, NEW, OLD, R
from histories_reference import slopes
from numpy.testing import assert_allclose

import epimodels as em
from epimodels.errors import SeparationWarning


def fitted(formula="Surv(tied, cause) ~ x + z", data=COHORT, **options):
    return em.CauseSpecificCox(formula, data, event=1, **options).fit()


def assert_is_csc(fit, expected, new, times, order, near=0.03):
    risks = fit.predict_risk(new, times)
    assert_allclose(np.transpose([fit.fits[k].params for k in order]), expected["params"], 1e-7)
    assert_allclose(risks["estimate"], expected["risk"], 1e-7)
    # R's errors are approximate: without covariates they miss survfit's, which ours equal below.
    assert_allclose(risks["se"], expected["se"], near)


@pytest.mark.parametrize(
    ("case", "formula"),
    [("plain", "Surv(time, cause) ~ x + z"), ("strata", "Surv(tied, cause) ~ x + z + strata(g)")],
)
def test_it_is_csc(case, formula):
    near = 0.11 if "tied" in formula else 0.03  # a tenth of those at risk fail at a tied time
    assert_is_csc(fitted(formula, ties="breslow"), R["csc"][case], NEW, [2, 5], "123", near)


def test_it_is_csc_on_mgus():
    formula, mgus = "Surv(time, cause) ~ age + sex", em.datasets.load("mgus")
    model = em.CauseSpecificCox(formula, mgus, event="pcm", censored="censor", ties="breslow")
    assert_is_csc(model.fit(), R["csc"]["mgus"], OLD, [120, 240], ["pcm", "death"])


def test_each_cause_has_its_own_cox_model():
    for cause, fit in fitted().fits.items():
        cox = em.CoxPH(f"Surv(tied, cause == {cause}) ~ x + z", COHORT).fit()
        assert fit.model.event == cause
        assert_allclose(fit.params, cox.params)
        assert_allclose(fit.bse, cox.bse)
        assert_allclose(fit.ph_test(), cox.ph_test())


@pytest.mark.parametrize("weights", [None, "w"])
def test_without_covariates_it_is_aalen_johansen(weights):
    fit = fitted("Surv(entry, tied, cause) ~ strata(g)", weights=weights)
    times = [0.5, 2, COHORT.groupby("g").tied.max().min()]
    curves = em.aalen_johansen("Surv(entry, tied, cause) ~ g", COHORT, weights=weights).at(times)
    for cause, own in fit.fits.items():
        expected = curves[curves["cause"] == cause]
        assert_allclose(
            own.predict_risk(NEW, times)[["estimate", "se"]], expected[["estimate", "se"]]
        )


def test_its_time_lost_is_aalen_johansens():
    lost = fitted("Surv(tied, cause) ~ strata(g)").standardize(
        "g", [3, 6.2], kind="restricted_mean"
    )
    expected = em.aalen_johansen("Surv(tied, cause) ~ g", COHORT).restricted_mean([3, 6.2])
    columns = ["estimate", "se"]
    assert_allclose(lost.levels[columns], expected.query("cause == '1'")[columns])


def test_the_risks_of_someone_far_out_add_up_to_one():
    """The model's chance of failing at one time is then more than 1."""
    risks = [own.predict_risk(NEW.assign(z=9), 7)["estimate"] for own in fitted().fits.values()]
    assert (np.array(risks) >= 0).all()
    assert_allclose(sum(risks), 1)


def test_errors_are_the_derivatives_by_the_weights():
    rows, new = COHORT.assign(unit=COHORT.id % 5), NEW.assign(z=[-1, 7])

    def risks(weights):
        formula = "Surv(entry, tied, cause) ~ x + z + strata(g) + cluster(unit)"
        return fitted(formula, rows, weights=weights).predict_risk(new, [2, 6])

    moves = slopes(lambda weights: risks(weights)["estimate"], rows.w, rows.unit)
    assert_allclose(risks(rows.w)["se"], np.sqrt((moves**2).sum(axis=0)), 1e-6)


def test_trouble_in_another_cause_is_named():
    fit = fitted(data=COHORT.assign(x=COHORT.x * (COHORT.cause != 3)))
    with pytest.warns(SeparationWarning, match="the fit of cause 3"):
        risks = fit.predict_risk(NEW, 3)
    assert risks["se"].between(0.01, 0.2).all()
