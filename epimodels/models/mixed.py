"""Regression with a normal random intercept, for effects within a cluster."""

from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.likelihood import nesting, solver
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.correlated.intercepts import InterceptFit, solve_intercepts
from epimodels.likelihood.correlated.normal import Normal
from epimodels.likelihood.correlated.quadrature import FEWEST, MOST, Quadrature
from epimodels.likelihood.fit import check_limits
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.smoothing import first_penalty
from epimodels.models.bases.correlated import ClusterModel
from epimodels.models.bases.glm import _count_fractions
from epimodels.models.results.mixed import MixedResults
from epimodels.sampling.sample import Sample
from epimodels.sampling.variance import Sampling


class Mixed(ClusterModel[MixedResults]):
    """Regression with a normal random intercept, for effects within a cluster.

    In R: ``lme4::lmer(formula, data)``, and ``lme4::glmer(formula, data, family, nAGQ=)``.

    Parameters
    ----------
    formula : str
        In R's dialect, with one ``(1 | group)`` term.
    data : DataFrame
        A pandas or Polars frame, or an Arrow table.
    family : {"gaussian", "binomial", "poisson"}
        These give mean differences, odds ratios and rate ratios. The outcome is written as for
        `Gaussian`, `Binomial` or `Poisson`.
    link : str, optional
        Only the family's own: "identity", "logit" or "log".
    time : str, array or Series, optional
        Person-time, for "poisson".
    weights : str, array or Series, optional
        As in R: counts of like rows in a cluster, a proportion's trials, or for "gaussian"
        precisions. For sampling weights use `GEE`.
    offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value, be it the group.

    Examples
    --------
    >>> import epimodels as em
    >>> epil = em.datasets.load("epil")
    >>> fit = em.Mixed("y ~ trt + log(base) + (1 | subject)", epil, family="poisson").fit()
    >>> fit.params.round(2).tolist(), round(fit.variance.estimate, 2)
    ([-1.38, -0.33, 1.01], 0.28)
    """

    _results, _term, _title = MixedResults, "(1 | id)", "Random-intercept regression"
    _specials = ("|", "offset")
    _links: ClassVar[dict[str, tuple[str, ...]]] = {
        "gaussian": ("identity",),
        "binomial": ("logit",),
        "poisson": ("log",),
    }

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str,
        link: str | None = None,
        time: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        options = self._use_family(family, link, time)
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, options, time=time, **rows)

    def fit(
        self,
        *,
        start: Any = None,
        maxiter: int = solver.MAXITER,
        tol: float = solver.TOL,
        cov_type: str | None = None,
        nodes: int | None = None,
        reml: bool | None = None,
    ) -> MixedResults:
        """Maximize the likelihood, in which the random intercept is integrated out.

        Parameters
        ----------
        start, maxiter, tol
            As for every model. None is ever needed.
        cov_type : {"nonrobust"}, optional
            Says that weights which are not whole numbers are meant as counts or precisions.
        nodes : int, optional
            Of the adaptive quadrature, from 1 (Laplace's approximation, and glmer's default) to
            255. By default they are doubled until that changes nothing.
        reml : bool, optional
            For "gaussian", whether to maximize the restricted likelihood, which is the default.
        """
        if cov_type not in (None, "nonrobust"):
            raise ValueError(f"Mixed has no robust covariance (cov_type={cov_type!r}). Use em.GEE.")
        check_limits(maxiter, tol)
        check_option("reml", reml, (None, False, True))
        is_normal = self.family == "gaussian"
        if nodes is not None and not (isinstance(nodes, Integral) and 0 < nodes <= MOST):
            raise ValueError(f"nodes={nodes!r} must be a whole number from 1 to {MOST}.")
        if nodes if is_normal else reml:
            raise ValueError("reml= is for family='gaussian', and nodes= for the other families.")
        options = {"nodes": nodes, "reml": is_normal and reml is not False, "cov_type": "nonrobust"}
        results = self._fitted(start=start, maxiter=maxiter, tol=tol, **options)
        if cov_type is None and self._problem.sampling.fractional:
            warn(
                "Some weights are not whole numbers, but are taken for "
                f"{'precisions' if is_normal else 'counts of rows'}. For sampling or "
                "inverse-probability weights use em.GEE. Otherwise say cov_type='nonrobust'.",
                DataWarning,
            )
        if cov_type is None and not is_normal and results._kernel.rows.total(_count_fractions):
            warn(
                "The outcome is not a whole number of events in every row, so the likelihood may "
                f"mean nothing. {self._template._for_fractions}. Otherwise use em.GEE.",
                DataWarning,
            )
        return results

    def _read(self, formula: str, data: Any, *options: Any, **arguments: Any) -> None:
        if isinstance(data, Sample):
            raise DataError(
                "Mixed cannot take a sample: its likelihood would need a weight for each cluster "
                "and another for each row within it. Use em.GEE, or a model with cluster()."
            )
        super()._read(formula, data, *options, **arguments)

    def _build(self) -> Problem:
        plain, frame = self._ordinary_problem()
        space = plain.coordinates.space
        assert isinstance(plain.kernel, RowKernel)
        rough = replace(plain, penalty=first_penalty(plain) if plain.smooths else None)
        slopes = solver.find_maximum(rough.objective, space, None, solver.MAXITER, 1e-6).theta
        kernel = (Normal if self.family == "gaussian" else Quadrature)(plain.kernel, slopes)
        if self.family == "binomial":
            y, groups = kernel.rows.outcome.y, kernel.groups
            if not np.any((groups.sums(y.events) > 0) & (groups.sums(y.rest) > 0)):
                assert frame.cluster is not None
                raise DataError(
                    f"No cluster of {frame.cluster.name} has both a case and a noncase, so their "
                    "variance has no finite estimate. Use em.Binomial, with cluster() if need be."
                )
        names = ("(Variance)", "(Residual variance)")[: len(kernel.scales)]
        return replace(
            plain,
            kernel=kernel,
            coordinates=plain.coordinates.then(Coordinates.scaled(kernel.scales)),
            names=(*plain.names, *names),
            sampling=Sampling(nobs=frame.n, fractional=plain.sampling.fractional),
            unlisted=len(names),
        )

    def _solve(self, *, start: Any, **options: Any) -> InterceptFit:
        problem, nodes = replace(self._problem, penalty=options.get("penalty")), options["nodes"]
        kernel: Any = problem.kernel
        if options["reml"]:
            coordinates = problem.coordinates
            kept = np.flatnonzero(~coordinates.aliased[:-2])
            kernel = kernel.with_restriction(coordinates.to_working[:-2, kept])
        elif self.family != "gaussian":
            kernel = kernel.with_nodes(nodes or FEWEST, chosen=nodes is not None)
        limits = options["maxiter"], options["tol"]
        return solve_intercepts(problem, kernel, self._start(start), *limits)

    def _contains(self, smaller: Any) -> bool:
        return isinstance(smaller, Mixed) and smaller.family == self.family

    def _outcome_and_offset(self, frame: ModelFrame) -> nesting.Shared:
        assert frame.cluster is not None
        shared, offset = self._ordinary._outcome_and_offset(frame)
        return [*shared, pd.factorize(frame.cluster.codes)[0]], offset
