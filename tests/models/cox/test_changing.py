"""tt() terms, paths of covariates and Firth's penalty. R's values are from reference/changing.R."""

import json
import pickle
import tracemalloc
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from parametric_reference import simulated

import epimodels as em
from epimodels.models.risk_sets import timed

R = json.loads((Path(__file__).parents[2] / "reference" / "changing.json").read_text("utf-8"))
LUNG, HEART = em.datasets.load("lung"), em.datasets.load("heart").assign(w=lambda d: 1 + d.id % 3)
FEW, PATH = pd.DataFrame(R["few"]), pd.DataFrame(R["path"]).drop(columns="event")
LATE, DEATH = "Surv(start, stop, dead) ~ ", "Surv(time, status) ~ "
GRAFT = "Surv(start, stop, event) ~ transplant + age + strata(surgery)"


def by_log(x, t):
    return x * np.log(t)


def numbers(fit):
    return [*fit.params, *fit.bse]


def split_at_every_event(d):
    pairs = d.merge(pd.DataFrame({"t": d.stop[d.dead == 1].unique()}), how="cross")
    pairs = pairs.query("start < t <= stop")
    return pairs.assign(
        start=pairs.t - 0.01, stop=pairs.t, dead=pairs.dead * (pairs.t == pairs.stop)
    )


@pytest.mark.parametrize("case", R["tt"], ids=lambda case: case["formula"])
def test_tt_is_coxph(case):
    data, options = (
        {"lung": LUNG, "heart": HEART}[case["data"]],
        {k: case[k] for k in ("ties", "weights")},
    )
    fit = em.CoxPH(case["formula"], data, tt=by_log, **options).fit()
    assert list(fit.params.index) == case["names"]
    assert_allclose(fit.params, case["params"], rtol=1e-7)
    assert_allclose(fit.cov_params(), case["cov"], rtol=1e-6)
    assert_allclose([fit.llnull, fit.llf], case["loglik"], rtol=1e-10)


@pytest.mark.parametrize(("more", "firth"), [("cluster(id)", False), ("offset(o)", True)])
def test_tt_equals_splitting_at_every_event(monkeypatch, more, firth):
    monkeypatch.setattr(timed, "_PAIRS", 400)
    d = simulated(2).assign(w=lambda d: d.w * (d.id > 4))
    formula = LATE + f"x + arm + {{}} + {{}}:site + strata(site) + {more}"
    functions = {"x": by_log, 'arm == "b"': lambda x, t: x * (t > 2)}
    fit = em.CoxPH(formula.format('tt(arm == "b")', "tt(x)"), d, tt=functions, weights="w").fit(
        firth=firth
    )
    columns = 'I((arm == "b") * (t > 2))', "I(x * log(t))"
    split = em.CoxPH(formula.format(*columns), split_at_every_event(d), weights="w").fit(
        firth=firth
    )
    assert_allclose(numbers(fit), numbers(split), rtol=1e-7)
    assert_allclose(fit.score_test("x").statistic, split.score_test("x").statistic, rtol=1e-6)
    assert_allclose(numbers(pickle.loads(pickle.dumps(split))), numbers(fit), rtol=1e-7)


def test_the_memory_of_tt_does_not_grow_with_the_events():
    def peak(n):
        d = pd.DataFrame({"time": 1.0 + np.arange(n), "status": 1, "x": np.arange(n) % 7})
        tracemalloc.start()
        em.CoxPH(DEATH + "tt(x)", d, tt=by_log)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(1500) < 1.3 * peak(500)  # with 9 times the pairs of a row and a time


def test_ph_test_of_a_function_is_the_score_test_of_tt():
    plain = em.CoxPH(DEATH + "age + sex", LUNG).fit()
    table = plain.ph_test(np.sqrt)
    assert_allclose(table, R["zph"], rtol=1e-7)
    fit = em.CoxPH(DEATH + "age + sex + tt(sex)", LUNG, tt=lambda x, t: x * np.sqrt(t)).fit()
    assert_allclose(fit.score_test("tt(sex)").statistic, table.loc["sex", "statistic"])
    assert_allclose(fit.lr_test(plain).statistic, 2 * (fit.llf - plain.llf))
    points = plain.plot_schoenfeld("sex", transform=np.sqrt).lines[0]
    assert_allclose(points.get_xdata() ** 2, np.sort(LUNG.time[LUNG.status == 2]))
    with pytest.raises(em.DataError, match="a finite number for each"):
        plain.ph_test(lambda t: np.log(t - 100))


@pytest.mark.parametrize(
    ("term", "given", "message"),
    [
        ("tt(age)", None, "needs a function"),
        ("tt(age)", {"sex": by_log}, "needs a function"),
        ("tt(age)", lambda x, t: x * (t - t.mean()), "depends on the others"),
        ("tt(age)", lambda x, t: x * np.log(t - 5), "gives -inf .* at the time 5"),
        ("tt(age)", lambda x, t: np.column_stack([x, t]), "one number for each"),
        ("tt(ns(age, 2))", by_log, "several columns"),
        ("tt(factor(sex))", by_log, r"factor\(sex\)"),
        ("log(tt(age))", by_log, "not inside another function"),
    ],
)
def test_bad_tt(term, given, message):
    with pytest.raises((em.FormulaError, em.DataError), match=message):
        em.CoxPH(DEATH + term, LUNG, tt=given)


