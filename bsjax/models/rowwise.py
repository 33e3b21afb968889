"""Checking that a model's function treats each row on its own.

The likelihood calls the function with padding rows, and a prediction with only its own x. A function that
looks across rows would then be a different function each time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate
from bsjax.distributions import Distribution
from bsjax.numerics.compiling import compiler_options

# Samples of x: small whole numbers, as for indices, and values of the sizes that tests have, in no order.
_PROBES = np.array([3.0, 0.0, 1.0, 2.0, 7.0, 5.0, 4.0]), np.array([2.3, 1.0, 5.9, 1.4, 8.7, 3.1, 4.6])
_SIZES = (1e-3, 0.1, 1.0, 1e2, 1e4, 1e8)
_TOLERANCE = 1e-4


def mixes_rows(
    distribution: Callable[[Params, Covariate], Distribution], start: Params, x: Covariate
) -> bool:
    """Whether some row gets another distribution among others than alone, for covariates laid out as ``x``.

    False if the function cannot be tried: the caller's own use of it will then raise the error.
    """
    samples = np.stack([_PROBES[0], *(size * _PROBES[1] for size in _SIZES)])
    leaves, structure = jax.tree.flatten(x)
    probes = jax.tree.unflatten(structure, [np.roll(samples, shift, axis=1) for shift in range(len(leaves))])
    # A start of 0 or 1 could switch off the very term that mixes rows.
    params = {
        name: (value or 0.1) * (1.1 + 0.01 * index) for index, (name, value) in enumerate(start.items())
    }

    def described(params: Params, x: Covariate) -> list[jax.Array]:
        shape = jax.tree.leaves(x)[0].shape
        return [jnp.broadcast_to(leaf, shape) for leaf in jax.tree.leaves(distribution(params, x))]

    def alone(params: Params, x: Covariate) -> list[jax.Array]:
        return [
            leaf[:, 0]
            for leaf in jax.vmap(lambda x: described(params, x))(jax.tree.map(lambda c: c[:, None], x))
        ]

    def evaluated(*functions: Callable[[Params, Covariate], Any]) -> np.ndarray:
        def each(params: Params, probes: Covariate) -> Any:
            return [jax.vmap(function, (None, 0))(params, probes) for function in functions]

        program = jax.jit(each).lower(params, probes).compile(compiler_options(optimise=False))
        return np.array(program(params, probes), float)

    try:
        together, apart = evaluated(described, alone)
    except Exception:
        return False
    with np.errstate(invalid="ignore"):
        scale = np.where(np.isfinite(apart), abs(apart), 0).max(axis=-1, keepdims=True)
        close = np.isfinite(apart) & (abs(together - apart) <= _TOLERANCE * (abs(apart) + 1e-6 * scale))
    return not np.all(close | (together == apart) | (np.isnan(together) & np.isnan(apart)))
