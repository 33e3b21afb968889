"""Monte Carlo studies."""

from bsjax.studies.simulation import monte_carlo
from bsjax.studies.study import Study

__all__ = ["Study", "monte_carlo"]
