"""Exact ties: the chance that just these d of the m at risk fail, given that d of them do.

The denominator sums exp(sum of eta) over all subsets of d. With F[j, i] that sum for subsets of j
among the first i rows, F[j, i] = F[j, i - 1] + exp(eta[i]) F[j - 1, i - 1] (Gail, Lubin and
Rubinstein 1981). That is d running sums, taken here for many risk sets at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.likelihood.kernel import Evaluation
from epimodels.models.risk_sets.timeline import Spans, Timeline

MAX_TIED = 1_000  # the recursion meets numbers up to 2**d
MAX_STEPS = 50_000_000
_BATCH_STEPS = 2**16


class Batch(NamedTuple):
    """Risk sets of about one size (sets, m), padded with row -1, each with `size` rows `chosen`.

    Those are the events if `sign` is 1. If it is -1 they are the survivors, who are fewer, and
    whose likelihood under -eta is the same.
    """

    rows: IntArray
    chosen: BoolArray
    size: int
    sign: int


def tied_batches(timeline: Timeline, spans: Spans) -> list[Batch]:
    """The risk sets with more than one event, on a line with one slot for each time."""
    tied = np.flatnonzero(timeline.number > 1)
    tied_before = np.append(0, np.cumsum(np.append(timeline.number > 1, False)))
    first, end = (tied_before[bound] for bound in timeline.ranges(spans))
    changes = np.bincount(first, minlength=len(tied) + 1)
    changes -= np.bincount(end, minlength=len(tied) + 1)
    at_risk, events = np.cumsum(changes)[:-1], timeline.number[tied]
    fewer = np.minimum(events, at_risk - events)
    _check_size(at_risk, events, fewer)

    lengths = end - first
    members = np.arange(len(lengths)).repeat(lengths)
    sets = np.arange(len(members)) - (np.cumsum(lengths) - end)[members]
    members = members[np.argsort(sets, kind="stable")]
    starts = np.cumsum(at_risk) - at_risk
    batches = []
    for group in _alike(at_risk, np.where(fewer < events, -fewer, fewer)):
        place = np.arange(at_risk[group].max())
        real = place < at_risk[group, None]
        rows = np.where(real, members.take(starts[group, None] + place, mode="clip"), -1)
        fails = spans.event[rows] & (spans.last[rows] == tied[group, None])
        size = int(fewer[group[0]])
        sign = 1 if size == events[group[0]] else -1
        batches.append(Batch(rows, real & (fails == (sign == 1)), size, sign))
    return batches


def _check_size(at_risk: IntArray, events: IntArray, fewer: IntArray) -> None:
    steps = at_risk * np.maximum(fewer, 1)
    if fewer.max(initial=0) > MAX_TIED or steps.sum() > MAX_STEPS:
        k = steps.argmax()
        raise DataError(
            f"There are too many ties for ties='exact': one risk set has {events[k]:,} events "
            f"among {at_risk[k]:,} rows, and all sets together need {steps.sum():,} steps (rows "
            f"times events). The limits are {MAX_TIED:,} events in a set and {MAX_STEPS:,} steps. "
            "Sets this large need no conditioning: use a Binomial model with a term for each time "
            "or set. Efron's method comes near it only if few of those in a set have the event."
        )


def _alike(at_risk: IntArray, signed_size: IntArray) -> Iterator[IntArray]:
    """Groups of sets that choose equally many from nearly equally many, and fit in cache."""
    kind = signed_size * 256 + (3 * np.log2(at_risk)).astype(np.intp)
    order = np.argsort(kind, kind="stable")
    order = order[signed_size[order] != 0]  # where all fail there is nothing to explain
    for group in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1) if len(order) else []:
        steps = at_risk[group].sum() * abs(signed_size[group[0]])
        yield from np.array_split(group, min(len(group), 1 + steps // _BATCH_STEPS))


def evaluate_batch(batch: Batch, design: FloatArray, eta: FloatArray) -> Evaluation:
    """The sets' log-likelihood, score and information, from the design (n, r) and eta (n,)."""
    # With the highest risks first, whatever underflows is too small to matter.
    eta = np.where(batch.rows < 0, -np.inf, batch.sign * eta[batch.rows])
    order = np.argsort(-eta, axis=1)
    eta, chosen = np.take_along_axis(eta, order, 1), np.take_along_axis(batch.chosen, order, 1)
    x = batch.sign * design.T.take(np.take_along_axis(batch.rows, order, 1), axis=1)
    x -= (x * chosen).sum(axis=2, keepdims=True) / batch.size  # so that the observed sum is 0

    # The j-th member of a subset stands in windows[j]. `below` is F[j, .], scaled to end at 1.
    width = eta.shape[1] - batch.size + 1
    windows = [slice(j, j + width) for j in range(batch.size)]
    loglike = (eta[chosen] - eta[:, : batch.size].ravel()).sum()
    ratios, below = [], np.ones((len(eta), width))
    for window in windows:
        ratio = np.exp(eta[:, window] - eta[:, window.start, None])
        below = np.cumsum(ratio * below, axis=1)
        total = below[:, -1:].copy()
        loglike -= np.log(total).sum()
        below /= total
        ratios.append(ratio / total)

    # above[j] sums over the ways to go on from the j-th member, that member's own risk included.
    above = [ratios[-1]]
    for ratio in ratios[-2::-1]:
        above.append(ratio * np.cumsum(above[-1][:, ::-1], axis=1)[:, ::-1])

    # Each row's chance of being chosen, and that chance times the sum of x chosen before it.
    chance, earlier = np.zeros(eta.shape), np.zeros(x.shape)
    below, slope = np.ones((len(eta), width)), np.zeros((*x.shape[:2], width))
    for window, ratio, onward in zip(windows, ratios, reversed(above), strict=True):
        chance[:, window] += below * onward
        earlier[..., window] += slope * onward
        slope += below * x[..., window]
        slope *= ratio
        np.cumsum(slope, axis=2, out=slope)
        below = np.cumsum(ratio * below, axis=1)
    mean = slope[..., -1]
    earlier += x * (chance / 2)
    half = x.reshape(len(x), eta.size) @ earlier.reshape(len(x), eta.size).T
    return Evaluation(float(loglike), -mean.sum(axis=1), half + half.T - mean @ mean.T)
