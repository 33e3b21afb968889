"""Candidate starts around a guess, for a likelihood about which nothing is known."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params

_RUNGS = (0.4, 1.0, 2.0, 4.0, 7.0, 11.0, 16.0, 21.0)
_WIDTHS = (1.0, 2.0, 0.5, 4.0, 1.5, 8.0)
_GROUP = 12
_MOST_LADDERS = 12


def single(params: Params) -> Params:
    """A group of one candidate."""
    return {name: jnp.reshape(value, 1) for name, value in params.items()}


def ladder(guess: Params, positive: Collection[str]) -> Params:
    """The guess, and the guess with one parameter at a time scaled by up to 1e9: for the wrong units."""
    rungs = np.array([*_RUNGS, *(-rung for rung in _RUNGS)])
    axes = np.eye(len(guess))[:_MOST_LADDERS]
    logs = np.concatenate([np.zeros((1, len(guess))), *(rungs[:, None] * axis for axis in axes)])
    return _moved(guess, positive, logs, np.zeros(logs.shape, bool))


def scattered(guess: Params, positive: Collection[str], groups: int) -> list[Params]:
    """The guess, its ladder, and then evenly spread changes of size and sign in every parameter at once."""
    found = [single(guess), ladder(guess, positive)][:groups]
    for index in range(groups - 2):
        sizes, signs = np.split(_evenly(index * _GROUP, 2 * len(guess)), 2, axis=1)
        found.append(_moved(guess, positive, _WIDTHS[index % len(_WIDTHS)] * (2 * sizes - 1), signs < 0.3))
    return found


def _moved(guess: Params, positive: Collection[str], logs: np.ndarray, flips: np.ndarray) -> Params:
    def move(name: str, value: jax.Array, log: np.ndarray, flip: np.ndarray) -> jax.Array:
        factor = np.exp(log) * np.where(flip & (name not in positive), -1, 1)
        from_zero = np.sinh(log).astype(value.dtype)
        return jnp.where(value == 0, from_zero, value * factor.astype(value.dtype))

    return {name: move(name, value, logs[:, i], flips[:, i]) for i, (name, value) in enumerate(guess.items())}


def _evenly(skip: int, dimension: int) -> np.ndarray:
    """Points of an additive recurrence, which fills the unit cube evenly and needs no random state."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return (0.5 + 7 * np.arange(skip + 1, skip + _GROUP + 1)[:, None] * steps) % 1
