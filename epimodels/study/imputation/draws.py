"""One step of chained equations: draw a model's parameters, and then the missing values.

A design is (p, n): a row of ones, and then centred predictors, of unit variance unless they are
indicators. Every coefficient has a weak normal prior, so that collinear columns, a level that was
never observed and perfect prediction all leave a proper distribution to draw from.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import cho_solve, solve_triangular

from epimodels.estimate import FloatArray, IntArray

DONORS = 5
_TIED, _MANY = 1e-11, 20
_PRIOR = 1 / 3**2  # the precision of a slope: in log odds, or in residual standard deviations
_STEPS = 100

Derivatives = tuple[float, FloatArray, FloatArray]  # the log-likelihood, score and information


def matched_donors(
    seen: FloatArray, values: FloatArray, wanted: FloatArray, random: np.random.Generator
) -> IntArray:
    """Predictive mean matching: for each `wanted` row, a `seen` row whose value it takes.

    The donors' means are those of least squares, and the recipients' those of drawn coefficients.
    """
    (p, n), prior = seen.shape, _precisions(len(seen))
    prior[0] = 0.0
    root = np.linalg.cholesky(seen @ seen.T + np.diag(prior))
    best = cho_solve((root, True), seen @ values, check_finite=False)
    means = best @ seen
    sigma = np.sqrt(np.sum((values - means) ** 2) / random.chisquare(max(n - p, 1)))
    targets = (best + sigma * _normal(root, random)) @ wanted
    order, count = np.argsort(means), min(DONORS, n)
    means = means[order]
    search = partial(_searched, np.argsort(targets))
    # The nearest donors are a run of the sorted means, which moves on at these midpoints.
    first = search((means[:-count] + means[count:]) / 2, targets)
    places = first + random.integers(count, size=len(targets))
    is_new = np.diff(means, prepend=-np.inf) > _TIED
    if np.count_nonzero(~is_new) <= n // 10_000:  # among very many, a few tie by chance
        return np.asarray(order[places])
    # Donors that the model cannot tell apart all take part, by the Bayesian bootstrap.
    group, starts = np.cumsum(is_new) - 1, np.append(np.flatnonzero(is_new), n)
    # Many with a recipient's own predictors are its best donors, and a drawn mean would miss them.
    own = best @ wanted
    twin = np.minimum(search(means, own - _TIED), n - 1)
    has_twins = (np.abs(means[twin] - own) < _TIED) & (np.diff(starts)[group[twin]] >= _MANY)
    places[has_twins] = twin[has_twins]
    order = np.sort(group * n + order) % n  # so that rounding error does not order them
    shares = np.append(0.0, np.cumsum(random.standard_exponential(n)))
    low, high = starts[group[places]], starts[group[places] + 1]
    places = search(shares, random.uniform(shares[low], shares[high])) - 1
    return np.asarray(order[np.clip(places, low, high - 1)])


def _searched(order: IntArray, rising: FloatArray, keys: FloatArray) -> Any:
    """`searchsorted`, with the keys taken in an `order` that nearly sorts them, which is faster."""
    places = np.empty(len(keys), dtype=np.intp)
    places[order] = np.searchsorted(rising, keys[order])
    return places


def drawn_levels(
    seen: FloatArray,
    codes: IntArray,
    wanted: FloatArray,
    random: np.random.Generator,
    ordered: bool,
    start: FloatArray | None,
) -> tuple[IntArray, FloatArray]:
    """Levels from an ordinal or multinomial model, and the estimates at which to `start` again."""
    shares, p = np.bincount(codes) / len(codes), len(seen)
    if ordered:
        cuts = special.logit(np.cumsum(shares)[:-1])
        null = np.append(np.zeros(p - 1), cuts)
        prior = np.diag(np.append(_precisions(p)[1:], np.full(len(cuts), _precisions(1))))
        derivatives = partial(_ordinal, seen[1:], codes)
    else:
        null = np.outer(np.log(shares[1:] / shares[0]), np.eye(p)[0]).ravel()
        # Each level has slopes of its own, so that it is no matter which is the first.
        others = len(shares) - 1
        prior = np.kron(2 * (np.eye(others) - 1 / len(shares)), np.diag(_precisions(p)))
        derivatives = partial(_multinomial, seen, codes == np.arange(1, len(shares))[:, None])
    best, root = _mode(derivatives, prior, null if start is None else start)
    drawn = best + _normal(root, random)
    if ordered:
        latent = drawn[: p - 1] @ wanted[1:] + random.logistic(size=wanted.shape[1])
        return np.searchsorted(np.sort(drawn[p - 1 :]), latent), best
    utilities = random.gumbel(size=(len(shares), wanted.shape[1]))
    utilities[1:] += drawn.reshape(-1, p) @ wanted
    return utilities.argmax(axis=0), best


def _precisions(p: int) -> FloatArray:
    return np.append(1e-4, np.full(p - 1, _PRIOR))


def _normal(root: Any, random: np.random.Generator) -> FloatArray:
    """A draw whose precision is ``root @ root.T``."""
    noise = random.standard_normal(len(root))
    return np.asarray(solve_triangular(root.T, noise, check_finite=False))


def _mode(
    derivatives: Callable[[FloatArray], Derivatives], prior: FloatArray, at: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The posterior's mode to a small part of its spread, and the root of the precision there."""
    height, step = -np.inf, np.zeros(len(at))
    for _ in range(_STEPS):
        with np.errstate(all="ignore"):
            loglike, score, information = derivatives(trial := at + step)
        if not (found := float(loglike - trial @ prior @ trial / 2)) >= height:
            step /= 2
            continue
        at, height, score = trial, found, score - prior @ trial
        root: Any = np.linalg.cholesky(information + prior)
        step = cho_solve((root, True), score, check_finite=False)
        if step @ score < 0.01:
            return at + step, root
    return at, root


