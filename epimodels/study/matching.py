"""Matching the treated to untreated people on the propensity score."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.table import to_frame
from epimodels.design import ModelFrame, Scope, read_frame
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, IntArray
from epimodels.models.binomial import Binomial
from epimodels.sampling.drawing import Drawing, Target
from epimodels.sampling.sample import Sample, varies_within
from epimodels.study.balance import Balanced
from epimodels.study.scores import Scores, fit_scores


class Matched(Balanced):
    """The matched sets of `match`.

    Attributes
    ----------
    data : DataFrame
        The matched rows in their first order, with the number of each one's set in `set`.
    weights : Series
        1 for the treated. The controls of a set share one weight, and are scaled to average 1.
    scores : Series
        The propensity scores of all rows, matched or not.
    n_dropped : int
        How many of the treated have no match.
    """

    def __init__(self, data: pd.DataFrame, scores: Scores, sets: IntArray, rule: str) -> None:
        treated, kept = scores.chosen, sets >= 0
        controls = kept & ~treated
        sizes = np.bincount(sets[controls])
        self._after = kept.astype(float)
        self._after[controls] = sizes.mean() / sizes[sets[controls]]
        self._scores, self._rule = scores, rule
        self.n_dropped = int(np.count_nonzero(treated & ~kept))
        drawing = Drawing(
            self._after[kept],
            ("the matched sets",),
            clusters=sets[kept],
            targets=(Target("the matched treated", treated[kept].astype(float)),),
            scored_on=(("Matched on a propensity score of", scores.columns()),),
        )
        super().__init__(
            data.iloc[scores.frame.positions[kept]].assign(set=sets[kept] + 1), drawing
        )

    def __repr__(self) -> str:
        treated, kept = self._scores.chosen, self._after > 0
        groups = {f"Treated ({self._scores.level()})": treated, "Untreated": ~treated}
        lines = [f"Matched on the logit of the propensity score, {self._rule}"]
        for name, rows in groups.items():
            lines.append(f"{name}: {kept[rows].sum():,} of {rows.sum():,} matched")
        if self.n_dropped:
            lines.append(
                f"Dropped {self.n_dropped:,} of the treated, so effects are in the matched treated "
                "and not in all the treated"
            )
        return "\n".join([*lines, *self._scores.describe_missing(), *self._describe_balance()])

    def _read(self, formula: str, scope: Scope, options: dict[str, Any]) -> ModelFrame:
        """An analysis within the sets allows for them already, and needs no weights."""
        frame, sets = super()._read(formula, scope, dict(options)), self._drawing.clusters
        assert sets is not None
        if frame.strata is None or varies_within(frame.strata.codes, sets[frame.positions]).any():
            return frame
        return read_frame(formula, self.data, scope=scope, **options)


def match(formula: str, data: Any, *, caliper: float | None = None, ratio: int = 1) -> Matched:
    """Match each treated person to the untreated whose propensity scores are nearest.

    Matching is greedy and without replacement, on the logit of the score. The treated choose in
    turn, the highest score first, and each gets one control before any gets a second. Among equals
    the earlier row goes first, so the order of rows matters only if scores are tied. Whatever is
    fitted to the result has standard errors that cluster on the matched set.

    In R: ``MatchIt::matchit(formula, data, link = "linear.logit", caliper = 0.2)``.

    Parameters
    ----------
    formula : str
        ``treatment ~ confounders``. The treated are those with 1, true, or the second level of a
        categorical; ``arm == "A" ~ ...`` names them.
    data : DataFrame
        One row a person.
    caliper : float, optional
        The greatest distance, in standard deviations of the logit over all rows. 0.2 is usual.
    ratio : int
        The most controls for each treated person.

    Returns
    -------
    Matched
        With `data`, `weights`, `scores`, `n_dropped`, `balance()` and `plot()`.

    Examples
    --------
    >>> import epimodels as em
    >>> nhefs = em.datasets.load("nhefs")
    >>> pairs = em.match("qsmk ~ sex + age + wt71", nhefs, caliper=0.2)
    >>> pairs.data["qsmk"].value_counts().tolist(), pairs.n_dropped
    ([428, 428], 0)
    """
    if caliper is not None and (isinstance(caliper, bool) or not _is_distance(caliper)):
        raise ValueError(f"caliper={caliper!r} must be a number of standard deviations, as 0.2.")
    check_count("ratio", ratio)
    people = plain_frame("match", data, adds=["set"])
    model = Binomial(formula, Sample(people, Drawing(np.ones(len(people)))))
    scores = fit_scores(model, "treatment")
    if scores.frame.cluster is not None:
        raise FormulaError("match takes no cluster() term, as its clusters are the matched sets.")
    width = np.inf if caliper is None else caliper * float(scores.logits.std(ddof=1))
    sets = _greedy_sets(scores.logits, scores.chosen, width, ratio)
    if sets.max() < 0:
        raise DataError(
            f"None of the treated ({scores.level()}) has a control within caliper={caliper}. Widen "
            "it, or check that the groups overlap."
        )
    within = "no caliper" if caliper is None else f"within {caliper:g} of its SD ({width:.3g})"
    return Matched(people, scores, sets, f"highest first, 1:{ratio}, {within}")


def _is_distance(value: Any) -> bool:
    return isinstance(value, Real) and float(value) >= 0


def check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name}={value!r} must be a whole number of controls, 1 or more.")


def plain_frame(function: str, data: Any, adds: list[str]) -> pd.DataFrame:
    """The data of a function that takes no sample, and that `adds` columns to a copy."""
    if isinstance(data, Sample):
        raise DataError(
            f"{function} takes a DataFrame, as its sets cannot be combined with a sample's weights "
            "or units. To adjust within a survey, use propensity_weights."
        )
    frame = to_frame(data)
    if taken := [name for name in adds if name in frame]:
        raise DataError(
            f"{function} adds a column named {taken[0]}, and the data have one. Rename it, as in "
            f'data.rename(columns={{"{taken[0]}": "old_{taken[0]}"}}).'
        )
    return frame


def _greedy_sets(logits: FloatArray, treated: Any, width: float, ratio: int) -> IntArray:
    """Each row's set, numbered from 0 in the order of its treated row, or -1."""
    partners = np.full(len(logits), -1)
    seekers = np.flatnonzero(treated)
    seekers = seekers[np.argsort(-logits[seekers], kind="stable")]
    for _ in range(ratio):
        free = np.flatnonzero(~treated & (partners < 0))
        if not (len(free) and len(seekers)):
            break
        found = _nearest(logits[seekers], logits[free], width)
        seekers = seekers[found >= 0]
        partners[seekers] = partners[free[found[found >= 0]]] = seekers
    numbers = np.cumsum(treated & (partners >= 0)) - 1
    return np.where(partners < 0, -1, numbers[partners])


