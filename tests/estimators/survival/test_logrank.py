import numpy as np
import pandas as pd
import pytest
from curves_reference import R, assert_close, frame, label
from statsmodels.duration.survfunc import survdiff

import epimodels as em
from epimodels.estimators.survival import rank_sets


@pytest.mark.parametrize("case", R["rank_tests"], ids=label)
def test_equals_survdiff(case):
    test = em.logrank(case["formula"], frame(case["data"]), rho=case["rho"])
    assert_close([test.statistic, test.pvalue], [case["statistic"], case["pvalue"]])
    for name in ("observed", "expected", "variance"):
        assert_close(test.table[name], case[name])


@pytest.mark.parametrize("case", R["score_tests"], ids=label)
def test_late_entry_equals_the_exact_cox_score_test(case):
    assert_close(em.logrank(case["formula"], frame(case["data"])).statistic, case["statistic"])


def test_blocks_of_event_times_add_up(monkeypatch):
    monkeypatch.setattr(rank_sets, "BLOCK_CELLS", 7)
    case = R["score_tests"][0]
    assert_close(em.logrank(case["formula"], frame(case["data"])).statistic, case["statistic"])


def test_prints_as_r():
    ours = repr(em.logrank("Surv(time, status) ~ ph.ecog", em.datasets.load("lung")))
    theirs = "\n".join(R["lung_logrank"])
    assert ours[ours.index(" N ") :].split() == theirs[theirs.index(" N ") :].split()
    assert "1 observation deleted" in ours


def test_equals_statsmodels():
    d = frame("tied")
    test = em.logrank("Surv(stop, event) ~ site + strata(arm)", d, rho=1)
    with np.errstate(divide="ignore"):  # statsmodels takes the log of a curve that ends at 0
        peer = survdiff(d.stop, d.event, d.site, weight_type="fh", fh_p=1, strata=d.arm)
    assert_close([test.statistic, test.pvalue], peer)


def test_equals_lifelines():
    statistics = pytest.importorskip("lifelines.statistics")
    d = frame("tied")
    peer = statistics.multivariate_logrank_test(d.time, d.site, d.event)
    assert_close(em.logrank("Surv(time, event) ~ site", d).statistic, peer.test_statistic)


def test_classroom_statistic():
    case = R["rank_tests"][0]
    test = em.logrank(case["formula"], frame(case["data"]), variance="expected")
    observed, expected = np.array(case["observed"]), np.array(case["expected"])
    assert_close(test.statistic, np.sum((observed - expected) ** 2 / expected))


def test_groups_that_never_meet_add_their_own_tests():
    first, second = frame("tied").assign(s=1), frame("sparse").assign(s=2)
    second["arm"] += "2"
    test = em.logrank("Surv(time, event) ~ arm + strata(s)", pd.concat([first, second]))
    apart = [em.logrank("Surv(time, event) ~ arm", d).statistic for d in (first, second)]
    assert test.df == 2
    assert_close(test.statistic, sum(apart))


def test_a_group_that_is_never_at_risk_costs_no_degree_of_freedom():
    d = frame("tied")[["stop", "event", "arm"]]
    gone = pd.DataFrame({"stop": [0.5], "event": 0, "arm": "0"})
    test = em.logrank("Surv(stop, event) ~ arm", pd.concat([d, gone]))
    assert test.df == 1
    assert_close(test.statistic, em.logrank("Surv(stop, event) ~ arm", d).statistic)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, event) ~ 1", {}, "no groups"),
        ("Surv(time, event) ~ arm", {"subset": "arm == 'a'"}, "only the group a"),
        ("Surv(time, event > 1) ~ arm", {}, "no events"),
        ("Surv(time, event) ~ arm + strata(arm)", {}, "cannot be compared"),
        ("Surv(time, event) ~ arm + cluster(id)", {}, "cluster"),
        ("Surv(time, event) ~ arm", {"rho": 1, "variance": "expected"}, "rho=0"),
        ("Surv(time, event) ~ arm", {"rho": "1"}, "finite number"),
        ("Surv(time, event) ~ arm", {"variance": "exact"}, "hypergeometric"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        em.logrank(formula, frame("tied"), **options)
