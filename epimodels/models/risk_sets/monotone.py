"""Why the partial likelihood falls along a direction: an event that someone at risk outranks.

If there is no such pair, the likelihood is monotone and the coefficients run to infinity.
"""

from functools import partial

import numpy as np

from epimodels.design.blocks import Block, Rows
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.kernel import DIRECTION_TOLERANCE, Cuts, worst
from epimodels.models.risk_sets.ranges import highest_at_risk, larger
from epimodels.models.risk_sets.timeline import Spans, Timeline


def outranked_events(
    rows: Rows[Spans], timeline: Timeline, direction: FloatArray, *, among_survivors: bool = False
) -> Cuts:
    """The differences x_rival - x_event that `direction` makes largest, if any is positive.

    The rivals of an event are all at risk then, or under exact ties only the survivors.
    """
    rivals = np.arange(len(timeline))
    rivals[timeline.tied] += among_survivors
    extremes = partial(_extremes, timeline, direction)
    highest, minus_lowest = rows.total(extremes, larger, len(timeline))
    slots = worst(highest[rivals] + minus_lowest, DIRECTION_TOLERANCE, len(direction))
    if not len(slots):
        return Cuts.none(len(direction))
    pairs = rows.total(partial(_pairs, timeline, direction, slots, rivals[slots]), _more_extreme)
    return Cuts.through_origin(pairs[0, :, 1:] + pairs[1, :, 1:])


def _extremes(timeline: Timeline, direction: FloatArray, block: Block[Spans]) -> FloatArray:
    """By slot, the highest value at risk and minus the lowest value of an event."""
    spans, values = block.outcome, block.design @ direction
    minus_lowest = np.full(len(timeline), -np.inf)
    np.maximum.at(minus_lowest, spans.last[spans.event], -values[spans.event])
    return np.stack([highest_at_risk(timeline, spans, values), minus_lowest])


def _pairs(
    timeline: Timeline,
    direction: FloatArray,
    slots: IntArray,
    rivals: IntArray,
    block: Block[Spans],
) -> FloatArray:
    """The (value, x) of the highest rival, and minus those of the lowest event, for some slots."""
    spans = block.outcome
    values = block.design @ direction
    first, end = timeline.ranges(spans)
    at_risk = (first <= rivals[:, None]) & (rivals[:, None] < end)
    failing = spans.event & (spans.last == slots[:, None])
    highest = _top(values, block.design, at_risk, 1.0)
    return np.stack([highest, _top(values, block.design, failing, -1.0)])


def _top(values: FloatArray, design: FloatArray, eligible: BoolArray, sign: float) -> FloatArray:
    top = np.full((len(eligible), 1 + design.shape[1]), -np.inf)
    if (found := eligible.any(axis=1)).any():
        rows = np.where(eligible[found], sign * values, -np.inf).argmax(axis=1)
        top[found] = sign * np.column_stack([values[rows], design[rows]])
    return top


def _more_extreme(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.where(left[..., :1] >= right[..., :1], left, right)
