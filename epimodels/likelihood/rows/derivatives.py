"""Each row's derivatives by its inputs: as the model wrote them, or else by differences.

The inputs are the linear predictors, each (m,), and then the auxiliary parameters on their scales.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from epimodels.estimate import FloatArray
from epimodels.likelihood.numeric.steps import NODES, WEIGHTS
from epimodels.likelihood.rows.likelihood import Obstacles, RowLikelihood

Inputs = list[Any]
Function = Callable[[Inputs], FloatArray]
Triangle = list[list[Any]]  # [a][b] for b <= a; a number stands for all rows


class Derivatives(NamedTuple):
    values: FloatArray
    first: list[Any]
    second: Triangle


@dataclass(frozen=True)
class RowFunctions:
    """A model's functions of the inputs. `unit` is the natural size of a linear predictor."""

    likelihood: RowLikelihood
    unit: float = 1.0

    def call(self, function: Callable[..., Any], inputs: Inputs, *before: Any) -> Any:
        """One of the model's methods, with the arguments that it expects."""
        model, count = self.likelihood, len(self.likelihood.predictors)
        own = [a._from_scale(x)[0] for a, x in zip(model.auxiliary, inputs[count:], strict=True)]
        return function(*before, inputs[0] if count == 1 else np.array(inputs[:count]), *own)

    def values(self, y: Any, inputs: Inputs) -> FloatArray:
        found = self.call(self.likelihood.row_loglike, inputs, y)
        return np.asarray(found[0] if isinstance(found, tuple) else found)

    def derivatives(self, y: Any, inputs: Inputs) -> Derivatives:
        found = self.call(self.likelihood.row_loglike, inputs, y)
        values, *written = found if isinstance(found, tuple) else [found]
        if np.shape(values) != np.shape(inputs[0]):
            raise TypeError(
                f"row_loglike must give a value for each row, but gave shape {np.shape(values)} "
                f"for {len(inputs[0]):,} rows. Leave out any sum."
            )
        if not written:
            return self.numerical(y, inputs)
        first, slopes, bends = self._listed(written[0], inputs), *self._chain(inputs)
        if len(written) == 1:
            second = self.numerical(y, inputs).second
        else:
            second = self.on_scales(written[1], inputs)
            for a in np.flatnonzero(bends).tolist():
                second[a][a] = second[a][a] + first[a] * bends[a]
        return Derivatives(values, list(map(_times, first, slopes)), second)

    def on_scales(self, written: Any, inputs: Inputs) -> Triangle:
        """A written information, or the like, by the inputs and not the auxiliaries' own values."""
        slopes = self._chain(inputs)[0]
        rows = [[written]] if len(inputs) == 1 else self._listed(written, inputs)
        return [
            [_times(rows[a][b], slopes[a] * slopes[b]) for b in range(a + 1)]
            for a in range(len(inputs))
        ]

    def numerical(self, y: Any, inputs: Inputs) -> Derivatives:
        return self.differences(lambda at: self.values(y, at), inputs)

    def differences(self, function: Function, inputs: Inputs, mixed: bool = True) -> Derivatives:
        """Of any function of each row's inputs, to the fourth order in the step."""
        values, size = function(inputs), len(inputs)
        lines = [self._line(function, values, inputs, a) for a in range(size)]
        steps = np.array([line.step for line in lines])
        second: Triangle = [[0.0] * a + [lines[a].bend / steps[a] ** 2] for a in range(size)]
        for b, a in combinations(range(size), 2) if mixed else ():
            both = np.where(np.isin(np.arange(size), (a, b)), steps, 0.0)
            bend = _along(function, values, inputs, both, lines[a].sided or lines[b].sided)[1]
            second[a][b] = (bend - lines[a].bend - lines[b].bend) / (2 * steps[a] * steps[b])
        return Derivatives(values, [line.slope / line.step for line in lines], second)

    def check(self, y: Any, inputs: Inputs) -> None:
        """Refuse written derivatives that are not those of the log-likelihood."""
        if not isinstance(self.call(self.likelihood.row_loglike, inputs, y), tuple):
            return
        model, size = self.likelihood, len(inputs)
        names = [name or "eta" for name in model.predictors] + [a.name for a in model.auxiliary]
        given, right = self.derivatives(y, inputs), self.numerical(y, inputs)
        sizes = [np.abs(right.first[a]) + np.abs(right.second[a][a]) ** 0.5 for a in range(size)]
        scale = [float(np.mean(values)) for values in sizes]
        tried = [(given.first[a], right.first[a], "first", [a]) for a in range(size)]
        tried += [
            (given.second[a][b], right.second[a][b], "second", [b, a])
            for a in range(size)
            for b in range(a + 1)
        ]
        for written, numerical, order, by in tried:
            allowed = 1e-3 * (np.abs(numerical) + np.prod([scale[a] for a in by])) + 1e-6
            if np.any(np.abs(written - numerical) > allowed):
                inputs_named = " and ".join(dict.fromkeys(names[a] for a in by))
                raise ValueError(
                    f"The {order} derivative by {inputs_named} in {type(model).__name__}."
                    "row_loglike is not that of the log-likelihood. Correct it, or leave it out to "
                    "have numerical derivatives."
                )

    def obstacles(self, y: Any, inputs: Inputs) -> Obstacles:
        """The model's own, or else the rows whose likelihood ever falls as one predictor moves."""
        model = self.likelihood
        if (written := model.obstacles(y)) is not None:
            return written
        path = np.array([-20.0, -10, -3, 0, 3, 10, 20])
        path = path**5 * self.unit if model.link == "identity" else path
        found: Obstacles = {}
        for a in range(len(model.predictors)):
            at = ([*inputs[:a], np.full(len(inputs[a]), x), *inputs[a + 1 :]] for x in path)
            values = np.maximum([self.values(y, point) for point in at], -1e300)
            rises, noise = np.diff(values, axis=0), 1e-5 * (1 + np.abs(values[1:]).clip(max=1e3))
            found[(0.0,) * a + (1.0,)] = ~np.all(rises > -noise, axis=0)
            found[(0.0,) * a + (-1.0,)] = ~np.all(rises < noise, axis=0)
        return found

    def _chain(self, inputs: Inputs) -> tuple[list[float], list[float]]:
        """The first and second derivative of each argument of the model by its input."""
        count, auxiliary = len(self.likelihood.predictors), self.likelihood.auxiliary
        parts = [a._from_scale(x) for a, x in zip(auxiliary, inputs[count:], strict=True)]
        return [1.0] * count + [p[1] for p in parts], [0.0] * count + [p[2] for p in parts]

    def _listed(self, written: Any, inputs: Inputs) -> Sequence[Any]:
        if len(inputs) > 1 and len(written) != len(inputs):
            raise TypeError(
                f"A derivative in {type(self.likelihood).__name__} must be a list with an item for "
                f"each of its {len(inputs)} linear predictors and auxiliary parameters."
            )
        return [written] if len(inputs) == 1 else list(written)

    def _line(self, function: Function, values: FloatArray, inputs: Inputs, a: int) -> "_Line":
        """Along one input, with the longest step over which the function is nearly quadratic."""
        count, room = len(self.likelihood.predictors), (np.inf, np.inf)
        length = 0.01 * self.unit
        if a >= count:
            auxiliary = self.likelihood.auxiliary[a - count]
            room = inputs[a] - auxiliary._limits[0], auxiliary._limits[1] - inputs[a]
            length = 0.01 * (max(1.0, abs(inputs[a])) if auxiliary.scale == "identity" else 1.0)
            length = min(length, max(room) / 4)
        noise, line, roughness = 1e-12 * np.sum(1 + np.abs(values)), None, np.inf
        for _ in range(12):
            step, sided = length if room[1] >= room[0] else -length, min(room) < 2 * length
            found = _along(function, values, inputs, np.eye(len(inputs))[a] * step, sided)
            _, bend, _, fourth = np.abs(found).sum(axis=1)
            if line is not None and fourth > roughness / 8:  # what is left is rounding error
                break
            line, roughness = _Line(step, sided, found[0], found[1]), fourth
            if fourth <= (1e-5 if sided else 1e-3) * bend + noise or not np.isfinite(noise):
                break
            length /= 4
        assert line is not None
        return line


class _Line(NamedTuple):
    """A step, and each row's first and second derivative in units of it."""

    step: float
    sided: bool
    slope: FloatArray
    bend: FloatArray


def _along(
    function: Function, values: FloatArray, inputs: Inputs, step: FloatArray, sided: bool
) -> FloatArray:
    """The first four derivatives in units of a step of the inputs, (4, m)."""
    moved = ([x + node * h for x, h in zip(inputs, step, strict=True)] for node in NODES[sided][1:])
    return np.asarray(WEIGHTS[sided] @ np.array([function(at) - values for at in moved]))


def _times(values: Any, factor: float) -> Any:
    return values if factor == 1 else values * factor
