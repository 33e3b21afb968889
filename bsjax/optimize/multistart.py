"""The best of several climbs."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.numerics.linalg import Scalars, entries
from bsjax.numerics.programs import hoist
from bsjax.numerics.tracing import choose
from bsjax.optimize.newton import Newton, Outcome, Summit


def shortlist(objective: Callable[[Scalars], jax.Array], groups: Sequence[jax.Array]) -> jax.Array:
    """The highest candidate of each group. A group is an array with one candidate in each row."""
    contested = [group for group in groups if len(group) > 1]
    if not contested:
        return jnp.concatenate(list(groups))
    lean = hoist(objective, entries(groups[0][0]))
    values = lax.map(lambda point: lean(entries(point)), jnp.concatenate(contested))
    values = jnp.where(jnp.isfinite(values), values, -jnp.inf)
    scores = iter(jnp.split(values, np.cumsum([len(group) for group in contested])[:-1]))
    return jnp.stack([group[jnp.argmax(next(scores)) if len(group) > 1 else 0] for group in groups])


def best_summit(newton: Newton, starts: jax.Array, budget: Any, *, enough: Any = jnp.inf) -> Summit:
    """Climb from each start in turn and keep the highest end.

    A peak is preferred to a ridge of the same height, but never to one that is measurably higher. The search
    ends early at a peak higher than ``enough``.
    """
    size, dtype = starts.shape[1], starts.dtype
    margin = newton.eps**0.7

    def rank(summit: Summit, lead: float) -> jax.Array:
        bonus = jnp.select(
            [summit.outcome == Outcome.PEAK.value, summit.outcome == Outcome.RIDGE.value], [2, 1]
        )
        allowance = margin + 8 * newton.eps * abs(summit.value)
        return jnp.where(
            summit.value > -jnp.inf, summit.value + (bonus.astype(dtype) + lead) * allowance, -jnp.inf
        )

    def unfinished(state: tuple[jax.Array, Summit]) -> jax.Array:
        index, best = state
        return (index < starts.shape[0]) & ~((best.value > enough) & (best.outcome == Outcome.PEAK.value))

    def attempt(state: tuple[jax.Array, Summit]) -> tuple[jax.Array, Summit]:
        index, best = state
        # Under vmap a finished replicate still runs this body; with no budget it holds nobody up.
        summit = newton.climb(starts[index], jnp.where(unfinished(state), budget, 0))
        higher = choose(rank(summit, 0) > rank(best, 0.5), summit, best)  # Of equals, the earlier.
        return index + 1, higher._replace(full_rank=summit.full_rank | best.full_rank)

    undefined = Summit(
        starts[0],
        jnp.asarray(-jnp.inf, dtype),
        jnp.eye(size, dtype=dtype),
        jnp.ones(size, bool),
        jnp.int32(Outcome.UNDEFINED.value),
        jnp.int32(0),
        jnp.asarray(False),
    )
    return lax.while_loop(unfinished, attempt, (jnp.int32(0), undefined))[1]
