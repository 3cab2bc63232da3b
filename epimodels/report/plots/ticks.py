"""Round ticks on a log axis, as many as have room. Importing this imports matplotlib."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import ticker

from epimodels.estimate import FloatArray


def plain_log_ticks(axis: Any) -> None:
    axis.set_major_locator(_RoundRatios())
    axis.set_major_formatter(ticker.FuncFormatter(_written))
    axis.set_minor_locator(ticker.NullLocator())


def _written(value: float, _: Any = None) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e10 else f"{value:.10f}".rstrip("0").rstrip(".")


class _RoundRatios(ticker.Locator):
    """The densest set of round numbers whose labels do not touch, at the axis's present length."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        across = axis.axis_name == "x"
        length = axis.axes.bbox.size[0 if across else 1] * 72 / axis.figure.dpi
        size = axis.majorTicks[0].label1.get_fontsize()
        for ticks in _on_both_sides(low, high):
            extent = np.array([0.64 * len(_written(tick)) if across else 1 for tick in ticks])
            needed = size * ((extent[1:] + extent[:-1]) / 2 + 0.6)
            gaps = np.diff(np.log(ticks)) * length / np.log(high / low)
            if len(ticks) <= 8 and (gaps >= needed).all():
                break
        return ticks


def _on_both_sides(low: float, high: float) -> Iterator[FloatArray]:
    """The choices that are in view. One that has no tick below 1 is first tried with one."""
    for ticks in _choices(low, high):
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if 0.1 < low <= 0.9 and len(ticks) and np.isclose(ticks[0], 1):
            yield np.append(np.ceil(10 * low) / 10, ticks)
        yield ticks


def _choices(low: float, high: float) -> Iterator[FloatArray]:
    """From dense to sparse. Each has 1 if the axis has."""
    if high < 5 * low:
        for count in (6, 4, 3, 2):
            even = np.asarray(ticker.MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
            if not low <= 1 <= high or np.isclose(even, 1).any():
                yield even
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for within in ((1, 2, 3, 5), (1, 2, 5), (1, 3)):
        yield np.outer(10**powers, within).ravel()
    if 0.04 < low < 0.2 and 5 < high < 10:  # where powers of 10 would mark nothing above 1
        yield np.array([0.2, 1, 5])
    for step in range(1, len(powers) + 1):
        yield 10 ** powers[powers % step == 0]
