"""Rubin's rules for the answers that each imputation's fit gives to one question."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.standardized import Averages
from epimodels.errors import DataError
from epimodels.estimate import FloatArray, critical_value, two_sided
from epimodels.likelihood.intervals import standardized
from epimodels.likelihood.rows.links import CLOGLOG, LINKS
from epimodels.study.pooling.rules import Variances, between_covariance

_FIGURES = ["estimate", "se", "lower", "upper"]


def pooled_table(
    tables: Sequence[pd.DataFrame], dfs: Sequence[float], complete_df: float, alpha: float
) -> pd.DataFrame:
    """Tables with Wald limits on `dfs`, pooled row by row on the scale where those are symmetric.

    That scale is the one of `se`, so a table shows it: the limits lie so many errors away on it.
    """
    values, errors, lower, upper = _figures(tables)
    reach = errors * critical_value(alpha, np.array(dfs))[..., None]
    misses = []
    with np.errstate(all="ignore"):
        for link in LINKS.values():
            centre = link.predictor(values)
            sides = [
                np.abs(np.abs(link.predictor(end) - centre) / reach - 1) for end in (lower, upper)
            ]
            misses.append(np.where(reach == 0, 0 * centre, np.fmin(*sides)).max(axis=0))
    miss = np.nan_to_num(misses, nan=np.inf)
    scales = np.where(miss.min(axis=0) < 1e-3, np.array(list(LINKS))[miss.argmin(axis=0)], "")
    table = _combined(tables[0], values, errors, scales, complete_df, alpha)
    # An estimate that is infinite on its scale has no pooled limits, unless all the fits agree.
    agreed = (scales == "") & np.all(values == values[0], axis=0)
    table.loc[agreed, _FIGURES] = np.column_stack(
        [values[0], errors.max(axis=0), lower.min(axis=0), upper.max(axis=0)]
    )[agreed]
    return table


def pooled_risks(tables: Sequence[pd.DataFrame], complete_df: float, alpha: float) -> pd.DataFrame:
    """Tables of risks, pooled as the logarithms of cumulative hazards where those are finite."""
    risks, errors = _figures(tables)[:2]
    inside = np.all((risks > 0) & (risks < 1), axis=0)
    with np.errstate(all="ignore"):
        errors = errors / np.where(inside, CLOGLOG.slope(CLOGLOG.predictor(risks)), 1.0)
        scales = np.where(inside, "cloglog", "identity")
        table = _combined(tables[0], risks, errors, scales, complete_df, alpha)
        table["se"] *= np.where(inside, CLOGLOG.slope(CLOGLOG.predictor(table["estimate"])), 1.0)
    return table.assign(lower=table["lower"].clip(0, 1), upper=table["upper"].clip(0, 1))


def pooled_averages(parts: Sequence[Averages], complete_df: float) -> Averages:
    """Standardized means. Each imputation averages over its own completed population."""
    first = parts[0]
    if not all(part.levels.equals(first.levels) for part in parts):
        raise _unlike_rows()
    values = np.array([part.means.ravel() for part in parts])
    within, known = np.mean([part.covariance for part in parts], axis=0), np.nan_to_num(values)
    return replace(
        first,
        means=values.mean(axis=0).reshape(first.means.shape),
        covariance=within + between_covariance(known),
        df=partial(_degrees, known, within, complete_df),
        title=f"{first.title}, pooled over {len(parts)} imputations",
        vanishing=np.all([part.vanishing for part in parts], axis=0),
    )


def _degrees(values: FloatArray, within: FloatArray, complete_df: float, slopes: FloatArray) -> Any:
    variances = np.einsum("ij,ij->i", slopes @ within, slopes)
    return Variances.of(values @ slopes.T, variances[None], complete_df).df


def _figures(tables: Sequence[pd.DataFrame]) -> FloatArray:
    """The estimates, errors, lower and upper limits, (4, m, k)."""
    if not all(table.index.equals(tables[0].index) for table in tables):
        raise _unlike_rows()
    return np.array([table[_FIGURES].to_numpy(float) for table in tables]).transpose(2, 0, 1)


def _combined(
    like: pd.DataFrame,
    values: FloatArray,
    errors: FloatArray,
    scales: Any,
    complete_df: float,
    alpha: float,
) -> pd.DataFrame:
    """The table `like`, with each row pooled on the scale that is named for it, if one is."""
    found = np.full((5, len(like)), np.nan)
    for name, link in LINKS.items():
        rows = scales == name
        with np.errstate(all="ignore"):
            each = link.predictor(values[:, rows])
            spread = Variances.of(each, errors[:, rows] ** 2, complete_df)
            centre, error, df = each.mean(axis=0), spread.errors, spread.df
            ends = [
                link.mean(centre + side * critical_value(alpha, df) * error) for side in (-1, 1)
            ]
            pvalues = two_sided(standardized(centre, error), df)
            found[:, rows] = link.mean(centre), error, *ends, pvalues
    table = like.assign(**dict(zip(_FIGURES, found[:4], strict=True)))
    if "pvalue" in like:
        table["pvalue"] = np.where(like["pvalue"].isna(), np.nan, found[4])
    return table


def _unlike_rows() -> DataError:
    return DataError(
        "The imputations' fits give answers for different rows or values, which cannot be pooled. "
        "Name the values, as in {'age': [50, 60]}, or for a prediction give the data."
    )
