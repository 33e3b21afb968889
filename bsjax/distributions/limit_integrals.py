"""The integrals over a specimen's own fatigue limit.

A limit g below the stress x is a point on the curve exp(-a) + exp(-b) = 1, with a = -log(1 - g/x) and
b = -log(g/x). Along it the score of life is linear in a and falls, and that of the limit is linear in b and
rises. Either factor of the integrand can be far narrower than the other, and a tail probability is a step.
Two things turn every case into one smooth bump of about unit width:

* The variable y advances by one when the faster of the two scores does, and is 0 where they are equal.
  The nodes therefore move with the parameters, and derivatives lose nothing however small a scatter is.
* With T for either tail and f for the densities, a tail probability is the integral of T_life f_limit or,
  by parts, of f_life T_limit. Each has a long tail on one side, so the other is used there, with a smooth
  handover at y = 0 whose derivative gives a third term.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.distributions.quadrature import log_integral
from bsjax.numerics.elementary import log1mexp

_REACH = 15  # In units of the stretch, so y runs to about 1e7.
_HANDOVER = 1.25


class Standard(NamedTuple):
    """One specimen at one time, in which lives are relative to the time and limits to the stress."""

    life: Any
    """The location of log life without a limit, less log time."""
    slope: Any
    """-b1, so that a limit adds ``slope * a`` to the location."""
    life_scatter: Any
    limit: Any
    """The location of log limit, less log stress."""
    limit_scatter: Any


class _Path(NamedTuple):
    """The curve, as ``fast = ratio * softplus(origin + pace * y)``. ``fast`` is a if ``by_life``, else b."""

    by_life: jax.Array
    ratio: jax.Array
    origin: jax.Array
    pace: jax.Array

    def at(self, y: Any) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """a, b, and the logs of the sizes of their derivatives in y."""
        w = self.origin + self.pace * y
        rising = w > 0
        rest = jnp.log1p(jnp.exp(jnp.where(rising, -w, w)))
        softplus = jnp.where(rising, w, 0) + rest
        fast = self.ratio * softplus
        log_ratio, remote = jnp.log(self.ratio), w < -36  # There softplus(w) is exp(w), which may underflow.
        slow = jnp.where(remote, -(log_ratio + w), -log1mexp(jnp.where(remote, 1, fast)))
        log_fast = log_ratio + jnp.log(abs(self.pace)) + jnp.where(rising, 0, w) - rest
        log_slow = log_fast - fast + slow
        pairs = ((fast, slow), (slow, fast), (log_fast, log_slow), (log_slow, log_fast))
        a, b, log_da, log_db = (jnp.where(self.by_life, *pair) for pair in pairs)
        return a, b, log_da, log_db


def _path(families: tuple[Any, Any], row: Standard) -> tuple[_Path, jax.Array]:
    """The path, and the score that life and limit share at its origin."""
    life_spread, limit_spread = (
        family.from_log(0.0, scatter).geometry()[0][1]
        for family, scatter in zip(families, (row.life_scatter, row.limit_scatter), strict=True)
    )
    # The curve's own bend has to be resolved as well, however wide the factors are.
    life_rate, limit_rate = 1 + row.slope / life_spread, 1 + 1 / limit_spread
    by_life = life_rate >= limit_rate
    least, most = jnp.where(by_life, limit_rate, life_rate), jnp.where(by_life, life_rate, limit_rate)
    path = _Path(by_life, least / most, jnp.zeros_like(least), jnp.where(by_life, 1, -1) / least)

    def newton(path: _Path, row: Standard, spreads: tuple[Any, Any]) -> tuple[jax.Array, ...]:
        a, b, log_da, log_db = path.at(0.0)
        life, limit = -(row.life + row.slope * a) / spreads[0], -(row.limit + b) / spreads[1]
        rate = row.slope / spreads[0] * jnp.exp(log_da) + jnp.exp(log_db) / spreads[1]
        return life - limit, path.pace / rate, life

    still, *others = lax.stop_gradient((path, row, (life_spread, limit_spread)))

    def advance(_: int, origin: jax.Array) -> jax.Array:
        gap, scale, _ = newton(still._replace(origin=origin), *others)
        return origin + gap * scale

    # Any origin gives the same integral, so the root need not be exact. The last step gives it its motion.
    path = path._replace(origin=lax.fori_loop(0, 8, advance, still.origin))
    gap, scale, score = newton(path, row, (life_spread, limit_spread))
    return path._replace(origin=path.origin + (gap - lax.stop_gradient(gap)) * scale), score


def _along(families: tuple[Any, Any], nodes: int, inputs: Any, u: jax.Array) -> tuple[Any, ...]:
    """y, the two distributions to be evaluated at 1, and the log rates at which y and they move with u."""
    row, path = jax.tree.map(lambda leaf: leaf[None], inputs[:2])
    stretch = min(nodes / 7, 12)  # Beyond this y the nodes spread out, for the sake of exponential tails.
    growth = jnp.exp(u)
    y, log_dy = stretch * (growth - 1 / growth) / 2, jnp.log(stretch * (growth + 1 / growth) / 2)
    a, b, log_da, log_db = path.at(y)
    life = families[0].from_log(row.life + row.slope * a, row.life_scatter)
    limit = families[1].from_log(row.limit + b, row.limit_scatter)
    return y, life, limit, log_dy, log_dy + log_da + jnp.log(row.slope), log_dy + log_db


@jax.jit(static_argnums=(0, 1))
def log_density(families: tuple[Any, Any], nodes: int, row: Standard) -> tuple[jax.Array, jax.Array]:
    """The log density of log life, and its error."""
    one = jnp.ones((), row.life.dtype)

    def integrand(inputs: Any, u: jax.Array) -> jax.Array:
        _, life, limit, _, _, log_db = _along(families, nodes, inputs, u)
        return life._logpdf(one) + limit._logpdf(one) + log_db

    return log_integral(integrand, (row, _path(families, row)[0]), _REACH, nodes)


@jax.jit(static_argnums=(0, 1))
def log_tail(families: tuple[Any, Any], nodes: int, row: Standard) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The log of a tail that is not close to 1, its error, and whether it is the CDF."""
    one = jnp.ones((), row.life.dtype)

    def integrand(inputs: Any, u: jax.Array) -> jax.Array:
        y, life, limit, log_dy, log_da, log_db = _along(families, nodes, inputs, u)
        early = inputs[2][None]
        life_tail, limit_tail = (jnp.where(early, *each._log_tails(one)) for each in (life, limit))
        turn = _HANDOVER * jnp.where(early, y, -y)
        direct = -jnp.logaddexp(0, -turn)
        by_parts = direct - turn
        terms = (
            direct + life_tail + limit._logpdf(one) + log_db,
            by_parts + limit_tail + life._logpdf(one) + log_da,
            direct + by_parts + life_tail + limit_tail + log_dy + jnp.log(_HANDOVER * one),
        )
        peak = lax.stop_gradient(jnp.maximum(jnp.maximum(terms[0], terms[1]), terms[2]))
        peak = jnp.where(peak > -jnp.inf, peak, 0)
        return peak + jnp.log(sum(jnp.exp(term - peak) for term in terms))

    path, score = _path(families, row)
    return *log_integral(integrand, (row, path, score < 0), _REACH, nodes), score < 0


def typical_margin(stress: Any, location: Any, spread: Any) -> tuple[jax.Array, jax.Array]:
    """Roughly the median of log(stress - limit) among specimens that fail, and its spread."""
    score = jnp.maximum((jnp.log(stress) - location) / spread, -30)
    b = spread * jax.nn.softplus(score)
    log_share = log1mexp(b)
    return jnp.log(stress) + log_share, spread * jax.nn.sigmoid(score) * jnp.exp(-b - log_share)
