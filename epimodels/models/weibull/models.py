"""Weibull and exponential regression."""

from typing import Any, ClassVar, Literal

import numpy as np

from epimodels.design.blocks import Table, rows_of
from epimodels.errors import DataError, FormulaError
from epimodels.likelihood.coordinates import Coordinates, working_basis
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.problem import Problem
from epimodels.models.base import RegressionModel
from epimodels.models.weibull.fit import solve_weibull
from epimodels.models.weibull.kernel import HazardKernel, TimeKernel, read_lifetimes, totals
from epimodels.models.weibull.results import WeibullResults
from epimodels.sampling.variance import Convention


class WeibullFamily(RegressionModel[WeibullResults]):
    """What `Weibull` and `Exponential` share."""

    _specials = ("strata", "cluster", "offset")  # strata are read only to be refused with a remedy
    _reading: ClassVar = {"timefix": False}  # tying tiny times would change their logarithms
    _convention = Convention(adjust_clusters=False)
    _results = WeibullResults
    _distribution: ClassVar[Literal["Weibull", "Exponential"]]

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

    @property
    def _has_shape(self) -> bool:
        return self._distribution == "Weibull"

    def _build(self) -> Problem:
        recipe = self._frame.recipe
        if self._sample.strata is not None:
            raise FormulaError(
                f"{self._distribution} does not take {self._sample.strata.name}. Make it a "
                "covariate, fit each stratum by itself with subset=, or use PiecewiseExponential "
                "or CoxPH, which give each stratum a baseline of its own."
            )
        if not recipe.names:
            raise FormulaError(f"{self.formula!r} has no coefficient. Keep the intercept.")
        rows = rows_of(self._frame, read_lifetimes)
        sums = rows.total(totals)
        if not sums.events > 0:
            raise self._no_events()
        if not 0 < sums.exposure < np.inf:
            raise DataError(
                "The times overflow. The offset is subtracted from log time, so it should be a "
                "logarithm. Check it, and the size of the times and weights."
            )
        basis, coordinates = working_basis(rows, intercept=recipe.has_intercept)
        rows, flat = rows.transformed(basis), coordinates.to_working[:, 0]
        if not recipe.has_intercept:
            design = rows.sample(4096).design(slice(0, None))
            flat = np.asarray(np.linalg.lstsq(design, np.ones(len(design)), rcond=1e-9)[0])
        if self._has_shape:
            coordinates = coordinates.then(Coordinates.scaled(np.ones(1)))
        return self._new_problem(
            TimeKernel(HazardKernel(rows, flat, sums, self._has_shape)),
            coordinates,
            rows.frame if isinstance(rows, Table) else self._frame,
            after=["Log(scale)"] * self._has_shape,
            nobs=sums.rows,
        )

    def _solve(self, **options: Any) -> Fit:
        return solve_weibull(self._problem, self._start(options.pop("start")), **options)

    def _contains(self, smaller: FormulaLikelihood) -> bool:
        return isinstance(smaller, WeibullFamily) and (self._has_shape or not smaller._has_shape)


class Weibull(WeibullFamily):
    """Weibull regression, for hazard ratios and time ratios. In R: ``survreg(formula, data)``.

    The parameters are survreg's: the coefficients of log time, and then ``Log(scale)``, where the
    scale is 1 / shape. `effects` turns them into hazard ratios.

    Parameters
    ----------
    formula : str
        ``Surv(time, event)`` on the left, or ``Surv(start, stop, event)`` for late entry. The right
        may have ``cluster()`` and ``offset()``.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. The offset is added to the predicted log time.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Weibull("Surv(time, status) ~ age + sex", em.datasets.load("lung")).fit()
    >>> fit.effects()[["measure", "estimate"]].round(4)
                      measure  estimate
    (Intercept)          rate    0.0019
    age          hazard ratio    1.0164
    sex          hazard ratio    0.6025
    shape               shape    1.3262
    """

    _distribution = "Weibull"


class Exponential(WeibullFamily):
    """Exponential regression: a `Weibull` model, with the same arguments, whose shape is 1.

    The parameters are the coefficients of log time, so they are minus the log rate ratios.
    In R: ``survreg(formula, data, dist = "exponential")``.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Exponential("Surv(time, status) ~ 1", em.datasets.load("lung")).fit()
    >>> round(fit.rate * 69593)  # the deaths, from the days of follow-up
    165
    """

    _distribution = "Exponential"
