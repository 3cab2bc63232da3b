"""The results of the proportional-odds model."""

import pandas as pd

from epimodels.answers.row_levels import LevelResults
from epimodels.likelihood.rows.brant import brant_test


class OrdinalResults(LevelResults):
    """A fitted proportional-odds model."""

    def proportional_odds_test(self) -> pd.DataFrame:
        """Brant's test that each term has one odds ratio at all cut points, and a "GLOBAL" one.

        It fits a logit at each cut point, and compares their slopes by Wald's test. Their joint
        covariance is robust if the fit's is. If the test fails, compare with `Multinomial`.
        """
        if len(self._levels) < 3 or not self.df_model:
            raise ValueError(
                "Proportional odds assume nothing unless the outcome has three levels or more, and "
                "the formula a term."
            )
        if smooths := self._fit.problem.smooths:
            raise ValueError(f"Brant's test cannot penalize {smooths[0].name}. Fit it with rcs().")
        return brant_test(self._maximum, self._kernel)

    def _all_effects(self, method: str | None, alpha: float) -> pd.DataFrame:
        table = super()._all_effects(method, alpha)
        table.loc[~self._are_ratios, "measure"] = "cut point"
        return table

    def _compared(self, table: pd.DataFrame) -> list[str]:
        cuts = {
            a.name: f"up to {k} vs higher"
            for a, k in zip(self._likelihood.auxiliary, self._levels, strict=False)
        }
        return [cuts.get(name, "higher vs lower") for name in table.index]

    def _notes(self) -> list[str]:
        name = self.model._sample.factor_outcome().name
        meaning = (
            f"The log odds that {name} is at or below a level are its cut point less the linear "
            f"predictor. So a positive coefficient, or an odds ratio above 1, means higher levels: "
            f"{' < '.join(self._levels)}."
        )
        return [meaning, *super()._notes()]
