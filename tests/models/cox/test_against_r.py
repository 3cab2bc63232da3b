import pandas as pd
import pytest
from cox_reference import R, assert_close, digest, limits
from matplotlib.figure import Figure

import epimodels as em

DATA, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])
LUNG, HEART, INFERT = map(em.datasets.load, ("lung", "heart", "infert"))
RESIDUALS = {"martingale", "deviance", "score", "dfbeta", "dfbetas", "schoenfeld"}
RESIDUALS |= {"scaled_schoenfeld"}


def label(case):
    return f"{case['ties']} {case['formula']}{' weighted' * case['weighted']}"


def printed(lines, last):
    words = " ".join(lines).replace("\u2018", "'").replace("\u2019", "'").split()
    return words[words.index("n=") : len(words) - words[::-1].index(last) + 6]


@pytest.mark.parametrize("case", R["grid"], ids=label)
def test_equals_coxph(case):
    weights = "w" if case["weighted"] else None
    model = em.CoxPH(case["formula"], DATA, ties=case["ties"], weights=weights)
    fit = model.fit()
    assert_close(fit.params, case["params"])
    assert_close(fit.cov_params(), case["cov"])
    assert_close([fit.llnull, fit.llf], case["loglik"])
    trusting = model.fit(cov_type="nonrobust")
    assert_close([fit.wald_test().statistic, trusting.score_test().statistic], case["tests"])
    if case["robust_score"] is not None:
        assert_close(fit.score_test().statistic, case["robust_score"])
    for kind in RESIDUALS & case.keys():
        assert_close(digest(fit.residuals(kind)), case[kind])
    for transform, statistics in case.get("ph", {}).items():
        assert_close(trusting.ph_test(transform=transform)["statistic"], statistics)
    if "survival" not in case:  # R has no methods for an exact fit with late entry
        return
    assert_close(fit.bic, case["bic"])
    assert_close([fit.concordance().estimate, fit.concordance().se], case["concordance"])
    curves = trusting.predict_survival(NEW, R["times"])
    assert_close(limits(curves), case["survival"])
    assert_close(fit.predict_survival(NEW, R["times"])["estimate"], curves["estimate"])
    assert_close(fit.predict(NEW, interval=True, reference="zero")[["estimate", "se"]], case["lp"])
    assert_close(digest(fit.predict(interval=True)[["estimate", "se"]]), case["strata"])
    assert_close(digest(fit.predict(kind="risk", reference="sample")), case["sample"])
    assert_close(fit.predict(kind="expected") + fit.residuals(), DATA.event)
    expected = trusting.predict(NEW, kind="expected", interval=True)
    assert_close(expected["estimate"], case["expected"])
    assert_close(expected["estimate"] * expected["se"], case["expected_se"])
    assert_close(digest(fit.baseline_hazard()[["time", "cumulative_hazard"]]), case["baseline"])


def test_a_fit_with_missing_values_and_a_factor():
    fit = em.CoxPH("Surv(time, status) ~ age + sex + factor(ph.ecog)", LUNG).fit()
    ours = str(fit.summary()).splitlines()
    assert printed(ours, "(logrank)") == printed(R["lung"]["summary"], "(logrank)")
    assert_close(fit.anova()["statistic"], R["lung"]["anova"])
    assert_close(fit.ph_test(terms=False), R["lung"]["by_column"])
    assert list(fit.ph_test().index) == ["age", "sex", "factor(ph.ecog)", "GLOBAL"]
    assert list(fit.ph_test()["df"]) == [1, 1, 3, 5]


def test_the_schoenfeld_plot_has_a_natural_spline_through_the_residuals():
    fit = em.CoxPH("Surv(time, status) ~ age + sex + factor(ph.ecog)", LUNG).fit()
    ax = fit.plot_schoenfeld("sex", Figure().subplots())
    points, smooth, constant = ax.lines
    assert_close(digest(points.get_xydata()), R["lung"]["points"])
    assert_close(digest(smooth.get_xydata()), R["lung"]["smooth"])
    assert_close(ax.collections[0].get_paths()[0].vertices[:, 1].max(), R["lung"]["top"])
    assert_close(constant.get_ydata()[0], fit.params["sex"])


def test_a_clustered_summary_has_the_robust_score_test():
    fit = em.CoxPH("Surv(start, stop, event) ~ age + transplant + cluster(id)", HEART).fit()
    ours = str(fit.summary()).replace("transplant1", "transplant").splitlines()
    assert printed(ours, "(Note:") == printed(R["heart"], "(Note:")


def test_a_model_with_no_covariates():
    fit = em.CoxPH("Surv(time, status) ~ strata(sex)", LUNG).fit()
    assert_close([fit.llf, fit.llnull], [R["null"]["loglik"]] * 2)
    assert_close(digest(fit.residuals("martingale")), R["null"]["martingale"])
    curves = fit.predict_survival(pd.DataFrame({"sex": [1, 2]}), [180, 365])
    assert_close(limits(curves), R["null"]["survival"])
    assert fit.params.empty
    assert "Null model" in str(fit.summary())
    with pytest.raises(ValueError, match="no coefficients"):
        fit.ph_test()


def test_what_the_strata_or_earlier_columns_fix_is_not_estimated():
    fit = em.CoxPH("Surv(time, status) ~ sex + age + I(2 * age) + strata(sex)", LUNG).fit()
    assert_close(fit.params, R["aliased"]["params"])
    assert_close(fit.bse["age"], R["aliased"]["se"][1])
    alone = em.CoxPH("Surv(time, status) ~ age + strata(sex)", LUNG).fit()
    assert_close(fit.ph_test().loc[["age", "GLOBAL"]], alone.ph_test())
    assert_close(*(limits(f.predict_survival(LUNG.head(8), [200])) for f in (fit, alone)))
    assert fit.residuals("dfbeta")["sex"].isna().all()
    assert_close(fit.residuals("dfbeta")["age"], alone.residuals("dfbeta"))


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("sets", "case ~ spontaneous + induced + strata(stratum)", {}),
        ("pooled", "case ~ spontaneous + induced + strata(pooled.stratum)", {}),
        ("large", "case ~ spontaneous + induced + age + strata(education)", {}),
        ("flipped", "1 - case ~ spontaneous + induced + strata(pooled.stratum)", {}),
        ("efron", "case ~ spontaneous + induced + strata(pooled.stratum)", {"ties": "efron"}),
    ],
)
def test_equals_clogit(name, formula, options):
    fit, case = em.ConditionalLogit(formula, INFERT, **options).fit(), R["matched"][name]
    assert_close([fit.params, fit.bse], [case["params"], case["se"]])
    assert_close([fit.llnull, fit.llf], case["loglik"])
    assert_close(fit.score_test().statistic, case["score"])
    assert_close(digest(fit.residuals("martingale")), case["martingale"])
    ours = str(fit.summary()).splitlines()
    assert printed(ours, "(logrank)") == printed(case["summary"], "(logrank)")
    assert set(fit.effects()["measure"]) == {"odds ratio"}
