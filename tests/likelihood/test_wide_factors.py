"""A fit whose factors stay codes must equal the fit of the expanded design, by the plain solver."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import epimodels as em
from epimodels.design import blocks, layout, read_frame
from epimodels.likelihood import coordinates, linalg, separation, solver
from epimodels.sampling import influences

LEVELS = 42


def cohort(n=2500):
    rng = np.random.default_rng(3)
    g, h = rng.integers(0, LEVELS, n), rng.integers(0, 22, n)
    x, year = rng.normal(size=n), rng.integers(1995, 2010, n)
    death = rng.exponential(np.exp(-0.3 * x - rng.normal(0, 0.3, LEVELS)[g]))
    time = np.ceil(np.minimum(death, rng.uniform(0.5, 2, n)) * 20) / 20
    return pd.DataFrame(
        {
            "time": time,
            "entry": time * rng.uniform(0, 0.5, n),
            "event": (death < time).astype(int),
            "x": x,
            "year": year,
            "g": pd.Categorical(g),
            "h": pd.Categorical(h),
            "region": pd.Categorical(g // 14),
            "beds": rng.uniform(50, 900, LEVELS)[g],
            "sex": pd.Categorical(rng.integers(0, 2, n)),
            "family": np.arange(n) // 5,
            "w": rng.integers(1, 4, n),
        }
    )


MODELS = {
    "poisson": lambda terms, data: em.Poisson(f"event ~ {terms}", data, time="time", weights="w"),
    "logit": lambda terms, data: em.Binomial(f"event ~ {terms}", data),
    "cox": lambda terms, data: em.CoxPH(f"Surv(entry, time, event) ~ {terms}", data),
    "weibull": lambda terms, data: em.Weibull(f"Surv(time, event) ~ {terms}", data),
    "piecewise": lambda terms, data: em.PiecewiseExponential(
        f"Surv(time, event) ~ {terms}", data, breaks=[0.5, 1]
    ),
}


def both_ways(monkeypatch, work):
    """`work` as it goes for many rows of a wide factor, and as it goes for a narrow one."""
    with monkeypatch.context() as patch:
        patch.setattr(coordinates, "_CHEAP_TO_EXPAND", 0)
        patch.setattr(blocks, "BLOCK_ROWS", 800)
        patch.setattr(blocks, "_GROUPED_FROM", 0)
        patch.setattr(influences, "_MANY_SUMS", 0)
        coded = work()
    with monkeypatch.context() as patch:
        patch.setattr(layout, "WIDE", 10**6)
        for module in (linalg, separation, solver):
            patch.setattr(module, "MANY", 10**6)
        return coded, work()


def numbers(fit):
    return pd.DataFrame({"estimate": fit.params, "se": fit.bse, "llf": fit.llf})


def assert_same(coded, dense, tolerance=1e-8):
    pd.testing.assert_frame_equal(coded, dense, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "terms", ["x + g + h", "g * x", "x + g + cluster(family)", "w + sex * region + sex:x + year"]
)
def test_every_model(monkeypatch, model, terms):
    assert_same(*both_ways(monkeypatch, lambda: numbers(MODELS[model](terms, cohort()).fit())))


@pytest.mark.parametrize("model", ["poisson", "cox"])
@pytest.mark.parametrize(
    ("terms", "aliased"),
    [
        ("region + x + g", 2),
        ("g + region + x", 2),
        ("beds + g + x", 1),
        ("g + beds + x + I(2 * x + 1)", 2),
        ("g + x + I(0 * x + 0.1)", 1),
        ("g:sex + x", 1),
        ("h * region + g", 2),
        ("g * year", 0),
        ("g + year + I(year^2) + I(year^3)", 0),
    ],
)
def test_the_same_columns_are_aliased(monkeypatch, model, terms, aliased):
    def work():
        fit = MODELS[model](terms, cohort()).fit()
        assert fit.params.isna().sum() == aliased
        return numbers(fit)

    assert_same(*both_ways(monkeypatch, work), tolerance=1e-6)


def test_a_column_that_is_only_nearly_aliased_is_estimated(monkeypatch):
    """X' X alone cannot tell it from an aliased one."""
    monkeypatch.setattr(coordinates, "_CHEAP_TO_EXPAND", 0)
    near = MODELS["poisson"]("g + I(beds + 1e-4 * year)", cohort()).fit()
    plain = MODELS["poisson"]("g + year", cohort()).fit()
    assert_allclose(near.params.iloc[-1] * 1e-4, plain.params["year"], rtol=1e-6)


