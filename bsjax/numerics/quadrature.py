"""Placing the trapezoid rule over a smooth, positive, unimodal function that is known by its logarithm.

The rule converges geometrically for a smooth function that dies away at both ends, so all that has to adapt
is the window. The rule on the ends of the steps and the rule on their middles err in opposite directions,
which makes half their difference a measure of the error.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_MOST_SCANS = 16


class Window(NamedTuple):
    """Where an integrand matters and its mode, with the log integral from the ends of the steps."""

    low: jax.Array
    high: jax.Array
    mode: jax.Array
    log_integral: jax.Array

    def middles(self, steps: int) -> tuple[jax.Array, jax.Array]:
        """The middles of the steps, on a new first axis, and the log of their length."""
        shares = (np.arange(steps) + 0.5) / steps
        return _grid(self.low, self.high, shares), jnp.log((self.high - self.low) / steps)


def tolerance(dtype: Any) -> float:
    """The error in a logarithm, relative to 1 plus its size, above which a result is withheld."""
    return max(1e-5, 4096 * float(jnp.finfo(dtype).eps))


def find_window(log_integrand: Callable[[jax.Array], jax.Array], reach: jax.Array, steps: int) -> Window:
    """Narrow ``(-reach, reach)``, for each element, to the range where the integrand is not negligible.

    >>> found = find_window(lambda u: -((1000 * (u - 3)) ** 2), jnp.asarray(15.0), 32)
    >>> print(f"{found.mode:.2f} {jnp.exp(2 * found.log_integral) * 1e6:.9f}")
    3.00 3.141592654
    """
    eps = float(jnp.finfo(reach.dtype).eps)
    depth = -0.75 * math.log(eps)

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, low, high, *_ = state
        points, step = _grid(low, high, np.linspace(0, 1, steps + 1)), (high - low) / steps
        values = log_integrand(points)
        values = jnp.where(jnp.isnan(values), -jnp.inf, values)  # Kernels overflow far from the mode.
        largest = jnp.max(values, axis=0)
        first = jnp.min(jnp.where(values >= largest[None] - depth, points, jnp.inf), axis=0) - step
        last = jnp.max(jnp.where(values >= largest[None] - depth, points, -jnp.inf), axis=0) + step
        mode = jnp.max(jnp.where(values == largest[None], points, -jnp.inf), axis=0)
        # The ends get full weight, so that a window which has cut something off shows as an error too.
        total = largest + jnp.log(step * jnp.sum(jnp.exp(values - largest[None]), axis=0))
        found = Window(low, high, mode, jnp.where(largest == -jnp.inf, largest, total))
        moves = (last - first < 0.85 * (high - low)) & (last - first > 4 * steps * eps * abs(mode))
        return count + 1, jnp.where(moves, first, low), jnp.where(moves, last, high), found, moves

    state = (jnp.int32(0), -reach, reach, Window(reach, reach, reach, reach), reach > 0)
    return lax.while_loop(lambda state: (state[0] < _MOST_SCANS) & jnp.any(state[4]), narrow, state)[3]


def tanh_sinh(nodes: int, depth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tanh-sinh rule on (0, 1), as logs: of each node, of one minus it, and of its weight.

    It is the trapezoid rule after a substitution that makes an integrand die away at both ends. The first
    node is at about exp(-depth).

    >>> log_node, _, log_weight = tanh_sinh(33, 38.0)
    >>> print(f"{np.exp(log_weight) @ log_node:.12f}")
    -1.000000000000
    """
    steps = np.linspace(-1, 1, nodes) * np.arcsinh(depth / np.pi)
    log_node, log_rest = (-np.logaddexp(0, side * np.pi * np.sinh(steps)) for side in (-1, 1))
    log_weight = np.log(np.cosh(steps)) + log_node + log_rest
    return log_node, log_rest, log_weight - np.logaddexp.reduce(log_weight)


def _grid(low: jax.Array, high: jax.Array, shares: np.ndarray) -> jax.Array:
    return low[None] + (high - low)[None] * shares.astype(low.dtype).reshape(-1, *[1] * low.ndim)