def _multinomial(design: FloatArray, is_level: FloatArray, params: FloatArray) -> Derivatives:
    """`is_level` (k, n) marks the rows at each level but the first. `params` go level by level."""
    k, p = len(is_level), len(design)
    eta = params.reshape(k, p) @ design
    top = np.maximum(eta.max(axis=0), 0.0)
    odds = np.exp(eta - top)
    total = odds.sum(axis=0) + np.exp(-top)
    risks, information = odds / total, np.empty((k, p, k, p))
    for a in range(k):
        for b in range(a + 1):
            weighted = design * (risks[a] * ((a == b) - risks[b]))
            information[a, :, b] = information[b, :, a] = weighted @ design.T
    loglike = np.sum(eta * is_level) - np.sum(top + np.log(total))
    return loglike, ((is_level - risks) @ design.T).ravel(), information.reshape(k * p, -1)


def _ordinal(design: FloatArray, codes: IntArray, params: FloatArray) -> Derivatives:
    """Proportional odds. `params` are the slopes, and then the cut points."""
    p = len(design)
    eta, cuts = params[:p] @ design, np.concatenate([[-np.inf], params[p:], [np.inf]])
    above, below = cuts[codes + 1] - eta, cuts[codes] - eta
    upper, lower, gaps = special.expit(above), special.expit(below), np.diff(cuts)
    # A level's probability is upper (1 - lower) (1 - exp(-gap)), which loses no digits.
    counts = np.bincount(codes)
    loglike = np.log(upper * special.expit(-below)).sum() + counts @ np.log(-np.expm1(-gaps))
    pull = counts / np.expm1(gaps)
    high, low, bend = upper * (1 - upper), lower * (1 - lower), pull * (1 + pull / counts)
    is_level = 1.0 * (codes == np.arange(len(counts))[:, None])
    on_cuts = is_level[:-1] @ (1 - upper) - is_level[1:] @ lower - np.diff(pull)
    by_cut = is_level[:-1] * high + is_level[1:] * low
    inner = np.diag(by_cut.sum(axis=1) + bend[:-1] + bend[1:])
    inner -= np.diag(bend[1:-1], 1) + np.diag(bend[1:-1], -1)
    mixed = -by_cut @ design.T
    information = np.block([[(design * (high + low)) @ design.T, mixed.T], [mixed, inner]])
    return loglike, np.append(design @ (upper + lower - 1), on_cuts), information
