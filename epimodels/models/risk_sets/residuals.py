"""Each row's expected events and part of the score, as functions of a block of rows."""

from collections.abc import Callable
from functools import partial, singledispatch

import numpy as np

from epimodels.design.blocks import Block
from epimodels.estimate import FloatArray
from epimodels.models.risk_sets.ranges import RunningSums, TreeSums
from epimodels.models.risk_sets.sums import Predictor, RiskSets
from epimodels.models.risk_sets.timeline import Spans

OfBlock = Callable[[Block[Spans]], FloatArray]


def expected_events(sets: RiskSets) -> OfBlock:
    """exp(eta) times the hazard met while at risk: (m,)."""
    return partial(_expected, sets.sums, sets.predictor, sets.sums.tabulate(sets.hazard[None]))


def schoenfeld_residuals(sets: RiskSets) -> OfBlock:
    """An event's x less the mean of its risk set, and zero in other rows: (m, r)."""
    return partial(_schoenfeld, sets.predictor, sets.event_means())


@singledispatch
def score_residuals(sets: RiskSets, *, weighted: bool, by: FloatArray | None = None) -> OfBlock:
    """The Schoenfeld residual less exp(eta) * sum over steps of hazard * (x - mean): (m, r).

    Each time's part is multiplied by its value in `by` (slots,).
    """
    steps = np.vstack([sets.hazard, sets.moments(sets.means)])
    table = sets.sums.tabulate(steps if by is None else steps * by)
    by_event = None if by is None else np.append(by, 0.0)
    means = sets.event_means()
    return partial(_scores, sets.sums, sets.predictor, table, means, by_event, weighted)


def _expected(
    sums: RunningSums | TreeSums, predictor: Predictor, table: FloatArray, block: Block[Spans]
) -> FloatArray:
    return np.asarray(sums.by_row(block.outcome, predictor(block)[1], table)[0])


def _schoenfeld(predictor: Predictor, means: FloatArray, block: Block[Spans]) -> FloatArray:
    return _from_mean(block.outcome, predictor(block)[0], means).T


def _from_mean(spans: Spans, design: FloatArray, means: FloatArray) -> FloatArray:
    gaps = means.take(spans.last, axis=1)
    np.subtract(design.T, gaps, out=gaps)
    gaps *= spans.event
    return gaps


def _scores(
    sums: RunningSums | TreeSums,
    predictor: Predictor,
    table: FloatArray,
    means: FloatArray,
    by_event: FloatArray | None,
    weighted: bool,
    block: Block[Spans],
) -> FloatArray:
    spans = block.outcome
    design, eta = predictor(block)
    met = sums.by_row(spans, eta, table)
    own = _from_mean(spans, design, means)
    if by_event is not None:
        own *= by_event[spans.last]
    own -= design.T * met[0]
    own += met[1:]
    return (spans.weighted(own) if weighted else own).T
