"""The integrals over a specimen's own fatigue limit, and where their nodes go.

A limit g below the stress x has a = -log(1 - g/x), b = -log(g/x) and logit s = a - b. As s rises, the score
of life, which is linear in a, falls; that of the limit, which is linear in b, rises. Either factor of the
integrand can be far narrower than the other, and a tail probability is a step. Two things deal with that:

* The nodes are placed in a variable y that advances by one when the faster of the two scores does, and is 0
  where they are equal.
* With T for either tail and f for the densities, a tail probability is the integral of T_life f_limit or,
  by parts, of f_life T_limit. Each has a long tail on one side, so the other is used there, by a smooth
  partition of unity about y = 0, whose derivative gives a third term. The sum is unimodal, like a density.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.distributions.fatigue_limit.derivatives import (
    Integrand,
    Nodes,
    QuadratureRule,
    StandardizedRow,
    log_sum,
    terms,
)
from bsjax.numerics.quadrature import find_window

_REACH = 15  # y is a hyperbolic sine of the variable of the rule, so it runs to about 1e7.
_BLEND_RATE = 1.25


def integrate(integrand: Integrand, row: StandardizedRow) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The log of the density or of a tail that is not close to 1; its error; and whether it is the CDF."""
    rule, check = _adapted_rule(integrand, lax.stop_gradient(row))
    excess, empty = log_sum(integrand, rule, row), check == -jnp.inf
    error = abs(lax.stop_gradient(excess)) / 2
    return jnp.where(empty, -jnp.inf, check + excess), jnp.where(empty, 0, error), rule.nodes.early[0]


@jax.jit(static_argnums=0)
def _adapted_rule(integrand: Integrand, row: StandardizedRow) -> tuple[QuadratureRule, jax.Array]:
    """The rule, and the log integral from the places between its nodes, by which its weights are divided."""
    life_spread = integrand.life.from_log(0.0, row.life_scatter).geometry()[0][1]
    limit_spread = integrand.limit.from_log(0.0, row.limit_scatter).geometry()[0][1]
    # The curve's own bend has to be resolved as well, however wide the factors are.
    life_rate, limit_rate = 1 + row.slope / life_spread, 1 + 1 / limit_spread
    by_life, least = life_rate >= limit_rate, jnp.minimum(life_rate, limit_rate)
    ratio, w_per_y = least / jnp.maximum(life_rate, limit_rate), jnp.where(by_life, 1, -1) / least
    log_ratio, log_pace = jnp.log(ratio), -jnp.log(least)

    def curve(origin: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """a, b and log ds/dy, where the one with the higher rate is ratio * softplus(origin + w_per_y y)."""
        w = origin + w_per_y * y
        rest = jnp.log1p(jnp.exp(-abs(w)))
        fast = ratio * (jnp.maximum(w, 0) + rest)
        # Below -36 softplus(w) is exp(w), which may underflow.
        slow = -jnp.where(w < -36, log_ratio + w, jnp.log(-jnp.expm1(-fast)))
        log_rate = log_ratio + log_pace + jnp.minimum(w, 0) - rest + slow
        return jnp.where(by_life, fast, slow), jnp.where(by_life, slow, fast), log_rate

    def closing(a: jax.Array, b: jax.Array) -> jax.Array:
        """The rate at which the score of the limit gains on that of life as s rises."""
        return row.slope / life_spread * jnp.exp(-b) + jnp.exp(-a) / limit_spread

    def newton(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        a, b, log_rate = curve(state[0], 0 * w_per_y)
        life, limit = -(row.life + row.slope * a) / life_spread, -(row.limit + b) / limit_spread
        return state[0] + w_per_y * (life - limit) / closing(a, b) * jnp.exp(-log_rate), life

    # Any origin gives the same integral, so this root need not be exact.
    origin, score = lax.fori_loop(0, 8, newton, (0 * w_per_y, 0 * w_per_y))
    early = (score < 0)[None]
    stretch = min(integrand.nodes / 7, 12)  # Beyond this y the nodes spread out, for exponential tails.

    def nodes_at(u: jax.Array) -> Nodes:
        growth = jnp.exp(u)
        y, log_dy = stretch * (growth - 1 / growth) / 2, jnp.log(stretch * (growth + 1 / growth) / 2)
        a, b, log_rate = jax.vmap(curve, (None, 0))(origin, y)
        if not integrand.tail:
            return Nodes(a, b, (log_dy + log_rate,), early)
        turn = _BLEND_RATE * jnp.where(early, y, -y)
        share = jnp.minimum(turn, 0) - jnp.log(1 + jnp.exp(-abs(turn)))
        blend = 2 * share - turn + log_dy + jnp.log(jnp.asarray(_BLEND_RATE, u.dtype))
        return Nodes(a, b, (share + log_dy + log_rate, share - turn + log_dy + log_rate, blend), early)

    def log_integrand(u: jax.Array) -> jax.Array:
        logs = terms(integrand, nodes_at(u), row)
        largest = functools.reduce(jnp.maximum, logs)
        return largest + jnp.log(sum(jnp.exp(log - largest) for log in logs)) if integrand.tail else largest

    window = find_window(log_integrand, 0 * w_per_y + _REACH, integrand.nodes)
    middles, log_step = window.middles(integrand.nodes)
    nodes = nodes_at(middles)
    nodes = nodes._replace(weights=tuple(w + (log_step - window.log_integral)[None] for w in nodes.weights))
    a, b, _ = curve(origin, stretch * jnp.sinh(window.mode))
    by_life_location, by_limit_location = -1 / life_spread, 1 / limit_spread
    drift = jnp.stack([by_life_location, a * by_life_location, 0 * w_per_y, by_limit_location, 0 * w_per_y])
    return QuadratureRule(nodes, drift / closing(a, b)[None]), window.log_integral


def typical_margin(stress: Any, location: Any, spread: Any) -> tuple[jax.Array, jax.Array]:
    """Roughly the median of log(stress - limit) among specimens that fail, and its spread."""
    score = (jnp.log(stress) - location) / spread
    score = jnp.where(score > -30, score, -30)
    b = spread * jax.nn.softplus(score)
    share = -jnp.expm1(-b)
    return jnp.log(stress * share), spread * lax.logistic(score) * (1 - share) / share
