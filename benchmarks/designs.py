"""A survey's logit, propensity matching and imputation, beside R in the same run, and their growth.

python -m benchmarks.designs
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks import peers
from benchmarks.cohort import MIXED, study
from benchmarks.speed import AGREEMENT, Work, disagreement, errors, timed

SCORE = "exposed ~ " + MIXED.removeprefix("exposed + ")
GAPS = ["bmi", "sbp", "chol"]
GROWTH = 15  # the most that ten times the rows may cost


def survey(data: pd.DataFrame) -> pd.DataFrame:
    design = em.Survey(data, weights="weight", strata="region", clusters="clinic")
    return errors(em.Binomial(f"event ~ {MIXED}", design))


def matching(data: pd.DataFrame) -> pd.DataFrame:
    """The number of pairs, and its root as the scale on which two ways to match must agree."""
    pairs = len(em.match(SCORE, data, caliper=0.2).data) / 2
    return peers.table(["pairs"], [pairs], [pairs**0.5])


def with_gaps(n: int) -> pd.DataFrame:
    """Six columns, of which three are 20% missing."""
    data, rng = study(n)[["event", "exposed", "age", *GAPS]], np.random.default_rng(1)
    return data.assign(**{name: data[name].mask(rng.random(n) < 0.2) for name in GAPS})


def imputation(data: pd.DataFrame) -> pd.DataFrame:
    """The completed columns' means, and their spreads as the scale on which draws must agree."""
    completed = pd.concat(list(em.impute(data, 5, iterations=10, seed=1)))[GAPS]
    return peers.table(GAPS, completed.mean(), completed.std())


R_IMPUTATION = """
    long <- complete(mice(d, m = 5, maxit = 10, seed = 1, printFlag = FALSE), "long")
    t(sapply(long[c("bmi", "sbp", "chol")], function(x) c(mean(x), sd(x))))
"""
R_SURVEY = f"""
    design <- survey::svydesign(~clinic, strata = ~region, weights = ~weight, nest = TRUE, data = d)
    errors(survey::svyglm(event ~ {MIXED}, design, family = quasibinomial))
"""
R_MATCHING = f"""
    found <- MatchIt::matchit({SCORE}, d, link = "linear.logit", caliper = 0.2)
    pairs <- nlevels(found$subclass)
    rbind(pairs = c(pairs, sqrt(pairs)))
"""
WORK = [
    Work("Logit of a survey, 100k rows", 100_000, 10, survey, {"survey": R_SURVEY}),
    Work("Matching with a caliper, 30k rows", 30_000, 10, matching, {"MatchIt": R_MATCHING}),
    Work("Five imputations, 10k rows", 10_000, 2, imputation, {"mice": R_IMPUTATION}),
]
DATA: dict[Callable, Callable[[int], pd.DataFrame]] = {imputation: with_gaps}


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def main() -> None:
    print("| Work | epimodels | Peer | Its time | Ratio | Target | At ten times the rows |")
    print("| --- " * 7 + "|")
    for work in WORK:
        rows = DATA.get(work.ours, study)
        data, ((package, code),) = rows(work.rows), work.peers.items()
        seconds, ours = timed(work.ours, data)
        growth = timed(work.ours, rows(10 * work.rows))[0] / seconds
        beside = "not installed | |"
        if peers.HAS_R:
            theirs, found = peers.r(code, data, packages=[package])
            ratio = theirs / seconds
            beside = f"{ratio:.1f}x | {work.target:g}x, {verdict(ratio >= work.target)}"
            beside = beside if disagreement(ours, found) < AGREEMENT else "DISAGREE |"
            beside = f"{theirs:.3g} s | {beside}"
        grown = f"{growth:.1f}x, {verdict(growth <= GROWTH)}"
        print(f"| {work.name} | {seconds:.3g} s | R {package} | {beside} | {grown} |", flush=True)


if __name__ == "__main__":
    main()
