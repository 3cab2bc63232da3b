"""Inverse-variance meta-analysis, with a fixed effect or random effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import (
    Estimate,
    FloatArray,
    HypothesisTest,
    joint_test,
    two_sided,
    wald_estimate,
)
from epimodels.estimators import inputs, printing
from epimodels.estimators.labelled import as_series, in_memory, listing
from epimodels.estimators.trials import heterogeneity
from epimodels.estimators.trials.studies import MEASURE_NAMES, RATIO_MEASURES, study_labels
from epimodels.report import Summary, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "fixed": "fixed effect",
    "DL": "random effects, DerSimonian-Laird",
    "REML": "random effects, REML",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MetaAnalysis(printing.Summarized):
    """Studies and their pooled effect. `meta_analysis` makes one.

    Everything is on the scale of the effects, which for a ratio is its logarithm. `pooled_ratio`,
    `to_frame` and `summary` give ratios.

    Attributes
    ----------
    pooled : Estimate
        The weighted mean effect, with the p-value of the overall test.
    studies : DataFrame
        One row a study: `estimate`, `se`, `lower`, `upper`, `pvalue`, its share of the `weight`,
        and whether it was `corrected` by 0.5.
    heterogeneity : HypothesisTest
        Cochran's Q.
    tau2 : float
        The variance between studies. It is 0 for a fixed effect.
    i2 : float
        The share of the variation that lies between studies, as a fraction.
    method : {"fixed", "DL", "REML"}
        How `tau2` was found.
    measure : str or None
        What the effects are, where that is known.
    """

    pooled: Estimate
    studies: pd.DataFrame
    heterogeneity: HypothesisTest
    tau2: float
    i2: float
    method: str
    measure: str | None
    _df: float = np.inf

    @property
    def is_ratio(self) -> bool:
        """Whether the effects are known to be logarithms of ratios."""
        return self.measure in RATIO_MEASURES

    def pooled_ratio(self) -> Estimate:
        """The pooled effect as a ratio, for effects that are logarithms."""
        if self.measure is not None and not self.is_ratio:
            raise DataError(f"The measure {self.measure!r} is not a ratio. Use .pooled.")
        pooled, name = self.pooled, f"Pooled {MEASURE_NAMES[self.measure or 'ratio'].lower()}"
        estimate, lower, upper = np.exp([pooled.estimate, pooled.lower, pooled.upper])
        return replace(pooled, estimate=estimate, lower=lower, upper=upper, scale="log", name=name)

    def test(self) -> HypothesisTest:
        """The test of no overall effect: z squared, or Knapp and Hartung's t squared."""
        name = "Chi-square test" if np.isinf(self._df) else "Knapp and Hartung's test"
        statistic = (self.pooled.estimate / self.pooled.se) ** 2
        return joint_test(statistic, 1, f"{name} of no effect", self._df)

    def prediction_interval(self, *, method: str = "normal") -> Estimate:
        """Where the true effect of a new study should lie, under random effects.

        `method` is "normal", as in metafor's ``predict``, or "t", on K - 2 degrees of freedom,
        which allows for the error in `tau2`. After ``test="knha"`` the default has t on K - 1, as
        in metafor.
        """
        check_option("method", method, ("normal", "t"))
        if self.method == "fixed":
            raise DataError('A prediction interval needs random effects: method="REML" or "DL".')
        df = self._df if method == "normal" else self._residual_df("The t interval")
        return wald_estimate(
            self.pooled.estimate,
            np.sqrt(self.tau2 + self.pooled.se**2),
            alpha=self.pooled.alpha,
            name="Effect in a new study",
            method="normal" if np.isinf(df) else "t",
            df=df,
        )

    def egger_test(self) -> HypothesisTest:
        """Egger's t test of funnel-plot asymmetry. It has little power below ten studies.

        In R: ``metafor::regtest(fit, model = "lm")``.
        """
        df = self._residual_df("Egger's test")
        precision = 1 / self.studies["se"].to_numpy()
        z = self.studies["estimate"].to_numpy() * precision
        if np.ptp(precision) <= 1e-8 * precision.max():
            raise DataError("Egger's test needs studies that differ in precision.")
        line = stats.linregress(precision, z)
        scatter = np.mean((z - line.intercept - line.slope * precision) ** 2)
        exact_fit = scatter <= 1e-15 * np.var(z) + 1e-24 * np.mean(z**2)  # rounding error alone
        t = np.nan if exact_fit else float(line.intercept / line.intercept_stderr)
        return HypothesisTest(t, df, float(two_sided(t, df)), "Egger's t test")

    def to_frame(self) -> pd.DataFrame:
        """The studies and then "Pooled", with ratios as ratios and their `se` on the log scale.

        The column `kind` is "study" or "pooled".
        """
        rows = [
            self.studies.drop(columns="corrected").assign(kind="study"),
            self.pooled.to_frame().assign(weight=1.0, kind="pooled"),
        ]
        frame = pd.concat(rows, ignore_index=True)
        if self.is_ratio:
            frame[["estimate", "lower", "upper"]] = np.exp(frame[["estimate", "lower", "upper"]])
        return frame.set_axis([*printing.label_texts(self.studies.index), "Pooled"])

    def summary(self) -> Summary:
        """Each study with its weight, the pooled effect, and the heterogeneity."""
        frame, alpha = self.to_frame(), self.pooled.alpha
        columns = printing.limit_columns(frame, self.measure or "effect", alpha)
        columns["weight"] = [f"{weight:.1%}" for weight in frame["weight"]]
        notes = [repr(self.test())]
        if len(self.studies) > 1:
            tau2 = "" if self.method == "fixed" else f"tau^2 = {self.tau2:.4g}, "
            notes += [repr(self.heterogeneity), f"{tau2}I^2 = {self.i2:.1%}"]
        if len(self.studies) > 1 and self.method != "fixed":
            new = self.prediction_interval()
            limits = np.exp([new.lower, new.upper]) if self.is_ratio else [new.lower, new.upper]
            interval = " to ".join(printing.decimals(limits))
            notes.append(f"{printing.level(alpha)} prediction interval: {interval}")
        corrected = self.studies.index[self.studies["corrected"]]
        if len(corrected):
            notes.append(f"0.5 was added to the cells of: {listing(corrected, 40)}")
        size = "1 study" if len(self.studies) == 1 else f"{len(self.studies)} studies"
        table = printing.text_table(list(frame.index), columns)
        limits_by = "" if np.isinf(self._df) else ", Knapp-Hartung limits"
        title = f"Meta-analysis of {size}: {_METHODS[self.method]}{limits_by}"
        return Summary(title, "", table, "", *notes)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "forest",
        labels: Mapping[Any, str] | None = None,
    ) -> "Axes":
        """A "forest" plot of the studies and the pooled effect, or a "funnel" plot."""
        check_option("kind", kind, ("forest", "funnel"))
        return (plots.forest if kind == "forest" else plots.funnel)(self, labels=labels, ax=ax)

    def _residual_df(self, purpose: str) -> int:
        if len(self.studies) < 3:
            raise DataError(f"{purpose} needs at least three studies.")
        return len(self.studies) - 2


