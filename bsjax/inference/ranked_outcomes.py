"""The possible outcomes of a test whose failures decide when it stops: Type II, progressive or hybrid.

How many rows of each kind such a test has on average, at each value of the distribution function F, does not
depend on the model. The integrals are trapezoid rules in a logit of F, and the rows lie at its quantiles.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from bsjax.data import Kind
from bsjax.distributions import Distribution, generic
from bsjax.inference.outcomes import Outcomes, Resolution, conditional_distribution, rows_like, rows_of_kind
from bsjax.inference.specimen_information import cumulative_hazard, finite_time
from bsjax.models import Model
from bsjax.numerics.elementary import log1mexp
from bsjax.sampling import Design

_LONGEST_STEP = 0.2


class _Grid(NamedTuple):
    """log F and log(1 - F) at ascending nodes, and the expected number of rows of each kind there."""

    log_p: Any
    log_q: Any
    counts: dict[int, Any]


def ranked_outcomes(model: Model, values: jax.Array, design: Design) -> Outcomes:
    """The rows of a whole test, whose specimens are all alike."""
    dtype, x = values.dtype, jax.tree.map(lambda column: column[0], design.x)
    life, still = (
        conditional_distribution(model, point)(rows_like(level, values[:1]))
        for point, level in ((values, x), stop_gradient((values, x)))
    )
    resolution, parts = Resolution.of(life, dtype), []
    if design.ranks is None:
        grid = _progressive(design.removals, resolution)
    elif design.hybrid is None:
        grid = _type_two(design.n, *design.ranks, resolution)
    else:
        stop, hazard = _reachable_stop(life, still, finite_time(design.stop_at[:1], dtype), resolution)
        grid, runouts = _hybrid(design.n, design.ranks[1], design.hybrid, hazard, resolution)
        parts.append(rows_of_kind(Kind.RIGHT, stop, x, count=runouts))
    log_p, log_q, counts = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), grid)

    # A quantile may be infinite, or round to a threshold. The node with the most failures stands in for it.
    lives = still._quantile(*stop_gradient((log_p, log_q)))
    usable = (lives > 0) & (lives < np.inf) & jnp.isfinite(still._logpdf(lives))
    every = stop_gradient(sum(counts.values()))
    lost = jnp.sum(jnp.where(usable, 0, every)) > float(jnp.finfo(dtype).eps) ** 0.4 * jnp.sum(every)
    best = jnp.argmax(jnp.where(usable, stop_gradient(counts[Kind.EXACT]), -1))
    lives = life._quantile(*(jnp.where(usable, logs, logs[best]) for logs in (log_p, log_q)))
    rows = [
        rows_of_kind(Kind(kind), lives, x, count=jnp.where(lost, jnp.nan, jnp.where(usable, count, 0)))
        for kind, count in counts.items()
    ]
    return Outcomes(values, (*rows, *parts))


def _step(n: int, ranks: tuple[int, ...], resolution: Resolution) -> float:
    """A step in logit F that resolves the distribution of each of these order statistics."""
    spread = min(math.sqrt(1 / r + 1 / (n + 1 - r)) for r in ranks)
    return min(_LONGEST_STEP / resolution.refinement, spread / 2)


def _type_two(n: int, first: int, last: int, resolution: Resolution) -> _Grid:
    from scipy import special  # Slow to import.

    tail = math.exp(-resolution.depth)
    lowest, highest = (special.betaincinv(r, n + 1 - r, tail) for r in (first, n + 1 - last))
    step = _step(n, (first, last), resolution)
    logits = np.arange(special.logit(lowest), step - special.logit(highest), step)
    log_p, log_q = special.log_expit(logits), special.log_expit(-logits)

    def rank_density(r: int) -> np.ndarray:
        return special.softmax(r * log_p + (n + 1 - r) * log_q)

    # A life is seen if between first - 1 and last - 1 of the others are shorter.
    high_enough = special.betainc(first - 1, n + 1 - first, np.exp(log_p)) if first > 1 else 1
    low_enough = special.betainc(n - last, last, np.exp(log_q)) if last < n else 1
    seen = np.maximum(np.minimum(high_enough, low_enough) - (1 - np.maximum(high_enough, low_enough)), 0)
    counts: dict[int, Any] = {Kind.EXACT: n * step * np.exp(log_p + log_q) * seen}
    if first > 1:
        counts[Kind.LEFT] = (first - 1) * rank_density(first)
    if last < n:
        counts[Kind.RIGHT] = (n - last) * rank_density(last)
    return _Grid(log_p, log_q, counts)


@functools.lru_cache(maxsize=32)
def _progressive(removals: tuple[int, ...], resolution: Resolution) -> _Grid:
    """In the cumulative hazard H, the failures are a pure-death chain whose rates are the numbers at risk.

    Its forward equations are solved numerically, since their closed form is an alternating sum that loses all
    its digits by a few dozen failures.
    """
    from scipy import integrate, special  # Slow to import.

    withdrawn, depth = np.array(removals, float), resolution.depth
    at_risk = np.cumsum(withdrawn[::-1] + 1)[::-1]
    means, spreads = np.cumsum(1 / at_risk), np.sqrt(np.cumsum(at_risk**-2.0))
    step = min(_LONGEST_STEP / resolution.refinement, np.min(spreads / -np.expm1(-means)) / 2)
    # Bernstein's inequality bounds the H of the last failure, a sum of independent exponentials.
    latest = means[-1] + math.sqrt(2 * depth) * spreads[-1] + depth / at_risk[-1]
    logits = np.arange(-depth - math.log(at_risk[0]), latest + math.log(-math.expm1(-latest)) + step, step)
    log_p, log_q = special.log_expit(logits), special.log_expit(-logits)

    def slopes(states: np.ndarray, logit: float) -> np.ndarray:
        leaving = special.expit(logit) * at_risk * states  # dH/dlogit is F.
        return np.append(0, leaving[:-1]) - leaving

    initial, bands = np.eye(1, len(removals))[0], min(1, len(removals) - 1)
    states = integrate.odeint(slopes, initial, logits, ml=bands, mu=0, rtol=1e-12, atol=1e-18, mxstep=10**6)
    failures = step * np.exp(log_p)[:, None] * at_risk * np.maximum(states, 0)
    return _Grid(log_p, log_q, {Kind.EXACT: failures.sum(axis=1), Kind.RIGHT: failures @ withdrawn})


def _reachable_stop(
    life: Distribution, still: Distribution, stop: jax.Array, resolution: Resolution
) -> tuple[jax.Array, jax.Array]:
    """The stop time and its cumulative hazard. One beyond all lives, or before them, moves to their edge."""
    hazard = cumulative_hazard(still, stop_gradient(stop))
    least, most = float(jnp.finfo(stop.dtype).tiny) ** (1 / 3), 2 * resolution.depth
    edge = jnp.clip(hazard, least, most)
    time = jnp.where(edge == hazard, stop, still._quantile(log1mexp(edge), -edge))
    return time, jnp.where(edge == hazard, -life._logsf(time), edge)


def _hybrid(
    n: int, last: int, stops: str, hazard: jax.Array, resolution: Resolution
) -> tuple[_Grid, jax.Array]:
    """The grid, and the expected runouts at the stop time, which has this cumulative hazard.

    The nodes are even in the logit of the share of the lives before the stop, or after it. Their steps in
    logit F are then no longer, wherever the stop lies.
    """
    step, reach = _step(n, (last,), resolution), resolution.depth + math.log(n)
    logits = np.arange(-reach, reach + step, step)
    log_share, log_rest = (-np.logaddexp(0, side * logits).astype(hazard.dtype) for side in (-1, 1))
    log_failed, widths = log1mexp(hazard), n * step * jnp.exp(log_share + log_rest)

    def type_two(log_p: jax.Array, log_q: jax.Array, lives: jax.Array) -> _Grid:
        ends_the_test = jnp.exp(_log_binomial(n - 1, last - 1, log_p, log_q))
        counts = (lives * _still_running(n, last, log_p - log_q), lives * (n - last) * ends_the_test)
        return _Grid(log_p, log_q, dict(zip((Kind.EXACT, Kind.RIGHT), counts, strict=True)))

    before = generic.from_smaller_tail(log_failed + log_share, jnp.logaddexp(-hazard, log_failed + log_rest))
    lives, survivors = jnp.exp(log_failed) * widths, n * jnp.exp(-hazard)
    running = _still_running(n, last, log_failed + hazard)
    if stops == "first":
        return type_two(*before, lives), survivors * running
    after = generic.from_smaller_tail(jnp.logaddexp(log_failed, log_share - hazard), log_rest - hazard)
    grids = (
        _Grid(*before, {Kind.EXACT: lives, Kind.RIGHT: 0 * lives}),
        type_two(*after, jnp.exp(-hazard) * widths),
    )
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *grids), survivors * (1 - running)


def _log_binomial(n: int, k: int, log_p: jax.Array, log_q: jax.Array) -> jax.Array:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) + k * log_p + (n - k) * log_q


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _still_running(n: int, last: int, logit: jax.Array) -> jax.Array:
    """The chance that fewer than ``last`` of the other n - 1 specimens have failed, at this logit of F."""
    if last == n:
        return jnp.ones_like(logit)
    early = logit < 0
    a, b = (jnp.where(early, *pair).astype(logit.dtype) for pair in ((last, n - last), (n - last, last)))
    tail = jax.scipy.special.betainc(a, b, jax.nn.sigmoid(-abs(logit)))
    return jnp.where(early, 1 - tail, tail)


@_still_running.defjvp
def _still_running_jvp(n: int, last: int, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """JAX's own derivative of the incomplete beta function is NaN where its argument has underflowed."""
    log_p, log_q = jax.nn.log_sigmoid(primals[0]), jax.nn.log_sigmoid(-primals[0])
    slope = -(n - last) * jnp.exp(_log_binomial(n - 1, last - 1, log_p, log_q) + log_p)
    return _still_running(n, last, *primals), slope * tangents[0]
