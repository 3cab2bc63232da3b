"""Random intercepts on seeded hard data: is the likelihood at least lme4's, at the same nodes?

python -m benchmarks.hard_intercepts [data sets] [first seed]

Clusters are small, outcomes rare, variances often near zero, and covariates unscaled. Above one
node lme4 leaves out the saturated model's likelihood, which is put back here. Its inner
tolerance is tightened, as by default the likelihood that it reports can be too high by rounding.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import special

import epimodels as em
from benchmarks import peers

FORMULA = "y ~ arm + age + income + (1 | id)"
SLACK = 1e-6
LME4 = f"""
    t(sapply(split(d, d$seed), function(d) tryCatch(suppressWarnings({{
        family <- as.character(d$family[1])
        fit <- if (family == "gaussian") lmer({FORMULA}, d, REML = FALSE)
               else glmer({FORMULA}, d, family, glmerControl(tolPwrss = 1e-11), nAGQ = d$nodes[1])
        is_shifted <- family == "poisson" && d$nodes[1] > 1
        saturated <- if (is_shifted) sum(dpois(d$y, d$y, log = TRUE)) else 0
        c(logLik(fit) + saturated, VarCorr(fit)[[1]][1], fixef(fit))
    }}), error = function(e) rep(-1e300, 6))))
"""


def hard(seed: int) -> pd.DataFrame:
    rng, family = (
        np.random.default_rng(seed),
        ["binomial", "poisson", "binomial", "poisson", "gaussian"][seed % 5],
    )
    count, largest, sigma = (
        rng.choice([15, 40, 100]),
        rng.choice([2, 4, 8]),
        rng.choice([0, 0.05, 0.3, 1, 2]),
    )
    ids = np.repeat(np.arange(count), rng.integers(1, largest + 1, count))
    n, arm = len(ids), rng.integers(0, 2, count)[ids]
    age, income = rng.normal(60, 10, n), rng.lognormal(10, 0.5, n)
    eta = rng.choice([-3, -2, 0]) + 0.5 * arm + 0.03 * (age - 60) + rng.normal(0, sigma, count)[ids]
    outcomes = {
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
        "gaussian": 1000 * rng.normal(eta),
    }
    columns = {"y": outcomes[family], "arm": arm, "age": age, "income": income, "id": ids}
    data = pd.DataFrame(
        columns | {"seed": seed, "family": family, "nodes": rng.choice([1, 3, 9, 25])}
    )
    return data if np.count_nonzero(data.y) > 1 else hard(seed + 100_000).assign(seed=seed)


def judge(data: pd.DataFrame, theirs: np.ndarray) -> str:
    family, nodes = data.family.iloc[0], int(data.nodes.iloc[0])
    options = {"reml": False} if family == "gaussian" else {"nodes": nodes}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = em.Mixed(FORMULA, data, family=family).fit(**options)
        except em.DataError as error:
            return f"refused: {str(error)[:48]}"
    gain, kinds = fit.llf - theirs[0], {w.category.__name__ for w in caught} - {"BoundaryWarning"}
    found = "equal" if gain < 1e-3 else "lme4 failed" if gain > 1e299 else "higher"
    if not gain > -SLACK:
        found = "LOWER"
        print(f"seed {data.seed.iloc[0]}, {family}, {nodes} nodes: lower by {-gain:.2g}")
    return ", ".join([found, *sorted(kinds)])


def main(count: int = 200, first: int = 0) -> None:
    sets = [hard(seed) for seed in range(first, first + count)]
    theirs = peers.r(LME4, pd.concat(sets), packages=["lme4"])[1].to_numpy(float)
    for verdict, times in sorted(Counter(map(judge, sets, theirs)).items()):
        print(f"{times:4d}  {verdict}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
