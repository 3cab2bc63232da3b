import numpy as np
import pytest
from cox_reference import assert_close, simulate
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg

import epimodels as em


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_equals_statsmodels(ties):
    d = simulate(300, 1).assign(start=lambda d: d.start + 0.1)  # it counts entry at an event time
    fit = em.CoxPH("Surv(start, stop, event) ~ x + z + strata(s)", d, ties=ties, offset="w").fit()
    columns = {name: d[name].to_numpy(float) for name in d}
    peer = PHReg(
        columns["stop"],
        d[["x", "z"]].to_numpy(),
        columns["event"],
        entry=columns["start"],
        strata=columns["s"],
        offset=columns["w"],
        ties=ties,
    ).fit()
    assert_close([*fit.params, *fit.bse, fit.llf], [*peer.params, *peer.bse, peer.llf])


def test_conditional_logit_equals_statsmodels():
    d = simulate(160, 2).assign(set=lambda d: d.id // 8, case=lambda d: 1 * (d.id % 8 < d.id % 5))
    d = d[d.groupby("set").case.transform("nunique") == 2]
    model = em.ConditionalLogit("case ~ x + z + strata(set)", d)
    peer = ConditionalLogit(d.case, d[["x", "z"]], groups=d.set)
    for at in (np.array([0.4, -1.0]), model.fit().params.to_numpy()):
        assert_close([model.loglike(at), *model.score(at)], [peer.loglike(at), *peer.score(at)])


def test_equals_lifelines():
    lifelines = pytest.importorskip("lifelines")
    d = simulate(300, 3)[["stop", "event", "x", "z"]]
    fit = em.CoxPH("Surv(stop, event) ~ x + z", d).fit()
    options = {"precision": 1e-12, "r_precision": 1e-15}
    peer = lifelines.CoxPHFitter().fit(d, "stop", "event", fit_options=options)
    assert_close([fit.params, fit.bse], [peer.params_, peer.standard_errors_], rtol=1e-6)
    assert_close(fit.llf, peer.log_likelihood_)
    assert_close(fit.concordance().estimate, peer.concordance_index_)
