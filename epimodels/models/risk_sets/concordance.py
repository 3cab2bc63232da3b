"""Harrell's concordance and its infinitesimal-jackknife standard error, in O(n log n)."""

import numpy as np

from epimodels.estimate import BoolArray, FloatArray, IntArray
from epimodels.sampling.influences import StoredInfluences
from epimodels.sampling.variance import Sampling

_IN_CACHE = 30_000  # ranks and queries


def concordance(
    start: FloatArray | None,
    stop: FloatArray,
    event: BoolArray,
    risk: FloatArray,
    *,
    strata: IntArray | None = None,
    weights: FloatArray | None = None,
    cluster: IntArray | None = None,
    sampling: Sampling | None = None,
) -> tuple[float, float]:
    """The share of comparable pairs in which the row with the higher `risk` fails first.

    An event is compared with each row of its stratum that is at risk then and does not fail at
    that same time. A pair weighs w_i w_j, and counts half if its risks are equal. With, for each
    row, P_i the weight of the rows it is compared with and A_i the concordant less the discordant
    part of that weight,

        D = sum w_i A_i / sum w_i P_i,   C = (1 + D) / 2,
        U_i = w_i (A_i - D P_i) / sum w_i P_i,   se^2 = sum over clusters of (sum U_i)^2.

    All arrays have shape (n,); `strata` and `cluster` are codes from 0. Returns C and se, as R's
    `coxph(...)$concordance` does, and NaN for both if no pair is comparable. A `sampling`
    turns U into the variance by its own rule.
    """
    n = len(stop)
    failed = np.asarray(event, dtype=bool)
    stratum = np.zeros(n, np.int64) if strata is None else strata.astype(np.int64)
    weight = np.ones(n) if weights is None else weights

    # One integer line holds the strata end to end. At one time, events precede censoring and entry.
    time = _ranks(stop if start is None else np.append(stop, start))
    span = 2 * (int(time.max()) + 1)
    leaves = stratum * span + 2 * time[:n] + ~failed
    order = np.argsort(leaves)
    leaves, failed, stratum, weight = leaves[order], failed[order], stratum[order], weight[order]
    rank = _ranks_within(risk[order], stratum)
    enters = stratum * span + (0 if start is None else 2 * time[n:][order] + 1)

    # Each row against the events that it outlives.
    event_time, event_rank = leaves[failed], rank[failed]
    first, last = np.searchsorted(event_time, enters), np.searchsorted(event_time, leaves)
    if not np.any((last > first) & (weight > 0)):
        return np.nan, np.nan
    pairs, agreement = _compare(event_rank, weight[failed], first, last, rank)

    # Each event against the rows that leave later, less those that have yet to enter.
    stratum_end = (stratum[failed] + 1) * span
    sides = [(1, leaves, rank, weight)]
    if start is not None:
        by_entry = np.argsort(enters)
        sides.append((-1, enters[by_entry], rank[by_entry], weight[by_entry]))
    for sign, line, ranks, mass in sides:
        first, last = np.searchsorted(line, event_time, "right"), np.searchsorted(line, stratum_end)
        total, higher_less_lower = _compare(ranks, mass, first, last, event_rank)
        pairs[failed] += sign * total
        agreement[failed] -= sign * higher_less_lower

    all_pairs = weight @ pairs
    somers_d = weight @ agreement / all_pairs
    influence = weight * (agreement - somers_d * pairs) / all_pairs
    if sampling is not None:
        variance = sampling.covariance(StoredInfluences(influence[np.argsort(order), None]))
        return float((1 + somers_d) / 2), float(np.sqrt(variance.item()))
    if cluster is not None:
        influence = np.bincount(cluster[order], influence).astype(float)
    return float((1 + somers_d) / 2), float(np.sqrt(influence @ influence))


def _ranks(values: FloatArray | IntArray) -> IntArray:
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def _ranks_within(values: FloatArray, stratum: IntArray) -> IntArray:
    """Ranks from 0 in each stratum, so that small strata need few bits. `stratum` is sorted."""
    rank = _ranks(values)
    if stratum[0] == stratum[-1]:
        return rank
    rank = _ranks(stratum * len(values) + rank)
    firsts = np.flatnonzero(np.diff(stratum, prepend=-1))
    lowest: IntArray = np.minimum.reduceat(rank, firsts)
    return rank - lowest.repeat(np.diff(firsts, append=len(rank)))


def _compare(
    rank: IntArray, weight: FloatArray, first: IntArray, last: IntArray, query: IntArray
) -> tuple[FloatArray, FloatArray]:
    """For each query, the weight of rank[first:last], and that above the query less that below.

    This walks a wavelet matrix. From the highest bit down, the ranks with a 0 move, in order, ahead
    of those with a 1, and each range follows the ranks that agree with its query so far. Those that
    it leaves behind are all above the query or all below it.
    """
    running = np.append(0, np.cumsum(weight))
    total = inside = running[last] - running[first]
    balance = np.zeros(len(query))
    bits = int(max(rank.max(initial=0), query.max(initial=0))).bit_length()
    if bits and len(rank) + len(query) > _IN_CACHE:  # walk each half by itself
        top = 1 << (bits - 1)
        for side, sign in ((0, 1), (top, -1)):
            is_kept, asked = (rank & top) == side, np.flatnonzero((query & top) == side)
            kept, before = np.flatnonzero(is_kept), np.append(0, np.cumsum(is_kept))
            ends = before[first[asked]], before[last[asked]]
            within, part = _compare(rank[kept] - side, weight[kept], *ends, query[asked] - side)
            balance[asked] = part + sign * (total[asked] - within)
        return total, balance
    for bit in reversed(range(bits)):
        is_zero = (rank & (1 << bit)) == 0
        zeros_before = np.append(0, np.cumsum(is_zero))
        ones_before = np.arange(len(zeros_before)) - zeros_before
        moves_to = np.append(zeros_before, zeros_before[-1] + ones_before)
        query_bit = (query >> bit) & 1
        branch = query_bit * len(zeros_before)
        first, last = moves_to[first + branch], moves_to[last + branch]

        order = np.append(np.flatnonzero(is_zero), np.flatnonzero(~is_zero))
        rank, weight = rank[order], weight[order]
        np.cumsum(weight, out=running[1:])
        remaining = running[last] - running[first]
        balance += (1 - 2 * query_bit) * (inside - remaining)
        inside = remaining
    return total, balance
