"""Distributions of life and strength: immutable pytrees whose leaves are their parameters."""

from bsjax.distributions.base import Distribution
from bsjax.distributions.birnbaum_saunders import BirnbaumSaunders
from bsjax.distributions.birnbaum_saunders_t import BirnbaumSaundersT
from bsjax.distributions.gamma import Gamma, GeneralizedGamma
from bsjax.distributions.inverse_gaussian import InverseGaussian
from bsjax.distributions.loglogistic import Loglogistic
from bsjax.distributions.lognormal import Lognormal
from bsjax.distributions.weibull import Weibull

__all__ = [
    "BirnbaumSaunders",
    "BirnbaumSaundersT",
    "Distribution",
    "Gamma",
    "GeneralizedGamma",
    "InverseGaussian",
    "Loglogistic",
    "Lognormal",
    "Weibull",
]
