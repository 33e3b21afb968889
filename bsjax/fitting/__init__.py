"""Maximum-likelihood fitting. Users reach it through :func:`bsjax.fit`."""

from bsjax.fitting.estimate import Estimate, estimate
from bsjax.fitting.loglik import loglik
from bsjax.fitting.status import ConvergenceWarning, Status

__all__ = ["ConvergenceWarning", "Estimate", "Status", "estimate", "loglik"]
