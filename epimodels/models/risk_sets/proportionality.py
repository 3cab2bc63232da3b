"""The score test for adding x * g(t) to a Cox model (Grambsch and Therneau 1994)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import interpolate, special

from epimodels.design.blocks import Block, Rows
from epimodels.design.products import weighted_crossproduct
from epimodels.errors import DataError, check_option
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import identified
from epimodels.likelihood.linalg import invert
from epimodels.models.risk_sets.residuals import OfBlock, score_residuals
from epimodels.models.risk_sets.sums import RiskSets
from epimodels.models.risk_sets.timeline import FollowUp, Spans, count_up_to
from epimodels.sampling.influences import BlockInfluences
from epimodels.sampling.variance import Sampling

TRANSFORMS = ("km", "rank", "log", "identity")


def transformed(times: FloatArray, transform: str, rows: Rows[FollowUp]) -> FloatArray:
    """g(t) at event times. As in R, "km" and "rank" pool the strata and ignore weights."""
    check_option("transform", transform, TRANSFORMS)
    if transform == "identity":
        return times
    if transform == "log":
        if times.min() <= 0:
            raise DataError(
                "transform='log' is not defined for an event at time 0 or before. Use 'km'."
            )
        return np.log(times)
    distinct, position = np.unique(times, return_inverse=True)
    counts = rows.total(partial(_counts, distinct), min_rows=len(distinct))
    entered, left_before, left, failed = np.cumsum(counts, axis=1)[:, :-1]
    if transform == "rank":
        return np.asarray((left_before + left + 1)[position] / 2)
    survival = np.cumprod(1 - np.diff(failed, prepend=0) / (entered - left_before))
    return np.asarray(1 - np.append(1.0, survival)[position])


def _counts(times: FloatArray, block: Block[FollowUp]) -> IntArray:
    """Rows by the first of `times` that they start before, stop before, stop by, and fail by."""
    rows, counted = block.outcome, block.outcome.counted
    before = count_up_to(times, rows.stop[counted])
    by = before - (times[before - 1] == rows.stop[counted])
    entry = 0 * by if rows.start is None else count_up_to(times, rows.start[counted])
    kinds = (entry, before, by, by[rows.event[counted]])
    return np.stack([np.bincount(first, minlength=len(times) + 1) for first in kinds])


def trend_tests(
    sets: RiskSets,
    g: FloatArray,
    columns: FloatArray,
    fitted: FloatArray,
    groups: Sequence[Sequence[int]],
    sandwich: Sampling | None,
    penalty: FloatArray | float = 0.0,
) -> Iterator[tuple[float, int]]:
    """The statistic and degrees of freedom for a trend in each group of `columns` (r, p).

    With U(g) and I(g) the score and information in which each event time counts g(t) times, it is
    U(g)' [I(g^2) - I(g) I(1)^-1 I(g)]^-1 U(g) over the group's columns. The inner inverse is
    within the `fitted` directions. With a `sandwich`, the matrix in brackets is the robust
    covariance of U(g) - I(g) I(1)^-1 U(1).
    """
    g = g - np.average(g, weights=sets.timeline.weight) if np.ptp(g) else 0 * g
    (_, score, mixed), (_, _, squared) = sets.derivatives(g), sets.derivatives(g * g)
    score, mixed, squared = score @ columns, mixed @ columns, columns.T @ squared @ columns
    explained = invert(sets.derivatives()[2] + penalty, fitted) @ mixed
    variance = used = squared - mixed.T @ explained
    if sandwich is not None:
        trend, level = (score_residuals(sets, weighted=True, by=by) for by in (g, None))
        work = partial(_unexplained, trend, level, columns, explained)
        used = sandwich.covariance(BlockInfluences(sets.rows, work))
    for group in groups:
        # A covariate that varies at one event time only cannot show a trend.
        kept = np.array(group, dtype=np.intp)
        kept = kept[identified(variance[np.ix_(kept, kept)], np.diag(squared)[kept])]
        if (
            sandwich is not None
            and not identified(used[np.ix_(kept, kept)], np.diag(used)[kept]).all()
        ):
            kept = kept[:0]  # too few clusters
        statistic = score[kept] @ np.linalg.solve(used[np.ix_(kept, kept)], score[kept])
        yield (float(statistic) if len(kept) else np.nan), len(kept)


def _unexplained(
    trend: OfBlock, level: OfBlock, columns: FloatArray, explained: FloatArray, block: Block[Spans]
) -> FloatArray:
    return np.asarray(trend(block) @ columns - level(block) @ explained)


def smoothed(
    times: FloatArray, values: FloatArray, weights: FloatArray, variance: float
) -> pd.DataFrame | None:
    """A natural spline with 4 degrees of freedom, and its 95% band, through weighted values."""
    knots = np.unique(np.quantile(times, np.linspace(0, 1, 4), method="nearest"))
    if len(knots) < 2:
        return None
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    grid, basis = np.linspace(knots[0], knots[-1], 100), spline(times)
    onto_grid = spline(grid) @ np.linalg.pinv(weighted_crossproduct(basis, weights))
    estimate = onto_grid @ ((weights * values) @ basis)
    margin = special.ndtri(0.975) * np.sqrt(variance * np.sum(onto_grid * spline(grid), axis=1))
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"time": grid, "estimate": estimate} | limits)
