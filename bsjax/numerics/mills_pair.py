"""The sum or difference of two Mills ratios R, which is what a tail of the inverse Gaussian comes to.

With b = a + 2 half, M is R(-a) + R(b) where a is early, and R(a) - R(b) elsewhere. Since R' = x R - 1, the
derivatives of log M close on the four fields of `MillsPair`, and none is taken through the quadrature below.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics import normal

_NODE = math.sqrt(0.6)  # Of three-point Gauss-Legendre quadrature, whose weights are 5, 8 and 5 eighteenths.


class MillsPair(NamedTuple):
    log: jax.Array
    """log M."""
    slope: jax.Array
    """The derivative of log M in a."""
    share: jax.Array
    """half R(b)/M."""
    excess: jax.Array
    """The normal mean excess at b."""


def is_early(a: jax.Array) -> jax.Array:
    """Where M is the sum."""
    return a < normal.MILLS_FROM


@jax.custom_jvp
def mills_pair(a: jax.Array, half: jax.Array) -> MillsPair:
    """For arrays of one shape with half > 0 and a + half >= 0."""
    info, early = jnp.finfo(a.dtype), is_early(a)
    near = jnp.minimum(jnp.where(early, -a, a), float(info.max))
    far = jnp.minimum(a + 2 * half, float(info.max))
    nodes = np.array([0, 2, 1 - _NODE, 1, 1 + _NODE], a.dtype).reshape(5, *[1] * a.ndim)
    excess, slopes = normal.mean_excess_and_slope(
        jnp.where(nodes == 2, far[None], near[None] + nodes * half[None])
    )
    near_rate, far_rate = near + excess[0], far + excess[1]

    # With 1/R = x + excess, R(a) - R(b) = R(a) R(b) (2 half + the change in the excess). Where b is close to
    # a that change is found as an integral, whose relative error grows as the sixth power of the width.
    close = half < 8 * float(info.eps) ** (1 / 7)
    change = jnp.where(close, half * (5 * (slopes[2] + slopes[4]) + 8 * slopes[3]) / 9, excess[1] - excess[0])
    ratio = jnp.where(early, near_rate + far_rate, 2 * half + change) / near_rate  # M/R(b)
    slope = jnp.where(early, excess[0] - (excess[0] + excess[1]) / ratio, change / ratio - excess[0])
    # M underflows only where a^2 is so large that log M no longer counts beside it.
    return MillsPair(jnp.log(jnp.fmax(ratio / far_rate, float(info.tiny))), slope, half / ratio, excess[1])


@mills_pair.defjvp
def _mills_pair_jvp(primals: Any, tangents: Any) -> tuple[MillsPair, MillsPair]:
    (a, half), (da, dhalf) = primals, tangents
    pair = _, slope, share, excess = mills_pair(a, half)
    sign = jnp.where(is_early(a), -2.0, 2.0)
    db, relative = da + 2 * dhalf, dhalf * (1 / half)
    dlog = slope * da + (sign * share * excess) * relative
    dshare = share * (relative - excess * db - dlog)
    return pair, MillsPair(dlog, da - sign * dshare, dshare, ((a + 2 * half + excess) * excess - 1) * db)
