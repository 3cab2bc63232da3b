"""Standardization by a model: the mean outcome had everyone had each level of an exposure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, read_setting
from epimodels.data.table import to_frame
from epimodels.design import Counts, ModelFrame, code_new_rows, is_partitioned
from epimodels.design.blocks import needs_memory, row_blocks
from epimodels.errors import DataError, DataWarning, check_alpha, warn
from epimodels.estimate import Estimate, FloatArray, wald_estimate
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.report import Summary, Table, format_pvalues
from epimodels.sampling.people import people_of


class Standard(NamedTuple):
    """What a fit averages: its name, the inputs that a row `needs` and those that give its size.

    `size` is how much each row counts. `means` takes frames of the same rows, the last as they were
    observed, with shares that sum to 1. It gives each frame's mean, and their covariance.
    """

    quantity: str
    needs: tuple[str, ...]
    sizes: tuple[str, ...]
    size: Callable[[ModelFrame], FloatArray]
    means: Callable[[list[ModelFrame], FloatArray], tuple[FloatArray, FloatArray]]
    when: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Standardized:
    """Standardized risks or rates, with delta-method intervals that take the population as given.

    Attributes
    ----------
    levels : DataFrame
        The mean had everyone had each level: `estimate`, `se`, `lower` and `upper`.
    difference, ratio : DataFrame
        Each later level against the first, with a `pvalue`. A ratio's `se` is that of its log.
    attributable_fraction : Estimate
        The share of the outcome that would go if everyone had the first level. It is NaN for a
        population whose exposure is not known.
    """

    levels: pd.DataFrame
    difference: pd.DataFrame
    ratio: pd.DataFrame
    attributable_fraction: Estimate
    _quantity: str
    _title: str

    def to_frame(self) -> pd.DataFrame:
        """All the estimates in one table, each with its `measure`."""
        name, (first, *others) = self.levels.index.name, self.levels.index
        pairs = [f"{name} {level} vs {first}" for level in others]
        parts = {
            self._quantity: self.levels.set_axis([f"{name} {k}" for k in self.levels.index]),
            f"{self._quantity} difference": self.difference.set_axis(pairs),
            f"{self._quantity} ratio": self.ratio.set_axis(pairs),
            "attributable fraction": self.attributable_fraction.to_frame().set_axis([name]),
        }
        return pd.concat(parts, names=["measure", None]).reset_index("measure")

    def summary(self) -> Summary:
        """The estimates as a printout."""
        table = self.to_frame().dropna(subset="estimate")
        cells = [
            [
                *_four_digits(np.array([row.estimate, row.lower, row.upper])),
                "" if np.isnan(row.pvalue) else format_pvalues(row.pvalue, 3)[0],
            ]
            for row in table.itertuples()
        ]
        level = f"{100 * (1 - self.attributable_fraction.alpha):.10g}%"
        headings = [" estimate", f" lower {level}", "    upper", "  p-value"]
        labels = [f"{m.capitalize()}, {k}" for k, m in table["measure"].items()]
        return Summary(f"{self._title}\n", Table(headings, labels, cells))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _four_digits(values: FloatArray) -> list[str]:
    """Of the largest, so that a limit near 0 does not lengthen the others."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    decimals = max(3 - int(np.floor(np.log10(largest or 1.0))), 0)
    return [f"{value:.{decimals}f}".replace("nan", "NaN") for value in values]


