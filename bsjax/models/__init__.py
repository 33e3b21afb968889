"""Models: the built-in ones by name, and the makers of your own."""

from bsjax.models.damage import ExtrapolationWarning, cumulative_damage
from bsjax.models.model import Model
from bsjax.models.registry import get, names
from bsjax.models.regression import sn

__all__ = ["ExtrapolationWarning", "Model", "cumulative_damage", "get", "names", "sn"]
