"""A small, untidy register, and every closed form that Dask can give of it."""

# ruff: noqa: E501
import numpy as np
import pandas as pd

import epimodels as em
from benchmarks.cohort import cohort

SURV, LATE = "Surv(time, event) ~ smoking", "Surv(entry, time, event) ~ exposed + sex"
BY_SMOKING = {"current": 0.02, "former": 0.03, "never": 0.01}


def register(n=1500):
    """Sorted, so that no part has every level. Families lie all over it."""
    data, rng = cohort(n).astype({"smoking": str}), np.random.default_rng(2)
    time = np.ceil(data.time * 4) / 4
    data = data.sort_values("smoking", ascending=False).assign(
        time=time,
        entry=np.floor(time * rng.uniform(0, 2, n)) / 4,
        cause=data.event * rng.integers(1, 3, n),
        family=data.index // 3,
        count=rng.integers(0, 4, n),
        age=data.age.mask(data.index % 23 == 0),
        smoking=data.smoking.mask(data.index % 31 == 0).astype("string"),
    )
    return data.reset_index(drop=True)


def curve(found):
    return [found.table, str(found)]


# fmt: off
CLOSED_FORMS = {
    "prevalence": lambda d: em.prevalence("event ~ smoking + exposed", d, weights="count"),
    "rate": lambda d: em.rate(LATE, d, subset="age > 50"),
    "mean": lambda d: em.mean("age + 1e7 ~ smoking", d, weights="count"),
    "two_by_two": lambda d: str(em.two_by_two("smoking ~ exposed", d, case="never")),
    "two_rates": lambda d: str(em.two_rates("event ~ exposed", d, time="time")),
    "mantel_haenszel": lambda d: str(em.mantel_haenszel("event ~ exposed + strata(smoking, sex)", d)),
    "standardized_rate": lambda d: em.standardized_rate("event ~ sex + strata(smoking)", d, time="time", standard=BY_SMOKING),
    "smr": lambda d: em.smr("event ~ sex + strata(smoking)", d, time="time", reference=BY_SMOKING),
    "person_time": lambda d: em.person_time(LATE, d, breaks=[2, 5], horizon=9, total=True),
    "kaplan_meier": lambda d: curve(em.kaplan_meier(SURV, d)),
    "late_entry": lambda d: curve(em.kaplan_meier(LATE, d)),
    "counted": lambda d: curve(em.kaplan_meier(LATE, d, weights="count")),
    "weighted": lambda d: em.kaplan_meier(LATE, d, weights="bmi").risk_ratio(5),
    "nelson_aalen": lambda d: curve(em.nelson_aalen(LATE, d, robust=True)),
    "aalen_johansen": lambda d: curve(em.aalen_johansen("Surv(entry, time, cause) ~ sex", d)),
    "logrank": lambda d: str(em.logrank("Surv(entry, time, event) ~ smoking + strata(sex)", d, rho=1)),
    "table_one": lambda d: str(em.table_one("smoking ~ age + bmi + sex + event + (sbp > 150)", d, skewed=["bmi"], tests=True)),
    "ungrouped": lambda d: str(em.table_one("~ age + smoking", d, skewed=["age"], weights="count", min_count=3)),
}
# fmt: on


def assert_same(far, near):
    if isinstance(near, list):
        for pair in zip(far, near, strict=True):
            assert_same(*pair)
    elif isinstance(near, str):
        assert far == near
    else:
        far, near = (x if isinstance(x, pd.DataFrame) else x.to_frame() for x in (far, near))
        pd.testing.assert_frame_equal(far, near, rtol=1e-8, atol=1e-12)
