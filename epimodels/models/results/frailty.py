"""The results of a Cox model with a shared frailty."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.prediction import Prediction, predict
from epimodels.answers.smooth_summary import smooth_summary
from epimodels.answers.survival import SurvivalResults
from epimodels.data.levels import find_levels
from epimodels.design import Factor, ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.errors import DataWarning, check_alpha, check_option, warn
from epimodels.estimate import Estimate, FloatArray
from epimodels.likelihood.estimates import Uncertainty
from epimodels.likelihood.fit import Fit
from epimodels.likelihood.kernel import Cuts
from epimodels.likelihood.linalg import invert
from epimodels.likelihood.profile import Profile
from epimodels.likelihood.solver import Optimum, evaluate
from epimodels.models.risk_sets.baseline import variances
from epimodels.models.risk_sets.frailty import Frailties, FrailtyKernel
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.prediction import Predictions, until
from epimodels.report import Summary


class FrailtyResults(SurvivalResults):
    """A Cox fit with a gamma frailty. Its hazard ratios compare people of the same frailty.

    `predict_survival` and `predict_risk` are for a new cluster: they average over the frailty.
    """

    _default_method = "wald"
    _default_conf_type = "log"

    @cached_property
    def variance(self) -> Estimate:
        """The frailty's variance, with its profile interval and the test that it is zero."""
        return self._variance(0.05)

    @property
    def frailties(self) -> pd.Series:
        """Each cluster's predicted frailty. In R: ``exp(fit$frail)``."""
        index = pd.Index(self._clusters.values, name=self._clusters.name)
        return pd.Series(np.exp(self._frailties.w), index, name="frailty").sort_index()

    def predict(
        self,
        data: Any = None,
        kind: str = "lp",
        interval: bool = False,
        *,
        of: str = "cluster",
        alpha: float = 0.05,
    ) -> Any:
        """As for any Cox fit, with "lp" measured from covariates and offset of zero.

        `of` is "cluster", at the frailty of each row's own, or "population", at the mean frailty
        of 1. A cluster that was not in the fit gets that mean, with a warning.
        """
        check_option("kind", kind, ("lp", "risk", "expected"))
        check_option("of", of, ("cluster", "population"))
        if interval and (of == "cluster" or kind == "expected"):
            raise ValueError(
                "With a frailty, only 'lp' and 'risk' with of='population' have limits. So does "
                "predict_survival."
            )
        need = ["offset", *["cluster"] * (of == "cluster")]
        if kind == "expected" or self._fit.problem.coordinates.aliased.any():
            need += ["strata", *["response"] * (kind == "expected")]
        known = self._clusters.take([]) if of == "cluster" else None
        predictor = partial(_predict, self._predictions, known, self._frailties.w, kind)
        name, critical = f"{kind} ({of})", self._critical(alpha, interval)
        return predict(self.model._frame, data, need, predictor, name, critical)

    def baseline_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at covariates and offset of zero, and a frailty of 1."""
        return self._given.baseline_hazard()

    def residuals(self, kind: str = "martingale") -> Any:
        """The "martingale", "deviance" or "schoenfeld" residuals, at the predicted frailties."""
        check_option("kind", kind, ("martingale", "deviance", "schoenfeld"))
        return self._given.residuals(kind)

    def ph_test(self, transform: Any = "km", *, terms: bool = True) -> pd.DataFrame:
        """As for any Cox fit. As in R, the predicted frailties are taken to be known."""
        return self._given.ph_test(transform, terms=terms)

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The coefficients, and apart from them the frailty's variance."""
        return smooth_summary(self, alpha)

    def _facts(self, alpha: float) -> list[str]:
        found, count = self._variance(alpha), len(np.unique(self._clusters.codes))
        return [
            f"Gamma frailty of {self._clusters.name}, in {count:,} clusters",
            f"  variance {found.estimate:.4g} (profile {found._level()} {found.lower:.4g} to "
            f"{found.upper:.4g}), p = {found.pvalue:.3g}",
        ]

    def _variance(self, alpha: float) -> Estimate:
        check_alpha(alpha)
        fit = self._maximum
        profile = Profile(fit, self._all_rows[-1], "the frailty's variance")
        (lower, upper), error = profile.limits(alpha), np.nan
        if not fit.on_boundary:
            error = np.sqrt(invert(fit.best.at.information, fit.space.basis)[-1, -1])
        return Estimate(
            estimate=0.0 if fit.on_boundary else fit.theta[-1],
            se=error,
            lower=lower if lower > 1e-9 else 0.0,
            upper=upper,
            # At zero, the end of its range, the statistic is 0 half of the time.
            pvalue=1.0 if fit.on_boundary else special.ndtr(-profile.at(0.0).root),
            method="profile",
            scale="identity",
            alpha=alpha,
            name="Variance of the frailty",
        )

    def _standard(self, time: Any) -> NoReturn:
        raise ValueError(
            "A frailty model cannot be standardized. For risks in a population write cluster() in "
            "place of frailty(), or average predict_risk and use bootstrap()."
        )

    _restricted_mean = _standard

    @property
    def _clusters(self) -> Factor:
        assert self.model._sample.cluster is not None
        return self.model._sample.cluster

    @cached_property
    def _frailties(self) -> Frailties:
        kernel = self._fit.problem.kernel
        assert isinstance(kernel, FrailtyKernel)
        with np.errstate(all="ignore"):
            found = kernel.frailties(self._fit.theta)
        assert found is not None
        return found

    @cached_property
    def _given(self) -> CoxResults:
        """The Cox fit with the log frailties as an offset, which has the same coefficients."""
        frame, theta, penalty = self.model._sample, self._fit.theta[:-1], self._fit.problem.penalty
        frame = _shifted(frame, self._frailties.w[self._clusters.codes])
        model = self.model._with_frame(replace(frame, cluster=None))
        penalty = penalty and replace(penalty, roots=tuple(root[:, :-1] for root in penalty.roots))
        problem = replace(model._problem, penalty=penalty)
        optimum = Optimum(theta, evaluate(problem.objective, theta), Cuts.none(len(theta)), 0, True)
        return CoxResults(model, Fit(problem, problem.coordinates.space, None, optimum), {})

    @cached_property
    def _predictions(self) -> Predictions:
        errors = Uncertainty(self._fit.covariance[:-1, :-1], self._fit.escapes[:, :-1], False)
        return replace(self._given._predictions, uncertainty=errors)

    @property
    def _has_negative_times(self) -> bool:
        return self._given._has_negative_times

    def _cumulative_hazard(
        self, frame: ModelFrame, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """log(1 + v H) / v. The error of H has that of the frailties, which move the baseline."""
        frame, found, predictions = _shifted(frame, 0.0), self._frailties, self._predictions
        strata, own = np.unique(until(frame, 0.0).codes, return_inverse=True)
        value, error = np.empty((2, frame.n, len(times)))
        for k, time in enumerate(times):
            spread, slopes = self._through_frailties(strata, time)
            for rows, hazard in predictions.hazards(frame, until(frame, time)):
                gradient = hazard.gradient + hazard.value[:, None] * slopes[own[rows]]
                parts = hazard.baseline_error, predictions.uncertainty.errors(gradient)
                variance = np.sum(np.square(parts), axis=0) + hazard.value**2 * spread[own[rows]]
                value[rows, k], error[rows, k] = hazard.value, np.sqrt(variance)
        value[predictions.unknown(frame)] = np.nan
        v = max(found.v, 1e-100)
        return np.log1p(v * value) / v, error / (1 + v * value)

    def _through_frailties(self, strata: Any, time: float) -> tuple[FloatArray, FloatArray]:
        """What they add to the variance of each log baseline, and to its slopes by coefficient."""
        found, spreads, slopes = self._frailties, [], []
        sets, line = found.sets, found.sets.timeline
        weights = variances(sets) * np.exp(np.min(sets.sums.shift) - sets.sums.shift)
        for some in row_blocks(len(strata), len(found.eta)):
            met = (line.stratum == strata[some, None]) & (line.time <= time)
            shares = found.kernel.summed(found.at_risk(weights * met))
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            moved = found.v * found.solve(shares)
            spreads.append(np.sum(shares * moved, axis=1))
            slopes.append(moved @ found.mixed.T)
        return np.concatenate(spreads), np.vstack(slopes)


def _shifted(frame: ModelFrame, by: Any) -> ModelFrame:
    return replace(frame, offset=by + (np.zeros(frame.n) if frame.offset is None else frame.offset))


def _predict(
    predictions: Predictions,
    known: Factor | None,
    w: FloatArray,
    kind: str,
    frame: ModelFrame,
    new: bool,
    with_errors: bool,
) -> Prediction:
    own: Any = 0.0
    if known is not None and frame.cluster is not None:
        codes = frame.cluster.codes
        codes = find_levels(frame.cluster.values, known.values)[codes] if new else codes
        own = np.append(w, 0.0)[codes]
        if (codes < 0).any():
            warn(
                f"{known.name} is not a cluster of the fit in {frame.describe_rows(codes < 0)}, "
                "so the frailty there is taken to be 1, its mean.",
                DataWarning,
            )
    return predictions.predict(kind, "zero", _shifted(frame, own), new, with_errors)
