"""The means of a fitted row model, and their derivatives, for any rows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epimodels.answers.population import Average
from epimodels.answers.prediction import Prediction, warn_of_aliased
from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.design.products import side_by_side
from epimodels.errors import DataWarning, warn
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.estimates import Uncertainty
from epimodels.likelihood.rows.derivatives import Inputs
from epimodels.likelihood.rows.kernel import BlockSums
from epimodels.likelihood.rows.links import LINKS, Link


@dataclass(frozen=True)
class RowMeans:
    """A fit without its data, which can be sent to where the rows are. Aliased `params` are 0."""

    functions: BlockSums
    params: FloatArray
    uncertainty: Uncertainty
    estimability: Estimability
    quantity: str
    offset_is_time: bool

    @property
    def link(self) -> Link:
        return LINKS[self.functions.likelihood.link]

    def linear(self, frame: ModelFrame, offset: FloatArray | None) -> FloatArray:
        """The first linear predictor."""
        blocks = row_blocks(frame.n, len(self.params))
        return np.concatenate([self._inputs(frame.block(b), offset, b)[0] for b in blocks])

    def fitted(self, frame: ModelFrame) -> FloatArray:
        with np.errstate(all="ignore"):
            found = self.predict("response", frame, new=False, with_errors=False)
            return found.back(found.values)

    def predict(self, kind: str, frame: ModelFrame, new: bool, with_errors: bool) -> Prediction:
        """On the scale of the link: a linear predictor if `kind` names one, and else the mean."""
        model, link = self.functions.likelihood, self.link
        offset = None if kind == "rate" and self.offset_is_time else frame.offset
        time = None if kind == "rate" else frame.time
        if time is not None and link.name == "log":
            offset, time = np.log(time) + (0.0 if offset is None else offset), None
        is_linear = kind == "link" or kind in model.predictors
        chosen = model.predictors.index(kind) if kind in model.predictors else 0
        values, errors, unknown = np.empty(frame.n), np.empty(frame.n), np.zeros(frame.n, bool)
        for rows in row_blocks(frame.n, len(self.params)):
            design = frame.block(rows)
            inputs = self._inputs(design, offset, rows)
            values[rows], first = inputs[chosen], list(np.eye(len(inputs))[chosen])
            if not (is_linear or self._is_inverse_link):
                means, first = self._means(inputs, with_errors)
                values[rows] = link.predictor(means)
                first = [part / link.slope(values[rows]) for part in first]
            if with_errors:
                errors[rows] = self.uncertainty.errors(self._gradient(first, design))
            if new:
                unknown[rows] = ~self.estimability.holds(design)
        warn_of_aliased(frame, unknown)
        values[unknown] = np.nan
        values = self._within_limits(values)
        if time is not None:
            values, errors = values * time, errors * time
        return Prediction(
            values, errors if with_errors else None, np.asarray if is_linear else link.mean
        )

    def average(self, frame: ModelFrame, shares: FloatArray) -> Average:
        """The mean of the rows' means, by `shares`, and its derivative by each coefficient."""
        mean, slope, count = (
            0.0,
            np.zeros(len(self.params)),
            len(self.functions.likelihood.predictors),
        )
        linear, each = np.empty((2, frame.n))
        for rows in row_blocks(frame.n, len(self.params)):
            design = frame.block(rows)
            inputs = self._inputs(design, frame.offset, rows)
            linear[rows] = inputs[0]
            with np.errstate(all="ignore"):
                means, first = self._means(inputs, with_slopes=True)
            mean += float(shares[rows] @ means)
            each[rows] = means
            pulls = [shares[rows] * part for part in first]
            slope += np.hstack([*(p @ design for p in pulls[:count]), *map(np.sum, pulls[count:])])
        self._within_limits(linear)
        return Average(mean, slope, each)

    @property
    def _is_inverse_link(self) -> bool:
        model = self.functions.likelihood
        return not model._writes("mean") and len(model.predictors) == 1

    def _inputs(self, design: FloatArray, offset: FloatArray | None, rows: slice) -> Inputs:
        inputs = self.functions.split(self.params, design)
        inputs[0] += 0.0 if offset is None else offset[rows]
        return inputs

    def _means(self, inputs: Inputs, with_slopes: bool) -> tuple[FloatArray, list[Any]]:
        """Each row's mean, and if asked its derivative by each input."""
        if self._is_inverse_link:
            slopes = [self.link.slope(inputs[0])] + [0.0] * (len(inputs) - 1)
            return self.link.mean(inputs[0]), slopes
        mean = partial(self.functions.call, self.functions.likelihood.mean)
        if not with_slopes:
            return mean(inputs), []
        return self.functions.differences(mean, inputs, mixed=False)[:2]

    def _gradient(self, first: list[Any], design: FloatArray) -> FloatArray:
        """From derivatives by the inputs to those by the coefficients, (m, p)."""
        count, ones = len(self.functions.likelihood.predictors), np.ones((len(design), 1))
        columns = [np.reshape(part, (-1, 1)) * ones for part in first]
        return side_by_side(
            [design * part if a < count else part for a, part in enumerate(columns)]
        )

    def _within_limits(self, eta: FloatArray) -> FloatArray:
        """Undo the rounding that passes an edge, and warn of values that pass it by more."""
        lower, upper = self.functions.likelihood.valid
        if np.isinf(lower) and np.isinf(upper):
            return eta
        outside = (eta < lower - 1e-9) | (eta > upper + 1e-9)
        if count := np.count_nonzero(outside):
            ends = self.link.mean(np.array([lower, upper]))
            fault = "negative" if ends[0] == 0 and np.isinf(ends[1]) else "not within {:g} to {:g}"
            warn(
                f"{count:,} predicted {self.quantity}s are {fault.format(*ends)}, which the "
                f"{self.link.name} link allows outside the fitted data. Do not extrapolate that "
                "far, or use another link.",
                DataWarning,
            )
        return np.where(outside, eta, np.clip(eta, lower, upper))
