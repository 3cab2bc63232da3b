"""Forest plots of a fit's effects, of strata and of a meta-analysis, and the funnel plot."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import DataError, check_option
from epimodels.estimate import Estimate
from epimodels.report.plots import forest_rows, style
from epimodels.report.plots.style import Axes

_CONTRAST = re.compile(r"\b(log|ratio|smr|difference)s?\b", re.IGNORECASE)
_NULLS = {"ratio": 1.0, "smr": 1.0, "difference": 0.0, "log": 0.0}


def forest(
    result: Any,
    *,
    measure: str | None = None,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot estimates with their intervals, one a row. In R: ``metafor::forest``, ``Epi::plotEst``.

    Ratios stand on a log axis. An interval that runs off the axis ends in an arrow.

    Parameters
    ----------
    result : DataFrame or result
        A fit or its ``effects()``; the result of `mantel_haenszel` or `meta_analysis`; an
        `Estimate`; or any table with columns `estimate`, `lower` and `upper`, labelled by its index
        or else by its first column of text.
    measure : str, optional
        For ``effects()``, the rows to draw, such as "rate". By default they are the ratios or the
        differences, without the baseline. For `mantel_haenszel`, one of its `measures`, such as
        "RR". For a table without a `measure` column, what it holds, such as "odds ratio".
    labels : dict, optional
        Your words for any name that the plot shows, such as ``{"sex2": "Women"}``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> doctors = em.datasets.load("doctors")
    >>> strata = em.mantel_haenszel("deaths ~ smoke + strata(age)", doctors, time="pyears")
    >>> ax = em.plots.forest(strata)
    >>> ax.get_xlabel(), ax.get_xscale()
    ('Rate ratio', 'log')
    """
    if not isinstance(result, pd.DataFrame) and hasattr(result, "effects"):
        result = result.effects()
    if isinstance(result, pd.DataFrame):
        rows, name = _of_table(result, measure)
    elif hasattr(result, "by_stratum"):
        rows, name = result.to_frame(measure), result.by_stratum(measure).name
    elif isinstance(result, Estimate):
        rows, name = result.to_frame(), measure or result.name
    elif hasattr(result, "studies"):
        check_option("measure", measure, [None])
        rows, name = result.to_frame(), _name_of_effect(result)
    else:
        raise TypeError(
            f"Cannot plot a {type(result).__name__}. Pass a fit's effects(), or the result of "
            "mantel_haenszel or meta_analysis."
        )
    null = _null_of(name)
    log = null == 1
    if log and (rows["estimate"] < 0).any():
        raise DataError(f"A {name.lower()} cannot be negative. If these are logarithms, use exp().")
    pooled = rows["kind"].isin(["crude", "pooled"]) if "kind" in rows else False
    name, names = name[:1].upper() + name[1:], [style.join_label(key) for key in rows.index]
    title = ", ".join(str(part) for part in rows.index.names if part)
    say = style.wording(labels, [name, title, *names])
    rows = rows.filter(["estimate", "lower", "upper", "weight"]).assign(pooled=pooled)
    return forest_rows.draw(
        rows.set_axis(pd.Index(map(say, names), name=say(title))),
        measure=say(name),
        log=log,
        null=0.0 if null is None and np.any(pooled) else null,
        ax=ax,
    )


def funnel(result: Any, *, labels: Mapping[Any, str] | None = None, ax: Axes | None = None) -> Axes:
    """Plot each study's effect against its standard error. In R: ``metafor::funnel``.

    The funnel is where studies would fall, at the analysis's confidence level, if all estimated the
    pooled effect. Studies missing from one of its lower corners suggest publication bias.

    Parameters
    ----------
    result : MetaAnalysis
        From `meta_analysis`.
    labels : dict, optional
        Your words for the axes.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epimodels as em
    >>> bcg = em.datasets.load("bcg")
    >>> tables = bcg[["tpos", "tneg", "cpos", "cneg"]].to_numpy().reshape(-1, 2, 2)
    >>> em.plots.funnel(em.meta_analysis(em.study_effects(tables, measure="RR"))).get_xlabel()
    'Risk ratio'
    """
    if not hasattr(result, "is_ratio"):
        raise TypeError(f"Cannot plot a {type(result).__name__}. Pass meta_analysis(...).")
    ax = style.get_axes(ax)
    studies, pooled, log = result.studies, result.pooled, result.is_ratio
    depth = 1.08 * studies["se"].max()
    reach = depth * (studies["upper"] - studies["estimate"]).iloc[0] / studies["se"].iloc[0]
    corners = pooled.estimate + np.array([-reach, 0, reach])
    effects = studies["estimate"].to_numpy()
    if log:
        corners, effects = np.exp(corners), np.exp(effects)
    limits = style.padded(np.append(corners, effects), log=log)
    (style.log_axis if log else style.span)(ax, "x", *limits)
    style.span(ax, "y", depth, 0)

    outline, level = [depth, 0, depth], f"{100 * (1 - pooled.alpha):.10g}%"
    number, ink = sum(line.get_linestyle() == "None" for line in ax.lines), style.ink(ax)
    colour = style.line_style(number, ax)["color"]
    guide: dict[str, Any] = {"color": colour if number else ink, "linewidth": 1}
    ax.fill(corners, outline, color=ink, alpha=0.06, linewidth=0, zorder=0)
    ax.plot([corners[1]] * 2, [0, depth], "-", label="Pooled effect", **guide)
    ax.plot(corners, outline, "--", label=style.plain(f"{level} limits"), **guide)
    ax.plot(effects, studies["se"], style.marker(number), c=colour, mec=style.paper(ax), mew=0.5)
    error = "Standard error, log scale" if log else "Standard error"
    names = [_name_of_effect(result), error]
    style.name_axes(ax, *map(style.wording(labels, names), names))
    style.add_legend(ax, outside=style.letters(ax) < style.NARROW)
    return ax


def _null_of(measure: str) -> float | None:
    """The value that means no effect. The first word decides, as in "log odds ratio"."""
    found = _CONTRAST.search(measure)
    return _NULLS[found[1].lower()] if found else None


def _name_of_effect(analysis: Any) -> str:
    pooled = analysis.pooled_ratio() if analysis.is_ratio else analysis.pooled
    return str(pooled.name).removeprefix("Pooled ").capitalize()


def _of_table(table: pd.DataFrame, measure: str | None) -> tuple[pd.DataFrame, str]:
    """The rows that can share an axis, and the name of what they hold."""
    style.require_columns(table, ["estimate", "lower", "upper"], "a fit's effects()")
    if isinstance(table.index, pd.RangeIndex):
        texts = table.drop(columns=["measure", "kind", "method", "scale"], errors="ignore")
        for name in texts.select_dtypes(exclude=["number", "bool"]).columns[:1]:
            table = table.set_index(name).rename_axis(None)
    if "measure" not in table:
        return table, measure or "Estimate"
    measures = list(table["measure"].unique())
    check_option("measure", measure, [None, *measures])
    ratios = [name for name in measures if _null_of(name) == 1]
    differences = [name for name in measures if _null_of(name) == 0]
    if measure is None and ratios and differences:
        choices = " or ".join(map(repr, ratios + differences))
        raise DataError(f"Ratios and differences cannot share an axis. Set measure= to {choices}.")
    chosen = [measure] if measure else ratios or differences or measures
    return table[table["measure"].isin(chosen)], ", ".join(chosen)
