"""Whether Weibull, log-normal and log-logistic fits reach the maximum on small, sparse data.

python -m benchmarks.lifetimes [data sets] [model]

The reference is SciPy's BFGS from three starts, on a likelihood written from its distributions.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import optimize, stats

import epimodels as em

LAWS = {"Weibull": stats.gumbel_l, "LogNormal": stats.norm, "LogLogistic": stats.logistic}
BETWEEN = 'Surv(left, right, type = "interval2") ~ x + rare'
FORMULAS = {
    "right": "Surv(left, event) ~ x + rare",
    "late entry": "Surv(start, left, event) ~ x + rare",
    "strata": "Surv(left, event) ~ x + rare + strata(site)",
    "left": BETWEEN,
    "interval": BETWEEN,
    "seen once": BETWEEN,
}
REACHED = 1e-5  # of log-likelihood still to be gained


def sparse(model: str, kind: str, seed: int) -> pd.DataFrame:
    """8 to 40 rows, a rare exposure, and often few events. The event is in (left, right]."""
    rng = np.random.default_rng(seed)
    n = rng.integers(8, 41)
    x, rare, site = rng.normal(size=n), rng.random(n) < 0.15, np.arange(n) % 2
    rare[:2] = True, False
    error = rng.uniform(0.3, 2) * LAWS[model].rvs(size=n, random_state=rng)
    time, seen = np.exp(x / 2 - rare + error), rng.exponential(rng.uniform(0.3, 3), n)
    early = time <= seen
    left, right = {
        "left": (np.where(early, 0, time), np.maximum(time, seen)),
        "interval": (
            np.where(early, time // 0.5 / 2, seen),
            np.where(early, time // 0.5 / 2 + 0.5, np.inf),
        ),
        "seen once": (np.where(early, 0, seen), np.where(early, seen, np.inf)),
    }.get(kind, (np.minimum(time, seen), np.where(early, time, np.inf)))
    start = left * rng.random(n) * (rng.random(n) < rng.uniform(0.5, 1.5)) * (kind == "late entry")
    ends = {"start": start, "left": left, "right": right, "event": early}
    return pd.DataFrame(ends | {"x": x, "rare": 1 * rare, "site": site})


def likelihood(model: str, data: pd.DataFrame):
    """The log-likelihood, as a function of the coefficients and then the log scales."""
    law, site = LAWS[model], data["site"].to_numpy()
    design = np.column_stack([np.ones(len(data)), data[["x", "rare"]]])
    with np.errstate(divide="ignore"):
        ends = np.log(data[["start", "left", "right"]].to_numpy().T)

    def loglike(params: np.ndarray) -> float:
        log_scale = params[3:][site % len(params[3:])]
        z = (ends - design @ params[:3]) / np.exp(log_scale)
        after, before = law._logsf(z), law._logcdf(z)
        larger, smaller = np.where(z[2] < 0, before[:0:-1], after[1:])
        between = larger + np.log(-np.expm1(smaller - larger))
        exact = law._logpdf(z[1]) - log_scale - ends[1]
        return float(np.sum(np.where(ends[1] == ends[2], exact, between) - after[0]))

    return loglike


def highest(loglike, size: int) -> tuple[float, np.ndarray]:
    def loss(params: np.ndarray) -> float:
        # Further out, the differences in this likelihood have no digits left.
        value = -loglike(params) if np.abs(params[3:]).max() < 12 else np.inf
        return value if np.isfinite(value) else 1e10

    starts = [np.zeros(size), np.ones(size), np.append([-1, 0, 0], np.ones(size - 3))]
    best = min((optimize.minimize(loss, start) for start in starts), key=lambda found: found.fun)
    return -best.fun, best.x


def verdict(model: str, seed: int) -> str:
    kind = list(FORMULAS)[seed % len(FORMULAS)]
    data = sparse(model, kind, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = getattr(em, model)(FORMULAS[kind], data).fit()
        except em.DataError:
            return "refused"
    said = {warning.category for warning in caught}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        loglike = likelihood(model, data)
        best, _ = highest(loglike, len(fit.params))
        is_best = min(fit.llf, loglike(fit.params.to_numpy())) > best - REACHED
    if em.SeparationWarning in said:
        return "names separation" if fit.converged and is_best else "names another trouble"
    if said or not is_best:
        print(f"{model}, seed {seed}, {kind}: {fit.llf:.6f} against {best:.6f}", *said)
        return "MISSED"
    return "reached"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name in sys.argv[2:] or LAWS:
        print(name, dict(Counter(verdict(name, seed) for seed in range(count))))
