"""Standardization by a model: the mean outcome had everyone had each level of an exposure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.answers.settings import Setting, read_setting
from epimodels.answers.standardized import Averages, Standardized
from epimodels.data.table import to_frame
from epimodels.design import (
    Counts,
    ModelFrame,
    PartitionedFrame,
    Surv,
    code_new_rows,
    is_partitioned,
)
from epimodels.design.blocks import add, needs_memory, row_blocks
from epimodels.design.partitioned import without_rows
from epimodels.errors import DataError, DataWarning, check_alpha, warn
from epimodels.estimate import BoolArray, FloatArray
from epimodels.likelihood.estimates import Estimates
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.rows.likelihood import RowLikelihood
from epimodels.sampling.drawing import Drawn, Target
from epimodels.sampling.influences import Influences
from epimodels.sampling.people import people_of
from epimodels.sampling.sample import Sample, SampleFrame


class Average(NamedTuple):
    """The `mean` (q,) over one frame, its `slopes` (q, p) by the coefficients, and `each` row's
    own values (n, q), which only a fit to a sample needs. If q is 1 that axis may be left out.
    """

    mean: Any
    slopes: FloatArray
    each: FloatArray | None


class Means(NamedTuple):
    """The `values` (k, q) of q quantities over k frames, whose rows are taken as given.

    `spread` is their covariance, frame by frame, or the fitted rows' influences on them. A fit to
    a sample must give influences, and for each frame what `Average` calls `each`. Values that
    depend on the coefficients alone have their working `slopes` (k q, r).
    """

    values: FloatArray
    spread: FloatArray | Influences
    each: Sequence[FloatArray | None] = ()
    slopes: FloatArray | None = None


class Standard(NamedTuple):
    """What a fit averages: its name, the inputs that a row `needs` and those that give its size.

    `size` is how much each row counts. `means` takes frames of the same rows, the last as they were
    observed, with shares that sum to 1. If there are several quantities, `axis` labels them: as
    "time", or as the levels of an outcome. A model of person-periods names their column, `period`.
    """

    quantity: str
    needs: tuple[str, ...]
    sizes: tuple[str, ...]
    size: Callable[[ModelFrame], FloatArray]
    means: Callable[[list[ModelFrame], FloatArray], Means]
    when: str = ""
    axis: pd.Index | None = None
    period: Setting | None = None
    has_survival: bool = True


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
    if standard.period and setting.columns & standard.period.columns:
        raise ValueError(f"{setting.name} cannot be both the exposure and the time.")
    if population is None and isinstance(model._frame, PartitionedFrame):
        found = _over_partitions(model, fit, standard, setting)
    else:
        found = _over_rows(model, fit, standard, setting, population)
    means, covariance, over = found.means, found.covariance, found.over
    if len(fit.escapes):
        warn(
            "Some coefficients are infinite, and the intervals take them as known, so they may be "
            "too narrow. Compare with the bootstrap, or with firth=True.",
            DataWarning,
        )
    # Under separation a mean may be on its way to 0, and only the solver has stopped it.
    vanishing = (np.abs(means) * max(found.size, 1.0) < 1e-7) & bool(len(fit.escapes))
    means[vanishing] = covariance[vanishing.ravel()] = covariance[:, vanishing.ravel()] = 0.0
    means[-1] = means[-1] if found.observed else np.nan
    title = f"Standardized {standard.quantity}{standard.when}, over {over}"
    index = pd.Index(setting.labels, name=setting.name)
    averages = Averages(
        means, covariance, fit.df, standard.quantity, title, index, standard.axis, vanishing
    )
    return replace(averages, has_survival=standard.has_survival).tabulate(alpha)


class _Found(NamedTuple):
    """Means over rows of this total `size`, whose own exposure may not have been `observed`."""

    means: FloatArray
    covariance: FloatArray
    size: float
    over: str
    observed: bool = True


def _over_rows(
    model: FormulaLikelihood, fit: Estimates, standard: Standard, setting: Setting, population: Any
) -> _Found:
    target = None
    if population is None:
        frame, target = _fitted_people(model, standard.period)
        observed = not is_balanced(model._sample)
    else:
        frame, observed = _read_population(model, population, setting, standard)
    sizes = standard.size(frame)
    if not sizes.sum() > 0:
        raise DataError("The population has no complete rows with any weight or person-time.")
    if not sizes.all():
        frame, sizes = frame.take(sizes > 0), sizes[sizes > 0]
    shares = sizes / sizes.sum()
    found = _means(model, fit, standard, setting, frame, shares)
    over = _describe(frame.n, np.ptp(sizes))
    if target is not None:
        over = f"{target.name or 'the population'} ({frame.n:,} rows)"
    covariance = _covariance(fit, found, target, frame, shares)
    return _Found(found.values, covariance, sizes.sum(), over, observed)


def _means(
    model: FormulaLikelihood,
    fit: Estimates,
    standard: Standard,
    setting: Setting,
    frame: ModelFrame,
    shares: FloatArray,
) -> Means:
    frames = [setting.applied(frame, level) for level in range(len(setting.values))]
    _check_estimable(model, fit, frames, setting)
    found = standard.means([*frames, frame], shares)
    return found._replace(values=np.array(found.values, dtype=float).reshape(len(frames) + 1, -1))


def _describe(rows: int, spread_of_sizes: float) -> str:
    return f"{rows:,} rows" + ", each weighted by its size" * bool(spread_of_sizes)


def _over_partitions(
    model: FormulaLikelihood, fit: Estimates, standard: Standard, setting: Setting
) -> _Found:
    """One pass, if the rows are plainly people and their means need only the coefficients."""
    work, sample = partial(_totals, model, fit, standard, setting), model._sample
    may_be_split = isinstance(sample.response, Surv) and sample.response.start is not None
    if may_be_split or standard.period or not isinstance(model, RowLikelihood):
        raise needs_memory("standardize without population=")
    work(sample.take(np.arange(min(sample.n, 100))))  # so that the fit has all that it will need
    parts = model._frame.reduce(without_rows(work), add, description="Standardizing")
    rows, sizes, values, slopes, least, most = map(np.array, zip(*parts, strict=True))
    values, slopes = (np.tensordot(sizes / sizes.sum(), x, 1) for x in (values, slopes))
    over = _describe(rows.sum(), most.max() - least.min())
    return _Found(values, slopes @ fit.covariance @ slopes.T, sizes.sum(), over)


def _totals(
    model: FormulaLikelihood,
    fit: Estimates,
    standard: Standard,
    setting: Setting,
    frame: ModelFrame,
) -> list[tuple[Any, ...]]:
    sizes = standard.size(frame)
    if not sizes.any():
        return []
    if not sizes.all():
        frame, sizes = frame.take(sizes > 0), sizes[sizes > 0]
    found = _means(model, fit, standard, setting, frame, sizes / sizes.sum())
    return [(frame.n, sizes.sum(), found.values, found.slopes, sizes.min(), sizes.max())]


def _covariance(
    fit: Estimates, found: Means, target: Target | None, frame: ModelFrame, shares: FloatArray
) -> FloatArray:
    """A sample's own population is estimated too, so each of its rows moves the means."""
    if not isinstance(found.spread, Influences):
        assert target is None, "a fit to a sample gives influences"
        return found.spread
    assert fit.sandwich is not None
    if target is None:
        return fit.sandwich.covariance(found.spread)
    assert isinstance(fit.sandwich, Drawn)
    terms = np.column_stack(found.each)  # type: ignore[arg-type]
    terms -= shares @ terms
    terms *= shares[:, None]
    return fit.sandwich.covariance_of_means(found.spread, target, frame.positions, terms)


