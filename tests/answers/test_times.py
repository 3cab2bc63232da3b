"""Times of a prediction are numbers in the unit of the data."""

import numpy as np
import pandas as pd
import pytest

import epimodels as em

LUNG = em.datasets.load("lung")
YEAR = pd.Timedelta(days=365)


@pytest.mark.parametrize("model", [em.CoxPH, em.Weibull])
@pytest.mark.parametrize("times", [[YEAR], pd.Index([YEAR]), [np.datetime64("2020-01-01")]])
def test_a_duration_or_date_is_refused(model, times):
    fit = model("Surv(time, status) ~ sex", LUNG).fit()
    with pytest.raises(em.DataError, match="dates or durations"):
        fit.predict_survival(LUNG.head(1), times)
    with pytest.raises(em.DataError, match="dates or durations"):
        fit.standardize("sex", times)
