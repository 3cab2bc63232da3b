"""What the two models of competing risks share."""

from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
import pandas as pd

from epimodels.answers.population import Standard
from epimodels.design import ModelFrame
from epimodels.design.causes import choose_label, number_causes
from epimodels.errors import DataError, DataWarning, warn
from epimodels.estimate import BoolArray, FloatArray
from epimodels.models.risk_sets.hazards import CoxResults
from epimodels.models.risk_sets.model import PartialModel
from epimodels.models.risk_sets.timeline import FollowUp, Reader
from epimodels.sampling.people import rows_after_events


class CompetingResults(CoxResults):
    """A fit for one of several causes. Its risks are cumulative incidences."""

    _default_conf_type = "log-log"
    model: "CompetingModel[Any]"

    def predict_survival(self, *args: Any, **options: Any) -> NoReturn:
        """Refused: see `predict_risk`."""
        raise ValueError(
            "With competing causes, one minus a cause's risk is not survival: it counts those who "
            "had another cause. Use predict_risk, or CoxPH of any event for event-free survival."
        )

    def _standard(self, time: Any) -> Standard:
        return super()._standard(time)._replace(has_survival=False)

    def _predict_curve(
        self, data: Any, times: Any, alpha: float, conf_type: str | None
    ) -> pd.DataFrame:
        table = super()._predict_curve(data, times, alpha, conf_type)
        unknown, end = table["time"][table["estimate"].isna()], self._ends[1].min()
        if (unknown > end).any():
            where = "" if len(self._ends[1]) == 1 else " in the shortest stratum"
            warn(
                f"The time {unknown.max():g} is after follow-up ends, at {end:g}{where}, so the "
                "risk then is NaN. Choose an earlier time.",
                DataWarning,
            )
        return table

    def _restricted_mean(self, time: Any) -> Standard:
        """As for Aalen-Johansen: the time free of one cause would count time after another."""
        return self._over_times("time lost", " up to", time, partial(self._mean_risks, area=True))

    def _notes(self) -> list[str]:
        model, frame = self.model, self.model._sample
        counts = {cause: int(model._rows_of(cause, frame).sum()) for cause in model._causes}
        del counts[model.event]
        others = ", ".join(f"{cause} ({count:,} rows)" for cause, count in counts.items())
        note = f"The event is {model.event}. Competing: {others or 'none'}."
        if model._censored is not None:
            note += f" Censored: {model._censored} ({np.sum(~model._failed(frame)):,} rows)."
        return [note, *super()._notes()]


R = TypeVar("R", bound=CompetingResults)


class CompetingModel(PartialModel[R]):
    """A model of one cause in ``Surv(time, cause)``."""

    _accepts_dask = False
    _reading: ClassVar = {"negative_times": "always", "multistate": True}

    def _read_causes(
        self, formula: str, data: Any, options: dict[str, Any], rows: dict[str, Any]
    ) -> None:
        self._event, self._censored = options["event"], options["censored"]
        self._ties = options.get("ties", "breslow")
        self._read(formula, data, options, **rows)
        frame, surv = self._sample, self._sample.surv()
        if frame.cluster is None or surv.start is None:
            return
        after = rows_after_events(frame.cluster.codes, surv.start, surv.stop, self._failed(frame))
        if after.any():
            warn(
                f"Follow-up goes on after an event of the same {frame.cluster.name} in "
                f"{frame.describe_rows(after)}, so the causes do not compete, and the risks are "
                "not those of a first event. Leave those rows out. For moves between states use "
                "multistate(), and for repeated events CoxPH.",
                DataWarning,
            )

    @property
    def event(self) -> str:
        """The label of the cause that is modelled."""
        return choose_label("event", self._event, self._labels)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        surv = self._sample.surv()
        if surv.cause is None:
            raise DataError(f"{surv.name} has no causes. Write Surv(time, cause).")
        return number_causes(surv.cause, self._censored)[0]

    @property
    def _causes(self) -> list[str]:
        """Those that occur."""
        return [cause for cause in self._labels if self._rows_of(cause, self._sample).any()]

    @staticmethod
    def _rows_of(cause: str, frame: ModelFrame) -> BoolArray:
        return _read_cause(cause, frame).event

    def _reader(self) -> Reader:
        return partial(_read_cause, self.event)

    def _events(self, frame: ModelFrame) -> FloatArray:
        return self._rows_of(self.event, frame).astype(float)

    def _failed(self, frame: ModelFrame) -> BoolArray:
        """The rows that end in any cause."""
        return np.asarray(np.any([self._rows_of(cause, frame) for cause in self._labels], axis=0))

    def _no_events(self) -> DataError:
        return DataError(
            f"event={self._event!r} does not occur in the {self._frame.n:,} rows used. The causes "
            f"that do are {', '.join(map(repr, self._causes)) or 'none'}."
        )


def _read_cause(cause: str, frame: ModelFrame) -> FollowUp:
    surv = frame.surv()
    assert surv.cause is not None
    event = surv.cause.codes == surv.cause.levels.index(cause)
    return FollowUp.of(frame, surv.start, surv.stop, event)
