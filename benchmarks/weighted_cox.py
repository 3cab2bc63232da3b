"""Under sampling weights: the coverage of Cox risk intervals, and the size of `ph_test`.

python -m benchmarks.weighted_cox [studies]
"""

import sys

import numpy as np
import pandas as pd

import epimodels as em

PERSON, TIMES = {"x": [1], "z": [0.5]}, np.array([0.5, 1.0])


def study(random: np.random.Generator, n: int = 1500) -> pd.DataFrame:
    """A cohort in which those with the event are sampled more often."""
    x, z = random.integers(0, 2, n), random.normal(size=n)
    wait, end = random.exponential(2 * np.exp(-0.5 * x - 0.3 * z)), random.uniform(0.5, 3, n)
    chance = np.where(wait <= end, 0.7, 0.3)
    rows = {"x": x, "z": z, "t": np.minimum(wait, end), "d": wait <= end, "w": 100 / chance}
    return pd.DataFrame(rows)[random.random(n) < chance]


def main(studies: int = 1000) -> None:
    random, covered, rejected = np.random.default_rng(1), [], []
    truth = -np.expm1(-TIMES / 2 * np.exp(0.5 + 0.3 * 0.5))
    for _ in range(studies):
        fit = em.CoxPH("Surv(t, d) ~ x + z", study(random), weights="w").fit()
        risks = fit.predict_risk(PERSON, TIMES)
        covered.append(((risks["lower"] < truth) & (truth < risks["upper"])).to_numpy())
        rejected.append(fit.ph_test()["pvalue"] < 0.05)
    for time, share in zip(TIMES, np.mean(covered, axis=0), strict=True):
        verdict = "met" if 0.93 <= share <= 0.97 else "missed"
        print(f"95% interval of the risk by {time:g} covers {share:.1%}: {verdict}")
    for term, share in pd.DataFrame(rejected).mean().items():
        verdict = "met" if 0.03 <= share <= 0.07 else "missed"
        print(f"ph_test of {term} rejects {share:.1%}: {verdict}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
