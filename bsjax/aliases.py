"""Type aliases that the whole package uses."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = np.ndarray | jax.Array
"""A NumPy array on the host, or a JAX array, which may be traced."""

PyTree: TypeAlias = Any
"""Any nest of tuples, lists, dicts and registered classes, with arrays as its leaves."""

Params: TypeAlias = Mapping[str, Any]
"""A model's parameters by name. Each is a number or an array."""
