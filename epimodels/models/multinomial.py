"""Multinomial logistic regression."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.row_levels import LevelResults
from epimodels.errors import FormulaError
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import Obstacles
from epimodels.models.bases.levels import LevelModel


class MultinomialResults(LevelResults):
    """A fitted multinomial model."""

    def _compared(self, table: pd.DataFrame) -> list[str]:
        reference, *others = self._levels
        each = len(table) // len(others)
        return [f"{level} vs {reference}" for level in others for _ in range(each)]

    def _notes(self) -> list[str]:
        name = self.model._sample.factor_outcome().name
        meaning = (
            f"Each coefficient is for the log odds of the level of {name} before its colon against "
            f"the reference level, {self._levels[0]}."
        )
        return [meaning, *super()._notes()]


class Multinomial(LevelModel[MultinomialResults]):
    """Odds ratios for each category of an outcome against the first. In R: ``nnet::multinom``.

    Coefficients have names such as ``2:age``. Stata calls their ratios relative-risk ratios.

    Parameters
    ----------
    formula : str
        In R's dialect. The left side is text, numbers or a categorical, whose order is kept.
        ``relevel(cause, "none")`` chooses another reference.
    data : DataFrame
        A pandas, Polars or Dask frame, an Arrow table, or a sample such as a `Survey`.
    weights, subset : str, array or Series, optional
        A column name, an expression or the values. Weights count people.
    offset : None
        One offset cannot serve several odds, so it is refused.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Multinomial("cause ~ sex + age", em.datasets.load("mgus")).fit()
    >>> fit.effects(of="sex")["outcome"].to_dict()
    {'death:sex M vs F': 'death vs censor', 'pcm:sex M vs F': 'pcm vs censor'}
    """

    measure = ("odds", "odds ratio")
    _results = MultinomialResults
    _title = "Multinomial logistic regression"

    def row_loglike(self, y: IntArray, eta: FloatArray, *auxiliary: float) -> Any:
        logs = _log_probabilities(eta)
        shares = np.exp(logs[1:])
        first = (y == np.arange(1, len(logs))[:, None]) - shares
        second = [[*(p * shares[:a]), p * (p - 1)] for a, p in enumerate(shares)]
        values = logs[y, np.arange(len(y))]
        return (values, first, second) if len(shares) > 1 else (values, first[0], second[0][0])

    def mean(self, eta: FloatArray, *auxiliary: float) -> Any:
        shares = np.exp(_log_probabilities(eta))
        own = np.eye(len(shares))[1:, :, None]
        return shares, shares * (own - shares[1:, None])

    def obstacles(self, y: IntArray) -> Obstacles:
        """No level may gain on a row's own."""
        each = np.eye(len(self.levels))[:, 1:]
        return {tuple(each[k] - each[j]): y == j for j, k in permutations(range(len(each)), 2)}

    def _declare(self) -> None:
        if self._frame.has("offset"):
            raise FormulaError(
                f"Multinomial takes no offset ({self._frame.labels['offset']}), as it has several "
                "linear predictors. Make it a term, or fit Binomial to each pair of levels."
            )
        if not self._frame.recipe.names:
            raise FormulaError(f"{self.formula!r} has no coefficient. Keep the intercept.")
        self.predictors = self.levels[1:]

    def _assembled(
        self, kernel: RowKernel, slopes: Coordinates, centre: FloatArray
    ) -> tuple[RowKernel, Coordinates]:
        totals = self._totals(kernel.rows)
        flat = slopes.to_working[:, 0] * self._frame.recipe.has_intercept
        kernel.first = np.outer(np.log(totals[1:] / totals[0]), flat).ravel()
        return super()._assembled(kernel, slopes, centre)


def _log_probabilities(eta: FloatArray) -> FloatArray:
    logs = np.vstack([np.zeros(eta.shape[-1]), eta])
    logs -= logs.max(axis=0)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=0)))
