"""The tail of a log-concave density, by one fixed Gauss-Legendre rule.

Beyond a point the density falls by the factor exp(-g(s)) over a distance s, with g convex and increasing.
The integral of that factor is the Mills ratio: the tail over the density. It is of moderate size however far
out the point lies, and has derivatives of any order in all that g depends on.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.numerics.elementary import LOG_2

DEPTH = 36.0
"""The rule need not go beyond where g has reached this."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def mills_ratio(
    fall: Callable[[jax.Array], jax.Array],
    slopes: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    reach: jax.Array,
    rate: jax.Array,
) -> jax.Array:
    """The integral of exp(-g) from 0 to infinity, for each element.

    Args:
        fall: g, which is mapped over the nodes.
        slopes: Its first and second derivatives.
        reach: The end of the rule, where g has reached ``DEPTH`` or has become nearly straight.
        rate: In the second case, that at which its curvature decays. The rest of the integral is then in
            error only by the square of that curvature.

    >>> one = jnp.array(1.0)
    >>> print(f"{mills_ratio(lambda s: s * s / 2, lambda s: (s, one), 9 * one, 0 * one) ** 2 * 2:.12f}")
    3.141592653590
    """
    reach = lax.stop_gradient(reach)  # The integral does not depend on it.
    shares, weights = (
        np.append(column / 2, last).reshape(-1, *[1] * reach.ndim).astype(reach.dtype)
        for column, last in ((1 + _NODES, 1), (_WEIGHTS, 0))
    )
    heights = jnp.exp(-jax.vmap(fall)(shares * reach[None]))
    slope, curvature = slopes(reach)
    return reach * jnp.sum(weights * heights, axis=0) + heights[-1] / (slope + curvature / (slope + rate))


def both_tails(log_tail: jax.Array, lower: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log CDF and the log survival, from the first where ``lower`` and elsewhere from the second."""
    other = jnp.where(log_tail > -LOG_2, jnp.log(-jnp.expm1(log_tail)), jnp.log1p(-jnp.exp(log_tail)))
    return jnp.where(lower, log_tail, other), jnp.where(lower, other, log_tail)
