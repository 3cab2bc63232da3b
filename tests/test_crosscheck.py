"""The models and the closed forms are written apart, and must agree."""

import numpy as np
import pandas as pd
import pytest
from cox_reference import simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epimodels as em

seeded = settings(derandomize=True, deadline=None, max_examples=30)
# Under the identity link, digits are lost as one group's information dwarfs the other's.
count, size = st.integers(1, 300), st.sampled_from([1, 100_000])
tables = st.builds(np.multiply, st.tuples(count, count, count, count), size)
times = st.builds(np.multiply, st.tuples(st.floats(0.3, 3), st.floats(0.3, 3)), size)
seeds = st.integers(0, 10**6)
LINKS = ["logit", "log", "identity", "cloglog"]
BRCA, LUNG = em.datasets.load("brca"), em.datasets.load("lung")
DEATH = 'Surv(tox, xst == "Dead")'


def close(found, expected):
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=1e-8, atol=1e-15)


def agreed(fit):
    table = em.crosscheck(fit)
    assert len(table)
    assert table["agree"].all()
    return table


def assert_same(fit, name, closed):
    expected = [closed.estimate, closed.se]
    close(fit.effects(method="wald").loc[name, ["estimate", "se"]], expected)
    close(agreed(fit).loc[name, ["closed_form", "closed_form_se"]], expected)


def binomial(cells, link):
    data = pd.DataFrame({"cases": cells[::2], "others": cells[1::2], "exposed": [1, 0]})
    return em.Binomial("cbind(cases, others) ~ exposed", data, link=link).fit()


@seeded
@given(tables)
def test_binomial_links_give_the_measures_of_a_table(cells):
    table = em.two_by_two(np.reshape(cells, (2, 2)))
    assert_same(binomial(cells, "identity"), "exposed", table.risk_difference())
    assert_same(binomial(cells, "log"), "exposed", table.risk_ratio())
    assert_same(binomial(cells, "logit"), "exposed", table.odds_ratio())
    agreed(binomial(cells, "cloglog"))


@seeded
@given(tables)
@pytest.mark.filterwarnings("ignore:An expected count is below 5")
def test_the_logistic_score_test_is_chi_square(cells):
    expected = em.two_by_two(np.reshape(cells, (2, 2))).chi2_test().statistic
    found = binomial(cells, "logit").score_test().statistic
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-12)


@seeded
@given(st.tuples(count, count), times)
def test_poisson_gives_the_rate_its_ratio_and_its_difference(cases, time):
    data = pd.DataFrame({"cases": cases, "time": time, "exposed": [1, 0]})
    rates = em.two_rates(list(cases), list(time))
    for link, closed in (("log", rates.rate_ratio()), ("identity", rates.rate_difference())):
        fit = em.Poisson("cases ~ exposed", data, time="time", link=link).fit()
        assert_same(fit, "exposed", closed)
    crude = em.Poisson("cases ~ 1", data, time="time").fit()
    assert_same(crude, "(Intercept)", em.rate(sum(cases), sum(time)))


@seeded
@given(seeds)
def test_an_offset_alone_gives_the_smr(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"expected": rng.uniform(0.1, 40, 8), "cases": rng.integers(1, 50, 8)})
    fit = em.Poisson("cases ~ offset(log(expected))", data).fit()
    closed = em.smr(data.cases.sum(), expected=data.expected.sum(), method="log")
    assert_same(fit, "(Intercept)", closed)


@seeded
@given(st.tuples(*[st.integers(1, 500)] * 4), st.sampled_from(LINKS), st.floats(0.001, 0.5))
def test_a_profile_interval_ends_where_the_test_reaches_alpha(cells, link, alpha):
    fit = binomial(cells, link)
    for limit in fit.conf_int(alpha).loc["exposed"]:
        assert fit.lr_test(f"exposed = {limit!r}").pvalue == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("right", ["size", "0 + size", "grade * meno", "size / meno", "I(age>50)"])
def test_any_coding_of_groups(link, right):
    fit = em.Binomial(f'xst == "Dead" ~ {right}', BRCA, link=link, weights="nodes %% 3").fit()
    assert list(agreed(fit).index) == list(fit.params.index)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("cells", [(0, 9, 4, 7), (4, 7, 0, 9), (9, 0, 4, 7), (0, 5, 0, 7)])
@pytest.mark.filterwarnings("ignore::epimodels.SeparationWarning")
@pytest.mark.filterwarnings("ignore::epimodels.BoundaryWarning")
def test_empty_cells(link, cells):
    assert len(agreed(binomial(cells, link))) == 2


