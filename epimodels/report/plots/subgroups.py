"""The forest plot of an effect within subgroups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.paper import cells
from epimodels.report.plots import forest_rows, style
from epimodels.report.plots.effects import _null_of
from epimodels.report.plots.style import Axes


def subgroup_forest(
    table: pd.DataFrame,
    pvalues: Mapping[str, str],
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
) -> Axes:
    """From effects indexed by variable and level, under a heading with each variable's test."""
    measure, comparisons = str(table["measure"].iloc[0]), table["comparison"].unique()
    null, measure = _null_of(measure), measure.capitalize()
    say = style.wording(labels, [measure, *comparisons, *pvalues, *table.index.unique(1)])
    parts = []
    for name, pvalue in pvalues.items():
        text = f"Interaction p {pvalue.replace('<', '< ') if '<' in pvalue else f'= {pvalue}'}"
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
            names = [f"{k}: {say(c)}" for k, c in zip(names, rows["comparison"], strict=True)]
        parts += [heading, rows.set_axis(names)]
    title = f"{say(measure)}, {say(comparisons[0])}" if len(comparisons) == 1 else say(measure)
    return forest_rows.draw(pd.concat(parts), measure=title, log=null == 1, null=null, ax=ax)
