"""A pooled fit, which answers like any other."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from epimodels.answers.measures import Measure
from epimodels.answers.regression import RegressionResults
from epimodels.answers.results import Results
from epimodels.answers.standardized import Standardized
from epimodels.design import ModelFrame
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, HypothesisTest
from epimodels.likelihood import hypotheses
from epimodels.likelihood.intervals import METHODS
from epimodels.report import Summary
from epimodels.report.missing import pooled_summary
from epimodels.study.imputation import Imputations
from epimodels.study.pooling.answers import pooled_averages, pooled_risks, pooled_table
from epimodels.study.pooling.rules import Pooled, d1_test

_FIGURE = re.compile(r"(?<!\w)[-<]?\d[\d,.]*(e[-+]\d+)?")


class PooledResults(Results):
    """The result of `pool`.

    Attributes
    ----------
    fits : tuple
        The fit to each imputation, for residuals and other checks.
    """

    _fit: Pooled
    fits: tuple[Any, ...]
    _shared: Sequence[str]  # the variables that are coded as in the first imputation
    _pool: Callable[[Sequence[Any]], Any]  # pools other fits under the same options

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            own = name.startswith("_") or hasattr(type(self), name)
            if not own and name in dir(vars(self).get("fits", [None])[0]):
                raise AttributeError(
                    f"{name} is not pooled. Ask each of the fits, as in .fits[0].{name}."
                )
            return super().__getattr__(name)

    def __repr__(self) -> str:
        return f"<{len(self.fits)} pooled fits of {self.model._call()}>\n{self.params.to_string()}"

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom, by Barnard and Rubin's rule."""
        return self._series(self._fit.degrees(self._rows))

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information."""
        return self._series(self._fit.variances(self._rows).fmi).where(np.isfinite(self.bse))

    @property
    def nobs(self) -> int:
        """The rows that contribute to a fit, on average."""
        return round(sum(fit.nobs for fit in self.fits) / len(self.fits))

    def effects(self, *args: Any, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """As for one fit, by Wald's method. Ratios are pooled as logarithms."""
        options |= {"method": self._wald(args[2] if len(args) > 2 else options.get("method"))}
        return self._table("effects", *args[:2], alpha=alpha, **options)

    def contrast(
        self, expression: Any, *, method: str = "wald", alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """As for one fit, by Wald's method."""
        return self._table(
            "contrast", expression, method=self._wald(method), alpha=alpha, **options
        )

    def drop1(self, *, test: str | None = None) -> pd.DataFrame:
        """`wald_test` of each term that is in no interaction."""
        return self._with_tests(super().drop1(test=test))

    def smooths(self) -> pd.DataFrame:
        """Each penalized spline's mean `edf`, and its `wald_test`."""
        table = sum(fit.smooths() for fit in self.fits) / len(self.fits)
        return self._with_tests(table)

    def bootstrap(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, as resampling completed data would take the imputed values for observed."""
        raise _not_valid("The bootstrap")

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The pooled coefficients with `df` and `fmi`, the effects, and a test of all terms."""
        basis = self._fit.problem.smooth_names
        return pooled_summary(
            call=self.model._call(),
            m=len(self.fits),
            n=self.nobs,
            n_missing=getattr(getattr(self.model, "_frame", None), "n_missing", 0),
            coefficients=self._coefficients().assign(df=self.df, fmi=self.fmi).drop(basis),
            smooths=self.smooths() if basis else None,
            effects=self.effects(alpha=alpha).drop(basis),
            alpha=alpha,
            wald=self.wald_test() if self.df_model else None,
            notes=self._notes(),
        )

    @classmethod
    def _refit(cls, *args: Any) -> NoReturn:
        raise _not_valid("A refit to one imputation")

    def _test(self, kind: str, hypothesis: Any) -> HypothesisTest:
        if kind != "wald" or isinstance(hypothesis, Results):
            return super()._test(kind, hypothesis)  # which refuses
        return d1_test(self._fit, hypotheses.read_hypothesis(self._fit.problem, hypothesis))

    def _with_tests(self, terms: pd.DataFrame) -> pd.DataFrame:
        tests, columns = list(map(self.wald_test, terms.index)), ("df", "statistic", "pvalue")
        return terms.assign(**{name: [getattr(test, name) for test in tests] for name in columns})

    def _wald(self, method: str | None) -> str:
        check_option("method", method, (None, *METHODS))
        if method not in (None, "wald"):
            hypotheses.maximum(self._fit, "A profile interval", "Use method='wald'")
        return "wald"

    def _table(self, question: str, *args: Any, alpha: float, **options: Any) -> pd.DataFrame:
        tables = [getattr(fit, question)(*args, alpha=alpha, **options) for fit in self.fits]
        dfs = [part.df for part in self._fit.parts]
        return pooled_table(tables, dfs, self._fit.complete_df, alpha)

    def _notes(self) -> list[str]:
        """Those of each fit, marked if not all have them, and then those of pooling."""
        m, kinds, notes = len(self.fits), dict[str, dict[str, list[str]]](), []
        for number, fit in enumerate(self.fits, 1):
            for note in fit._notes():
                kinds.setdefault(_FIGURE.sub("", note), {}).setdefault(note, []).append(str(number))
        for found in kinds.values():
            note, numbers = next(iter(found.items()))
            others = (
                f" (and with other figures, {sum(map(len, found.values())) - len(numbers)} more)"
            )
            label = f"Imputation {', '.join(numbers)}{others * (len(found) > 1)}: "
            notes.append(label * (len(numbers) < m) + note)
        if self._shared:
            shared = ", ".join(self._shared)
            notes.append(f"The knots, centres or breaks of {shared} are those of imputation 1.")
        share = self._fit.variances(self._rows).share.max(initial=0.0)
        if share / m > 0.0105:  # so that chance moves an estimate by a tenth of its error at most
            notes.append(
                f"Up to {share:.0%} of a variance is due to missing values, so another seed would "
                f"move the results. Use about {10 * np.ceil(10 * share):.0f} imputations."
            )
        return notes


class PooledRegression(PooledResults, RegressionResults):
    """Pooled fits of a formula. Each question is asked of every fit, and the answers are pooled."""

    def predict(
        self,
        data: Any = None,
        kind: str | None = None,
        interval: Any = False,
        *,
        alpha: float = 0.05,
        **options: Any,
    ) -> Any:
        """As for one fit, pooled on the scale of the limits."""
        options |= {} if kind is None else {"kind": kind}
        table = self._table("predict", data, interval=interval or True, alpha=alpha, **options)
        if interval:
            return table
        plain = self.fits[0].predict(data, **options)
        plain.iloc[:] = table["estimate"].to_numpy().reshape(plain.shape)
        return plain

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """As for one fit."""
        return self._table("additive_interaction", a, b, alpha=alpha)

    def standardize(self, *args: Any, alpha: float = 0.05, **options: Any) -> Standardized:
        """As for one fit. The means are pooled, and their contrasts follow."""
        parts = [fit.standardize(*args, alpha=alpha, **options)._averages for fit in self.fits]
        return pooled_averages(parts, self._fit.complete_df).tabulate(alpha)

    def update(self, formula: str, data: Any = None) -> Any:
        """Refit each fit, and pool again. `data` has a data set for each, as `impute` gives."""
        pairs = zip(self.fits, self._each(data), strict=True)
        return self._pool([fit.update(formula, own) for fit, own in pairs])

    def permutation_test(self, *args: Any, **options: Any) -> NoReturn:
        """Refused, as the imputed values depend on those that would be shuffled."""
        raise _not_valid("A permutation test")

    def influence(self) -> NoReturn:
        """Refused: ask each of `fits`."""
        raise ValueError("Influences are not pooled. Ask each fit, as in .fits[0].influence().")

    @property
    def _measure(self) -> Measure:
        measure: Measure = self.fits[0]._measure
        return measure

    def _first_of(self, data: Any) -> Any:
        return self._each(data)[0]

    def _each(self, data: Any) -> list[Any]:
        """The data of each fit, from one for each."""
        each = [None] * len(self.fits) if data is None else data
        if not isinstance(each, list | tuple | Imputations) or len(each) != len(self.fits):
            raise DataError(
                f"Pooled fits need data for each of their {len(self.fits)} imputations. Give the "
                "result of impute, or a list of the completed frames or of their samples."
            )
        return list(each)

    def _row_sizes(self, frame: ModelFrame) -> FloatArray:
        return np.asarray(self.fits[0]._row_sizes(frame))


class PooledSurvival(PooledRegression):
    """Pooled fits of a survival model."""

    def predict_risk(self, data: Any, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """As for one fit, pooled on the log-log scale."""
        tables = [fit.predict_risk(data, times, alpha=alpha) for fit in self.fits]
        return pooled_risks(tables, self._fit.complete_df, alpha)

    def predict_survival(self, data: Any, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """One minus `predict_risk`."""
        tables = [_complement(fit.predict_survival(data, times, alpha=alpha)) for fit in self.fits]
        return _complement(pooled_risks(tables, self._fit.complete_df, alpha))


def _complement(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        estimate=1 - table["estimate"], lower=1 - table["upper"], upper=1 - table["lower"]
    )


def _not_valid(what: str) -> ValueError:
    return ValueError(
        f"{what} is not valid for pooled fits, as it takes the imputed values for observed ones. "
        "Use Wald intervals and wald_test, which allow for the imputation."
    )
