import pytest
from competing_reference import COHORT

import epimodels as em

ONE_CAUSE = COHORT.assign(cause=1 * (COHORT.cause == 2))


def assert_agrees(result, measure, with_errors):
    table = em.crosscheck(result)
    assert set(table["measure"]) == {measure}
    assert table["agree"].all()
    assert table["closed_form"].notna().all()
    assert table["closed_form_se"].notna().any() == with_errors


@pytest.mark.parametrize("weights", [None, "count", "w"])
@pytest.mark.parametrize("left", ["Surv(tied, cause)", "Surv(entry, time, cause)"])
def test_the_roads_meet(left, weights):
    terms = "x + z + I(2 * z) + strata(g) + offset(x * z)"
    fit = em.FineGray(f"{left} ~ {terms}", ONE_CAUSE, event=1, weights=weights).fit()
    assert_agrees(fit, "subdistribution hazard ratio", not weights)
    for right in ("1", "strata(g)"):
        fit = em.CauseSpecificCox(f"{left} ~ {right}", COHORT, event=2, weights=weights).fit()
        assert_agrees(fit, "risk", not weights)
    curves = em.multistate(f"{left} ~ g", ONE_CAUSE, id="id", weights=weights)
    assert_agrees(curves, "survival", True)


def test_a_cause_of_groups_is_the_log_rank_test():
    fit = em.CauseSpecificCox("Surv(tied, cause) ~ g", COHORT, event=2).fit()
    assert_agrees(fit, "log-rank chi-square", False)


def test_competing_causes_have_no_other_road():
    with pytest.raises(ValueError, match="only with one cause"):
        em.crosscheck(em.FineGray("Surv(time, cause) ~ x", COHORT, event=1).fit())
    with pytest.raises(ValueError, match="two states"):
        em.crosscheck(em.multistate("Surv(time, cause) ~ 1", COHORT, id="id"))
