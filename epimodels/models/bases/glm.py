"""The ways to fit a Poisson or binomial model: by Newton, as R's glm, with a penalty or quasi."""

from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Block
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.likelihood import nesting, solver
from epimodels.likelihood.fit import Fit, check_limits, solve
from epimodels.likelihood.glm import irls
from epimodels.likelihood.glm.family import Family, sum_of_squares
from epimodels.likelihood.glm.firth import FirthKernel
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.models.results.glm import GlmResults
from epimodels.models.row_model import RowModel


class Glm(Family, RowModel[GlmResults]):
    """What `Poisson` and `Binomial` share."""

    _results = GlmResults
    _eliminated = 0  # intercepts that cost degrees of freedom, but are no parameters
    _for_fractions: str  # the remedy for an outcome that is no whole number

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int | None = None,
        tol: float | None = None,
        cov_type: str | None = None,
        dispersion: str | None = None,
        firth: bool = False,
        method: str = "newton",
    ) -> GlmResults:
        """Maximize the likelihood, over the coefficients that make every fitted value valid.

        Parameters
        ----------
        start : sequence, Series or dict, optional
            Where to begin. None is ever needed.
        maxiter : int, optional
            The most steps to take: 200 by default, and 25 for "irls".
        tol : float, optional
            The fit ends when a step moves no centred and scaled parameter by this much, 1e-9 by
            default. For "irls" it is R's `epsilon`, 1e-8 by default.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3"}, optional
            The covariance. The default is "nonrobust", or "HC0" with a ``cluster()`` term.
        dispersion : {"pearson"}, optional
            Estimate the dispersion, as R's quasipoisson and quasibinomial families do.
        firth : bool
            Use Firth's penalized likelihood, whose estimates are always finite. It needs the
            logit link, or for a Poisson model the log link.
        method : {"newton", "irls"}
            "irls" follows the start and stopping rule of R's glm, to match its last digits.
        """
        check_option("method", method, ("newton", "irls"))
        check_option("dispersion", dispersion, (None, "pearson"))
        check_option("firth", firth, (False, True))
        defaults = irls if method == "irls" else solver
        results = self._fitted(
            start=start,
            maxiter=defaults.MAXITER if maxiter is None else maxiter,
            tol=defaults.TOL if tol is None else tol,
            cov_type=cov_type,
            dispersion=dispersion,
            firth=firth,
            method=method,
        )
        if dispersion is None and results.cov_type == "nonrobust":
            self._check_whole_counts()
        return results

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        problem, start = self._problem, self._start(start)
        limits, cov_type = (options["maxiter"], options["tol"]), options["cov_type"]
        robust = problem.sampling.chosen(cov_type, 0) is not None
        if problem.smooths and options["method"] == "irls":
            raise ValueError(f"method='irls' cannot penalize {problem.smooths[0].name}. Omit it.")
        self._check_options(robust, options["dispersion"], options["firth"], options["method"])
        if options["firth"]:
            problem = replace(problem, kernel=FirthKernel(self._kernel))
        if options["method"] == "irls":
            check_limits(*limits)
            first = None if start is None else problem.coordinates.columns @ start
            stop = irls.iterate(self._kernel, first, *limits)
            best = solve(problem, None, solver.MAXITER, solver.TOL, cov_type)
            fit: Fit = irls.IrlsFit(problem, best.space, best.sandwich, best.optimum, stop=stop)
        else:
            fit = solve(problem, start, *limits, cov_type, options["dispersion"] and self._pearson)
        return fit if options["dispersion"] is None else replace(fit, dispersion=self._pearson(fit))

    def _pearson(self, fit: Fit) -> float:
        if (left := fit.problem.nobs - fit.parameters - self._eliminated) <= 0:
            raise DataError(
                "dispersion='pearson' needs more rows than coefficients, but this model fits every "
                "row exactly. Drop a term, or leave out dispersion=."
            )
        if isinstance(fit, irls.IrlsFit):
            return irls.pearson(self._kernel, fit.stop) / left
        return sum_of_squares(self._kernel, "pearson", fit.theta) / left

    def _check_options(
        self, robust: bool, dispersion: str | None, firth: bool, method: str
    ) -> None:
        if robust and dispersion is not None:
            raise ValueError(
                "A robust covariance already allows for overdispersion. Leave out either "
                "dispersion=, or cov_type= and any cluster() term."
            )
        if firth and self.link != self._canonical_link:
            raise ValueError(
                "firth=True needs the logit link, or the log link of a Poisson model, and this "
                f"model has link={self.link!r}."
            )
        if firth and (robust or dispersion is not None or method == "irls"):
            raise ValueError(
                "firth=True cannot be combined with a robust covariance, cluster(), dispersion= "
                "or method='irls'. Leave those out."
            )

    def _check_whole_counts(self) -> None:
        if count := self._kernel.rows.total(_count_fractions):
            response = self._sample.response
            warn(
                f"{response.name if response else ''} is not a whole number of events in {count:,} "
                f"rows, so the standard errors may mean nothing. {self._for_fractions}. Otherwise "
                "use cov_type='HC0' or dispersion='pearson'.",
                DataWarning,
            )

    def _contains(self, smaller: Any) -> bool:
        return isinstance(smaller, Glm) and (smaller._family, smaller.link) == (
            self._family,
            self.link,
        )

    def _outcome_and_offset(self, frame: ModelFrame) -> nesting.Shared:
        y, offset = self._weighted(frame)
        return [y.events, y.rest], offset


def _count_fractions(block: Block[RowData]) -> int:
    """How many rows have a number of events that is not whole. A weighted 0 or 1 is no fraction."""
    y = block.outcome.y
    events = y.events if y.repeats is None else y.events / y.repeats
    whole = np.rint(events)
    if np.array_equal(events, whole):
        return 0
    return int(np.count_nonzero((np.abs(events - whole) > 1e-3) & (y.rest > 0)))
