"""Fits on a real cluster of worker processes, which listens on loopback only."""

import os
import warnings

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import epimodels as em
from benchmarks.cohort import cohort

TERMS = "exposed + age + smoking"
MODELS = {
    "poisson": lambda d: em.Poisson(f"event ~ {TERMS}", d, time="time"),
    "logit": lambda d: em.Binomial(f"event ~ {TERMS}", d, weights="1 + exposed"),
    "piecewise": lambda d: em.PiecewiseExponential(f"Surv(time, event) ~ {TERMS}", d, breaks=[3]),
    "efron": lambda d: em.CoxPH(f"Surv(time, event) ~ {TERMS} + strata(sex)", d),
    "breslow": lambda d: em.CoxPH(f"Surv(time / 3, time, event) ~ {TERMS}", d, ties="breslow"),
}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port 8787")  # tests on other cores have clusters too
        cluster = LocalCluster(host="127.0.0.1", processes=True, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Four files. The first is empty, and as the rows are sorted, none has every level."""
    data = cohort(3000).astype({"smoking": str}).sort_values("smoking", ascending=False)
    data = data.assign(age=data.age.mask(data.index % 23 == 0), time=np.ceil(data.time * 4) / 4)
    data = data.assign(smoking=data.smoking.mask(data.index % 31 == 0).astype("string"))
    folder = tmp_path_factory.mktemp("register")
    for k, (first, end) in enumerate([(0, 0), (0, 700), (700, 1500), (1500, 3000)]):
        data.iloc[first:end].to_parquet(folder / f"part.{k}.parquet", index=False)
    return dd.read_parquet(folder), data


def assert_same(far, near):
    assert far.params.index.equals(near.params.index)
    for part in ("params", "bse", "llf", "llnull", "bic", "nobs"):
        assert_allclose(getattr(far, part), getattr(near, part), rtol=1e-8)


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_equals_the_fit_in_memory(client, files, make):
    def inference(model):
        fit = model.fit()
        tests = [test("smoking").statistic for test in (fit.wald_test, fit.lr_test, fit.score_test)]
        limits = fit.contrast("exposed", method="profile").iloc[0]
        return fit, [*tests, *limits, *model.fit(cov_type="HC0").bse]

    near, expected = inference(make(files[1]))
    with client.as_current():
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        far, found = inference(make(files[0]))
        assert_same(far, near)
        lines = set(str(far.summary()).splitlines())
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
    assert_allclose(found, expected, rtol=1e-8)
    assert lines <= set(str(near.summary()).splitlines())


def test_a_worker_that_dies_during_the_fit_changes_nothing(client, files, tmp_path):
    trigger = tmp_path / "die"

    def read_or_die(part):
        try:
            trigger.unlink()  # only one worker can
        except FileNotFoundError:
            return part
        os._exit(1)

    with client.as_current():
        model = MODELS["efron"](files[0].map_partitions(read_or_die, meta=files[0]._meta))
        before = set(client.run(os.getpid).values())
        trigger.touch()
        fit = model.fit()
        assert not trigger.exists()
        client.wait_for_workers(2)
        assert len(before - set(client.run(os.getpid).values())) == 1
        assert_same(fit, MODELS["efron"](files[1]).fit())
