"""Every model, sample and question. Each law is tried on all the combinations that they make.

To add a line:
1. Write a `Model`, `Sample` or `Question` below, on the columns of `study.cohort`.
2. Give it the traits that are true of it. Names and traits are tags, which `when` picks by.
3. Run ``EVERY_TRIAL=1 pytest tests/invariance -k NAME``. A failure names the change and question.
4. If the package refuses a combination on purpose, add a `Refused` with words of its message.
5. If algebra says that a law is not true of it, add an `Exempt` with the reason. Else mend it.

In `when`, a comma is "and", a bar is "or", and "!" is "not". The changes in `laws` are tags too.

=========  ========================================================================================
survival   A model of ``Surv()``; with `ranks`, only the order of times matters
rates      A model of events in person-time, which may be split
expected   Its sandwich uses the expected information, as R's does
penalized  A model with a penalized spline
slow       A model whose refits are tried on plain rows only
dfbeta     A model with ``residuals("dfbeta")``; with `bare`, they lack the weights, as in R
frame      A closed form that gives a data frame
counting   A closed form whose weights can only count people
robust     A sample with a robust covariance; with `sampled`, its weights are the column "w"
drawn      A sample that goes in place of the data; if `estimated`, it has a model of the rows
coded      A question whose answer depends on how terms are coded
smooth     A question with an `estimate` that has a derivative by each weight, and its `se`
refits     A question that needs further fits
=========  ========================================================================================
"""

# ruff: noqa: E501
import pandas as pd
from invariance.lines import Exempt, Model, Question, Refused, Sample
from invariance.study import TERMS
from manual import BetaBinomial

import epimodels as em

RISK, RATE, SURV = f"y ~ {TERMS}", f"event ~ {TERMS}", f"Surv(stop, event) ~ {TERMS}"
LATE, MATCHED = f"Surv(entry, stop, event) ~ {TERMS}", f"{RISK} + strata(town)"
CURVE, YEARS = "Surv(stop, event) ~ x", "stop - start"
BY_SES, TEST = {1: 0.2, 2: 0.3, 3: 0.5}, ["df", "statistic", "pvalue"]


def decade(fit, study):
    return f"{10 * study.age_unit} * {'2:age' if '2:age' in fit.params else 'age'}"


def curve(fit, study):
    """Of the spline, if there is one."""
    if "bmi" in fit.model.formula:
        found = fit.dose_response("bmi", reference=25, values=[22, 30])
    else:
        found = fit.dose_response(
            "age", reference=study.age(50), values=study.age([45, 65]), by={"x": [1]}
        )
    return found.to_frame().drop(columns="value").assign(overall=found.overall.statistic)


def survey(data):
    return em.Survey(data, weights="w", strata="region", clusters="town")


def treated(data, target):
    return em.propensity_weights("x == 1 ~ age + factor(ses)", data, target=target)


def stayed(data):
    return em.selection_weights("stayed ~ x + age", treated(survey(data), "overlap"))


def imputations(data):
    """Two that differ in a fifth of the people, whatever the order or the coding of the rows."""
    return [data, data.assign(ses=data.ses.where(data.id % 5 > 0, data.ses % 3 + 1))]


def baseline(formula, data, **options):
    table = em.table_one(formula, data, tests=True, **options)
    return pd.DataFrame({"smd": table.smd, "pvalue": table.pvalues}).reset_index(drop=True)


