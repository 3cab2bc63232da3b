"""Poisson and binomial regression."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epimodels.design import ModelFrame
from epimodels.design.blocks import Rows, Table, rows_of
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import FloatArray
from epimodels.likelihood import solver
from epimodels.likelihood.coordinates import working_basis
from epimodels.likelihood.fit import Fit, check_limits, solve
from epimodels.likelihood.glm import irls, outcomes
from epimodels.likelihood.glm.families import BINOMIAL, POISSON, Family, Tally
from epimodels.likelihood.glm.firth import FirthKernel
from epimodels.likelihood.glm.kernel import GlmKernel, Predictor
from epimodels.likelihood.rows.links import IDENTITY
from epimodels.likelihood.problem import Problem
from epimodels.models.glm_results import GlmResults
from epimodels.models.regression import RegressionModel
from epimodels.sampling.variance import Convention, sampling_of


class Glm(RegressionModel):
    """What `Poisson` and `Binomial` share."""

    _family: Family

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._family.link.name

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
        cov_type : {"nonrobust", "HC0", "HC1", "HC3"}, optional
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
        results = GlmResults._of(
            self,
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

    def _build(self) -> Problem:
        family, recipe = self._family, self._frame.recipe
        rows = rows_of(self._frame, partial(outcomes.read_table, family))
        patterns = outcomes.collapsed(rows) if isinstance(rows, Table) else rows
        totals = patterns.total(partial(outcomes.totals, family))
        if not totals.size > 0:
            raise DataError(
                f"No rows are left: all {self._frame.n:,} have no weight, person-time or trials "
                f"({', '.join(self._frame.labels.values()) or self.formula})."
            )
        mean = totals.events / totals.size
        if mean == 0 or (family.name == "binomial" and mean == 1):
            mean = abs(mean - 0.5 / max(totals.size, 1.0))
        unit = mean if family.link == IDENTITY else 1.0
        basis, coordinates = working_basis(patterns, intercept=recipe.has_intercept, unit=unit)
        rows, same = rows.transformed(basis), patterns is rows
        patterns = rows if same else patterns.transformed(basis)
        level = float(family.link.predictor(np.asarray(mean))) - totals.offset / totals.size
        first = (
            coordinates.to_working[:, 0] * level if recipe.has_intercept else _flat(patterns, level)
        )
        weight = totals.size * (min(mean, 1 - mean) if family.name == "binomial" else mean)
        kernel = GlmKernel(Predictor(family, unit), rows, patterns, first, weight)
        in_memory = isinstance(rows, Table)
        return self._new_problem(
            kernel,
            coordinates,
            sampling=sampling_of(
                rows.frame if isinstance(rows, Table) else self._frame,
                Convention(),
                rows.n if in_memory else totals.rows,
            ),
            edge=_EDGES[family.name, self.link == "identity"],
        )

    @property
    def _kernel(self) -> GlmKernel:
        assert isinstance(self._problem.kernel, GlmKernel)
        return self._problem.kernel

    def _solve(self, **options: Any) -> Fit:
        problem, start = self._problem, self._start(options["start"])
        limits, cov_type = (options["maxiter"], options["tol"]), options["cov_type"]
        robust = problem.sampling.chosen(cov_type, problem.rank) is not None
        self._check_options(robust, options["dispersion"], options["firth"], options["method"])
        if options["firth"]:
            problem = replace(problem, kernel=FirthKernel(self._kernel))
        if options["method"] == "irls":
            check_limits(*limits)
            first = None if start is None else problem.coordinates.columns @ start
            stop = irls.iterate(self._kernel, first, *limits)
            best = solve(problem, None, solver.MAXITER, solver.TOL, cov_type)
            fit: Fit = irls.IrlsFit(problem, best.space, best.optimum, best.sandwich, stop=stop)
        else:
            fit = solve(problem, start, *limits, cov_type)
        if options["dispersion"] is None:
            return fit
        if problem.nobs <= problem.rank:
            raise DataError(
                "dispersion='pearson' needs more rows than coefficients, but this model fits every "
                "row exactly. Drop a term, or leave out dispersion=."
            )
        pearson = self._kernel.pearson(fit.theta)
        if isinstance(fit, irls.IrlsFit):
            pearson = irls.pearson(self._kernel, fit.stop)
        return replace(fit, dispersion=pearson / (problem.nobs - problem.rank))

    def _check_options(
        self, robust: bool, dispersion: str | None, firth: bool, method: str
    ) -> None:
        if robust and dispersion is not None:
            raise ValueError(
                "A robust covariance already allows for overdispersion. Leave out either "
                "dispersion=, or cov_type= and any cluster() term."
            )
        if firth and not self._family.canonical:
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
        count = self._kernel.rows.total(partial(outcomes.count_fractions, self._family))
        if count:
            response = self._sample.response
            remedy = "For rates, give the count as the outcome and the person-time as time="
            if self._family.name == "binomial":
                remedy = "For proportions, give the number of trials as weights="
            warn(
                f"{response.name if response else ''} is not a whole number of events in {count:,} "
                f"rows, so the standard errors may mean nothing. {remedy}. Otherwise use "
                "cov_type='HC0' or dispersion='pearson'.",
                DataWarning,
            )

    def _contains(self, smaller: RegressionModel) -> bool:
        return isinstance(smaller, Glm) and smaller._family == self._family

    def _outcome_and_offset(self, frame: ModelFrame) -> tuple[list[Any], FloatArray | None]:
        tally = outcomes.read_tally(self._family, frame)
        if self._family != POISSON["log"]:
            return [tally.events, tally.rest], tally.offset
        offset = np.log(np.where(tally.rest > 0, tally.rest, 1.0))
        offset += 0.0 if tally.offset is None else tally.offset
        return [tally.events, tally.repeats, tally.rest > 0], offset


_EDGES = {
    ("poisson", False): "",
    ("poisson", True): "some fitted rates are exactly 0",
    ("binomial", False): "some fitted risks are exactly 1",
    ("binomial", True): "some fitted risks are exactly 0 or 1",
}


def _flat(rows: Rows[Tally], level: float) -> FloatArray:
    """The parameters that come nearest to giving every row one linear predictor."""
    design = rows.sample(4096).design(slice(0, None))
    return np.asarray(np.linalg.lstsq(design, np.full(len(design), level), rcond=1e-9)[0])


class Poisson(Glm):
    """Poisson regression, for rate ratios and rate differences.

    In R: ``glm(formula, poisson, data, offset = log(time))``.

    Parameters
    ----------
    formula : str
        In R's dialect, with a count or a 0/1 event on the left.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    time : str, array or Series, optional
        Person-time. The mean count is the person-time times the rate.
    link : {"log", "identity"}
        The linear predictor is the log rate, or the rate itself.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> doctors = em.datasets.load("doctors")
    >>> fit = em.Poisson("deaths ~ factor(age) + smoke", doctors, time="pyears").fit()
    >>> fit.effects().loc["smoke", ["estimate", "lower", "upper"]].astype(float).round(2).tolist()
    [1.43, 1.16, 1.77]
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        link: str = "log",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        check_option("link", link, POISSON)
        self._family = POISSON[link]
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, {"link": link}, time=time, **rows)


class Binomial(Glm):
    """Binomial regression, for odds ratios, risk ratios and risk differences.

    In R: ``glm(formula, binomial(link), data)``.

    Parameters
    ----------
    formula : str
        In R's dialect. The left side is a binary outcome, ``cbind(cases, noncases)``, or a
        proportion whose trials are the `weights`.
    data : DataFrame
        A pandas, Polars or Dask frame, or an Arrow table.
    link : {"logit", "log", "identity", "cloglog"}
        These give odds ratios, risk ratios, risk differences and hazard ratios.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> fit = em.Binomial('xst == "Dead" & tox <= 2 ~ grade', brca, link="log").fit()
    >>> fit.effects()[["measure", "estimate"]].round(4)
                    measure  estimate
    (Intercept)        risk    0.0340
    grade3       risk ratio    2.5671
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        link: str = "logit",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        check_option("link", link, BINOMIAL)
        self._family = BINOMIAL[link]
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read(formula, data, {"link": link}, **rows)