def meta_analysis(
    effect: Any,
    variance: Any = None,
    *,
    method: str = "REML",
    test: str = "z",
    measure: str | None = None,
    labels: Any = None,
    alpha: float = 0.05,
) -> MetaAnalysis:
    """Pool the effects of several studies by their inverse variances.

    Parameters
    ----------
    effect : array, Series or DataFrame
        Each study's effect, a ratio as its logarithm. Or the whole table from `study_effects` or
        `effects_from_intervals`, which brings its variances, measure and labels.
    variance : array or Series
        The squared standard errors. A study that lacks either number is left out, with a warning.
    method : {"REML", "DL", "fixed"}
        Random effects by restricted maximum likelihood or by DerSimonian and Laird's moments,
        or one fixed effect.
    test : {"z", "knha"}
        Normal limits, or Knapp and Hartung's, which allow for the error in `tau2` and keep their
        coverage better with few studies.
    measure : str
        What the effects are, as in `effects_from_intervals`, so that ratios print as ratios.
    labels : sequence
        The names of the studies.
    alpha : float
        The intervals have confidence 1 - alpha.

    Returns
    -------
    MetaAnalysis
        With `pooled`, `pooled_ratio`, `studies`, `test`, `heterogeneity`, `tau2`, `i2`,
        `prediction_interval`, `egger_test` and `summary`.

    Notes
    -----
    In R: ``metafor::rma(yi, vi, method = "REML", test = "z")``, with "FE" for "fixed".

    Examples
    --------
    >>> import epimodels as em
    >>> bcg = em.datasets.load("bcg")
    >>> tables = bcg[["tpos", "tneg", "cpos", "cneg"]].to_numpy().reshape(-1, 2, 2)
    >>> em.meta_analysis(em.study_effects(tables, measure="RR")).pooled_ratio()
    Pooled risk ratio: 0.4894 (95% CI 0.3441 to 0.6962; wald), p = 7.054e-05
    """
    check_option("method", method, _METHODS)
    check_option("test", test, ("z", "knha"))
    corrected = False
    effect = in_memory(effect)
    if isinstance(effect, pd.DataFrame):
        measure = _measure_of(effect, variance, measure)
        corrected = effect.get("corrected", False)
        effect, variance = effect["effect"], effect["variance"]
    if measure is not None:
        check_option("measure", measure, MEASURE_NAMES)
    arrays, index = inputs.aligned(effect=effect, variance=variance, corrected=corrected)
    y, v, patched = np.atleast_1d(*arrays)
    if y.ndim > 1 or np.size(as_series(effect)) != y.size:
        raise DataError("effect and variance must each have one value a study.")
    index = study_labels(labels, index, len(y))
    inputs.refuse(np.isinf(y), "effect", y, "must be finite. study_effects handles empty cells.")
    inputs.check_positive("variance", v)
    known = ~np.isnan(y + v)
    if not known.any():
        raise DataError("No study has both an effect and a variance.")
    if not known.all():
        warn(f"Left out, for a missing value: {listing(index[~known])}.", DataWarning)
    y, v, index = y[known], v[known], index[known]

    q, tau2, i2 = _between_studies(y, v, method)
    weights = 1 / (v + tau2)
    studies = wald_estimate(y, np.sqrt(v), null=0, alpha=alpha, index=index).to_frame()
    name = MEASURE_NAMES[measure].lower() if measure else "effect"
    name = f"Pooled log {name}" if measure in RATIO_MEASURES else f"Pooled {name}"
    mean, se = np.average(y, weights=weights), weights.sum() ** -0.5
    df, limits = (len(y) - 1, test) if test == "knha" else (np.inf, "wald")
    if test == "knha":
        se *= _knapp_hartung_factor(y, v + tau2, method)
    return MetaAnalysis(
        pooled=wald_estimate(mean, se, null=0, alpha=alpha, name=name, method=limits, df=df),
        studies=studies.assign(weight=weights / weights.sum(), corrected=patched[known] == 1),
        heterogeneity=q,
        tau2=tau2,
        i2=i2,
        method=method,
        measure=measure,
        _df=df,
    )


