"""Closed-form estimators. They call no model, so they are an independent check on the models."""

from epimodels.estimators.accuracy import screening
from epimodels.estimators.conversions import (
    cumulative_risk,
    rate_from_risk,
    risk_from_rate,
    risk_ratio_from_odds_ratio,
)
from epimodels.estimators.frequency import odds, prevalence, rate, risk
from epimodels.estimators.meta import MetaAnalysis, meta_analysis
from epimodels.estimators.rate_comparison import TwoRates, two_rates
from epimodels.estimators.standardization import SMR, StandardizedRate, smr, standardized_rate
from epimodels.estimators.stratified import MantelHaenszel, mantel_haenszel
from epimodels.estimators.studies import effects_from_intervals, study_effects
from epimodels.estimators.trial_size import (
    SampleSize,
    power_events,
    power_means,
    power_risks,
    sample_size_events,
    sample_size_means,
    sample_size_risks,
)
from epimodels.estimators.two_risks import TwoByTwo, two_by_two

__all__ = [
    "SMR",
    "MantelHaenszel",
    "MetaAnalysis",
    "SampleSize",
    "StandardizedRate",
    "TwoByTwo",
    "TwoRates",
    "cumulative_risk",
    "effects_from_intervals",
    "mantel_haenszel",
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
