"""Splitting a sample's follow-up changes no answer."""

import numpy as np
import pandas as pd
import pytest
from invariance.study import cohort
from numpy.testing import assert_allclose

import epimodels as em

PEOPLE = cohort(150, seed=3).sample(frac=1, random_state=1)
PEOPLE["known"] = PEOPLE.age.mask(PEOPLE.id % 20 == 0)
SURVEY = em.Survey(PEOPLE, weights="w", strata="region", clusters="town")
WEIGHTED = em.propensity_weights("x ~ known + ses", PEOPLE, target="overlap")
SAMPLES = {
    "survey": SURVEY,
    "two stages": em.Survey(PEOPLE, clusters=["town", "id"], fpc=["one * 40", "one * 9"]),
    "propensity": WEIGHTED,
    "selection": em.selection_weights("stayed ~ x", em.propensity_weights("x ~ age", SURVEY)),
    "matched": em.match("x ~ age + ses", PEOPLE, caliper=0.2),
}


def split(sample):
    return em.split_follow_up(sample, start="start", stop="stop", event="event", breaks=[1, 2.2])


@pytest.mark.parametrize("name", SAMPLES)
def test_pieces_keep_the_weights_and_errors_of_their_people(name):
    def answers(sample):
        cox = em.CoxPH("Surv(start, stop, event) ~ x + age", sample).fit()
        rates = em.Poisson("event ~ x", sample, time="stop - start").fit()
        curves = em.kaplan_meier("Surv(start, stop, event) ~ x", sample).at([3])
        return [cox.effects(), curves, rates.effects(), cox.standardize("x", 3).difference]

    pieces = split(SAMPLES[name])
    assert "Follow-up is split into" in repr(pieces)
    # People become clusters, which bring a GLM the factor G / (G - 1).
    people = np.count_nonzero(WEIGHTED.weights)
    factors = [1, 1, np.sqrt(people / (people - 1)) if name == "propensity" else 1, 1]
    if name == "selection":  # those who left cannot be joined up, so the stayers stand for them
        factors.pop()
    for found, whole, factor in zip(answers(pieces), answers(SAMPLES[name]), factors, strict=False):
        assert_allclose(found["estimate"], whole["estimate"], 1e-7)
        assert_allclose(found["se"], factor * whole["se"], 1e-6)


def test_the_bootstrap_estimates_the_weights_from_people():
    whole, pieces = (
        em.CoxPH("Surv(start, stop, event) ~ x", sample).fit().bootstrap(5, seed=1).replicates
        for sample in (WEIGHTED, split(WEIGHTED))
    )
    assert_allclose(pieces, whole, 1e-6)


def test_visits_are_merged_into_a_sample():
    visits = pd.DataFrame({"id": PEOPLE.id[PEOPLE.stop > 1], "day": 0.6, "dose": 1.0})
    merged = em.merge_visits(
        WEIGHTED, visits, id="id", time="day", stop="stop", event="event", start="start"
    )
    assert len(merged.data) > len(PEOPLE)
    found, whole = (em.CoxPH("Surv(start, stop, event) ~ x", s).fit() for s in (merged, WEIGHTED))
    assert_allclose(found.bse, whole.bse, 1e-6)
