"""Brant's test of proportional odds: a logit at each cut point, and whether their slopes agree.

See Brant (1990), Biometrics 46:1171. The logits share their rows, so they are correlated.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from epimodels.design.blocks import Block
from epimodels.design.products import side_by_side, weighted_crossproduct
from epimodels.errors import SeparationWarning, warn
from epimodels.estimate import FloatArray, IntArray, joint_test
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.hypotheses import _distance
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import Obstacles, RowData, RowLikelihood
from epimodels.likelihood.solver import maximize
from epimodels.sampling.influences import BlockInfluences

Logits = Sequence[tuple[BlockSums, FloatArray]]


class _Above(RowLikelihood):
    """The logit of being above one `level`."""

    auxiliary = (Auxiliary("cut point"),)

    def __init__(self, level: int) -> None:
        self.level = level

    def row_loglike(self, y: IntArray, eta: FloatArray, *auxiliary: float) -> Any:
        sign = 2.0 * (y > self.level) - 1
        values = special.log_expit(sign * (eta - auxiliary[0]))
        miss = -np.expm1(values)
        variance = miss * (1 - miss)
        return values, [sign * miss, -sign * miss], [[-variance], [variance, -variance]]

    def obstacles(self, y: IntArray) -> Obstacles:
        return {(1, -1): y <= self.level, (-1, 1): y > self.level}


def brant_test(fit: Fit, kernel: RowKernel) -> pd.DataFrame:
    problem, count = fit.problem, len(kernel.sums.likelihood.auxiliary)
    width, fits, logits = kernel.size - count, [], []
    space = Subspace.spanned_by(block_diag(fit.space.basis[:width, :-count], 1.0))
    for j in range(count):
        start = kernel.first[np.r_[:width, width + j]]
        own = replace(kernel, sums=BlockSums(_Above(j)), first=start)
        fits.append(Fit(replace(problem, kernel=own), space, None, maximize(own, space, [start])))
        logits.append((own.sums, fits[-1].theta))
    if fit.sandwich is None:
        meat = kernel.rows.products(partial(_expected_products, logits))
    else:
        meat = fit.sandwich.covariance(BlockInfluences(kernel.rows, partial(_scores, logits)))
    bread = block_diag(*(own.bread for own in fits))
    covariance, theta = bread @ meat @ bread, np.concatenate([own.theta for own in fits])
    slopes = np.pad(problem.coordinates.to_params[:-count, :width], [(0, 0), (0, 1)])
    infinite = np.any([own.infinite(slopes) for own in fits], axis=0)
    if infinite.any():
        warn(
            f"{problem.describe(np.pad(infinite, (0, count)))} has no finite odds ratio at some "
            "cut point, so it cannot be tested. Merge sparse levels of the outcome or of the term.",
            SeparationWarning,
        )
    tests = {}
    chosen = {term.name: list(term.columns) for term in problem.terms}
    for name, columns in (chosen | {"GLOBAL": list(range(len(slopes)))}).items():
        rows = slopes[columns][slopes[columns].any(axis=1)]
        normals = np.kron(np.diff(np.eye(count), axis=0).T, np.linalg.qr(rows.T)[0])
        found = (
            np.nan if infinite[columns].any() else _distance(theta @ normals, normals, covariance)
        )
        tests[name] = joint_test(found, normals.shape[1], name, fit.df).to_frame().set_axis([name])
    return pd.concat(tests.values()).rename_axis("term")


def _scores(logits: Logits, block: Block[RowData]) -> FloatArray:
    return side_by_side([sums.scores(theta, block) for sums, theta in logits])


def _expected_products(logits: Logits, block: Block[RowData]) -> FloatArray:
    """Of the scores. Being above j and above a higher k has the covariance p[k] (1 - p[j])."""
    weights = 1.0 if block.outcome.weights is None else block.outcome.weights
    linear = [np.subtract(*sums.inputs(theta, block)) for sums, theta in logits]
    design, parts = block.design, {}
    for k, high in enumerate(linear):
        for j, low in enumerate(linear[: k + 1]):
            shared = weights * special.expit(high) * special.expit(-low)
            side = -(shared @ design)[:, None]
            products = [[weighted_crossproduct(design, shared), side], [side.T, shared.sum()]]
            parts[j, k] = parts[k, j] = np.block(products)
    return np.block([[parts[j, k] for k in range(len(linear))] for j in range(len(linear))])
