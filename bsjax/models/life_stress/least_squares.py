"""Least-squares lines through log life, from which the curved laws start."""

import jax
import jax.numpy as jnp

from bsjax.data import Data
from bsjax.models.parameterization import average, typical_lives
from bsjax.models.starts import root_mean_square


def failing_range(data: Data) -> tuple[jax.Array, jax.Array]:
    """The least stress at which a specimen failed, and a higher one: the greatest tested, if that is."""
    low, high = jnp.min(jnp.where(data.runout, jnp.inf, data.x)), jnp.max(data.x)
    low = jnp.minimum(low, high)
    return low, jnp.where(high > low, high, 2 * low)


def from_first_failure(data: Data) -> Data:
    """The data without the runouts below every failure, which say nothing of where the curve lies."""
    return data.replace(count=jnp.where(data.x >= failing_range(data)[0], data.weights, 0))


def falling_line(data: Data, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Least squares for log life = level + rise * position, with the rise kept positive."""
    logs, middle = jnp.log(typical_lives(data)), average(data, position)
    level = average(data, logs)
    rise = average(data, (position - middle) * logs) / (average(data, (position - middle) ** 2) + 1e-6)
    rise = jnp.maximum(rise, root_mean_square(data, logs - level) / 10)
    return level - rise * middle, rise
