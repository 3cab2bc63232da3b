"""Effects side by side, with the counts behind them, and their forest plot."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.design.naming import HEADINGS
from epimodels.errors import DataError
from epimodels.report.paper import Column, Content, PaperTable, Row, cells
from epimodels.report.paper.disclosure import HIDDEN
from epimodels.report.plots import forest_rows
from epimodels.report.plots.style import Axes
from epimodels.study.effects import notes
from epimodels.study.effects.blocks import FIGURES, Answers, Effect, Key, Series


class _Shown(NamedTuple):
    """A series, with the name of its model and whether it is "Crude", "Adjusted" or neither."""

    model: str
    kind: str
    series: Series

    @property
    def group(self) -> str:
        return ", ".join(filter(None, [self.model, self.series.predictor]))

    @property
    def name(self) -> str:
        return ", ".join(filter(None, [self.group, self.kind]))

    @property
    def is_ratio(self) -> bool:
        return self.series.measure.endswith("ratio")

    def text(self, effect: Effect | None, digits: int) -> str:
        if effect is None or effect.state == "test":
            return ""
        if effect.state != "estimate":
            return HIDDEN if effect.state == "hidden" else f"{self.is_ratio:d} (reference)"
        if np.isnan(effect.figures[:3]).all():
            return "not estimable"
        estimate, lower, upper, _ = effect.figures
        if lower == upper == self.is_ratio:
            return f"{self.is_ratio:d} (by the model's form)"
        return cells.interval(estimate, lower, upper, digits, ratio=self.is_ratio)


class EffectsTable(PaperTable):
    """The result of `effects_table`."""

    def __init__(
        self, content: Content, keys: list[Key], shown: list[_Shown], digits: int, level: str
    ) -> None:
        super().__init__(content)
        self._keys, self._shown, self._digits, self._level = keys, shown, digits, level

    @property
    def estimates(self) -> pd.DataFrame:
        """Unrounded: `model`, `variable`, `level`, `measure`, the estimate, limits and p-value."""
        rows = [
            [shown.name, key.variable, key.level or "", shown.series.measure, *effect.figures]
            for shown in self._shown
            for key, effect in shown.series.effects.items()
            if effect.state in ("estimate", "test")
        ]
        return pd.DataFrame(rows, columns=["model", "variable", "level", "measure", *FIGURES])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the table as a forest plot, with a marker for each of its columns of effects."""
        if len({shown.is_ratio for shown in self._shown}) > 1:
            raise DataError("Ratios and differences cannot share an axis. Make a table of each.")
        is_ratio, labels, rows = self._shown[0].is_ratio, [], []
        for key in self._keys:
            lines = self._plotted(key)
            labels += [key.variable if key.level is None else key.level] + [""] * (len(lines) - 1)
            rows += [line | {"heading": key.level is None} for line in lines]
        table = pd.DataFrame(rows, labels).reindex(columns=[*FIGURES, "text", "series", "heading"])
        table = table.fillna({"series": ""}).assign(indent=~table["heading"])
        measures = " or ".join(dict.fromkeys(shown.series.measure for shown in self._shown))
        name = f"{measures[:1].upper()}{measures[1:]} ({self._level})"
        return forest_rows.draw(table, measure=name, log=is_ratio, null=float(is_ratio), ax=ax)

    def _plotted(self, key: Key) -> list[dict[str, Any]]:
        """The lines of the plot for one of the table. A reference of every column has just one."""
        found = [(s, s.series.effects[key]) for s in self._shown if key in s.series.effects]
        lines: list[dict[str, Any]] = []
        is_shared = all(effect.state == "reference" for _, effect in found)
        for shown, effect in found[:1] if is_shared else found:
            line = dict(zip(FIGURES, effect.figures, strict=True))
            text = shown.text(effect, self._digits)
            if effect.state == "test":
                text = cells.p_equals(line["pvalue"])
            series = shown.name if len(self._shown) > 1 else ""
            lines.append(line | {"text": text, "series": series})
        return lines or [{"text": ""}]


