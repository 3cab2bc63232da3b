"""Estimated weights against R, and against the derivative of the whole analysis by each weight."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples_reference import SCORE, R, both, slopes_by_weight, smokers

import epimodels as em

SMOKERS = smokers()
NHEFS = em.datasets.load("nhefs")


@pytest.mark.parametrize("target", R["weights"])
def test_weights_errors_and_balance_equal_rs(target):
    people, r = em.propensity_weights(SCORE, SMOKERS, target=target), R["weights"][target]
    assert people.weights.index.equals(SMOKERS.index)
    assert_allclose(people.weights[:20], r["first"], 1e-7)
    assert_allclose(both(em.Binomial("death ~ qsmk + sex", people).fit()), r["logit"], 1e-6)
    assert_allclose(both(em.CoxPH("Surv(months, death) ~ qsmk", people).fit()), r["cox"], 1e-6)
    balance = people.balance().loc[["age", "factor(sex)2", "factor(education)1"]]
    assert_allclose(balance, r["balance"], atol=1e-8)


def test_stabilized_weights_are_scaled_by_each_groups_share():
    plain, stable = (em.propensity_weights(SCORE, SMOKERS, stabilize=k) for k in (False, True))
    share = SMOKERS.qsmk.mean()
    assert_allclose(stable.weights, plain.weights * np.where(SMOKERS.qsmk, share, 1 - share))
    assert_allclose(*(both(em.Binomial("death ~ qsmk", s).fit()) for s in (plain, stable)), 1e-7)


def _study():
    rng = np.random.default_rng(4)
    x, town = rng.normal(size=400), np.arange(400) % 6
    a = rng.random(400) < 1 / (1 + np.exp(-0.6 * x))
    stayed = rng.random(400) < 1 / (1 + np.exp(-1 - 0.5 * x + 0.5 * a))
    time = rng.exponential(np.exp(-0.5 * a - 0.4 * x * x))
    y = np.where(stayed, time < 0.5, np.nan)
    columns = {"x": x, "town": town, "a": a * 1, "stayed": stayed, "y": y, "time": time}
    return pd.DataFrame(columns).assign(w=rng.uniform(1, 3, 400))


STUDY = _study()
CHAINS = {
    "survey": lambda s: s,
    "stabilized": lambda s: em.propensity_weights("a ~ x", s, stabilize=True),
    "treated": lambda s: em.propensity_weights("a ~ x", s, target="treated"),
    "overlap": lambda s: em.propensity_weights("a ~ x", s, target="overlap"),
    "then selection": lambda s: em.selection_weights(
        "stayed ~ a + x", em.propensity_weights("a ~ x", s)
    ),
    "after selection": lambda s: em.propensity_weights(
        "a ~ x", em.selection_weights("stayed ~ x", s), target="overlap"
    ),
}


def _answers(sample):
    """Estimates of several kinds, and their standard errors."""
    logit = em.Binomial("y ~ a + x", sample, subset="x > -1.5").fit()
    cox = em.CoxPH("Surv(time, y) ~ a + x", sample).fit()
    tables = [logit.standardize("a").levels, cox.standardize("a", time=0.3).difference]
    estimates = [logit.params, cox.params, *(table["estimate"] for table in tables)]
    errors = [logit.bse, cox.bse, *(table["se"] for table in tables)]
    return np.concatenate(estimates), np.concatenate(errors)


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_errors_follow_from_redoing_everything_with_other_weights(chain):
    def analyse(factors):
        return _answers(chain(em.Survey(STUDY, weights=STUDY.w * factors, clusters="town")))

    slopes = slopes_by_weight(lambda factors: analyse(factors)[0], STUDY.town, step=1e-3)
    assert_allclose(analyse(1)[1], np.sqrt(6 / 5 * (slopes**2).sum(axis=0)), 1e-5)


def test_weights_multiply():
    def fitted(formula):
        return em.Binomial(formula, STUDY, weights="w").fit(cov_type="HC0").predict()

    p, stays = fitted("a ~ x"), fitted("stayed ~ a + x")
    sample = CHAINS["then selection"](em.Survey(STUDY, weights="w"))
    assert_allclose(sample.weights, STUDY.w / np.where(STUDY.a, p, 1 - p) * STUDY.stayed / stays)
    assert [line.split()[0] for line in repr(sample).split("\n\n")] == [
        "Survey",
        "Propensity",
        "Selection",
    ]
    assert em.Binomial("y ~ a", sample, missing="raise").fit().nobs == STUDY.stayed.sum()


@pytest.mark.parametrize(
    ("chain", "rows"),
    [("stabilized", "stayed"), ("treated", "stayed & a == 1"), ("then selection", "x == x")],
)
def test_standardizing_averages_over_the_target_population(chain, rows):
    fit = em.Binomial("y ~ a + x", CHAINS[chain](STUDY)).fit()
    people = STUDY.query(rows)
    means = [fit.predict(people.assign(a=level)).mean() for level in (0, 1)]
    assert_allclose(fit.standardize("a").levels["estimate"], means)


def test_a_cluster_term_counts_in_either_formula():
    first = em.Binomial("y ~ a", em.propensity_weights("a ~ x + cluster(town)", STUDY)).fit()
    second = em.Binomial("y ~ a + cluster(town)", em.propensity_weights("a ~ x", STUDY)).fit()
    survey = em.propensity_weights("a ~ x", em.Survey(STUDY, clusters="town"))
    assert_allclose([first.bse, second.bse], [em.Binomial("y ~ a", survey).fit().bse] * 2)


def test_the_treated_level_is_honoured_and_printed():
    data = SMOKERS.assign(arm=np.where(SMOKERS.qsmk, "quit", "smoked"))
    others = em.propensity_weights('arm == "smoked" ~ age', data, target="treated")
    assert (others.weights[data.qsmk == 0] == 1).all()
    assert 'Treated (arm == "smoked"): 1,163 rows, effectively 1,163.0' in repr(others)
    assert "Treated (qsmk = 1): 403 rows" in repr(em.propensity_weights("qsmk ~ age", data))
    with pytest.raises(em.DataError, match="arm is text"):
        em.propensity_weights("arm ~ age", data)


def test_rows_without_a_score_are_counted_as_missing():
    people = em.propensity_weights("qsmk ~ age + income", NHEFS)
    assert "Left out for missing values: 62 rows" in repr(people)
    assert people.scores.isna().equals(NHEFS.income.isna())
    fit = em.Binomial("death ~ qsmk", people).fit()
    complete = em.propensity_weights("qsmk ~ age + income", NHEFS.dropna(subset="income"))
    assert_allclose(both(fit), both(em.Binomial("death ~ qsmk", complete).fit()))
    assert "62 observations deleted" in str(fit.summary())


def test_aliased_and_badly_scaled_covariates_change_nothing():
    people = em.propensity_weights(SCORE + " + I(2 * age)", SMOKERS.assign(age=SMOKERS.age + 1900))
    fit = em.Binomial("death ~ qsmk + sex", people).fit()
    assert_allclose(both(fit), R["weights"]["all"]["logit"], 1e-6)


def test_positivity_is_doubted_only_where_the_target_needs_it():
    data = SMOKERS.assign(never=(SMOKERS.qsmk == 0) & (SMOKERS.age > 65))
    with pytest.warns(em.DataWarning, match=f"doubt: in {data.never.sum()} rows.*being treated"):
        em.propensity_weights("qsmk ~ age + never", data)
    fits = [
        em.Binomial("death ~ qsmk", em.propensity_weights(formula, rows, target="treated")).fit()
        for formula, rows in [("qsmk ~ age + never", data), ("qsmk ~ age", data[~data.never])]
    ]
    assert_allclose(*map(both, fits), 1e-6)


def test_selection_balance_compares_those_who_stayed_with_everyone():
    sample = em.selection_weights("!is.na(wt82_71) ~ bs(age, df = 4)", NHEFS)
    means = [np.average(NHEFS.age, weights=w) for w in (sample.weights > 0, sample.weights)]
    assert_allclose(sample.balance().loc["age"], (means - NHEFS.age.mean()) / NHEFS.age.std())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age > 0 ~ sex", {}, "treatment age > 0 has one level only"),
        ("education ~ sex", {}, "education"),
        ("qsmk ~ age + I(1 - qsmk)", {}, "predict the treatment perfectly"),
        ("qsmk ~ age", {"target": "ATT"}, "is not known"),
        ("qsmk ~ age", {"target": "treated", "stabilize": True}, "is for target='all'"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        em.propensity_weights(formula, SMOKERS, **options)


def test_the_plots_show_the_balance_and_all_of_each_group():
    people = em.propensity_weights(SCORE, SMOKERS)
    ax = people.plot()
    drawn = {line.get_label(): line.get_xdata() for line in ax.lines}
    table = people.balance().sort_values("before", key=abs, ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        name.replace("factor(", "").replace("I(", "").replace(")", ": ").strip(": ")
        for name in table.index
    ]
    assert_allclose(np.column_stack([drawn["Before"], drawn["After"]]), table)
    heights = [patch.get_data().values.sum() for patch in people.plot("overlap").patches]
    assert_allclose(heights, [100, 100, -100, -100])
    plt.close("all")


def test_a_penalized_score_balances_only_what_its_penalty_lets_it():
    """Taken for ten free coefficients, this spline would shrink the error to a third."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, 400)
    x = 1 * (rng.random(400) < 1 / (1 + np.exp(-z / 2)))
    people = pd.DataFrame({"z": z, "x": x, "y": x + 2 * np.cos(3 * z) + rng.normal(0, 0.5, 400)})

    def fit(term, weights):
        survey = em.Survey(people, weights=weights, clusters=np.arange(400) % 8)
        return em.Gaussian("y ~ x", em.propensity_weights(f"x ~ {term}", survey)).fit()

    weights = rng.uniform(50, 150, 400)
    slopes = slopes_by_weight(
        lambda w: fit("pspline(z, 3)", weights * w).params["x"], np.arange(400) % 8, 1e-3
    )
    # The derivatives also move the penalty, a little, to keep its degrees of freedom.
    assert_allclose(fit("pspline(z, 3)", weights).bse["x"], np.sqrt(8) * slopes.std(ddof=1), 0.02)
    straight, smooth = (
        em.Gaussian("y ~ x", em.propensity_weights(f"x ~ {term}", people)).fit()
        for term in ("z", "s(z)")  # which finds no curve
    )
    assert_allclose(both(smooth), both(straight), 1e-3)


