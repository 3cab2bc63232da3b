"""Whether one model of a formula is a special case of another, judged from their data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.answers.results import LikelihoodResults
from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.estimate import FloatArray
from epimodels.likelihood.linalg import independent_columns

if TYPE_CHECKING:
    from epimodels.models.regression import RegressionModel


def why_not_nested(larger: "RegressionModel", smaller: "RegressionModel") -> str | None:
    """For rows in memory."""
    big, small = larger._sample, smaller._sample
    if not big.index.equals(small.index) and big.index.is_unique and small.index.is_unique:
        order = small.index.get_indexer(big.index)
        small = small.take(order) if np.all(order >= 0) else small
    shared, offset = larger._outcome_and_offset(big)
    other, other_offset = smaller._outcome_and_offset(small)
    if not all(map(_same, shared, other)):
        return "they did not use the same rows, outcomes, weights and person-time"
    shift = np.zeros(big.n)
    shift += 0.0 if other_offset is None else other_offset
    shift -= 0.0 if offset is None else offset
    shift[np.abs(shift) < 1e-12] = 0.0
    if not _spans(big, small, shift, larger._intercept == "absorbed"):
        return "neither is nested in the other, as each has a term or offset that the other lacks"
    return None


def why_not_a_point_of(larger: "RegressionModel", smaller: LikelihoodResults) -> str | None:
    """Rows in Dask cannot be paired off, but the larger model must give the smaller's maximum."""
    params = smaller.params.fillna(0.0)
    if not params.index.isin(larger.names).all():
        return "on Dask, each coefficient of one must be in the other by the same name"
    found = larger.loglike(params.reindex(larger.names, fill_value=0.0))
    if not np.isclose(found, smaller._fit.loglike, rtol=1e-12, atol=1e-8):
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
