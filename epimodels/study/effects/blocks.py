"""A fit's answers to each question, as lines of a table."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.design import Factor, Term
from epimodels.design.naming import Words
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import BoolArray
from epimodels.report.paper.disclosure import hidden_cells
from epimodels.study.effects.comparisons import Exposure, Question
from epimodels.study.effects.counts import Census

FIGURES = ["estimate", "lower", "upper", "pvalue"]
_MOST_SETTINGS = 24  # of the modifiers, beyond which nobody would read the table
_MOST_LEVELS = 200


class Key(NamedTuple):
    """A line of the table. A variable's own line has no `level`."""

    variable: str
    level: str | None = None


class Effect(NamedTuple):
    """`state` is "estimate", "reference", "hidden", or "test" if there is only a p-value."""

    state: str
    figures: tuple[float, ...] = (np.nan,) * 4


@dataclass
class Series:
    """One column of effects: of a fit or of its crude versions, and of one linear predictor."""

    predictor: str
    measure: str
    effects: dict[Key, Effect] = field(default_factory=dict)


@dataclass
class Answers:
    """All that one fit adds to the table. Counts that are hidden are None."""

    census: Census
    words: Words
    method: str
    alpha: float
    least: int
    adjusted: list[Series] = field(default_factory=list)
    crude: list[Series] = field(default_factory=list)
    counts: dict[Key, pd.Series | None] = field(default_factory=dict)
    remarks: set[str] = field(default_factory=set)
    _asked: dict[str, list[str]] = field(default_factory=dict)

    @property
    def only(self) -> list[str]:
        """The labels of the one variable that was asked for, if there was just one."""
        return next(iter(self._asked.values())) if len(self._asked) == 1 else []

    def add(self, question: Question, crude: Any) -> None:
        """Ask the fit, and its `crude` version if there is one."""
        if question.title in self._asked:
            raise DataError(
                f"Two variables are called {question.title!r}. Tell them apart in labels=."
            )
        self._asked[question.title] = question.variables
        if question.exposure and (count := len(question.exposure.values)) > _MOST_LEVELS:
            raise DataError(
                f"{question.variables[0]} has {count:,} levels, so it looks like an identifier. "
                "Name the variables to show with terms=."
            )
        fits = [(self.census.fit, self.adjusted), *[(crude, self.crude)] * (crude is not None)]
        for fit, all_series in fits:
            all_series += [] if all_series else _series_of(fit)
            try:
                self._compare(question, fit, all_series)
            except FormulaError:
                key = Key(f"{question.title} (no single effect)")
                self._test(key, question.terms, fit, all_series)
                self.remarks.add("joint")

    def add_interaction(self, term: Term, questions: list[Question]) -> None:
        """A spline goes by its column's name, as in its own lines."""
        shown = {
            q.variables[0]: q.exposure.name
            for q in questions
            if q.exposure and len(q.variables) == 1
        }
        names = " by ".join(self.words.brief(shown.get(label, label)) for label in term.variables)
        self._test(Key(f"Interaction of {names}"), [term], self.census.fit, self.adjusted)

    def _test(self, key: Key, terms: list[Term], fit: Any, all_series: list[Series]) -> None:
        test = fit.wald_test if self.method == "wald" else fit.lr_test
        pvalue = test([term.name for term in terms]).pvalue
        for series in all_series:
            series.effects[key] = Effect("test", (np.nan, np.nan, np.nan, pvalue))

    def _compare(self, question: Question, fit: Any, all_series: list[Series]) -> None:
        exposure, modifiers = question.exposure, question.modifiers
        settings = list(product(*(range(len(modifier.values)) for modifier in modifiers)))
        if exposure is None or len(settings) > _MOST_SETTINGS:
            raise FormulaError(f"{question.title} cannot be set by itself.")
        others = [k for k in range(len(exposure.values)) if k != exposure.reference]
        table = fit.effects(
            of={exposure.name: [exposure.values[k] for k in (exposure.reference, *others)]},
            by={modifier.name: modifier.values for modifier in modifiers} or None,
            method=self.method,
            alpha=self.alpha,
        )
        figures = table[FIGURES].to_numpy().reshape(len(all_series), len(settings), len(others), 4)
        counts, hidden = self._count(exposure, modifiers)
        self.remarks |= {part.kind for part in (exposure, *modifiers)}
        for number, setting in enumerate(settings):
            chosen = zip(modifiers, setting, strict=True)
            where = " and ".join(f"{self.words.brief(m.name)} = {m.labels[k]}" for m, k in chosen)
            for k in [1] if exposure.kind == "step" else range(len(exposure.values)):
                if exposure.kind == "step":
                    key = Key(exposure.title, f"With {where}" if where else None)
                else:
                    key = Key(exposure.title + f", with {where}" * bool(where), exposure.labels[k])
                if counts is not None:
                    row = number * len(exposure.values) + k
                    self.counts[key] = None if hidden[number, k] else counts.iloc[row]
                for series, own in zip(all_series, figures[:, number], strict=True):
                    if k == exposure.reference:
                        series.effects[key] = Effect("reference")
                    elif hidden[number, [k, exposure.reference]].any():
                        series.effects[key] = Effect("hidden")
                    else:
                        series.effects[key] = Effect("estimate", tuple(own[others.index(k)]))

    def _count(
        self, exposure: Exposure, modifiers: list[Exposure]
    ) -> tuple[pd.DataFrame | None, BoolArray]:
        """The amounts in each line, if lines stand for people, and which lines are to be hidden."""
        parts = [*modifiers, exposure]
        hidden = np.zeros([len(part.values) for part in parts], dtype=bool)
        hidden = hidden.reshape(-1, len(exposure.values))
        if any(part.kind != "levels" for part in parts):
            return None, hidden | (exposure.kind == "step" and self._is_telling(exposure.name))
        cells = pd.MultiIndex.from_product([part.keys for part in parts])
        counts = self.census.tally([part.name for part in parts])
        counts = counts.reindex(cells if modifiers else exposure.keys, fill_value=0)
        small = self._small(counts)
        # The cells of an interaction are shown twice, in two orders, so they are hidden together.
        return counts, hidden | (small.any() if modifiers else small)

    def _is_telling(self, name: str) -> bool:
        """Whether a number has just two values, so that its effect gives small counts away."""
        if not self.least or len(counts := self.census.tally([name])) != 2:
            return False
        return bool(self._small(counts).any())

    def _small(self, counts: pd.DataFrame) -> Any:
        kinds = counts[[name for name in self.census.shown if name != "time"]].to_numpy()
        return hidden_cells(np.diff(kinds, prepend=0), self.least).any(axis=1)


def _series_of(fit: Any) -> list[Series]:
    """One for each linear predictor. That of an outcome's level names its reference too."""
    predictors, response = fit._fit.problem.predictors, fit.model._sample.response
    names = list(predictors) if len(predictors) > 1 else [""]
    if len(names) == 1:
        return [Series("", fit._measure.effect)]
    measures = fit.effects(method="wald")["measure"]
    first_slope = int(fit.model._sample.recipe.has_intercept)
    effects = [measures.iloc[columns.start + first_slope] for columns in predictors.values()]
    if isinstance(response, Factor) and len(rest := set(response.levels) - set(names)) == 1:
        names = [f"{name} vs {min(rest)}" for name in names]
    return list(map(Series, names, effects))
