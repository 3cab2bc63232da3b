"""R's values for the tests in tests/curves, as recorded by tests/reference/curves.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

R = json.loads((Path(__file__).parent / "reference" / "curves.json").read_text(encoding="utf-8"))


def frame(name):
    return pd.DataFrame(R["frames"][name])


def label(case):
    keys = ("data", "formula", "weights", "conf_type", "robust", "rho")
    return " ".join(str(case[key]) for key in keys if case.get(key) is not None)


def assert_close(ours, theirs, atol=1e-11):
    ours, theirs = (np.array(values, dtype=float).ravel() for values in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=atol)
