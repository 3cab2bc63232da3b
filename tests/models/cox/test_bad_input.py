import numpy as np
import pandas as pd
import pytest
from cox_reference import assert_close, simulate

import epimodels as em

D = simulate(60, 1).astype({"event": int})
FORMULA = "Surv(start, stop, event) ~ x + z"


def changed(column, value):
    return D.assign(**{column: D[column].mask(D.id == 7, value)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("start", -np.inf), r"start.*infinite.*index 7"),
        (changed("stop", D.start[7]), r"stop <= start.*index 7"),
        (changed("event", 2), r"status event has both 0 and 2.*index 7"),
        (changed("event", 3), r"status event must be 0/1 or 1/2.*index 7"),
        (D.assign(event=0), "has no events in the 60 rows"),
    ],
)
def test_bad_follow_up_is_named(data, message):
    with pytest.raises(em.DataError, match=message):
        em.CoxPH(FORMULA, data)


def test_events_of_zero_weight_are_no_events():
    with pytest.raises(em.DataError, match="no events"):
        em.CoxPH(FORMULA, D, weights="1 - event")


def test_each_model_says_what_formula_it_needs():
    with pytest.raises(em.FormulaError, match=r"Write Surv\(time, event\)"):
        em.CoxPH("event ~ x", D)
    with pytest.raises(em.FormulaError, match=r"Add a strata\(\) term"):
        em.ConditionalLogit("event ~ x", D)
    with pytest.raises(em.FormulaError, match="one variable"):
        em.ConditionalLogit("Surv(stop, event) ~ x + strata(s)", D)
    with pytest.raises(em.DataError, match="no cases"):
        em.ConditionalLogit("event ~ x + strata(s)", D.assign(event=0))


def test_unknown_options_are_refused():
    fit = em.CoxPH(FORMULA, D).fit()
    for call in (
        lambda: em.CoxPH(FORMULA, D, ties="Efron"),
        lambda: fit.residuals("pearson"),
        lambda: fit.ph_test("sqrt"),
        lambda: fit.predict(kind="response"),
        lambda: fit.predict(reference="mean"),
    ):
        with pytest.raises(ValueError, match="is not known"):
            call()
    with pytest.raises(em.FormulaError, match="no coefficient 'y'"):
        fit.plot_schoenfeld("y")
    with pytest.raises(ValueError, match="leverage"):
        fit.model.fit(cov_type="HC3")


def test_the_log_of_time_zero_is_refused():
    fit = em.CoxPH("Surv(stop) ~ x", D.assign(stop=D.id)).fit()
    with pytest.raises(em.DataError, match="event at time 0"):
        fit.ph_test("log")


def test_what_exact_ties_cannot_do():
    with pytest.raises(em.DataError, match=r"takes no weights \(w\)"):
        em.CoxPH(FORMULA, D, ties="exact", weights="w")
    with pytest.raises(em.DataError, match="robust covariance is not available"):
        em.CoxPH(f"{FORMULA} + cluster(id)", D, ties="exact").fit()
    with pytest.raises(em.DataError, match="score residual is not available"):
        em.CoxPH(FORMULA, D, ties="exact").fit().residuals("score")


def test_without_ties_the_exact_likelihood_can_do_everything():
    d = D.assign(stop=D.stop + D.id / 1000)
    with pytest.warns(em.DataWarning, match="only 3 clusters"):
        fits = [em.CoxPH(f"{FORMULA} + cluster(s)", d, ties=k).fit() for k in ("exact", "efron")]
    assert_close(*(fit.bse for fit in fits))


@pytest.mark.parametrize("times", [2, 5000])
def test_too_many_exact_ties_are_refused_before_any_work(times):
    rows = np.arange(30_000)
    d = pd.DataFrame({"time": rows % times + 1, "event": rows % 3 > 0, "x": rows % 7})
    with pytest.raises(em.DataError, match=r"too many ties.*Binomial model"):
        em.CoxPH("Surv(time, event) ~ x", d, ties="exact")


def test_matched_sets_give_no_risks():
    fit = em.ConditionalLogit("event ~ z + strata(s)", D).fit()
    with pytest.raises(ValueError, match="no absolute risks"):
        fit.standardize("z")


def test_only_fits_with_the_same_strata_and_ties_are_nested():
    full = em.CoxPH(f"{FORMULA} + strata(s)", D).fit()
    smaller = "Surv(start, stop, event) ~ x"
    nested = em.CoxPH(f"{smaller} + strata(s)", D).fit()
    assert_close(full.lr_test(nested).statistic, full.lr_test("z").statistic)
    for other in (em.CoxPH(smaller, D), em.CoxPH(f"{smaller} + strata(s)", D, ties="breslow")):
        with pytest.raises(ValueError, match="cannot be compared"):
            full.lr_test(other.fit())


def test_a_fit_in_which_nothing_can_be_estimated_says_so():
    fit = em.CoxPH("Surv(stop, event) ~ z + strata(z)", D).fit()
    assert fit.params.isna().all()
    assert "Not estimated" in str(fit.summary())
