"""Penalized splines beside mgcv, frailty beside coxph, and how both grow with the rows.

python -m benchmarks.smooth [smaller number of rows]
python -m benchmarks.smooth size    how often the tests of a curve reject when there is no effect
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
from benchmarks.speed import disagreement, errors, timed

TARGET = 15  # times as long, for ten times the rows
TERMS = "exposed + bmi + sbp + chol"
CHOSEN = 'errors(fit)[c("exposed", "bmi", "sbp", "chol"), ]'
BAM = f"""fit <- mgcv::bam(event ~ s(age, bs = "ps") + {TERMS} + offset(log(time)), poisson, d%s)
    {CHOSEN}"""
COXPH = f"fit <- coxph(Surv(time, event) ~ age + {TERMS} + frailty(%s), d); {CHOSEN}"


def frail(n: int) -> pd.DataFrame:
    """The study, whose families and clinics each share a frailty."""
    data, rng = study(n), np.random.default_rng(3)
    hazard = rng.gamma(2, 0.5, n)[data.family] * rng.gamma(10, 0.1, 1000)[data.clinic]
    death = rng.exponential(30 / hazard / np.exp(0.03 * (data.age - 60) + 0.4 * data.exposed))
    end = rng.uniform(1, 15, n)
    return data.assign(time=np.ceil(np.minimum(death, end) * 365.25), event=1 * (death <= end))


def spline(data: pd.DataFrame) -> pd.DataFrame:
    return errors(em.Poisson(f"event ~ s(age) + {TERMS}", data, time="time"))


def frailty(cluster: str, data: pd.DataFrame) -> pd.DataFrame:
    return errors(em.CoxPH(f"Surv(time, event) ~ age + {TERMS} + frailty({cluster})", data))


WORK = {
    "Poisson with s(age)": (
        study,
        spline,
        {"bam": BAM % "", "bam, discrete": BAM % ", discrete = TRUE"},
    ),
    "Frailty of families of four": (frail, partial(frailty, "family"), {"coxph": COXPH % "family"}),
    "Frailty of 1,000 clinics": (frail, partial(frailty, "clinic"), {"coxph": COXPH % "clinic"}),
}


def beside_r(n: int) -> None:
    print(f"| Work, {n:,} rows | Ours | R | Its time | Ratio | Largest difference, in errors |")
    print("| --- " * 6 + "|")
    for name, (make, work, rivals) in WORK.items():
        data = make(n)
        seconds, ours = timed(work, data)
        for rival, code in rivals.items():
            try:
                theirs, found = peers.r(code, data, ["mgcv"])
            except (FileNotFoundError, CalledProcessError):
                print(f"| {name} | {seconds:.3g} s | {rival} | did not run | | |")
                continue
            ratio = f"{theirs / seconds:.1f}x{', missed' * (theirs < seconds)}"
            gap = disagreement(ours, found)
            print(f"| {name} | {seconds:.3g} s | {rival} | {theirs:.3g} s | {ratio} | {gap:.1g} |")


def growth(n: int) -> None:
    print(f"\n| Work | {n:,} rows | {10 * n:,} rows | Ratio | Peak memory | Ratio |")
    print("| --- " * 6 + "|")
    for name, (make, work, _) in WORK.items():
        small, large = make(n), make(10 * n)
        short, long = both_sizes(frame, work, small, large)
        least, most = (peak_bytes(frame, work, data) / 1e6 for data in (small, large))
        ratio = f"{long / short:.1f}{', missed' * (long / short > TARGET)}"
        print(
            f"| {name} | {short:.2f} s | {long:.2f} s | {ratio} | {most:.0f} MB "
            f"| {most / least:.1f} |",
            flush=True,
        )


def size(sets: int = 500, n: int = 500) -> None:
    rng, found = np.random.default_rng(1), []
    for _ in range(sets):
        x, y, w = rng.normal(size=n), 1 * (rng.random(n) < 0.3), rng.uniform(1, 5, n)
        data = pd.DataFrame({"x": x, "y": y, "w": w})
        for name, term, rows in [
            ("pspline(x)", "pspline(x)", data),
            ("s(x)", "s(x)", data),
            ("s(x) in a weighted survey", "s(x)", em.Survey(data, weights="w")),
        ]:
            curve = em.Binomial(f"y ~ {term}", rows).fit().dose_response("x", values=[0])
            found.append((name, curve.overall.pvalue < 0.05, curve.nonlinearity.pvalue < 0.05))
    print(pd.DataFrame(found, columns=["term", "overall", "nonlinearity"]).groupby("term").mean())


def main(given: str = "100000") -> None:
    if given == "size":
        return size()
    beside_r(int(given))
    return growth(int(given))


if __name__ == "__main__":
    main(*sys.argv[1:])
