"""The arithmetic of estimated weights: from one drawing and a model's scores to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from epimodels.estimate import FloatArray, IntArray
from epimodels.models.binomial import Binomial
from epimodels.sampling.drawing import Drawing, EstimatedWeights, Target
from epimodels.sampling.sample import SampleFrame
from epimodels.study.scores import Scores, fit_scores

TARGETS = {"all": "everyone", "treated": "the treated", "overlap": "the overlap population"}


@dataclass(frozen=True)
class Factors:
    """What multiplies the weights of the rows with a score, and the populations that result."""

    values: FloatArray
    estimated: tuple[EstimatedWeights, ...]
    targets: tuple[Target, ...]


class Weighting(ABC):
    """A rule that turns fitted probabilities into weights."""

    role: ClassVar[str]

    def describe(self) -> str:
        return f"Weighted for {self.role} by a model of"

    @abstractmethod
    def for_model(self, earlier: Drawing) -> Drawing:
        """The drawing under which the probabilities are to be fitted."""

    @abstractmethod
    def factors(self, earlier: Drawing, scores: Scores, influences: FloatArray) -> Factors:
        """`influences` are all rows' on the coefficients of the scores."""

    def apply(self, earlier: Drawing, model: Binomial) -> tuple[Scores, Drawing]:
        """The new drawing also has the clusters of the model's formula."""
        scores = fit_scores(model, self.role)
        drawing = scores.frame.drawing
        influences = drawing.corrected(scores.influences(), scores.frame.positions)
        factors = self.factors(earlier, scores, influences)
        incomplete = (earlier.weights > 0) & (scores.on_all_rows(1.0) == 0)
        if earlier.incomplete is not None:
            incomplete |= earlier.incomplete
        return scores, replace(
            drawing,
            weights=earlier.weights * scores.on_all_rows(factors.values),
            given=_given(earlier),
            allows_for=tuple(dict.fromkeys([*drawing.allows_for, "the estimated weights"])),
            estimated=(*earlier.estimated, *factors.estimated),
            incomplete=incomplete if incomplete.any() else None,
            targets=factors.targets,
            estimate_again=partial(self._again, earlier, model),
            scored_on=(*earlier.scored_on, (self.describe(), scores.columns())),
        )

    def _again(self, earlier: Drawing, model: Binomial, rows: IntArray, draws: IntArray) -> Drawing:
        earlier, frame = earlier.resampled(rows, draws), model._frame
        assert isinstance(frame, SampleFrame)
        frame = frame.resampled(rows, self.for_model(earlier))
        return self.apply(earlier, model._with_frame(frame))[1]


@dataclass(frozen=True)
class Propensity(Weighting):
    """A weight is the target's tilt over the chance of the row's own treatment."""

    role = "treatment"
    target: str
    stabilize: bool

    def describe(self) -> str:
        return f"Weighted, for the effect in {TARGETS[self.target]}, by a propensity score of"

    def for_model(self, earlier: Drawing) -> Drawing:
        population = earlier.populations[-1] if earlier.estimated else Target("", earlier.weights)
        weights = population.weights * (earlier.weights > 0)
        return replace(earlier, weights=weights, estimated=population.estimated, targets=())

    def factors(self, earlier: Drawing, scores: Scores, influences: FloatArray) -> Factors:
        treated, p, q = scores.chosen, scores.chances, scores.complements
        # The slopes are those of the logarithms, by the logit.
        tilts: dict[str, Any] = {"all": (1, 0), "treated": (p, q), "overlap": (p * q, q - p)}
        tilt, slopes = tilts[self.target]
        values = tilt / np.where(treated, p, q)
        estimated = [_estimated(scores, slopes - np.where(treated, q, -p), influences)]
        if self.stabilize:
            shares, estimated_shares = _shares(scores)
            values, estimated = values * shares, [*estimated, estimated_shares]
        if self.target == "all":
            return Factors(values, tuple(estimated), earlier.populations)
        weights, parts = scores.weights * treated, scores.frame.drawing.estimated
        if self.target == "overlap":
            weights, parts = scores.weights * tilt, (*parts, _estimated(scores, slopes, influences))
        target = Target(TARGETS[self.target], scores.on_all_rows(weights), parts)
        return Factors(values, tuple(estimated), (target,))


class Selection(Weighting):
    role = "selection"

    def for_model(self, earlier: Drawing) -> Drawing:
        weights = _given(earlier) * (earlier.weights > 0)
        return replace(earlier, weights=weights, estimated=(), targets=())

    def factors(self, earlier: Drawing, scores: Scores, influences: FloatArray) -> Factors:
        values = scores.chosen / scores.chances
        part = _estimated(scores, -scores.complements, influences)
        everyone, so_far = earlier.populations[0], earlier.populations[-1]
        stayed = Target(
            f"{everyone.name}, as those who stayed stand for it",
            so_far.weights * scores.on_all_rows(values),
            (*so_far.estimated, part),
        )
        return Factors(values, (part,), (everyone, stayed))


def _given(drawing: Drawing) -> FloatArray:
    return drawing.weights if drawing.given is None else drawing.given


def _estimated(scores: Scores, slopes: Any, influences: FloatArray) -> EstimatedWeights:
    return EstimatedWeights(scores.on_all_rows(scores.basis * slopes[:, None]), influences)


def _shares(scores: Scores) -> tuple[FloatArray, EstimatedWeights]:
    """The share of the rows that have each row's treatment, which is an estimate too."""
    treated, weights = scores.chosen, scores.weights / scores.weights.sum()
    share = weights @ treated
    own = (weights * (treated - share))[:, None]
    slopes = np.where(treated, 1 / share, -1 / (1 - share))[:, None]
    influences = scores.frame.drawing.corrected(own, scores.frame.positions)
    estimated = EstimatedWeights(scores.on_all_rows(slopes), influences)
    return np.where(treated, share, 1 - share), estimated