def test_digits_lost_to_rounding_are_reported():
    data = pd.DataFrame({"cases": [1, 1000], "time": [1, 1.234e8], "exposed": [0, 1]})
    with pytest.warns(em.ConvergenceWarning, match="only about 3 right digits"):
        fit = em.Poisson("cases ~ exposed", data, time="time", link="identity").fit()
    table = em.crosscheck(fit)
    np.testing.assert_allclose(table["model_se"], table["closed_form_se"], rtol=5e-3)


def test_a_fit_that_stopped_short_does_not_agree():
    with pytest.warns(em.ConvergenceWarning):
        fit = em.Poisson('xst == "Dead" ~ size', BRCA, time="tox").fit(maxiter=2)
    assert not em.crosscheck(fit)["agree"].any()


def test_only_estimates_are_compared_under_another_covariance():
    model = em.Poisson('xst == "Dead" ~ size', BRCA, time="tox")
    for options in ({"cov_type": "HC0"}, {"dispersion": "pearson"}):
        assert agreed(model.fit(**options))["closed_form_se"].isna().all()


@settings(seeded, max_examples=12)
@given(seeds, st.sampled_from(["efron", "breslow", "exact"]), st.sampled_from(["", "+ strata(s)"]))
def test_cox_score_tests_and_baselines(seed, ties, strata):
    data, left = simulate(90, seed).assign(g=np.arange(90) % 3), "Surv(start, stop, event)"
    table = agreed(em.CoxPH(f"{left} ~ factor(g) {strata}", data, ties=ties).fit())
    close(table["model"], table["closed_form"])
    if ties == "exact":
        close(table["closed_form"], em.logrank(f"{left} ~ g {strata}", data).statistic)
    table = agreed(em.CoxPH(f"{left} ~ 1 {strata}", data, ties=ties).fit())
    close(table[["model", "model_se"]], table[["closed_form", "closed_form_se"]])


def test_weighted_baseline():
    agreed(em.CoxPH("Surv(time, status) ~ 1", LUNG, weights="age %% 3", ties="breslow").fit())


def test_rates_of_survival_models():
    closed = em.two_rates(f"{DEATH} ~ grade", BRCA).rate_ratio()
    assert_same(em.Exponential(f"{DEATH} ~ grade", BRCA).fit(), "grade3", closed)
    assert_same(
        em.PiecewiseExponential(f"{DEATH} ~ grade", BRCA, breaks=[]).fit(), "grade3", closed
    )
    fit = em.PiecewiseExponential(f"{DEATH} ~ strata(grade)", BRCA, breaks=[2, 5, 40]).fit()
    rates = em.person_time(f"{DEATH} ~ grade", BRCA, breaks=[2, 5])
    close(agreed(fit)["closed_form"], rates["estimate"])


@seeded
@given(st.tuples(*[st.integers(1, 40)] * 4))
def test_matched_pairs(counts):
    exposure = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], counts, axis=0).ravel()
    data = pd.DataFrame({"x": exposure, "case": [1, 0] * sum(counts)})
    fit = em.ConditionalLogit("case ~ x + strata(pair)", data.assign(pair=data.index // 2)).fit()
    table, (b, c) = agreed(fit), counts[1:3]
    close(table["closed_form"], [b / c, (b - c) ** 2 / (b + c)])
    close(table.loc["x", "closed_form_se"], np.sqrt(1 / b + 1 / c))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (em.Binomial('xst == "Dead" ~ grade + meno', BRCA), "4 groups"),
        (em.Binomial('xst == "Dead" ~ grade + offset(age / 100)', BRCA), "offset"),
        (em.CoxPH(f"{DEATH} ~ age", BRCA), "groups"),
        (em.CoxPH(f"{DEATH} ~ grade", BRCA, weights="age"), "no weights"),
        (em.PiecewiseExponential(f"{DEATH} ~ grade", BRCA, breaks=[2]), "4 groups"),
        (em.Weibull(f"{DEATH} ~ 1", BRCA), "shape"),
        (em.CustomLikelihood(lambda p: stats.norm.logpdf(p[0]), [1]), "own"),
    ],
)
def test_no_closed_form(model, reason):
    with pytest.raises(ValueError, match=f"no closed form.*{reason}"):
        em.crosscheck(model.fit())


def test_firth_and_unfitted_models_are_refused():
    model = em.Binomial('xst == "Dead" ~ grade', BRCA)
    with pytest.raises(ValueError, match="Firth"):
        em.crosscheck(model.fit(firth=True))
    with pytest.raises(TypeError, match=r"\.fit\(\)"):
        em.crosscheck(model)
