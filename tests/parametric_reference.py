"""R's values for tests/parametric, as recorded by tests/reference/parametric.R, and their data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import epimodels as em

R = json.loads((Path(__file__).parent / "reference" / "parametric.json").read_text("utf-8"))


def frame(name):
    d = em.datasets.load(name)
    if name == "lung":
        return d.assign(dead=d.status - 1, w=1 + d.age % 3 / 2, start=0, stop=d.time)
    if name == "heart":
        return d.assign(dead=d.event, w=1 + d.id % 3 / 2)
    return d.assign(dead=d.xst == "Dead", start=d.age, stop=d.age + d.tox)


def simulated(seed, n=150, shape=1.3):
    """Late entry for half, with times on a grid so that some fall on breaks."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    start = rng.integers(0, 9, n) / 4 * (rng.random(n) < 0.5)
    death = (start**shape + rng.exponential(4, n) * np.exp(-0.4 * x)) ** (1 / shape)
    end = start + rng.uniform(0.5, 6, n)
    stop = np.ceil(np.minimum(death, end) * 4) / 4
    columns = {"start": start, "stop": stop, "dead": (death <= end).astype(int), "x": x, "arm": arm}
    extras = {"site": rng.integers(0, 2, n), "w": rng.integers(1, 4, n), "o": rng.normal(0, 0.3, n)}
    return pd.DataFrame(columns | extras | {"id": np.arange(n)})


def label(case):
    return " ".join(str(case[key]) for key in ("dist", "formula", "weights") if case.get(key))


def assert_close(ours, theirs, rtol=1e-7, atol=1e-10):
    ours, theirs = (np.array(values, dtype=float).ravel() for values in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


def ci(table):
    return table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
