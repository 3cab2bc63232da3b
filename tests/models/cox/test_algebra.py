"""Seven people and one binary covariate, worked by algebra in r = exp(beta).

Events: A at time 1, B and C tied at 2, E at 3. D is censored at 2. With late entry G enters at 1
and F at 2, each just too late for the events of that time.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from cox_reference import assert_close
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

import epimodels as em

PEOPLE = pd.DataFrame(
    {
        "start": [0, 0, 0, 0, 0, 2, 1],
        "stop": [1, 2, 2, 2, 3, 4, 4],
        "event": [1, 1, 1, 0, 1, 0, 0],
        "x": [1, 1, 0, 0, 0, 1, 0],
        "w": [2, 1, 3, 1, 2, 1, 1],
    },
    index=list("ABCDEFG"),
)
r = Polynomial([0, 1])


class Step(NamedTuple):
    """A factor of the likelihood. Those in lower case are at risk by one half."""

    weight: float
    denominator: Polynomial
    at_risk: str = ""
    events: str = ""


PLAIN = [Step(1, 3 * r + 4, "ABCDEFG", "A"), Step(1, r + 2, "EFG", "E")]
LATE = [Step(1, 2 * r + 3, "ABCDE", "A"), Step(1, r + 2, "EFG", "E")]
WEIGHTED = [Step(2, 3 * r + 6, "ABCDE", "A"), Step(2, r + 3, "EFG", "E")]
STEPS = {
    ("plain", "breslow"): [*PLAIN, Step(2, 2 * r + 4, "BCDEFG", "BC")],
    ("plain", "efron"): [
        *PLAIN,
        Step(1, 2 * r + 4, "BCDEFG", "BC"),
        Step(1, 1.5 * r + 3.5, "bcDEFG", "BC"),
    ],
    ("plain", "exact"): [*PLAIN, Step(1, r**2 + 8 * r + 6)],
    ("late", "breslow"): [*LATE, Step(2, r + 4, "BCDEG", "BC")],
    ("late", "efron"): [*LATE, Step(1, r + 4, "BCDEG", "BC"), Step(1, r / 2 + 3.5, "bcDEG", "BC")],
    ("late", "exact"): [*LATE, Step(1, 4 * r + 6)],
    ("weighted", "breslow"): [*WEIGHTED, Step(4, r + 7, "BCDEG", "BC")],
    ("weighted", "efron"): [
        *WEIGHTED,
        Step(2, r + 7, "BCDEG", "BC"),
        Step(2, r / 2 + 5.5, "bcDEG", "BC"),
    ],
}


def model_of(design, ties):
    outcome = "Surv(stop, event)" if design == "plain" else "Surv(start, stop, event)"
    weights = "w" if design == "weighted" else None
    return em.CoxPH(f"{outcome} ~ x", PEOPLE, ties=ties, weights=weights)


def likelihood(design, ties, beta):
    exposed_events = 3 if design == "weighted" else 2
    found = np.array([exposed_events * beta, exposed_events, 0.0])
    for weight, denominator, *_ in STEPS[design, ties]:
        slope = r * denominator.deriv()
        total, first, second = (p(np.exp(beta)) for p in (denominator, slope, r * slope.deriv()))
        mean = first / total
        found += weight * np.array([-np.log(total), -mean, second / total - mean**2])
    return found


def residuals(design, ties, beta):
    x, risk = PEOPLE.x, np.exp(beta * PEOPLE.x)
    martingale, score, schoenfeld = 1.0 * PEOPLE.event, 0.0 * x, 0.0 * x
    steps = STEPS[design, "breslow" if ties == "exact" else ties]
    for weight, denominator, at_risk, events in steps:
        total = denominator(np.exp(beta))
        mean = denominator.coef[1] * np.exp(beta) / total
        present = [(name in at_risk) + (name.lower() in at_risk) / 2 for name in x.index]
        expected = risk * present * weight / total
        martingale -= expected
        score -= expected * (x - mean)
        schoenfeld[list(events)] += (x - mean) / sum(step.events == events for step in steps)
    return martingale, score + schoenfeld, schoenfeld[list("ABCE")]


@pytest.mark.parametrize("steps", [0, 1, 50])
@pytest.mark.parametrize(("design", "ties"), STEPS)
def test_at_zero_after_one_step_and_at_the_maximum(design, ties, steps):
    _, score, information = likelihood(design, ties, 0.0)
    maximum = brentq(lambda beta: likelihood(design, ties, beta)[1], -5, 5, xtol=1e-14)
    beta = {0: 0.0, 1: score / information, 50: maximum}[steps]
    model = model_of(design, ties)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if steps < 50 else "error", em.ConvergenceWarning)
        fit = model.fit(maxiter=steps)
    loglike, score, information = likelihood(design, ties, beta)
    assert_close([*fit.params, fit.llf, *fit.bse], [beta, loglike, information**-0.5], rtol=1e-9)
    assert_close([*model.score([beta]), model.hessian([beta]).iloc[0, 0]], [score, -information])

    martingale, scores, schoenfeld = residuals(design, ties, beta)
    assert_close(fit.residuals("martingale"), martingale)
    if ties != "exact":
        assert_close(fit.residuals("score"), scores)
        assert_close(fit.residuals("schoenfeld"), schoenfeld)


def test_the_breslow_maximum_is_the_root_of_a_quadratic():
    # 2 = 3r / (3r + 4) + 3r / (r + 2), so 3r^2 - r - 8 = 0.
    root = (1 + np.sqrt(97)) / 6
    fit = model_of("plain", "breslow").fit()
    assert_close(fit.effects()["estimate"], root, rtol=1e-12)
    steps = [1 / (3 * root + 4), 2 / (2 * root + 4), 1 / (root + 2), 0]
    assert_close(fit.baseline_hazard()["cumulative_hazard"], np.cumsum(steps))
