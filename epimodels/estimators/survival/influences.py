"""Each row's influence U(t) on a curve: the curve's derivative by the log of the row's weight."""

import numpy as np

from epimodels.estimate import BoolArray, FloatArray
from epimodels.estimators.survival.risk_sets import RiskSets
from epimodels.sampling.curves import Change, CurveInfluences


def on_hazard_sum(sets: RiskSets, slope: FloatArray, factor: FloatArray) -> list[CurveInfluences]:
    """U_i(t) = factor(t) w_i sum_{j <= t} slope_j (dN_ij - Y_ij h_j)."""
    expected = np.cumsum(slope * sets.hazard)
    residual = _residual(sets, sets.rows.outcome > 0, slope, expected)
    return _influences(sets, [residual], [factor, -factor * expected])


def on_incidence(sets: RiskSets, cause: int, incidence: FloatArray) -> list[CurveInfluences]:
    """The influences on the cumulative incidence F of one cause.

    U_i(t) = w_i sum_{j <= t} [S_{j-1} (dN_ijk - Y_ij h_jk) / n_j
                               - (F(t) - F_j) (dN_ij - Y_ij h_j) / (n_j - d_j)]
    """
    failed, per_survivor = sets.rows.outcome > 0, sets.per_survivor()
    own_slope = np.append(1, sets.survival()[:-1]) / sets.at_risk
    own_expected = np.cumsum(np.diff(incidence, prepend=0) / sets.at_risk)
    any_expected = np.cumsum(per_survivor * sets.hazard)
    past_expected = np.cumsum(incidence * per_survivor * sets.hazard)

    own = _residual(sets, sets.rows.outcome == cause, own_slope, own_expected)
    past = _residual(sets, failed, incidence * per_survivor, past_expected)
    any_cause = _residual(sets, failed, per_survivor, any_expected)
    while_at_risk = incidence * any_expected - own_expected - past_expected
    basis = [np.ones(len(incidence)), -incidence, while_at_risk]
    return _influences(sets, [own + past, any_cause], basis)


def _residual(
    sets: RiskSets, counted: BoolArray, slope: FloatArray, expected: FloatArray
) -> FloatArray:
    """What each row adds to the constant part of sum slope (dN - Y h) at entry and exit, (2, n)."""
    at_exit = counted * slope[sets.exit] - expected[sets.exit]
    at_entry = np.zeros(len(at_exit)) if sets.entry is None else np.append(0, expected)[sets.entry]
    return np.array([at_entry, at_exit])


def _influences(
    sets: RiskSets, residuals: list[FloatArray], basis: list[FloatArray]
) -> list[CurveInfluences]:
    """The `residuals` multiply all of `basis` but the last, which counts while a row is at risk."""
    at_risk = np.broadcast_to([[1.0], [-1.0]], residuals[0].shape)
    at_entry, at_exit = np.stack([*residuals, at_risk], axis=1) * sets.rows.weight
    curves = np.pad(basis, [(0, 0), (1, 0)])  # no row has any influence before the first time
    leaving = Change(slice(None), sets.exit + 1, at_exit)
    if sets.entry is None:
        return [CurveInfluences(sets.rows.positions, curves, at_entry, [leaving])]
    changes = [Change(slice(None), sets.entry + 1, at_entry), leaving]
    return [CurveInfluences(sets.rows.positions, curves, np.zeros_like(at_exit), changes)]
