"""Parts of a sample, to which the components of a model are fitted for a start."""

import jax
import jax.numpy as jnp

from bsjax.aliases import Array, Params
from bsjax.data import Data, Kind
from bsjax.distributions import Distribution
from bsjax.models import starts as candidates
from bsjax.models.parameterization import typical_lives


def simplified(data: Data) -> Data:
    """Failures and runouts with counts, and nothing else: a censored failure is given a typical life."""
    censored = Kind.RIGHT in (*data.kinds, *data.tail)
    rows = Data(typical_lives(data), x=data.x, count=jnp.asarray(data.weights), check=False)
    return with_runouts(rows, data.runout) if censored else rows


def with_runouts(rows: Data, runout: Array) -> Data:
    return rows.replace(kind=jnp.asarray(runout, jnp.int8), kinds=(Kind.EXACT, Kind.RIGHT))


def failure_counts(rows: Data) -> jax.Array:
    return jnp.where(rows.runout, 0, rows.weights)


def failure_ranks(life: Distribution, rows: Data) -> tuple[jax.Array, jax.Array]:
    """For each row, the share of the failures that are earlier for their x, and its log odds of failure."""
    below, above = life._log_tails(rows.y)
    counts, order = failure_counts(rows), jnp.argsort(below - above)
    shares = (jnp.cumsum(counts[order]) - counts[order] / 2) / jnp.maximum(jnp.sum(counts), 1)
    return shares[jnp.argsort(order)], below - above


def each_alone(starts: Params) -> list[Params]:
    """A group for each of these candidates, so that a search starts from every one."""
    return candidates.in_groups(starts, len(next(iter(starts.values()))))
