"""Whether one model of a formula is a special case of another, judged from their data."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.estimate import FloatArray
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.linalg import independent_columns
from epimodels.likelihood.model import Likelihood

Shared = tuple[list[Any], FloatArray | None]  # the outcome's arrays, and the offset


def in_order_of(big: ModelFrame, small: ModelFrame) -> ModelFrame:
    """The rows of `small` in the order of those of `big`, if their labels pair them off."""
    if big.index.equals(small.index) or not (big.index.is_unique and small.index.is_unique):
        return small
    order = small.index.get_indexer(big.index)
    return small.take(order) if np.all(order >= 0) else small


def why_not_nested(
    big: ModelFrame, small: ModelFrame, of_big: Shared, of_small: Shared, absorbed: bool
) -> str | None:
    """For rows in memory."""
    (shared, offset), (other, other_offset) = of_big, of_small
    if not all(map(_same, shared, other)):
        return "they did not use the same rows, outcomes, weights, strata and person-time"
    shift = np.zeros(big.n)
    shift += 0.0 if other_offset is None else other_offset
    shift -= 0.0 if offset is None else offset
    shift[np.abs(shift) < 1e-12] = 0.0
    if not _spans(big, small, shift, absorbed):
        return "neither is nested in the other, as each has a term or offset that the other lacks"
    return None


def why_not_a_point_of(larger: Likelihood, smaller: Fit) -> str | None:
    """Rows in Dask cannot be paired off, but the larger model must give the smaller's maximum."""
    params = pd.Series(smaller.problem.coordinates.to_params @ smaller.theta, smaller.problem.names)
    if not params.index.isin(larger.names).all():
        return "on Dask, each coefficient of one must be in the other by the same name"
    found = larger.loglike(params.reindex(larger.names, fill_value=0.0))
    if not np.isclose(found, smaller.loglike, rtol=1e-12, atol=1e-8):
        return "they did not use the same rows, outcomes, weights, offsets and kind of model"
    return None


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:  # stands for weights of 1
        return all(values is None or np.all(values == 1) for values in (first, second))
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-12, atol=0)


def _spans(big: ModelFrame, small: ModelFrame, shift: FloatArray, absorbed: bool) -> bool:
    """Whether the small design and the shift in offset are combinations of the big design."""
    known = len(big.recipe.names) + 1
    factor = np.empty((0, known + len(small.recipe.names) + 1))

    def columns(rows: Any) -> FloatArray:
        constant = np.full(len(shift[rows]), float(absorbed))
        return np.column_stack([constant, big.design(rows), small.design(rows), shift[rows]])

    if big.strata is not None:
        _, firsts, stratum = np.unique(big.strata.codes, return_index=True, return_inverse=True)
    for rows in row_blocks(big.n, factor.shape[1]):
        block = columns(rows)
        if big.strata is not None:  # each stratum absorbs a constant of its own
            block[:, 1:] -= columns(firsts[stratum[rows]])[:, 1:]
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return not independent_columns(factor, 1e-9 * np.linalg.norm(factor, axis=0))[known:].any()
