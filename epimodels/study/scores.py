"""The logistic model of who is treated, or who stays, on which weights and matching rest."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from epimodels.data.levels import Mask
from epimodels.design import Factor
from epimodels.errors import ConvergenceWarning, DataError, warn
from epimodels.estimate import FloatArray
from epimodels.models.binomial import Binomial
from epimodels.sampling.sample import SampleFrame


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's fitted chance of being `chosen`: of having the treatment, or of staying.

    The arrays have a value for each row of `frame`. `design` lacks any aliased columns. The
    crossproduct of `penalty` is what penalized splines add to the information.
    """

    frame: SampleFrame
    chosen: Mask
    design: FloatArray
    logits: FloatArray
    penalty: FloatArray

    @property
    def weights(self) -> FloatArray:
        assert self.frame.weights is not None
        return self.frame.weights

    @cached_property
    def chances(self) -> FloatArray:
        return np.asarray(special.expit(self.logits))

    @cached_property
    def complements(self) -> FloatArray:
        """1 less the chances, accurate when they are near 1."""
        return np.asarray(special.expit(-self.logits))

    @cached_property
    def basis(self) -> FloatArray:
        """The design for the coefficients whose information is the identity."""
        roots = np.sqrt(self.weights * self.chances * self.complements)
        triangle = np.linalg.qr(np.vstack([self.design * roots[:, None], self.penalty]), mode="r")
        return np.asarray(linalg.solve_triangular(triangle, self.design.T, trans="T").T)

    def influences(self) -> FloatArray:
        """On the coefficients of `basis`, with the weights held fixed."""
        residuals = np.where(self.chosen, self.complements, -self.chances)
        return self.basis * (self.weights * residuals)[:, None]

    def on_all_rows(self, values: Any, fill: float = 0.0) -> FloatArray:
        """Values of the frame's rows, placed among all those of the data."""
        placed = np.full((len(self.frame.full_index), *np.shape(values)[1:]), fill)
        placed[self.frame.positions] = values
        return placed

    def series(self) -> Any:
        chances = self.on_all_rows(self.chances, np.nan)
        return pd.Series(chances, index=self.frame.full_index, name="score")

    def columns(self) -> tuple[str, ...]:
        """Those that predict the score."""
        recipe = self.frame.recipe
        variables = [label for term in recipe.terms for label in term.variables]
        return tuple(dict.fromkeys(name for label in variables for name in recipe.sources[label]))

    def level(self) -> str:
        """What it is to be chosen, such as "qsmk = 1"."""
        outcome = self.frame.response
        assert outcome is not None
        if not isinstance(outcome, Factor):
            return f"{outcome.name} = 1"
        is_condition = outcome.levels[1] == "TRUE" and not outcome.name.isidentifier()
        return outcome.name if is_condition else f"{outcome.name} = {outcome.levels[1]}"

    def describe_missing(self) -> list[str]:
        count = self.frame.n_missing
        return [f"Left out for missing values: {count:,} row{'s' * (count > 1)}"] * bool(count)


def fit_scores(model: Binomial, role: str) -> Scores:
    """Fit a model of a sample. `role` names its outcome in messages."""
    frame = model._frame
    assert isinstance(frame, SampleFrame)
    chosen = frame.binary_outcome()
    if chosen.all() or not chosen.any():
        assert frame.response is not None
        raise DataError(
            f"The {role} {frame.response.name} has one level only in the {frame.n:,} complete "
            "rows, so there are no two groups to compare. Check its coding, and whether one group "
            "lacks a covariate."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about inference on the coefficients
        fit = model.fit()
    if not fit.converged:
        warn(f"The model of the {role} did not converge. Simplify it.", ConvergenceWarning)
    params = fit.params.to_numpy()
    design = frame.design()
    problem, penalty = fit._fit.problem, np.zeros((0, len(params)))
    if problem.penalty is not None:
        penalty = problem.penalty.root @ problem.coordinates.columns
    if (aliased := np.isnan(params)).any():
        design, params, penalty = design[:, ~aliased], params[~aliased], penalty[:, ~aliased]
    # Column by column, so that rows with the same covariates get the same score to the last bit.
    logits = np.zeros(frame.n) if frame.offset is None else frame.offset.copy()
    for column, coefficient in zip(design.T, params, strict=True):
        logits += coefficient * column
    if logits[chosen].min() > logits[~chosen].max() and np.abs(logits).min() > 5:
        raise DataError(
            f"The covariates of {model.formula!r} predict the {role} perfectly, so no row is "
            "like any in the other group. Remove the variable that is a copy or a result of it."
        )
    return Scores(frame, chosen, design, logits, penalty)
