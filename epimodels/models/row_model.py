"""The base of every model whose likelihood is a sum over rows."""

import copy
from typing import Any, ClassVar, TypeVar

import numpy as np

from epimodels.answers.regression import RegressionResults
from epimodels.answers.row_results import RowResults
from epimodels.design import ModelFrame
from epimodels.design.blocks import Rows, Table, rows_of
from epimodels.design.products import Coded, weighted_crossproduct
from epimodels.errors import BoundaryWarning, DataError, check_option
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood import nesting
from epimodels.likelihood.coordinates import Coordinates, working_basis
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import newton_step
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import RowData, RowLikelihood
from epimodels.likelihood.rows.links import LINKS
from epimodels.likelihood.solver import evaluate
from epimodels.models.bases.likelihood import RegressionModel

R = TypeVar("R", bound=RegressionResults)


class RowModel(RowLikelihood, RegressionModel[R]):
    """The base for a model of your own, whose log-likelihood is a sum over rows.

    Write `row_loglike`, and the model has formulas, weights, offsets, tests, profiles, robust
    errors, `predict`, `effects`, `standardize`, resampling and Dask. Derivatives that it leaves out
    are found numerically, and those that it gives are checked. All else is optional.

    Parameters
    ----------
    formula : str
        In R's dialect. It may have ``cluster()`` and ``offset()`` terms.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    time : str, array or Series, optional
        Person-time, for a model with the log link. Its logarithm is added to the offset.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. A weight multiplies the row's log-likelihood,
        and the offset is added to the first linear predictor.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Attributes
    ----------
    link : {"identity", "log", "logit", "cloglog"}
        The scale of the linear predictor, and of the limits of a prediction.
    measure : (str, str) or dict, optional
        What the intercept and a slope estimate, such as ``("rate", "rate ratio")``. `effects`
        exponentiates a "ratio". The default follows from the link. A dict has a pair for each
        linear predictor.
    auxiliary : list of Auxiliary
        Further parameters. The methods take their values as arguments after `eta`.
    predictors : list of str
        The names of several linear predictors, each with all the terms. `eta` is then (k, rows).
    valid : (float, float)
        The ends of the first linear predictor's range, such as 0 and 1 for a risk.

    Examples
    --------
    >>> import numpy as np
    >>> import epimodels as em
    >>> class Geometric(em.RowModel):
    ...     link = "log"
    ...     def row_loglike(self, y, eta):
    ...         return y * eta - (y + 1) * np.logaddexp(0, eta)
    >>> fit = Geometric("nodes ~ grade", em.datasets.load("brca")).fit()
    >>> fit.effects()[["measure", "estimate"]].round(3)
                    measure  estimate
    (Intercept)        mean     1.982
    grade3       mean ratio     1.502
    """

    _results: ClassVar[Any] = RowResults
    _edge = "some parameters or fitted values are at their bounds"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        if time is not None and self.link != "log":
            raise ValueError(f"time= needs the log link, and this model has link={self.link!r}.")
        self._has_time = time is not None
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, time=time, **rows)

    def _build(self) -> Problem:
        check_option("link", self.link, LINKS)
        if self.link != "identity" and not self._measure()[1].endswith("ratio"):
            raise ValueError(
                f"Under the {self.link} link, {self._measure()[1]!r} must end in 'ratio'."
            )
        likelihood, intercept = self._without_data(), self._frame.recipe.has_intercept
        rows = rows_of(self._frame, likelihood._table)
        patterns = self._collapsed(rows) if isinstance(rows, Table) else rows
        nobs, level, unit, weight = likelihood._sizes(patterns)
        if not nobs:
            raise DataError(
                f"No rows are left: all {self._frame.n:,} have no weight, person-time or trials "
                f"({', '.join(self._frame.labels.values()) or self.formula})."
            )
        absorbed = self._intercept == "absorbed"
        basis, slopes = working_basis(patterns, intercept=intercept, absorbed=absorbed, unit=unit)
        rows, same = rows.transformed(basis), patterns is rows
        patterns = rows if same else patterns.transformed(basis)
        flat = np.zeros(len(slopes.to_working))
        if not absorbed:
            flat = slopes.to_working[:, 0] if intercept else _flat(patterns)
        first = np.append(np.outer(level, flat), [parameter._first for parameter in self.auxiliary])
        kernel = RowKernel(BlockSums(likelihood, unit), rows, patterns, first, weight)
        return self._new_problem(
            *self._assembled(kernel, slopes, basis.centre),
            rows.frame if isinstance(rows, Table) else self._frame,
            predictors=self.predictors,
            after=[parameter.label for parameter in self.auxiliary],
            nobs=rows.n if isinstance(rows, Table) else nobs,
            edge=self._edge,
        )

    def _assembled(
        self, kernel: RowKernel, slopes: Coordinates, centre: FloatArray
    ) -> tuple[RowKernel, Coordinates]:
        """The kernel and all coordinates, from one predictor's. The design has lost `centre`."""
        coordinates = slopes
        for _ in self.predictors[1:]:
            coordinates = coordinates.then(slopes)
        if self.auxiliary:
            coordinates = coordinates.then(Coordinates.scaled(np.ones(len(self.auxiliary))))
        return kernel, coordinates

    def _without_data(self) -> RowLikelihood:
        bare = copy.copy(self)
        for name in ("_frame", "_problem"):
            bare.__dict__.pop(name, None)
        return bare

    @property
    def _kernel(self) -> RowKernel:
        assert isinstance(self._problem.kernel, RowKernel)
        return self._problem.kernel

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        if type(self).row_loglike.__module__.startswith("epimodels."):  # the tests check these
            return super()._solve(start=start, **options)
        self._kernel.check(self._kernel.start())
        fit = super()._solve(start=start, **options)
        if not fit.separation:
            self._kernel.check(fit.theta)
        return fit

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        found, count = super()._troubles(fit), len(self.auxiliary)
        for j, parameter in enumerate(self.auxiliary, len(fit.theta) - count):
            if parameter.scale == "identity" or abs(fit.theta[j]) < 4 or not isinstance(fit, Fit):
                continue
            outwards = np.sign(fit.theta[j]) * np.eye(1, len(fit.theta), j)[0]
            if evaluate(fit.problem.kernel, fit.theta + outwards).loglike > fit.best.loglike - 1e-4:
                end = LINKS[parameter.scale].mean(np.sign(fit.theta[j]) * np.inf)
                message = (
                    f"{parameter.name} runs to {end:g}, the end of its {parameter.scale} scale, so "
                    "its value is only where the fit stopped. Fit the simpler model without it."
                )
                found.append((BoundaryWarning, message))
        return found

    def _counted(self, frame: ModelFrame) -> BoolArray | None:
        return self._row_data(frame)[1]

    def _outcome_and_offset(self, frame: ModelFrame) -> nesting.Shared:
        data, counted = self._row_data(frame)
        offset = None if data.offset is None else np.nan_to_num(data.offset, neginf=0.0)
        return [*data.outcome.arrays, data.weights, counted], offset

    def _contains(self, smaller: Any) -> bool:
        """Models of one class may still differ in a setting, such as the link."""
        return type(smaller) is type(self) and _settings(smaller) == _settings(self)


def _settings(model: RowLikelihood) -> dict[str, str]:
    return {name: repr(value) for name, value in vars(model).items() if not name.startswith("_")}


def _flat(rows: Rows[RowData]) -> FloatArray:
    """The slopes that come nearest to giving every row a linear predictor of 1."""
    design = rows.sample(4096).design(slice(0, None))
    if isinstance(design, Coded):
        ones = np.ones(len(design))
        return newton_step(weighted_crossproduct(design, ones), ones @ design, np.inf)
    return np.asarray(np.linalg.lstsq(design, np.ones(len(design)), rcond=1e-9)[0])
