"""An approach to a maximum within bounds, by jaxopt's L-BFGS-B. No other file imports jaxopt."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp

from bsjax.numerics.tracing import default_float


def approach(
    objective: Callable[[jax.Array], jax.Array], start: jax.Array, lower: jax.Array, upper: jax.Array
) -> jax.Array:
    """Where L-BFGS-B ends, or the start if that is no higher."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt announces that it is unmaintained.
        import jaxopt

    wide = default_float()  # jaxopt's state takes the default type whatever the start's.

    def loss(point: jax.Array) -> jax.Array:
        value = -objective(point.astype(start.dtype)).astype(wide)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = jaxopt.LBFGSB(
        loss, maxiter=100, tol=1e-5, linesearch="backtracking", implicit_diff=False, unroll=False
    )
    end = solver.run(start.astype(wide), bounds=(lower.astype(wide), upper.astype(wide))).params
    end = jnp.clip(end.astype(start.dtype), lower, upper)
    return jnp.where(objective(end) >= objective(start), end, start)
