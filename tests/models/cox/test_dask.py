import dask
import dask.dataframe as dd
import numpy as np
import pytest
from cox_reference import assert_close, limits, simulate

import epimodels as em
from epimodels.models.risk_sets import timeline

FORMULA = "Surv(start, stop, event) ~ x + factor(z) + strata(s) + offset(id / 300)"


@pytest.fixture(autouse=True)
def _synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


def partitioned(d):
    """Four partitions, of which the second is empty."""
    parts = dd.from_pandas(d.assign(part=4 * d.index // len(d)), npartitions=4)
    return parts[parts.part != 1]


@pytest.mark.parametrize(("ties", "weights"), [("efron", "w"), ("breslow", None)])
def test_equals_the_fit_in_memory(ties, weights):
    # Sorted, so that partitions lack strata and events; blurred, so that they must share ties.
    d = simulate(240, 1).sort_values(["s", "event"], ignore_index=True)
    d = d.assign(stop=d.stop + 1e-12 * (d.index // 20), x=d.x.mask(d.id % 17 == 0))
    parts = partitioned(d)
    far, near = (
        em.CoxPH(FORMULA, rows, ties=ties, weights=weights).fit()
        for rows in (parts, parts.compute())
    )
    people = d.dropna().iloc[::40]
    assert far.cov_type == ("HC0" if weights else "nonrobust")
    for result in (
        lambda fit: [*fit.params, *fit.bse, fit.llf, fit.llnull, fit.bic, fit.nobs],
        lambda fit: fit.ph_test(),
        lambda fit: fit.baseline_hazard()[["time", "cumulative_hazard"]],
        lambda fit: limits(fit.predict_survival(people, [1, 3])),
        lambda fit: fit.standardize("z", time=3, population=people).difference,
    ):
        assert_close(result(far), result(near), rtol=1e-9)
    assert_close(far.predict(kind="expected").compute(), near.predict(kind="expected"))
    assert_close(far.predict(parts).compute(), near.predict(parts.compute()))
    ours, theirs = (str(fit.summary()).splitlines() for fit in (far, near))
    assert ours == [line for line in theirs if not line.startswith("Concordance")]


def test_monotone_likelihood_is_found_across_partitions():
    d = simulate(60, 2).assign(event=lambda d: d.event & (d.z == 0))
    with pytest.warns(em.SeparationWarning, match="estimate of z,"):
        fit = em.CoxPH("Surv(stop, event) ~ x + z", dd.from_pandas(d, npartitions=2)).fit()
    assert_close(fit.params["x"], em.CoxPH("Surv(stop, event) ~ x", d[d.z == 0]).fit().params)


def test_what_needs_all_rows_is_refused():
    parts = partitioned(simulate(80, 3))
    fit = em.CoxPH("Surv(stop, event) ~ x", parts).fit()
    for call in (
        fit.residuals,
        fit.concordance,
        lambda: em.CoxPH(FORMULA, parts, ties="exact"),
        lambda: fit.standardize({"x": [0, 1]}, 1),
        lambda: em.ConditionalLogit("event ~ x + strata(s)", parts),
    ):
        with pytest.raises(em.DataError, match="needs all rows in memory"):
            call()


def test_too_many_distinct_times_are_refused():
    n = timeline.MAX_PARTITIONED_TIMES + 1
    parts = dd.from_dict({"t": np.arange(1.0, n + 1), "x": np.arange(n) % 2}, npartitions=3)
    with pytest.raises(em.DataError, match="more than 250,000 distinct times"):
        em.CoxPH("Surv(t) ~ x", parts)
