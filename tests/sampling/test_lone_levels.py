"""A level that one cluster has alone gets a robust error with none of that cluster's variation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import epimodels as em

RNG, ROW = np.random.default_rng(1), np.arange(300)
DATA = pd.DataFrame(
    {
        "clinic": ROW % 50,
        "y": ROW // 50 % 2,
        "t": RNG.exponential(size=300),
        "age": RNG.normal(size=300),
        "one": 1 + (ROW % 50 == 7),
        "two": 1 + (ROW % 25 == 7),
    }
)
FITS = {
    "logit": lambda x, d: em.Binomial(f"y ~ {x} + age + cluster(clinic)", d),
    "cox": lambda x, d: em.CoxPH(f"Surv(t, y) ~ factor({x}) + age + cluster(clinic)", d),
    "gee": lambda x, d: em.GEE(f"t ~ {x} + age + cluster(clinic)", d, family="gaussian"),
    "survey": lambda x, d: em.Gaussian(f"t ~ {x} + age", em.Survey(d, clusters="clinic")),
    "dask": lambda x, d: em.Gaussian(
        f"t ~ {x} + age + cluster(clinic)", dd.from_pandas(d, npartitions=3)
    ),
}


@pytest.mark.parametrize("model", FITS.values(), ids=FITS)
def test_one_treated_cluster_among_many(model):
    with pytest.warns(em.DataWarning, match=r"Only one cluster has \S*one\)? = 2\. "):
        model("one", DATA).fit()
    model("two", DATA).fit()


def test_a_cluster_without_weight_is_no_second_one():
    with pytest.warns(em.DataWarning, match="Only one cluster has two = 2"):
        em.Poisson("y ~ two + age + cluster(clinic)", DATA, weights="1 * (clinic != 7)").fit()


def test_rows_of_a_level_in_two_partitions_are_two_units():
    data = dd.from_pandas(DATA.assign(a=ROW == 0, b=ROW % 150 == 0), npartitions=2)
    em.Gaussian("t ~ b + age", data).fit(cov_type="HC0")
    with pytest.warns(em.DataWarning, match="Only one row has a = TRUE"):
        em.Gaussian("t ~ a + age", data).fit(cov_type="HC0")


def test_closed_forms_give_no_p_value_for_a_group_in_one_cluster():
    survey = em.Survey(DATA.assign(y=1 * (DATA.t > 1)), clusters="clinic")
    with pytest.warns(em.DataWarning, match="too few of the sample's units"):
        assert em.two_by_two("y ~ one", survey, exposed=2).to_frame().pvalue.isna().all()
    assert em.two_by_two("y ~ two", survey, exposed=2).to_frame().pvalue.notna().all()
    assert em.table_one("one ~ age + factor(y)", survey, tests=True).pvalues.isna().all()
    assert em.table_one("two ~ age + factor(y)", survey, tests=True).pvalues.notna().all()
