"""The forest plot of an effect within subgroups."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.paper import cells
from epimodels.report.plots import forest_rows, style
from epimodels.report.plots.effects import _null_of
from epimodels.report.plots.style import Axes


def subgroup_forest(
    table: pd.DataFrame,
    pvalues: pd.Series,
    exposure: str,
    levels: Sequence[str],
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """From effects indexed by variable and level, under a heading with each variable's test.

    Without `levels`, the effect is per unit of the `exposure`.
    """
    measure, comparisons = str(table["measure"].iloc[0]), table["comparison"].unique()
    null, measure = _null_of(measure), measure.capitalize()
    shown = [measure, exposure, *levels, *comparisons, *pvalues.index, *table.index.unique(1)]
    say = style.wording(labels, shown)
    pairs = [f"{say(level, exposure)} vs {say(levels[0], exposure)}" for level in levels[1:]]
    pairs = pairs or ["per unit"]
    if len(comparisons) > len(pairs):  # each of several linear predictors has them all
        outcomes = table.drop_duplicates("comparison").get("outcome", comparisons)
        pairs = [
            f"{pair}, odds of {outcome}" if "outcome" in table else outcome
            for outcome, pair in zip(outcomes, cycle(pairs))
        ]
    compared = dict(zip(comparisons, pairs, strict=True))
    compared |= {text: say(text) for text in comparisons if exposure != text != say(text)}
    parts = []
    for name, pvalue in zip(pvalues.index, pvalues, strict=True):
        text = f"Interaction {cells.p_equals(pvalue)}"
        heading = pd.DataFrame({"heading": True, "indent": False, "text": text}, [say(name)])
        rows = table.loc[[name]].droplevel(0).assign(heading=False, indent=True)
        figures = rows[["estimate", "lower", "upper"]].to_numpy()
        rows["text"] = [
            None
            if np.isnan(row).all()
            else cells.interval(row[0], row[1], row[2], 2, ratio=null == 1)
            for row in figures
        ]
        names = [say(level, name) for level in rows.index]
        names = [{"TRUE": "Yes", "FALSE": "No"}.get(text, text) for text in names]
        if len(comparisons) > 1:
            names = [f"{k}: {compared[c]}" for k, c in zip(names, rows["comparison"], strict=True)]
        parts += [heading, rows.set_axis(names)]
    title = f"{say(measure)} for {say(exposure)}"
    title += f", {compared[comparisons[0]]}" * (len(comparisons) == 1)
    return forest_rows.draw(pd.concat(parts), measure=title, log=null == 1, null=null, ax=ax)