# fmt: off
MODELS = [
    Model(em.Poisson, RATE, "rates", time=YEARS),
    Model(em.Poisson, RATE, "rates expected", name="additive", time=YEARS, link="identity"),
    Model(em.Binomial, RISK, name="logit"),
    Model(em.Binomial, RISK, "expected", name="log", link="log"),
    Model(em.Binomial, RISK, "expected", name="identity", link="identity"),
    Model(em.Binomial, RISK, "expected", name="cloglog", link="cloglog"),
    Model(em.CoxPH, f"{SURV} + strata(region)", "dfbeta survival ranks efron"),
    Model(em.CoxPH, LATE, "dfbeta survival ranks", name="breslow", ties="breslow"),
    Model(em.FineGray, f"Surv(entry, stop, cause) ~ {TERMS} + strata(region)", "survival ranks", event=1),
    Model(em.CauseSpecificCox, f"Surv(entry, stop, cause) ~ {TERMS}", "dfbeta survival ranks", event=1, ties="breslow"),
    Model(em.ConditionalLogit, MATCHED, name="exact"),
    Model(em.ConditionalLogit, MATCHED, "dfbeta", name="matched", ties="breslow"),
    Model(em.PiecewiseExponential, SURV, "dfbeta bare survival", breaks=[1, 2.2]),
    Model(em.Weibull, SURV, "dfbeta bare survival"),
    Model(em.Exponential, LATE, "dfbeta bare survival"),
    Model(em.LogNormal, f"{LATE} + strata(region)", "dfbeta bare survival"),
    Model(em.LogLogistic, SURV, "dfbeta bare survival"),
    Model(em.Gaussian, f"score ~ {TERMS}"),
    Model(em.NegativeBinomial, f"visits ~ {TERMS}", "expected", time="1 + 0 * id"),
    Model(em.Ordinal, f"grade ~ {TERMS}"),
    Model(em.Multinomial, f"grade ~ {TERMS}"),
    Model(em.Poisson, f"{RATE} + strata(region)", "rates", name="within", time=YEARS),
    Model(BetaBinomial, f"cbind(hits, 9 - hits) ~ {TERMS}"),
    Model(em.GEE, f"{RISK} + rcs(bmi, c(22, 27, 35)) + cluster(family)", "robust", family="binomial"),
    Model(em.Mixed, f"visits ~ {TERMS} + (1 | family)", "slow", family="poisson", time="1 + 0 * id"),
    Model(em.CoxPH, f"{LATE} + frailty(family)", "survival ranks slow", name="frailty", ties="breslow"),
    Model(em.CoxPH, f"{LATE} + pspline(bmi, 3, Boundary.knots = c(15, 55))", "survival ranks penalized slow", name="pspline", ties="breslow"),
    Model(em.Poisson, f"{RATE} + s(bmi)", "rates penalized slow", name="gam", time=YEARS),

    Model(em.kaplan_meier, CURVE, "survival ranks"),
    Model(em.nelson_aalen, "Surv(entry, stop, event) ~ x", "survival ranks"),
    Model(em.aalen_johansen, "Surv(stop, cause) ~ x", "survival ranks"),
    Model(em.multistate, "Surv(entry, stop, cause) ~ x", "survival ranks", id="id"),
    Model(em.gray_test, "Surv(stop, cause) ~ factor(ses) + strata(x)", "survival ranks", event=1),
    Model(em.logrank, "Surv(stop, event) ~ factor(ses) + strata(x)", "survival ranks"),
    Model(em.person_time, CURVE, "rates counting frame", breaks=[1, 2.2]),
    Model(em.rate, CURVE, "rates counting"),
    Model(em.two_rates, CURVE, "rates counting", exposed=1),
    Model(em.smr, "event ~ x + strata(ses)", "rates counting", time=YEARS, reference=BY_SES),
    Model(em.standardized_rate, "event ~ x + strata(ses)", "rates counting", time=YEARS, standard=BY_SES),
    Model(em.prevalence, "y ~ x", "counting"),
    Model(em.risk, "y ~ x", "counting", method="wilson"),
    Model(em.mean, "age ~ x", "counting"),
    Model(em.odds, "y ~ x", "counting"),
    Model(em.two_by_two, "y ~ x", "counting", exposed=1),
    Model(em.screening, "y ~ x", "counting frame", exposed=1),
    Model(em.mantel_haenszel, "y ~ x + strata(ses)", "counting", exposed=1),
    Model(baseline, "x ~ age + bmi + factor(ses)", "counting frame", name="table_one"),
    Model(em.study_effects, "y ~ x + strata(ses)", "counting frame", exposed=1),
]

WITHOUT_DATA = [em.LikelihoodModel, em.CustomLikelihood]  # they are given a function, not rows

SAMPLES = [
    Sample("rows"),
    Sample("counts", weights="count", every=2),
    Sample("clusters", "robust", cluster="family", every=2, units=lambda u, d: u.groupby(d.family).sum()),
    Sample("weighted", "robust sampled", weights="w", cov_type="HC0", every=2, units=lambda u, d: u),
    Sample("survey", "robust sampled drawn", draw=survey, every=4),
    Sample("propensity", "robust drawn estimated", draw=lambda d: treated(d, "treated"), every=4),
    Sample("selection", "robust sampled drawn estimated", draw=stayed, every=4),
    Sample("paired", "robust drawn estimated", draw=lambda d: em.match("x == 1 ~ age + factor(ses)", d, caliper=0.5, ratio=2), every=4),
    Sample("imputed", complete=imputations, every=4),
]

