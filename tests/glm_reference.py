"""R's values for Poisson and binomial models, as recorded by reference/glm.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import epimodels as em

R = json.loads((Path(__file__).parent / "reference" / "glm.json").read_text(encoding="utf-8"))
DATA, FEW = pd.DataFrame(R["data"]), pd.DataFrame(R["few"])
LINKS = [
    ("poisson", "log"),
    ("poisson", "identity"),
    *(("binomial", link) for link in ("logit", "log", "identity", "cloglog")),
]


def close(ours, theirs, rtol=1e-8, atol=1e-11):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, atol)


def model_of(family, link, terms="e + g + x", data=DATA, outcome=None, **arguments):
    if family == "poisson":
        return em.Poisson(f"{outcome or 'count'} ~ {terms}", data, time="t", link=link, **arguments)
    outcome = outcome or "cbind(cases, m - cases)"
    return em.Binomial(f"{outcome} ~ {terms}", data, link=link, **arguments)