def is_balanced(frame: ModelFrame) -> bool:
    """Whether weights make groups alike. The fit need then not know the outcome as it was."""
    if not isinstance(frame, SampleFrame):
        return False
    drawing, rows = frame.drawing, frame.positions
    ratios = drawing.populations[-1].weights[rows] / drawing.weights[rows]
    return not np.allclose(ratios[ratios > 0], ratios.max())


def _fitted_people(
    model: FormulaLikelihood, period: Setting | None
) -> tuple[ModelFrame, Target | None]:
    """The fitted rows, or if follow-up is split, each person's first. A sample has a target."""
    frame, target = model._in_memory("standardize without population="), None
    people = people_of(frame)
    if isinstance(frame, SampleFrame):  # the rows of those who left cannot be joined into people
        frame, target = (frame if people.are_rows else replace(frame, everyone=None)).population()
    if period is not None:
        return frame.take(_first_period(frame, period)), target
    if people.first is None:
        warn(
            "The rows look like split follow-up, so the average counts those who were followed "
            "longest most often. Name the person in cluster(id), or give one row a person as "
            "population=.",
            DataWarning,
        )
    return frame if people.first is None or people.are_rows else frame.take(people.first), target


def _first_period(frame: ModelFrame, period: Setting) -> BoolArray:
    values = frame.data[period.name].to_numpy(dtype=float)
    first = values == period.values[0]
    late = np.unique(values, return_counts=True)[1].max() > first.sum()
    if frame.cluster is not None:
        late |= not np.isin(frame.cluster.codes, frame.cluster.codes[first]).all()
    if late:
        warn(
            f"Some people have no row with {period.name} = {period.labels[0]}, and the average is "
            "over those who have. To include them, give one row a person as population=.",
            DataWarning,
        )
    return np.asarray(first)


def _read_population(
    model: FormulaLikelihood, data: Any, setting: Setting, standard: Standard
) -> tuple[ModelFrame, bool]:
    """The rows, and whether their own exposure is known."""
    if is_partitioned(data):
        raise needs_memory("standardize")
    if isinstance(data, Sample):
        raise TypeError(
            "population= takes a DataFrame, whose rows are taken as given. Leave it out to average "
            "over the population that the fit's own sample stands for."
        )
    recipe = model._frame.recipe
    data = to_frame(data)
    if standard.period is not None:
        data = data.assign(**{standard.period.name: standard.period.values[0]})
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
