"""The failure modes of a simulated test, and their masking.

Given when a specimen failed, its mode does not depend on how the test was run. So modes are drawn last, for
the rows of any design.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax import likelihood
from bsjax.aliases import Array
from bsjax.data import Data, Kind
from bsjax.distributions import Distribution
from bsjax.distributions.base import open_uniform

_EM_STEPS = 100


def with_modes(life: Distribution, data: Data, key: jax.Array) -> Data:
    """One replicate with the mode of each failure. That of a row which stands for several stays unknown."""
    labels = tuple(sorted(life._modes))
    shares = jnp.exp(likelihood.log_mode_shares(lax.stop_gradient(life), lax.stop_gradient(data)))
    drawn = _categorical(shares, open_uniform(key, data.y.shape, data.y.dtype))
    bits = jnp.asarray([1 << labels.index(label) for label in life._modes], np.int32)[drawn]
    seen = ~data.runout & (data.weights == 1) & (np.arange(data.rows) < data.rows - len(data.tail))
    return data.replace(mode=jnp.where(seen & ~data.is_kind(Kind.INVALID), bits, 0), modes=labels)


class Masking(NamedTuple):
    """What a sample's failures show of their causes.

    Attributes:
        possible: For each mode in sorted order, whether it may have caused each row: (..., modes, rows).
        failures: How many failures each row stands for.
    """

    possible: Array
    failures: Array

    @classmethod
    def of(cls, modes: tuple[str, ...], data: Data) -> "Masking":
        """That of one sample or of each replicate."""
        named = [
            jnp.broadcast_to(may_be, data.y.shape)
            for may_be in likelihood.possible_modes(tuple(sorted(modes)), data)
        ]
        possible = jnp.stack(named, axis=-2)
        failures = jnp.broadcast_to(jnp.where(data.runout, 0, data.weights), data.y.shape)
        return cls(possible | ~possible.any(axis=-2, keepdims=True), failures)

    def rates(self) -> jax.Array:
        """For each mode, the chance that a failure which it caused is reported as each row was.

        Masking is independent of the cause (coarsening at random), so a row's rate is its count over the
        failures that its modes caused between them. The EM algorithm apportions those.
        """
        possible = self.possible.astype(self.failures.dtype)

        def each_row(caused: jax.Array) -> jax.Array:
            total = jnp.sum(possible * caused[:, None], axis=0)
            return possible * (self.failures / jnp.where(total > 0, total, 1))[None]

        start = jnp.ones(len(possible), possible.dtype)
        return each_row(
            lax.fori_loop(0, _EM_STEPS, lambda _, caused: caused * each_row(caused).sum(axis=1), start)
        )

    def applied(self, data: Data, key: jax.Array) -> Data:
        """A replicate from :func:`with_modes`, with its causes masked as often as these were."""
        modes, rows = self.possible.shape
        cumulative, chance = jnp.cumsum(self.rates(), axis=1), open_uniform(key, data.y.shape, data.y.dtype)
        places = jax.vmap(lambda rates: jnp.searchsorted(rates, chance))(cumulative)
        powers = (1 << np.arange(modes, dtype=np.int32))[:, None]
        place = jnp.sum(jnp.where(data.mode[None] == powers, places, 0), axis=0)
        reported = jnp.sum(jnp.where(self.possible, powers, 0), axis=0, dtype=np.int32)
        masked = (data.mode != 0) & (place < rows)
        return data.replace(mode=jnp.where(masked, reported[jnp.minimum(place, rows - 1)], data.mode))


def _categorical(shares: jax.Array, uniform: jax.Array) -> jax.Array:
    cumulative = jnp.cumsum(shares, axis=0)
    return jnp.sum(cumulative[:-1] < (uniform * cumulative[-1])[None], axis=0)
