"""Bias, and how often 95% intervals hold the truth, for surveys, weights and imputation.

python -m benchmarks.design_coverage [number of studies] [kind of study ...]
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import epimodels as em

NODES, MASSES = np.polynomial.hermite_e.hermegauss(60)
MASSES = MASSES / MASSES.sum()
Found = dict[str, tuple[pd.Series, float]]  # each analysis's estimate and limits, and the truth


def clustered_survey(rng: np.random.Generator) -> Found:
    """15 strata of 3 towns that differ in exposure and risk. Cases are kept twice as often."""
    town = np.repeat(np.arange(45), 80)
    exposed = rng.random(len(town)) < rng.beta(2, 2, 45)[town]
    case = rng.random(len(town)) < expit(-1.2 + 0.5 * exposed + rng.normal(0, 0.7, 45)[town])
    chance = np.where(case, 0.8, 0.4) * np.where(town < 21, 1, 0.6)
    people = pd.DataFrame({"town": town, "exposed": exposed * 1, "case": case, "w": 1 / chance})
    people = people[rng.random(len(town)) < chance]
    survey = em.Survey(people, weights="w", strata="town %/% 3", clusters="town")
    logits = [logit(MASSES @ expit(-1.2 + 0.5 * level + 0.7 * NODES)) for level in (0, 1)]
    truth = logits[1] - logits[0]
    fits = {
        "log odds ratio": em.Binomial("case ~ exposed", survey).fit(),
        "(towns ignored)": em.Binomial("case ~ exposed", people, weights="w").fit(cov_type="HC0"),
    }
    return {name: (on_link_scale(fit, "exposed"), truth) for name, fit in fits.items()}


def on_link_scale(fit, name: str) -> pd.Series:
    return pd.Series({"estimate": fit.params[name], **fit.conf_int(method="wald").loc[name]})


def risk(treated, x):
    return expit(-1.5 + 0.6 * treated + 1.2 * x + 1.5 * (np.abs(x) > 1))


def cohort(rng: np.random.Generator, n: int = 1000) -> pd.DataFrame:
    """Treatment and outcome depend on x and on whether it is extreme, and so does staying."""
    x = rng.uniform(-2, 2, n)
    extreme = np.abs(x) > 1
    treated = rng.random(n) < expit(-0.6 + 0.5 * x + extreme)
    stayed = rng.random(n) < expit(1.5 - 0.5 * x - 0.5 * treated)
    columns = {"x": x, "extreme": extreme, "treated": treated * 1, "stayed": stayed}
    return pd.DataFrame(columns).assign(y=1 * (rng.random(n) < risk(treated, x)))


GRID = (np.arange(4000) + 0.5) / 1000 - 2
DIFFERENCE = float(np.mean(risk(1, GRID) - risk(0, GRID)))


def estimated_weights(rng: np.random.Generator) -> Found:
    people = cohort(rng)
    weighted = em.propensity_weights("treated ~ x + extreme", people)
    both = em.selection_weights("stayed ~ x + treated", weighted)
    fixed = em.Survey(people, weights=weighted.weights)
    samples = {"propensity": weighted, "and selection": both, "(weights taken as known)": fixed}
    fits = {k: em.Binomial("y ~ treated", s, link="identity").fit() for k, s in samples.items()}
    return {name: (on_link_scale(fit, "treated"), DIFFERENCE) for name, fit in fits.items()}


def doubly_robust(rng: np.random.Generator) -> Found:
    people, found = cohort(rng), {}
    right, wrong = (em.propensity_weights(f"treated ~ {x}", people) for x in ("x + extreme", "x"))
    for name, sample, terms in [
        ("both models right", right, "x + extreme"),
        ("outcome model wrong", right, "x"),
        ("treatment model wrong", wrong, "x + extreme"),
        ("(both wrong)", wrong, "x"),
    ]:
        fit = em.Binomial(f"y ~ treated + {terms}", sample).fit()
        found[name] = fit.standardize("treated").difference.iloc[0], DIFFERENCE
    return found


def missing_number(rng: np.random.Generator, n: int = 500) -> Found:
    """A confounder is missing by the outcome and the exposure together, in a third of the rows."""
    exposed = 1 * (rng.random(n) < 0.5)
    x = rng.normal(0.5 * exposed)
    y = 1 * (rng.random(n) < expit(-1 + 0.5 * exposed + 0.7 * x))
    lost = rng.random(n) < expit(-1.2 + 1.8 * y * exposed)
    people = pd.DataFrame({"exposed": exposed, "x": np.where(lost, np.nan, x), "y": y})
    return imputed_and_not(em.Binomial, "y ~ exposed + x", people, {"exposed": 0.5, "x": 0.7}, rng)


def missing_factors(rng: np.random.Generator, n: int = 500) -> Found:
    """A binary, an ordered and an unordered covariate are missing where the outcome is high."""
    z = rng.normal(size=n)
    smoker, grade = rng.random(n) < expit(z), np.digitize(z + rng.logistic(size=n), [-0.7, 0.7])
    kind = rng.integers(3, size=n)
    y = rng.normal(0.5 * (z + smoker + grade + (kind == 2)))
    columns = {
        "smoker": 1.0 * smoker,
        "grade": pd.Categorical(grade, ordered=True),
        "kind": pd.Categorical(kind),
    }
    lost = rng.random((n, 3)) < expit(y - 2.5)[:, None]
    people = pd.DataFrame(columns).mask(lost).assign(z=z, y=y)
    truths = {"smoker": 0.5, "grade2": 1.0, "kind2": 0.5}
    return imputed_and_not(em.Gaussian, "y ~ z + smoker + grade + kind", people, truths, rng)


def imputed_and_not(model, formula: str, people, truths: dict, rng: np.random.Generator) -> Found:
    iterations = 1 if people.isna().any().sum() == 1 else 4  # one column needs no chain
    imputed = em.impute(people, 5, iterations=iterations, seed=int(rng.integers(2**32)))
    fits = {
        "{}": em.pool(model(formula, data).fit() for data in imputed),
        "({}, complete cases)": model(formula, people).fit(),
    }
    return {
        label.format(name): (on_link_scale(fit, name), truth)
        for label, fit in fits.items()
        for name, truth in truths.items()
    }


def summarize(study: Callable[[np.random.Generator], Found], count: int) -> pd.DataFrame:
    rows = [
        (name, found["estimate"] - truth, found["lower"] <= truth <= found["upper"])
        for seed in range(count)
        for name, (found, truth) in study(np.random.default_rng(seed)).items()
    ]
    groups = pd.DataFrame(rows, columns=["name", "error", "held"]).groupby("name", sort=False)
    coverage = 100 * groups["held"].mean()
    verdict = np.where(coverage.between(93, 97), "met", "MISSED")
    return pd.DataFrame(
        {
            "bias": groups["error"].mean().round(4),
            "its se": groups["error"].sem().round(4),
            "coverage": coverage.round(1),
            "93% to 97%": np.where(coverage.index.str.startswith("("), "", verdict),
        }
    )


def main(count: int = 1500, *names: str) -> None:
    studies = [clustered_survey, estimated_weights, doubly_robust, missing_number, missing_factors]
    studies = [study for study in studies if study.__name__ in names or not names]
    table = pd.concat({s.__name__.replace("_", " "): summarize(s, count) for s in studies})
    print(f"{count:,} studies of each kind. Analyses in brackets are wrong, and there to compare.")
    print(table.rename_axis([None, None]).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
