"""Models with a partial likelihood: Cox regression and conditional logistic regression."""

from epimodels.models.cox.models import ConditionalLogit, CoxPH

__all__ = ["ConditionalLogit", "CoxPH"]
