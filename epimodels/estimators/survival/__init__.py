"""Closed-form estimators for follow-up: survival curves, the log-rank test and person-time."""

from epimodels.estimators.survival.competing_risks import AalenJohansen, aalen_johansen
from epimodels.estimators.survival.cumulative_hazard import NelsonAalen, nelson_aalen
from epimodels.estimators.survival.dates import follow_up_time
from epimodels.estimators.survival.gray import gray_test
from epimodels.estimators.survival.lexis import split_follow_up
from epimodels.estimators.survival.product_limit import KaplanMeier, kaplan_meier
from epimodels.estimators.survival.rank_test import LogRankTest, logrank
from epimodels.estimators.survival.rate_table import person_time
from epimodels.estimators.survival.states import MultiState, multistate
from epimodels.estimators.survival.visits import merge_visits

__all__ = [
    "AalenJohansen",
    "KaplanMeier",
    "LogRankTest",
    "MultiState",
    "NelsonAalen",
    "aalen_johansen",
    "follow_up_time",
    "gray_test",
    "kaplan_meier",
    "logrank",
    "merge_visits",
    "multistate",
    "nelson_aalen",
    "person_time",
    "split_follow_up",
]
