"""Hard fits and per-row results on partitions. test_cluster.py has the ordinary fits."""

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import epimodels as em
from benchmarks.cohort import cohort
from epimodels.design import witnesses

DATA = cohort(900).assign(ill=lambda d: (d.age > 70) | (d.chol > 5.5))


@pytest.fixture(autouse=True)
def _small_sample(monkeypatch):
    # The sample is then a small part of the rows, as it is of a register.
    monkeypatch.setattr(witnesses, "SAMPLE_ROWS", 60)
    with dask.config.set(scheduler="synchronous"):
        yield


def both(make, **options):
    return [make(data).fit(**options) for data in (dd.from_pandas(DATA, npartitions=3), DATA)]


def assert_same(result, fits):
    assert_allclose(*(np.asarray(result(fit), dtype=float) for fit in fits), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"firth": True}, {"dispersion": "pearson"}, {"method": "irls"}, {"cov_type": "HC1"}]
)
def test_options(options):
    fits = both(lambda d: em.Poisson("event ~ age + smoking", d, time="time"), **options)
    assert_same(lambda fit: [*fit.params, *fit.bse, fit.deviance, fit.null_deviance], fits)
    assert_same(lambda fit: fit.drop1(test="score")["statistic"], fits)


def test_a_maximum_on_the_edge():
    with pytest.warns(em.BoundaryWarning):
        fits = both(lambda d: em.Binomial("ill ~ age + exposed", d, link="log"))
    assert_same(lambda fit: [*fit.params, fit.on_boundary, fit.lr_test("age").statistic], fits)


def test_a_rare_level_and_an_aliased_column():
    with pytest.warns(em.SeparationWarning, match="age > 85"):
        fits = both(lambda d: em.Binomial("ill ~ I(age > 85) + bmi + I(2 * bmi)", d))
    assert_same(lambda fit: fit.effects(method="wald")[["estimate", "se"]], fits)


def test_results_for_each_row_are_lazy():
    far, near = both(lambda d: em.Binomial("event ~ age + smoking", d))
    assert_allclose(far.residuals("pearson").compute(), near.residuals("pearson"))
    assert_allclose(far.fittedvalues.compute(), near.fittedvalues)
    assert_allclose(far.predict(interval=True).compute(), near.predict(interval=True))


def test_questions_about_a_variable_see_the_values_of_all_rows():
    fits = both(lambda d: em.Binomial("event ~ smoking * n", d.assign(n=(d.age > 85) * 2 + d.ill)))
    assert_same(lambda fit: fit.effects("smoking", {"n": [0, 3]}, "wald")["estimate"], fits)
    assert_same(lambda fit: fit.standardize("smoking", population=DATA.assign(n=1)).ratio, fits)
    for ask in (
        lambda fit: fit.effects(of="smoking", by="n", method="wald")["estimate"],
        lambda fit: fit.standardize("n", population=DATA.assign(n=1)).levels,
    ):
        assert_same(ask, fits)


def test_nested_fits_are_compared_and_others_refused():
    large = both(lambda d: em.Binomial("event ~ age + smoking", d))
    small = both(lambda d: em.Binomial("event ~ age", d))
    assert_same(lambda pair: pair[0].lr_test(pair[1]).statistic, zip(large, small, strict=True))
    for other, reason in (
        (lambda d: em.Binomial("event ~ bmi", d), "same name"),
        (lambda d: em.Binomial("event ~ age", d, link="cloglog"), "kind of model"),
        (lambda d: em.Binomial("event | age > 85 ~ age", d), "outcomes"),
    ):
        with pytest.raises(ValueError, match=reason):
            large[0].lr_test(both(other)[0])


def test_what_needs_all_rows_is_refused():
    fit = both(lambda d: em.Binomial("event ~ exposed", d))[0]
    for call in (
        fit.influence,
        fit.bootstrap,
        lambda: fit.permutation_test("exposed"),
        lambda: fit.model.fit(cov_type="HC3"),
        lambda: em.crosscheck(fit),
    ):
        with pytest.raises(em.DataError, match="needs all rows in memory"):
            call()


@pytest.mark.parametrize(
    "make",
    [
        lambda d: em.Binomial("event ~ exposed * age + smoking", d, link="cloglog"),
        lambda d: em.Poisson("event ~ exposed * age + offset(log(time))", d),
    ],
)
def test_the_fitted_rows_are_standardized_where_they_lie(make):
    fits = both(make)
    assert_same(lambda fit: fit.standardize("exposed").to_frame().drop(columns="measure"), fits)
    assert str(fits[0].standardize("exposed")) == str(fits[1].standardize("exposed"))
