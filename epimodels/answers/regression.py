"""What a fit of a formula can be asked about exposures, populations and its own rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.answers import modification
from epimodels.answers.dose_response import DoseResponse, dose_response
from epimodels.answers.measures import Measure
from epimodels.answers.permutation import PermutationTest, permutation_test
from epimodels.answers.population import Average, Means, Standard, standardize
from epimodels.answers.refitting import updated
from epimodels.answers.results import Results
from epimodels.answers.sample_summary import unless_of_sample
from epimodels.answers.standardized import Standardized
from epimodels.answers.subgroups import Subgroups, subgroups, trend_test
from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.errors import FormulaError, check_option
from epimodels.estimate import BoolArray, FloatArray, HypothesisTest
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.intervals import exponentiated
from epimodels.sampling.drawing import Drawn
from epimodels.sampling.influences import Influences, StoredInfluences


class RegressionResults(Results):
    """A fit of a formula, which can also answer questions about exposures and populations."""

    model: FormulaLikelihood

    @property
    def _measure(self) -> Measure:
        raise NotImplementedError

    summary = unless_of_sample(Results.summary)

    def __init_subclass__(cls) -> None:
        if "summary" in vars(cls):
            cls.summary = unless_of_sample(cls.summary)

    def effects(
        self,
        of: Any = None,
        by: Any = None,
        method: str | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The coefficients on the epidemiologist's scale, such as rate ratios.

        Parameters
        ----------
        of : str or dict, optional
            An exposure. Each of its levels is compared with the first, and a number's effect is
            per unit. ``{"age": [50, 60]}`` compares chosen values.
        by : str, list or dict, optional
            The modifiers, within each level of which the effect is given, as ``Epi::effx`` does.
            ``{"age": [50, 70]}`` gives it at chosen values.
        method : {"wald", "profile", "profile-spline"}, optional
            For both the intervals and the p-values. The default is that of `conf_int`.
        alpha : float
            The intervals have confidence 1 - alpha.

        Returns
        -------
        DataFrame
            `measure`, `estimate`, `se`, `lower`, `upper` and `pvalue`. A ratio's `se` is that of
            its logarithm.
        """
        if of is None and by is None:
            return self._all_effects(method, alpha)
        design, offset, names = modification.differences(self.model, of, by)
        tables = []
        for label, columns in self._fit.problem.predictors.items():
            rows, measure = design @ self._all_rows[columns], self._measure_of(label)
            labels = [f"{label}:{name}" if label else name for name in names]
            table = self._intervals(rows, labels, alpha, method, constants=offset)
            table.insert(0, "measure", measure.effect)
            tables.append(exponentiated(table) if measure.is_ratio else table)
            offset = 0 * offset  # it is in the first predictor only
        return pd.concat(tables)

    def dose_response(
        self,
        x: str,
        reference: float | None = None,
        values: Any = None,
        *,
        by: Any = None,
        method: str = "wald",
        alpha: float = 0.05,
    ) -> DoseResponse:
        """The effect of the column `x` as a curve. In R: ``rms::contrast`` and ``anova``.

        Each of `values` is compared with `reference`. By default they run from the 1st to the 99th
        percentile, against the median. The other arguments are those of `effects`.

        >>> import epimodels as em
        >>> fit = em.CoxPH('Surv(tox, xst == "Dead") ~ rcs(age, 4)', em.datasets.load("brca")).fit()
        >>> curve = fit.dose_response("age", reference=50, values=[30, 80])
        >>> curve.to_frame()["estimate"].round(1).tolist(), curve.nonlinearity.df
        ([1.5, 3.0], 2)
        """
        return dose_response(self, x, reference, values, by, method=method, alpha=alpha)

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Interaction of two exposures on the additive scale, from a model of ratios.

        `a` and `b` name variables with two levels, or choose two, as ``{"size": [low, high]}``.
        The rows are "RERI" (the relative excess risk due to interaction), "AP" (the attributable
        proportion) and "S" (the synergy index), with delta-method intervals. They are easiest to
        read when both first levels are those of lower risk.
        """
        if not self._measure.is_ratio:
            raise ValueError(
                "This model is already additive: its interaction coefficient, in effects(), is the "
                "interaction on that scale. RERI needs a model of ratios."
            )
        return modification.additive_interaction(self.model, self._fit, a, b, alpha)

    def standardize(
        self,
        exposure: Any,
        time: Any = None,
        population: Any = None,
        *,
        kind: str | None = None,
        alpha: float = 0.05,
    ) -> Standardized:
        """The mean risk, rate or outcome had everyone had each level of an exposure.

        Parameters
        ----------
        exposure : str or dict
            A variable of the model. ``{"age": [50, 60]}`` chooses the values.
        time : float, list or dict, optional
            For a survival model, the time by which the risk is taken. Several give curves. For a
            binomial fit to person-periods, ``{"month": [12, 24]}`` names the column of periods,
            and gives the risk by the end of those.
        population : DataFrame, optional
            The people to average over, if not the fitted rows. Rows count by their weights,
            trials or person-time if it has those columns, and otherwise equally. For a sample
            the default is the population that it stands for.
        kind : {"restricted_mean"}, optional
            The mean time free of the event from 0 to `time`, in place of the risk.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        check_option("kind", kind, (None, "restricted_mean"))
        standard = self._restricted_mean(time) if kind else self._standard(time)
        return standardize(self.model, self._fit, standard, exposure, population, alpha)

    def update(self, formula: str, data: Any = None) -> Self:
        """Fit the same model with a changed formula. In R: ``update(fit, formula, data=)``.

        Weights, person-time, offset, subset, link and the options of `fit` are kept.

        Parameters
        ----------
        formula : str
            In which "." stands for what was on that side, as in ``". ~ . + age - size"``.
        data : DataFrame or sample, optional
            Without it, the refit has the fit's own rows and can use only the columns that the fit
            did. With it, the rows are read afresh, so missing values may change their number. But
            arrays given as arguments, and a sample's design, belong to the fit's rows: a DataFrame
            must then be the fit's own, and only adds columns to those rows.

        Examples
        --------
        >>> import epimodels as em
        >>> lung = em.datasets.load("lung")
        >>> fit = em.CoxPH("Surv(time, status) ~ sex + age", lung).fit()
        >>> fit.update(". ~ . - age + ph.ecog", lung).model.formula
        'Surv(time, status) ~ sex + ph.ecog'
        """
        model: Any = updated(self.model, formula, data)
        refit: Self = model._fitted(**self._options | {"start": None})
        return refit

    def subgroups(
        self, exposure: Any, by: Any, data: Any = None, *, alpha: float = 0.05
    ) -> Subgroups:
        """An exposure's effect within each level of each of some variables, with Wald's limits.

        Each variable takes one refit, which adds it and its interaction with the exposure. The
        other terms are shared by its levels. In R: ``update(fit, . ~ . + exposure * variable)``.

        Parameters
        ----------
        exposure : str or dict
            As `of` in `effects`.
        by : str or list of str
            Columns with few values, or expressions such as ``"age > 60"``.
        data : DataFrame or sample, optional
            As in `update`: needed for a column that the fit did not use.
        alpha : float
            The intervals have confidence 1 - alpha.

        Examples
        --------
        >>> import epimodels as em
        >>> fit = em.CoxPH("Surv(time, status) ~ sex + age", em.datasets.load("lung")).fit()
        >>> fit.subgroups("sex", "age > 65").interaction["df"].to_dict()
        {'age > 65': 1}
        """
        return subgroups(self, exposure, by, data, alpha)

    def trend_test(self, factor: str, *, scores: Any = None) -> HypothesisTest:
        """Wald's test of a linear trend over a factor's levels, from a refit on the same rows.

        The levels are scored 1, 2, ... in their order, or by `scores`, a list or a dict by level.
        In R: ``update(fit, . ~ . - factor + as.numeric(factor))``.
        """
        return trend_test(self, factor, scores)

    def permutation_test(
        self, term: Any, n: int = 1000, *, seed: int | None = None, n_jobs: int | None = None
    ) -> PermutationTest:
        """Test a term, or a list of terms, by shuffling its variables `n` times and refitting.

        Values are shuffled within strata. Clusters trade values whole if each has one value, and
        otherwise rows trade within their cluster. The statistic is the likelihood ratio, or under
        a robust covariance the robust score. Failed refits are counted and left out.
        `n_jobs` is as in `bootstrap`.
        """
        if self._drawn is not None:
            raise ValueError(
                "A permutation test is not valid for a sample, whose rows cannot trade values "
                "without changing how they were drawn or weighted. Use wald_test or score_test."
            )
        names = [term] if isinstance(term, str) else list(term)
        return permutation_test(self.model, names, partial(self._test_on, names), n, seed, n_jobs)

    def influence(self) -> pd.DataFrame:
        """How much each fitted row, with its weight, moves the fit to first order.

        `displacement` is the fall in twice the log-likelihood if the coefficients were those
        without the row. Each `dfbeta_` column is how much the row adds to a coefficient.
        """
        frame = self.model._in_memory("influence")
        scores = self._scores(frame)
        table = pd.DataFrame(scores @ self._score_scale("dfbeta"), frame.index, self._names)
        table = table.add_prefix("dfbeta_")
        table.insert(0, "displacement", np.einsum("ij,ij->i", scores @ self._maximum.bread, scores))
        return table

    def _all_effects(self, method: str | None, alpha: float) -> pd.DataFrame:
        measures, ratios = [self._measure.baseline] * len(self._names), self._are_ratios
        for label, columns in self._fit.problem.predictors.items():
            absorbed = self.model._intercept == "absorbed"
            measures[columns] = self._measure_of(label).names(self.model._sample, absorbed)
        table = self._intervals(self._rows, self._names, alpha, method)
        table.loc[ratios] = exponentiated(table.loc[ratios])
        table.insert(0, "measure", measures)
        return table

    def _first_of(self, data: Any) -> Any:
        """One data set, from what `update` takes."""
        return data

    def _measure_of(self, predictor: str) -> Measure:
        return self._measure

    @property
    def _are_ratios(self) -> BoolArray:
        """Which coefficients are logarithms. Those after the last linear predictor are not."""
        ratios = np.full(len(self._names), self._measure.is_ratio)
        for label, columns in self._fit.problem.predictors.items():
            ratios[columns], ratios[columns.stop :] = self._measure_of(label).is_ratio, False
        return ratios

    def _contrast_is_ratio(self, used: BoolArray) -> bool:
        ratios = self._are_ratios[used]
        if ratios.any() and not ratios.all():
            raise FormulaError("These coefficients are on different scales. Contrast them apart.")
        return bool(ratios.any()) if used.any() else self._measure.is_ratio

    def _test_on(self, names: list[str], frame: ModelFrame | None) -> HypothesisTest:
        results = self if frame is None else self._on_model(self.model._with_frame(frame))
        return results._test("lr" if self.cov_type == "nonrobust" else "score", names)

    @property
    def _drawn(self) -> Drawn | None:
        """The sampling of a fit to a sample."""
        return self._fit.sandwich if isinstance(self._fit.sandwich, Drawn) else None

    @property
    def _params(self) -> FloatArray:
        """The coefficients, with 0 for aliased ones."""
        return self._rows @ self._fit.theta

    def _linear_for_ranks(self, frame: ModelFrame) -> FloatArray:
        """The linear predictor, by columns: a matrix product may round equal rows differently."""
        eta = np.zeros(frame.n) if frame.offset is None else frame.offset.copy()
        params = self._params
        for rows in row_blocks(frame.n, len(params)):
            for column, value in zip(frame.design(rows).T, params, strict=True):
                eta[rows] += value * column
        return eta

    def _scores(self, frame: ModelFrame) -> FloatArray:
        """Each row's part of the working score, or NaN if it has none."""
        scores = self._fit.problem.kernel.scores(self._fit.theta).stack()
        if len(scores) == frame.n:
            return scores
        everyone = np.full((frame.n, scores.shape[1]), np.nan)
        everyone[self.model._counted(frame)] = scores
        return everyone

    def _score_scale(self, kind: str) -> FloatArray:
        """What turns working scores into "score", "dfbeta" or "dfbetas" residuals, (r, p)."""
        fit, listed = self._maximum, self._fit.problem.listed
        aliased = fit.problem.coordinates.aliased[listed]
        if kind == "score":
            return np.where(aliased, np.nan, fit.problem.coordinates.to_working[:, listed])
        scale = np.where(aliased | fit.infinite(self._rows), np.nan, fit.bread @ self._rows.T)
        return scale / np.sqrt(np.diag(self._rows @ scale)) if kind == "dfbetas" else scale

    def _score_residuals(self, kind: str) -> pd.DataFrame:
        frame = self.model._in_memory("A residual")
        weights = 1.0 if frame.weights is None else frame.weights[:, None]
        values = self._scores(frame) @ self._score_scale(kind) / weights
        return pd.DataFrame(values, frame.index, self._names, copy=False)

    def _restricted_mean(self, time: Any) -> Standard:
        raise ValueError("A restricted mean needs a survival model, such as CoxPH or Weibull.")

    def _standard(self, time: Any) -> Standard:
        """What `standardize` averages, after checking `time`."""
        raise NotImplementedError

    def _row_sizes(self, frame: ModelFrame) -> FloatArray:
        """How much each row counts in a population."""
        return np.ones(frame.n) if frame.weights is None else frame.weights

    def _delta_method(self, parts: Sequence[Average]) -> Means:
        """The means over some frames, which depend on the data through the coefficients alone."""
        values, slopes, each = zip(*parts, strict=True)
        rows = np.vstack(slopes) @ self._all_rows
        first = np.tile(rows[: len(rows) // len(parts)], (len(parts), 1))
        if np.isnan(self._fit.errors(np.vstack([rows, rows - first]))).any():
            rows[:] = np.nan
        if self._drawn is None:
            return Means(np.array(values), rows @ self._fit.covariance @ rows.T, slopes=rows)
        return Means(np.array(values), self._influences(rows), each)

    def _influences(self, rows: FloatArray) -> Influences:
        """Those of the fitted rows on some quantities (k, r)."""
        fit = self._maximum
        scores = fit.problem.kernel.scores(fit.theta).stack()
        return StoredInfluences(scores @ (fit.bread @ rows.T))
