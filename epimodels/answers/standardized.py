"""From standardized means and their covariance to contrasts, tables and curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import check_option
from epimodels.estimate import BoolArray, Estimate, FloatArray, wald_estimate
from epimodels.report import Summary, Table, format_pvalues
from epimodels.report.plots.adjusted import adjusted_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Averages:
    """The `means` (k + 1, q) at each of k `levels` and then as observed, which may be NaN.

    `covariance` is that of ``means.ravel()``. `df` is a number, or a function from the slopes
    (m, (k + 1) q) of m quantities to their degrees of freedom. `vanishing` means are 0 only in the
    limit. `axis` labels the q quantities, if there are several.
    """

    means: FloatArray
    covariance: FloatArray
    df: float | Callable[[FloatArray], Any]
    quantity: str
    title: str
    levels: pd.Index
    axis: pd.Index | None
    vanishing: BoolArray
    has_survival: bool = True  # which 1 less the risk is not, if causes compete

    @property
    def is_curve(self) -> bool:
        return self.axis is not None and self.axis.dtype.kind == "f"

    def tabulate(self, alpha: float) -> "Standardized":
        means, signed = self.means, self.quantity not in ("risk", "rate", "probability")
        odds = None
        with np.errstate(divide="ignore", invalid="ignore"):
            positive = np.where(means > 0, means, np.nan) if signed else means
            ratio = self._against_first(np.log(positive), 1 / positive, alpha, is_ratio=True)
            # As the ratio of the mean had nobody been exposed to the mean as it is.
            ends = np.log(positive) * (np.nan if signed else 1)
            left = self._compare(ends, 1 / positive, [0], -1, alpha, True, self.axis)
            if self.quantity in ("risk", "probability"):
                logits, slopes = np.log(means / (1 - means)), 1 / (means * (1 - means))
                odds = self._against_first(logits, slopes, alpha, is_ratio=True)
        fraction = replace(
            left,
            estimate=1 - left.estimate,
            lower=1 - left.upper,
            upper=1 - left.lower,
            scale="log-complement",
            name="Attributable fraction",
        )
        difference = self._against_first(means, np.ones_like(means), alpha, is_ratio=False)
        return Standardized(self._each_level(alpha), difference, ratio, fraction, odds, self)

    def _each_level(self, alpha: float) -> pd.DataFrame:
        means = self.means[:-1].ravel()
        errors, df = self._errors(np.eye(len(means), self.means.size))
        options: dict[str, Any] = {"alpha": alpha, "index": self._index(self.levels), "df": df}
        table = wald_estimate(means, errors, **options).to_frame()
        if self.axis is not None and not self.is_curve:  # an outcome's levels
            with np.errstate(divide="ignore", invalid="ignore"):
                logit = wald_estimate(means, errors / (means - means**2), scale="logit", **options)
            table["lower"], table["upper"] = logit.lower, logit.upper
        elif self.is_curve and self.quantity == "risk":
            table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
        return table

    def _against_first(
        self, values: FloatArray, slopes: FloatArray, alpha: float, is_ratio: bool
    ) -> pd.DataFrame:
        later, index = list(range(1, len(self.levels))), self._index(self.levels[1:])
        return self._compare(values, slopes, later, 0, alpha, is_ratio, index).to_frame()

    def _compare(
        self,
        values: FloatArray,
        slopes: FloatArray,
        these: list[int],
        that: int,
        alpha: float,
        is_ratio: bool,
        index: pd.Index | None,
    ) -> Estimate:
        """Differences of `values`, which are functions of the means with these `slopes`."""
        each = np.diag(np.nan_to_num(slopes, posinf=0.0).ravel()).reshape(*values.shape, -1)
        gaps = (values[these] - values[that]).ravel()
        errors, df = self._errors((each[these] - each[that]).reshape(len(gaps), -1))
        errors[~np.isfinite(gaps)] = np.nan
        parts = np.exp(gaps) if is_ratio else gaps, errors, np.broadcast_to(df, len(gaps))
        estimate, se, df = (part[0] if index is None else part for part in parts)
        options: dict[str, Any] = {"alpha": alpha, "null": int(is_ratio), "index": index, "df": df}
        return wald_estimate(estimate, se, scale="log" if is_ratio else "identity", **options)

    def _errors(self, slopes: FloatArray) -> tuple[FloatArray, Any]:
        variances = np.einsum("ij,ij->i", slopes @ self.covariance, slopes)
        variances[(variances == 0) & self.vanishing.any()] = np.nan
        df = self.df(slopes) if callable(self.df) else self.df
        return np.sqrt(np.maximum(variances, 0.0)), df

    def _index(self, levels: pd.Index) -> pd.Index:
        return levels if self.axis is None else pd.MultiIndex.from_product([levels, self.axis])


@dataclass(frozen=True, eq=False, repr=False)
class Standardized:
    """Standardized risks, rates or means, with delta-method intervals.

    They take the population as given, unless it is the one that a sample stands for. With several
    times, or an outcome of several levels, the tables have those as a second level of the index.

    Attributes
    ----------
    levels : DataFrame
        The mean had everyone had each level: `estimate`, `se`, `lower` and `upper`.
    difference, ratio, odds_ratio : DataFrame
        Each later level against the first, with a `pvalue`. A ratio's `se` is that of its log.
        Only risks have an odds ratio, and only positive means a ratio.
    attributable_fraction : Estimate
        The share of a risk or rate that would go if everyone had the first level. It is NaN for a
        population whose exposure is not known, and under weights that balance the exposure.
    """

    levels: pd.DataFrame
    difference: pd.DataFrame
    ratio: pd.DataFrame
    attributable_fraction: Estimate
    _odds_ratio: pd.DataFrame | None
    _averages: Averages

    @property
    def odds_ratio(self) -> pd.DataFrame:
        """The marginal odds ratio, which is nearer 1 than a logistic model's own."""
        if self._odds_ratio is None:
            raise AttributeError(f"A {self._averages.quantity} has no odds. Use ratio.")
        return self._odds_ratio

    def to_frame(self) -> pd.DataFrame:
        """The levels, differences, ratios and attributable fraction, each with its `measure`."""
        quantity, levels, axis = self._averages.quantity, self._averages.levels, self._averages.axis
        name, (first, *others) = levels.name, levels
        pairs = [f"{name} {level} vs {first}" for level in others]
        parts = {
            quantity: (self.levels, [f"{name} {level}" for level in levels]),
            f"{quantity} difference": (self.difference, pairs),
        }
        if quantity != "mean":  # which may have any origin
            parts[f"{quantity} ratio"] = self.ratio, pairs
        if quantity in ("risk", "rate"):
            parts["attributable fraction"] = self.attributable_fraction.to_frame(), [name]
        count = 1 if axis is None else len(axis)
        tables = {key: rows.set_axis(np.repeat(of, count)) for key, (rows, of) in parts.items()}
        table = pd.concat(tables, names=["measure", None]).reset_index("measure")
        if axis is not None:
            table.insert(1, axis.name, np.tile(axis, len(table) // count), allow_duplicates=True)
        return table

    def summary(self) -> Summary:
        """The estimates as a printout. Of many times it shows six."""
        table, axis = self.to_frame().dropna(subset="estimate"), self._averages.axis
        title = self._averages.title
        if axis is not None and self._averages.is_curve and len(axis) > 6:
            shown = axis[axis > 0]
            table = table[
                table.iloc[:, 1].isin(shown[np.linspace(0, len(shown) - 1, 6, dtype=int)])
            ]
            title += f"\n6 of {len(axis)} times are shown, and to_frame() has all."
        cells = [
            [
                *_four_digits(np.array([row.estimate, row.lower, row.upper])),
                "" if np.isnan(row.pvalue) else format_pvalues(row.pvalue, 3)[0],
            ]
            for row in table.itertuples()
        ]
        level = f"{100 * (1 - self.attributable_fraction.alpha):.10g}%"
        headings = [" estimate", f" lower {level}", "    upper", "  p-value"]
        labels = [f"{m.capitalize()}, {k}" for k, m in table["measure"].items()]
        if axis is not None or self._averages.quantity in ("restricted mean", "time lost"):
            labels, cells = self._under_headings(table, cells)
        return Summary(f"{title}\n", Table(headings, labels, cells))

    def _under_headings(
        self, table: pd.DataFrame, cells: list[list[str]]
    ) -> tuple[list[str], list[list[str]]]:
        """Each measure is named once, so that long labels leave room for the numbers."""
        labels, axis = [f"  {name}" for name in table.index], self._averages.axis
        if axis is not None:
            places = table.iloc[:, 1].map("{:g}".format if self._averages.is_curve else str)
            labels = [f"{text}, {axis.name} {at}" for text, at in zip(labels, places, strict=True)]
        for k in np.flatnonzero(~table["measure"].duplicated())[::-1]:
            labels.insert(k, table["measure"].iloc[k].capitalize())
            cells.insert(k, [""] * 4)
        return labels, cells

    def plot(
        self,
        kind: str | None = None,
        *,
        labels: Mapping[Any, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the curves over time, with pointwise limits.

        `kind` is "risk" (the default for risks), "survival", "difference" or "ratio". `labels` has
        your words for any name that the plot shows, such as ``{"Time": "Years"}``.
        """
        quantity, levels, axis = self._averages.quantity, self._averages.levels, self._averages.axis
        if axis is None or not self._averages.is_curve or len(axis) < 2:
            raise ValueError(
                "A curve needs several times, as in standardize(exposure, time=[1, 2, 5]). For "
                "these estimates use em.plots.forest(result.to_frame(), measure=...)."
            )
        has_survival = quantity == "risk" and self._averages.has_survival
        kinds = [quantity, *["survival"] * has_survival, "difference", "ratio"]
        check_option("kind", kind := kind or quantity, kinds)
        table, name = self.levels, f"Standardized {kind}"
        if kind == "survival":
            table = 1 - table.rename(columns={"lower": "upper", "upper": "lower"})
        elif kind != quantity:
            table, name = getattr(self, kind), f"Standardized {quantity} {kind}"
        null = {"difference": 0.0, "ratio": 1.0}.get(kind)
        return adjusted_curves(table, name, null, levels[0], labels, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _four_digits(values: FloatArray) -> list[str]:
    """Of the largest, so that a limit near 0 does not lengthen the others."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    decimals = max(3 - int(np.floor(np.log10(largest or 1.0))), 0)
    return [f"{value:.{decimals}f}".replace("nan", "NaN") for value in values]
