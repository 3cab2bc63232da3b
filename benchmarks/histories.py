"""Fine-Gray beside R, and how it, several states, visits and Gray's test grow with the people.

python -m benchmarks.histories [smaller number of people]
"""

import sys
from functools import partial
from subprocess import CalledProcessError

import numpy as np
import pandas as pd

import epimodels as em
from benchmarks import peers
from benchmarks.cohort import study
from benchmarks.growth import both_sizes, frame, peak_bytes
from benchmarks.speed import AGREEMENT, disagreement, errors, timed

TARGET = 15  # times as long, for ten times the people
AGAINST_CRR = 200  # times as fast, at a tenth of the smaller number
TERMS = "exposed + age + bmi + sbp + chol"
R_FINE_GRAY = {
    "crr": f"""
        fit <- cmprsk::crr(d$time, d$cause, model.matrix(~ {TERMS}, d)[, -1])
        cbind(fit$coef, sqrt(diag(fit$var)))""",
    "finegray with coxph": f"""
        d$id <- seq_len(nrow(d))
        rows <- finegray(Surv(time, factor(cause)) ~ id + {TERMS}, d, etype = "1")
        errors(coxph(Surv(fgstart, fgstop, fgstatus) ~ {TERMS}, rows, weights = fgwt,
                     cluster = id, ties = "breslow"))""",
    "mets::cifreg": f"""
        errors(cifreg(Event(time, cause) ~ {TERMS}, d, cause = 1, propodds = NULL))""",
}


def fine_gray(data: pd.DataFrame) -> pd.DataFrame:
    return errors(em.FineGray(f"Surv(time, cause) ~ {TERMS}", data, event=1))


def untied(n: int) -> pd.DataFrame:
    return study(n).assign(time=lambda data: data.time.rank(method="first"))


def beside_r(n: int) -> None:
    data = study(n)
    seconds, ours = timed(fine_gray, data)
    print(f"Fine-Gray with standard errors takes {seconds:.3g} s on {n:,} rows.\n")
    print("| R | Its time | Ratio | Target | Largest difference, in standard errors |")
    print("| --- " * 5 + "|")
    for name, code in R_FINE_GRAY.items():
        try:
            theirs, found = peers.r(code, data, ["mets"] * name.startswith("mets"))
        except (FileNotFoundError, CalledProcessError):
            print(f"| {name} | did not run | | | |")
            continue
        ratio, gap = theirs / seconds, disagreement(ours, found)
        target = f"{AGAINST_CRR}x, {'met' if ratio >= AGAINST_CRR else 'missed'}" * (name == "crr")
        agreement = f"{gap:.1g}{', DISAGREE' * (gap > AGREEMENT)}"
        print(f"| {name} | {theirs:.3g} s | {ratio:.0f}x | {target} | {agreement} |", flush=True)
    print()


def stays(n: int, whole_days: bool = True) -> pd.DataFrame:
    """People fall ill, recover and die, in up to four stays each."""
    rng = np.random.default_rng(1)
    lengths = rng.exponential([1500, 400, 1500, 400], (n, 4))
    stop = (np.ceil(lengths) if whole_days else lengths + 0.5).cumsum(axis=1)
    start, end = np.pad(stop[:, :-1], [(0, 0), (1, 0)]), rng.integers(365, 5000, (n, 1))
    dies = rng.random((n, 4)) < [0.2, 0.4, 0.2, 1]
    to = np.where(stop > end, 0, np.where(dies, 3, [2, 1, 2, 1]))
    kept = (start < end - 0.5) & (dies.cumsum(axis=1) - dies == 0)
    person = np.nonzero(kept)[0]
    return pd.DataFrame(
        {
            "id": person,
            "arm": person % 2,
            "start": start[kept],
            "stop": np.minimum(stop, end)[kept],
            "to": pd.Categorical.from_codes(to[kept], ["none", "well", "ill", "dead"]),
        }
    )


def people_and_visits(n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Three visits a person, in no order."""
    rng = np.random.default_rng(1)
    days = rng.integers(3, 5000, n)
    people = pd.DataFrame({"id": range(n), "days": days, "cause": rng.integers(0, 3, n)})
    day = (days // 3)[:, None] * (np.arange(3) + rng.random((n, 3)))
    visits = {"id": np.arange(n).repeat(3), "day": day.ravel() // 1, "sbp": rng.normal(size=3 * n)}
    return people, pd.DataFrame(visits).sample(frac=1, random_state=1)


def merge(tables: tuple[pd.DataFrame, pd.DataFrame]) -> pd.DataFrame:
    return em.merge_visits(*tables, id="id", time="day", stop="days", event="cause", censored=0)


def gray(tables: tuple[pd.DataFrame, pd.DataFrame]) -> em.HypothesisTest:
    return em.gray_test("Surv(days, cause) ~ I(id %% 2)", tables[0], event=1)


STATES = partial(
    em.multistate, "Surv(start, stop, to) ~ arm", id="id", censored="none", initial="well"
)
WORK = {
    "FineGray, whole days": (study, fine_gray),
    "FineGray, no tied times": (untied, fine_gray),
    "multistate, whole days": (stays, STATES),
    "multistate, no tied times": (partial(stays, whole_days=False), STATES),
    "merge_visits": (people_and_visits, merge),
    "gray_test": (people_and_visits, gray),
}


def main(n: int = 100_000) -> None:
    beside_r(n // 10)
    print(f"| Work | {n:,} people | {10 * n:,} people | Ratio | Peak memory | Ratio |")
    print("| --- " * 6 + "|")
    for name, (make, work) in WORK.items():
        small, large = make(n), make(10 * n)
        short, long = both_sizes(frame, work, small, large)
        least, most = (peak_bytes(frame, work, data) / 1e6 for data in (small, large))
        ratio = f"{long / short:.1f}{', missed' * (long / short > TARGET)}"
        print(
            f"| {name} | {short:.2f} s | {long:.2f} s | {ratio} | {most:.0f} MB "
            f"| {most / least:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
