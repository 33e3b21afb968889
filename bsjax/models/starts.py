"""Candidate starts. A *group* of them is a dict of equally long arrays, or an array with one in each row."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.models.parameterization import average
from bsjax.numerics.ranges import Range

_LOG_FACTORS = (0.4, 1.0, 2.0, 4.0, 7.0, 11.0, 16.0, 21.0)
_WIDTHS = (1.0, 2.0, 0.5, 4.0, 1.5, 8.0)
_GROUP = 12
_MOST_RESCALED = 12


def single(params: Params) -> Params:
    """A group of one candidate."""
    return {name: jnp.reshape(value, 1) for name, value in params.items()}


def rescaled(guess: Params, ranges: Mapping[str, Range]) -> Params:
    """The guess, and the guess with one parameter at a time scaled by up to 1e9: for the wrong units."""
    factors = np.array([*_LOG_FACTORS, *(-factor for factor in _LOG_FACTORS)])
    axes = np.eye(len(guess))[:_MOST_RESCALED]
    logs = np.concatenate([np.zeros((1, len(guess))), *(factors[:, None] * axis for axis in axes)])
    return _moved(guess, ranges, logs, np.zeros(logs.shape, bool))


def scattered(guess: Params, ranges: Mapping[str, Range], groups: int) -> list[Params]:
    """The guess, its rescalings, and then evenly spread changes of size and sign in all parameters."""
    found = [single(guess), rescaled(guess, ranges)][:groups]
    for index in range(groups - 2):
        sizes, signs = np.split(
            low_discrepancy(7 * index * _GROUP, 7 * _GROUP, 2 * len(guess))[6::7], 2, axis=1
        )
        found.append(_moved(guess, ranges, _WIDTHS[index % len(_WIDTHS)] * (2 * sizes - 1), signs < 0.3))
    return found


def _moved(guess: Params, ranges: Mapping[str, Range], logs: np.ndarray, flips: np.ndarray) -> Params:
    def move(name: str, value: jax.Array, log: np.ndarray, flip: np.ndarray) -> jax.Array:
        if name in ranges:
            return ranges[name].unlink(ranges[name].link(value) + log.astype(value.dtype))
        factor = np.exp(log) * np.where(flip, -1, 1)
        from_zero = np.sinh(log).astype(value.dtype)
        return jnp.where(value == 0, from_zero, value * factor.astype(value.dtype))

    return {name: move(name, value, logs[:, i], flips[:, i]) for i, (name, value) in enumerate(guess.items())}


def low_discrepancy(skip: int, count: int, dimension: int) -> np.ndarray:
    """Points of an additive recurrence, which fills the unit cube evenly and needs no random state."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return (0.5 + np.arange(skip + 1, skip + count + 1)[:, None] * steps) % 1


def around(centre: Sequence[float], dtype: np.dtype) -> list[jax.Array]:
    """Starts at the centre of scaled coordinates, and to either side of it along each axis."""
    axes = np.eye(len(centre))
    moves = [0 * axes[0], *(sign * 1.5 * axis for axis in axes for sign in (-1, 1))]
    return [jnp.asarray([np.array(centre) + move], dtype) for move in moves]


def in_groups(candidates: Params, cuts: int | np.ndarray) -> list[Params]:
    """The candidates, cut into so many equal runs or at these places."""
    parts = [jnp.split(values, cuts) for values in candidates.values()]
    return [dict(zip(candidates, group, strict=True)) for group in zip(*parts, strict=True)]


def usable_scatter(scatter: jax.Array) -> jax.Array:
    """A relative scatter to start from: 1 where the data show none beyond round-off."""
    return jnp.where(scatter > 1024 * jnp.finfo(scatter.dtype).eps, scatter, 1)


def root_mean_square(data: Data, residuals: jax.Array) -> jax.Array:
    """That of residuals in log life, which is near enough to any family's scatter for a start."""
    return usable_scatter(jnp.sqrt(average(data, residuals**2)))


def each_completed(complete: Callable[[Params], Params], groups: list[Params]) -> list[Params]:
    """The groups with ``complete`` applied to every candidate. It is traced once for them all."""
    sizes = [len(next(iter(group.values()))) for group in groups]
    found = jax.vmap(complete)(
        {name: jnp.concatenate([group[name] for group in groups]) for name in groups[0]}
    )
    return in_groups(found, np.cumsum(sizes[:-1]))
