"""R's values for the tests of samples, as recorded by tests/reference/samples.R, and their data."""

import json
from pathlib import Path

import numpy as np

import epimodels as em

R = json.loads((Path(__file__).parent / "reference" / "samples.json").read_text(encoding="utf-8"))
SCORE = "qsmk ~ factor(sex) + age + I(age^2) + factor(education) + smokeintensity + smokeyrs + wt71"
DESIGN = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}


def smokers():
    people = em.datasets.load("nhefs").dropna(subset="wt82_71")
    months = ((people.yrdth - 83) * 12 + people.modth).where(people.death == 1, 120)
    return people.assign(months=months)


def both(fit):
    return [*fit.params, *fit.bse]


def slopes_by_weight(estimate, groups, step=1e-5):
    """The influence of each group of rows on `estimate(weights)`, by central differences."""
    moves = [step * (groups == group) for group in np.unique(groups)]
    return np.array([(estimate(1 + move) - estimate(1 - move)) / (2 * step) for move in moves])
