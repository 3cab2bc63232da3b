"""A Cox model of each competing cause, and the absolute risks that they give together."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from epimodels.answers.population import Means
from epimodels.design import ModelFrame
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimates import Estimates, Trouble
from epimodels.models.competing.incidence import Incidence
from epimodels.models.competing.model import CompetingModel, CompetingResults
from epimodels.sampling.counted import Counted
from epimodels.sampling.variance import Sampling

_AT_ONCE = 64  # risks, each of which takes a pass over the fitted rows


class CauseSpecificResults(CompetingResults):
    """The Cox fit of one cause. Its risks allow for the other causes too."""

    model: "CauseSpecificCox"

    @property
    def fits(self) -> dict[str, "CauseSpecificResults"]:
        """The fit of each cause that occurs, by its label. Each predicts its own cause's risk."""
        return {cause: self._others.get(cause, self) for cause in self.model._causes}

    @cached_property
    def _others(self) -> dict[str, "CauseSpecificResults"]:
        model, options = self.model, self._options | {"start": None}
        others = [cause for cause in model._causes if cause != model.event]
        return {cause: self._of(model._of_cause(cause), options) for cause in others}

    @property
    def _each(self) -> list["CauseSpecificResults"]:
        return [self, *self._others.values()]

    @property
    def _sampling(self) -> Sampling:
        return self._fit.sandwich or Counted(nobs=self.nobs, counts=self.model._sample.weights)

    def _cumulative_hazard(
        self, frame: ModelFrame, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """That of the subdistribution, -log(1 - risk)."""
        risk, error = np.empty((2, frame.n, len(times)))
        step = max(_AT_ONCE // max(len(times), 1), 1)
        for rows, some in (
            (np.arange(row, min(row + step, frame.n)), slice(time, time + _AT_ONCE))
            for row in range(0, frame.n, step)
            for time in range(0, len(times), _AT_ONCE)
        ):
            sums = Incidence(self._each, len(rows), times[some], restricted=False)
            risk[rows, some] = sums.add(frame.take(rows), np.eye(len(rows)))
            variances = np.diag(self._sampling.covariance(sums.influences()))
            error[rows, some] = np.sqrt(variances).reshape(len(rows), -1)
        if self._maximum.separation:  # influences miss that a coefficient is infinite
            error[np.isinf(super()._cumulative_hazard(frame, times)[1])] = np.inf
        codes = np.zeros(frame.n, int) if frame.strata is None else frame.strata.codes
        begins, ends = -self._ends[0, codes, None], self._ends[1, codes, None]
        risk[(times > ends) | ((times <= begins) & (begins > 0))] = np.nan
        for fit in self._each:
            risk[fit._predictions.unknown(frame)] = np.nan
        free = np.maximum(1 - risk, np.finfo(float).epsneg)
        return -np.log(free), error / free

    def _mean_risks(
        self, times: FloatArray, frames: list[ModelFrame], shares: FloatArray, area: bool = False
    ) -> Means:
        for fit in self._each:
            fit._check_times(times, frames)
        sums, places = Incidence(self._each, len(frames), times, area), np.eye(len(frames))
        each = [sums.add(f, np.outer(at, shares)) for f, at in zip(frames, places, strict=True)]
        means, rows = np.array([shares @ own for own in each]), sums.influences()
        return Means(means, rows if self._drawn else self._sampling.covariance(rows), each)


class CauseSpecificCox(CompetingModel[CauseSpecificResults]):
    """A Cox model of each competing cause. In R: ``riskRegression::CSC``.

    The fit reports the hazard ratios of `event`, and its `fits` has those of every cause.
    `predict_risk` and `standardize` combine them all into the absolute risk of `event`.

    Parameters
    ----------
    formula : str
        ``Surv(time, cause) ~ ...`` or ``Surv(start, stop, cause) ~ ...``, with any ``strata()``,
        ``cluster()`` and ``offset()``. Each cause has its own coefficients and baseline.
    data : DataFrame or sample
    event : label
        The cause of interest.
    censored : label or None
        The value of `cause` that means no event. None if nobody is censored.
    ties : {"efron", "breslow"}
        For the coefficients. Risks always take Breslow's steps, as Aalen and Johansen's do.
    weights, offset, subset, missing
        As for `CoxPH`.

    Examples
    --------
    >>> import epimodels as em
    >>> mgus = em.datasets.load("mgus")
    >>> formula = "Surv(time, cause) ~ age + sex"
    >>> fit = em.CauseSpecificCox(formula, mgus, event="pcm", censored="censor").fit()
    >>> {cause: round(float(own.params["age"]), 3) for cause, own in fit.fits.items()}
    {'death': 0.065, 'pcm': 0.013}
    """

    _results = CauseSpecificResults

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        event: Any,
        censored: Any = 0,
        ties: str = "efron",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        check_option("ties", ties, ("efron", "breslow"))
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_causes(formula, data, {"event": event, "censored": censored, "ties": ties}, rows)

    def _of_cause(self, cause: str) -> Self:
        other = self._with_frame(self._sample)
        other._event, other._arguments = cause, self._arguments | {"event": repr(cause)}
        return other

    def _troubles(self, fit: Estimates) -> list[Trouble]:
        whose = f"This is the fit of cause {self.event}."
        return [(kind, f"{text} {whose}") for kind, text in super()._troubles(fit)]
