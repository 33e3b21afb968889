"""Maximum-likelihood fitting. Users reach it through :func:`bsjax.fit`."""

from bsjax.fitting.evaluation import loglik
from bsjax.fitting.result import FitResult, estimate
from bsjax.fitting.status import ConvergenceWarning, Status

__all__ = ["ConvergenceWarning", "FitResult", "Status", "estimate", "loglik"]