def assemble(answers: dict[str, Answers], crude: bool, digits: int) -> EffectsTable:
    first = next(iter(answers.values()))
    keys, level = _lines(answers.values()), f"{100 * (1 - first.alpha):.10g}% CI"
    if not keys:
        raise DataError("There is no variable to show. Fit a formula with terms on its right.")
    counts = {name: _count_columns(own, keys, name) for name, own in answers.items()}
    columns: list[tuple[Column, list[str]]] = []
    # Counts from fits to other rows could be subtracted, so with min_count only the first's show.
    if first.least > 1 or _agree(answers.values()):
        alike = [own for own in answers.values() if _agree([first, own])]
        model = "" if len(alike) == len(answers) else next(iter(answers))
        columns, counts = _count_columns(first, keys, model, alike[1:]), {}
    all_shown = []
    for name, own in answers.items():
        columns += counts.get(name, [])
        for number, series in enumerate(own.adjusted):
            pair = [_Shown(name, "Crude", own.crude[number])] if crude else []
            all_shown += (pair := [*pair, _Shown(name, "Adjusted" * crude, series)])
            for shown in pair:
                heading = f"{shown.kind} {notes.abbreviation(series.measure)} ({level})".strip()
                texts = [shown.text(shown.series.effects.get(key), digits) for key in keys]
                columns.append((Column(heading, group=shown.group), texts))
            pvalues = [_pvalue(series.effects.get(key)) for key in keys]
            columns.append((Column("p", group=pair[-1].group), pvalues))
    headings, texts_by_column = zip(*columns, strict=True)
    rows = [
        Row(key.variable if key.level is None else key.level, own, key.level is not None)
        for key, *own in zip(keys, *texts_by_column, strict=True)
    ]
    censuses = [own.census for own in answers.values()]
    footnotes = [
        f"{name}: " * bool(name)
        + notes.describe_fit(own.census, own.words, own.least, censuses[:k], own.only)
        for k, (name, own) in enumerate(answers.items())
    ]
    remarks = {"crude"} if crude else set()
    remarks = remarks.union(*(own.remarks for own in answers.values()))
    measures = list(dict.fromkeys(shown.series.measure for shown in all_shown))
    footnotes.append(notes.describe_table(first.method, measures, remarks, first.least))
    return EffectsTable(Content.of(headings, rows, footnotes), keys, all_shown, digits, level)


def _lines(answers: Iterable[Answers]) -> list[Key]:
    """Every fit's lines, with each variable's levels under a line of its own."""
    blocks: dict[str, dict[Key, None]] = {}
    for key in (key for own in answers for series in own.adjusted for key in series.effects):
        blocks.setdefault(key.variable, {Key(key.variable): None})[key] = None
    return [key for block in blocks.values() for key in block]


def _agree(answers: Iterable[Answers]) -> bool:
    """Whether the fits have the same totals, and the same counts in the lines that they share."""
    first, *others = answers
    return all(
        _same(own.census.totals, first.census.totals)
        and all(_same(own.counts[k], first.counts[k]) for k in own.counts if k in first.counts)
        for own in others
    )


def _same(first: pd.Series | None, second: pd.Series | None) -> bool:
    """Of the amounts that are printed, which weights do not change."""
    if first is None or second is None:
        return first is second
    amounts = list(HEADINGS)
    return np.allclose(first[amounts], second[amounts], rtol=1e-12, atol=0, equal_nan=True)


def _count_columns(
    own: Answers, keys: list[Key], group: str, alike: Iterable[Answers] = ()
) -> list[tuple[Column, list[str]]]:
    counts = {key: amounts for a in (*alike, own) for key, amounts in a.counts.items()}
    columns = []
    for amount in own.census.shown if counts else ():
        heading = own.words.name(HEADINGS[amount])
        if heading == "People" and not own.census.rows_are_people:
            heading = "Records"
        decimals = cells.decimals_for(own.census.totals[amount], 3) if amount == "time" else 0
        texts = {
            k: HIDDEN if n is None else cells.fixed(n[amount], decimals) for k, n in counts.items()
        }
        columns.append((Column(heading, group=group), [texts.get(key, "") for key in keys]))
    return columns


def _pvalue(effect: Effect | None) -> str:
    if effect is None or effect.state == "reference":
        return ""
    return HIDDEN if effect.state == "hidden" else cells.pvalue(effect.figures[3])