QUESTIONS = [
    Question("coefficients", ".params", lambda f, s: pd.DataFrame({"estimate": f.params, "se": f.bse, "pvalue": f.pvalues}), "coded smooth"),
    Question("cov_params", ".cov_params", lambda f, s: f.cov_params(), "coded"),
    Question("llf", ".llf, !robust", lambda f, s: pd.Series([f.llf, f.aic])),
    Question("conf_int", ".conf_int", lambda f, s: f.conf_int(method="wald").filter(like="age", axis=0) * s.age_unit),
    Question("wald_test", ".wald_test", lambda f, s: f.wald_test(s.write("factor(ses)"))),
    Question("lr_test", ".lr_test", lambda f, s: f.lr_test(s.write("factor(ses)")), "refits"),
    Question("score_test", ".score_test", lambda f, s: f.score_test(s.write("factor(ses)")), "refits"),
    Question("anova", ".anova, !robust", lambda f, s: f.anova()[TEST], "refits"),
    Question("drop1", ".drop1", lambda f, s: f.drop1(test="wald")[TEST], "refits"),
    Question("effects", ".effects", lambda f, s: f.effects(method="wald"), "coded"),
    Question("effects_of", ".effects", lambda f, s: f.effects(of={"ses": [1, 3]}, method="wald")),
    Question("effects_by", ".effects", lambda f, s: f.effects(of={"x": [0, 1]}, by={"age": list(s.age([45, 65]))}, method="wald")),
    Question("effects_table", ".effects", lambda f, s: em.effects_table(f, terms=s.write("factor(ses)"), method="wald").estimates.filter(["estimate", "lower", "upper", "pvalue"]), "coded"),
    Question("contrast", ".contrast", lambda f, s: f.contrast(decade(f, s))),
    Question("dose_response", ".dose_response", curve),
    Question("profile", ".contrast", lambda f, s: f.contrast(decade(f, s), method="profile"), "refits"),
    Question("predict", ".predict, !survival", lambda f, s: f.predict(s.new, interval=True), "smooth"),
    Question("predict", ".predict, survival", lambda f, s: f.predict(s.new, "expected", interval=True), "smooth"),
    Question("predict_risk", ".predict_risk", lambda f, s: f.predict_risk(s.new, s.time([1, 2.6])).drop(columns="time"), "smooth"),
    Question("standardize", ".standardize, !survival", lambda f, s: f.standardize({"ses": [1, 3]})),
    Question("standardize", ".standardize, survival", lambda f, s: f.standardize({"ses": [1, 3]}, s.time(2))),
    Question("population", ".standardize, !survival", lambda f, s: f.standardize("x", population=s.new), "smooth"),
    Question("population", ".standardize, survival", lambda f, s: f.standardize("x", s.time(2), s.new), "smooth"),
    Question("overdispersion", ".overdispersion", lambda f, s: f.overdispersion()),
    Question("proportional_odds", ".proportional_odds_test", lambda f, s: f.proportional_odds_test().loc[[s.write("factor(ses)"), "GLOBAL"]]),
    Question("ph_test", ".ph_test, survival", lambda f, s: f.ph_test().loc[[s.write("factor(ses)"), "GLOBAL"]]),
    Question("ph_trend", ".ph_test, survival", lambda f, s: f.ph_test("identity").loc[["GLOBAL"]]),
    Question("concordance", ".concordance", lambda f, s: f.concordance()),

    Question("table", "frame", lambda f, s: f.drop(columns="n", errors="ignore")),
    Question("to_frame", "closed, !.at, .to_frame", lambda f, s: f.to_frame().sort_index()),
    Question("pooled", "mantel_haenszel", lambda f, s: f.to_frame("RD").loc[["Crude", "Pooled"]]),
    Question("at", "survival, .at", lambda f, s: f.at(s.time([1, 2.6])).drop(columns=["time", "at_risk", "events", "censored", "design_effect"], errors="ignore"), "smooth"),
    Question("at_risk", "survival, .at, !sampled", lambda f, s: f.at(s.time([1, 2.6]))[["group", "at_risk", "events"]]),
    Question("median", "kaplan_meier", lambda f, s: s.in_years(f.median(), ["estimate", "lower", "upper"])),
    Question("restricted_mean", "kaplan_meier", lambda f, s: s.in_years(f.restricted_mean(s.time([3])), ["time", "estimate", "se", "lower", "upper"]), "smooth"),
    Question("risk_ratio", "kaplan_meier", lambda f, s: f.risk_ratio(s.time(2), reference="0"), "smooth"),
    Question("cause_ratio", "aalen_johansen", lambda f, s: f.risk_ratio(s.time(2), cause=1, reference="0"), "smooth"),
    Question("state_difference", "multistate", lambda f, s: f.risk_difference(s.time(2), state=2, reference="0"), "smooth"),
]

