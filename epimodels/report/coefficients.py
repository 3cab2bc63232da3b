"""The table of coefficients, rounded as R's ``printCoefmat`` rounds it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from epimodels.report.numbers import format_numbers, format_pvalues, round_decimals
from epimodels.report.summary import Table

_STARS = {"***": 0.001, "**": 0.01, "*": 0.05, ".": 0.1}
_LEGEND = "---\nSignif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1"  # noqa: RUF001


def coefficient_blocks(
    coefficients: pd.DataFrame,
    estimates: Mapping[str, ArrayLike],
    test_headings: tuple[str, str],
    *,
    digits: int = 4,
    stars: bool = True,
) -> list[str | Table]:
    """The table and, if any row has a star or a dot, the legend.

    `estimates` maps headings to the columns that share their decimals. After them come the
    `statistic` and `pvalue` of `coefficients`, under `test_headings`.
    """
    aliased = coefficients["estimate"].isna().to_numpy()
    values = np.column_stack([np.asarray(column, dtype=float) for column in estimates.values()])
    statistics = np.where(aliased, np.nan, coefficients["statistic"].to_numpy(dtype=float))
    pvalues = np.where(aliased, np.nan, coefficients["pvalue"].to_numpy(dtype=float))
    cells = np.column_stack(
        [
            _format_estimates(values, digits),
            format_numbers(round_decimals(statistics, digits - 1), digits),
            format_pvalues(pvalues, digits - 1),
        ]
    )
    cells = spell_missing(cells, np.column_stack([values, statistics, pvalues]), aliased)
    headings, names = [*estimates, *test_headings], list(coefficients.index)
    if not (stars and (pvalues < _STARS["."]).any()):
        return [Table(headings, names, cells.tolist())]
    marks = np.select([pvalues <= level for level in _STARS.values()], list(_STARS), " ")
    marks = np.char.ljust(marks, np.char.str_len(marks).max())
    return [Table([*headings, ""], names, np.column_stack([cells, marks]).tolist()), _LEGEND]


def spell_missing(
    cells: NDArray[np.str_], values: NDArray[np.float64], aliased: NDArray[np.bool_]
) -> NDArray[np.str_]:
    """R tells a value that was not estimated, NA, from one that came out undefined, NaN."""
    return np.where(np.isnan(values), np.where(aliased, "NA", "NaN")[:, None], cells)


def _format_estimates(values: NDArray[np.float64], digits: int) -> NDArray[np.str_]:
    """Round all columns to the decimals that give the smallest value `digits` digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    magnitude = int(np.floor(np.log10(sizes.min()))) if sizes.size else 0
    rounded = round_decimals(values, max(1, digits - 1 - magnitude))
    return np.reshape(format_numbers(rounded, digits), values.shape)
