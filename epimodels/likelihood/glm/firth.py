"""Firth's penalized likelihood, log L + log det(information) / 2, for the canonical links.

With the information's inverse as R R', z = R' x, and w a row's weight, the penalty's gradient is
sum(w' |z|^2 x) / 2, and its Hessian is (sum(w'' |z|^2 x x') - T T') / 2, where T is (r, r^2) and
T[k] = sum(w' x_k z z').
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from epimodels.design.blocks import Block
from epimodels.design.products import weighted_crossproduct
from epimodels.estimate import FloatArray
from epimodels.likelihood.glm.family import Family, family_of
from epimodels.likelihood.kernel import Evaluation, Information, Kernel
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import RowData
from epimodels.sampling.influences import Influences

_EXACT_UP_TO = 120  # parameters; beyond that T is left out, and the fit takes more steps


class FirthKernel(Kernel):
    expected_is_observed = False

    def __init__(self, plain: RowKernel) -> None:
        self.plain, self.size, self.weight = plain, plain.size, max(plain.weight, 1.0)

    def start(self) -> FloatArray:
        return self.plain.start()

    def evaluate(self, theta: FloatArray) -> Evaluation:
        at = self.plain.evaluate(theta)
        try:
            factor = np.linalg.cholesky(at.information)
            root = solve_triangular(factor, np.eye(self.size), lower=True).T
        except (np.linalg.LinAlgError, ValueError):
            return Evaluation.invalid(self.size)
        work = partial(_penalty_sums, self.plain.sums, family_of(self.plain), theta, root)
        gradient, direct, third = self.plain.patterns.total(work)
        return Evaluation(
            at.loglike + np.log(np.diag(factor)).sum(),
            at.score + gradient / 2,
            at.information + (third @ third.T - direct) / 2,
        )

    def constant(self) -> float:
        return self.plain.constant()

    def penalty(self, theta: FloatArray) -> float:
        return float(np.linalg.slogdet(self.plain.evaluate(theta).information)[1] / 2)

    def information(self, theta: FloatArray) -> Information:
        return self.plain.information(theta)

    def scores(self, theta: FloatArray) -> Influences:
        raise ValueError("firth=True has no robust covariance. Use cov_type='nonrobust'.")


def _penalty_sums(
    sums: BlockSums, family: Family, theta: FloatArray, root: FloatArray, block: Block[RowData]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    design, eta = np.asarray(block.design), sums.inputs(theta, block)[0]
    first = second = family.row_information(block.outcome.y, eta)
    if family.link == "logit":
        risk, spared = family._moments(eta)
        first, second = first * (spared - risk), second * (1 - 6 * risk * spared)
    whitened = design @ root
    variances = np.einsum("ij,ij->i", whitened, whitened)
    gradient = (first * variances) @ design
    if len(theta) > _EXACT_UP_TO:
        return gradient, -weighted_crossproduct(design, np.abs(second) * variances), root[:, :0]
    third = [weighted_crossproduct(whitened, first * column).ravel() for column in design.T]
    direct = weighted_crossproduct(design, second * variances)
    return gradient, direct, np.reshape(third, (len(theta), len(theta) ** 2))
