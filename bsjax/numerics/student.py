"""Student's t distribution, with derivatives that are sound at 0."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special

from bsjax.numerics.roots import Evaluation, find_root, implicit_root

_MAX_NEWTON_STEPS = 12


def _floats(*values: Any) -> list[jax.Array]:
    dtype = jnp.result_type(float, *values)
    return jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values))


def _density(t: jax.Array, df: jax.Array) -> jax.Array:
    log_beta = special.betaln(df / 2, jnp.full_like(df, 0.5))
    return jnp.exp(-(df + 1) / 2 * jnp.log1p(t * t / df) - log_beta) * lax.rsqrt(df)


def _tail(t: jax.Array, df: jax.Array) -> jax.Array:
    """P(T > |t|)."""
    squared = t * t
    # The incomplete beta function loses digits in proportion to df, while the error of the normalising
    # series below falls as a high power of it.
    large = df > (2000 if t.dtype == jnp.float64 else 40)
    small = jnp.where(large, 1, df)
    central = squared < jnp.minimum(small, 1)  # There df/(df + t^2) would round to 1.
    part = special.betainc(
        jnp.where(central, 0.5, small / 2),
        jnp.where(central, small / 2, 0.5),
        jnp.where(central, squared, small) / (small + squared),
    )
    y, b = (df - 0.5) * jnp.log1p(squared / df), 48 * (df - 0.5) ** 2
    y = jnp.minimum(y, 1e4)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    z = jnp.sqrt(y) * (1 + (series + y + 3) / b)
    return jnp.where(large, special.erfc(z / math.sqrt(2)), jnp.where(central, 1 - part, part)) / 2


def _slope_in_df(t: jax.Array, df: jax.Array) -> jax.Array:
    """A central difference, since JAX has no derivative of the incomplete beta function in its orders."""
    step = df * float(jnp.finfo(df.dtype).eps) ** (1 / 3)
    return jnp.sign(t) * (_tail(t, df - step) - _tail(t, df + step)) / (2 * step)


@jax.custom_jvp
def _cdf(t: jax.Array, df: jax.Array) -> jax.Array:
    tail = _tail(t, df)
    return jnp.where(t > 0, 1 - tail, tail)


def _cdf_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    pairs = zip((_density, _slope_in_df), tangents, strict=True)
    first, *rest = (slope(*primals) * move for slope, move in pairs if not isinstance(move, SymbolicZero))
    return _cdf(*primals), sum(rest, first)


_cdf.defjvp(_cdf_jvp, symbolic_zeros=True)


def _quantile(p: jax.Array, df: jax.Array) -> jax.Array:
    tail, scale = jnp.minimum(p, 1 - p), jnp.sqrt(df)
    tolerance = float(jnp.finfo(p.dtype).eps) ** 0.75 / scale

    # In u = asinh(t/sqrt(df)) the density is log-concave, so Newton's method on the log tail cannot fail.
    def evaluate(u: jax.Array, _: None) -> Evaluation:
        t = scale * jnp.sinh(u)
        beyond = _tail(t, df)
        return Evaluation(jnp.log(tail / beyond), _density(t, df) * scale * jnp.cosh(u) / beyond, tolerance)

    u = find_root(evaluate, -special.ndtri(tail) / scale, None, max_iterations=_MAX_NEWTON_STEPS).point
    return jnp.sign(p - 0.5) * jnp.where(tail == 0, jnp.inf, scale * jnp.sinh(abs(u)))


@jax.jit
def cdf(t: Any, df: Any) -> jax.Array:
    """P(T <= t) for ``df`` degrees of freedom, which need not be whole.

    >>> print(f"{cdf(1.0, 1):.4f}")
    0.7500
    """
    return _cdf(*_floats(t, df))


@jax.jit
def quantile(p: Any, df: Any) -> jax.Array:
    """The t with P(T <= t) = p."""
    p, df = _floats(p, df)
    return implicit_root(lambda t, p, df: _cdf(t, df) - p, _quantile(*lax.stop_gradient((p, df))), p, df)