def test_a_level_that_the_sample_lacks_is_estimated(monkeypatch):
    data = cohort()
    data["g"] = pd.Categorical(np.where(data.index < 1, 99, data["g"]))
    data.loc[0, "event"] = 1
    monkeypatch.setattr(coordinates, "_SAMPLE_ROWS", 100)
    coded, dense = both_ways(monkeypatch, lambda: numbers(MODELS["poisson"]("x + g", data).fit()))
    assert_same(coded, dense)
    assert np.isfinite(coded.loc["g99"]).all()


@pytest.mark.filterwarnings("ignore:Some levels of g")  # g is nested in region
@pytest.mark.parametrize("strata", ["sex", "region"])
def test_strata(monkeypatch, strata):
    def work():
        fit = MODELS["cox"](f"x + g + strata({strata})", cohort()).fit()
        risk = fit.predict(kind="expected", interval=True)
        return pd.concat([numbers(fit), risk, fit.residuals("dfbeta")[["x", "g3"]]])

    assert_same(*both_ways(monkeypatch, work))


@pytest.mark.parametrize(
    "options", [{"cov_type": "HC0"}, {"cov_type": "HC3"}, {"firth": True}, {"method": "irls"}]
)
def test_options(monkeypatch, options):
    model = MODELS["logit"]
    assert_same(*both_ways(monkeypatch, lambda: numbers(model("x + h", cohort()).fit(**options))))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("empty", [[3, 17, 40], [0, 5]])
def test_levels_without_events(monkeypatch, model, empty):
    data = cohort(1800)
    data.loc[data["g"].isin(empty), "event"] = 0

    def work():
        with pytest.warns(em.SeparationWarning):
            table = numbers(MODELS[model]("x + g", data).fit())
        return table.assign(estimate=table["estimate"].where(np.isfinite(table["se"])))

    coded, dense = both_ways(monkeypatch, work)
    assert_same(coded, dense, tolerance=1e-6)
    infinite = np.isinf(coded["se"][[f"g{k}" for k in range(1, LEVELS)]])
    assert_array_equal(infinite, [0 in empty or k in empty for k in range(1, LEVELS)])


@pytest.mark.parametrize("terms", ["region + g + x", "h * x", "h * sex"])
def test_small_levels_in_nested_and_crossed_terms(monkeypatch, terms):
    data = cohort(250)
    data["event"] *= data["w"] == 1

    def work():
        with pytest.warns(em.SeparationWarning):
            fit = MODELS["poisson"](terms, data).fit()
        assert fit.converged
        return numbers(fit).assign(estimate=fit.params.where(np.isfinite(fit.bse)))

    assert_same(*both_ways(monkeypatch, work), tolerance=1e-6)


def test_levels_run_each_their_own_way():
    data = cohort(1800)
    data.loc[data["g"] == 3, "event"], data.loc[data["g"] == 8, "event"] = 0, 1
    with pytest.warns(em.SeparationWarning, match="estimate of g3, g8 "):
        fit = MODELS["logit"]("x + g", data).fit()
    limits = fit.contrast(["g3", "g8"], method="profile")
    assert limits["lower"].iloc[0] == 0 < limits["upper"].iloc[0] < 1
    assert 1 < limits["lower"].iloc[1] < limits["upper"].iloc[1] == np.inf


