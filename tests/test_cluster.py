"""Fits on a real cluster of worker processes, which listens on loopback only."""

import os

import dask.dataframe as dd
import pytest
from distributed import Client
from loopback import local_cluster
from numpy.testing import assert_allclose
from registers import CLOSED_FORMS, register
from registers import assert_same as assert_same_answer

import epimodels as em
from epimodels.data import passes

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
    cluster = local_cluster(n_workers=2, threads_per_worker=1, processes=True)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Four files. The first is empty, and as the rows are sorted, none has every level."""
    data = register(3000)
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
        found = [*model.fit(cov_type="HC0").bse, fit.score_test("smoking").statistic]
        if make is MODELS["logit"]:  # these take many passes, and are written once for all models
            found += [*fit.contrast("exposed", method="profile").iloc[0]]
        return fit, [*found, fit.wald_test("smoking").statistic, fit.lr_test("smoking").statistic]

    near, expected = inference(make(files[1]))
    with client.as_current():
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        far, found = inference(make(files[0]))
        assert_same(far, near)
        lines = set(str(far.summary()).splitlines())
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
    assert_allclose(found, expected, rtol=1e-8)
    assert lines <= set(str(near.summary()).splitlines())


@pytest.mark.parametrize("ask", CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_a_closed_form_equals_that_in_memory(client, files, ask):
    with client.as_current():
        assert_same_answer(ask(files[0]), ask(files[1]))


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (em.Binomial, f"event ~ {TERMS} + cluster(family)"),
        (
            em.CoxPH,
            f"Surv(time, event) ~ {TERMS} + strata(sex) + cluster(paste(region, family %% 9))",
        ),
    ],
)
def test_clusters_may_span_partitions(client, files, model, formula):
    def answers(data):
        fit = model(formula, data, weights="count" if model is em.Binomial else None).fit()
        found = [fit.cov_params(), fit.score_test("smoking"), str(fit.summary()).splitlines()[-1]]
        people = files[1].head(2)
        return [*found, fit.predict_risk(people, [5])] if model is em.CoxPH else found

    with client.as_current():
        assert_same_answer(answers(files[0]), answers(files[1]))


@pytest.mark.parametrize(
    ("model", "outcome", "when"),
    [(em.Gaussian, "sbp", None), (em.Weibull, "Surv(time, event)", 5)],
)
def test_the_questions_of_a_row_model(client, files, model, outcome, when):
    def answers(data):
        fit = model(f"{outcome} ~ exposed + age + I(age^2)", data).fit()
        curve = fit.dose_response("age", reference=60, values=[45, 70])
        table = em.effects_table(fit, terms=["exposed"], method="wald")
        return [fit.standardize("exposed", when), curve, str(table)]

    with client.as_current():
        assert_same_answer(answers(files[0]), answers(files[1]))


def test_the_used_columns_are_read_once_if_they_fit_and_else_for_every_pass(
    client, files, tmp_path, monkeypatch
):
    def noted(part):
        with open(tmp_path / "readings", "a") as notes:
            notes.write("." * (len(part) == 700))
        return part

    def readings():
        (tmp_path / "readings").write_text("")
        assert_same(MODELS["poisson"](data).fit(), MODELS["poisson"](files[1]).fit())
        return len((tmp_path / "readings").read_text())

    data = files[0].map_partitions(noted, meta=files[0]._meta)
    with client.as_current():
        assert readings() == 1
        monkeypatch.setattr(passes, "_KEPT_SHARE", 1e-9)
        assert readings() > 4


@pytest.mark.parametrize("wrong", ["formula", "value", "file"])
def test_a_file_mended_after_an_error_is_read_again(client, files, tmp_path, wrong):
    path, right = tmp_path / "register.parquet", files[1]
    right.assign(time=right.time * (-1 if wrong == "value" else 2)).to_parquet(path)
    data, terms = dd.read_parquet(path), TERMS.replace("age", "scale(age)")
    with client.as_current():
        if wrong == "file":
            path.write_bytes(bytes(1000) + path.read_bytes()[1000:])
        with pytest.raises((ValueError, OSError)) as remembered:  # as a notebook keeps it
            em.Poisson(f"event ~ {terms if wrong == 'formula' else TERMS}", data, time="time")
        right.to_parquet(path)
        assert_same(MODELS["poisson"](data).fit(), MODELS["poisson"](right).fit())
    del remembered


def test_a_model_outlives_a_restart(client, files):
    with client.as_current():
        model = MODELS["poisson"](files[0])
        client.restart()
        assert_same(model.fit(), MODELS["poisson"](files[1]).fit())


def test_a_worker_that_dies_during_the_fit_changes_nothing(client, files, tmp_path):
    trigger = tmp_path / "die"

    def die_once():
        try:
            trigger.unlink()  # only one worker can
        except FileNotFoundError:
            return
        os._exit(1)

    with client.as_current():
        model = MODELS["efron"](files[0])  # which leaves partitions on both workers
        before = set(client.run(os.getpid).values())
        trigger.touch()
        dying = client.submit(die_once)
        fit = model.fit()
        dying.result()
        assert not trigger.exists()
        client.wait_for_workers(2)
        assert len(before - set(client.run(os.getpid).values())) == 1
        assert_same(fit, MODELS["efron"](files[1]).fit())
