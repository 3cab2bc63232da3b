"""R's values for the closed-form estimators, as recorded by reference/closed*.R."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from epimodels.errors import DataWarning

R, SAMPLES = (
    json.loads((Path(__file__).parent / "reference" / name).read_text(encoding="utf-8"))
    for name in ("closed.json", "closed_samples.json")
)


def floats(values):
    """The record spells NA, NaN and Inf as text."""
    values = np.array(values, dtype=object)
    return np.where(values == "NA", "nan", values).astype(float)


def same(ours, theirs, rtol=1e-9, atol=1e-13):
    np.testing.assert_allclose(np.asarray(ours, dtype=float), floats(theirs), rtol, atol)


def limits(result):
    return np.array([result.estimate, result.lower, result.upper]).T


def with_pvalue(result):
    return [result.estimate, result.lower, result.upper, result.pvalue]


def triple(test):
    return [test.statistic, test.df, test.pvalue]


@contextmanager
def sparse_data():
    """Allow the warnings about empty cells, which have tests of their own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield
