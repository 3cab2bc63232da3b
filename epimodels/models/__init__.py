"""The models. Each supplies a likelihood kernel, residuals and predictions."""

from epimodels.likelihood.model import LikelihoodModel as LikelihoodModel
from epimodels.models.cox import ConditionalLogit as ConditionalLogit
from epimodels.models.cox import CoxPH as CoxPH
from epimodels.models.custom import CustomLikelihood as CustomLikelihood
from epimodels.models.glm import Binomial as Binomial
from epimodels.models.glm import Poisson as Poisson
from epimodels.models.piecewise import PiecewiseExponential as PiecewiseExponential
from epimodels.models.weibull import Exponential as Exponential
from epimodels.models.weibull import Weibull as Weibull
