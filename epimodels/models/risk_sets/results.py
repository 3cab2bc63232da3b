"""What Cox and conditional logistic fits share: residuals, predictions and the summary."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.measures import ODDS_RATIO, Measure
from epimodels.answers.population import Standard
from epimodels.answers.prediction import Prediction, Predictor, predict
from epimodels.answers.regression import RegressionResults
from epimodels.answers.survival import deviance_residuals
from epimodels.design import ModelFrame, is_partitioned
from epimodels.design.blocks import Block, needs_memory, select
from epimodels.errors import check_alpha, check_option
from epimodels.estimate import Estimate, FloatArray, IntArray, wald_estimate
from epimodels.likelihood import hypotheses
from epimodels.models.risk_sets import residuals
from epimodels.models.risk_sets.baseline import Baseline, follow_up_ends
from epimodels.models.risk_sets.concordance import concordance
from epimodels.models.risk_sets.kernel import (
    ExactLikelihood,
    PartialLikelihood,
    not_with_exact_ties,
)
from epimodels.models.risk_sets.prediction import Means, Predictions
from epimodels.models.risk_sets.robust import hazard_errors
from epimodels.models.risk_sets.sums import RiskSets
from epimodels.models.risk_sets.timeline import FollowUp
from epimodels.report import Summary, cox_summary
from epimodels.sampling.influences import BlockInfluences
from epimodels.sampling.spread import crossproduct_of_clusters

_BY_COLUMN = ("score", "dfbeta", "dfbetas", "schoenfeld", "scaled_schoenfeld")


class PartialResults(RegressionResults):
    """A fit by partial likelihood."""

    _default_method = "wald"
    _has_concordance = True

    def residuals(self, kind: str = "martingale") -> Any:
        """Residuals of the fitted rows. In R: ``residuals(fit, type=)``.

        "martingale" and "deviance" are a Series. "score", "dfbeta" and "dfbetas" have a column a
        coefficient. So do "schoenfeld" and "scaled_schoenfeld", which have a row for each event,
        ordered by stratum and time. As in R, only "dfbeta" and "dfbetas" are multiplied by the
        weights. A row of zero weight has no others.
        """
        check_option("kind", kind, ("martingale", "deviance", *_BY_COLUMN))
        frame, rows = self._fitted_rows("A residual")
        if kind in _BY_COLUMN:
            self._require_single_events(f"The {kind} residual")
            return self._by_column(kind, frame, rows)
        expected = self._sets.rows.stack(residuals.expected_events(self._sets))
        values = rows.event - expected
        if kind == "deviance":
            values = deviance_residuals(rows.event, expected)
        values[~rows.counted] = np.nan
        return pd.Series(values, index=frame.index, name=kind, copy=False)

    def concordance(self, *, alpha: float = 0.05) -> Estimate:
        """Harrell's C, over pairs in one stratum. In R: ``concordance(fit)``."""
        check_alpha(alpha)
        frame, rows = self._fitted_rows("The concordance")
        risk = self._linear_for_ranks(frame)
        groups = {"strata": rows.stratum, "cluster": frame.cluster.codes if frame.cluster else None}
        design: dict[str, Any] = {"weights": rows.weight, "sampling": self._drawn, **groups}
        found = concordance(rows.start, rows.stop, rows.event, risk, **design)
        return wald_estimate(*found, alpha=alpha, null=0.5, name="Concordance", df=self._fit.df)

    def predict(
        self,
        data: Any = None,
        kind: str = "lp",
        interval: bool = False,
        *,
        reference: str = "strata",
        alpha: float = 0.05,
    ) -> Any:
        """Predict for new rows, or for the fitted ones. In R: ``predict(fit, data, type=)``.

        Parameters
        ----------
        data : DataFrame, optional
            A row with a missing value gives NaN. For a Dask DataFrame the result is lazy.
        kind : {"lp", "risk", "expected"}
            The log hazard ratio against the `reference`; that ratio itself; or the cumulative
            hazard over the row's own follow-up, for which `data` needs the outcome too.
        interval : bool
            Whether to give a table with `estimate`, `se`, `lower` and `upper`, and not a Series.
            The limits are Wald's on the log scale, and `se` stands on that scale.
        reference : {"strata", "sample", "zero"}
            Where "lp" is 0. "sample" is at the means of the fitted rows, but with indicators at 0.
            "strata" is at the means of the row's stratum, or without strata as "sample". "zero"
            is at covariates and offset of 0, as `baseline_hazard` is.
        alpha : float
            The intervals have confidence 1 - alpha.
        """
        check_option("kind", kind, ("lp", "risk", "expected"))
        check_option("reference", reference, ("strata", "sample", "zero"))
        if reference == "strata" and not self.model._frame.has("strata"):
            reference = "sample"
        need = ["offset", "strata", "response"] if kind == "expected" else ["offset"]
        if reference == "strata" or self._fit.problem.coordinates.aliased.any():
            need.append("strata")
        predictor: Predictor = partial(self._predictions.predict, kind, reference)
        if kind == "expected" and interval and self._doubts_martingales:
            if is_partitioned(data) or (
                data is None and not isinstance(self.model._frame, ModelFrame)
            ):
                raise needs_memory("A robust interval of the expected events")
            predictor = partial(self._with_robust_errors, predictor)
        return predict(
            self.model._frame, data, need, predictor, kind, self._critical(alpha, interval)
        )

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """What R prints for ``summary(coxph(...))``. A fit on Dask has no concordance."""
        frame, fit, parts = self.model._frame, self._maximum, dict[str, Any]()
        if fit.problem.rank:
            trusting = replace(fit, sandwich=None)
            null = hypotheses.read_hypothesis(fit.problem, None)
            parts = {
                "limits": self.conf_int(alpha),
                "lr": hypotheses.likelihood_ratio(trusting, null),
                "wald": self.wald_test(),
                "score": hypotheses.score(trusting, null),
                "robust_score": None if fit.sandwich is None else self.score_test(),
            }
            if isinstance(frame, ModelFrame) and self._has_concordance:
                index = self.concordance()
                parts["concordance"] = (index.estimate, index.se)
        return cox_summary(
            call=self.model._call(),
            n=self.nobs,
            events=int(self._kernel.events.number.sum()),
            n_missing=frame.n_missing,
            coefficients=self._coefficients(),
            alpha=alpha,
            loglik=self.llf,
            notes=self._notes(),
            **parts,
        )

    @property
    def _kernel(self) -> PartialLikelihood:
        assert isinstance(self.model._problem.kernel, PartialLikelihood)
        return self.model._problem.kernel

    def _scores(self, frame: ModelFrame) -> FloatArray:
        self._require_single_events("A row's influence")
        return super()._scores(frame)

    @cached_property
    def _sets(self) -> RiskSets:
        return self._kernel.risk_sets(self._fit.theta)

    @cached_property
    def _ends(self) -> FloatArray:
        """See `follow_up_ends`."""
        kernel = self._kernel
        return kernel.follow_up.total(
            partial(follow_up_ends, kernel.strata), np.maximum, kernel.strata
        )

    @cached_property
    def _predictions(self) -> Predictions:
        kernel = self._kernel
        return Predictions(
            self._params,
            self._rows,
            self._fit.uncertainty(),
            self.model._estimability,
            Means.of(kernel.follow_up, kernel.strata),
            kernel.basis,
            kernel.read,
            Baseline(self._sets, self._ends),
        )

    @cached_property
    def _doubts_martingales(self) -> bool:
        """Whether sampling weights, or events in clusters, spoil R's variance of the baseline."""
        frame = self.model._frame
        if self._fit.sandwich is None or frame.has("weights") or not frame.has("cluster"):
            return self._fit.sandwich is not None and frame.has("weights")
        if isinstance(frame, ModelFrame) and frame.cluster is not None:
            return bool(np.bincount(frame.cluster.codes, self._kernel.read(frame).event).max() > 1)
        events = BlockInfluences(self._kernel.follow_up, _events)
        squares = crossproduct_of_clusters(events)[1].item()
        return bool(squares > self._kernel.events.number.sum())

    def _robust_errors(self, frame: ModelFrame, follow_up: FollowUp) -> FloatArray:
        """Those of the cumulative hazard of each row over its `follow_up`."""
        start = np.full(frame.n, -np.inf) if follow_up.start is None else follow_up.start

        def gradient(chosen: IntArray) -> FloatArray:
            baseline, rows = self._predictions.baseline, select(follow_up, chosen)
            design = self._kernel.basis(frame.design(chosen))
            hazard = baseline.over(rows, design)
            earlier = rows._replace(start=None, stop=start[chosen], event=rows.event & False)
            before = np.nan_to_num(baseline.over(earlier, design).value)
            return np.column_stack([hazard.gradient, -before, before + hazard.value])

        spans = np.column_stack([follow_up.codes, start, follow_up.stop])
        return hazard_errors(self._maximum, self._sets, spans, gradient)

    def _with_robust_errors(
        self, predictor: Predictor, frame: ModelFrame, new: bool, with_errors: bool
    ) -> Prediction:
        found, rows = predictor(frame, new, with_errors), self._kernel.read(frame)
        errors = self._robust_errors(frame, rows._replace(event=rows.event & (not new)))
        return found._replace(
            errors=np.where(np.isinf(found.values), 0.0, errors / np.exp(found.values))
        )

    def _fitted_rows(self, what: str) -> tuple[ModelFrame, FollowUp]:
        frame = self.model._in_memory(what)
        return frame, self._kernel.read(frame)

    def _require_single_events(self, what: str) -> None:
        if isinstance(self._kernel, ExactLikelihood):
            raise not_with_exact_ties(what)

    def _by_column(self, kind: str, frame: ModelFrame, rows: FollowUp) -> pd.DataFrame:
        sets, scaled = self._sets, kind not in ("score", "schoenfeld")
        scale = self._score_scale(kind if kind == "dfbetas" else "dfbeta" if scaled else "score")
        if kind.endswith("schoenfeld"):
            events = in_time_order(rows)
            values = sets.rows.stack(residuals.schoenfeld_residuals(sets))[events] @ scale
            values = len(events) * values + self._params if scaled else values
            return pd.DataFrame(values, frame.index[events], self._names)
        scores = residuals.score_residuals(sets, weighted=scaled)
        values = sets.rows.stack(lambda block: scores(block) @ scale)
        if not scaled:
            values[~rows.counted] = np.nan
        return pd.DataFrame(values, frame.index, self._names, copy=False)


def in_time_order(rows: FollowUp) -> IntArray:
    """The positions of the events, by stratum and then time."""
    events = np.flatnonzero(rows.event)
    return events[np.lexsort([rows.stop[events], rows.codes[events]])]


class ConditionalLogitResults(PartialResults):
    """A fitted conditional logistic model. Its ratios are odds ratios."""

    @property
    def _measure(self) -> Measure:
        return ODDS_RATIO

    def _standard(self, time: float | None) -> Standard:
        raise ValueError(
            "Matched sets give odds ratios but no absolute risks, so there is nothing to "
            "standardize. Use effects(), or a Binomial model of a cohort."
        )


def _events(block: Block[FollowUp]) -> FloatArray:
    return block.outcome.event[:, None].astype(float)
