"""The bootstrap of a Cox model on two cores, beside the same on one.

python -m benchmarks.jobs [rows] [refits]
"""

import sys
import time

import epimodels as em
from benchmarks.cohort import MIXED, cohort

TARGET = 1.5


def main(rows: int = 50_000, refits: int = 400) -> None:
    fit = em.CoxPH(f"Surv(time, event) ~ {MIXED}", cohort(rows)).fit()
    seconds, values = {}, {}
    for jobs in (1, 2):  # the second includes starting the workers
        began = time.perf_counter()
        values[jobs] = fit.bootstrap(refits, seed=1, n_jobs=jobs).replicates
        seconds[jobs] = time.perf_counter() - began
    ratio, gap = seconds[1] / seconds[2], (values[1] - values[2]).abs().max().max()
    verdict = "DISAGREE" if not gap < 1e-10 else "met" if ratio >= TARGET else "MISSED"
    print("| Work | One job | Two jobs | Ratio | Target |\n" + "| --- " * 5 + "|")
    print(
        f"| {refits} bootstrap refits of a Cox model, {rows:,} rows | {seconds[1]:.3g} s "
        f"| {seconds[2]:.3g} s | {ratio:.2f}x | {TARGET}x, {verdict} |"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
