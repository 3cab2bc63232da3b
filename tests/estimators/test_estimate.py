import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from closed_reference import limits, same
from scipy import special, stats

import epimodels as em
from epimodels.estimate import HypothesisTest, wald_estimate


@pytest.mark.parametrize(
    ("scale", "forward", "back"),
    [("identity", float, float), ("log", np.log, np.exp), ("logit", special.logit, special.expit)],
)
def test_wald_limits_and_pvalue_stand_on_the_scale(scale, forward, back):
    result = wald_estimate(0.3, 0.2, scale=scale, alpha=0.1, null=0.5)
    same(
        [result.lower, result.upper], [back(x) for x in stats.norm.interval(0.9, forward(0.3), 0.2)]
    )
    same(result.pvalue, 2 * stats.norm.cdf(forward(0.3), forward(0.5), 0.2))
    assert type(result.lower) is float


def test_an_estimate_is_frozen_and_owns_its_arrays():
    given = np.array([1.0, 2.0])
    result = wald_estimate(given, 0.1)
    given[0] = 9
    assert result.estimate.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        result.se[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.alpha = 0.1
    same(limits(pickle.loads(pickle.dumps(result))), limits(result))


def test_frames_have_a_row_a_value():
    assert list(wald_estimate(1, 1).to_frame()) == ["estimate", "se", "lower", "upper"]
    assert wald_estimate([[1, 2], [3, 4]], 1).to_frame().loc[(1, 0), "estimate"] == 3
    assert HypothesisTest(4.0, 1, 0.05, "A test").to_frame().loc["A test"].tolist() == [4, 1, 0.05]


def test_labels_stay_text_in_html():
    label = "<b>x</b>"
    cases = pd.Series([10, 20], [label, "y"])
    tables = {label: [[5, 5], [3, 7]], "y": [[4, 6], [2, 8]]}
    results = [
        em.risk(cases, 100),
        wald_estimate(1, 1, name=label),
        HypothesisTest(1, 1, 0.3, label),
        em.two_rates(cases, [50, 60], exposed=label),
        em.mantel_haenszel(tables),
        em.meta_analysis(em.study_effects(tables)),
        em.standardized_rate(cases, [50, 60], [1, 1]).summary(),
        em.sample_size_means(cases, 30),
    ]
    for result in results:
        assert "&lt;b&gt;x" in result._repr_html_()
        assert label not in result._repr_html_()
        assert label in repr(result)
