"""Time from a data frame to standard errors, beside the peers in the same run.

python -m benchmarks.speed [--quick]     --quick times only the peer that each target names
"""

import cProfile
import pstats
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks import peers
from benchmarks.cohort import CATEGORICAL, MIXED, cohort

BREAKS = list(range(1, 15))
AGREEMENT = 0.02  # standard errors; the peers stop at tolerances of their own
Fit = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Work:
    """A peer is a function of the data, or R code. The target is a ratio to the first."""

    name: str
    rows: int
    target: float
    ours: Fit
    peers: dict[str, Fit | str] = field(default_factory=dict)


def errors(model) -> pd.DataFrame:
    fit = model.fit()
    return peers.table(fit.params.index, fit.params, fit.bse)


def poisson(terms: str, name: str, target: float) -> Work:
    return Work(
        f"Poisson, 1M rows, {name}",
        1_000_000,
        target,
        lambda data: errors(em.Poisson(f"event ~ {terms}", data, time="time")),
        {
            "glum": partial(peers.glum, "poisson", terms),
            "statsmodels": partial(peers.statsmodels, "poisson", terms),
            "R": f"errors(glm(event ~ {terms}, poisson, d, offset = log(time)))",
        },
    )


def logit(data: pd.DataFrame) -> pd.DataFrame:
    return errors(em.Binomial(f"event ~ {MIXED}", data))


def piecewise(data: pd.DataFrame) -> pd.DataFrame:
    return errors(em.PiecewiseExponential(f"Surv(time, event) ~ {MIXED}", data, breaks=BREAKS))


R_LOGIT = f"glm(event ~ {MIXED}, binomial, d)"
R_PIECEWISE = f"""
    long <- survSplit(Surv(time, event) ~ ., d, cut = 1:14, episode = "band")
    fit <- glm(event ~ factor(band) + {MIXED}, poisson, long, offset = log(time - tstart))
    errors(fit)[-(1:15), ]
"""
STATSMODELS_LOGIT = partial(peers.statsmodels, "binomial", MIXED)
WORK = [
    poisson(MIXED, "MIXED", 5),
    Work(
        "Logit, 1M rows, MIXED",
        1_000_000,
        5,
        logit,
        {
            "glum": partial(peers.glum, "binomial", MIXED),
            "statsmodels": STATSMODELS_LOGIT,
            "R": f"errors({R_LOGIT})",
        },
    ),
    poisson(CATEGORICAL, "CATEGORICAL", 10),
    Work(
        "Cox (Efron), 1M rows, MIXED",
        1_000_000,
        5,
        lambda data: errors(em.CoxPH(f"Surv(time, event) ~ {MIXED}", data)),
        {
            "lifelines": partial(peers.lifelines, MIXED),
            "R": f"errors(coxph(Surv(time, event) ~ {MIXED}, d))",
        },
    ),
    Work(
        "Piecewise-exponential, 15 intervals, 100k rows",
        100_000,
        50,
        piecewise,
        {"R": R_PIECEWISE, "lifelines": partial(peers.lifelines, MIXED, breaks=BREAKS)},
    ),
    Work(
        "Logit with 18 profile intervals, 100k rows",
        100_000,
        15,
        lambda data: em.Binomial(f"event ~ {MIXED}", data).fit().conf_int(),
        {"R": f"confint({R_LOGIT})"},
    ),
    Work("Logit, 3,000 rows, repeated", 3000, 2, logit, {"statsmodels": STATSMODELS_LOGIT}),
]


def timed(fit: Fit, data: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """The median of up to 200 runs in 3 s, after a first run. That one counts if it is long."""
    runs: list[float] = []
    while len(runs) < 200 and (sum(runs[1:]) < 3 and sum(runs) < 20):
        began = time.perf_counter()
        found = fit(data)
        runs.append(time.perf_counter() - began)
    return float(np.median(runs[1:] or runs)), found


def disagreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> float:
    """The largest difference in the peer's numbers, in standard errors."""
    ours = ours.loc[theirs.index]
    first, second = ours.to_numpy().T
    error = (second - first) / 3.92 if "lower" in ours else second
    return float(np.max(np.abs(ours.to_numpy() - theirs.to_numpy()) / error[:, None]))


def cost_of_text(data: pd.DataFrame) -> str:
    names = ["sex", "region", "smoking"]
    text = data.astype(dict.fromkeys(names, object))
    as_text, as_categories = (timed(logit, rows)[0] for rows in (text, data))
    factorize = timed(lambda rows: [pd.factorize(rows[name]) for name in names], text)[0]
    return (
        f"The logit takes {as_text:.3g} s with three text columns and {as_categories:.3g} s with "
        f"categoricals. Factorizing the text takes {factorize:.3g} s."
    )


def compare(work: Work, data: pd.DataFrame, quick: bool) -> bool:
    """Print the work's rows of the table, and say whether it missed its target."""
    warnings.filterwarnings("ignore", module="glum|lifelines|autograd|tabmat")
    (seconds, ours), missed = timed(work.ours, data), False
    for k, (name, peer) in enumerate(list(work.peers.items())[: 1 if quick else None]):
        lead = f"| {work.name} | {seconds:.3g} s" if k == 0 else "| |"
        if isinstance(peer, str) and not peers.HAS_R:
            print(f"{lead} | R | not installed | | | |")
            continue
        theirs, found = peers.r(peer, data) if isinstance(peer, str) else timed(peer, data)
        gap, ratio = disagreement(ours, found), theirs / seconds
        missed |= k == 0 and ratio < work.target
        verdict = f"{work.target:g}x, {'MISSED' if missed else 'met'}"
        shown = f"{ratio:.1f}x | {verdict * (k == 0)}" if gap < AGREEMENT else "DISAGREE |"
        print(f"{lead} | {name} | {theirs:.3g} s | {shown} | {gap:.0e} se |", flush=True)
    return missed


def print_table(cases: Iterable[tuple[Work, pd.DataFrame]], quick: bool) -> None:
    """The table, and then a profile of each work that missed its target."""
    print("| Work | epimodels | Peer | Its time | Ratio | Target | Largest difference |")
    print("| --- " * 7 + "|")
    for work, data in [case for case in cases if compare(*case, quick)]:
        print(f"\nProfile of {work.name}")
        profile = cProfile.Profile()
        profile.runcall(work.ours, data)
        pstats.Stats(profile).strip_dirs().sort_stats("tottime").print_stats(10)


def main(quick: bool) -> None:
    data_of = cache(cohort)
    print_table(((work, data_of(work.rows)) for work in WORK), quick)
    print("\n" + cost_of_text(data_of(1_000_000)))


if __name__ == "__main__":
    main("--quick" in sys.argv)
