"""The table of numbers at risk under a plot of curves."""

from collections.abc import Sequence
from typing import Any

from epimodels.report.plots import style
from epimodels.report.plots.style import Axes

_WRAP = 28


def inches(groups: Sequence[str]) -> tuple[float, float]:
    """The width and height that the table adds to a figure."""
    if not groups:
        return 0, 0
    lines = sum(1 + len(label) // _WRAP for label in groups)
    return style.label_inches(groups, _WRAP), 0.2 * (1 + lines)


def draw(ax: Axes, curves: Any, by: str, looks: Sequence[dict[str, Any]] | None) -> None:
    """One row a group, with a count under each tick. With `looks`, rows show their curve's line."""
    from matplotlib import font_manager, lines, transforms

    left, right = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if left <= tick <= right]
    ax.set_xticks(ticks)  # or a change of the figure's size could move them off the counts
    counts = curves.at(ticks)
    if "cause" in counts:
        counts = counts[counts["cause"] == counts["cause"].iloc[0]]

    # Places are in points from the lower left corner, so they hold at any size of figure.
    size = font_manager.FontProperties(size="small").get_size_in_points()
    corner = transforms.ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    points = transforms.Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + corner
    text: dict[str, Any] = {"size": size, "va": "center"}
    edge = -size * (1 + 0.33 * len(f"{counts['at_risk'].max():.0f}"))
    y = -5.4 * size
    title = style.plain(f"Number at risk, by {by}" if by else "Number at risk", 1000)
    ax.text(edge + size, y, title, transform=points, weight="bold", **text)
    y -= 0.8 * size
    for number, (label, rows) in enumerate(style.split_series(counts, ["group"])):
        label = style.plain(label, _WRAP)
        half_row = size * (0.8 + 0.6 * label.count("\n"))
        y -= half_row
        key = 3.6 * size if looks and label else 0
        if looks and label:
            span = [edge - key + 0.5 * size, edge]
            sample = lines.Line2D(span, [y, y], transform=points, clip_on=False, **looks[number])
            ax.add_artist(sample)
        ax.text(edge - key, y, label, transform=points, ha="right", **text)
        for time, count in zip(rows["time"], rows["at_risk"], strict=True):
            ax.annotate(
                f"{count:.0f}" if count % 1 == 0 else f"{count:.1f}",
                (time, 0),
                (0, y),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                annotation_clip=True,
                ha="center",
                **text,
            )
        y -= half_row
    style.make_room(ax)