def test_a_tt_fit_answers_nothing_as_if_the_effect_were_constant():
    fit = em.CoxPH(DEATH + "age + sex + tt(sex)", LUNG, tt=by_log).fit()
    fit = pickle.loads(pickle.dumps(fit))
    for question in (
        fit.predict,
        fit.residuals,
        fit.baseline_hazard,
        fit.concordance,
        fit.ph_test,
        lambda: fit.predict_survival(LUNG[:1], [100]),
        lambda: fit.standardize("sex", 100),
    ):
        with pytest.raises(ValueError, match="not available for a model with tt"):
            question()
    with pytest.raises(ValueError, match="sex changes with time"):
        fit.effects(of="sex")
    assert_allclose(fit.effects(of="age")["estimate"], np.exp(fit.params["age"]))
    assert "tt(sex)" in str(fit.summary())
    for other in ("sex + tt(sex)", lambda x, t: x * t), ("tt(age)", by_log):
        with pytest.raises(ValueError, match="neither is nested"):
            fit.lr_test(em.CoxPH(DEATH + other[0], LUNG, tt=other[1]).fit())
    with pytest.raises(em.FormulaError, match="Only CoxPH"):
        em.Weibull(DEATH + "tt(age)", LUNG)


def test_update_adds_and_drops_tt():
    fit = em.CoxPH(DEATH + "sex + tt(sex)", LUNG, tt=by_log).fit()
    plain = fit.update(". ~ . - tt(sex)")
    assert_allclose(plain.effects(of="sex")["estimate"], np.exp(plain.params))
    again = plain.update(". ~ . + tt(sex)")
    assert_allclose(numbers(again), numbers(fit))
    with pytest.raises(ValueError, match="sex changes with time"):
        again.effects(of="sex")


def test_tt_that_is_aliased_or_infinite():
    fit = em.CoxPH(DEATH + "age + tt(age)", LUNG, tt=lambda x, t: x + t / 365.25).fit()
    assert_allclose(fit.params, [*em.CoxPH(DEATH + "age", LUNG).fit().params, np.nan])
    with pytest.warns(em.SeparationWarning, match=r"no finite estimate of tt\(drug\)"):
        em.CoxPH("Surv(t, d) ~ x + tt(drug)", FEW, tt=np.multiply).fit()


@pytest.mark.parametrize("ties", R["firth"])
def test_firth_is_the_penalized_maximum(ties):
    model, expected = (
        em.CoxPH("Surv(t, d) ~ drug + x", FEW, ties=ties, weights="w"),
        R["firth"][ties],
    )
    with pytest.warns(em.SeparationWarning, match="Cox model use firth=True"):
        model.fit()
    fit = model.fit(firth=True)
    assert_allclose(fit.params, expected["params"], rtol=1e-5)
    assert_allclose(fit.conf_int().loc["drug"], expected["limits"], rtol=1e-7)
    assert_allclose(np.log(fit.effects().loc["drug", "upper"]), expected["limits"][1], rtol=1e-7)
    assert_allclose(fit.lr_test("drug").statistic, expected["lr"], rtol=1e-7)
    assert "Firth's penalty" in str(fit.summary())


def test_firth_with_an_aliased_column_and_on_dask():
    fit = em.CoxPH("Surv(t, d) ~ drug + x + strata(w > 1)", FEW).fit(firth=True)
    formula = "Surv(t, d) ~ drug + x + I(w > 1) + strata(w > 1)"
    other = em.CoxPH(formula, dd.from_pandas(FEW, 1)).fit(firth=True)
    assert_allclose(other.params, [*fit.params, np.nan], rtol=1e-7)


def test_what_firth_refuses():
    with pytest.raises(ValueError, match="robust covariance"):
        em.CoxPH("Surv(t, d) ~ drug + cluster(x)", FEW).fit(firth=True)
    with pytest.raises(em.DataError, match="ties='exact'"):
        em.CoxPH("Surv(t, d) ~ drug", FEW, ties="exact").fit(firth=True)


def test_a_path_is_survfit_with_id():
    fit, expected = em.CoxPH(GRAFT, HEART).fit(), np.array(R["curve"])
    assert_allclose(fit.predict_path(PATH[::-1], expected[:, 0]).iloc[:, :3], expected, rtol=1e-7)
    constant = PATH.assign(transplant=1, age=2)
    assert_allclose(
        fit.predict_path(constant, [5, 800]), fit.predict_survival(constant[:1], [5, 800])
    )
    assert_allclose(fit.predict_path(PATH[1:], [10, 30, 901])["estimate"], [np.nan, 1, np.nan])
    assert fit.predict_path(PATH, [0]).iloc[0].tolist() == [0, 1, 0, 1, 1]


def test_the_robust_error_of_a_path_is_from_the_rows_influences():
    d = simulated(3, 25).assign(w=lambda d: d.w / 2, stop=lambda d: d.stop + d.id / 1000)
    path = pd.DataFrame(
        {"start": [0.5, 1.5, 2], "stop": [1.5, 2, 4], "x": [0, 1, -1], "site": [0, 0, 1]}
    )

    def curve(weights):
        fit = em.CoxPH(LATE + "x + strata(site)", d, weights=weights).fit()
        return fit.predict_path(path, [1.8, 3])

    found = curve(d.w)
    moved = [curve(d.w * (1 + 1e-6 * (d.id == k)))["estimate"] - found["estimate"] for k in d.id]
    assert_allclose(found["se"], np.linalg.norm(moved, axis=0) / 1e-6, rtol=1e-4)


def test_bad_paths():
    fit = em.CoxPH(GRAFT, HEART).fit()
    for path, message in [
        (PATH.iloc[[0, 2]], r"a gap, an overlap or no length at 1 row \(index 2\)"),
        (pd.concat([PATH, PATH]), "rows of one person"),
        (PATH.assign(age=[1, np.nan, 1]), "missing value"),
        (PATH.drop(columns="start"), "Name them with start="),
    ]:
        with pytest.raises(em.DataError, match=message):
            fit.predict_path(path, [100])
