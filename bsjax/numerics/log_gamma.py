"""The standardised logarithm of a gamma variable, which is normal in the limit of a large shape.

For a gamma variable Y with mean 1 and shape k = 1/q^2, it is W = log(Y)/q. Its log density is
``log_constant(q) - (exp(q w) - 1 - q w)/q^2``. Everything here is smooth in q, of either sign and through 0.
See Prentice, Biometrika 61 (1974).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics import normal
from bsjax.numerics.concave_tail import DEPTH, both_tails, mills_ratio
from bsjax.numerics.partials import by_partials, polynomial

_EXP_SERIES = tuple(1 / math.factorial(j) for j in range(16, 1, -1))
_LOG_SERIES = tuple((-1) ** j / ((j + 1) * (j + 2)) for j in range(17, -1, -1))
_STIRLING_SERIES = (-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 10
_RISING_FACTORIAL = tuple(np.poly(-np.arange(1.0, _SHIFT)).tolist())
_STRAIGHT = 17.0
"""Where q w has fallen by this much, the log density is a straight line to half the digits."""
_STEEP = 60.0
"""Beyond this q w, the Mills ratio is the reciprocal of the log density's slope."""


def stirling_error(inverse: jax.Array) -> jax.Array:
    """log Gamma(k) less Stirling's formula, from 1/k >= 0. For use inside :func:`by_partials`.

    >>> print(f"{stirling_error(jnp.array(1.0)):.12f}")
    0.081061466795
    """
    large, k = inverse * _SHIFT < 1, 1 / inverse
    shifted = jnp.where(large, inverse, 1 / (k + _SHIFT))
    steps = (k + (_SHIFT - 0.5)) * jnp.log(k + _SHIFT) - (k + 0.5) * jnp.log(k) - _SHIFT
    steps -= jnp.log(polynomial(_RISING_FACTORIAL, k))
    return shifted * polynomial(_STIRLING_SERIES, shifted * shifted) + jnp.where(large, 0, steps)


def _fall(w: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far the log density at w is below that at 0, and the slope of this."""
    x, inverse = q * w, 1 / q
    near, series, growth = abs(x) < 0.5, w * w * polynomial(_EXP_SERIES, x), (jnp.exp(x) - 1) * inverse
    return jnp.where(near, series, (growth - w) * inverse), jnp.where(near, w + q * series, growth)


def _log_density(w: jax.Array, q: jax.Array) -> jax.Array:
    value = -_fall(w, q)[0] - stirling_error(q * q) - normal.LOG_SQRT_2PI
    # Short of overflow, so that the derivatives are finite wherever the value is.
    return jnp.where(q * w > 0.8 * math.log(jnp.finfo(w.dtype).max), -jnp.inf, value)


def _reach(slope: jax.Array, curvature: jax.Array, q: jax.Array) -> jax.Array:
    """A little more than the distance over which the log density falls by ``DEPTH``."""
    parabola = 2 * DEPTH / (slope + jnp.hypot(slope, jnp.sqrt(2 * DEPTH * curvature)))
    steep = jnp.log1p(q * (DEPTH * q + parabola) / curvature) / q
    # For q < 0, a quadratic equation from exp(-x) - 1 + x >= x^2/(2 + x).
    middle = slope + DEPTH / 2 * q
    root = abs(middle) + jnp.sqrt(middle * middle + 2 * DEPTH)
    gentle = jnp.minimum(jnp.where(middle > 0, 2 * DEPTH / root, root), _STRAIGHT / abs(q))
    return jnp.where(q > 0, steep, gentle)


def _log_mills(w: jax.Array, q: jax.Array) -> jax.Array:
    """The log of the tail beyond w, on the side away from 0, over the density."""
    w, q = jnp.where(w < 0, -w, w), jnp.where(w < 0, -q, q)
    slope, curvature = _fall(w, q)[1], jnp.exp(q * w)
    ratio = mills_ratio(
        lambda s: slope * s + curvature * _fall(s, q)[0],
        lambda s: (slope + curvature * _fall(s, q)[1], jnp.exp(q * (w + s))),
        _reach(*jax.lax.stop_gradient((slope, curvature, q))),
        jnp.where(q < 0, -q, 0),
    )
    return jnp.where(q * w > _STEEP, jnp.log(q) - q * w, jnp.log(ratio))


log_mills = by_partials(_log_mills)


@by_partials
def logpdf(w: Any, q: Any) -> jax.Array:
    """The log density."""
    return _log_density(w, q)


@by_partials
def log_tails(w: Any, q: Any) -> tuple[jax.Array, jax.Array]:
    """log P(W <= w) and log P(W > w).

    >>> print(f"{log_tails(2.0, 1.0)[1]:.9f} {-math.exp(2):.9f}")
    -7.389056099 -7.389056099
    """
    return both_tails(_log_density(w, q) + _log_mills(w, q), w < 0)


@by_partials
def log_hazard(w: Any, q: Any) -> jax.Array:
    """The log of the density over the survival."""
    density, mills = _log_density(w, q), _log_mills(w, q)
    return jnp.where(w < 0, density - both_tails(density + mills, w < 0)[1], -mills)


def rough_quantile(log_p: Any, log_q: Any, q: Any) -> jax.Array:
    """A start for a search: that of Wilson and Hilferty or, where it fails, the exponential tail's."""
    step = normal.quantile(log_p, log_q) / 3 - q / 9
    cube_root = jnp.where(abs(q) < 1e-6, 3 * step, 3 * jnp.log1p(q * step) / q)
    return jnp.where(q * step > -0.7, cube_root, q * jnp.where(q > 0, log_p, log_q) - 1 / q)


def _cumulant(s: jax.Array, q: jax.Array) -> jax.Array:
    y = s * q
    leading = jnp.where(abs(y) < 0.1, s * s * polynomial(_LOG_SERIES, y), ((1 + y) * jnp.log1p(y) - y) / q**2)
    value = leading - jnp.log1p(y) / 2 + (stirling_error(q * q / (1 + y)) - stirling_error(q * q))
    return jnp.where(y > -1, value, jnp.inf)


@by_partials
def log_mean(s: Any, q: Any) -> jax.Array:
    """log E[exp(s W)], which is infinite unless s q > -1."""
    return _cumulant(s, q)


@by_partials
def log_variance(s: Any, q: Any) -> jax.Array:
    """The log of the variance of exp(s W), which is infinite unless s q > -1/2."""
    once, twice = _cumulant(s, q), _cumulant(2 * s, q)

    def slope(s: jax.Array) -> jax.Array:
        return jax.jvp(lambda s: _cumulant(s, q), (s,), (jnp.ones_like(s),))[1]

    # Where this second difference would cancel it is a mean of second derivatives, which Gauss's rule for a
    # triangular weight gives.
    nodes = jnp.stack([s * (1 + side * math.sqrt(0.4)) for side in (-1, 0, 1)])
    low, middle, high = jax.vmap(lambda s: jax.jvp(slope, (s,), (jnp.ones_like(s),))[1])(nodes)
    excess = jnp.where(abs(s * q) < 0.01, s * s * (5 * (low + high) + 14 * middle) / 24, twice - 2 * once)
    return jnp.where(s * q > -0.5, 2 * once + excess + jnp.log(-jnp.expm1(-excess)), jnp.inf)
