"""Links between a mean and a linear predictor, accurate in both tails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from epimodels.estimate import FloatArray

Function = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Link:
    """The link, its inverse `mean`, 1 - mean, and the mean's derivative by the predictor."""

    name: str
    predictor: Function
    mean: Function
    complement: Function
    slope: Function


def _same(eta: FloatArray) -> FloatArray:
    return eta


def _one_less(eta: FloatArray) -> FloatArray:
    return 1 - eta


def _log_complement(eta: FloatArray) -> FloatArray:
    return -np.expm1(eta)


def _logit_complement(eta: FloatArray) -> FloatArray:
    return np.asarray(special.expit(-eta))


def _logit_slope(eta: FloatArray) -> FloatArray:
    odds = np.exp(-np.abs(eta))  # of the rarer outcome, so it cannot overflow
    return np.asarray(odds / (1 + odds) ** 2)


def _cloglog(risk: FloatArray) -> FloatArray:
    return np.log(-np.log1p(-risk))


def _cloglog_mean(eta: FloatArray) -> FloatArray:
    return -np.expm1(-np.exp(eta))


def _cloglog_complement(eta: FloatArray) -> FloatArray:
    return np.exp(-np.exp(eta))


def _cloglog_slope(eta: FloatArray) -> FloatArray:
    return np.exp(eta - np.exp(eta))


IDENTITY = Link("identity", _same, _same, _one_less, np.ones_like)
LOG = Link("log", np.log, np.exp, _log_complement, np.exp)
LOGIT = Link("logit", special.logit, special.expit, _logit_complement, _logit_slope)
CLOGLOG = Link("cloglog", _cloglog, _cloglog_mean, _cloglog_complement, _cloglog_slope)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT, CLOGLOG)}
