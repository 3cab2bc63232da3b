"""Weights from a fitted probability, of treatment or of staying in the study."""

from typing import Any

import numpy as np

from epimodels.data.table import Table
from epimodels.errors import DataWarning, check_option, warn
from epimodels.estimate import FloatArray
from epimodels.models.binomial import Binomial
from epimodels.sampling.drawing import Drawing
from epimodels.sampling.sample import Sample
from epimodels.sampling.survey import describe_weights, effective_size
from epimodels.study.balance import Balanced
from epimodels.study.scores import Scores
from epimodels.study.weighting import TARGETS, Propensity, Selection, Weighting

_SMALL_CHANCE = 0.01
_SMALL_BESIDE_MEAN = 0.05  # so that a treatment that is rare for everyone is not in doubt


class Weighted(Balanced):
    """A sample with estimated weights, from `propensity_weights` or `selection_weights`.

    Attributes
    ----------
    data : DataFrame
        All the rows that were given.
    weights : Series
        The product of these weights and any earlier ones. It is 0 for a row that left the study,
        or that lacks a variable of the model.
    scores : Series
        The fitted probabilities.
    """

    def __init__(self, earlier: Sample, scores: Scores, drawing: Drawing, title: str) -> None:
        super().__init__(earlier.data, drawing)
        self._scores, self._after = scores, drawing.weights[scores.frame.positions]
        self._title = title
        self._earlier = f"{earlier!r}\n\n" if earlier._drawing.allows_for else ""

    def __repr__(self) -> str:
        scores = self._scores
        lines = [
            self._title,
            *self._describe_groups(),
            *scores.describe_missing(),
            f"Scores from {scores.chances.min():.3g} to {scores.chances.max():.3g}",
            describe_weights(self._after),
            *self._describe_balance(),
        ]
        return self._earlier + "\n".join(lines)

    def _describe_groups(self) -> list[str]:
        chosen = self._scores.chosen
        groups = {f"Treated ({self._scores.level()})": chosen, "Untreated": ~chosen}
        return [
            f"{name}: {rows.sum():,} rows, effectively {effective_size(self._after[rows]):,.1f}"
            for name, rows in groups.items()
        ]


class Selected(Weighted):
    """Those who stayed, weighted to stand for everyone."""

    _groups = ("Stayed", "Everyone")
    _score_name = "Probability of staying"

    def _describe_groups(self) -> list[str]:
        stayed = self._scores.chosen
        return [f"Stayed ({self._scores.level()}): {stayed.sum():,} of {len(stayed):,} rows"]

    def _compared(self) -> list[tuple[FloatArray, FloatArray]]:
        everyone = self._scores.weights
        stayed = everyone * self._scores.chosen
        return [(stayed, everyone), (stayed / self._scores.chances, everyone)]

    def _spread_groups(self, before: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, ...]:
        return before[1:]


def propensity_weights(
    formula: str, data: Any, *, target: str = "all", stabilize: bool = False
) -> Weighted:
    """Weight the treated and the untreated to be alike, by a logistic model of treatment.

    Give the result to any model or closed form in place of its data. Standard errors then allow
    for the estimation of the weights: each row's influence is corrected for its influence on the
    score, and the squares are summed with no factor n/(n - 1).

    In R: ``WeightIt::weightit(formula, data, estimand = "ATE")``, and ``glm_weightit``.

    Parameters
    ----------
    formula : str
        ``treatment ~ confounders``. The treated are those with 1, true, or the second level of a
        categorical; ``arm == "A" ~ ...`` names them. A ``cluster()`` term applies to every fit.
    data : DataFrame or sample
        The weights of a `Survey` or of `selection_weights` are used in fitting the score. All
        earlier weights multiply the new ones.
    target : {"all", "treated", "overlap"}
        The population whose effect is wanted. With score p, the treated and the untreated get
        1/p and 1/(1 - p); 1 and p/(1 - p); or 1 - p and p.
    stabilize : bool
        For "all", multiply each group's weights by its share of the rows.

    Returns
    -------
    Weighted
        With `data`, `weights`, `scores`, `balance()` and `plot()`.

    Examples
    --------
    >>> import epimodels as em
    >>> nhefs = em.datasets.load("nhefs")
    >>> people = em.propensity_weights("qsmk ~ sex + age + smokeintensity", nhefs)
    >>> people.balance().round(2)
                    before  after
    sex              -0.17  -0.02
    age               0.31   0.01
    smokeintensity   -0.20  -0.00
    """
    check_option("target", target, TARGETS)
    check_option("stabilize", stabilize, (False, True))
    if stabilize and target != "all":
        raise ValueError(f"stabilize=True is for target='all'. Leave it out with {target!r}.")
    earlier, scores, drawing = _weigh(formula, data, Propensity(target, stabilize))
    if target == "all":
        _check_positivity(scores, scores.chances, "treated")
    if target != "overlap":
        _check_positivity(scores, scores.complements, "untreated")
    kind = "Stabilized propensity" if stabilize else "Propensity"
    return Weighted(earlier, scores, drawing, f"{kind} weights for the effect in {TARGETS[target]}")


def selection_weights(formula: str, data: Any) -> Weighted:
    """Weight those who stayed in a study by 1/p, where p is their fitted chance of staying.

    Those who left get weight 0, so their outcomes may be missing. Standard errors allow for the
    estimation of these weights and of any earlier ones.

    In R: ``1 / fitted(glm(formula, binomial, data))``.

    Parameters
    ----------
    formula : str
        ``stayed ~ predictors``, such as ``!is.na(outcome) ~ treatment + age``.
    data : DataFrame or sample
        A sample's weights multiply the new ones. The model is fitted to its rows that have any
        weight, with the weights of a survey but without those that were estimated.

    Returns
    -------
    Weighted
        With `data`, `weights`, `scores`, `balance()` and `plot()`.

    Examples
    --------
    >>> import epimodels as em
    >>> nhefs = em.datasets.load("nhefs")
    >>> weighed = em.selection_weights("!is.na(wt82_71) ~ qsmk + age", nhefs)
    >>> int((weighed.weights > 0).sum()), round(weighed.weights.sum())
    (1566, 1629)
    """
    earlier, scores, drawing = _weigh(formula, data, Selection())
    _check_positivity(scores, scores.chances, "in the study")
    return Selected(earlier, scores, drawing, "Selection weights")


def _weigh(formula: str, data: Any, rule: Weighting) -> tuple[Sample, Scores, Drawing]:
    """The data as a sample, the scores, and the drawing with their weights."""
    earlier = data
    if not isinstance(data, Sample):
        earlier = Sample(data, Drawing(np.ones(len(Table(data).index))))
    model = Binomial(formula, Sample(earlier._reused().data, rule.for_model(earlier._drawing)))
    return earlier, *rule.apply(earlier._drawing, model)


def _check_positivity(scores: Scores, chances: FloatArray, state: str) -> None:
    mean = np.average(chances, weights=scores.weights)
    limit = min(_SMALL_CHANCE, _SMALL_BESIDE_MEAN * mean)
    if (doubtful := chances < limit).any():
        other = "" if state == "in the study" else ", or use target='overlap'"
        warn(
            f"Positivity is in doubt: in {scores.frame.describe_rows(doubtful)} the fitted chance "
            f"of being {state} is under {limit:.2g}, and as low as {chances.min():.2g}. Such "
            "people are stood for by nobody, or by a few with huge weights. See plot('overlap'), "
            f"and restrict the study to people who could be {state}{other}.",
            DataWarning,
        )
