"""Inputs that would give another analysis than was meant, and the remedies of their messages."""

import pandas as pd
import pytest

import epimodels as em

MGUS = em.datasets.load("mgus").head(300).assign(person=range(300), start=0.0)


@pytest.mark.parametrize("model", [em.FineGray, em.CauseSpecificCox])
def test_a_death_after_the_illness_is_no_competing_event(model):
    ill = MGUS[MGUS.cause == "pcm"]
    later = ill.assign(start=ill.time, time=ill.time + 9, cause="death")
    data = pd.concat([MGUS, later], ignore_index=True)
    formula = "Surv(start, time, cause) ~ age + cluster(person)"
    with pytest.warns(
        em.DataWarning, match=f"after an event of the same person in {len(ill)} rows"
    ):
        model(formula, data, event="death", censored="censor")
    model(formula, data, event="death", censored="censor", subset="start == 0")


def test_mgcvs_surface_is_not_a_product():
    with pytest.warns(em.DataWarning, match="only the product"):
        em.Gaussian("time ~ te(age, person)", MGUS)


def test_groups_as_rs_table1_takes_them():
    with pytest.raises(em.FormulaError, match=r'Write "sex ~ age \+ time"'):
        em.table_one("~ age + time | sex", MGUS)


def test_impute_names_levels_that_look_alike():
    data = pd.DataFrame({"sex": ["F", "M", "m ", None] * 5, "age": range(20)})
    with pytest.warns(em.DataWarning, match="differ only in case or spaces"):
        em.impute(data, 2, iterations=1, seed=1)
