"""Closed forms on samples."""

import pickle

import numpy as np
import pandas as pd
import pytest
from closed_reference import SAMPLES as R
from closed_reference import floats, limits, same, sparse_data, with_pvalue
from numpy.testing import assert_allclose
from scipy import special, stats

import epimodels as em

PEOPLE = em.datasets.load("nhanes").assign(
    y=lambda d: d.HI_CHOL,
    x=lambda d: d.RIAGENDR - 1,
    age=lambda d: pd.factorize(d.agecat, sort=True)[0] + 1,
    t=lambda d: d.age + d.race / 4,
)
DESIGN = {"strata": "SDMVSTRA", "clusters": "SDMVPSU"}
SURVEY = em.Survey(PEOPLE, weights="WTMEC2YR", **DESIGN)
STANDARD = {1: 4, 2: 3, 3: 2, 4: 1}
REFERENCE = {age: age / 100 for age in STANDARD}
BY_AGE = "y ~ x + strata(age)"


def f_test(test):
    return [test.statistic, test.df, test.df_denominator, test.pvalue]


@pytest.mark.parametrize(
    ("method", "theirs"), [("wald", "mean"), ("logit", "xlogit"), ("korn-graubard", "beta")]
)
def test_proportions_and_odds_equal_svyciprop(method, theirs):
    p = floats(R["proportions"][theirs])
    same(limits(em.prevalence("y ~ race", SURVEY, method=method, alpha=0.1, per=100)), 100 * p)
    if method != "wald":
        odds = em.odds("y ~ race", SURVEY, method=method.replace("logit", "wald"), alpha=0.1)
        same(limits(odds), p / (1 - p))


def test_wilsons_limits_are_those_of_the_effective_size():
    p = em.risk("y ~ 1", SURVEY, method="wilson")
    size, ends = p.estimate * (1 - p.estimate) / p.se**2, np.array([p.lower, p.upper])
    same((ends - p.estimate) / np.sqrt(ends * (1 - ends) / size), stats.t.interval(0.95, 16))


def test_means_and_rates_equal_svymean_and_svyratio():
    means = em.mean("t ~ race", SURVEY, subset="!is.na(y)").to_frame()
    same(means[["estimate", "se", "df", "design_effect"]], R["means"])
    rates = em.rate("y ~ race", SURVEY, time="t")
    same(np.transpose([rates.estimate, rates.estimate * rates.se, rates.df]), R["rates"])


def test_two_groups_equal_svyglm_and_svychisq():
    table, rates = em.two_by_two("y ~ x", SURVEY), em.two_rates("y ~ x", SURVEY, time="t")
    ours = [table.odds_ratio(), table.risk_ratio(), table.risk_difference(), rates.rate_ratio()]
    same([with_pvalue(each) for each in ours], list(R["compared"].values()), 1e-6)
    same(f_test(table.chi2_test()), R["chi2"])
    sparse = em.two_by_two("y ~ x", SURVEY, subset="!(y == 1 & x == 1)")
    with pytest.warns(em.DataWarning, match="may mislead"):
        same(f_test(sparse.chi2_test()), R["sparse"])
    fraction = table.population_attributable_fraction()
    same([np.log1p(-fraction.estimate), fraction.se], R["fraction"], 1e-6)
    same(limits(table.attributable_fraction()), 1 - 1 / limits(table.risk_ratio()))
    same(limits(table.risks()), limits(em.risk("y ~ x", SURVEY))[::-1])
    same(limits(rates.rates()), limits(em.rate("y ~ x", SURVEY, time="t"))[::-1])
    swapped = em.two_by_two("y ~ x", SURVEY, exposed=0).risk_ratio()
    same(1 / limits(swapped)[[0, 2, 1]], limits(table.risk_ratio()))


@pytest.mark.parametrize("measure", R["pooled"])
def test_mantel_haenszel_equals_the_delta_method_on_svytotal(measure):
    time = "t" if measure.startswith("I") else None
    strata = em.mantel_haenszel(BY_AGE, SURVEY, time=time)
    pooled = strata.pooled(measure)
    value = pooled.estimate if measure.endswith("D") else np.log(pooled.estimate)
    same([value, pooled.se], R["pooled"][measure], 1e-6)
    if measure.endswith("D"):
        same(strata.test().pvalue, pooled.pvalue)
    if time is None:
        same(f_test(strata.homogeneity_test(measure)), R["homogeneity"][measure], 1e-5)
    one = em.mantel_haenszel("y ~ x", SURVEY, time=time, subset="age == 3").pooled(measure)
    same(limits(strata.by_stratum(measure))[2], limits(one))


def test_the_crude_table_of_strata_keeps_the_sample():
    crude = em.mantel_haenszel(BY_AGE, SURVEY).crude
    same(with_pvalue(crude.odds_ratio()), R["compared"]["OR"], 1e-6)


