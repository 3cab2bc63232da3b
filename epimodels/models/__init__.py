"""The models. Each supplies a likelihood kernel, residuals and predictions."""

from epimodels.models.cox import ConditionalLogit as ConditionalLogit
from epimodels.models.cox import CoxPH as CoxPH
from epimodels.models.glm import Binomial as Binomial
from epimodels.models.glm import Poisson as Poisson
