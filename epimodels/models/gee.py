"""Generalized estimating equations, for effects on the population's average."""

from dataclasses import replace
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from epimodels.data.levels import show_values
from epimodels.design import ModelFrame
from epimodels.design.smooths import splines_of
from epimodels.errors import DataError, DataWarning, FormulaError, check_option, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.likelihood import solver
from epimodels.likelihood.correlated.equations import Equations, Solution, solve_equations
from epimodels.likelihood.correlated.groups import Groups
from epimodels.likelihood.correlated.working import STRUCTURES
from epimodels.likelihood.fit import Fit, check_limits
from epimodels.likelihood.hypotheses import reported_loglike
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.response import Response
from epimodels.models.bases.correlated import ClusterModel, ClusterResults
from epimodels.report import Summary, format_number
from epimodels.report.correlated import estimate_blocks
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.few_clusters import ManclDeRouen
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.sample import SampleFrame, one_of_each
from epimodels.sampling.variance import Clusters, Convention, Sampling, sampling_of


class GEEResults(ClusterResults):
    """A fitted `GEE`. It has no likelihood, so its intervals and tests are Wald's."""

    model: "GEE"
    _fit: Solution

    @property
    def correlation(self) -> Estimate:
        """The working correlation. An unstructured one has a value for each pair of visits."""
        fit, name = self._fit, f"Working correlation ({self.model.correlation})"
        if not len(fit.alpha):
            return replace(wald_estimate(0.0, 0.0, name=name), method="fixed")
        if self.model.correlation != "unstructured":
            found = wald_estimate(fit.alpha[0], fit.alpha_errors[0], name=name, df=fit.df)
        else:
            index = pd.Index(fit.equations.working.labels)
            found = wald_estimate(fit.alpha, fit.alpha_errors, name=name, index=index, df=fit.df)
        return replace(found, lower=np.maximum(found.lower, -1), upper=np.minimum(found.upper, 1))

    @property
    def dispersion(self) -> float:
        """The mean squared Pearson residual. A sample's weights are scaled to a mean of 1."""
        weights = self._fit.equations.rows.frame.weights
        scale = 1.0 if self._drawn is None or weights is None else float(weights.mean())
        return self._fit.dispersion / scale

    @property
    def qic(self) -> float:
        """Pan's criterion, for choosing terms or a correlation. In R: ``geepack::QIC(fit)``."""
        fit, y = self._fit, self._fit.equations.data.y
        quasi = solver.evaluate(self._kernel, fit.theta).loglike
        if self.model.family == "poisson":  # the kernel has the log rate, and not the log mean
            quasi += special.xlogy(y.events, y.rest / fit.equations.weights).sum()
        robust = fit if self.cov_type == "HC0" else replace(fit, sandwich=fit.problem.sampling)
        return reported_loglike(fit, float(2 * robust.penalty - 2 * quasi))

    def summary(self) -> Summary:
        """The coefficients, the working correlation, the dispersion and QIC."""
        return self._summary(self._fit.equations.working.groups)

    def _facts(self, alpha: float) -> list[Any]:
        labels = self._fit.equations.working.labels
        table = self.correlation.to_frame()[: len(labels)]
        table.index = [f"Correlation, {label}" for label in labels]
        qic = f"   QIC: {format_number(self.qic, 6)}" * bool(np.isfinite(self.qic))
        return [*estimate_blocks(table), f"Dispersion: {format_number(self.dispersion, 4)}{qic}"]

    @property
    def _maximum(self) -> NoReturn:
        raise ValueError(_NO_LIKELIHOOD)

    def _influences(self, rows: FloatArray) -> StoredInfluences:
        return StoredInfluences(self._fit.scores.stack() @ (self._fit.bread @ rows.T))

    def _test_on(self, names: list[str], frame: ModelFrame | None) -> NoReturn:
        raise ValueError(_NO_LIKELIHOOD)

    def _notes(self) -> list[str]:
        doubt, notes = self._fit.doubt_about_weights(), super()._notes()
        own = f"The working correlation is {self.model.correlation}."
        if self._fit.sandwich is None:
            own += " Standard errors are not robust: they take it to be the true one."
        return [own, *notes, *filter(None, [doubt])]


