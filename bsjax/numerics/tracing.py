"""Telling concrete values from traced ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_concrete(*trees: Any) -> bool:
    """Whether every leaf has a value that Python can look at, so that none is inside a transform."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_eager(*trees: Any) -> bool:
    """Whether these are concrete and no ``jit`` is tracing, so that results will be concrete too."""
    return is_concrete(trees) and is_concrete(jax.device_put(np.int32(0)))


def namespace(*trees: Any) -> Any:
    """NumPy for concrete values, where each eager JAX operation would compile, and jax.numpy otherwise."""
    return np if is_concrete(*trees) else jnp


def default_float() -> np.dtype:
    """float64, or float32 where JAX has 64-bit floats turned off."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def choose(condition: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` if the condition holds and ``other`` if not, for whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