def test_the_weight_gain_of_quitters_equals_rs():
    """Hernan and Robins's model. R's errors are from the stacked influences of its two fits."""
    numbers = " + ".join(f"{x} + I({x}^2)" for x in ("age", "smokeintensity", "smokeyrs", "wt71"))
    factors = " + ".join(f"factor({x})" for x in ("sex", "race", "education", "exercise", "active"))
    formula = f"qsmk ~ {numbers} + {factors}"
    everyone, treated = (
        em.propensity_weights(formula, SMOKERS, target=t) for t in ("all", "treated")
    )
    pairs = em.match(formula, SMOKERS, caliper=0.2)
    for model, r in [
        (em.Gaussian("wt82_71 ~ qsmk", everyone), [1.77997819, 3.44053543, 0.21810578, 0.48707261]),
        (em.Gaussian("wt82_71 ~ qsmk", treated), [1.18882108, 3.33625791, 0.29284572, 0.49095912]),
        (em.CoxPH("Surv(months, death) ~ qsmk", everyone), [0.03961295, 0.12171390]),
        (em.Binomial("death ~ qsmk", pairs), [-1.22839133, -0.01458363, 0.12067512, 0.17215759]),
    ]:
        assert_allclose(both(model.fit()), r, 1e-6)
    assert_allclose(everyone.balance().loc["age"], [0.281980910, 0.005842698], 1e-6)
