"""Questions that take a refit: effects within subgroups, and the trend over a factor's levels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, read_setting
from epimodels.data.table import Table, is_partitioned
from epimodels.design import Factor, ModelFrame, Numeric, caller_scope, read_partitioned
from epimodels.design.causes import find_label
from epimodels.design.updating import write_term
from epimodels.errors import DataError, DataWarning, FormulaError, warn
from epimodels.estimate import HypothesisTest, html_table
from epimodels.formula.syntax import name_node, parse
from epimodels.likelihood.constraints import unknown_name
from epimodels.report import format_pvalues
from epimodels.report.plots.subgroups import subgroup_forest
from epimodels.sampling.sample import Sample, read_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_VALUES = 10


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups:
    """An exposure's effect within subgroups, from a fit's `subgroups`.

    Attributes
    ----------
    interaction : DataFrame
        For each variable, Wald's test that the effect is the same at all its levels, on the
        model's scale: `statistic`, `df` and `pvalue`. `nobs` counts the rows of that refit.
    """

    interaction: pd.DataFrame
    _table: pd.DataFrame
    _exposure: Setting

    def to_frame(self) -> pd.DataFrame:
        """The columns of `effects` and what is compared, indexed by `variable` and `level`."""
        return self._table.copy()

    def plot(self, *, labels: Mapping[Any, str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the forest plot, with each test of interaction. `labels` has your words."""
        levels = () if self._exposure.per_unit else self._exposure.labels
        pvalues = self.interaction["pvalue"]
        return subgroup_forest(self._table, pvalues, self._exposure.name, levels, labels, ax)

    def _pvalues(self) -> dict[str, str]:
        return {str(k): format_pvalues(p, 2)[0] for k, p in self.interaction["pvalue"].items()}

    def _shown(self) -> tuple[str, pd.DataFrame]:
        table, names = self._table, self._table.index.get_level_values(0)
        title = ", ".join(table["measure"].unique()).capitalize()
        columns = ["comparison", *["outcome"] * ("outcome" in table), "estimate", "lower", "upper"]
        if table["comparison"].nunique() == 1:
            title += f" of {table[columns.pop(0)].iloc[0]}"
        tests = np.where(names.duplicated(), "", names.map(self._pvalues()))
        return f"{title}, by subgroup", table[columns].assign(**{"p for interaction": tests})

    def __repr__(self) -> str:
        title, table = self._shown()
        return f"{title}\n{table.to_string(float_format='{:#.4g}'.format)}"

    def _repr_html_(self) -> str:
        title, table = self._shown()
        return html_table(table, title)


def subgroups(results: Any, exposure: Any, by: Any, data: Any, alpha: float) -> Subgroups:
    names = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    if not names or isinstance(by, Mapping) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'by= takes names or conditions, as in ["sex", "age > 60"]; got {by!r}.')
    setting = read_setting(results.model._frame, exposure, per_unit=True)
    found = {name: _within(results, exposure, setting, name, data, alpha) for name in names}
    if setting.per_unit and _is_indicator(results.model._sample, setting.name):
        setting = replace(setting, per_unit=False)
    tables = {name: table for name, (table, _) in found.items()}
    tests = pd.concat([test for _, test in found.values()]).set_axis(
        pd.Index(names, name="variable")
    )
    return Subgroups(tests, pd.concat(tables, names=["variable", "level"]), setting)


def _is_indicator(frame: ModelFrame, label: str) -> bool:
    variable = frame.variables.get(label)
    return isinstance(variable, Numeric) and bool(np.isin(variable.values, (0, 1)).all())


