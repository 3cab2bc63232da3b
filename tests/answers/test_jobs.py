"""n_jobs= changes how long the work takes, and nothing else."""

import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from joblib.externals.loky import get_reusable_executor
from loopback import local_cluster
from numpy.testing import assert_allclose

import epimodels as em
from epimodels import progress

LUNG = em.datasets.load("lung")
COX = em.CoxPH("Surv(time, status) ~ sex + age", LUNG).fit()


@pytest.fixture(scope="module", autouse=True)
def _workers_end():
    yield
    get_reusable_executor(reuse=True).shutdown()


def test_a_seed_gives_the_same_for_any_number_of_jobs():
    def results(n_jobs):
        options = {"seed": 1, "n_jobs": n_jobs}
        imputed = em.impute(LUNG.round(-1).drop(columns=["status", "sex", "ph.ecog"]), 3, **options)
        shuffled = COX.permutation_test("age", 20, **options)
        return COX.bootstrap(40, **options).replicates, shuffled.replicates, pd.concat(imputed)

    for found, expected in zip(results(2), results(1), strict=True):
        assert_allclose(found, expected, rtol=1e-12)


def test_lambdas_go_to_other_processes_as_the_statistic_and_in_the_formula():
    decades = lambda age: age / 10  # noqa: E731, F841
    fit = em.Binomial("I(status == 2) ~ decades(age)", LUNG).fit()
    ask = lambda fit: pd.Series([fit.predict({"age": 70})[0], os.getpid()])  # noqa: E731
    far, near = (fit.bootstrap(6, seed=1, statistic=ask, n_jobs=k).replicates for k in (2, 1))
    assert_allclose(far[0], near[0])
    assert (far[1] != os.getpid()).sum() == 5  # the first is timed here


def warned(**options):
    def statistic(fit):
        warnings.warn(f"{fit.params['sex']:.6f}", FutureWarning, stacklevel=1)
        return fit.params

    with pytest.warns(FutureWarning) as record:
        COX.bootstrap(8, seed=1, statistic=statistic, **options)
    return sorted(str(warning.message) for warning in record if warning.category is FutureWarning)


def test_warnings_errors_and_failed_refits_reach_the_user():
    assert warned(n_jobs=2) == warned()
    rare = em.Poisson("status ~ I(age > 81)", LUNG).fit()
    with pytest.warns(em.ConvergenceWarning, match="refits failed"):
        far, near = (rare.bootstrap(30, seed=1, n_jobs=k).failures for k in (2, 1))
    assert far == near
    here = os.getpid()
    with pytest.raises(ZeroDivisionError):
        COX.bootstrap(8, statistic=lambda fit: 1 / (os.getpid() == here), n_jobs=2)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_bar_moves(monkeypatch, n_jobs):
    steps = []
    monkeypatch.setattr(progress.ProgressBar, "update", lambda bar, count=1: steps.append(count))
    COX.bootstrap(40, seed=1, n_jobs=n_jobs)
    em.impute(LUNG[["age", "wt.loss"]], 3, iterations=4, n_jobs=n_jobs)
    assert sum(steps) == 52
    assert max(steps) <= 4


def test_a_users_backend_serves():
    expected = warned()
    with joblib.parallel_config("threading", n_jobs=2):
        assert warned() == expected
    cluster = local_cluster(n_workers=1, threads_per_worker=2, processes=True)
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        assert warned(n_jobs=-1) == expected
        places = COX.bootstrap(3, statistic=lambda fit: os.getpid(), n_jobs=-1).replicates
        assert np.ravel(places)[-1] in client.run(os.getpid).values()
