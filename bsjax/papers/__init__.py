"""The papers' methods that need a fit, and every estimator by name. See also :mod:`bsjax.estimators`."""

from bsjax.papers.named_estimators import ESTIMATORS, Estimator, estimator
from bsjax.papers.park_padgett import (
    damage_least_squares,
    damage_model,
    damage_rate,
    damage_selection,
    general_form,
)
from bsjax.papers.sarkani import (
    runout_treatments,
    runouts_as_failures,
    runouts_dropped,
    sigma_profile,
)

__all__ = [
    "ESTIMATORS",
    "Estimator",
    "damage_least_squares",
    "damage_model",
    "damage_rate",
    "damage_selection",
    "estimator",
    "general_form",
    "runout_treatments",
    "runouts_as_failures",
    "runouts_dropped",
    "sigma_profile",
]
