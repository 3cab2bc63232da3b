"""The rows of a parametric survival model."""

import numpy as np

from epimodels.design import ModelFrame
from epimodels.errors import DataError
from epimodels.estimate import FloatArray


def weighted_rows(frame: ModelFrame) -> ModelFrame:
    """The rows that contribute to the likelihood, with their offset checked."""
    if frame.weights is not None and not frame.weights.all():
        frame = frame.take(frame.weights > 0)
    if frame.offset is not None and (infinite := np.isinf(frame.offset)).any():
        raise DataError(
            f"The offset {frame.labels['offset']} is infinite in {frame.describe_rows(infinite)}. "
            "Drop those rows."
        )
    return frame


def inner(first: FloatArray, second: FloatArray) -> float:
    return float((first * second).sum())  # BLAS would start threads, which cost more than this


def weighted_events(frame: ModelFrame) -> FloatArray:
    events = frame.surv().event.astype(np.float64)
    return events if frame.weights is None else events * frame.weights
