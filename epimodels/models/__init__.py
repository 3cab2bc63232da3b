"""The models. Each supplies a likelihood kernel, residuals and predictions."""

from epimodels.models.glm import Binomial as Binomial
from epimodels.models.glm import Poisson as Poisson
