"""Monte Carlo studies."""

from bsjax.studies.monte_carlo import monte_carlo
from bsjax.studies.study import Study

__all__ = ["Study", "monte_carlo"]
