"""The two values that every method returns: an estimate with its interval, and a test."""

from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Scale: TypeAlias = Literal["identity", "log", "logit"]

_TRANSFORMS: dict[str, tuple[Any, Any]] = {
    "identity": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
}


def _number(value: float) -> str:
    """Four significant digits, but never fewer than the whole part has."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def html_text(text: str) -> str:
    """A notebook typesets what lies between two dollar signs, unless a tag comes between them."""
    return escape(text).replace("$", "<span>$</span>")


def html_frame(content: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{content}</div>'


def html_table(frame: pd.DataFrame, title: str = "", **options: Any) -> str:
    """A frame for a notebook, in which the user's labels stay text."""
    table = frame.to_html(float_format=_number, max_rows=60, **options)
    heading = f"<p>{html_text(title)}</p>" if title else ""
    return html_frame(heading + table.replace("$", "<span>$</span>"))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate:
    """A quantity with its standard error and confidence interval.

    The numbers are floats for scalar input, and read-only arrays of one shape otherwise.

    Attributes
    ----------
    estimate, lower, upper : float or ndarray
        The value and its confidence limits, on the natural scale.
    se : float or ndarray
        The standard error, on `scale`.
    pvalue : float, ndarray or None
        Two-sided, where the quantity has a null value.
    method : str
        How the interval was found.
    scale : {"identity", "log", "logit", "log-complement"}
        The scale on which `se` stands. The last is log(1 - estimate).
    alpha : float
        The interval has confidence 1 - alpha.
    name : str
        What was estimated.
    index : pandas.Index or None
        The labels of labelled input.

    Examples
    --------
    >>> import epimodels as em
    >>> em.risk(30, 200)
    Risk: 0.15 (95% CI 0.1005 to 0.1995; wald)
    """

    estimate: Any
    se: Any
    lower: Any
    upper: Any
    pvalue: Any = None
    method: str
    scale: str
    alpha: float
    name: str
    index: pd.Index | None = None

    def __post_init__(self) -> None:
        columns = self._columns()
        for column, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
            own = np.array(values, dtype=float)
            own.flags.writeable = False
            object.__setattr__(self, column, own if own.ndim else float(own))
        if self.index is not None and not isinstance(self.index, pd.Index):
            object.__setattr__(self, "index", pd.Index(self.index))

    def _columns(self) -> dict[str, Any]:
        names = ["estimate", "se", "lower", "upper"] + ["pvalue"] * (self.pvalue is not None)
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> pd.DataFrame:
        """One row a value, with `estimate`, `se`, `lower`, `upper` and any `pvalue`."""
        shape, index = np.shape(self.estimate), self.index
        if index is None and not shape:
            index = pd.Index([self.name or "estimate"])
        elif index is None and len(shape) > 1:
            index = pd.MultiIndex.from_product([range(size) for size in shape])
        return pd.DataFrame({k: np.ravel(v) for k, v in self._columns().items()}, index=index)

    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):.10g}% CI"

    def _title(self) -> str:
        scale = "" if self.scale == "identity" else f"; se on the {self.scale} scale"
        return f"{self.name or 'Estimate'} ({self._level()}; {self.method}{scale})"

    def __repr__(self) -> str:
        if np.ndim(self.estimate):
            return (
                f"{self._title()}\n{self.to_frame().to_string(float_format=_number, max_rows=60)}"
            )
        limits = f"{self._level()} {_number(self.lower)} to {_number(self.upper)}"
        test = "" if self.pvalue is None else f", p = {self.pvalue:.4g}"
        return (
            f"{self.name or 'Estimate'}: {_number(self.estimate)} ({limits}; {self.method}){test}"
        )

    def _repr_html_(self) -> str:
        return html_table(self.to_frame(), self._title())


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    statistic : float
        The test statistic. NaN for an exact test that has none.
    df : int, float or None
        Its degrees of freedom, where it has them.
    pvalue : float
        The probability under the null hypothesis of a result at least this extreme.
    method : str
        The name of the test.
    df_denominator : float or None
        For an F test, its second degrees of freedom.

    Examples
    --------
    >>> import epimodels as em
    >>> em.two_by_two([[30, 70], [15, 85]]).chi2_test()
    Pearson's chi-square test: statistic = 6.452, df = 1, p = 0.01109
    """

    statistic: float
    df: float | None
    pvalue: float
    method: str
    df_denominator: float | None = field(default=None, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """One row, with `statistic`, `df` and `pvalue`."""
        df = np.nan if self.df is None else self.df
        row = {"statistic": self.statistic, "df": df}
        if self.df_denominator is not None:
            row["df_denominator"] = self.df_denominator
        return pd.DataFrame(row | {"pvalue": self.pvalue}, index=[self.method])

    def __repr__(self) -> str:
        parts = [] if np.isnan(self.statistic) else [f"statistic = {_number(self.statistic)}"]
        parts += [] if self.df is None else [f"df = {self.df:g}"]
        if self.df_denominator is not None:
            parts[-1] += f" and {self.df_denominator:g}"
        return f"{self.method}: {', '.join([*parts, f'p = {self.pvalue:.4g}'])}"

    def _repr_html_(self) -> str:
        return html_table(HypothesisTest.to_frame(self).drop(columns=["df"] * (self.df is None)))


def critical_value(alpha: float, df: Any = np.inf) -> Any:
    """The standard errors from an estimate to its limits: Student's t, or if `df` is infinite z."""
    normal = -special.ndtri(alpha / 2)
    if np.all(np.isinf(df)):
        return normal
    return np.where(np.isinf(df), normal, -special.stdtrit(df, alpha / 2))[()]


def two_sided(statistic: Any, df: Any = np.inf) -> Any:
    """The p-value of a t statistic, or if `df` is infinite of a z."""
    tail = -np.abs(statistic)
    return 2 * (special.ndtr(tail) if np.all(np.isinf(df)) else special.stdtr(df, tail))


def joint_test(
    chi_square: float, df: float, method: str, df_denominator: float = np.inf
) -> HypothesisTest:
    """A chi-square test, which is an F test if the covariance has finite degrees of freedom."""
    if not df:
        return HypothesisTest(0.0, 0, np.nan, method)
    if np.isinf(df_denominator):
        return HypothesisTest(float(chi_square), df, float(special.chdtrc(df, chi_square)), method)
    ratio = float(chi_square / df)
    pvalue = float(special.fdtrc(df, df_denominator, ratio))
    return HypothesisTest(ratio, df, pvalue, f"{method}, F", df_denominator=df_denominator)


def wald_estimate(
    estimate: ArrayLike,
    se: ArrayLike,
    *,
    scale: Scale = "identity",
    alpha: float = 0.05,
    null: float | None = None,
    name: str = "",
    index: pd.Index | None = None,
    method: str = "wald",
    df: Any = np.inf,
) -> Estimate:
    """Limits g^-1(g(estimate) -+ z se), and a p-value against `null`, where g is `scale`.

    `estimate` and `null` are on the natural scale and `se` is on `scale`. Where g(estimate) and
    `se` are both infinite, as with an empty cell, one limit is the estimate and the other is NaN.
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives a 95% interval.")
    forward, back = _TRANSFORMS[scale]
    value, error = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        centre, margin = forward(value), critical_value(alpha, df) * error
        lower, upper = back(centre - margin), back(centre + margin)
        pvalue = None if null is None else two_sided((centre - forward(null)) / error, df)
    return Estimate(
        estimate=value,
        se=error,
        lower=lower,
        upper=upper,
        pvalue=pvalue,
        method=method,
        scale=scale,
        alpha=alpha,
        name=name,
        index=index,
    )
