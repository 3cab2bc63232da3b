"""R's values for the models of other outcomes, as recorded by reference/outcomes.R."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

import epimodels as em

R = json.loads((Path(__file__).parent / "reference" / "outcomes.json").read_text(encoding="utf-8"))
DATA, EPIL = pd.DataFrame(R["data"]), pd.DataFrame(R["epil"])
NHEFS, NEW = em.datasets.load("nhefs"), DATA.head(3)
LIMITS = ["estimate", "lower", "upper"]


def close(ours, theirs, rtol=1e-8, atol=1e-11):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, atol)


def errors(fit):
    return np.column_stack([fit.params, fit.bse])


def words(printout, first, last):
    """The words from the line that has `first` to the one that has `last`."""
    lines = printout if isinstance(printout, list) else str(printout).splitlines()
    start, stop = (
        next(k for k, line in enumerate(lines) if text in line) for text in (first, last)
    )
    return re.sub("[\u2018\u2019]", "'", " ".join(lines[start : stop + 1])).split()


def survey():
    return em.Survey(DATA, weights="t", strata="area", clusters="id")