_NO_LIKELIHOOD = (
    "This needs a likelihood, and GEE has none. Use wald_test, drop1 and Wald intervals, compare "
    "fits by qic, or fit em.Mixed."
)


class GEE(ClusterModel[GEEResults]):
    """Generalized estimating equations, for effects on the average of a population in clusters.

    In R: ``geepack::geeglm(formula, family, data, id=, corstr=, waves=)``. The order of the rows is
    no matter, and the robust errors hold even if the working correlation is wrong.

    Parameters
    ----------
    formula : str
        In R's dialect, with a ``cluster(id)`` term.
    data : DataFrame
        A pandas or Polars frame, an Arrow table, or a sample such as a `Survey`.
    family : {"gaussian", "binomial", "poisson"}
        The outcome is written as for `Gaussian`, `Binomial` or `Poisson`.
    link : str, optional
        For "binomial", "logit" (the default), "log", "identity" or "cloglog". For "poisson", "log"
        (the default) or "identity".
    correlation : {"exchangeable", "independence", "ar1", "unstructured"}
        The working correlation. The last two need `waves`.
    waves : str, array or Series, optional
        Each row's visit. As in R, its distinct values in order are visits 1, 2, 3 and so on.
    time : str, array or Series, optional
        Person-time, for "poisson".
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value, be it the cluster or the visit.

    Examples
    --------
    >>> import epimodels as em
    >>> ohio = em.datasets.load("ohio")
    >>> fit = em.GEE("resp ~ age + smoke + cluster(id)", ohio, family="binomial").fit()
    >>> fit.bse.round(4).tolist(), round(fit.correlation.estimate, 3)
    ([0.1139, 0.0439, 0.1777], 0.354)
    """

    _results, _term, _title = GEEResults, "cluster(id)", "GEE regression"
    _convention = Convention(adjust_clusters=False)
    _links: ClassVar[dict[str, tuple[str, ...]]] = {
        "gaussian": ("identity",),
        "binomial": ("logit", "log", "identity", "cloglog"),
        "poisson": ("log", "identity"),
    }

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str,
        link: str | None = None,
        correlation: str = "exchangeable",
        waves: Any = None,
        time: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        check_option("correlation", correlation, STRUCTURES)
        if waves is None and correlation in ("ar1", "unstructured"):
            raise ValueError(
                f"correlation={correlation!r} needs waves=, the column that says which visit each "
                "row is. The order of the rows is never used."
            )
        self.correlation, options = correlation, self._use_family(family, link, time)
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        options["correlation"] = correlation
        self._read(formula, data, options, waves=waves, time=time, **rows)

    def fit(  # type: ignore[override]
        self, *, maxiter: int = 100, tol: float = solver.TOL, cov_type: str | None = None
    ) -> GEEResults:
        """Solve the equations, from the fit that takes the rows to be independent.

        Parameters
        ----------
        maxiter : int
            The most steps to take. Running out of them gives a `ConvergenceWarning`.
        tol : float
            The fit ends when a step moves no scaled parameter or correlation further than this.
        cov_type : {"HC0", "HC1", "mancl-derouen", "nonrobust"}, optional
            The default, "HC0", is geeglm's. With under 40 clusters use "mancl-derouen", whose
            limits and tests use t, on the clusters less the coefficients. "nonrobust" trusts the
            working correlation.
        """
        check_option("cov_type", cov_type, (None, "HC0", "HC1", "mancl-derouen", "nonrobust"))
        check_limits(maxiter, tol)
        return self._fitted(start=None, maxiter=maxiter, tol=tol, cov_type=cov_type)

    def _build(self) -> Problem:
        for name in splines_of(self._frame.recipe):
            raise FormulaError(
                f"GEE cannot take the penalized spline {name}, as it has no likelihood. "
                f"Use rcs() or ns(), or em.{self.family.title()} with cluster()."
            )
        problem, frame = self._ordinary_problem()
        self._order, groups = Groups.sorting(frame)
        assert frame.cluster is not None
        if frame.waves is not None:
            twice = np.zeros(frame.n, dtype=bool)
            visits = frame.waves.codes[self._order]
            twice[self._order[1:]] = (np.diff(visits) == 0) & (np.diff(groups.codes) == 0)
            cause = f"A visit of {frame.waves.name} occurs twice in one {frame.cluster.name},"
            Response(frame).refuse(twice, cause, "Drop the duplicates, or number the visits apart")
        if self.correlation != "independence" and groups.sizes.max() == 1:
            raise DataError(
                f"Every cluster of {frame.cluster.name} has one row, so no correlation can be "
                "estimated. Check the cluster() term, or use correlation='independence'."
            )
        self._working = STRUCTURES[self.correlation](frame, self._order, groups)
        return replace(problem, sampling=sampling_of(frame, self._convention, frame.n))

    def _read(self, *given: Any, **arguments: Any) -> None:
        """And warn of weights and visits that the working correlation may take amiss."""
        super()._read(*given, **arguments)
        frame, waves = self._sample, self._sample.waves
        assert frame.cluster is not None
        if self.correlation == "ar1" and waves is not None:
            values = np.array(waves.values)
            steps = np.diff(values) if values.dtype.kind in "iuf" else np.ones(1)
            if waves.from_text or not np.allclose(steps, steps[0]):
                warn(
                    f"{waves.name} is {'text' if waves.from_text else 'not evenly spaced'}, and "
                    f"'ar1' takes its values {show_values(waves.values)} to be one visit apart, in "
                    "that order. Number the visits 1, 2, 3, or use 'unstructured'.",
                    DataWarning,
                )
        if frame.weights is None or self.correlation == "independence":
            return
        used = frame.weights > 0
        weights, codes = frame.weights[used], frame.cluster.codes[used]
        if np.allclose(weights, one_of_each(codes, weights)[codes], rtol=1e-9, atol=0):
            return
        message = (
            f"The weights vary within clusters of {frame.cluster.name}. If they are sampling or "
            "inverse-probability weights, a working correlation then biases the estimates. Use "
            "correlation='independence'"
        )
        if isinstance(frame, SampleFrame):
            raise DataError(f"{message}.")
        if (weights % 1).any():
            warn(f"{message}, unless they are precisions.", DataWarning)

    def _solve(self, *, start: Any, **options: Any) -> Any:
        problem: Any = self._problem
        sandwich = self._sandwich(options["cov_type"])
        first = None if start is None else problem.coordinates.columns @ start
        space = problem.coordinates.space
        found = solver.find_maximum(problem.kernel, space, first, solver.MAXITER, solver.TOL)
        ordinary = Fit(problem, space, None, found)
        if not found.at.valid or ordinary.on_boundary:
            raise DataError(
                f"Under the {self.link} link {problem.edge}, and the equations divide by their "
                "variance of 0. Use another link: family='poisson' gives risk ratios too."
            )
        if ordinary.separation or not ordinary.converged:
            names = problem.describe(ordinary.infinite(problem.coordinates.to_params))
            raise DataError(
                f"Separation: there is no finite estimate of {names or 'some coefficients'}, so "
                "the equations have no solution. Merge sparse levels, or drop the term."
            )
        equations = Equations(problem.kernel, self._order, self._working)
        return solve_equations(equations, ordinary, sandwich, options["maxiter"], options["tol"])

    def _sandwich(self, cov_type: str | None) -> Sampling | None:
        sampling, rank = self._problem.sampling, self._problem.rank
        if cov_type != "mancl-derouen" or isinstance(sampling, Drawn):
            return sampling.chosen(cov_type, rank)
        assert isinstance(sampling, Clusters)
        sandwich = ManclDeRouen(nobs=sampling.nobs, codes=sampling.codes, rank=rank)
        sandwich.check()
        return sandwich

    def _evaluate(self, params: Any) -> NoReturn:
        raise ValueError(_NO_LIKELIHOOD)
