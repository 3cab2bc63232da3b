"""Fine and Gray's regression of the cumulative incidence of one cause."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from epimodels.answers.measures import Measure
from epimodels.design import Factor, ModelFrame
from epimodels.design.blocks import Table
from epimodels.errors import DataWarning, warn
from epimodels.estimate import HypothesisTest
from epimodels.likelihood.coordinates import working_basis
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.problem import Problem
from epimodels.models.competing.model import CompetingModel, CompetingResults
from epimodels.models.competing.subdistribution import SubdistributionLikelihood
from epimodels.models.risk_sets.timeline import tally_stops
from epimodels.report import Summary, cox_summary
from epimodels.sampling.counted import Counted
from epimodels.sampling.people import people_of
from epimodels.sampling.sample import SampleFrame, varies_within


class FineGrayResults(CompetingResults):
    """A fitted Fine-Gray model. Its hazards, baseline and residuals are the subdistribution's."""

    @property
    def _measure(self) -> Measure:
        return Measure("rate", "subdistribution hazard ratio")

    @property
    def _doubts_martingales(self) -> bool:
        return True

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The coefficients, their ratios with limits, and Wald's test of all."""
        return cox_summary(
            call=self.model._call(),
            n=self.nobs,
            events=int(self._kernel.events.number.sum()),
            n_missing=self.model._frame.n_missing,
            coefficients=self._coefficients().drop(columns="naive_se"),
            limits=self.conf_int(alpha),
            alpha=alpha,
            wald=self.wald_test() if self.df_model else None,
            loglik=self.llf,
            notes=self._notes(),
        )

    def concordance(self, *, alpha: float = 0.05) -> NoReturn:
        """Refused, as Harrell's C takes a competing event for censoring."""
        raise ValueError(
            "Harrell's C takes a competing event for censoring, so it does not judge a Fine-Gray "
            "model. It does judge the hazards of CauseSpecificCox."
        )

    def _test_on(self, names: list[str], frame: ModelFrame | None) -> HypothesisTest:
        results = self if frame is None else self._on_model(self.model._with_frame(frame))
        return results.score_test(names)

    def _notes(self) -> list[str]:
        note = (
            "The ratios are of subdistribution hazards. Standard errors allow for the estimated "
            "censoring weights, as those of R's crr do and those of finegray with coxph do not."
        )
        return [note, *super()._notes()]


class FineGray(CompetingModel[FineGrayResults]):
    """Regression of one cause's cumulative incidence. In R: ``cmprsk::crr``.

    The covariance is always Fine and Gray's sandwich, which allows for the estimated censoring
    weights. Under ``cov_type="nonrobust"`` rows are independent and weights count people.

    Parameters
    ----------
    formula : str
        ``Surv(time, cause) ~ ...``, or ``Surv(start, stop, cause) ~ ...`` for late entry. It may
        have ``strata()``, each with its own baseline and censoring curve, ``cluster()`` and
        ``offset()``.
    data : DataFrame or sample
    event : label
        The cause of interest. All others compete with it.
    censored : label or None
        The value of `cause` that means no event. None if nobody is censored.
    weights, offset, subset, missing
        As for `CoxPH`.

    Examples
    --------
    >>> import epimodels as em
    >>> mgus = em.datasets.load("mgus")
    >>> model = em.FineGray("Surv(time, cause) ~ age + sex", mgus, event="pcm", censored="censor")
    >>> model.fit().effects()[["estimate", "lower", "upper"]].round(3)
          estimate  lower  upper
    age      0.983  0.972  0.994
    sexM     0.771  0.536  1.109
    """

    _results = FineGrayResults

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        event: Any,
        censored: Any = 0,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        rows = {"weights": weights, "offset": offset, "subset": subset, "missing": missing}
        self._read_causes(formula, data, {"event": event, "censored": censored}, rows)
        _warn_of_split_rows(self._sample)
        strata = self._sample.strata
        if strata is not None and self._is_matched(strata) and len(self._causes) > 1:
            warn(
                f"The strata of {strata.name} have too few rows for a censoring curve each, so the "
                "ratios can be biased. For matched sets use cluster() in place of strata(), or "
                "CauseSpecificCox.",
                DataWarning,
            )

    def _build(self) -> Problem:
        frame, read = self._sample, self._reader()
        rows = Table(frame, read(frame))
        events = tally_stops(rows, events_only=True)
        if not len(events.time):
            raise self._no_events()
        basis, coordinates = working_basis(rows, intercept=False, absorbed=True)
        size = len(coordinates.to_working)
        kernel = SubdistributionLikelihood(frame, read, events, basis, size, self._failed)
        bic_size = int(events.number.sum())
        return self._new_problem(kernel, kernel.identify(coordinates), frame, bic_size=bic_size)

    def _solve(self, **options: Any) -> Fit:
        fit = super()._solve(**options)
        people = Counted(nobs=fit.problem.nobs, rank=fit.problem.rank, counts=self._sample.weights)
        return replace(fit, sandwich=fit.sandwich or people)


def _warn_of_split_rows(frame: ModelFrame) -> None:
    people = people_of(frame)
    if people.are_rows:
        return
    if frame.cluster is None:
        if not isinstance(frame, SampleFrame) or frame.drawing.units is None:
            warn(
                "The rows look like split follow-up, and the standard errors take each for a "
                "person. Name the person in cluster(id).",
                DataWarning,
            )
    elif people.first is not None:
        for name, variable in frame.variables.items():
            values = variable.codes if isinstance(variable, Factor) else variable.values
            if any(varies_within(frame.cluster.codes, v).any() for v in np.atleast_2d(values.T)):
                warn(
                    f"{name} changes within a person. After a competing event its last value is "
                    "carried on, and the ratios no longer describe the cumulative incidence. Use "
                    "its value at entry, or CauseSpecificCox.",
                    DataWarning,
                )
