"""The receiver operating characteristic curve."""

from epimodels.estimate import FloatArray
from epimodels.report.plots import style
from epimodels.report.plots.style import Axes


def roc_curve(false: FloatArray, true: FloatArray, label: str, ax: Axes | None) -> Axes:
    """The shares of non-cases and of cases above each threshold."""
    ax = style.get_axes(ax, 4.2, 4.2)
    look = style.line_style(style.series_drawn(ax), ax)
    ax.plot([0, 1], [0, 1], color=style.GUIDE, linewidth=0.8, transform=ax.transAxes)
    ax.plot(
        false,
        true,
        label=style.plain(label, min(int(0.5 * style.letters(ax)), 40)),
        clip_on=False,
        **look,
    )
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    style.name_axes(ax, "1 - specificity", "Sensitivity")
    lines = sum(text.count("\n") + 1 for text in ax.get_legend_handles_labels()[1])
    style.add_legend(ax, outside=lines > 3, loc="lower right")
    return ax
