"""The Poisson and binomial likelihoods of one block of rows, under each link.

A `Terms` function gives the block's log-likelihood less its constant, and each row's first and
negated second derivative by the linear predictor `eta`. All arrays are (m,).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from epimodels.answers.measures import ODDS_RATIO, Measure
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.rows.links import CLOGLOG, IDENTITY, LOG, LOGIT, Link

_TINY = 1e-150  # stands for a mean of 0 on the edge; its square is still a number


class Tally(NamedTuple):
    """Weighted `events`, and the `rest`: weighted non-cases, or for rates, person-time.

    `repeats` says how many like observations a row stands for, and None means one.
    """

    events: FloatArray
    rest: FloatArray
    offset: FloatArray | None
    repeats: FloatArray | None


Derivatives = tuple[float, FloatArray, FloatArray]
Terms = Callable[[FloatArray, FloatArray, FloatArray], Derivatives]


def _total(first: FloatArray, second: FloatArray) -> float:
    return float(np.einsum("i,i->", first, second))  # BLAS would start threads of its own


def _poisson_log(eta: FloatArray, events: FloatArray, time: FloatArray) -> Derivatives:
    expected = time * np.exp(eta)
    return _total(events, eta) - expected.sum(), events - expected, expected


def _poisson_identity(eta: FloatArray, events: FloatArray, time: FloatArray) -> Derivatives:
    rate = np.maximum(eta, _TINY)
    pull = events / rate
    return _total(events, np.log(rate)) - _total(time, eta), pull - time, pull / rate


def _binomial_logit(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    capped, trials = np.minimum(eta, 700.0), cases + noncases
    odds = np.exp(capped)
    spared = 1 / (1 + odds)
    risk = odds * spared
    loglike = (
        _total(cases, capped) + _total(trials, np.log(spared)) - _total(noncases, eta - capped)
    )
    return loglike, cases * spared - noncases * risk, trials * risk * spared


def _binomial_log(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    spared = np.maximum(-np.expm1(eta), _TINY)
    push = noncases * np.exp(eta) / spared
    return _total(cases, eta) + _total(noncases, np.log(spared)), cases - push, push / spared


def _binomial_identity(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    risk, spared = np.maximum(eta, _TINY), np.maximum(1 - eta, _TINY)
    pull, push = cases / risk, noncases / spared
    loglike = _total(cases, np.log(risk)) + _total(noncases, np.log(spared))
    return loglike, pull - push, pull / risk + push / spared


def _binomial_cloglog(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    capped = np.minimum(eta, 300.0)
    hazard = np.exp(capped)
    pull = 1 / special.exprel(hazard)  # hazard / risk is hazard + pull
    loglike = _total(cases, capped - np.log(hazard + pull)) - _total(noncases, hazard)
    push = noncases * hazard
    return loglike, cases * pull - push, push + cases * pull * (hazard + pull - 1)


@dataclass(frozen=True)
class Family:
    """A distribution under one link. `eta` is valid from `lower` to `upper`."""

    link: Link
    terms: Terms
    measure: Measure
    lower: float = -np.inf
    upper: float = np.inf
    canonical: bool = False

    name = ""

    def size(self, tally: Tally) -> FloatArray:
        """What the mean is a mean over: person-time or trials."""
        raise NotImplementedError

    def variance(self, mean: FloatArray, complement: FloatArray) -> FloatArray:
        raise NotImplementedError

    def may_rise(self, tally: Tally) -> BoolArray:
        """Which rows lose nothing as their mean rises without end."""
        raise NotImplementedError

    def deviances(self, tally: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        raise NotImplementedError

    def constant(self, tally: Tally) -> float:
        raise NotImplementedError

    def first_guess(self, tally: Tally) -> FloatArray:
        """Each row's own mean, moved off the edge as R's glm does at its start."""
        raise NotImplementedError

    def moments(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and its complement, without the rounding error that can pass the edge."""
        inside = np.clip(eta, self.lower, self.upper)
        return self.link.mean(inside), self.link.complement(inside)

    def expected_weights(self, eta: FloatArray, tally: Tally) -> FloatArray:
        slope = self.link.slope(eta)
        variance = np.maximum(self.variance(*self.moments(eta)), 1e-300)
        return self.size(tally) * slope * (slope / variance)


class PoissonFamily(Family):
    name = "poisson"

    def size(self, tally: Tally) -> FloatArray:
        return tally.rest

    def variance(self, mean: FloatArray, complement: FloatArray) -> FloatArray:
        return mean

    def may_rise(self, tally: Tally) -> BoolArray:
        return np.zeros(len(tally.rest), dtype=bool)

    def deviances(self, tally: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        return 2 * _divergence(tally.events, tally.rest * mean)

    def constant(self, tally: Tally) -> float:
        some = tally.events > 0
        repeats = 1.0 if tally.repeats is None else tally.repeats[some]
        events, time = tally.events[some] / repeats, tally.rest[some] / repeats
        return float(np.sum(repeats * (events * np.log(time) - special.gammaln(events + 1))))

    def first_guess(self, tally: Tally) -> FloatArray:
        repeats = 1.0 if tally.repeats is None else tally.repeats
        return (tally.events + 0.1 * repeats) / tally.rest


class BinomialFamily(Family):
    name = "binomial"

    def size(self, tally: Tally) -> FloatArray:
        return tally.events + tally.rest

    def variance(self, mean: FloatArray, complement: FloatArray) -> FloatArray:
        return mean * complement

    def may_rise(self, tally: Tally) -> BoolArray:
        return np.asarray((tally.rest == 0) & np.isinf(self.upper))

    def deviances(self, tally: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        trials = self.size(tally)
        cases = _divergence(tally.events, trials * mean)
        return 2 * (cases + _divergence(tally.rest, trials * complement))

    def constant(self, tally: Tally) -> float:
        mixed = (tally.events > 0) & (tally.rest > 0)
        repeats = 1.0 if tally.repeats is None else tally.repeats[mixed]
        cases, noncases = tally.events[mixed] / repeats, tally.rest[mixed] / repeats
        ways = -special.betaln(cases + 1, noncases + 1) - np.log1p(cases + noncases)
        return float(np.sum(repeats * ways))

    def first_guess(self, tally: Tally) -> FloatArray:
        repeats = 1.0 if tally.repeats is None else tally.repeats
        return (tally.events + 0.5 * repeats) / (self.size(tally) + repeats)


def _divergence(observed: FloatArray, expected: FloatArray) -> FloatArray:
    """o log(o / e) - o + e, which keeps its digits where the two are close."""
    gap = observed - expected
    excess = np.maximum(gap / np.maximum(expected, 1e-300), 1e-16 - 1)
    return np.asarray(np.maximum(special.xlog1py(observed, excess) - gap, 0.0))


POISSON: dict[str, Family] = {
    "log": PoissonFamily(LOG, _poisson_log, Measure("rate", "rate ratio"), canonical=True),
    "identity": PoissonFamily(
        IDENTITY, _poisson_identity, Measure("rate", "rate difference"), lower=0.0
    ),
}
BINOMIAL: dict[str, Family] = {
    "logit": BinomialFamily(LOGIT, _binomial_logit, ODDS_RATIO, canonical=True),
    "log": BinomialFamily(LOG, _binomial_log, Measure("risk", "risk ratio"), upper=0.0),
    "identity": BinomialFamily(
        IDENTITY, _binomial_identity, Measure("risk", "risk difference"), lower=0.0, upper=1.0
    ),
    "cloglog": BinomialFamily(
        CLOGLOG, _binomial_cloglog, Measure("cumulative hazard", "hazard ratio")
    ),
}
