"""The seventh law: a row's influence is its weight times the estimate's derivative by it."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from invariance.asking import answers, is_exempt, is_refused
from invariance.lines import Sample
from invariance.study import TERMS, Study, cohort
from invariance.table import MODELS, SAMPLES
from numpy.testing import assert_allclose
from scipy import special

import epimodels as em

TINY = Study.of(cohort(24, seed=2))
STEP, RTOL = 1e-6, 1e-4
WEIGHTED = next(sample for sample in SAMPLES if sample.name == "weighted")


def applies(model, sample):
    tags = model.tags | sample.tags | {"influence"}
    return not any(is_refused(t) or is_exempt(t) for t in (tags, tags | WEIGHTED.tags))


def tiny(model):
    """The expected information is the observed one in a saturated model."""
    return TINY.edited({TERMS: "x" if "expected" in model.tags else "x + age"})


def smooth_answers(model, sample, study):
    if "sampled" not in sample.tags:
        sample = replace(sample, weights="w")
    found = answers(model, sample, study, model.tags | sample.tags | {"influence"}, only="smooth")
    for answer in found.values():
        if isinstance(answer, Exception):
            raise answer
    return {question.name: answer for question, answer in found.items()}


@cache
def influences(model):
    """For each question, the rows' influences on its estimates, by forward differences."""
    study = tiny(model)
    data, centre = study.data, smooth_answers(model, WEIGHTED, study)
    nudged = [
        smooth_answers(model, WEIGHTED, replace(study, data=data.assign(w=data.w * factors)))
        for factors in 1 + STEP * np.eye(len(data))
    ]
    return {
        name: pd.DataFrame([a[name].estimate.to_numpy() - at.estimate.to_numpy() for a in nudged])
        / STEP
        for name, at in centre.items()
    }


@pytest.mark.parametrize(
    ("model", "sample"),
    [
        pytest.param(model, sample, id=f"{model.name}-{sample.name}")
        for model, sample in product(MODELS, SAMPLES)
        if sample.units and applies(model, sample)
    ],
)
def test_robust_errors_are_those_of_the_derivatives(model, sample):
    """R's packages differ on the factor G / (G - 1), so a fit may have it in all its answers."""
    found, wrong = smooth_answers(model, sample, tiny(model)), {"without": {}, "with": {}}
    assert found
    for name, answer in found.items():
        units = sample.units(influences(model)[name], TINY.data).to_numpy()
        numerical, count = np.sqrt((units**2).sum(axis=0)), len(units)
        reported = answer.se.to_numpy() * _scales(answer.estimate.to_numpy())
        for key, factor in [("without", 1.0), ("with", np.sqrt(count / (count - 1)))]:
            close = np.isclose(reported, factor * numerical, max(RTOL, model.rtol), atol=1e-7)
            if not close.any(axis=0).all():
                wrong[key][name] = f"{reported[0]} should be {factor * numerical}"
    fewest = min(wrong.values(), key=len)
    assert not fewest, f"{', '.join(fewest)}: {fewest}"


def in_two_halves(data):
    """A survey whose variance is the square of one derivative: by weight moved between halves."""
    return em.Survey(data, weights="w", clusters="region", df=np.inf)


def weighted_twice(data):
    treated = em.propensity_weights("x ~ age", in_two_halves(data), target="overlap")
    return em.selection_weights("stayed ~ x + age", treated)


ESTIMATED = Sample("selection", "robust sampled drawn estimated", draw=weighted_twice)


@pytest.mark.parametrize(
    "model", [m for m in MODELS if applies(m, ESTIMATED)], ids=lambda model: model.name
)
def test_a_samples_errors_are_those_of_estimating_its_weights_again(model):
    study, only = Study.of(cohort(96, seed=2)), "smooth|to_frame|table|standardize|effects_of"
    if "expected" in model.tags:
        study, only = study.edited({TERMS: "x"}), "smooth"
    data, tags = study.data, model.tags | ESTIMATED.tags | {"influence"}
    moved = replace(study, data=data.assign(w=data.w * (1 + STEP * (2 * data.region - 1))))
    found, nudged = (answers(model, ESTIMATED, s, tags, only) for s in (study, moved))
    assert found
    for question, answer in found.items():
        if "se" in answer:
            estimates = answer.estimate.to_numpy()
            numerical = np.abs(nudged[question].estimate.to_numpy() - estimates) / STEP
            reported = answer.se.to_numpy() * _scales(estimates)
            close = np.isclose(reported, numerical, RTOL, atol=1e-6, equal_nan=True)
            assert close.any(axis=0).all(), f"{question.name}: {reported[0]} is not {numerical}"


def _scales(p):
    """What turns an error on the plain, log, log-complement, logit or cloglog scale into p's."""
    return np.abs([np.ones_like(p), p, 1 - p, p * (1 - p), special.xlogy(1 - p, np.abs(1 - p))])


@pytest.mark.parametrize(
    "model",
    [m for m in MODELS if "dfbeta" in m.tags and applies(m, WEIGHTED)],
    ids=lambda model: model.name,
)
def test_dfbeta_residuals_are_the_derivatives(model):
    found = model.fit(WEIGHTED, tiny(model)).residuals("dfbeta")
    if "bare" in model.tags:
        found = found.mul(TINY.data.w, axis=0)
    assert_allclose(found, influences(model)["coefficients"], rtol=RTOL, atol=1e-6)
