"""Linear, negative binomial, ordinal and stratified Poisson fits, beside a peer in the same run.

python -m benchmarks.outcomes [share of the rows, such as 0.1]
"""

import sys
import tracemalloc

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks import peers
from benchmarks.cohort import MIXED, study
from benchmarks.designs import GROWTH, verdict
from benchmarks.speed import AGREEMENT, Work, disagreement, errors, timed

NUMBERS = "exposed + age + bmi + sbp + chol"
MEMORY = 1.5  # dense designs


def data_of(rows: int) -> pd.DataFrame:
    """With a stratum for every twenty rows, in no order."""
    return study(rows).assign(stratum=np.random.default_rng(0).integers(0, rows // 20, rows))


def statsmodels(data: pd.DataFrame) -> pd.DataFrame:
    import statsmodels.formula.api as smf

    fit = smf.ols(f"time ~ {MIXED}", data).fit()
    return peers.table(fit.params.index, fit.params, fit.bse)


def pyfixest(data: pd.DataFrame) -> pd.DataFrame:
    import pyfixest as pf

    plain = pf.ssc(k_adj=False, G_adj=False)
    fit = pf.fepois(f"visits ~ {NUMBERS} | stratum", data, vcov="iid", ssc=plain)
    return peers.table(fit.coef().index, fit.coef(), fit.se())


WORK = [
    Work(
        "Gaussian",
        1_000_000,
        5,
        lambda data: errors(em.Gaussian(f"time ~ {MIXED}", data)),
        {"statsmodels": statsmodels},
    ),
    Work(
        "Poisson, 20 rows a stratum",
        1_000_000,
        5,
        lambda data: errors(em.Poisson(f"visits ~ {NUMBERS} + strata(stratum)", data)),
        {"pyfixest": pyfixest},
    ),
    Work(
        "NegativeBinomial",
        100_000,
        10,
        lambda data: errors(em.NegativeBinomial(f"visits ~ {MIXED}", data)),
        {"R glm.nb": f"errors(glm.nb(visits ~ {MIXED}, d))"},
    ),
    Work(
        "Ordinal",
        100_000,
        10,
        lambda data: errors(em.Ordinal(f"pmin(visits, 3) ~ {MIXED}", data)),
        {"R clm": f"errors(clm(ordered(pmin(visits, 3)) ~ {MIXED}, data = d))"},
    ),
]


def designs_held(work: Work, data: pd.DataFrame) -> float:
    """The peak memory above the frame, in dense designs."""
    tracemalloc.start()
    columns = len(work.ours(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * len(data) * columns)


def beside(work: Work, data: pd.DataFrame, seconds: float, ours: pd.DataFrame) -> str:
    ((name, peer),) = work.peers.items()
    if isinstance(peer, str) and not peers.HAS_R:
        return f"{name} | not installed | |"
    theirs, found = peers.r(peer, data, ["ordinal"]) if isinstance(peer, str) else timed(peer, data)
    ratio = theirs / seconds
    outcome = verdict(ratio >= work.target) if disagreement(ours, found) < AGREEMENT else "DISAGREE"
    return f"{name} | {theirs:.3g} s | {ratio:.1f}x | {work.target:g}x, {outcome}"


def main(share: float) -> None:
    print("| Work | epimodels | Peer | Its time | Ratio | Target | From 100k to 1M rows | Memory |")
    print("| --- " * 8 + "|")
    frames = {rows: data_of(int(share * rows)) for rows in (100_000, 1_000_000)}
    for work in WORK:
        runs, data = {rows: timed(work.ours, frames[rows]) for rows in frames}, frames[work.rows]
        growth, held = runs[1_000_000][0] / runs[100_000][0], designs_held(work, frames[1_000_000])
        print(
            f"| {work.name}, {len(data):,} rows | {runs[work.rows][0]:.3g} s "
            f"| {beside(work, data, *runs[work.rows])} "
            f"| {growth:.1f}x, {verdict(growth <= GROWTH)} "
            f"| {held:.2f} designs, {verdict(held <= MEMORY)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
