"""Epidemiological models and closed-form estimators from formulas, with R's numbers."""

from epimodels import datasets, plots
from epimodels.crosscheck import crosscheck
from epimodels.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    SeparationWarning,
)
from epimodels.estimate import Estimate, HypothesisTest
from epimodels.estimators import (
    cumulative_risk,
    e_value,
    effects_from_intervals,
    mantel_haenszel,
    mean,
    meta_analysis,
    odds,
    power_events,
    power_means,
    power_risks,
    prevalence,
    rate,
    rate_from_risk,
    risk,
    risk_from_rate,
    risk_ratio_from_odds_ratio,
    sample_size_events,
    sample_size_means,
    sample_size_risks,
    screening,
    smr,
    standardized_rate,
    study_effects,
    two_by_two,
    two_rates,
)
from epimodels.estimators.baseline import table_one
from epimodels.estimators.survival import (
    aalen_johansen,
    follow_up_time,
    gray_test,
    kaplan_meier,
    logrank,
    merge_visits,
    multistate,
    nelson_aalen,
    person_time,
    split_follow_up,
)
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.models.bases.likelihood import LikelihoodModel
from epimodels.models.binomial import Binomial
from epimodels.models.cause_specific import CauseSpecificCox
from epimodels.models.conditional_logit import ConditionalLogit
from epimodels.models.cox import CoxPH
from epimodels.models.custom_likelihood import CustomLikelihood
from epimodels.models.fine_gray import FineGray
from epimodels.models.gaussian import Gaussian
from epimodels.models.gee import GEE
from epimodels.models.log_logistic import LogLogistic
from epimodels.models.log_normal import LogNormal
from epimodels.models.mixed import Mixed
from epimodels.models.multinomial import Multinomial
from epimodels.models.negative_binomial import NegativeBinomial
from epimodels.models.ordinal import Ordinal
from epimodels.models.piecewise import PiecewiseExponential
from epimodels.models.poisson import Poisson
from epimodels.models.row_model import RowModel
from epimodels.models.weibull import Exponential, Weibull
from epimodels.sampling.survey import Survey
from epimodels.study.controls import sample_controls
from epimodels.study.effects import effects_table
from epimodels.study.imputation import impute
from epimodels.study.matching import match
from epimodels.study.pooling import pool
from epimodels.study.weights import propensity_weights, selection_weights

__version__ = "0.1.0"

__all__ = [
    "GEE",
    "Auxiliary",
    "Binomial",
    "BoundaryWarning",
    "CauseSpecificCox",
    "ConditionalLogit",
    "ConvergenceWarning",
    "CoxPH",
    "CustomLikelihood",
    "DataError",
    "DataWarning",
    "Estimate",
    "Exponential",
    "FineGray",
    "FormulaError",
    "Gaussian",
    "HypothesisTest",
    "LikelihoodModel",
    "LogLogistic",
    "LogNormal",
    "Mixed",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "PiecewiseExponential",
    "Poisson",
    "RowModel",
    "SeparationWarning",
    "Survey",
    "Weibull",
    "aalen_johansen",
    "crosscheck",
    "cumulative_risk",
    "datasets",
    "e_value",
    "effects_from_intervals",
    "effects_table",
    "follow_up_time",
    "gray_test",
    "impute",
    "kaplan_meier",
    "logrank",
    "mantel_haenszel",
    "match",
    "mean",
    "merge_visits",
    "meta_analysis",
    "multistate",
    "nelson_aalen",
    "odds",
    "person_time",
    "plots",
    "pool",
    "power_events",
    "power_means",
    "power_risks",
    "prevalence",
    "propensity_weights",
    "rate",
    "rate_from_risk",
    "risk",
    "risk_from_rate",
    "risk_ratio_from_odds_ratio",
    "sample_controls",
    "sample_size_events",
    "sample_size_means",
    "sample_size_risks",
    "screening",
    "selection_weights",
    "smr",
    "split_follow_up",
    "standardized_rate",
    "study_effects",
    "table_one",
    "two_by_two",
    "two_rates",
]
