"""Charts: the coordinates in which a model is fitted to one sample."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution
from bsjax.numerics.linalg import Scalars, Triangle

_BEND = 5.0


class Chart(NamedTuple):
    """A model in unconstrained coordinates, with the points from which to search.

    Attributes:
        at: From a point and a part of ``x`` to the distribution of those rows.
        x: What ``at`` needs to know of each row. It need not be the user's covariate.
        params: From a point to the model's parameters.
        starts: Groups of candidates, one in each row. A search starts from the best of each group.
        rival: A peak with a log-likelihood above this is known to be the highest, and the coordinates are
            centred and scaled so that the first candidate is a good start. None where nothing is known.
        labels: How many of the last coordinates name a branch and are not to be moved.
    """

    at: Callable[[Scalars, Covariate], Distribution]
    x: Covariate
    params: Callable[[Scalars], Params]
    starts: Sequence[jax.Array]
    rival: Any = None
    labels: int = 0


class Shortcut(NamedTuple):
    """A model's own solution for one sample. Unless it is ``certain``, the general solver takes over."""

    params: Params
    cov: Triangle
    loglik: jax.Array
    iterations: jax.Array
    certain: jax.Array


@jax.custom_jvp
def soft(t: jax.Array) -> jax.Array:
    """A positive number that is nearly t itself around 1, and falls off exponentially below 0.

    Where a likelihood is concave in a positive quantity, this keeps Newton's method quick in the ordinary
    range, and turns the boundary at zero into a ridge that can be followed to its end.
    """
    return jnp.maximum(t, 0) + jnp.log1p(jnp.exp(-_BEND * abs(t))) / _BEND


@soft.defjvp
def _soft_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    return soft(*primals), jax.nn.sigmoid(_BEND * primals[0]) * tangents[0]


def average(data: Data, values: Any) -> jax.Array:
    """The mean over specimens of a value for each row."""
    if data.count is None:
        return jnp.sum(jnp.broadcast_to(values, data.y.shape)) * (1 / data.rows)
    return jnp.sum(data.count * values) / jnp.sum(data.count)


def typical_lives(data: Data) -> jax.Array:
    """One life for each row, as if none were censored. Good for a start and nothing else."""
    y = data.y
    if Kind.LEFT in data.kinds:
        y = jnp.where(data.is_kind(Kind.LEFT), 0.7 * y, y)
    if Kind.INTERVAL in data.kinds:
        y = jnp.where(data.is_kind(Kind.INTERVAL), jnp.sqrt(y) * jnp.sqrt(data.end), y)
    return y


def usable_scatter(scatter: jax.Array) -> jax.Array:
    """A relative scatter to start from: 1 where the data show none beyond round-off."""
    return jnp.where(scatter > 1024 * jnp.finfo(scatter.dtype).eps, scatter, 1)


def around(centre: Sequence[float], dtype: Any) -> list[jax.Array]:
    """Starts at the centre of a scaled chart, and to either side of it along each axis."""
    axes = np.eye(len(centre))
    moves = [0 * axes[0], *(sign * 1.5 * axis for axis in axes for sign in (-1, 1))]
    return [jnp.asarray([np.array(centre) + move], dtype) for move in moves]
