"""What the printouts of the closed-form results share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.estimate import Estimate
from epimodels.estimators.labelled import listing
from epimodels.report import Summary, Table

MOST_ROWS = 40


class Summarized:
    """A result that shows as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def label_texts(index: pd.Index) -> list[str]:
    return [listing(label if isinstance(label, tuple) else [label]) for label in index]


def named_texts(index: pd.Index) -> list[str]:
    """As R labels strata: "sex=1, age=40"."""
    prefixes = ["" if name is None else f"{name}=" for name in index.names]
    levels = [label_texts(index.get_level_values(level)) for level in range(index.nlevels)]
    return [", ".join(map(str.__add__, prefixes, row)) for row in zip(*levels, strict=True)]


def decimals(values: Any) -> list[str]:
    """Four decimals, or more where the numbers are so small that they would show no digits."""
    numbers = np.ravel(np.asarray(values, dtype=float))
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    places = int(np.clip(2 - np.floor(np.log10(np.median(sizes))), 4, 12)) if sizes.size else 4
    return [f"{x + 0.0:.{places}f}".replace("nan", "NaN").replace("inf", "Inf") for x in numbers]


def amounts(values: Any) -> list[str]:
    """Counts or person-time, with decimals only where there are any."""
    numbers = np.ravel(values)
    places = 0 if np.all(numbers == np.round(numbers)) else 2
    return [f"{x:.{places}f}" for x in numbers]


def limit_columns(frame: pd.DataFrame, heading: str, alpha: float) -> dict[str, list[str]]:
    """The estimates and their limits, all with the same decimals."""
    texts, n = decimals(frame[["estimate", "lower", "upper"]].to_numpy().T), len(frame)
    return {heading: texts[:n], f"lower {level(alpha)}": texts[n : 2 * n], "upper": texts[2 * n :]}


def text_table(rows: Sequence[str], columns: Mapping[str, Sequence[str]]) -> Table:
    return Table([f" {name}" for name in columns], rows, list(zip(*columns.values(), strict=True)))


def estimate_table(estimates: Mapping[str, Estimate]) -> Table:
    """One row an estimate, each with the decimals that suit it."""
    results = list(estimates.values())
    cells = [
        [*decimals([x.estimate, x.lower, x.upper]), "" if x.pvalue is None else f"{x.pvalue:.3g}"]
        for x in results
    ]
    columns = [" estimate", f" lower {level(results[0].alpha)}", "   upper", "   p-value"]
    return Table(columns, list(estimates), cells)


def estimate_frame(estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """One row an estimate, with the method of its interval and the scale of its se."""
    rows = [x.to_frame().assign(method=x.method, scale=x.scale) for x in estimates.values()]
    return pd.concat(rows).set_axis(list(estimates))
