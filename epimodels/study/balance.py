"""What weighted and matched samples share: the balance of the covariates, and its plots."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.design import Factor, ModelFrame
from epimodels.design.naming import Words
from epimodels.errors import check_option
from epimodels.estimate import FloatArray
from epimodels.report.plots import balance as plots
from epimodels.report.plots import style
from epimodels.sampling.sample import Sample
from epimodels.study.scores import Scores


class Balanced(Sample):
    """A sample made from a score. `_after` has a weight for each row that has a score."""

    _scores: Scores
    _after: FloatArray
    _groups = ("Treated", "Untreated")
    _score_name = "Propensity score"

    @property
    def scores(self) -> Any:
        """The fitted probability of every row that was given, or NaN if it has none."""
        return self._scores.series()

    def balance(self) -> pd.DataFrame:
        """The standardized difference in each covariate's mean, `before` and `after`.

        It is the treated less the untreated, over the root of the mean of their variances. That
        denominator is from before, in both columns. A factor's level is a variable of 0 and 1,
        and is standardized like any other. For selection weights it is those who stayed less
        everyone, over everyone's standard deviation.

        In R: ``cobalt::bal.tab(binary = "std", s.d.denom = "pooled")``.
        """
        return self._balance(None)

    def _balance(self, words: Words | None) -> pd.DataFrame:
        before, after = self._compared()
        spread_of = self._spread_groups(before)
        rows = {}
        for name, values in _covariates(self._scores.frame, words):
            spread = np.sqrt(np.mean([_variance(values, weights) for weights in spread_of]))
            gaps = np.array([_gap(values, *pair) for pair in (before, after)])
            with np.errstate(divide="ignore", invalid="ignore"):
                rows[name] = gaps / spread if np.ptp(values) else np.zeros(2)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["before", "after"])

    def plot(
        self, kind: str = "balance", *, labels: Mapping[Any, str] | None = None, ax: Any = None
    ) -> Any:
        """Draw the "balance" of the covariates, or the "overlap" of the groups' scores.

        `labels` has your words: as in `table_one` for the covariates, and for the overlap such as
        ``{"Treated": "Quit"}``.
        """
        check_option("kind", kind, ("balance", "overlap"))
        if kind == "balance":
            plan = self._scores.frame.recipe._coding.plan
            table = self._balance(
                words := Words(labels, plan.outline.variables.values(), plan.columns)
            )
            words.check_levels_were_found()
            return plots.balance(table, ax=ax)
        say = style.wording(labels, [*self._groups, self._score_name])
        groups = dict(zip(map(say, self._groups), zip(*self._compared(), strict=True), strict=True))
        return plots.overlap(self._scores.chances, groups, say(self._score_name), ax=ax)

    def _compared(self) -> list[tuple[FloatArray, FloatArray]]:
        """The weights of the rows in each of the two groups, before and after."""
        chosen = self._scores.chosen
        return [(w * chosen, w * ~chosen) for w in (self._scores.weights, self._after)]

    def _spread_groups(self, before: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, ...]:
        return before

    def _describe_balance(self) -> list[str]:
        table = self.balance().abs()
        if table.empty:
            return []
        before, after = (f"{table[k].max():.3f} ({table[k].idxmax()})" for k in table)
        return [f"Largest standardized difference: {before} before, {after} after"]


def _covariates(frame: ModelFrame, words: Words | None) -> Iterator[tuple[str, FloatArray]]:
    """Each number and each level, but the first of two. A spline stands for its variable.

    They are named in `words`, or else as coefficients are.
    """
    say = words.name if words else str
    for label, variable in frame.variables.items():
        if isinstance(variable, Factor):
            levels = words.levels(label, variable.values) if words else variable.levels
            for code in range(len(levels) == 2, len(levels)):
                name = say(label) + ": " * bool(words) + levels[code]
                yield name, (variable.codes == code).astype(float)
        elif variable.values.ndim == 1:
            yield say(label), variable.values.astype(float)
        else:
            for name in frame.recipe.sources[label]:
                column = frame._raw[name]
                if column.kind == "number" and column.values.ndim == 1:
                    yield say(name), column.numbers(name)


def _gap(values: FloatArray, first: FloatArray, second: FloatArray) -> float:
    return float(values @ first / first.sum() - values @ second / second.sum())


def _variance(values: FloatArray, weights: FloatArray) -> float:
    """With equal weights, the usual one with divisor n - 1."""
    shares = weights / weights.sum()
    squares = shares @ (values - shares @ values) ** 2
    return float(squares / (1 - shares @ shares)) if shares.max() < 1 else 0.0
