"""Simulated studies whose maximum is near or on the edge, and a judge of whether a fit is there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

MODELS = [("binomial", "log"), ("binomial", "identity"), ("poisson", "identity")]
DESIGNS = ["continuous", "categorical", "mixed", "grouped"]


@dataclass(frozen=True)
class Study:
    """`size` is each row's trials or person-time. `design` has the columns of the formula."""

    family: str
    link: str
    kind: str
    terms: str
    data: pd.DataFrame
    design: np.ndarray
    truth: np.ndarray

    def model(self):
        import epimodels as em

        if self.family == "poisson":
            return em.Poisson(f"events ~ {self.terms}", self.data, time="size", link=self.link)
        outcome = "cbind(events, size - events)"
        return em.Binomial(f"{outcome} ~ {self.terms}", self.data, link=self.link)


def study(seed: int) -> Study:
    """80 to 2,000 people, a binary exposure, and top risks of 0.8 to 1 or bottom rates near 0."""
    rng = np.random.default_rng([2026, seed])
    (family, link), kind = MODELS[seed % 3], DESIGNS[seed // 3 % 4]
    people = int(np.exp(rng.uniform(np.log(80), np.log(2000))))
    n = int(rng.integers(24, 60)) if kind == "grouped" else people
    columns = {"exposed": rng.permutation(n) % 2}
    if kind != "categorical":
        for k in range(rng.integers(1, 6 if kind == "continuous" else 3)):
            columns[f"x{k}"] = rng.choice([rng.normal(size=n), rng.random(n), rng.gamma(2, size=n)])
    if kind != "continuous":
        for k in range(rng.integers(1, 4 if kind == "categorical" else 2)):
            columns[f"g{k}"] = pd.Categorical(rng.permutation(n) % rng.integers(3, 6))
    data = pd.DataFrame(columns)
    parts = [pd.get_dummies(data[[name]], drop_first=True).to_numpy(float) for name in data]
    x = np.column_stack(parts)
    slopes = rng.uniform(0.2, 1, x.shape[1]) * rng.choice([-1, 1], x.shape[1]) / x.std(axis=0)
    low, high = rng.uniform(0, 0.1), rng.uniform(0.8, 1)
    low, high = (np.log(low + 0.02), np.log(high)) if link == "log" else (low, high)
    slopes *= (high - low) / np.ptp(x @ slopes)
    truth = np.r_[low - (x @ slopes).min(), slopes]
    design = np.column_stack([np.ones(n), x])
    mean = np.clip(np.exp(design @ truth) if link == "log" else design @ truth, 0, 1)
    size = 1 + rng.poisson(people / n - 1, n) if people > n else np.ones(n, dtype=int)
    if family == "poisson":
        size = size * rng.uniform(0.5, 2, n)
        events = rng.poisson(size * mean)
    else:
        events = rng.binomial(size, mean)
    data = data.assign(events=events, size=size)
    return Study(family, link, kind, " + ".join(columns), data, design, truth)


def shortfall(study: Study, params) -> float:
    """The log-likelihood still to be gained from `params`, by the Karush-Kuhn-Tucker conditions.

    These likelihoods are concave and their limits linear. So a valid point is the maximum exactly
    when its score is a sum of the outward normals of limits that it touches. What is left of the
    score, and the slack of those limits, give the gain to second order.
    """
    x, events, size = study.design, study.data["events"].to_numpy(), study.data["size"].to_numpy()
    eta = x @ np.asarray(params, dtype=float)
    mean = np.exp(eta) if study.link == "log" else eta
    above = np.full(len(x), np.inf) if study.link == "log" else eta
    below = np.full(len(x), np.inf) if study.family == "poisson" else 1 - mean
    rest = size - events if study.family == "binomial" else np.zeros(len(x))
    valid = np.all(np.where(events > 0, above > 0, above > -1e-9))
    if not (valid and np.all(np.where(rest > 0, below > 0, below > -1e-9))):
        return np.inf
    risk, spared = np.where(events > 0, mean, 1.0), np.where(rest > 0, below, 1.0)
    if study.link == "log":
        slope, curvature = events - rest * mean / spared, rest * mean / spared**2
    else:
        slope = events / risk - (size if study.family == "poisson" else rest / spared)
        curvature = events / risk**2 + rest / spared**2
    metric = (x.T * (curvature + 1e-2 / len(x))) @ x
    whiten = np.linalg.inv(np.linalg.cholesky(metric))
    normals, slack = np.vstack([-x, x]), np.r_[above, below]
    near, score = slack < 1e-4, whiten @ (slope @ x)
    if not near.any():
        return float(score @ score / 2)
    multipliers, left = nnls(whiten @ normals[near].T, score, maxiter=100_000)
    return float(left**2 / 2 + multipliers @ np.abs(slack[near]))
