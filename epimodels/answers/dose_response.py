"""The effect of a number as a curve against a reference value, whatever terms it is in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, columns_read, read_settings
from epimodels.data.table import Table
from epimodels.design import ModelFrame, set_values
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, HypothesisTest, html_frame, html_table, html_text
from epimodels.formula.evaluate import Evaluator
from epimodels.likelihood.constraints import unknown_name
from epimodels.report.plots.dose import dose_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 100
_TESTED = 2_000  # distinct values, which are enough to show every shape that the terms can take
_SPLINES = ("rcs", "ns", "Ns", "bs", "poly", "pspline", "s")


@dataclass(frozen=True, eq=False, repr=False)
class DoseResponse:
    """An effect curve, from a fit's `dose_response`.

    Attributes
    ----------
    name : str
        The variable.
    reference : float
        The value with which all others are compared.
    overall : HypothesisTest
        Wald's test that the curve is flat.
    nonlinearity : HypothesisTest
        Wald's test that it is straight on the model's scale. It is NaN if the terms do not hold
        both a straight line and something more.
    """

    name: str
    reference: float
    overall: HypothesisTest
    nonlinearity: HypothesisTest
    _table: pd.DataFrame
    _spread: pd.Series  # the share of the data from each edge to the next

    def to_frame(self) -> pd.DataFrame:
        """A row for each `value`, with the columns of `effects`. The limits are pointwise."""
        return self._table.copy()

    def plot(self, *, labels: Mapping[Any, str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve with its limits, the reference, and a histogram of the data below."""
        return dose_curve(self._table, self.name, self.reference, self._spread, labels, ax)

    def _shown(self) -> tuple[str, pd.DataFrame, str]:
        table, values = self._table, self._table["value"].unique()
        if len(values) > 20:
            table = table[
                table["value"].isin(values[np.linspace(0, len(values) - 1, 9, dtype=int)])
            ]
        measure = ", ".join(table["measure"].unique()).capitalize()
        title = f"{measure} by {self.name}, against {self.reference:g}"
        return title, table.drop(columns="measure"), f"{self.overall}\n{self.nonlinearity}"

    def __repr__(self) -> str:
        title, table, tests = self._shown()
        return f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}\n{tests}"

    def _repr_html_(self) -> str:
        title, table, tests = self._shown()
        return html_table(table, title, index=False) + html_frame(f"<pre>{html_text(tests)}</pre>")


def dose_response(
    results: Any, name: str, reference: Any, values: Any, by: Any, **options: Any
) -> DoseResponse:
    """It asks only for `effects` and `wald_test`, so it holds wherever those do."""
    frame: ModelFrame = results.model._sample
    doses, sizes = _doses(frame, name), results._row_sizes(frame)
    counted = np.flatnonzero(sizes > 0)
    distinct, firsts, which = np.unique(doses[counted], return_index=True, return_inverse=True)
    shares = np.bincount(which, sizes[counted]) / sizes.sum()
    low, median, high = distinct[np.searchsorted(shares.cumsum() + 1e-12, [0.01, 0.5, 0.99])]
    (reference,) = _numbers("reference", median if reference is None else reference, 1)
    if values is None:
        low, high = (low, high) if low < high else distinct[[0, -1]]
        values = distinct if len(distinct) <= _POINTS // 5 else np.linspace(low, high, _POINTS)
        values = np.union1d(values, [reference])
    values = _numbers("values", values)
    table = results.effects(of={name: [reference, *values]}, by=by, **options)

    modifiers = [] if by is None else read_settings(results.model._frame, by)
    predictors = list(results._fit.problem.predictors)
    keys = {"predictor": predictors} if len(predictors) > 1 else {}
    keys |= {modifier.name: list(modifier.labels) for modifier in modifiers}
    index = pd.MultiIndex.from_product([*keys.values(), values], names=[*keys, "value"])
    table = pd.concat([index.to_frame(index=False), table.reset_index(drop=True)], axis=1)

    chosen = np.linspace(0, len(firsts) - 1, min(len(firsts), _TESTED), dtype=int)
    tests = _tests(results, frame.take(counted[firsts[chosen]]), name, modifiers)
    edges = _edges(distinct, min(values.min(), reference), max(values.max(), reference))
    spread = pd.Series(np.histogram(distinct, edges, weights=shares)[0], edges[:-1])
    spread[edges[-1]] = 0.0
    return DoseResponse(name, float(reference), *tests, table, spread)


