"""Cox regression."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Table
from epimodels.design.responses import distinct_times, tie_times, with_tied_times
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit, solve
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.solver import MAXITER, TOL
from epimodels.models.bases.frailty import MayHaveFrailty
from epimodels.models.results.cox import CoxPHResults, TimedResults
from epimodels.models.risk_sets.firth import PenalizedPartial
from epimodels.models.risk_sets.kernel import ExactLikelihood, not_with_exact_ties
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.timed import TimedLikelihood, at_times, read_functions, timed_labels
from epimodels.models.risk_sets.timeline import FollowUp, Reader, check_times, tally_stops


class CoxPH(MayHaveFrailty[CoxPHResults]):
    """Cox's proportional-hazards regression. In R: ``coxph(formula, data)``.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ ...``, or ``Surv(start, stop, event) ~ ...`` for late entry and
        time-varying covariates. It may have ``strata()``, ``cluster()`` and ``offset()`` terms,
        ``tt(x)`` for an effect that changes with time, and ``frailty(id)`` for a gamma frailty.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    ties : {"efron", "breslow", "exact"}
        How events at one time are treated. "exact" is the discrete-time likelihood, as in R.
    tt : function or dict, optional
        What ``tt(x)`` is at each event time, as in ``lambda x, t: x * np.log(t)``. It gets two
        arrays, and works on each pair alone. A dict has a function for each such `x`.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> lung = em.datasets.load("lung")
    >>> fit = em.CoxPH("Surv(time, status) ~ age + sex", lung).fit()
    >>> fit.effects()[["measure", "estimate", "lower", "upper"]].round(3)
              measure  estimate  lower  upper
    age  hazard ratio     1.017  0.999  1.036
    sex  hazard ratio     0.599  0.431  0.831
    """

    _results = CoxPHResults
    _specials = (*PartialModel._specials, "tt", "frailty")  # type: ignore[assignment]
    _reading: ClassVar = {"negative_times": "always"}  # only the order of the times matters

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        ties: str = "efron",
        tt: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._tt = tt
        self._read_with_ties(formula, data, ties, **rows)

    def _read(self, *parts: Any, **arguments: Any) -> None:
        super()._read(*parts, **arguments)
        vars(self).pop("_results", None)  # of the formula that this one updates
        if timed_labels(self._frame.recipe):
            self._arguments["tt"], vars(self)["_results"] = "...", TimedResults

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        firth: bool = False,
    ) -> CoxPHResults:
        """Maximize the partial likelihood.

        With `firth` it has Firth's penalty, which keeps every estimate finite, and intervals come
        from the penalized profile. The other arguments are those of `LikelihoodModel.fit`.
        """
        check_option("firth", firth, (False, True))
        return self._fitted(start=start, maxiter=maxiter, tol=tol, cov_type=cov_type, firth=firth)

    def _solve(self, *, start: Any, firth: bool = False, **options: Any) -> Fit:
        problem = self._problem
        if not firth:
            return super()._solve(start=start, **options)
        if isinstance(self._kernel, ExactLikelihood):
            raise not_with_exact_ties("firth=True")
        if problem.sampling.chosen(options["cov_type"], problem.rank) is not None:
            raise ValueError(
                "firth=True cannot be combined with a robust covariance, which cluster(), a sample "
                "and weights that are not whole numbers ask for too. Leave out one or the other."
            )
        kernel = PenalizedPartial(self._kernel, problem.coordinates.space.basis)
        return solve(replace(problem, kernel=kernel), self._start(start), **options)

    def _build(self) -> Problem:
        if not (functions := read_functions(self._frame.recipe, self._tt)):
            return super()._build()
        frame, read = self._in_memory("A tt() term"), self._reader()
        if self._ties == "exact":
            raise ValueError("tt() cannot be combined with ties='exact'. Use ties='efron'.")
        events = tally_stops(Table(frame, read(frame)), events_only=True)
        if not len(events.time):
            raise self._no_events()
        kernel = TimedLikelihood(frame, read, events, functions, efron=self._ties == "efron")
        return self._new_problem(
            kernel, kernel.coordinates, frame, bic_size=int(events.number.sum())
        )

    def _why_not_nested(self, smaller: Likelihood, fit: Fit) -> str | None:
        smaller = smaller._at_exit() if isinstance(smaller, CoxPH) else smaller
        return super(CoxPH, self._at_exit())._why_not_nested(smaller, fit)

    def _at_exit(self) -> Self:
        """With each row's tt() terms as they last were, so that designs can be compared."""
        if not isinstance(kernel := self._kernel, TimedLikelihood):
            return self
        other = copy.copy(self)
        other._frame = at_times(kernel.frame, kernel.functions, kernel.last_times)
        return other

    def _reader(self) -> Reader:
        self._sample.surv()  # refuses any other outcome
        if isinstance(self._frame, ModelFrame):
            return partial(_read_survival, None)
        times = self._frame.reduce(_times, _union, description="Reading the times")
        return partial(_read_survival, None if tie_times(times) is times else times)


def _read_survival(all_times: FloatArray | None, frame: ModelFrame) -> FollowUp:
    """With `all_times`, the frame's times have yet to be tied as the whole data's would be."""
    surv = frame.surv()
    if all_times is not None:
        surv = with_tied_times(surv, frame.index, all_times)
    return FollowUp.of(frame, surv.start, surv.stop, surv.event)


def _times(frame: ModelFrame) -> FloatArray:
    return _union(distinct_times(frame.surv()), np.empty(0))


def _union(left: FloatArray, right: FloatArray) -> FloatArray:
    times = np.union1d(left, right)
    check_times(len(times))
    return times