def test_standardization_equals_svystandardize_and_svyratio():
    by_race = em.standardized_rate("y ~ race + strata(age)", SURVEY, STANDARD, time=1)
    same(by_race.to_frame()[["estimate", "se"]], R["standardized"])
    same(limits(by_race.crude), limits(em.rate("y ~ race", SURVEY, time=1)))
    with sparse_data():
        specific = em.rate("y ~ race + age", SURVEY, time=1)
    same(by_race.specific[["estimate", "lower", "upper"]], limits(specific))
    rate = em.standardized_rate("y ~ strata(age)", SURVEY, STANDARD, time="t", per=10)
    same([rate.estimate, rate.se], 10 * floats(R["direct"]), 1e-6)
    ratios = em.smr("y ~ race + strata(age)", SURVEY, REFERENCE, time="t")
    same(ratios.to_frame()[["estimate", "se"]], R["smr"])


ESTIMATES = {
    "prevalence": lambda s, **k: em.prevalence("y ~ x", s, method="korn-graubard", **k),
    "odds": lambda s, **k: em.odds("y ~ x", s, **k),
    "rate": lambda s, **k: em.rate("y ~ 1", s, time="t", **k),
    "mean": lambda s, **k: em.mean("t ~ x", s, **k),
    "two_by_two": lambda s, **k: em.two_by_two("y ~ x", s, **k).risk_ratio(),
    "two_rates": lambda s, **k: em.two_rates("y ~ x", s, time="t", **k).rate_difference(per=10),
    "mantel_haenszel": lambda s, **k: em.mantel_haenszel(BY_AGE, s, **k).odds_ratio(),
    "standardized_rate": lambda s, **k: em.standardized_rate(BY_AGE, s, STANDARD, time="t", **k),
    "smr": lambda s, **k: em.smr(BY_AGE, s, REFERENCE, time="t", method="log", **k),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_the_scale_of_weights_and_the_order_of_rows_change_nothing(name):
    other = em.Survey(PEOPLE.sample(frac=1, random_state=1), weights="WTMEC2YR / 1e9", **DESIGN)
    ours, theirs = (ESTIMATES[name](s).to_frame() for s in (SURVEY, other))
    columns = ["estimate", "se", "lower", "upper", "df", "design_effect"]
    same(ours[columns], theirs[columns])


@pytest.mark.parametrize("name", ESTIMATES)
def test_a_simple_random_sample_has_no_design_effect(name):
    rows = PEOPLE.dropna(subset="y")
    result = ESTIMATES[name](em.Survey(rows))
    same(result.design_effect, np.ones_like(result.estimate), 1e-3)


def test_a_group_is_the_same_domain_as_a_subset():
    by_group = em.prevalence("y ~ race + age", SURVEY, method="korn-graubard").to_frame()
    alone = em.prevalence("y ~ 1", SURVEY, subset="race == 4 & age == 4", method="korn-graubard")
    same(by_group.loc[(4, 4)], alone.to_frame().iloc[0])
    assert alone.df < 16


def test_a_group_in_one_unit_has_no_limits_and_one_warning():
    formula = "y ~ I(SDMVSTRA == 75 & SDMVPSU == 1)"
    for method in ("wald", "logit", "wilson", "korn-graubard"):
        with pytest.warns(em.DataWarning, match="degrees of freedom are left in True") as caught:
            result = em.prevalence(formula, SURVEY, method=method)
        assert [warning.filename for warning in caught] == [__file__]
        assert np.isnan(limits(result)).tolist() == [[False] * 3, [False, True, True]]


def test_with_no_cases_korn_and_graubard_count_the_rows():
    result = em.prevalence("y ~ 1", SURVEY, subset="y == 0 & age == 4", method="korn-graubard")
    n = np.sum((PEOPLE.y == 0) & (PEOPLE.age == 4))
    size = n * (stats.t.ppf(0.025, n - 1) / stats.t.ppf(0.025, 16)) ** 2
    same(limits(result), [0, 0, 1 - 0.025 ** (1 / size)])


def test_a_variance_that_is_rounding_error_gives_no_pvalue():
    table = em.two_by_two("x ~ I(x == 1)", SURVEY)
    with pytest.warns(em.DataWarning, match="empty cell"):
        assert np.isnan(table.risk_difference().pvalue)
    with pytest.warns(em.DataWarning, match="empty cell"):
        assert np.isnan(table.chi2_test().pvalue)


def test_printouts_say_that_they_allow_for_the_sample():
    results = [
        em.two_by_two("y ~ x", SURVEY),
        em.two_rates("y ~ x", SURVEY, time="t"),
        em.mantel_haenszel(BY_AGE, SURVEY),
        ESTIMATES["standardized_rate"](SURVEY),
    ]
    for result in results:
        assert "allow for the s" in str(pickle.loads(pickle.dumps(result)).summary())
    assert "design effect" in repr(em.prevalence("y ~ 1", SURVEY))


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(3)
    z = rng.normal(size=400)
    x = rng.binomial(1, special.expit(z / 2 - 0.5))
    return pd.DataFrame({"z": z, "x": x, "y": rng.binomial(1, special.expit(z + x - 1))})


def test_estimated_weights_give_the_sandwich_of_the_stacked_equations(cohort):
    weighted = em.propensity_weights("x ~ z", cohort)
    ours = em.two_by_two("y ~ x", weighted).risk_difference()
    design, x, y = np.column_stack([np.ones(400), cohort.z]), cohort.x, cohort.y

    def equations(theta):
        p = special.expit(design @ theta[:2])
        means = x / p * (y - theta[2] - theta[3]), (1 - x) / (1 - p) * (y - theta[2])
        return np.column_stack([design * np.c_[x - p], *means])

    unexposed = em.risk("y ~ x", weighted).estimate[0]
    theta = np.array([*em.Binomial("x ~ z", cohort).fit().params, unexposed, ours.estimate])
    same(equations(theta).sum(axis=0), np.zeros(4), atol=1e-6)
    slopes = [(equations(theta + h) - equations(theta - h)).sum(0) / 2e-6 for h in 1e-6 * np.eye(4)]
    same(ours.se, np.linalg.norm(equations(theta) @ np.linalg.inv(slopes)[:, 3]), 1e-6)
    assert ours.design_effect is None


def test_matched_pairs_give_the_paired_standard_error(cohort):
    pairs = em.match("x ~ z", cohort)
    gaps = pairs.data.pivot(index="set", columns="x", values="y").diff(axis=1)[1]
    crude = em.two_by_two("y ~ x", pairs).risk_difference()
    pooled = em.mantel_haenszel("y ~ x + strata(set)", pairs).risk_difference()
    same([crude.estimate, crude.se], [gaps.mean(), gaps.sem()])
    same([pooled.estimate, pooled.se], [gaps.mean(), gaps.sem(ddof=0)])  # Sato's is McNemar's


def test_groups_made_alike_have_no_population_attributable_fraction(cohort):
    for sample in (em.match("x ~ z", cohort), em.propensity_weights("x ~ z", cohort)):
        table = em.two_by_two("y ~ x", sample)
        assert "population_attributable_fraction" not in table.to_frame().index
        with pytest.raises(em.DataError, match="standardize"):
            table.population_attributable_fraction()
    stayed = em.selection_weights("I(seen) ~ z", cohort.assign(seen=cohort.index % 5 > 0))
    assert em.two_by_two("y ~ x", stayed).population_attributable_fraction().se > 0


TABLE, STRATA = em.two_by_two("y ~ x", SURVEY), em.mantel_haenszel(BY_AGE, SURVEY)


@pytest.mark.parametrize(
    ("call", "instead"),
    [
        (lambda: em.risk("y ~ x", SURVEY, method="exact"), "korn-graubard"),
        (lambda: em.odds("y ~ x", SURVEY, method="exact"), "korn-graubard"),
        (lambda: em.rate("y ~ x", SURVEY, time="t", method="exact"), "wald"),
        (lambda: TABLE.risks(method="exact"), "korn-graubard"),
        (lambda: TABLE.odds_ratio(method="exact"), "wald"),
        (lambda: TABLE.risk_difference(method="newcombe"), "wald"),
        (lambda: TABLE.fisher_test(), "chi2_test"),
        (lambda: TABLE.chi2_test(correction=True), "without it"),
        (lambda: em.two_rates("y ~ x", SURVEY, time="t").efficacy(method="exact"), "wald"),
        (lambda: STRATA.odds_ratio(variance="hauck"), "without variance="),
        (lambda: STRATA.test(correction=True), "without it"),
        (lambda: STRATA.homogeneity_test(method="woolf"), "without method="),
        (lambda: ESTIMATES["standardized_rate"](SURVEY, method="gamma"), "wald"),
        (lambda: ESTIMATES["standardized_rate"](SURVEY, method="dobson"), "wald"),
        (lambda: em.smr(BY_AGE, SURVEY, REFERENCE, time="t", method="exact"), "log"),
        (lambda: em.screening("y ~ x", SURVEY), "prevalence"),
        (lambda: em.study_effects(BY_AGE, SURVEY), "effects_from_intervals"),
    ],
)
def test_what_needs_counts_is_refused_with_what_to_use(call, instead):
    with pytest.raises(em.DataError, match=f"not for a sample.*Use .*{instead}"):
        call()


def test_a_cluster_term_counts_as_in_the_model_of_treatment():
    nhefs = em.datasets.load("nhefs")
    in_score = em.propensity_weights("qsmk ~ wt71 + cluster(age)", nhefs)
    plain = em.propensity_weights("qsmk ~ wt71", nhefs)
    found = em.prevalence("death ~ qsmk + cluster(age)", plain).to_frame()
    assert_allclose(found["se"], em.prevalence("death ~ qsmk", in_score).to_frame()["se"])
    assert (found["se"] > 1.2 * em.prevalence("death ~ qsmk", plain).to_frame()["se"]).all()