def standardize(
    model: FormulaLikelihood,
    fit: Estimates,
    standard: Standard,
    exposure: Any,
    population: Any,
    alpha: float,
) -> Standardized:
    check_alpha(alpha)
    setting = read_setting(model._frame, exposure)
    if population is None:
        frame, observed = _fitted_people(model), True
    else:
        frame, observed = _read_population(model, population, setting, standard)
    sizes = standard.size(frame)
    if not sizes.sum() > 0:
        raise DataError("The population has no complete rows with any weight or person-time.")
    if not sizes.all():
        frame, sizes = frame.take(sizes > 0), sizes[sizes > 0]
    count = len(setting.values)
    frames = [setting.applied(frame, level) for level in range(count)]
    _check_estimable(model, fit, frames, setting)
    means, covariance = standard.means([*frames, frame], sizes / sizes.sum())
    # Under separation a mean may be on its way to 0, and only the solver has stopped it.
    vanishing = (np.abs(means) * max(sizes.sum(), 1.0) < 1e-7) & bool(len(fit.escapes))
    means[vanishing] = covariance[vanishing] = covariance[:, vanishing] = 0.0
    means[-1] = means[-1] if observed else np.nan
    index = pd.Index(setting.labels, name=setting.name)

    def errors(slopes: FloatArray) -> FloatArray:
        variances = np.einsum("ij,jk,ik->i", slopes, covariance, slopes)
        variances[(variances == 0) & vanishing.any()] = np.nan
        return np.asarray(np.sqrt(np.maximum(variances, 0.0)))

    each = np.eye(count + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.diag(np.nan_to_num(1 / means, posinf=0.0))
        ratios, log_errors = means[1:] / means[0], errors(logs[1:] - logs[0])
        log_errors[~np.isfinite(np.log(ratios))] = np.nan
    levels = wald_estimate(means[:-1], errors(each[:-1]), alpha=alpha, index=index, df=fit.df)
    pairs: dict[str, Any] = {"alpha": alpha, "index": index[1:], "df": fit.df}
    difference = wald_estimate(
        means[1:-1] - means[0], errors(each[1:-1] - each[0]), null=0, **pairs
    )
    ratio = wald_estimate(ratios[:-1], log_errors[:-1], scale="log", null=1, **pairs)
    weighted = "" if np.all(sizes == sizes[0]) else ", each weighted by its size"
    return Standardized(
        levels.to_frame(),
        difference.to_frame(),
        ratio.to_frame(),
        _attributable_fraction(ratios[-1], log_errors[-1], alpha, fit.df),
        standard.quantity,
        f"Standardized {standard.quantity}{standard.when}, over {frame.n:,} rows{weighted}",
    )


def _attributable_fraction(ratio: float, log_error: float, alpha: float, df: float) -> Estimate:
    """From the ratio of the mean as it is to the mean had nobody been exposed."""
    with np.errstate(divide="ignore"):
        left = wald_estimate(1 / ratio, log_error, scale="log", alpha=alpha, null=1, df=df)
    return replace(
        left,
        estimate=1 - left.estimate,
        lower=1 - left.upper,
        upper=1 - left.lower,
        scale="log-complement",
        name="Attributable fraction",
    )


def _fitted_people(model: FormulaLikelihood) -> ModelFrame:
    """The fitted rows, or if follow-up is split, each person's first."""
    frame = model._in_memory("standardize without population=")
    people = people_of(frame)
    if people.first is None:
        warn(
            "The rows look like split follow-up, so the average counts those who were followed "
            "longest most often. Name the person in cluster(id), or give one row a person as "
            "population=.",
            DataWarning,
        )
    return frame if people.first is None or people.are_rows else frame.take(people.first)


def _read_population(
    model: FormulaLikelihood, data: Any, setting: Setting, standard: Standard
) -> tuple[ModelFrame, bool]:
    """The rows, and whether their own exposure is known."""
    if is_partitioned(data):
        raise needs_memory("standardize")
    recipe = model._frame.recipe
    data = to_frame(data)
    if absent := [name for name in setting.columns if name not in data]:
        one = model._sample.take(np.array([0])).data
        data = data.assign(**{name: one[name].iloc[0] for name in absent})
    need, coding = list(standard.needs), recipe._coding
    for role in standard.sizes:  # a list of people has no weights, trials or person-time
        reads = {
            name for node in coding.plan.nodes(role) for name in coding.reads.get(node.label, ())
        }
        reads -= setting.columns if role != "weights" else set()
        found = reads.intersection(map(str, data.columns))
        is_size = role != "response" or isinstance(model._sample.response, Counts)
        if is_size and found and (found == reads or role == "weights"):
            need.append(role)
    frame = code_new_rows(recipe, data, need=need)
    if frame.n < len(frame.full_index):
        left_out = len(frame.full_index) - frame.n
        warn(f"{left_out:,} rows of the population lack a value, and are left out.", DataWarning)
    return frame, not absent


def _check_estimable(
    model: FormulaLikelihood, fit: Estimates, frames: list[ModelFrame], setting: Setting
) -> None:
    if not (fit.problem.coordinates.aliased.any() or len(fit.escapes)):
        return
    estimability = model._estimability
    for label, frame in zip(setting.labels, frames, strict=True):
        for rows in row_blocks(frame.n, len(frame.recipe.names)):
            design = frame.design(rows)
            if model._intercept == "absorbed":  # only differences have a meaning
                design -= frames[0].design(rows)
            if not estimability.holds(design).all():
                raise DataError(
                    f"The outcome with {setting.name} = {label} cannot be estimated for everyone, "
                    "as it needs an aliased coefficient: some combination of levels has no data. "
                    "Merge levels, drop an interaction, or restrict the population."
                )
    if len(fit.escapes):
        warn(
            "Some coefficients are infinite, and the intervals take them as known, so they may be "
            "too narrow. Compare with the bootstrap, or with firth=True.",
            DataWarning,
        )
