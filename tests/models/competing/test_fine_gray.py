import numpy as np
import pandas as pd
import pytest
from competing_reference import COHORT, NEW, OLD, R
from histories_reference import slopes
from numpy.testing import assert_allclose

import epimodels as em
from epimodels.errors import DataError, DataWarning, SeparationWarning


def fitted(formula="Surv(tied, cause) ~ x + z", data=COHORT, **options):
    return em.FineGray(formula, data, event=1, **options).fit()


def assert_is_crr(fit, expected, new, times):
    assert_allclose(fit.params, expected["params"], 1e-7)
    assert_allclose(fit.cov_params(), expected["cov"], 1e-7)
    assert_allclose(fit.llf, expected["llf"], 1e-10)
    assert_allclose(fit.predict_risk(new, times)["estimate"], expected["risk"], 1e-7)


@pytest.mark.parametrize("time", ["time", "tied"])
def test_it_is_crr(time):
    fit = fitted(f"Surv({time}, cause) ~ x + z")
    assert_is_crr(fit, R["crr"][time], NEW, [2, 5])
    residuals = fit.residuals("schoenfeld").groupby(COHORT[time]).sum()
    assert_allclose(residuals, R["crr"][time]["schoenfeld"], atol=1e-7)


def test_it_is_crr_on_mgus():
    mgus = em.datasets.load("mgus")
    fit = em.FineGray("Surv(time, cause) ~ age + sex", mgus, event="pcm", censored="censor").fit()
    assert_is_crr(fit, R["crr"]["mgus"], OLD, [120, 240])
    assert "R's crr do" in " ".join(str(fit.summary()).split())


def test_whole_weights_count_people():
    assert_is_crr(fitted(weights="count"), R["crr"]["counts"], NEW, [2, 5])


@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ("late", "Surv(entry, time, cause) ~ x + z"),
        ("strata", "Surv(time, cause) ~ x + z + strata(g)"),
    ],
)
def test_late_entry_and_strata_are_those_of_finegray(case, formula):
    fit = fitted(formula)
    assert_allclose(fit.params, R["finegray"][case]["params"], 1e-7)
    assert_allclose(fit.bse, R["finegray"][case]["se"], 0.02)  # R takes the weights as known


def test_with_one_cause_it_is_cox():
    rows = COHORT.assign(cause=1 * (COHORT.cause == 1))
    formula = "Surv(entry, tied, cause) ~ x + z + strata(g) + cluster(family)"
    fit = fitted(formula, rows, weights="w")
    cox = em.CoxPH(formula, rows, weights="w", ties="breslow").fit()
    assert_allclose(fit.params, cox.params)
    assert_allclose(fit.cov_params(), cox.cov_params())
    assert_allclose(fit.ph_test(), cox.ph_test())
    assert_allclose(fit.predict_risk(NEW, 3), cox.predict_risk(NEW, 3, conf_type="log-log"))


def test_without_censoring_it_is_cox_with_competing_rows_kept_to_the_end():
    """Each stratum keeps them to its own last event. No cause is taken for censoring."""
    rows = COHORT.query("cause > 0")
    with pytest.raises(DataError, match="never has the value censored=0"):
        fitted(data=rows)
    terms = "x + z + strata(g) + cluster(id)"
    fit = fitted(f"Surv(tied, cause) ~ {terms}", rows, censored=None, weights="w")
    kept = f"Surv(ifelse(cause == 1, tied, 99), cause == 1) ~ {terms}"
    cox = em.CoxPH(kept, rows, ties="breslow", weights="w").fit()
    assert_allclose(fit.params, cox.params)
    assert_allclose(fit.cov_params(), cox.cov_params())
    assert_allclose(fit.ph_test("log"), cox.ph_test("log"))


@pytest.mark.parametrize("left", ["Surv(time, cause)", "Surv(entry, time, cause)"])
def test_errors_follow_the_derivatives_by_the_weights(left):
    """Where rows are censored, cmprsk's form is right to first order in 1 / (rows at risk)."""
    rows = COHORT.assign(unit=(COHORT.cause == 0) + 2 * (COHORT.entry > 0) + 4 * (COHORT.time > 4))

    def answers(weights):
        fit = fitted(f"{left} ~ x + z + strata(g) + cluster(unit)", rows, weights=weights)
        risk = fit.predict_risk(NEW, 5)
        return np.array([[*fit.params, *risk["estimate"]], [*fit.bse, *risk["se"]]])

    moves = slopes(lambda weights: answers(weights)[0], rows.w, rows.unit)
    assert_allclose(answers(rows.w)[1], np.sqrt((moves**2).sum(axis=0)), 0.01)


def test_dfbeta_adds_up_to_the_covariance():
    fit = fitted(weights="w")
    dfbeta = fit.residuals("dfbeta")
    assert_allclose(dfbeta.T @ dfbeta, fit.cov_params())


def test_the_test_of_proportionality_sees_an_effect_that_fades():
    rng, n = np.random.default_rng(1), 2000
    x, z = rng.integers(0, 2, (2, n))
    time, loss = rng.weibull(np.where(x, 0.6, 1.5)), rng.uniform(0, 4, n)
    rows = pd.DataFrame({"x": x, "z": z, "tied": np.minimum(time, loss)})
    table = fitted(data=rows.assign(cause=(time < loss) * rng.integers(1, 3, n))).ph_test()
    assert table.pvalue["x"] < 1e-10 < 0.01 < table.pvalue["z"]


def test_only_those_still_at_risk_can_make_an_estimate_finite():
    """Early competing events stay at risk, so they keep finite what Cox would make infinite."""
    rows = COHORT.assign(x=1 * (COHORT.cause > 0))
    assert np.isfinite(fitted(data=rows.assign(x=rows.x * (rows.time < 1))).bse).all()
    with pytest.warns(SeparationWarning, match="no finite estimate of x"):
        fit = fitted(data=rows.assign(x=1 * (rows.cause == 2)))
    assert np.isinf(fit.bse["x"])
    assert np.isfinite(fit.bse["z"])


def split(rows):
    late = rows.tied > 2
    first = rows[late].assign(start=0, tied=2, cause=0)
    return pd.concat([first, rows.assign(start=2 * late)], ignore_index=True)


def test_split_rows_need_the_person():
    with pytest.warns(DataWarning, match=r"cluster\(id\)"):
        fitted("Surv(start, tied, cause) ~ x + z", split(COHORT))
    fit = fitted("Surv(start, tied, cause) ~ x + z + cluster(id)", split(COHORT))
    assert_is_crr(fit, R["crr"]["tied"], NEW, [2, 5])
    with pytest.warns(DataWarning, match="start changes within a person"):
        fitted("Surv(start, tied, cause) ~ x:start + cluster(id)", split(COHORT))


def test_matched_sets_are_too_small_for_a_censoring_curve():
    with pytest.warns(DataWarning, match="too few rows for a censoring curve"):
        fitted("Surv(time, cause) ~ x + strata(family)")


def test_an_empty_risk_set_is_refused():
    later = COHORT.assign(entry=20.0, time=COHORT.time + 20)
    with pytest.raises(DataError, match="Nobody is at risk just before time 20"):
        fitted("Surv(entry, time, cause) ~ x", pd.concat([COHORT, later]))


def test_what_trusts_the_likelihood_is_refused():
    fit = fitted()
    for ask in (fit.lr_test, lambda: fit.profile("x"), lambda: fit.conf_int(method="profile")):
        with pytest.raises(ValueError, match="always robust"):
            ask()
    with pytest.raises(ValueError, match="competing event for censoring"):
        fit.concordance()
