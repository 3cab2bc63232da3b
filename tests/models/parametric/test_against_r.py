import numpy as np
import pandas as pd
import pytest
from parametric_reference import R, assert_close, ci, frame, label

import epimodels as em

LUNG = frame("lung")
MODELS = {"weibull": em.Weibull, "exponential": em.Exponential}
Z = 1.959963984540054


def survreg(case):
    model = MODELS[case["dist"]](case["formula"], LUNG, weights=case["weights"])
    return model.fit(cov_type=None if "cluster" in case["formula"] else "nonrobust")


def lines(printout):
    """The table and what follows, less the iterations, which depend on the start."""
    kept = [line.split() for line in printout if line.strip() and "Iterations" not in line]
    return kept[next(k for k, words in enumerate(kept) if words[0] == "Value") :]


@pytest.mark.parametrize("case", R["survreg"], ids=label)
def test_survreg(case):
    fit = survreg(case)
    assert list(fit.params.index) == case["names"]
    assert_close(fit.params, case["params"])
    assert_close(fit.cov_params(), case["cov"], atol=1e-13)
    assert_close([fit.llnull, fit.llf, fit.aic], [*case["loglik"], case["aic"]], rtol=1e-9)
    theirs = lines(case["summary"])
    assert lines(str(fit.summary()).splitlines())[: len(theirs)] == theirs

    effects = fit.effects()
    is_ratio = (effects["measure"] == "hazard ratio").to_numpy()
    logs = np.array(case["log_hazard_ratios"])[np.flatnonzero(is_ratio)]
    limits = np.exp(logs[:, :1] + Z * logs[:, 1:] * [0, -1, 1])
    assert_close(ci(effects)[is_ratio], limits, rtol=1e-6)


@pytest.mark.parametrize("case", R["survreg"], ids=label)
def test_survreg_rows(case):
    fit, expected = survreg(case), case["residuals"]
    predicted = fit.predict(kind="lp", interval=True)[:8]
    assert_close(predicted[["estimate", "se"]], np.hstack([case["lp"], case["lp_se"]]))
    quantiles = fit.predict_quantile(LUNG.loc[predicted.index], [0.1, 0.5])
    assert_close(quantiles["se"], case["log_quantile_se"])
    for kind in ("response", "deviance", "dfbeta", "dfbetas"):
        assert_close(fit.residuals(kind)[:8], expected[kind], rtol=1e-6)
    weights = LUNG["w"][predicted.index] if case["weights"] else 1
    assert_close(fit.influence()["displacement"][:8] / weights**2, expected["ldcase"], rtol=1e-6)


@pytest.mark.parametrize("case", R["late_entry"], ids=label)
def test_written_out_weibull_likelihood(case):
    """R's maximum is a line search's, and its information is by finite differences."""
    fit = em.Weibull(case["formula"], frame(case["data"])).fit()
    assert_close(fit.params, case["params"], rtol=1e-6)
    assert_close(fit.bse, case["bse"], rtol=1e-4)
    assert_close([fit.llf, fit.llnull], [case["loglik"], case["null"]], rtol=1e-10)
    ratio, shape = (row for _, row in fit.effects(method="profile")[-2:].iterrows())
    assert_close(ratio[["lower", "upper", "pvalue"]], [*case["ratio_limits"], case["ratio_pvalue"]])
    assert_close(shape[["lower", "upper"]], case["shape_limits"])


def test_weibull_distribution():
    fit = em.Weibull("Surv(time, status) ~ age + sex", LUNG).fit()
    person = pd.DataFrame({"age": [60], "sex": 2, "time": 365, "status": 1})
    tables = [fit.predict(person, kind, True) for kind in ("rate", "median", "mean", "variance")]
    tables += [fit.predict_hazard(person, 365), fit.predict_density(person, 365)]
    table = pd.concat([*tables, fit.predict(person, "expected", True)])
    logs = np.array(R["described"])
    limits = np.exp(logs[:, :1] + Z * logs[:, 1:] * [0, -1, 1])
    assert_close(ci(table), limits, rtol=1e-6, atol=0)
    assert_close(ci(fit.predict_survival(person, 365)), np.exp(-limits[-1, [0, 2, 1]]), rtol=1e-6)


@pytest.mark.parametrize("case", R["piecewise"], ids=label)
def test_poisson_on_survsplit_rows(case):
    options = {"breaks": case["breaks"], "weights": case["weights"]}
    model = em.PiecewiseExponential(case["formula"], frame(case["data"]), **options)
    fit = model.fit(cov_type="nonrobust")
    assert_close(fit.params, case["params"])
    assert_close(fit.cov_params(), case["cov"], atol=1e-12)
    assert_close(model.fit(cov_type="HC0").cov_params(), case["robust"], atol=1e-12)
    assert_close(fit.llf, case["loglik"], rtol=1e-10)
    assert_close(fit.conf_int().iloc[[0, -1]], case["profile"])
    assert_close(fit.drop1()["statistic"], case["drop1"])
    assert_close(fit.residuals("cox-snell")[:8], case["expected"])


@pytest.mark.parametrize("name", ["weibull", "piecewise"])
def test_standardized_risks(name):
    formula = "Surv(time, status) ~ age + sex"
    model = em.Weibull(formula, LUNG)
    if name == "piecewise":
        model = em.PiecewiseExponential(formula, LUNG, breaks=[180, 365])
    found = model.fit().standardize("sex", time=365)
    ratio = found.ratio.assign(estimate=np.log(found.ratio["estimate"]))
    table = pd.concat([found.levels, found.difference, ratio])
    assert_close(table[["estimate", "se"]], R["standardized"][name], rtol=1e-6)
