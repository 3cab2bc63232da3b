"""Whether fits to small, sparse data reach the maximum that an independent optimizer finds.

python -m benchmarks.sparse_outcomes [number of data sets] [model ...]

Each likelihood is written here from its textbook form, and climbed by BFGS from several starts.
Whether an estimate is infinite is decided by a linear program over all the rows.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import optimize, special

import epimodels as em

REACHED = 1e-5  # of log-likelihood still to be gained
TERMS = "e + g + x"


def sparse_data(seed: int) -> pd.DataFrame:
    """6 to 40 rows, with a rare exposure, a rare level, a skewed number and strong effects."""
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 41)
    e, g = np.r_[0, 1, rng.random(n - 2) < 0.2], np.r_[0:3, rng.choice(3, n - 3, p=[0.6, 0.3, 0.1])]
    x, time = rng.gamma(rng.choice([0.5, 5]), size=n), rng.uniform(0.2, 3, n)
    eta = np.column_stack([e, g == 1, g == 2, (x - x.mean()) / x.std()]) @ rng.normal(size=4)
    theta = rng.choice([0.2, 1, 1000])
    rate = np.exp(eta + rng.uniform(-1.5, 1.5)) * rng.gamma(theta, 1 / theta, n)
    cuts = np.sort(rng.normal(0, 1.5, rng.integers(2, 5)))
    columns = {"e": e, "g": np.array(list("abc"))[g], "x": x, "time": time}
    columns |= {"y": np.round(eta + rng.standard_t(2, n)), "count": rng.poisson(time * rate)}
    columns |= {"grade": np.digitize(eta + rng.logistic(size=n), cuts)}
    return pd.DataFrame(columns | {"id": rng.permutation(n) // rng.integers(2, 6)})


def design(data: pd.DataFrame) -> np.ndarray:
    x = (data.x - data.x.mean()) / data.x.std()
    return np.column_stack([np.ones(len(data)), data.e, data.g == "b", data.g == "c", x])


# Each gives a log-likelihood, its starts, and rows A such that it never falls along d if A d <= 0.
def gaussian(data):
    x, y = design(data), data.y.to_numpy()

    def loglike(b):
        return -len(y) / 2 * (np.log(2 * np.pi * np.mean((y - x @ b) ** 2)) + 1)

    return loglike, [np.zeros(5)], np.vstack([x, -x])


def negative_binomial(data):
    x, y, time = design(data), data["count"].to_numpy(), data.time.to_numpy()

    def loglike(b):
        mean, theta = time * np.exp(x @ b[:-1]), np.exp(np.clip(b[-1], -20, 14))
        choose = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return np.sum(
            choose + special.xlogy(y, mean / (mean + theta)) - theta * np.log1p(mean / theta)
        )

    return loglike, [np.r_[np.zeros(5), k] for k in (-2, 1, 14)], np.vstack([x, -x[y > 0]])


def ordinal(data):
    x, y = design(data)[:, 1:], np.unique(data.grade, return_inverse=True)[1]
    each = np.eye(y.max() + 1)

    def loglike(b):
        cuts = np.r_[-np.inf, np.cumsum(np.r_[b[4], np.exp(b[5:])]), np.inf]
        eta = x @ b[:4]
        return np.log(special.expit(cuts[y + 1] - eta) - special.expit(cuts[y] - eta)).sum()

    upper, lower = np.hstack([x, -each[y, :-1]]), np.hstack([-x, each[y, 1:]])
    return loglike, [np.zeros(4 + y.max())], np.vstack([upper[y < y.max()], lower[y > 0]])


def multinomial(data):
    x, y = design(data), np.unique(data.grade, return_inverse=True)[1]
    each = np.eye(y.max() + 1)[:, 1:]

    def loglike(b):
        eta = x @ (each @ b.reshape(-1, 5)).T
        return special.log_softmax(eta, axis=1)[np.arange(len(y)), y].sum()

    rows = [
        np.kron(other - each[own], row) for own, row in zip(y, x, strict=True) for other in each
    ]
    return loglike, [np.zeros(5 * y.max())], np.array(rows)


def stratified(data):
    """With an indicator for each stratum that has events."""
    used = data.groupby("id")["count"].transform("sum").to_numpy() > 0
    x = np.hstack([design(data)[used, 1:], pd.get_dummies(data.id[used], dtype=float)])
    y, time = data["count"].to_numpy()[used], data.time.to_numpy()[used]

    def loglike(b):
        mean = time * np.exp(x @ b)
        return np.sum(special.xlogy(y, mean) - mean - special.gammaln(y + 1))

    return loglike, [np.zeros(x.shape[1])], np.vstack([x, -x[y > 0]])


MODELS = {
    "Gaussian": (lambda d: em.Gaussian(f"y ~ {TERMS}", d), gaussian),
    "NegativeBinomial": (
        lambda d: em.NegativeBinomial(f"count ~ {TERMS}", d, time="time"),
        negative_binomial,
    ),
    "Ordinal": (lambda d: em.Ordinal(f"grade ~ {TERMS}", d), ordinal),
    "Multinomial": (lambda d: em.Multinomial(f"grade ~ {TERMS}", d), multinomial),
    "Poisson": (lambda d: em.Poisson(f"count ~ {TERMS} + strata(id)", d, time="time"), stratified),
}
TROUBLES = {
    "Separation": "separated",
    "no overdispersion": "no overdispersion",
    "perfect": "perfect",
    "no residual": "perfect",
}


def judge(name: str, seed: int) -> str:
    (model, reference), data = MODELS[name], sparse_data(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model(data).fit()
        except em.DataError:
            return "refused"
    said = " ".join(str(warning.message) for warning in caught)
    trouble = next((word for part, word in TROUBLES.items() if part in said), "finite")
    if trouble == "perfect":
        return trouble if np.allclose(fit.fittedvalues, data.y) else "WRONG"
    loglike, starts, rows = reference(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = np.nanmax([-optimize.minimize(lambda b: -loglike(b), start).fun for start in starts])
    gain = optimize.linprog(rows.sum(axis=0), rows, np.zeros(len(rows)), bounds=(-1, 1)).fun
    is_separated = gain < -1e-6
    # Where the supremum is at infinity, BFGS stops short of it.
    is_right = -REACHED < fit.llf - best < (np.inf if is_separated else 1e-2)
    if is_right and (fit.converged or is_separated) and is_separated == (trouble == "separated"):
        return trouble
    print(f"{name}, seed {seed}: {fit.llf:.6f} against {best:.6f}, {trouble}. {said[:60]}")
    return "WRONG"


def main(count: int, names: list[str]) -> None:
    found = {name: Counter(judge(name, seed) for seed in range(count)) for name in names}
    columns = ["finite", *dict.fromkeys(TROUBLES.values()), "refused", "WRONG"]
    print(pd.DataFrame(found).reindex(columns).fillna(0).astype(int).T.to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:] or list(MODELS))
