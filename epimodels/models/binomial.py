"""Binomial regression."""

from typing import Any

import numpy as np
from scipy import special

from epimodels.design import Counts, ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.glm.family import TINY, Derivatives, Tally, divergence
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.likelihood.rows.response import Response
from epimodels.models.bases.glm import Glm
from epimodels.models.results.binomial import BinomialResults


def _logit(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    capped, trials = np.minimum(eta, 700.0), cases + noncases
    odds = np.exp(capped)
    spared = 1 / (1 + odds)
    risk = odds * spared
    loglike = cases * capped + trials * np.log(spared) - noncases * (eta - capped)
    return loglike, cases * spared - noncases * risk, -trials * risk * spared


def _log(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    spared = np.maximum(-np.expm1(eta), TINY)
    push = noncases * np.exp(eta) / spared
    return cases * eta + noncases * np.log(spared), cases - push, -push / spared


def _identity(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    risk, spared = np.maximum(eta, TINY), np.maximum(1 - eta, TINY)
    pull, push = cases / risk, noncases / spared
    loglike = cases * np.log(risk) + noncases * np.log(spared)
    return loglike, pull - push, -pull / risk - push / spared


def _cloglog(eta: FloatArray, cases: FloatArray, noncases: FloatArray) -> Derivatives:
    capped = np.minimum(eta, 300.0)
    hazard = np.exp(capped)
    pull, push = 1 / special.exprel(hazard), noncases * hazard  # hazard / risk is hazard + pull
    loglike = cases * (capped - np.log(hazard + pull)) - push
    return loglike, cases * pull - push, -push - cases * pull * (hazard + pull - 1)


# By link: the likelihood, the measure, and the valid linear predictors.
_LINKS = {
    "logit": (_logit, ("odds", "odds ratio"), (-np.inf, np.inf)),
    "log": (_log, ("risk", "risk ratio"), (-np.inf, 0.0)),
    "identity": (_identity, ("risk", "risk difference"), (0.0, 1.0)),
    "cloglog": (_cloglog, ("cumulative hazard", "hazard ratio"), (-np.inf, np.inf)),
}


class Binomial(Glm):
    """Binomial regression, for odds ratios, risk ratios and risk differences.

    In R: ``glm(formula, binomial(link), data)``.

    Parameters
    ----------
    formula : str
        In R's dialect. The left side is a binary outcome, ``cbind(cases, noncases)``, or a
        proportion whose trials are the `weights`.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    link : {"logit", "log", "identity", "cloglog"}
        These give odds ratios, risk ratios, risk differences and hazard ratios.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> fit = em.Binomial('xst == "Dead" & tox <= 2 ~ grade', brca, link="log").fit()
    >>> fit.effects()[["measure", "estimate"]].round(4)
                    measure  estimate
    (Intercept)        risk    0.0340
    grade3       risk ratio    2.5671
    """

    _results = BinomialResults
    _family, _canonical_link = "binomial", "logit"
    _for_fractions = "For proportions, give the number of trials as weights="

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        link: str = "logit",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._use_link(link)
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, {"link": link}, **rows)

    def _use_link(self, link: str) -> None:
        check_option("link", link, _LINKS)
        self.link, (_, self.measure, self.valid) = link, _LINKS[link]
        self._edge = f"some fitted risks are exactly {'0 or 1' if link == 'identity' else '1'}"

    def outcome(self, response: Response) -> Tally:
        return Tally(*response.trials())

    def row_loglike(self, y: Tally, eta: FloatArray, *auxiliary: float) -> Derivatives:
        return _LINKS[self.link][0](eta, y.events, y.rest)

    def _weighted(self, frame: ModelFrame) -> tuple[Tally, FloatArray | None]:
        y, weights = self.outcome(Response(frame)), frame.weights
        if weights is not None:  # those of a proportion are its trials, and no repeats
            repeats = weights if isinstance(frame.response, Counts) else None
            y = Tally(y.events * weights, y.rest * weights, repeats)
        return y, frame.offset

    def _size(self, y: Tally) -> FloatArray:
        return y.events + y.rest

    def _variance(self, mean: Any, complement: Any) -> Any:
        return mean * complement

    def _deviances(self, y: Tally, mean: FloatArray, complement: FloatArray) -> FloatArray:
        trials = self._size(y)
        return 2 * (divergence(y.events, trials * mean) + divergence(y.rest, trials * complement))

    def _constant(self, data: RowData) -> float:
        y = data.y
        mixed = (y.events > 0) & (y.rest > 0)
        repeats = 1.0 if y.repeats is None else y.repeats[mixed]
        cases, noncases = y.events[mixed] / repeats, y.rest[mixed] / repeats
        ways = -special.betaln(cases + 1, noncases + 1) - np.log1p(cases + noncases)
        return float(np.sum(repeats * ways))

    def _first_guess(self, y: Tally) -> FloatArray:
        repeats = 1.0 if y.repeats is None else y.repeats
        return (y.events + 0.5 * repeats) / (self._size(y) + repeats)
