"""R's values for several states, visits and surveys, from tests/reference/histories.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

R = json.loads((Path(__file__).parent / "reference" / "histories.json").read_text(encoding="utf-8"))
MOVES, COHORT, PEOPLE, VISITS = map(pd.DataFrame, R["frames"].values())


def slopes(function, weights, units, step=1e-5):
    """The derivatives of `function(weights)` by the log of each unit's weights, one row a unit."""
    moved = [step * (units == unit) for unit in np.unique(units)]
    changes = [function(weights * np.exp(by)) - function(weights * np.exp(-by)) for by in moved]
    return np.array(changes) / (2 * step)
