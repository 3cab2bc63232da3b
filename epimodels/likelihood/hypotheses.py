"""Wald, likelihood-ratio and score tests. A hypothesis is a subspace of the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import ConvergenceWarning, FormulaError, check_option, warn
from epimodels.estimate import FloatArray, HypothesisTest, joint_test
from epimodels.likelihood.constraints import Linear, find_term, read_linear, unknown_name
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import Subspace, independent_columns
from epimodels.likelihood.problem import Problem, Term
from epimodels.sampling.counted import Counted
from epimodels.sampling.drawing import Drawn


def read_hypothesis(problem: Problem, given: Any) -> Subspace:
    """From nothing (all slopes), a term or several, linear constraints, or a matrix."""
    if given is None:
        return problem.coordinates.span(problem.without(*problem.terms))
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
        terms = [find_term(text, problem.terms) for text in texts]
        if all(terms):
            return problem.coordinates.span(problem.without(*filter(None, terms)))
    try:
        linear = read_linear(given, problem.names[problem.listed])
    except FormulaError:
        if isinstance(given, str) and not set(given) & set("=+-*/,"):
            known = dict.fromkeys([*(term.name for term in problem.terms), *problem.names])
            raise unknown_name(given, "term or coefficient", list(known)) from None
        raise
    return _constrained(problem, linear)


def working_rows(problem: Problem, linear: Linear) -> FloatArray:
    """The quantities as rows, provided that the data identify them."""
    aliased = problem.coordinates.aliased.copy()
    aliased[problem.listed] &= linear.matrix.any(axis=0)
    if aliased.any():
        raise FormulaError(
            f"{problem.describe(aliased)} cannot be estimated, being aliased with other columns. "
            "Leave it out of the expression."
        )
    return linear.matrix @ problem.coordinates.to_params[problem.listed]


def _constrained(problem: Problem, linear: Linear) -> Subspace:
    rows = working_rows(problem, linear)
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1.0
    rows, values = rows / lengths[:, None], -linear.constants / lengths
    needed = independent_columns(rows.T, np.full(len(rows), 1e-10))
    if not needed.any():
        raise FormulaError("The hypothesis puts no constraint on the coefficients.")
    space = problem.coordinates.space.where(rows[needed], values[needed])
    if not np.allclose(rows @ space.origin, values, atol=1e-9):
        raise FormulaError(f"The constraints {', '.join(linear.labels)} contradict each other.")
    return space


def wald(fit: Estimates, null: Subspace) -> HypothesisTest:
    """NaN where an estimate is infinite or the covariance singular."""
    normals = null.normals_within(fit.space)
    statistic = np.nan
    if np.isfinite(fit.errors(normals.T)).all():
        statistic = _distance((fit.theta - null.origin) @ normals, normals, fit.covariance)
    return joint_test(statistic, fit.constraints(null), _named("Wald test", fit), fit.df)


def likelihood_ratio(estimates: Estimates, null: Subspace) -> HypothesisTest:
    fit = trusted(estimates, "A likelihood-ratio test", "Use wald_test")
    return compare(fit, fit.within(null))


def compare(larger: Fit, smaller: Fit, shift: float = 0.0) -> HypothesisTest:
    """The likelihood-ratio test of two fits, whose kernels' constants differ by `shift`."""
    _check_converged(larger, smaller)
    statistic = max(2 * (larger.best.loglike - smaller.best.loglike + shift), 0.0)
    df = larger.constraints(smaller.space)
    return joint_test(statistic / larger.dispersion, df, "Likelihood-ratio test", larger.df)


def score(estimates: Estimates, null: Subspace) -> HypothesisTest:
    """Rao's test. Under a robust covariance it is the generalized score test."""
    fit = maximum(estimates, "A score test", "Use wald_test")
    restricted = fit.within(null)
    if not restricted.best.at.valid:
        raise ValueError("No valid parameters meet this hypothesis, so it has no score test.")
    _check_converged(restricted)
    normals = null.normals_within(fit.space)
    at_null = _Unmaximized(fit.problem, fit.space, fit.sandwich, restricted.best, fit.dispersion)
    statistic = np.nan
    if not _holds_apart(at_null, null):
        step = at_null.bread @ restricted.best.at.score
        statistic = float(restricted.best.at.score @ step) / fit.dispersion
        if fit.sandwich is not None:
            statistic = _distance(step @ normals, normals, at_null.covariance)
    return joint_test(statistic, fit.constraints(null), _named("Score test", fit), fit.df)


class _Unmaximized(Fit):
    """The full model at a submodel's maximum, where separation in the full model is no matter."""

    @property
    def _finite_part(self) -> Subspace:
        return self.space


def _holds_apart(at_null: Fit, null: Subspace) -> bool:
    """Whether the hypothesis itself, and not just the data, puts the fit on the edge."""
    edge = at_null.information.edge
    if not edge.any():
        return False
    ranks = [
        np.linalg.matrix_rank(basis.T @ edge @ basis, tol=1e-12 * np.trace(edge))
        if basis.size
        else 0
        for basis in (at_null.space.basis, null.basis)
    ]
    return bool(ranks[0] - ranks[1] == at_null.space.dimension - null.dimension)


