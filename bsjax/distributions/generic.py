"""Quantiles, moments and interval probabilities of any distribution, from its three kernels."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics.elementary import LOG_2, log1mexp, log_ratio
from bsjax.numerics.roots import Evaluation, find_root, implicit_root

_MOMENT_NODES = 385


def from_smaller_tail(below: Any, above: Any) -> tuple[jax.Array, jax.Array]:
    """Both log tails. A sum loses its digits near 1, so the larger is taken from the smaller."""

    def accurate(log: Any, complement: Any) -> jax.Array:
        near_one = complement < -LOG_2
        return jnp.where(near_one, jnp.log1p(-jnp.exp(jnp.where(near_one, complement, -1))), log)

    return accurate(below, above), accurate(above, below)


def moment(life: Any, power: int, centre: Any = 0.0) -> jax.Array:
    """The mean of (T - centre)^power, by a double exponential rule in the cumulative hazard of T.

    It is infinite if the integrand is still rising at the last node, and NaN if it has not died away there.
    """
    dtype = jnp.result_type(float, *jax.tree.leaves(life))
    steps, step = np.linspace(-3.6, np.log(np.log(jnp.finfo(dtype).max) / 3), _MOMENT_NODES, retstep=True)
    hazards = np.exp(steps - np.exp(-steps))
    log_weights = np.log(step * hazards * (1 + np.exp(-steps))) - hazards

    def term(hazard: jax.Array, log_weight: jax.Array) -> jax.Array:
        t = life._quantile(log1mexp(hazard), -hazard)
        return ((t - centre) * jnp.exp(log_weight / power)) ** power

    terms = jax.vmap(term)(hazards.astype(dtype), log_weights.astype(dtype))
    total = jnp.sum(terms, axis=0)
    rising = (terms[-1] >= terms[-2]) & (terms[-1] > 0)
    return jnp.where(rising, jnp.inf, jnp.where(terms[-1] > 1e-8 * abs(total), jnp.nan, total))


def log_between(life: Any, lower: jax.Array | None, upper: jax.Array) -> jax.Array:
    """log P(lower < T <= upper), where ``lower`` may be 0 or None."""
    if lower is None:
        return life._logcdf(upper)
    late = (lower > 0) & (lower < upper)
    return jnp.where(late, life._log_interval(jnp.where(late, lower, upper / 2), upper), life._logcdf(upper))


def log_interval(life: Any, lower: Any, upper: Any) -> jax.Array:
    """A difference in the smaller tail or, where that would cancel, Gauss-Legendre quadrature in log t."""
    lower, upper, *_ = jnp.broadcast_arrays(lower, upper, *jax.tree.leaves(life))
    below, above = jax.vmap(life._log_tails)(jnp.stack([lower, upper]))
    left = below[1] < above[0]
    tail = jnp.where(left, below[1], above[0])
    gap = tail - jnp.where(left, below[0], above[1])
    width = log_ratio(upper, lower)
    eps = float(jnp.finfo(gap.dtype).eps)
    # The rule's error grows as the eighth power of the width, and the difference's as eps/gap.
    limit = 4 * eps ** (1 / 9)
    narrow = ((gap < limit) & (width < 4 * limit)) | (gap < 100 * eps)

    nodes, weights = (
        column.reshape(-1, *[1] * gap.ndim).astype(gap.dtype) for column in np.polynomial.legendre.leggauss(4)
    )
    offsets = jnp.where(narrow, width, 0)[None] * (1 + nodes) / 2
    start = jnp.where(narrow | ~left, lower, upper)[None]
    terms = jax.vmap(life._logpdf)(start + start * jnp.expm1(offsets)) + offsets
    largest = jnp.max(terms, axis=0)  # Differentiated too, which keeps large slopes out of the sum.
    mean = jnp.sum(weights / 2 * jnp.exp(terms - largest[None]), axis=0)
    thin = largest + jnp.log(lower) + jnp.log(width * mean)
    return jnp.where(narrow, thin, tail + log1mexp(jnp.where(narrow, 1, gap)))


def quantile(life: Any, log_p: Any, log_q: Any, start: Any = 1.0) -> jax.Array:
    """The root of the smaller tail's equation, with implicit derivatives of any order."""
    left = log_p < log_q
    target = jnp.where(left, log_p, log_q)
    target, start, *_ = jnp.broadcast_arrays(target, start, *jax.tree.leaves(life))
    left = jnp.broadcast_to(left, target.shape)
    root = _search(*jax.lax.stop_gradient((life, target, start.astype(target.dtype))), left)
    found = (root > 0) & (root < jnp.inf)
    return jnp.where(found, implicit(life, target, jnp.where(found, root, 1), left), root)


def _log_tail(life: Any, t: jax.Array, left: jax.Array) -> jax.Array:
    below, above = life._log_tails(t)
    return jnp.where(left, below, above)


def _tail_equation(t: jax.Array, life: Any, target: jax.Array, left: jax.Array) -> jax.Array:
    return _log_tail(life, t, left) - target


def implicit(life: Any, target: jax.Array, root: jax.Array, left: jax.Array) -> jax.Array:
    """``root``, moving so that its log CDF (where ``left``) or log survival stays equal to ``target``."""
    return implicit_root(_tail_equation, root, life, target, left, log_scale=True)


def _search(life: Any, target: jax.Array, start: jax.Array, left: jax.Array) -> jax.Array:
    """Solve for log(-log tail) against log t, which is nearly straight in the far tails."""
    info = jnp.finfo(target.dtype)
    least, most, eps = 4 * float(info.tiny), float(info.max) / 4, float(info.eps)

    def evaluate(t: jax.Array, _: None) -> Evaluation:
        value, slope = jax.jvp(lambda t: _log_tail(life, t, left), (t,), (t,))
        # A kernel that fails does so at an extreme t, so the root lies towards the middle.
        early = jnp.where(jnp.isnan(value), t < 1, (value < target) == left)
        distance = abs(jnp.log(target / value))
        distance = jnp.where(jnp.isnan(distance), jnp.inf, distance)
        # Convergence is quadratic, so one more step from this close leaves only rounding error.
        tolerance = jnp.where(distance < math.sqrt(eps) / 30, math.sqrt(eps), 2 * eps)
        return Evaluation(jnp.where(early, -distance, distance), abs(slope / value), tolerance)

    invalid = ~(life._valid() & (target < 0))
    start = jnp.where(invalid, 1, jnp.clip(jnp.where(start > 0, start, 1), least, most))
    root = find_root(evaluate, start, (least, most), skip=invalid, log_scale=True)
    t = jnp.where(root.point > most / 2, jnp.inf, jnp.where(root.point < 2 * least, 0, root.point))
    return jnp.where(root.converged | root.collapsed, t, jnp.nan)
