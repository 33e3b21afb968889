"""The standard normal tail, accurate with its derivatives however far out.

Everything rests on one rational approximation to the Mills ratio. Derivatives are never taken through it:
they are written in terms of the ratio itself, so they cost a few products and exist to any order.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics import simd
from bsjax.numerics.elementary import LOG_2, horner, log1mexp
from bsjax.numerics.elementwise import elementwise

LOG_SQRT_2PI = math.log(2 * math.pi) / 2
MILLS_FROM = -0.25
"""The least argument of `mean_excess`."""

# Laplace's continued fraction gives 1/Mills(x) = x + 1/(x + r). With y = 1/(x + 2), r = y TOP(y)/BOTTOM(y).
# experiments/rational_fits.py derives the coefficients.
# Largest relative error: 1.1e-16.
_TOP = (
    -14.199394087133147,
    1842903.9496201377,
    1947088.6755977252,
    1180306.6693557259,
    510997.8461112872,
    171498.51499727243,
    45998.15231560239,
    10073.096246918207,
    1749.034464453162,
    249.92142910004196,
    23.93366378412282,
    2.0,
)
_BOTTOM = (
    741109.6569252744,
    1018654.6074519355,
    777684.3763617978,
    420955.3526625195,
    175855.78359246472,
    59401.428508707795,
    16251.296215978093,
    3734.1967898705816,
    666.4962988351076,
    104.02705076576508,
    9.966831892061625,
    1.0,
)

# The z with P(|Z| > z) = exp(-w) is w y TOP(y)/BOTTOM(y), with y = 1/sqrt(1 + w), for w up to 37.
# Largest relative error: 3.6e-16.
_QUANTILE_TOP = (
    -14.108148845231133,
    -10.308060188555638,
    613.9069600191619,
    -1227.6052797010784,
    -763.771971191083,
    1187.0591777719296,
    1546.2378210937525,
    521.7899696193306,
    54.63158055273694,
    1.41425350434285,
)
_QUANTILE_BOTTOM = (
    -61.64117047435985,
    263.18198276518314,
    124.82252196512141,
    -1075.0730858178745,
    -355.79164088272796,
    1076.3855501635971,
    1140.7965686900197,
    371.04091977348793,
    38.63650146021841,
    1.0,
)


@jax.custom_jvp
def _fraction(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    y = 1 / (x + 2)
    rest = y * horner(_TOP, y) / horner(_BOTTOM, y)
    return 1 / (x + rest), rest


@_fraction.defjvp
def _fraction_jvp(primals: Any, tangents: Any) -> Any:
    (x,), (dx,) = primals, tangents
    excess, rest = _fraction(x)
    return (excess, rest), (excess * (excess - rest) * dx, (rest * (x + rest) - 2) * dx)


def mean_excess(x: Any) -> jax.Array:
    """E[Z - x | Z > x] for x >= MILLS_FROM. The Mills ratio is 1/(x + mean_excess(x))."""
    return _fraction(x)[0]


def mean_excess_and_slope(x: Any) -> tuple[jax.Array, jax.Array]:
    """`mean_excess` and its derivative."""
    excess, rest = _fraction(x)
    return excess, excess * (excess - rest)


@jax.custom_jvp
def _tail(z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The log survival, the hazard and the mean excess, for any z."""
    right, x = z > 0, jnp.abs(z)
    excess = mean_excess(x)
    rate = x + excess
    log_density = logpdf(x)
    density = simd.exp(log_density)
    small = density / rate
    log = simd.log1p(jnp.where(right, rate - 1, -small))  # One logarithm serves both sides.
    hazard = jnp.where(right, rate, density / (1 - small))
    return jnp.where(right, log_density - log, log), hazard, jnp.where(right, excess, hazard + x)


@_tail.defjvp
def _tail_jvp(primals: Any, tangents: Any) -> Any:
    (z,), (dz,) = primals, tangents
    values = _, hazard, excess = _tail(z)
    slope = hazard * excess
    return values, (-hazard * dz, slope * dz, (slope - 1) * dz)