def _knapp_hartung_factor(y: FloatArray, total_variance: FloatArray, method: str) -> float:
    """The scatter of the effects, over that which their variances lead one to expect."""
    if method == "fixed":
        raise DataError('test="knha" needs random effects: method="REML" or "DL".')
    if len(y) < 2:
        raise DataError('test="knha" needs at least two studies. Use test="z".')
    factor = np.sqrt(heterogeneity.cochran_q(y, total_variance) / (len(y) - 1))
    if factor < 1e-8:
        warn(
            "The effects are all equal, so Knapp and Hartung's interval does not exist. "
            'Use test="z".',
            DataWarning,
        )
        return np.nan
    return float(factor)


def _measure_of(table: pd.DataFrame, variance: Any, measure: str | None) -> str | None:
    """The one measure of a table of studies."""
    if variance is not None or not {"effect", "variance"} <= set(table.columns):
        raise DataError(
            "A table of studies comes alone, with columns effect and variance, as from "
            "study_effects or effects_from_intervals."
        )
    found = {*table.get("measure", []), measure} - {None}
    if len(found) > 1:
        raise DataError(
            f"The studies mix the measures {listing(sorted(map(str, found)))}. To pool "
            "them all the same, give the columns effect and variance separately."
        )
    return found.pop() if found else None


def _between_studies(
    y: FloatArray, v: FloatArray, method: str
) -> tuple[HypothesisTest, float, float]:
    """Cochran's test, tau^2 and I^2."""
    name, df = "Cochran's Q test of homogeneity", len(y) - 1
    if not df:
        return HypothesisTest(0.0, 0, 1.0, name), 0.0, 0.0
    q = heterogeneity.cochran_q(y, v)
    tau2 = (heterogeneity.reml if method == "REML" else heterogeneity.dersimonian_laird)(y, v)
    i2 = tau2 / (tau2 + heterogeneity.typical_variance(v))
    return joint_test(q, df, name), 0.0 if method == "fixed" else tau2, i2