def test_separation_is_found_in_a_fit_that_stopped_early():
    data = cohort(600)
    data.loc[data["g"].isin([3, 8]), "event"] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = MODELS["poisson"]("x + g", data).fit(maxiter=1)
    assert fit.bse.index[np.isinf(fit.bse)].tolist() == ["g3", "g8"]


@pytest.mark.parametrize("terms", ["x + g", "g + year + I(year^2) + I(year^3)", "region + g * x"])
def test_predictions_and_standardized_risks(monkeypatch, terms):
    data = cohort()
    data.loc[data["g"] == 3, "event"] = 0

    def work():
        with pytest.warns(em.SeparationWarning):
            fit = MODELS["logit"](f"sex + {terms}", data).fit()
        with pytest.warns(em.DataWarning, match="infinite"):
            risks = fit.standardize("sex").to_frame()[["estimate", "lower", "upper"]]
        predicted = fit.predict(data, interval=True)
        assert_array_equal(np.isinf(predicted["se"]), data["g"] == 3)
        return pd.concat([predicted[data["g"] != 3], risks])

    assert_same(*both_ways(monkeypatch, work), tolerance=1e-6)


class Normal(em.RowModel):
    auxiliary = (em.Auxiliary("sd", start=1.0, scale="log"),)

    def row_loglike(self, y, eta, sd):
        return -np.log(sd) - ((y - eta) / sd) ** 2 / 2


def test_a_users_model_with_an_auxiliary_parameter(monkeypatch):
    def work():
        fit = Normal("time ~ x + g + cluster(family)", cohort()).fit()
        return pd.concat([numbers(fit), fit.predict(interval=True)])

    assert_same(*both_ways(monkeypatch, work), tolerance=1e-6)


@pytest.mark.parametrize("terms", ["x + g", "0 + g", "g + h + x", "region:x + g", "x + year"])
def test_eliminating_the_levels_solves_the_equations(terms):
    design = read_frame(f"event ~ {terms}", cohort()).design()
    matrix, identity = design.T @ design, np.eye(design.shape[1])
    inverse = np.linalg.inv(matrix + 0.5 * identity)
    assert_allclose(linalg.solved(matrix, identity, 0.5), inverse, rtol=1e-8, atol=1e-12)
    least = np.linalg.eigvalsh(matrix)[0]
    assert linalg.exceeds(matrix, 0.99 * least)
    assert not linalg.exceeds(matrix, 1.01 * least)


def test_a_sparse_map_gives_the_same_covariance():
    rng = np.random.default_rng(0)
    rows, root = np.diag(rng.normal(size=210)), rng.normal(size=(210, 210))
    rows[0, :5] = 3.0
    found = linalg.covariance_of(rows, root @ root.T)
    assert_allclose(found, (rows @ root) @ (rows @ root).T, atol=1e-9)


def test_rates_by_level_are_events_over_time():
    data = cohort()
    fit = em.Poisson("event ~ 0 + g", data, time="time", link="identity").fit()
    sums = data.groupby("g", observed=True)[["event", "time"]].sum()
    assert_allclose(fit.params, sums["event"] / sums["time"], rtol=1e-9)
    assert_allclose(fit.bse, np.sqrt(sums["event"]) / sums["time"], rtol=1e-8)


@pytest.mark.parametrize("model", ["poisson", "cox"])
def test_dask(monkeypatch, model):
    dd = pytest.importorskip("dask.dataframe")
    data = cohort().sort_values("g", ignore_index=True)  # so a partition lacks most levels

    def work(rows):
        return numbers(MODELS[model]("beds + x + g", rows).fit(cov_type="HC0"))

    dense = both_ways(monkeypatch, lambda: work(data))[1]
    monkeypatch.setattr(coordinates, "_CHEAP_TO_EXPAND", 0)
    assert_same(work(dd.from_pandas(data, npartitions=3)), dense)
