"""The left side of a formula, in the forms in which a model may ask for it."""

import numpy as np

from epimodels.design import Counts, ModelFrame
from epimodels.errors import DataError
from epimodels.estimate import BoolArray, FloatArray, IntArray


class Response:
    """The outcome of some rows. Each method checks it, and gives arrays with one value a row."""

    def __init__(self, frame: ModelFrame) -> None:
        self._frame = frame

    @property
    def name(self) -> str:
        """The left side of the formula."""
        return self._frame.response.name if self._frame.response else ""

    def numbers(self) -> FloatArray:
        """Any finite numbers. Booleans and a two-level categorical are 0 and 1."""
        return self._frame.numeric_outcome()

    def counts(self) -> FloatArray:
        """Numbers that are not negative."""
        counts = self.numbers()
        self.refuse(counts < 0, f"The count {self.name} is negative", "Counts must be 0 or more")
        return counts

    def trials(self) -> tuple[FloatArray, FloatArray]:
        """The cases and the noncases, from ``cbind(cases, noncases)`` or values from 0 to 1."""
        if isinstance(self._frame.response, Counts):
            return self._frame.response.cases, self._frame.response.noncases
        cases, name = self.numbers(), self.name
        if len(cases) and (cases.min() < 0 or cases.max() > 1):
            self.refuse(
                (cases < 0) | (cases > 1),
                f"The outcome {name} runs from {cases.min():g} to {cases.max():g}, and is not "
                "between 0 and 1",
                f"Say which value is the event, as in {name} == {cases.max():g}. For counts write "
                "cbind(cases, noncases), and divide percentages by 100",
            )
        return cases, 1 - cases

    def levels(self) -> IntArray:
        """The position of each row's level, for a model that reads its outcome as a factor."""
        return self._frame.factor_outcome().codes.astype(np.intp)

    def follow_up(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The start, the stop and the event (0 or 1) of ``Surv(...)``. The usual start is 0."""
        surv = self._frame.surv()
        start = np.zeros(len(surv.stop)) if surv.start is None else surv.start
        return start, surv.stop, surv.event.astype(np.float64)

    def refuse(self, rows: BoolArray, cause: str, remedy: str) -> None:
        """Raise a `DataError` that names the `rows`, if there are any."""
        if rows.any():
            raise DataError(f"{cause} in {self._frame.describe_rows(rows)}. {remedy}.")