def logpdf(z: Any) -> jax.Array:
    """The log of the standard normal density."""
    return -0.5 * z * z - LOG_SQRT_2PI


def logsf(z: Any) -> jax.Array:
    """log(1 - Phi(z))."""
    return _tail(z)[0]


def logcdf(z: Any) -> jax.Array:
    """log Phi(z)."""
    return _tail(-z)[0]


def hazard(z: Any) -> jax.Array:
    """phi(z)/(1 - Phi(z)), the reciprocal of the Mills ratio."""
    return _tail(z)[1]


def log_interval(lower: Any, upper: Any, width: Any) -> jax.Array:
    """log(Phi(upper) - Phi(lower)), given also upper - lower computed without cancellation."""
    flip = lower + upper < 0
    near, far = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    middle = (near + far) / 2
    narrow = width * (1 + middle) < 0.1

    # The density's Taylor series about the middle, integrated: Hermite polynomials in s/v, scaled by v.
    half = jnp.where(narrow, width, 0) / 2
    s, v = (half * middle) ** 2, half**2
    series = (s - v) / 6 + (s * (s - 6 * v) + 3 * v * v) / 120
    series += (s * (s * (s - 15 * v) + 45 * v * v) - 15 * v**3) / 5040
    thin = logpdf(middle) + jnp.log(width * (1 + series))

    logs, rates, _ = _tail(jnp.stack([near, far]))
    remote = near > 1  # There the logs are large, and their difference is better found from its parts.
    rates = jnp.where(remote, rates, 1)
    gap = jnp.where(remote, width * middle + jnp.log(rates[1] / rates[0]), logs[0] - logs[1])
    return jnp.where(narrow, thin, logs[0] + log1mexp(jnp.where(narrow, 1, gap)))


@jax.custom_jvp
def _upper_point(log_q: jax.Array) -> jax.Array:
    """The z whose log survival is log_q <= log(1/2)."""
    return elementwise(_solve_upper_point, log_q)


def _solve_upper_point(log_q: jax.Array) -> jax.Array:
    s = math.sqrt(2) * jnp.sqrt(-log_q)
    z = s - (2.30753 + 0.27061 * s) / (1 + s * (0.99229 + 0.04481 * s))  # Hastings's start, good to 0.003.
    for _ in range(2):  # Halley's method triples the digits at each step.
        excess = mean_excess(z)
        rate = z + excess
        step = (logpdf(z) - simd.log(rate) - log_q) / rate
        z = z + step / (1 + step * excess / 2)
    return z


@_upper_point.defjvp
def _upper_point_jvp(primals: Any, tangents: Any) -> Any:
    z = _upper_point(*primals)
    return z, -tangents[0] / (z + mean_excess(z))


def quantile(log_p: Any, log_q: Any = None) -> jax.Array:
    """The z with log Phi(z) = log_p < 0. Pass log_q = log(1 - p) too where it is known."""
    left = log_p < -LOG_2
    z = _upper_point(jnp.where(left, log_p, log1mexp(-log_p) if log_q is None else log_q))
    return jnp.where(left, -z, z)


def draw(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """The draws of ``jax.random.normal``, to round-off, by a formula that a CPU can vectorise."""
    if dtype != np.float64:
        return jax.random.normal(key, shape, dtype)
    uniform = jax.random.uniform(key, shape, dtype, math.nextafter(-1, 0), 1)
    return elementwise(_central_point, uniform)


def _central_point(u: jax.Array) -> jax.Array:
    """The z with 2 Phi(z) - 1 = u."""
    w = -simd.log1p(-abs(u))
    t = jnp.sqrt(1 + w)
    return jnp.where(u < 0, -w, w) * horner(_QUANTILE_TOP[::-1], t) / (t * horner(_QUANTILE_BOTTOM[::-1], t))