def _nearest(wanted: FloatArray, offered: FloatArray, width: float) -> IntArray:
    """For each of the falling values `wanted` in turn, the nearest still `offered`, or -1.

    Each choice depends on those before it, so this is a loop, of constant work a turn: the free
    values above are a stack with the nearest on top, and those below are taken from the top down.
    """
    order = np.argsort(offered, kind="stable")
    distinct, starts = np.unique(offered[order], return_index=True)
    places = np.searchsorted(distinct, wanted).tolist()
    # Value k is that of rows[firsts[k]:ends[k]], which are its free rows in their order.
    values, rows, firsts = distinct.tolist(), order.tolist(), starts.tolist()
    ends = [*firsts[1:], len(rows)]
    above: list[int] = []
    below, found = len(values) - 1, []
    for value, place in zip(wanted.tolist(), places, strict=True):
        if below >= place:
            above.extend(range(below, place - 1, -1))
            below = place - 1
        options = []
        if above:
            options.append((values[above[-1]] - value, rows[firsts[above[-1]]], above[-1]))
        if below >= 0:
            options.append((value - values[below], rows[firsts[below]], below))
        if not options or (best := min(options))[0] > width:
            found.append(-1)
            continue
        _, row, k = best
        found.append(row)
        firsts[k] += 1
        if firsts[k] == ends[k] and k == below:
            below -= 1
        elif firsts[k] == ends[k]:
            above.pop()
    return np.array(found)
