"""Linear regression."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.design.blocks import Rows
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.least_squares import LeastSquares, normal_loglike, residual_variance
from epimodels.likelihood.rows.likelihood import Obstacles, RowData, Sizes
from epimodels.models.results.gaussian import GaussianResults
from epimodels.models.row_model import RowModel


class Gaussian(RowModel[GaussianResults]):
    """Linear regression, for means and mean differences. In R: ``lm(formula, data)``.

    Intervals use t and tests use F, also under a robust covariance. `loglike` and its derivatives
    are those of the coefficients, with the variance at its best value for them.

    Parameters
    ----------
    formula : str
        In R's dialect, with a number on the left.
    data : DataFrame
        A pandas, Polars or Dask frame, an Arrow table, or a sample such as a `Survey`.
    weights : str, array or Series, optional
        Precisions, as in R: a row's variance is the residual variance over its weight, and each row
        is one observation. For sampling weights use ``fit(cov_type="HC0")``, or a `Survey`.
    offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Gaussian("wt82_71 ~ qsmk + sex + age", em.datasets.load("nhefs")).fit()
    >>> fit.effects().loc["qsmk", ["estimate", "lower", "upper"]].astype(float).round(2).tolist()
    [3.07, 2.2, 3.93]
    """

    _results = GaussianResults
    _has_spread = True
    _has_own_information = False  # it is the observed one, and is written only for the leverages

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._read(formula, data, weights=weights, offset=offset, subset=subset, missing=missing)

    def row_loglike(self, y: FloatArray, eta: FloatArray, *auxiliary: float) -> Any:
        residual = y - eta
        return -0.5 * residual * residual, residual, -1.0

    def row_information(self, y: FloatArray, eta: FloatArray, *auxiliary: float) -> float:
        return 1.0

    def obstacles(self, y: FloatArray) -> Obstacles:
        return dict.fromkeys([(1.0,), (-1.0,)], np.ones(len(y), dtype=bool))

    def loglike(self, params: Any) -> float:
        return normal_loglike(self._problem, -2 * self._evaluate(params).loglike)

    def score(self, params: Any) -> pd.Series:
        return super().score(params) / self._variance(params)

    def hessian(self, params: Any) -> pd.DataFrame:
        score = self.score(params)
        return 2 * np.outer(score, score) / self._problem.nobs - self.information(params)

    def information(self, params: Any) -> pd.DataFrame:
        return super().information(params) / self._variance(params)

    def _variance(self, params: Any) -> float:
        return -2 * self._evaluate(params).loglike / self._problem.nobs

    def _sizes(self, rows: Rows[RowData]) -> Sizes:
        sizes, data = super()._sizes(rows), rows.sample(4096).outcome
        if not len(data.y):
            return sizes
        left = data.y if data.offset is None else data.y - data.offset
        unit = max(float(np.std(left)), 1e-6 * float(np.abs(left).max())) or 1.0
        return sizes._replace(unit=unit, weight=sizes.weight * unit**2)

    def _constant(self, data: RowData) -> float:
        return 0.0 if data.weights is None else float(np.log(data.weights).sum() / 2)

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        return LeastSquares.of(super()._solve(start=start, dispersion=residual_variance, **options))
