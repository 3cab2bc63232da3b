"""Negative binomial regression."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from epimodels.design.blocks import Block
from epimodels.errors import BoundaryWarning
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.glm import gamma_mixture
from epimodels.likelihood.peaks import highest_peak
from epimodels.likelihood.problem import Problem
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import Obstacles, RowData
from epimodels.likelihood.rows.response import Response
from epimodels.models.results.negative_binomial import NegativeBinomialResults
from epimodels.models.row_model import RowModel

_IS_POISSON = (
    "The counts show no overdispersion: theta is infinite and alpha = 1/theta is 0, on the "
    "boundary. This is the Poisson fit, with its standard errors."
)


class NegativeBinomial(RowModel[NegativeBinomialResults]):
    """Rate ratios for overdispersed counts. In R: ``MASS::glm.nb(formula, data)``.

    A count with mean mu has the variance mu + mu^2 / theta. As in R, standard errors use the
    expected information with theta held fixed. Tests and profiles estimate theta again.
    `loglike` and its derivatives take alpha = 1 / theta after the coefficients.

    Parameters
    ----------
    formula : str
        In R's dialect, with a count on the left.
    data : DataFrame
        A pandas, Polars or Dask frame, an Arrow table, or a sample such as a `Survey`.
    time : str, array or Series, optional
        Person-time. The mean count is the person-time times the rate.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. They mean what they mean in R.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.NegativeBinomial("nodes ~ grade + age", em.datasets.load("brca")).fit()
    >>> round(fit.theta.estimate, 3), round(float(fit.effects().loc["grade3", "estimate"]), 3)
    (0.355, 1.506)
    """

    link, measure = "log", ("rate", "rate ratio")
    auxiliary = (Auxiliary("alpha", 0.3, bounds=(0, None)),)
    _results = NegativeBinomialResults
    _has_spread = True

    def outcome(self, response: Response) -> FloatArray:
        counts = response.counts()
        whole = np.rint(counts)
        response.refuse(
            np.abs(counts - whole) > 1e-7 * (1 + whole),
            f"{response.name} is not a whole number",
            "For rates, give the count as the outcome and the person-time as time=. For other "
            "amounts use Poisson with cov_type='HC0'",
        )
        return whole

    def row_loglike(self, y: FloatArray, eta: FloatArray, *auxiliary: float) -> Any:
        return gamma_mixture.loglike(y, eta, *auxiliary)

    def row_information(self, y: FloatArray, eta: FloatArray, *auxiliary: float) -> Any:
        """Expected for the coefficients, and observed for alpha."""
        observed = gamma_mixture.loglike(y, eta, *auxiliary)[2][1][1]
        return [[1 / (np.exp(-eta) + auxiliary[0])], [0.0, -observed]]

    def obstacles(self, y: FloatArray) -> Obstacles:
        return {(1,): np.ones(len(y), dtype=bool), (-1,): y > 0}

    def _constant(self, data: RowData) -> float:
        weights = 1.0 if data.weights is None else data.weights
        return -float(np.sum(weights * special.gammaln(data.y + 1)))

    def _build(self) -> Problem:
        problem = super()._build()
        kernel = problem.kernel
        assert isinstance(kernel, RowKernel)
        if not (kernel.rows.sample(4096).total(_has_events) or kernel.rows.total(_has_events)):
            raise self._no_events()
        return replace(problem, unlisted=1, other_peaks=highest_peak)

    def _solve(self, *, start: Any, **options: Any) -> Fit:
        fit = super()._solve(start=start, **options)
        # As in R, theta costs no degree of freedom.
        sandwich = fit.sandwich and replace(fit.sandwich, rank=fit.sandwich.rank - 1)
        return replace(fit, sandwich=sandwich)

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        found = super()._troubles(fit)
        return [(kind, _IS_POISSON if kind is BoundaryWarning else text) for kind, text in found]


def _has_events(block: Block[RowData]) -> int:
    return int(block.outcome.y.any())
