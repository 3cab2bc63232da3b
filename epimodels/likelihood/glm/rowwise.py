"""Fitted values, residuals, influence and predictions of Poisson and binomial models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.errors import DataWarning, warn
from epimodels.estimate import FloatArray
from epimodels.likelihood.estimability import Estimability
from epimodels.likelihood.fit import Fit, Uncertainty
from epimodels.likelihood.glm import outcomes
from epimodels.likelihood.glm.families import Family
from epimodels.likelihood.glm.kernel import GlmKernel, pearson_residuals
from epimodels.likelihood.rows.links import LOG


@dataclass(frozen=True)
class Rowwise:
    """A fit without its data, which can be sent to where the rows are. Aliased `params` are 0."""

    family: Family
    params: FloatArray
    uncertainty: Uncertainty
    estimability: Estimability
    offset_is_time: bool

    def fitted(self, frame: ModelFrame) -> FloatArray:
        with np.errstate(over="ignore"):
            mean = self.family.moments(self._linear(frame) + _or(frame.offset, 0.0))[0]
        return np.asarray(mean * _or(frame.time, 1.0))

    def residuals(self, kind: str, frame: ModelFrame) -> FloatArray:
        family = self.family
        with np.errstate(all="ignore"):
            if kind in ("response", "working"):
                gap = outcomes.observed(frame) - self.fitted(frame)
                if kind == "response":
                    return gap
                eta = self._linear(frame) + _or(frame.offset, 0.0)
                return np.where(
                    gap == 0, 0.0, gap / (family.link.slope(eta) * _or(frame.time, 1.0))
                )
            tally = outcomes.read_tally(family, frame)
            eta = self._linear(frame) + _or(tally.offset, 0.0)
            pearson = pearson_residuals(family, eta, tally)
            if kind == "pearson":
                return pearson
            return np.copysign(np.sqrt(family.deviances(tally, *family.moments(eta))), pearson)

    def predict(self, kind: str, alpha: float | None, new: bool, frame: ModelFrame) -> Any:
        """A Series, or with `alpha` a table. For `new` rows, incomplete ones are there as NaN."""
        family, eta = self.family, self._linear(frame, checked=new)
        if not (kind == "rate" and self.offset_is_time):
            eta += _or(frame.offset, 0.0)
        warn_invalid(family, count_invalid(family, eta))
        eta = np.where(_outside(family, eta), eta, np.clip(eta, family.lower, family.upper))
        time = 1.0 if kind == "rate" else _or(frame.time, 1.0)

        def shown(eta: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                if kind != "link":
                    return np.asarray(family.link.mean(eta) * time)
                return np.asarray(eta + np.log(time) if family.link == LOG else eta * time)

        columns = {"estimate": shown(eta)}
        if alpha is not None:
            blocks = row_blocks(frame.n, len(self.params))
            se = np.concatenate([self.uncertainty.errors(frame.design(rows)) for rows in blocks])
            margin = -special.ndtri(alpha / 2) * se
            columns["se"] = np.where(np.isnan(eta), np.nan, se if family.link == LOG else se * time)
            columns |= {"lower": shown(eta - margin), "upper": shown(eta + margin)}
        index = frame.full_index if new else frame.index
        values = np.full((len(index), len(columns)), np.nan)
        values[frame.positions if new else slice(None)] = np.column_stack(list(columns.values()))
        if alpha is None:
            return pd.Series(values[:, 0], index=index, name=kind)
        return pd.DataFrame(values, index=index, columns=list(columns))

    def _linear(self, frame: ModelFrame, checked: bool = False) -> FloatArray:
        eta = np.empty(frame.n)
        for rows in row_blocks(frame.n, len(self.params)):
            design = frame.design(rows)
            eta[rows] = design @ self.params
            if checked:
                eta[rows][~self.estimability.holds(design)] = np.nan
        if checked and np.isnan(eta).any():
            warn(
                f"There is no prediction for {frame.describe_rows(np.isnan(eta))}: it would need "
                "an aliased coefficient, as the fitted data had no such combination of values.",
                DataWarning,
            )
        return eta


def influence(rowwise: Rowwise, frame: ModelFrame, fit: Fit, quasi: bool) -> pd.DataFrame:
    kernel = getattr(fit.problem.kernel, "plain", fit.problem.kernel)
    assert isinstance(kernel, GlmKernel)
    used = rowwise.family.size(outcomes.read_tally(rowwise.family, frame)) > 0
    leverage = np.zeros(frame.n)
    leverage[used] = kernel.leverages(fit.theta, fit.bread)
    leverage[leverage > 1 - 1e-9] = 1.0
    if fit.on_boundary:
        on_edge = kernel.rows.stack(
            lambda b: kernel.predictor.weights(fit.theta, b)[1] + np.zeros(1)
        )
        leverage[used] = np.where(on_edge > 0, np.nan, leverage[used])
    deviance, pearson = (rowwise.residuals(kind, frame) for kind in ("deviance", "pearson"))
    rest = np.where(leverage < 1, 1 - leverage, np.nan)
    rank, spread = fit.problem.rank, np.ones(frame.n)
    with np.errstate(all="ignore"):
        if quasi:  # the deviance per degree of freedom, were the row left out
            spread = (np.sum(deviance**2) - deviance**2 / rest) / (fit.problem.nobs - rank - 1)
        deleted = np.sqrt((deviance**2 + leverage * pearson**2 / rest) / spread)
        columns = {
            "leverage": leverage,
            "cooks_distance": (pearson / rest) ** 2 * leverage / (fit.dispersion * rank),
            "standardized": deviance / np.sqrt(fit.dispersion * rest),
            "studentized": np.copysign(deleted, deviance),
        }
    return pd.DataFrame(columns, index=frame.index)


def count_invalid(family: Family, eta: FloatArray) -> int:
    return int(np.count_nonzero(_outside(family, eta)))


def warn_invalid(family: Family, count: int) -> None:
    if count:
        what = "rates are negative" if family.name == "poisson" else "risks are not within 0 to 1"
        warn(
            f"{count:,} predicted {what}, which the {family.link.name} link allows outside the "
            "fitted data. Do not extrapolate that far, or use another link.",
            DataWarning,
        )


def _outside(family: Family, eta: FloatArray) -> Any:
    return (eta < family.lower - 1e-9) | (eta > family.upper + 1e-9)


def _or(values: FloatArray | None, default: float) -> Any:
    return default if values is None else values
