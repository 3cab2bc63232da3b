"""Piecewise-exponential regression."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.data.intervals import ROUNDING, Intervals
from epimodels.design.blocks import Table, rows_of
from epimodels.design.layout import MAX_COLUMNS
from epimodels.design.smooths import roughness
from epimodels.errors import DataError, SeparationWarning
from epimodels.estimate import FloatArray
from epimodels.likelihood.coordinates import Coordinates, working_basis
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.piecewise.cells import Cells
from epimodels.likelihood.piecewise.kernel import PiecewiseKernel
from epimodels.likelihood.problem import Problem
from epimodels.models.bases.likelihood import RegressionModel
from epimodels.models.results.piecewise import PiecewiseResults
from epimodels.sampling.variance import Convention


class PiecewiseExponential(RegressionModel[PiecewiseResults]):
    """Proportional hazards, with a baseline rate that is constant between `breaks`.

    The parameters are the log rate of each interval, in each stratum, at covariates of zero, and
    then the log rate ratios. In R: ``glm(event ~ 0 + interval + x, poisson, offset = log(time))``
    on the rows of ``survSplit``. Here the rows are never split, and a robust covariance takes each
    row of the data, or each cluster, as the unit.

    Parameters
    ----------
    formula : str
        ``Surv(time, event)`` or ``Surv(start, stop, event)`` on the left. The right may have
        ``strata()``, ``cluster()`` and ``offset()``.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    breaks : list of float
        The inner cut points, in order. Intervals are closed on the right, and the last has no end.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. The offset is added to the log rate.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> model = em.PiecewiseExponential('Surv(tox, xst == "Dead") ~ grade', brca, breaks=[2, 5])
    >>> model.fit().effects()[["measure", "estimate"]].round(4)
                        measure  estimate
    interval(0,2]          rate    0.0255
    interval(2,5]          rate    0.0504
    interval(5,Inf]        rate    0.0438
    grade3           rate ratio    1.6524
    """

    _specials = ("strata", "cluster", "offset")
    _intercept = "absorbed"
    _reading: ClassVar = {"timefix": False}  # no rank of a time is used
    _convention = Convention(rows_are_clusters=True)
    _results = PiecewiseResults

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        breaks: ArrayLike,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._intervals = _read_breaks(breaks)
        shown = {"breaks": [int(cut) if cut.is_integer() else cut for cut in self.breaks]}
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, shown, **rows)

    @property
    def breaks(self) -> list[float]:
        """The inner cut points."""
        return [float(cut) for cut in self._intervals.edges[1:-1]]

    def _build(self) -> Problem:
        self._sample.surv()
        cells = Cells(self._intervals, len(self._frame.strata_levels or "1"))
        if cells.count > MAX_COLUMNS:
            raise DataError(
                f"{cells.width:,} intervals in {cells.strata:,} strata need {cells.count:,} "
                f"baseline rates, and the limit is {MAX_COLUMNS:,}. Use fewer breaks or strata, "
                "or CoxPH, which estimates no baseline."
            )
        rows, names = rows_of(self._frame, cells.read), np.array(self._cell_names())
        totals = rows.total(cells.totals)
        if not totals.events.any():
            raise self._no_events()
        if (instant := (totals.events > 0) & ~(totals.passing > 0)).any():
            raise _no_time(names[instant][0])
        basis, slopes = working_basis(rows, intercept=False, absorbed=True)
        kernel = PiecewiseKernel(
            cells, rows.transformed(basis), basis, len(slopes.to_working), totals
        )
        if not kernel.at_start.valid:
            raise DataError(
                "The rates overflow. The offset is added to the log rate, so it should be a "
                "logarithm. Check it, and the size of the times and weights."
            )
        coordinates = _with_baseline(kernel, slopes, basis.centre)
        _, score, information = kernel.at_start
        rough = roughness(self._frame.recipe)
        coordinates = coordinates.identified_by(information, np.diag(information), rough)
        problem = self._new_problem(
            kernel,
            coordinates,
            rows.frame if isinstance(rows, Table) else self._frame,
            before=names.tolist(),
            nobs=totals.rows,
        )
        # A column without information is aliased, unless the likelihood rises along it.
        flat = coordinates.to_working - coordinates.columns
        sizes = np.linalg.norm(coordinates.to_working, axis=0)
        if (rising := np.abs(score @ flat) > 1e-5 * kernel.weight * sizes).any():
            raise _no_time(problem.describe(rising))
        return problem

    def _cell_names(self) -> list[str]:
        """As R's glm names ``0 + interval:strata(x)``."""
        strata = self._sample.strata
        suffixes = [f":{strata.name}{level}" for level in strata.levels] if strata else [""]
        return [f"interval{label}{end}" for end in suffixes for label in self._intervals.labels]

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        assert isinstance(fit.problem.kernel, PiecewiseKernel)
        found, problem, totals = super()._troubles(fit), fit.problem, fit.problem.kernel.totals
        empty = np.zeros(len(fit.problem.names), dtype=bool)
        empty[: len(totals.events)] = (totals.events == 0) & (totals.passing > 0)
        if not empty.any():
            return found
        if not (fit.infinite(problem.coordinates.to_params) & ~empty).any():
            found = [trouble for trouble in found if trouble[0] is not SeparationWarning]
        message = (
            f"There are no events in {problem.describe(empty)}, so the rate there is 0. Its "
            "logarithm in params is only where the fit stopped. The profile upper limit holds, "
            "as do the other estimates, but Wald intervals of predictions take that 0 as known. "
            "To avoid this, remove a break."
        )
        return [(SeparationWarning, message), *found]

    def _contains(self, smaller: FormulaLikelihood) -> bool:
        if not isinstance(smaller, PiecewiseExponential):
            return False
        close = np.isclose(np.c_[smaller.breaks], self.breaks, rtol=ROUNDING, atol=0)
        return bool(close.any(axis=1).all()) and self._splits_strata_of(smaller)

    def _splits_strata_of(self, smaller: FormulaLikelihood) -> bool:
        """Whether each stratum here lies within one stratum of the other model."""
        ours, theirs = self._sample, smaller._sample
        if theirs.strata is None or ours.n != theirs.n:  # other rows are refused as such
            return True
        coarse = pd.Series(theirs.strata.codes, theirs.index)
        if ours.index.is_unique and theirs.index.is_unique and ours.index.isin(theirs.index).all():
            coarse = coarse.reindex(ours.index)
        fine = np.zeros(ours.n) if ours.strata is None else ours.strata.codes
        return bool(coarse.groupby(fine).nunique().max() == 1)