def _within(
    results: Any, exposure: Any, setting: Setting, name: str, data: Any, alpha: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One refit, in which the exposure interacts with this variable."""
    frame = results.model._sample
    sources = frame.recipe.sources
    exposed = {v for v in frame.variables if setting.columns & set(sources[v])}
    given, label = _as_factor(frame, name, results._first_of(data))
    change = ". ~ ."
    for term in frame.recipe.terms:
        others = set(term.variables) - exposed
        if exposed & set(term.variables) and (partners := others - {given, label}):
            raise FormulaError(
                f"The effect of {setting.name} depends on {min(partners)} in this model, so a "
                "subgroup has no one effect. Start from a fit without that interaction, or use "
                "effects(of=, by=)."
            )
        if given != label and others == {given}:  # the factor holds the straight line
            change += f" - {write_term(term.variables)}"
        if not others:
            change += f" + {write_term(term.variables)} * {write_term([label])}"
    if label in exposed or given in exposed:
        raise FormulaError(f"{name} is the exposure, which does not vary within its own levels.")
    refit = results.update(change, data)
    recipe, factor = refit.model._frame.recipe, refit.model._sample.variables[label]
    columns = frozenset(recipe.sources[label])
    if columns & setting.columns:
        raise FormulaError(f"{name} is made from the exposure, so it cannot define its subgroups.")
    modifier = Setting(name, tuple(range(len(factor.levels))), factor.levels, columns, label)
    table = refit.effects(of=exposure, by=modifier, method="wald", alpha=alpha)
    comparison, _, level = zip(
        *(key.partition(f" | {name} = ") for key in table.index), strict=True
    )
    table.insert(0, "comparison", comparison)
    crossed = [t.name for t in recipe.terms if label in t.variables and exposed & set(t.variables)]
    test = refit.wald_test(crossed).to_frame().assign(nobs=refit.nobs)
    return table.set_axis(level), test


def _as_factor(frame: ModelFrame, name: str, data: Any) -> tuple[str, str]:
    """The label of a column or expression, and that of the factor which it makes."""
    plan = frame.recipe._coding.plan
    source = data.data if isinstance(data, Sample) else data
    if source is None or name in frame._raw:
        source = frame.data
    table = Table(source._meta if is_partitioned(source) else source)
    given = (name_node(name) if name in plan.columns or table.find(name) else parse(name)).label
    factors = [k for k in plan.outline.variables if isinstance(frame.variables[k], Factor)]
    for label in sorted(factors, key=lambda label: label != given):
        if label == given or frame.recipe.sources[label] == (name,):
            return given, label
    if data is None and name in plan.columns and not table.find(name):
        return given, given  # for update to ask for the data
    if is_partitioned(source):  # rows from all over it, as any one partition may be empty or alike
        table = Table(read_partitioned(f"is.na({given}) ~ 1", source, keep=False).sample.data)
    column = read_column("by", name, table, caller_scope())[1]
    if column.is_coded:
        return given, given
    if pd.Series(column.values).nunique() > _FEW_VALUES:
        raise DataError(
            f"{name} is a number with over {_FEW_VALUES} values. Make groups of it, as in "
            f'"{given} > {np.nanmedian(column.values):.3g}", or with cut().'
        )
    return given, f"factor({given})"


def trend_test(results: Any, name: str, scores: Any) -> HypothesisTest:
    frame = results.model._sample
    factor = _factor(frame, name)
    places = f"as.numeric(factor({factor.name}))"
    if not isinstance(results.model._frame, ModelFrame):  # a partition may lack some levels
        places = f"as.numeric(factor({factor.name}, levels = c{factor.levels!r}))"
    order = ", ".join(factor.levels)
    if scores is None:
        _check_order(frame, factor)
    else:
        if isinstance(scores, Mapping | pd.Series):
            known = {find_label(key, factor.levels): score for key, score in scores.items()}
            scores = [known.get(level, np.nan) for level in factor.levels]
        values = np.array(scores, dtype=float)
        if values.shape != (len(factor.levels),) or not 0 < np.ptp(values) < np.inf:
            raise ValueError(f"scores= needs a number for each of {order}, and not all the same.")
        terms = (f"{score!r} * ({places} == {k})" for k, score in enumerate(values.tolist(), 1))
        places = f"I({' + '.join(terms)})"
        order = ", ".join(f"{k} = {v:g}" for k, v in zip(factor.levels, values, strict=True))
    refit = results.update(f". ~ . - {write_term([factor.name])} + {places}")
    test: HypothesisTest = refit.wald_test([parse(places).label])
    return replace(test, method=f"{test.method}, of a trend over {name} ({order})")


def _factor(frame: ModelFrame, name: str) -> Factor:
    sources, variables = frame.recipe.sources, frame.recipe._coding.plan.outline.variables
    if not isinstance(name, str):
        raise TypeError(f"Name the factor with text, not with a {type(name).__name__}.")
    labels = [label for label in variables if name in sources[label]]
    labels = labels or [label for label in variables if label == parse(name).label]
    if not labels:
        raise unknown_name(name, "variable", list(variables))
    factor = frame.variables[labels[0]]
    if sum(bool(set(labels) & set(term.variables)) for term in frame.recipe.terms) > 1 or not any(
        term.variables == (factor.name,) for term in frame.recipe.terms
    ):
        raise FormulaError(
            f"{name} is in an interaction or in several terms, so it has no one trend. Start from "
            "a fit that has it in one term alone."
        )
    if not isinstance(factor, Factor):
        raise FormulaError(
            f"{name} is a number in this model, so its own test is that of a trend: use "
            f"wald_test({factor.name!r}), or dose_response for a curve."
        )
    return factor


def _check_order(frame: ModelFrame, factor: Factor) -> None:
    raw = [frame._raw[name] for name in frame.recipe.sources[factor.name]]
    is_text = any(column.kind == "text" or column.guessed_order for column in raw)
    is_guess = is_text and "levels" not in factor.name
    if len(factor.levels) > 2 and (is_guess or "relevel(" in factor.name):
        warn(
            f"The trend takes the levels of {factor.name} in the order {', '.join(factor.levels)}, "
            "which may not be their own. Say what it is with scores=.",
            DataWarning,
        )
