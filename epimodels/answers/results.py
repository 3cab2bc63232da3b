"""What every fit can tell: estimates, covariance, intervals, tests and tables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from epimodels.answers.bootstrap import Bootstrap, Resampler, bootstrap
from epimodels.answers.habits import no_such_attribute
from epimodels.answers.resampling import RefitError
from epimodels.answers.smooth_summary import smooth_terms
from epimodels.errors import DataError, check_alpha, check_option, warn
from epimodels.estimate import (
    BoolArray,
    FloatArray,
    HypothesisTest,
    IntArray,
    critical_value,
    two_sided,
)
from epimodels.likelihood import hypotheses
from epimodels.likelihood.constraints import read_linear, unknown_name
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.intervals import exponentiated, interval_table, standardized
from epimodels.likelihood.linalg import covariance_of, times
from epimodels.likelihood.model import Likelihood
from epimodels.likelihood.profile import Profile
from epimodels.report import Summary, likelihood_summary, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results:
    """A fitted model. It cannot be changed, and each attribute is a fresh copy.

    Wherever a method takes a `hypothesis`, that is a term (``"size"``), a list of terms, linear
    constraints (``"a = b, c = 0.25"``), a matrix whose rows are tested against zero, or nothing,
    for all slopes. Wherever it takes a `method`, that is ``"wald"``, ``"profile"`` or
    ``"profile-spline"``; the default follows R's ``confint``.
    """

    _default_method: ClassVar[str] = "profile"
    model: Likelihood
    _fit: Estimates
    _options: dict[str, Any]

    def __init__(self, model: Likelihood, fit: Estimates, options: dict[str, Any]) -> None:
        self.__dict__.update(model=model, _fit=fit, _options=options)

    @classmethod
    def _of(cls, model: Likelihood, options: dict[str, Any]) -> Self:
        """Fit a model, and warn of whatever went wrong."""
        results = cls._refit(model, options)
        _ = results._fit.covariance  # so that a covariance that does not exist is refused here
        for category, message in model._troubles(results._fit):
            warn(message, category)
        return results

    @classmethod
    def _refit(cls, model: Likelihood, options: dict[str, Any]) -> Self:
        """Fit a model without a warning."""
        fit = model._solve(**options)
        model._check_penalized(fit)
        return cls(model, fit, options)

    if not TYPE_CHECKING:  # which would take every misspelt name for an attribute

        def __getattr__(self, name: str) -> Any:
            if hasattr(type(self), name):  # a property that failed has a message of its own
                return object.__getattribute__(self, name)
            raise no_such_attribute(self, name)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"Results cannot be changed, so {name} cannot be set.")

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<Fit of {self.model._call()}{state}>\n{self.params.to_string()}"

    @property
    def params(self) -> pd.Series:
        """The coefficients. An aliased one is NaN."""
        return self._series(self._rows @ self._fit.theta)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. They are infinite where the estimate is."""
        return self._series(self._fit.errors(self._rows))

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics: each coefficient over its standard error."""
        return self._series(standardized(self._rows @ self._fit.theta, self.bse.to_numpy()))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values."""
        return self._series(two_sided(self.tvalues.to_numpy(), self._fit.degrees(self._rows)))

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates. A fit to a weighted sample has none."""
        return hypotheses.reported_loglike(self._fit, self._maximum.loglike)

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model without any of the formula's terms."""
        problem, _ = self.model._problem, self._maximum
        loglike = problem.null.loglike + problem.kernel.constant()
        return hypotheses.reported_loglike(self._fit, loglike)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. A smooth term counts its effective degrees of freedom."""
        return 2 * self._fit.parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. For a Cox model it counts events, as R does."""
        problem = self._fit.problem
        return float(np.log(problem.bic_size or problem.nobs) * self._fit.parameters - 2 * self.llf)

    @property
    def nobs(self) -> int:
        """The rows that contribute to the likelihood."""
        return self._fit.problem.nobs

    @property
    def df_model(self) -> float:
        """The parameters estimated beyond those of the null model."""
        return self._fit.parameters - hypotheses.read_hypothesis(self._fit.problem, None).dimension

    @property
    def df_resid(self) -> float:
        """The rows less the parameters estimated."""
        return self.nobs - self._fit.parameters

    @property
    def converged(self) -> bool:
        """Whether the likelihood can rise no further."""
        return self._fit.converged

    @property
    def on_boundary(self) -> bool:
        """Whether the maximum lies on the edge of the valid parameters."""
        return self._fit.on_boundary

    @property
    def iterations(self) -> int:
        """The steps that the fit took."""
        return self._fit.iterations

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return "nonrobust" if self._fit.sandwich is None else self._fit.sandwich.cov_type

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients. In R: ``vcov(fit)``."""
        rows, errors = self._rows, self.bse.to_numpy()
        values = covariance_of(rows, self._fit.covariance)
        values[~np.isfinite(errors)] = values[:, ~np.isfinite(errors)] = np.nan
        np.fill_diagonal(values, errors**2)
        return pd.DataFrame(values, index=self._names, columns=self._names)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """The `lower` and `upper` limits of each coefficient. In R: ``confint(fit)``."""
        table = self._intervals(self._rows, self._names, alpha, method, tests=False)
        return table[["lower", "upper"]]

    def effects(self, *, method: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter with its interval, and a p-value by the same method."""
        table = self._intervals(self._rows, self._names, alpha, method)
        table.insert(0, "measure", "parameter")
        return table

    def contrast(
        self, expression: Any, *, method: str = "wald", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Linear combinations of the coefficients, on the scale of `effects`.

        `expression` is text such as ``"grade3 + 10 * age"``, a list of such texts, a dict of them
        by label, or a matrix with one row a combination. In R: ``Epi::ci.exp(fit, ctr.mat=)``.
        """
        linear = read_linear(expression, self._names)
        rows = hypotheses.working_rows(self._fit.problem, linear)
        table = interval_table(
            self._fit, rows, linear.constants, linear.labels, alpha=alpha, method=method
        )
        used = np.asarray(linear.matrix.any(axis=0))
        return exponentiated(table) if self._contrast_is_ratio(used) else table

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The profile likelihood of a coefficient, at `values` or across its 99.5% interval.

        The columns are `value`, `loglike`, the likelihood-ratio `statistic`, its `signed_root`,
        and `wald`, the parabola that approximates the statistic. In R: ``profile(fit)``.
        """
        profile = self._profile(name)
        at = profile.grid() if values is None else np.array(values, dtype=float, ndmin=1)
        return profile.table(at)

    def plot_profile(self, name: str, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Draw a coefficient's profile likelihood, with its Wald parabola and both limits."""
        check_alpha(alpha)
        profile, z = self._profile(name), float(critical_value(alpha, self._fit.df))
        estimate, limits = profile.estimate, profile.limits(alpha)
        wald = (estimate - z * profile.se, estimate + z * profile.se)
        table = profile.table(profile.grid(min(0.005, alpha / 10)))
        return plots.profile(table, name, estimate, limits, wald, z**2, ax=ax)

    def wald_test(self, hypothesis: Any = None) -> HypothesisTest:
        """Wald's chi-square test. In R: ``car::linearHypothesis``."""
        return self._test("wald", hypothesis)

    def lr_test(self, hypothesis: Any = None) -> HypothesisTest:
        """The likelihood-ratio test, of a hypothesis or against a nested fit to the same rows."""
        if not isinstance(hypothesis, Results):
            return self._test("lr", hypothesis)
        pair = sorted([hypothesis, self], key=lambda results: results._fit.problem.rank)
        smaller, larger = (
            hypotheses.trusted(r._fit, "A likelihood-ratio test", "Use wald_test") for r in pair
        )
        reason = pair[1].model._why_not_nested(pair[0].model, smaller)
        if any(r._fit.problem is not r.model._problem for r in pair):
            reason = "a penalized likelihood has a penalty of its own model"
        if reason is None and smaller.problem.rank == larger.problem.rank:
            reason = "they are the same model"
        if reason is not None:
            raise ValueError(
                f"These fits cannot be compared by a likelihood-ratio test: {reason}. "
                "To test within one fit, give lr_test a term or constraints."
            )
        shift = larger.problem.kernel.constant() - smaller.problem.kernel.constant()
        return hypotheses.compare(larger, smaller, shift)

    def score_test(self, hypothesis: Any = None) -> HypothesisTest:
        """Rao's score test. In R: ``anova(small, fit, test="Rao")``."""
        return self._test("score", hypothesis)

    def anova(self, *, test: str | None = None) -> pd.DataFrame:
        """Test each term as it is added in turn, by "lr", "wald" or "score". In R: ``anova(fit)``.

        The default is "lr" where that is valid, and else "wald".
        `llf` and `aic` are those of the model up to and with that term.
        """
        return hypotheses.sequential_table(self._fit, test)

    def drop1(self, *, test: str | None = None) -> pd.DataFrame:
        """Test each term that is in no interaction as the last one. In R: ``drop1(fit)``.

        `test` is as in `anova`. `llf` and `aic` are those of the model without that term.
        """
        return hypotheses.deletion_table(self._fit, test)

    def smooths(self) -> pd.DataFrame:
        """Each penalized spline's effective degrees of freedom, `edf`, and a test of no effect."""
        return smooth_terms(self)

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int | None = None,
        statistic: Callable[[Any], Any] | None = None,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Refit on `n` samples drawn with replacement. In R: ``boot::boot``.

        Clusters are drawn if there is a ``cluster()`` term, else matched sets, else rows.
        `statistic` is a function of a fit that returns a number, a Series, or a table with an
        `estimate` column; the default is `params`. Failed refits are counted and left out.
        `n_jobs` refits run at once, as in joblib, and the result is the same for any number.
        """
        if len(self._fit.escapes) or not self.converged:
            raise DataError(
                "The fit has no finite maximum, or did not reach it, so its samples would have "
                "none. Use profile intervals, or mend the fit first: see its summary."
            )
        resampler = Resampler(self, self._on_rows, self.model._units(), statistic)
        return bootstrap(resampler, n, seed, n_jobs)

    def summary(self) -> Summary:
        """The coefficient table and the fit's statistics, for a terminal or a notebook."""
        return likelihood_summary(
            call=self.model._call(),
            title="Maximum-likelihood fit",
            coefficients=self._coefficients(),
            loglik=self.llf,
            aic=self.aic,
            facts=[f"Number of Newton iterations: {self.iterations}"],
            notes=self._notes(),
        )

    @property
    def _names(self) -> list[str]:
        return list(self._fit.problem.names[self._fit.problem.listed])

    @property
    def _rows(self) -> FloatArray:
        """The coefficients as quantities of the fit."""
        return self._all_rows[self._fit.problem.listed]

    @property
    def _all_rows(self) -> FloatArray:
        """With the parameters that `params` does not list."""
        return self._fit.problem.coordinates.to_params

    @property
    def _maximum(self) -> Fit:
        return hypotheses.maximum(self._fit, "This", "Use Wald tests and intervals")

    def _critical(self, alpha: float, interval: bool = True) -> float | None:
        """The standard errors from a prediction to its limits, if limits are wanted."""
        check_option("interval", interval, (False, True))
        check_alpha(alpha)
        return float(critical_value(alpha, self._fit.df)) if interval else None

    def _on_model(self, model: Likelihood, **options: Any) -> Self:
        """One of many refits."""
        results = self._refit(model, self._options | options)
        if not results.converged:
            raise RefitError("no convergence")
        return results

    def _on_rows(self, rows: IntArray, draws: IntArray) -> Self:
        start = self._all_rows @ self._fit.theta
        results = self._on_model(self.model._resampled(rows, draws), start=start)
        if len(results._fit.escapes):
            raise RefitError("an infinite estimate")
        if results._fit.problem.rank < self._fit.problem.rank:
            raise RefitError("a level or column lost")  # the other coefficients change meaning
        return results

    def _series(self, values: FloatArray) -> pd.Series:
        aliased = self._fit.problem.coordinates.aliased[: len(values)]
        return pd.Series(np.where(aliased, np.nan, values), index=self._names, copy=False)

    def _intervals(
        self,
        rows: FloatArray,
        labels: list[str],
        alpha: float,
        method: str | None,
        tests: bool = True,
        constants: FloatArray | None = None,
    ) -> pd.DataFrame:
        """Without `constants`, a row of zeros is an aliased coefficient."""
        if method is None:
            method = self._default_method if hypotheses.trusts_likelihood(self._fit) else "wald"
        if constants is None:
            constants = np.where(rows.any(axis=1), 0.0, np.nan)
        return interval_table(
            self._fit, rows, constants, labels, alpha=alpha, method=method, tests=tests
        )

    def _contrast_is_ratio(self, used: BoolArray) -> bool:
        """Whether a combination of the `used` coefficients is the logarithm of a ratio."""
        return False

    def _profile(self, name: str) -> Profile:
        fit = hypotheses.trusted(self._fit, "A profile", "Use Wald intervals")
        if name not in self._names:
            raise unknown_name(name, "coefficient", self._names)
        linear = read_linear({name: 1.0}, self._names)
        return Profile(fit, hypotheses.working_rows(fit.problem, linear)[0], name)

    def _test(self, kind: str, hypothesis: Any) -> HypothesisTest:
        if isinstance(hypothesis, Results):
            raise TypeError("Only lr_test compares two fits. Give this test a term or constraints.")
        null = hypotheses.read_hypothesis(self._fit.problem, hypothesis)
        return hypotheses.TESTS[kind](self._fit, null)

    def _coefficients(self) -> pd.DataFrame:
        """The table that `report` prints. A robust fit has the model's own errors as well."""
        columns = [self.params, self.bse, self.tvalues, self.pvalues]
        table = pd.DataFrame(
            np.column_stack(columns), self._names, ["estimate", "se", "statistic", "pvalue"]
        )
        if isinstance(self._fit, Fit) and self._fit.sandwich is not None:
            variances = np.einsum("ij,ij->i", times(self._rows, self._fit.bread), self._rows)
            table["naive_se"] = np.where(np.isfinite(table["se"]), np.sqrt(variances), table["se"])
        return table

    def _notes(self) -> list[str]:
        """The paragraphs that end a summary."""
        problem, sandwich = self._fit.problem, self._fit.sandwich
        notes = [] if sandwich is None else [sandwich.describe()]
        if problem.coordinates.aliased.any():
            aliased = problem.describe(problem.coordinates.aliased)
            notes.append(f"Not estimated, being aliased with earlier columns: {aliased}.")
        return notes + [message for _, message in self.model._troubles(self._fit)]
