"""R's values for the tests in tests/cox, as recorded by tests/reference/cox.R, and test data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

R = json.loads((Path(__file__).parent / "reference" / "cox.json").read_text(encoding="utf-8"))


def assert_close(ours, theirs, rtol=1e-7, atol=1e-9):
    ours, theirs = (np.array(values, dtype=float).ravel() for values in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


def digest(values):
    """The first three rows, and a sum to which every row matters."""
    values = np.array(values, dtype=float).reshape(len(values), -1)
    return np.vstack([values[:3], np.cos(np.arange(1, len(values) + 1)) @ values])


def limits(table):
    return table[["estimate", "lower", "upper"]]


def simulate(n, seed, *, ticks=4):
    """A cohort with late entry, whose times are multiples of 1 / ticks."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    time = np.ceil(ticks * rng.exponential(3 * np.exp(-0.5 * x - 0.4 * z))) / ticks
    start = rng.integers(0, 3, n) * 1.0
    columns = {"start": start, "stop": start + time, "event": rng.random(n) < 0.7, "x": x, "z": z}
    columns |= {"s": rng.integers(0, 3, n), "w": rng.uniform(0.5, 2, n), "id": np.arange(n)}
    return pd.DataFrame(columns)
