"""R's values for GEE and random intercepts, from tests/reference/correlated.R, and their data."""

import json
from pathlib import Path

import epimodels as em

R = json.loads((Path(__file__).parent / "reference/correlated.json").read_text(encoding="utf-8"))
OHIO, CBPP = em.datasets.load("ohio"), em.datasets.load("cbpp")
EPIL = em.datasets.load("epil").assign(
    w=lambda d: 1 + (d.subject + d.period) % 3, weeks=lambda d: 2 + d.subject % 2 + d.period / 4
)
GAPS = OHIO[(OHIO.id + OHIO.age) % 7 != 0]
MISSED = EPIL[(EPIL.subject + 2 * EPIL.period) % 5 != 0]


def shuffled(data):
    return data.sample(frac=1, random_state=1)
