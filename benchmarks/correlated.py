"""GEE and random intercepts, beside geepack and lme4 in the same run, and their growth.

python -m benchmarks.correlated [rows]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks import peers
from benchmarks.cohort import MIXED, study
from benchmarks.designs import GROWTH, verdict
from benchmarks.growth import both_sizes, frame, peak_bytes
from benchmarks.speed import AGREEMENT, disagreement, errors, timed

FEW = "exposed + age + bmi + sbp + chol"


def gee(data: pd.DataFrame, cluster: str = "family", **options) -> pd.DataFrame:
    return errors(
        em.GEE(f"event ~ {MIXED} + cluster({cluster})", data, family="binomial", **options)
    )


def mixed(data: pd.DataFrame, outcome="visits", cluster="clinic", family="poisson") -> pd.DataFrame:
    return errors(em.Mixed(f"{outcome} ~ {FEW} + (1 | {cluster})", data, family=family))


R_GEE = f"""
    fit <- geeglm(event ~ {MIXED}, binomial, d, id = family, corstr = "exchangeable")
    errors(fit)
"""
R_MIXED = f"""
    fit <- suppressWarnings(glmer(visits ~ {FEW} + (1 | clinic), d, poisson))
    cbind(fixef(fit), sqrt(diag(as.matrix(vcov(fit)))))
"""
SPEED = {
    "GEE, logit, exchangeable in families": (gee, "geepack", R_GEE, 10),
    "Poisson, a random intercept for each clinic": (mixed, "lme4", R_MIXED, 25),
}
# At ten times the rows there are ten times the families, and clinics are ten times as large.
GROWN = {
    "GEE, more clusters": gee,
    "GEE, larger clusters": partial(gee, cluster="clinic"),
    "GEE, ar1, larger clusters": partial(gee, cluster="clinic", correlation="ar1", waves="turn"),
    "GEE, unstructured, more clusters": partial(gee, correlation="unstructured", waves="child"),
    "Mixed, Poisson, larger clusters": mixed,
    "Mixed, Poisson, more clusters": partial(mixed, cluster="family"),
    "Mixed, logit, more clusters": partial(
        mixed, outcome="shared > 1", cluster="family", family="binomial"
    ),
    "Mixed, linear, more clusters": partial(
        mixed, outcome="shared", cluster="family", family="gaussian"
    ),
}


def with_visits(n: int) -> pd.DataFrame:
    data, rng = study(n), np.random.default_rng(3)
    return data.assign(
        turn=data.groupby("clinic").cumcount(),
        child=np.arange(n) % 4,
        shared=0.3 * data.exposed + rng.normal(size=n)[data.family] + rng.logistic(size=n),
    )


def speed(data: pd.DataFrame) -> None:
    print("| Work | epimodels | Peer | Its time | Ratio | Target |")
    print("| --- " * 6 + "|")
    for name, (work, package, code, target) in SPEED.items():
        (seconds, ours), beside = timed(work, data), "not installed | |"
        if peers.HAS_R:
            theirs, found = peers.r(code, data, packages=[package])
            ratio, gap = theirs / seconds, disagreement(ours, found)
            beside = f"{theirs:.3g} s | {ratio:.1f}x | {target}x, {verdict(ratio >= target)}"
            beside += f", DISAGREE by {gap:.2g} errors" * (gap >= AGREEMENT)
        print(f"| {name} | {seconds:.3g} s | R {package} | {beside} |", flush=True)


def growth(small: pd.DataFrame, large: pd.DataFrame) -> None:
    print(f"| Work | {len(small):,} rows | {len(large):,} rows | Ratio | Peak memory | Ratio |")
    print("| --- " * 6 + "|")
    for name, work in GROWN.items():
        short, long = both_sizes(frame, work, small, large)
        least, most = (peak_bytes(frame, work, data) / 1e6 for data in (small, large))
        time, memory = (f"{r:.1f}x, {verdict(r <= GROWTH)}" for r in (long / short, most / least))
        print(
            f"| {name} | {short:.2f} s | {long:.2f} s | {time} | {most:.0f} MB | {memory} |",
            flush=True,
        )


def main(n: int = 100_000) -> None:
    warnings.simplefilter("ignore", em.BoundaryWarning)
    speed(study(n))
    print()
    growth(with_visits(n), with_visits(10 * n))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