def _read_breaks(breaks: ArrayLike) -> Intervals:
    intervals = Intervals.from_breaks(breaks)
    if np.any(np.asarray(breaks) < 0):
        raise ValueError(f"breaks={breaks!r} must not be negative: follow-up starts at 0.")
    cuts = intervals.edges[1:-1]
    if np.any(np.diff(cuts) <= 2 * ROUNDING * cuts[1:]):
        raise ValueError(f"breaks={breaks!r} has values that differ only by rounding. Keep one.")
    return intervals


def _no_time(where: str) -> DataError:
    return DataError(
        f"There are events at time 0 but no person-time in {where}, so the rate there is "
        "infinite. Give those rows some time, such as half a day, or drop them."
    )


def _with_baseline(kernel: PiecewiseKernel, slopes: Coordinates, centre: FloatArray) -> Coordinates:
    """The working log rates are those at the `centre` of the covariates."""
    chosen = np.eye(kernel.cells.count)[kernel.followed]
    both = Coordinates.of(chosen.T, chosen).then(slopes)
    to_params, to_working = both.to_params.copy(), both.to_working.copy()
    to_params[kernel.followed, len(chosen) :] = -centre @ slopes.to_params
    to_working[: len(chosen), kernel.cells.count :] = centre
    return Coordinates.of(to_params, to_working)