REFUSED = [
    Refused("robust, lr_test|profile", "robust"),
    Refused("ConditionalLogit, standardize|population", "no absolute risks"),
    Refused("imputed, llf|lr_test|score_test|anova|profile", "needs a likelihood"),
    Refused("imputed, closed", "pool takes a list of fits"),
    Refused("drawn, gray_test|screening|study_effects", "independent people"),
    Refused("drawn, Mixed|frailty", "take a sample|takes no sample"),
    Refused("paired, GEE", "joins rows that the sample holds to be independent"),
    Refused("exact, counts|sampled|drawn|weightless", "takes no weights"),
    Refused("within, predict|standardize|population", "no absolute rates"),
    Refused("Multinomial, offset", "takes no offset"),
    Refused("exact, robust", "not available with ties='exact'"),
    Refused("logrank|gray_test, counts|weighted|weightless, !drawn", "weights"),
    Refused("counting|logrank|gray_test, clusters", r"cluster\(\) cannot be used here"),
    Refused("multistate, copied", "rows that overlap"),
    Refused("counting, weighted", "whole number"),
    Refused("FineGray, lr_test|profile", "robust"),
    Refused("FineGray, concordance", "competing event for censoring"),
    Refused("FineGray, split, !robust", r"cluster\(id\)"),
    Refused("GEE, lr_test|score_test|profile", "needs a likelihood"),
    Refused("GEE, sampled|propensity", "weights vary within clusters"),
    Refused("Mixed|frailty, robust", r"cluster\(\)|no robust covariance"),
    Refused("Mixed, score_test", "no score test"),
    Refused("frailty, standardize|population", "cannot be standardized"),
    Refused("frailty, predict", "have limits"),
    Refused("dask, drawn", "Dask|memory"),
    Refused("dask, gam", "Boundary.knots"),
    Refused("dask, GEE|Mixed|frailty|multistate|gray_test|FineGray|CauseSpecificCox|ConditionalLogit|concordance", "Dask|memory"),
    Refused("dask, standardize, CoxPH|PiecewiseExponential|Exponential|LogNormal", "memory"),
    Refused("dask, closed, clusters", "Dask|memory"),
]

EXEMPT = [
    Exempt("coded, recoded|offset|in_days", "The coefficients mean something else"),
    Exempt("efron, copied", "Copies are tied, and Efron's method takes them to fail in turn"),
    Exempt("table_one, incomplete", "Each variable uses all of its own known values"),
    Exempt("Gaussian, copied", "As in R, its weights are precisions"),
    Exempt("within, influence, clusters", "With so few clusters in a stratum, the fit rightly warns"),
    Exempt("refits, offset", "A smaller model keeps the offset"),
    Exempt("mantel_haenszel, to_frame, recoded", "The strata change names"),
    Exempt("llf, in_days, !ranks", "A density has the unit of time"),
    Exempt("llf, split, rates", "A Poisson likelihood has a constant for each row"),
    Exempt("restricted_mean, shifted", "It is counted from time 0"),
    Exempt("survival, standardize, split, !sampled", "No cluster(id) says which rows are one person"),
    Exempt("concordance|aalen_johansen|multistate, !at_risk, split|copied, !robust", "As in R, the error is always robust, with each row a unit", but=("estimate",)),
    Exempt("CauseSpecificCox, predict_risk|population, split, !robust", "As for Aalen-Johansen, the error takes each row for a unit", but=("estimate",)),
    Exempt("FineGray, influence", "As in R's crr, the term for the censoring curve is of first order in the share censored at a time"),
    Exempt("ph_test, copied", "As in R, its Kaplan-Meier scale of time ignores weights"),
    Exempt("ConditionalLogit, predict, offset|influence", "As in R, it is centred on each set's weighted mean, but for the offset"),
    Exempt("GEE, copied", "As in R, its weights are precisions"),
    Exempt("logrank, influence", "A test has no estimate to differentiate"),
    Exempt("penalized, influence", "Its covariance allows for the bias of smoothing too"),
    Exempt("gam, coded, weightless|copied|split", "As in mgcv, the curve is centred on the mean of the rows"),
    Exempt("gam, same_estimates", "Its smoothness allows for the design effect"),
    Exempt("slow, refits, !rows", "Only to save time"),
    Exempt("estimated, split", "The model of treatment takes a row for a person, so the sample is what must be split"),
    Exempt("imputed, split, !ranks", "As in mice, the degrees of freedom count the rows"),
    Exempt("counting, drawn, split", "The design effect compares with a simple sample of the rows", but=("estimate", "se", "lower", "upper")),
    Exempt("person_time|smr, reweighted", "The totals are those of the population", but=("estimate", "se", "lower", "upper")),
    Exempt("dask, refits", "Only to save time: a refit makes the passes that the fit made"),
    Exempt("dask, model, rows|counts", "Only to save time: sampling weights take these passes and more"),
]
# fmt: on
