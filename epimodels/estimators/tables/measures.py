"""The measures that compare two groups, with their large-sample variances, table by table."""

from typing import Any, NamedTuple

import numpy as np

from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.estimators.linearized import Each, SampledRows, Slopes

NAMES = {
    "OR": "Odds ratio",
    "RR": "Risk ratio",
    "RD": "Risk difference",
    "IRR": "Rate ratio",
    "IRD": "Rate difference",
}
RATIOS = ("OR", "RR", "IRR")
FROM_PEOPLE = ("OR", "RR", "RD")
FROM_TIME = ("IRR", "IRD")


class Comparison(NamedTuple):
    """A measure on its natural scale. The variance of a ratio is that of its log."""

    value: FloatArray
    variance: FloatArray


@np.errstate(divide="ignore", invalid="ignore")
def compare(measure: str, cases: FloatArray, totals: FloatArray) -> Comparison:
    """The measure in each table. `cases` and `totals` are ... x 2, with the exposed first.

    Its variance is a sum over the two groups. With d cases, total n and p = d / n, a group adds
    1/d + 1/(n - d) for OR, 1/d - 1/n for RR, p (1 - p) / n for RD, 1/d for IRR, d / n^2 for IRD.
    """
    level = cases / totals
    if measure == "OR":
        level, variance = cases / (totals - cases), 1 / cases + 1 / (totals - cases)
    elif measure == "RR":
        variance = (1 - level) / cases
    elif measure == "RD":
        variance = level * (1 - level) / totals
    else:
        variance = 1 / cases if measure == "IRR" else level / totals
    contrast = np.divide if measure in RATIOS else np.subtract
    return Comparison(contrast(level[..., 0], level[..., 1]), variance.sum(axis=-1))


def analysis_scale(measure: str, value: FloatArray) -> FloatArray:
    """The log of a ratio, or a difference as it is."""
    return np.log(value) if measure in RATIOS else value


def as_estimate(measure: str, comparison: Comparison, alpha: float, **options: Any) -> Estimate:
    """The Wald interval and test. A variance of zero supports no test."""
    se = np.sqrt(np.where(comparison.variance > 0, comparison.variance, np.nan))
    return wald_estimate(comparison.value, se, alpha=alpha, **_described(measure), **options)


def from_sample(
    measure: str,
    rows: SampledRows,
    value: Any,
    slopes: Slopes,
    each: Each = "table",
    **options: Any,
) -> Estimate:
    """The same from a sample, with the degrees of freedom of a model of the two groups."""
    return rows.estimate(value, slopes, each, rank=2, **_described(measure), **options)


def _described(measure: str) -> dict[str, Any]:
    ratio = measure in RATIOS
    return {"scale": "log" if ratio else "identity", "null": float(ratio), "name": NAMES[measure]}


def lacks_interval(result: Estimate) -> bool:
    return bool(np.isnan([result.lower, result.upper]).any())
