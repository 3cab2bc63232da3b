"""What only `CoxPH` fits have: paths of covariates, Firth's penalty and tt() terms."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from epimodels.answers.settings import columns_read, read_setting
from epimodels.answers.survival import _survival_limits, read_times
from epimodels.errors import check_option
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.paths import along_path, read_path
from epimodels.models.risk_sets.timed import not_with_tt, timed_labels


class CoxPHResults(CoxResults):
    """A fitted Cox model. With Firth's penalty, its intervals are by default the profile's."""

    @property
    def _default_method(self) -> str:  # type: ignore[override]
        return "profile" if self._options.get("firth") else "wald"

    def predict_path(
        self,
        data: Any,
        times: Any,
        *,
        start: str | None = None,
        stop: str | None = None,
        alpha: float = 0.05,
        conf_type: str | None = None,
    ) -> pd.DataFrame:
        """The survival of one person whose covariates change. In R: ``survfit(fit, data, id=)``.

        It is a probability only if the path could be known in advance, as a plan of treatment can.

        Parameters
        ----------
        data : DataFrame
            A row for each stretch (start, stop] of the path, with no gap. It needs no outcome.
        times : list of float
            On the model's scale of time. Outside the path the result is NaN.
        start, stop : str, optional
            The columns of those ends. By default they are the formula's.
        alpha, conf_type
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            `time`, `estimate`, `se`, `lower` and `upper`, given survival to the path's start.

        Examples
        --------
        >>> import pandas as pd
        >>> import epimodels as em
        >>> fit = em.CoxPH("Surv(start, stop, event) ~ transplant", em.datasets.load("heart")).fit()
        >>> path = pd.DataFrame({"start": [0, 50], "stop": [50, 400], "transplant": [0, 1]})
        >>> fit.predict_path(path, [365])["estimate"].round(2).tolist()
        [0.32]
        """
        critical, conf_type = self._critical(alpha), conf_type or self._default_conf_type
        check_option("conf_type", conf_type, ("log", "log-log", "plain"))
        frame, at = self._new_rows(data), read_times(times, signed=True)
        named = frame.recipe._coding.plan.outline.outcome_labels
        ends = read_path(frame, data, [start or named.get("start", "start"), stop or named["stop"]])
        robust = (self._maximum, self._sets) if self._doubts_martingales else None
        hazard, error = along_path(self._predictions, frame, ends, at, robust)
        lower, upper = _survival_limits(hazard, error * critical, conf_type)
        survival = np.exp(-hazard)
        columns = {"estimate": survival, "se": survival * error, "lower": lower, "upper": upper}
        return pd.DataFrame({"time": at} | columns)

    def _notes(self) -> list[str]:
        note = "Estimates, profile intervals and likelihood-ratio tests use Firth's penalty."
        return [note] * bool(self._options.get("firth")) + super()._notes()


class TimedResults(CoxPHResults):
    """A Cox fit with tt() terms. It has coefficients, contrasts and tests, but no predictions."""

    _has_concordance = False

    def effects(self, of: Any = None, *more: Any, **options: Any) -> pd.DataFrame:
        """As for any regression, but that `of` cannot be a variable whose effect changes."""
        self._require_constant(of)
        return super().effects(of, *more, **options)

    def additive_interaction(self, a: Any, b: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """As for any regression, of two variables whose effects do not change."""
        self._require_constant(a)
        self._require_constant(b)
        return super().additive_interaction(a, b, alpha=alpha)

    def concordance(self, *, alpha: float = 0.05) -> NoReturn:
        """Refused, as the order of the rows' risks changes with time."""
        raise not_with_tt("The concordance is")

    def _require_constant(self, exposure: Any) -> None:
        if exposure is None:
            return
        frame = self.model._sample
        setting, reads = read_setting(frame, exposure, per_unit=True), columns_read(frame.recipe)
        timed = set(timed_labels(frame.recipe))
        for term in frame.recipe.terms:
            columns = {name for label in term.variables for name in reads[label]}
            if timed & set(term.variables) and setting.columns & columns:
                raise ValueError(
                    f"The effect of {setting.name} changes with time, through {term.name}. For "
                    "its value at one time use contrast, as in contrast('x + 5.9 * tt(x)') if "
                    "tt(x) is x log(t) and log(t) is 5.9."
                )
