"""The integral over the real line of a smooth positive function that is known by its logarithm."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_SCAN = 20
_MOST_SCANS = 16


def tolerance(dtype: Any) -> float:
    """The error in a logarithm, relative to 1 plus its size, above which a result is withheld."""
    return max(1e-5, 4096 * float(jnp.finfo(dtype).eps))


def log_integral(
    log_integrand: Callable[[Any, jax.Array], jax.Array], inputs: Any, reach: float, nodes: int
) -> tuple[jax.Array, jax.Array]:
    """The log of the integral of ``exp(log_integrand(inputs, u))`` over ``|u| < reach``, and its error.

    ``inputs`` is a pytree of arrays of one shape, and ``u`` has one more axis in front. The trapezoid rule
    converges geometrically for a smooth function that dies away at both ends, so all that adapts is the
    window. The error is measured against the same rule on the midpoints, whose own has the opposite sign.

    Derivatives hold the nodes still, so ``u`` should be a variable in which the peak does not move much.

    >>> value, error = log_integral(lambda s, u: -((u - 3) / s) ** 2, jnp.asarray(1e-3), 80.0, 48)
    >>> print(f"{jnp.exp(2 * value) * 1e6:.9f}", error < 1e-9)
    3.141592654 True
    """
    still = lax.stop_gradient(inputs)
    like = jax.tree.leaves(still)[0]

    def grid(low: jax.Array, high: jax.Array, shares: np.ndarray) -> jax.Array:
        return low[None] + (high - low)[None] * shares.astype(like.dtype).reshape(-1, *[1] * like.ndim)

    def scan(low: jax.Array, high: jax.Array, shares: np.ndarray) -> tuple[jax.Array, jax.Array]:
        points = grid(low, high, shares)
        values = log_integrand(still, points)
        return points, jnp.where(jnp.isnan(values), -jnp.inf, values)  # Kernels overflow far from the peak.

    low, high = _window(scan, jnp.zeros_like(like) + reach)
    log_step = jnp.log((high - low) / nodes)
    terms = log_integrand(inputs, grid(low, high, (np.arange(nodes) + 0.5) / nodes))
    peak = lax.stop_gradient(jnp.max(terms, axis=0))
    total = jnp.sum(jnp.exp(terms - peak[None]), axis=0)
    # The ends get full weight, so that a window which has cut something off shows as an error too.
    between = jnp.sum(jnp.exp(scan(low, high, np.linspace(0, 1, nodes + 1))[1] - peak[None]), axis=0)
    error = abs(jnp.log(between / lax.stop_gradient(total))) / 2
    empty = peak == -jnp.inf
    return jnp.where(empty, -jnp.inf, peak + log_step + jnp.log(total)), jnp.where(empty, 0, error)


def _window(
    scan: Callable[..., tuple[jax.Array, jax.Array]], reach: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Zoom in on where the integrand matters, until that fills most of the view."""
    depth = -0.7 * math.log(jnp.finfo(reach.dtype).eps)

    def zoom(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, low, high, done = state
        points, values = scan(low, high, np.linspace(0, 1, _SCAN + 1))
        matters = values >= jnp.max(values, axis=0, keepdims=True) - depth
        step = (high - low) / _SCAN
        first = jnp.maximum(low, jnp.min(jnp.where(matters, points, jnp.inf), axis=0) - step)
        last = jnp.minimum(high, jnp.max(jnp.where(matters, points, -jnp.inf), axis=0) + step)
        resolved = last - first > 2 * _SCAN * jnp.finfo(reach.dtype).eps * abs(first)
        moves = ~done & resolved
        done = ~moves | (last - first > (high - low) / 2)
        return count + 1, jnp.where(moves, first, low), jnp.where(moves, last, high), done

    state = (jnp.int32(0), -reach, reach, reach < 0)
    return lax.while_loop(lambda state: (state[0] < _MOST_SCANS) & ~jnp.all(state[3]), zoom, state)[1:3]