TESTS: dict[str, Callable[[Estimates, Subspace], HypothesisTest]] = {
    "lr": likelihood_ratio,
    "wald": wald,
    "score": score,
}


def sequential_table(estimates: Estimates, test: str | None) -> pd.DataFrame:
    """Each term, tested when it is added to those before it."""
    test, fit = _valid_test(estimates, test), maximum(estimates, "anova", "Use drop1")
    problem, terms = fit.problem, fit.problem.terms
    rows, larger = {}, fit
    for k in reversed(range(len(terms))):
        smaller = larger.within(problem.coordinates.span(problem.without(*terms[k:])))
        rows[terms[k].name] = _row(larger, smaller, test, shown=larger)
        larger = smaller
    return _table(dict(reversed(rows.items())))


def deletion_table(fit: Estimates, test: str | None) -> pd.DataFrame:
    """Each term that is part of no other, tested when it alone is left out."""
    test = _valid_test(fit, test)
    problem, rows = fit.problem, {}
    for term in problem.terms:
        if any(_is_part(term, other) for other in problem.terms):
            continue
        space = problem.coordinates.span(problem.without(term))
        if isinstance(fit, Fit):
            smaller = fit.within(space)
            rows[term.name] = _row(fit, smaller, test, shown=smaller)
        else:
            found = TESTS[test](fit, space)
            rows[term.name] = [found.df or 0, np.nan, np.nan, found.statistic, found.pvalue]
    return _table(rows)


def maximum(fit: Estimates, what: str, remedy: str) -> Fit:
    """The fit, provided that it is the maximum of a likelihood."""
    if not isinstance(fit, Fit):
        raise ValueError(
            f"{what} needs a likelihood, and these estimates are not the maximum of one. {remedy}."
        )
    return fit


def trusts_likelihood(fit: Estimates) -> bool:
    return isinstance(fit, Fit) and fit.sandwich is None


def reported_loglike(fit: Estimates, loglike: float) -> float:
    """NaN under a sample's weights, whose scale would decide any comparison of models."""
    return np.nan if isinstance(fit.sandwich, Drawn) and fit.sandwich.is_weighted else loglike


def trusted(estimates: Estimates, what: str, remedy: str) -> Fit:
    """The fit, provided that its covariance trusts the likelihood."""
    fit = maximum(estimates, what, remedy)
    if isinstance(fit.sandwich, Drawn):
        raise ValueError(
            f"{what} is not valid for a sample, whose errors are robust: it trusts the likelihood, "
            f"which takes the rows to be independent and the weights to be counts. {remedy}."
        )
    if isinstance(fit.sandwich, Counted):
        raise ValueError(
            f"{what} is not valid for this model, whose likelihood has estimated weights and "
            f"whose errors are always robust. {remedy}."
        )
    if fit.sandwich is not None:
        raise ValueError(
            f"{what} is not valid under a robust covariance: it trusts the likelihood, which a "
            f"robust covariance or cluster() says not to. {remedy}, or refit with "
            "cov_type='nonrobust' if the rows are independent and any weights are counts."
        )
    return fit


def _is_part(term: Term, other: Term) -> bool:
    return set(term.variables) < set(other.variables)


def _valid_test(fit: Estimates, test: str | None) -> str:
    if test is None:
        return "lr" if trusts_likelihood(fit) else "wald"
    check_option("test", test, TESTS)
    if test == "lr":
        trusted(fit, "A likelihood-ratio test", "Use test='wald'")
    return test


def _row(larger: Fit, smaller: Fit, test: str, shown: Fit) -> list[float]:
    found = compare(larger, smaller) if test == "lr" else TESTS[test](larger, smaller.space)
    loglike = reported_loglike(shown, shown.loglike)
    aic = 2 * shown.parameters - 2 * loglike
    return [found.df or 0, loglike, aic, found.statistic, found.pvalue]


def _table(rows: dict[str, list[float]]) -> pd.DataFrame:
    columns = ["df", "llf", "aic", "statistic", "pvalue"]
    index = pd.Index(list(rows), name="term")
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)


def _distance(difference: FloatArray, normals: FloatArray, covariance: FloatArray) -> float:
    values, vectors = np.linalg.eigh(normals.T @ covariance @ normals)
    if not np.all(values > 1e-14 * np.abs(covariance).max(initial=0.0)):
        return np.nan
    return float(np.sum((difference @ vectors) ** 2 / values))


def _named(test: str, fit: Estimates) -> str:
    return test if fit.sandwich is None else f"{test} (robust)"


def _check_converged(*fits: Fit) -> None:
    if any(fit.best.at.valid and not fit.best.converged for fit in fits):
        warn("A fit that this test needs did not converge, so do not trust it.", ConvergenceWarning)