def _doses(frame: ModelFrame, name: str) -> FloatArray:
    reads = columns_read(frame.recipe)
    columns = sorted(set().union(*reads.values()))
    if not isinstance(name, str) or name not in columns:
        raise unknown_name(str(name), "column of the model called", columns)
    if frame._raw[name].kind != "number" or frame._raw[name].values.ndim > 1:
        raise DataError(f"{name} is not a number, so it has no curve. Use effects(of={name!r}).")
    if any(name in read for label, read in reads.items() if label.startswith("offset(")):
        raise FormulaError(
            f"{name} is in the offset, so a test of its coefficients is no test of its curve. "
            f"Use effects(of={{{name!r}: [...]}})."
        )
    doses = np.asarray(frame._raw[name].values, dtype=float)
    if np.isnan(doses).any():
        raise DataError(f"{name} is missing in some of the fitted rows. Fit without those rows.")
    return doses


def _numbers(role: str, given: Any, count: int | None = None) -> FloatArray:
    values = pd.to_numeric(np.ravel(given), errors="coerce").astype(float)
    if not (len(values) == (count or max(len(values), 1)) and np.isfinite(values).all()):
        raise ValueError(f"{role}={given!r} must be {'a number' if count else 'finite numbers'}.")
    return np.asarray(values)


def _edges(distinct: FloatArray, low: float, high: float) -> FloatArray:
    """The edges of a histogram. With rounded values, each bar gets as many as the next."""
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    width = step * max(np.ceil((high - low) / 40 / step), 1)
    first = distinct[0] + step * (np.floor((low - distinct[0]) / step) - 0.5)
    return np.arange(first, high + width, width)


def _tests(
    results: Any, rows: ModelFrame, name: str, modifiers: list[Setting]
) -> tuple[HypothesisTest, HypothesisTest]:
    """From `rows`, which have one value of the variable each."""
    curves = []
    for levels in product(*(range(len(modifier.values)) for modifier in modifiers)):
        frame = rows
        for modifier, level in zip(modifiers, levels, strict=True):
            frame = modifier.applied(frame, level)
        curves.append(
            frame.design() - set_values(frame, {name: rows._raw[name].values[0]}).design()
        )
    known = [results.model._estimability.holds(curve) for curve in curves]
    free = ~results.model._estimability.aliased
    curves = [curve[own] * free for curve, own in zip(curves, known, strict=True)]
    scale = np.linalg.norm(np.vstack(curves), axis=0)
    scale[scale == 0] = 1.0
    flat = _directions(np.vstack(curves) / scale)
    overall = _wald(results, flat * scale, "overall")
    for label, doses in _straight_in(rows, name):
        lines = [(doses - doses[0])[own, None] for own in known]
        bends = [c - x @ np.linalg.lstsq(x, c)[0] for x, c in zip(lines, curves, strict=True)]
        if 0 < len(bent := _directions(np.vstack(bends) / scale)) < len(flat):
            return overall, _wald(results, bent * scale, f"nonlinearity in {label}")
    return overall, _wald(results, flat[:0], "nonlinearity")


def _straight_in(rows: ModelFrame, name: str) -> Iterator[tuple[str, FloatArray]]:
    """The variable itself, and then what its splines are splines of, as log(x) in rcs(log(x))."""
    yield name, np.asarray(rows._raw[name].values, dtype=float)
    coding, table = rows.recipe._coding, Table(pd.DataFrame(index=rows.index))
    table.read.update(rows._raw)
    for label, node in coding.plan.outline.variables.items():
        if node.function in _SPLINES and coding.reads[label] == (name,) and not node.keywords[0]:
            yield node.args[1].label, Evaluator(table, coding.memory).evaluate(node.args[1]).values


def _directions(matrix: FloatArray) -> FloatArray:
    """Orthonormal rows that span those of `matrix`, whose columns are at most 1 long."""
    used, (_, values, right) = matrix.any(axis=0), np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(right[values > 1e-10] * used)


def _wald(results: Any, design: FloatArray, what: str) -> HypothesisTest:
    """That some combinations of the design's coefficients are zero in every linear predictor."""
    if not len(design):
        return HypothesisTest(np.nan, 0, np.nan, f"No test of {what}")
    places = np.eye(len(results._names))
    parts = [design @ places[columns] for columns in results._fit.problem.predictors.values()]
    test: HypothesisTest = results.wald_test(np.vstack(parts))
    return replace(test, method=f"{what[0].upper()}{what[1:]}, {test.method}")
