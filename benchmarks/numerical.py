"""A written likelihood's maximum and standard errors, by `CustomLikelihood` and by scipy.

Run as ``python -m benchmarks.numerical``. Each answer is known from algebra or from analytic
derivatives. scipy's optimizers get the same start and bounds, and its Hessian the true maximum.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import differentiate, optimize, special, stats

import epimodels as em

METHODS = ["L-BFGS-B", "SLSQP", "trust-constr", "Nelder-Mead"]
POSITIVE, SHARE, FREE = (0, None), (0, 1), (None, None)


@dataclass
class Case:
    """A standard error of NaN belongs to a parameter on its bound, and is not compared."""

    loglike: Callable
    start: list
    bounds: list
    maximum: np.ndarray
    errors: np.ndarray
    calls: int = 0

    def __call__(self, params):
        self.calls += 1
        return np.sum(self.loglike(params))

    def miss(self, params):
        """The distance from the maximum, in standard errors."""
        return np.max(np.abs(params - self.maximum) / np.nan_to_num(self.errors, nan=1.0))

    def error(self, errors):
        return np.max(np.abs(errors / self.errors - 1)[~np.isnan(self.errors)])


def logit(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    q, r = np.linalg.qr(design)
    theta = np.zeros(len(r))
    for _ in range(30):
        risk = special.expit(q @ theta)
        covariance = np.linalg.inv(q.T * risk * (1 - risk) @ q)
        theta += covariance @ q.T @ (y - risk)
    back = np.linalg.inv(r)

    def loglike(params):
        eta = design @ params
        return y * eta - np.logaddexp(0, eta)

    errors = np.sqrt(np.diag(back @ covariance @ back.T))
    return Case(loglike, [0] * len(r), [FREE] * len(r), back @ theta, errors)


def normal(x):
    def loglike(params):
        return -np.log(params[1]) - ((x - params[0]) / params[1]) ** 2 / 2

    errors = x.std() / np.sqrt([len(x), 2 * len(x)])
    return Case(loglike, [0, 1], [FREE, POSITIVE], np.array([x.mean(), x.std()]), errors)


def risks(cases, people):
    cases, people = np.array(cases), np.array(people)

    def loglike(risk):
        return special.xlogy(cases, risk) + special.xlog1py(people - cases, -risk)

    risk = cases / people
    errors = np.where(cases > 0, np.sqrt(risk * (1 - risk) / people), np.nan)
    return Case(loglike, [0.5] * len(risk), [SHARE] * len(risk), risk, errors)


def zero_inflated():
    """The zeros and the truncated Poisson mean separate, which gives the answer."""
    visits = np.repeat([0, 1, 2, 3, 4, 6], [58, 13, 14, 9, 4, 2])
    some, average = np.mean(visits > 0), visits[visits > 0].mean()
    mean = average + special.lambertw(-average * np.exp(-average)).real
    seen = -np.expm1(-mean)
    of_mean = mean**2 / (len(visits) * some * average * (1 + mean - average))
    of_some = some * (1 - some) / len(visits)
    of_never = of_some / seen**2 + (some * (1 - seen) / seen**2) ** 2 * of_mean

    def loglike(p):
        return np.log(p[0] * (visits == 0) + (1 - p[0]) * stats.poisson.pmf(visits, p[1]))

    maximum = np.array([1 - some / seen, mean])
    return Case(loglike, [0.5, 1], [SHARE, POSITIVE], maximum, np.sqrt([of_never, of_mean]))


def cases():
    rng, lung = np.random.default_rng(0), em.datasets.load("lung")
    died, z, many = (lung.status == 2).to_numpy(), rng.normal(size=50), rng.normal(size=100_000)
    year = 2000 + lung.age / 5
    return {
        "a risk": risks([33], [100]),
        "a rare risk": risks([4], [1_000_000]),
        "a risk on its bound": risks([0, 33], [20, 100]),
        "zero-inflated Poisson": zero_inflated(),
        "normal": normal(z),
        "normal, units of 1e-7": normal(5e-7 + 1e-7 * z),
        "normal, units of 1e5": normal(3e6 + 1e5 * z),
        "normal, far from the start": normal(1000 + 0.1 * z),
        "normal, 100,000 rows": normal(many),
        "logit": logit(died, lung.age, lung.sex),
        "logit, age in days": logit(died, 365 * lung.age, lung.sex),
        "logit, year and its square": logit(died, year, year**2),
    }


def without_a_maximum():
    return {
        "flat": (lambda p: -((p[0] + p[1] - 1) ** 2), [1.0, 1.0]),
        "monotone": (lambda p: -10 * np.logaddexp(0, -p[0]), [0.0]),
        "a start on a saddle": (lambda p: -((p[0] ** 2 - 4) ** 2) - p[1] ** 2, [0.0, 0.0]),
    }


def scipy_errors(case, units):
    def many(points):
        return np.apply_along_axis(lambda x: case(case.maximum + units * x), 0, points)

    hessian = differentiate.hessian(many, 0 * units).ddf
    free = ~np.isnan(case.errors)
    errors = np.full(len(free), np.nan)
    if np.isfinite(block := hessian[np.ix_(free, free)]).all():
        errors[free] = np.sqrt(np.diag(np.linalg.pinv(-block, rcond=0)))
    return errors * units


def compare(case):
    fit = em.CustomLikelihood(case, case.start, case.bounds).fit()
    row = {("miss", "ours"): case.miss(fit.params), ("error", "ours"): case.error(fit.bse)}
    row["calls", "our whole fit"] = case.calls
    for method in METHODS:
        found = optimize.minimize(lambda p: -case(p), case.start, method=method, bounds=case.bounds)
        row["miss", method] = case.miss(found.x)
    row["error", "hessian"] = case.error(scipy_errors(case, np.ones(len(case.start))))
    case.calls = 0
    units = np.nan_to_num(case.errors, nan=1.0)
    row["error", "hessian, true scales"] = case.error(scipy_errors(case, units))
    row["calls", "hessian, true scales"] = case.calls
    return row


def main():
    warnings.simplefilter("ignore")
    table = pd.DataFrame({name: compare(case) for name, case in cases().items()}).T
    titles = {"miss": "Distance from the maximum", "error": "Relative error of standard errors"}
    for part, title in titles.items():
        print(f"\n{title}\n{table[part].to_string(float_format='{:.0e}'.format)}")
        print("Below 0.001:", (table[part] < 1e-3).sum().to_dict())
    print(f"\nCalls of the likelihood\n{table['calls'].astype(int)}\n")
    for name, (loglike, start) in without_a_maximum().items():
        ours = em.CustomLikelihood(loglike, start).fit()
        found = optimize.minimize(lambda p, f=loglike: -f(p), start, method="L-BFGS-B")
        print(f"{name}: ours {ours.params.to_numpy().round(2)} +- {ours.bse.to_numpy().round(2)}")
        print(f"    L-BFGS-B {found.x.round(2)}, success={found.success}")


if __name__ == "__main__":
    main()
