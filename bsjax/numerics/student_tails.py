"""The log density and log tails of Student's t, with derivatives of any order in the degrees of freedom too.

In u = asinh(z/sqrt(nu)) the density is proportional to cosh(u)^-nu, which is log-concave.
"""

from typing import Any

import jax
import jax.numpy as jnp

from bsjax.numerics import normal
from bsjax.numerics.concave_tail import DEPTH, both_tails, mills_ratio
from bsjax.numerics.log_gamma import stirling_error
from bsjax.numerics.partials import by_partials

_STRAIGHT = 8.0
"""Beyond this u, the log density is a straight line to half the digits."""


def _log_cosh_and_tanh(z: jax.Array, nu: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Those of |u|, without squaring a large z."""
    sinh = jnp.where(z < 0, -z, z) * jax.lax.rsqrt(nu)
    far = sinh > 1
    small = jnp.where(far, 1 / sinh, sinh)
    log_cosh = jnp.log1p(small * small) / 2 + jnp.where(far, jnp.log(sinh), 0)
    return log_cosh, jnp.where(far, 1, sinh) * jax.lax.rsqrt(1 + small * small)


def _log_density(z: jax.Array, nu: jax.Array) -> jax.Array:
    constant = stirling_error(2 / (nu + 1)) - stirling_error(2 / nu) + (nu * jnp.log1p(1 / nu) - 1) / 2
    return constant - normal.LOG_SQRT_2PI - (nu + 1) * _log_cosh_and_tanh(z, nu)[0]


def _reach(tanh: jax.Array, nu: jax.Array) -> jax.Array:
    """The change in u over which the log density falls by ``DEPTH``."""
    rise = jnp.expm1(jnp.minimum(DEPTH / nu, 2 * _STRAIGHT))
    square = rise * (rise + 2)
    change = jnp.log1p((rise + square / (jnp.sqrt(square + tanh * tanh) + tanh)) / (1 + tanh))
    return jnp.minimum(change, _STRAIGHT)


def _log_mills(z: jax.Array, nu: jax.Array) -> jax.Array:
    """The log of the tail beyond |z| over the density. The variable is sqrt(nu) u, which tends to z."""
    (log_cosh, tanh), root = _log_cosh_and_tanh(z, nu), jnp.sqrt(nu)

    def fall(s: jax.Array) -> jax.Array:
        grown = jnp.expm1(s / root)
        return nu * jnp.log1p(grown * (grown + tanh * (grown + 2)) / (2 * (1 + grown)))

    def slopes(s: jax.Array) -> tuple[jax.Array, jax.Array]:
        step = jnp.tanh(s / root)
        there = (tanh + step) / (1 + tanh * step)
        return root * there, 1 - there * there

    reach = root * _reach(*jax.lax.stop_gradient((tanh, nu)))
    return log_cosh + jnp.log(mills_ratio(fall, slopes, reach, 2 / root))


@by_partials
def logpdf(z: Any, nu: Any) -> jax.Array:
    """The log density."""
    return _log_density(z, nu)


@by_partials
def log_tails(z: Any, nu: Any) -> tuple[jax.Array, jax.Array]:
    """log P(Z <= z) and log P(Z > z).

    >>> print(f"{jnp.exp(log_tails(1.0, 1.0)[0]):.12f}")
    0.750000000000
    """
    return both_tails(_log_density(z, nu) + _log_mills(z, nu), z < 0)


@by_partials
def log_hazard(z: Any, nu: Any) -> jax.Array:
    """The log of the density over the survival."""
    density, mills = _log_density(z, nu), _log_mills(z, nu)
    return jnp.where(z < 0, density - both_tails(density + mills, z < 0)[1], -mills)


def rough_quantile(log_p: Any, log_q: Any, nu: Any) -> jax.Array:
    """A start for a search: the z at which the density has fallen as far as the normal has at its own."""
    score = normal.quantile(log_p, log_q)
    return jnp.sign(score) * jnp.sqrt(nu * jnp.expm1(score * score / nu))
