import numpy as np
import pytest
from curves_reference import R, assert_close, frame

from epimodels.models.risk_sets.concordance import concordance


@pytest.mark.parametrize("case", R["concordances"])
def test_equals_coxph(case):
    d = frame(case["data"])
    found = concordance(
        d.start.to_numpy(float) if case["late"] else None,
        d["stop" if case["late"] else "time"].to_numpy(float),
        d.event.to_numpy(bool),
        d.risk.to_numpy(float),
        strata=d.site.to_numpy() - 1 if case["strata"] else None,
        weights=d.ipw.to_numpy() if case["weights"] else None,
        cluster=d.family.to_numpy() - 1 if case["cluster"] else None,
    )
    assert_close(found, case["value"])


@pytest.mark.parametrize("n_strata", [1, 7, 150])
def test_equals_a_count_of_all_pairs(n_strata):
    rng = np.random.default_rng(n_strata)
    start = rng.integers(0, 30, 400).astype(float)
    stop, event = start + rng.integers(1, 40, 400), rng.random(400) < 0.6
    risk, weights = rng.normal(size=400).round(2), rng.random(400)
    strata = rng.integers(0, n_strata, 400).astype(np.int16)

    outlives = (stop > stop[:, None]) | ((stop == stop[:, None]) & ~event)
    compared = event[:, None] & outlives & (start < stop[:, None]) & (strata == strata[:, None])
    pairs = compared * np.outer(weights, weights)
    expected = np.sum(pairs * (1 + np.sign(risk[:, None] - risk)) / 2) / pairs.sum()
    found, _ = concordance(start, stop, event, risk, strata=strata, weights=weights)
    assert found == pytest.approx(expected, rel=1e-12)


def test_equal_risks_give_one_half():
    assert concordance(None, np.arange(5.0), np.ones(5, bool), np.zeros(5)) == (0.5, 0.0)


@pytest.mark.parametrize("event", [True, False])
def test_no_comparable_pair_gives_nan(event):
    assert np.isnan(concordance(None, np.ones(3), np.full(3, event), np.arange(3.0))).all()


def test_equals_lifelines():
    utils = pytest.importorskip("lifelines.utils")
    d = frame("tied")
    found, _ = concordance(None, d.time.to_numpy(float), d.event.to_numpy(bool), d.risk.to_numpy())
    assert found == pytest.approx(utils.concordance_index(d.time, -d.risk, d.event), rel=1e-12)
