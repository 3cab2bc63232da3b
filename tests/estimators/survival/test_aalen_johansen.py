import numpy as np
import pandas as pd
import pytest
from curves_reference import R, assert_close, frame, label
from statsmodels.duration.survfunc import CumIncidenceRight

import epimodels as em


@pytest.mark.filterwarnings("ignore:The risk set")
@pytest.mark.parametrize("case", R["incidences"], ids=label)
def test_equals_survfit(case):
    options = {key: case[key] for key in ("weights", "conf_type")}
    table = em.aalen_johansen(case["formula"], frame(case["data"]), **options).table
    for k, (_, cause) in enumerate(table.groupby("cause", observed=True)):
        assert_close(cause.time, case["time"])
        if not case["weights"]:  # R counts rows here, where its survival curves add up weights
            assert_close(cause.at_risk, case["at_risk"])
            assert_close(cause.events, np.array(case["events"])[:, k])
        for name in ("estimate", "se", "lower", "upper"):
            assert_close(cause[name], np.array(case[name], dtype=float)[:, k])


def test_equals_statsmodels():
    d = frame("tied")
    peer = CumIncidenceRight(d.time, d.cause)
    assert_close(em.aalen_johansen("Surv(time, cause) ~ 1", d).at(peer.times).estimate, peer.cinc)


def test_equals_lifelines_without_ties():
    lifelines = pytest.importorskip("lifelines")
    d = frame("tied").assign(time=lambda d: d.time + d.id / 100)
    peer = lifelines.AalenJohansenFitter(calculate_variance=False).fit(d.time, d.cause, 2)
    ours = em.aalen_johansen("Surv(time, cause) ~ 1", d).at(peer.cumulative_density_.index)
    assert_close(ours.query("cause == '2'").estimate, peer.cumulative_density_)


def test_one_cause_is_one_minus_kaplan_meier():
    formula, d = "Surv(start, stop, event) ~ arm + cluster(family)", frame("tied")
    ours = em.aalen_johansen(formula, d, weights="ipw").table
    km = em.kaplan_meier(formula, d, weights="ipw").table
    assert_close(ours.estimate, 1 - km.estimate)
    assert_close(ours[["at_risk", "events", "se"]], km[["at_risk", "events", "se"]])


def test_clustered_errors_are_derivatives_in_the_cluster_weights():
    d = frame("tied")

    def table(weights):
        formula = "Surv(start, stop, cause) ~ cluster(family)"
        return em.aalen_johansen(formula, d, weights=weights).table

    slopes = [
        (table(d.ipw * (1 + step)).estimate - table(d.ipw * (1 - step)).estimate) / 2e-5
        for step in (1e-5 * (d.family == family) for family in d.family.unique())
    ]
    np.testing.assert_allclose(table(d.ipw).se, np.linalg.norm(slopes, axis=0), rtol=1e-7)


def test_without_censoring_it_is_a_multinomial_share():
    d = pd.DataFrame({"t": [1, 1, 2, 2, 3], "why": ["x", "y", "x", "x", "y"]})
    table = em.aalen_johansen("Surv(t, why) ~ 1", d, censored=None).at([0, 2, 50])
    share = np.array([0, 3, 3, 0, 1, 2]) / 5
    assert_close(table.estimate, share)
    assert_close(table.se, np.sqrt(share * (1 - share) / 5))


def test_nothing_is_estimated_past_follow_up():
    d = pd.DataFrame({"t": [1, 2, 3], "why": [1, 2, 0]})
    assert em.aalen_johansen("Surv(t, why) ~ 1", d).at(4).estimate.isna().all()


def test_the_censoring_label_is_never_guessed():
    mgus = em.datasets.load("mgus")
    with pytest.raises(em.DataError, match=r"cause never has the value censored=0.*'censor'"):
        em.aalen_johansen("Surv(time, cause) ~ 1", mgus)
    with pytest.raises(em.DataError, match="no events"):
        em.aalen_johansen(
            "Surv(time, cause) ~ 1", mgus.query("cause == 'censor'"), censored="censor"
        )
