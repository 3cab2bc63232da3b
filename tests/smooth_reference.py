"""The data and R's answers for the tests of curves and frailties. See reference/smooth.R."""

import json
from pathlib import Path

import numpy as np

import epimodels as em

R = json.loads((Path(__file__).parent / "reference" / "smooth.json").read_text())
BRCA = em.datasets.load("brca")
BRCA = BRCA.assign(dead=1 * (BRCA.xst == "Dead"), w=1 + np.arange(1, len(BRCA) + 1) % 7)
AGES = [30, 45, 60, 80]
