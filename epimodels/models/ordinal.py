"""The proportional-odds model."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from epimodels.data.text import is_unanswered
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.cut_points import with_cut_points
from epimodels.likelihood.rows.kernel import RowKernel
from epimodels.likelihood.rows.likelihood import Obstacles
from epimodels.models.bases.levels import LevelModel
from epimodels.models.results.ordinal import OrdinalResults

_LOWEST = ("none", "-", "--")  # grades of many scales, though elsewhere they mean no value


class Ordinal(LevelModel[OrdinalResults]):
    """Proportional odds, for grades and scores. In R: ``MASS::polr`` or ``ordinal::clm``.

    The log odds of being at or below a level are its cut point less the linear predictor. So an
    odds ratio above 1 means higher levels. `params` has the slopes, and then the cut points.

    Parameters
    ----------
    formula : str
        In R's dialect. The left side is numbers, a categorical in the right order, or
        ``factor(grade, levels = c("mild", "moderate", "severe"))``. Plain text is refused.
    data : DataFrame
        A pandas, Polars or Dask frame, an Arrow table, or a sample such as a `Survey`.
    weights, offset, subset : str, array or Series, optional
        A column name, an expression or the values. Weights count people.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import epimodels as em
    >>> fit = em.Ordinal("exercise ~ qsmk + sex", em.datasets.load("nhefs")).fit()
    >>> list(fit.params.index)
    ['qsmk', 'sex', '1|2', '2|3']
    >>> fit.effects().loc["qsmk", "outcome"]
    'higher vs lower'
    """

    _results = OrdinalResults
    _intercept = "absorbed"
    _has_cut_points = True

    def row_loglike(self, y: IntArray, eta: FloatArray, *cuts: float) -> Any:
        """Between cut points l and u, F(u) - F(l) is F(u) F(-l) (1 - exp(l - u))."""
        ends = np.array([-np.inf, *cuts, np.inf])
        below, above = special.log_expit([ends[1:].take(y) - eta, eta - ends.take(y)])
        gaps, up, down = np.diff(ends), -np.expm1(below), -np.expm1(above)
        bend_up, bend_down, push = up * (1 - up), down * (1 - down), 1 / np.expm1(gaps)
        stiffness, at = push * (1 + push), [1.0 * (y == j) for j in range(len(gaps))]
        first, second = [down - up], [[-bend_up - bend_down]]
        for j, (lower, upper) in enumerate(pairwise(at)):
            first.append(lower * (up + push[j]) - upper * (down + push[j + 1]))
            mixed = lower * bend_up + upper * bend_down
            shared = lower * stiffness[j]
            row: list[Any] = [mixed, *[0.0] * (j - 1), *[shared] * (j > 0)]
            second.append([*row, -mixed - shared - upper * stiffness[j + 1]])
        return below + above + np.log(-np.expm1(-gaps)).take(y), first, second

    def mean(self, eta: FloatArray, *cuts: float) -> Any:
        ends = np.array([-np.inf, *cuts, np.inf])[:, None]
        below, above = special.expit(ends - eta), special.expit(eta - ends)
        density, steps = below * above, -np.diff(np.eye(len(cuts) + 1), axis=0)
        by_cut = steps[:, :, None] * density[1:-1, None]
        probabilities = below[1:] * above[:-1] * -np.expm1(-np.diff(ends, axis=0))
        return probabilities, [-by_cut.sum(axis=0), *by_cut]

    def obstacles(self, y: IntArray) -> Obstacles:
        found: Obstacles = {}
        for j in range(len(self.auxiliary)):
            found[1, *[0] * j, -1], found[-1, *[0] * j, 1] = y == j, y == j + 1
        return found

    @property
    def _title(self) -> str:
        return f"Proportional-odds regression for higher {self._sample.factor_outcome().name}"

    def _declare(self) -> None:
        outcome = self._sample.factor_outcome()
        if outcome.order == "guessed":
            raise DataError(f"The outcome {outcome.name} is text, which has no order. {self._how}")
        self.auxiliary = [Auxiliary(f"{low}|{high}") for low, high in pairwise(self.levels)]

    def _review_levels(self) -> None:
        super()._review_levels()
        if (outcome := self._sample.factor_outcome()).order == "doubtful":
            warn(
                f"The order {' < '.join(self.levels)} of {outcome.name} is only that of the "
                f"alphabet. {self._how}",
                DataWarning,
            )
        if unknown := [v for v in self.levels if is_unanswered(v) and v.casefold() not in _LOWEST]:
            warn(
                f'The level "{unknown[0]}" of {outcome.name} is taken for a grade, in the order '
                f"{' < '.join(self.levels)}. If it means no answer, leave it out with "
                f"subset='{outcome.name} != \"{unknown[0]}\"'.",
                DataWarning,
            )

    @property
    def _how(self) -> str:
        return (
            f"Make it an ordered categorical, or write factor(..., levels = c(...)) with its "
            f"values ({', '.join(self.levels[:8])}) from lowest to highest. If they have no order, "
            "use Multinomial."
        )

    def _assembled(
        self, kernel: RowKernel, slopes: Coordinates, centre: FloatArray
    ) -> tuple[RowKernel, Coordinates]:
        """The cut points start at those of the whole group."""
        totals, sample = self._totals(kernel.rows), kernel.rows.sample(4096)
        shift = 0.0 if sample.outcome.offset is None else sample.outcome.offset.mean()
        odds = np.cumsum(totals[:-1]) / np.cumsum(totals[:0:-1])[::-1]
        kernel.first[-len(odds) :] = np.log(odds) + shift
        return kernel, with_cut_points(slopes, centre, len(odds), kernel.rows)
