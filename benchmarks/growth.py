"""How time and memory grow with the rows.

python -m benchmarks.growth [smaller number of rows] [part of a name]
"""

import gc
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks.cohort import CATEGORICAL, MIXED, cohort

TIME_TARGET = 12  # times as long, for ten times the rows
MEMORY_TARGET = 1.5  # dense designs of 18 columns, above the frame


def extended(n: int) -> pd.DataFrame:
    data, rng = cohort(n), np.random.default_rng(2)
    data["exact"] = data["time"] + rng.permutation(n) / n / 365.25
    data["entry"] = np.floor(data["time"] * rng.random(n) * 0.9 * 365.25) / 365.25
    data["group"] = rng.integers(0, 100_000, n)
    # The risk is 1 from age 80, which puts the maximum of a log-binomial model on the edge.
    data["ill"] = rng.random(n) < np.exp(np.minimum(0.03 * (data["age"] - 80), 0))
    return data


def cox(data: pd.DataFrame, times: str = "time", extra: str = ""):
    return em.CoxPH(f"Surv({times}, event) ~ {MIXED}{extra}", data).fit()


def poisson(data: pd.DataFrame, terms: str = MIXED):
    return em.Poisson(f"event ~ {terms}", data, time="time").fit()


def logit(data: pd.DataFrame):
    return em.Binomial(f"event ~ {MIXED}", data).fit()


def on_the_edge(data: pd.DataFrame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.BoundaryWarning)
        fit = em.Binomial(f"ill ~ {MIXED}", data, link="log").fit()
    assert fit.on_boundary
    assert fit.converged
    return fit


def piecewise(data: pd.DataFrame):
    return em.PiecewiseExponential(f"Surv(time, event) ~ {MIXED}", data, breaks=range(1, 15)).fit()


def frame(data: pd.DataFrame) -> pd.DataFrame:
    return data


# Each has what is made beforehand, and what is timed on that.
WORK = {
    "Poisson, MIXED": (frame, poisson),
    "Logit, MIXED": (frame, logit),
    "Poisson, CATEGORICAL": (frame, partial(poisson, terms=CATEGORICAL)),
    "Piecewise-exponential": (frame, piecewise),
    "Cox": (frame, cox),
    "Cox, all times distinct": (frame, partial(cox, times="exact")),
    "Cox, late entry": (frame, partial(cox, times="entry, time")),
    "Cox, 100,000 strata": (frame, partial(cox, extra=" + strata(group)")),
    "Cox, 100,000 clusters": (frame, partial(cox, extra=" + cluster(group)")),
    "Cox, martingale residuals": (cox, lambda fit: fit.residuals("martingale")),
    "Cox, score residuals": (cox, lambda fit: fit.residuals("score")),
    "Cox, ph_test": (cox, lambda fit: fit.ph_test()),
    "Cox, concordance": (cox, lambda fit: fit.concordance()),
    "Kaplan-Meier": (frame, partial(em.kaplan_meier, "Surv(time, event) ~ exposed")),
    "Log-rank": (frame, partial(em.logrank, "Surv(time, event) ~ exposed")),
    "Log-binomial on the edge": (frame, on_the_edge),
    "standardize, logit": (logit, lambda fit: fit.standardize("exposed")),
    "standardize, Cox": (cox, lambda fit: fit.standardize("exposed", time=5)),
}
SORTING = {"NumPy's argsort, for comparison": (frame, lambda data: data["exact"].values.argsort())}


def seconds(prepare, work, data: pd.DataFrame) -> float:
    ready = prepare(data)  # afresh, as results remember what they have computed
    gc.collect()
    began = time.perf_counter()
    work(ready)
    return time.perf_counter() - began


def both_sizes(prepare, work, small: pd.DataFrame, large: pd.DataFrame) -> tuple[float, float]:
    """Median times. The sizes take turns, as the speed of a shared machine drifts."""
    short, long = [seconds(prepare, work, small)], []
    while len(long) < 5 and sum(long) < 15:
        long.append(seconds(prepare, work, large))
        short += [seconds(prepare, work, small) for _ in range(2)]
    return float(np.median(short)), float(np.median(long))


def peak_bytes(prepare, work, data: pd.DataFrame) -> int:
    ready = prepare(data)
    tracemalloc.start()
    work(ready)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(n: int, only: str) -> None:
    warnings.simplefilter("ignore", em.DataWarning)  # ten million times come within rounding
    small, large = extended(n), extended(10 * n)
    print(f"| Work | {n:,} rows | {10 * n:,} rows | Ratio | Peak memory, in dense designs |")
    print("| --- " * 5 + "|")
    for name, (prepare, work) in (WORK | SORTING).items():
        if only in name:
            first, second = both_sizes(prepare, work, small, large)
            ratio, memory = second / first, peak_bytes(prepare, work, large) / (len(large) * 18 * 8)
            print(
                f"| {name} | {first:.2f} s | {second:.2f} s "
                f"| {ratio:.1f}{', over' * (ratio > TIME_TARGET)} "
                f"| {memory:.2f}{', over' * (memory > MEMORY_TARGET)} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000, "".join(sys.argv[2:]))
