"""The Birnbaum-Saunders fit of a complete sample, as the root of g (Birnbaum & Saunders, Theorem 2.1).

With s and r the arithmetic and harmonic means, put e = s/r - 1 and b = beta/r - 1. Then g/r^2 is
b^2 - b K/r + e and alpha^2 is (e + b^2)/(1 + b). Unlike the printed forms, neither cancels for small alpha.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.data import Data
from bsjax.models.charts import Shortcut, average

_MOST_STEPS = 12
_FACTORS = 32


def solve_complete(data: Data) -> Shortcut:
    """The estimates, their covariance and the log-likelihood."""
    y, eps = data.y, float(jnp.finfo(data.y.dtype).eps)
    n = data.rows if data.count is None else jnp.sum(data.count)
    s = average(data, y)
    e = average(data, (y - s) * (1 - s / y)) / s
    r = s / (1 + e)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        b, *_, steps = state
        beta = r * (1 + b)
        share = beta / (beta + y)
        first, second = average(data, share), average(data, share * share)
        k = (1 + b) / first
        change = (b * (b - k) + e) / (k + b * (second / first**2 - 2))
        return b + change, change, first, second, steps + 1

    def moving(state: tuple[Any, ...]) -> jax.Array:
        # Newton's method squares the error, so the step after this one would be below round-off.
        return (abs(state[1]) > eps**0.5 * (1 + state[0])) & (state[-1] < _MOST_STEPS)

    mean_mean = e / (1 + jnp.sqrt(1 + e))
    b, _, first, second, steps = lax.while_loop(moving, step, (mean_mean, 1 + e, e, e, jnp.int32(0)))
    beta, squared = r * (1 + b), (e + b * b) / (1 + b)
    alpha = jnp.sqrt(squared)

    # The observed information of one specimen for (log alpha, log beta) is [[2, cross], [cross, scale]].
    cross, scale = 1 - 2 * first, 1 / squared + 0.5 - (first - second)
    unit = 1 / (n * (2 * scale - cross**2))
    mixed = -cross * unit * alpha * beta
    cov = [[scale * unit * squared], [mixed, 2 * unit * beta**2]]

    inverse = beta / y
    slopes = _sum_of_logs(data, inverse * ((1 + inverse) / 2) ** 2)
    loglik = slopes / 2 - n * (jnp.log(alpha * beta) + (1 + math.log(2 * math.pi)) / 2)
    certain = (steps < _MOST_STEPS) & (b > 0) & (b < e) & (alpha > 1024 * eps) & (alpha < eps**-0.2)
    return Shortcut({"alpha": alpha, "beta": beta}, cov, loglik, steps, certain & jnp.isfinite(loglik))


def _sum_of_logs(data: Data, values: jax.Array) -> jax.Array:
    """A logarithm costs twenty products, so factors near 1 are multiplied first. Overflow gives infinity."""
    if data.count is not None:
        return jnp.sum(data.count * jnp.log(values))
    if data.rows > _FACTORS:
        values = jnp.pad(values, (0, -data.rows % _FACTORS), constant_values=1).reshape(_FACTORS, -1)
    return jnp.sum(jnp.log(jnp.prod(values, axis=0)))
