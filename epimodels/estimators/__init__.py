"""Closed-form estimators. They call no model, so they are an independent check on the models."""

from epimodels.estimators.frequency.conversions import (
    cumulative_risk,
    rate_from_risk,
    risk_from_rate,
    risk_ratio_from_odds_ratio,
)
from epimodels.estimators.frequency.means import mean
from epimodels.estimators.frequency.occurrence import odds, prevalence, rate, risk
from epimodels.estimators.populations.direct import StandardizedRate, standardized_rate
from epimodels.estimators.populations.indirect import SMR, smr
from epimodels.estimators.sensitivity import e_value
from epimodels.estimators.tables.accuracy import screening
from epimodels.estimators.tables.stratified import MantelHaenszel, mantel_haenszel
from epimodels.estimators.tables.two_rates import TwoRates, two_rates
from epimodels.estimators.tables.two_risks import TwoByTwo, two_by_two
from epimodels.estimators.trials.assumptions import SampleSize
from epimodels.estimators.trials.meta import MetaAnalysis, meta_analysis
from epimodels.estimators.trials.size import (
    power_events,
    power_means,
    power_risks,
    sample_size_events,
    sample_size_means,
    sample_size_risks,
)
from epimodels.estimators.trials.studies import effects_from_intervals, study_effects

__all__ = [
    "SMR",
    "MantelHaenszel",
    "MetaAnalysis",
    "SampleSize",
    "StandardizedRate",
    "TwoByTwo",
    "TwoRates",
    "cumulative_risk",
    "e_value",
    "effects_from_intervals",
    "mantel_haenszel",
    "mean",
    "meta_analysis",
    "odds",
    "power_events",
    "power_means",
    "power_risks",
    "prevalence",
    "rate",
    "rate_from_risk",
    "risk",
    "risk_from_rate",
    "risk_ratio_from_odds_ratio",
    "sample_size_events",
    "sample_size_means",
    "sample_size_risks",
    "screening",
    "smr",
    "standardized_rate",
    "study_effects",
    "two_by_two",
    "two_rates",
]
