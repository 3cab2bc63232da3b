"""The results of a row model whose outcome has several levels, each with its probability."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.population import Average, Standard
from epimodels.answers.prediction import Prediction, predict, warn_of_aliased
from epimodels.answers.row_means import RowMeans
from epimodels.answers.row_results import RowResults
from epimodels.design import ModelFrame
from epimodels.design.blocks import Block, row_blocks
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.rows.likelihood import RowData


@dataclass(frozen=True)
class LevelMeans(RowMeans):
    """If the cut points absorb the intercept, a row is estimable as far as it is from `anchor`."""

    count: int
    anchor: FloatArray

    def predict(self, kind: str, frame: ModelFrame, new: bool, with_errors: bool) -> Prediction:
        """The log odds of each level against all others, (n, levels), or the linear predictors."""
        size = len(self.functions.likelihood.predictors) if kind == "link" else self.count
        (values, errors), unknown = np.empty((2, size, frame.n)), np.zeros(frame.n, bool)
        others = 1 - np.eye(self.count)
        for rows, design, inputs in self._blocks(frame):
            if kind == "link":
                values[:, rows], first = inputs[:size], np.eye(len(inputs), size)
            else:
                shares, slopes = self._means(inputs, with_errors)
                shares, rest = np.maximum([shares, others @ shares], 1e-300)
                values[:, rows] = np.log(shares / rest)
                first = np.array([slope / shares - others @ slope / rest for slope in slopes])
            for k in range(size * with_errors):
                errors[k, rows] = self.uncertainty.errors(self._gradient(list(first[:, k]), design))
            if new and self.estimability.aliased.any():
                unknown[rows] = ~self.estimability.holds(design - self.anchor)
        warn_of_aliased(frame, unknown)
        values[:, unknown] = np.nan
        back = np.asarray if kind == "link" else special.expit
        return Prediction(values.T, errors.T if with_errors else None, back)

    def average(self, frame: ModelFrame, shares: FloatArray) -> Average:
        """Each level's mean probability, by `shares`, and its derivatives, (levels, p)."""
        each, slopes = np.empty((self.count, frame.n)), np.zeros((self.count, len(self.params)))
        count = len(self.functions.likelihood.predictors)
        for rows, design, inputs in self._blocks(frame):
            each[:, rows], first = self._means(inputs, with_slopes=True)
            by_slope = [(part * shares[rows]) @ design for part in first[:count]]
            slopes += np.column_stack([*by_slope, *(part @ shares[rows] for part in first[count:])])
        return Average(each @ shares, slopes, each.T)

    def _blocks(self, frame: ModelFrame) -> Iterator[tuple[slice, FloatArray, list[Any]]]:
        for rows in row_blocks(frame.n, self.count * len(self.params)):
            design = frame.block(rows)
            yield rows, design, self._inputs(design, frame.offset, rows)

    def _means(self, inputs: list[Any], with_slopes: bool) -> tuple[FloatArray, list[Any]]:
        shares, slopes = self.functions.call(self.functions.likelihood.mean, inputs)
        return shares, list(slopes) if with_slopes else []


class LevelResults(RowResults):
    """A fit of an outcome's levels. On a Dask DataFrame, `fittedvalues` and `predict` are lazy."""

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each fitted row's probability of each level. In R: ``fitted(fit)``."""
        return self.predict()

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. As in R's polr, it counts people by the weights."""
        people = self._kernel.rows.total(_people)
        return super().bic + float(np.log(people / self.nobs)) * self._fit.parameters

    def predict(
        self,
        data: Any = None,
        kind: str = "response",
        interval: bool = False,
        *,
        alpha: float = 0.05,
    ) -> Any:
        """Predict for new rows, or for the fitted ones. In R: ``predict(fit, data, "probs")``.

        Parameters
        ----------
        data : DataFrame, optional
            A row with a missing value gives NaN.
        kind : {"response", "link"}
            A column for the probability of each level, or for each linear predictor.
        interval : bool
            Whether to give a line for each row and `level`, with `estimate`, `se`, `lower` and
            `upper`. A probability's limits are Wald's for its log odds, as is its `se`.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        check_option("kind", kind, ("response", "link", "probability"))
        names = self._levels if kind != "link" else [k or kind for k in self._likelihood.predictors]
        predictor, critical = partial(self._means.predict, kind), self._critical(alpha, interval)
        return predict(self.model._frame, data, ("offset",), predictor, tuple(names), critical)

    def effects(
        self, of: Any = None, by: Any = None, method: str | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """As for any fit, with a column `outcome` that says whose odds they are."""
        table = super().effects(of, by, method, alpha=alpha)
        table.insert(1, "outcome", self._compared(table))
        return table

    def _standard(self, time: Any) -> Standard:
        axis = pd.Index(self._levels, name=self.model._sample.factor_outcome().name)
        return super()._standard(time)._replace(axis=axis)

    def _compared(self, table: pd.DataFrame) -> list[str]:
        raise NotImplementedError

    @property
    def _levels(self) -> tuple[str, ...]:
        return self.model._sample.factor_outcome().levels

    @property
    def _means(self) -> LevelMeans:
        anchor = self._kernel.rows.sample(1).frame.design(slice(1))[0]
        anchor *= self.model._intercept == "absorbed"
        return LevelMeans(**vars(super()._means), count=len(self._levels), anchor=anchor)


def _people(block: Block[RowData]) -> float:
    data = block.outcome
    return len(data.y) if data.weights is None else float(data.weights.sum())
