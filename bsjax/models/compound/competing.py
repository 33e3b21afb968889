"""Competing failure modes, with causes known, partly known or unknown."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood
from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.distributions import Distribution
from bsjax.distributions.compound.competing import Competing
from bsjax.models.compound.base import CompoundModel
from bsjax.models.compound.rows import each_alone, failure_ranks, simplified, with_runouts
from bsjax.models.model import Model

_PREFERENCE = 100.0
"""How much more of a failure of doubtful cause a start gives to one mode than to each of the others."""
_POWERS = (0.25, 0.5, 1.0, 2.5, 5.0)
"""The failures' ranks are raised to these before they are cut into equal bands, for early or late cuts."""
_MOST_ORDERS = 6


class CompetingModel(CompoundModel):
    """Each mode has a life of its own, independent of the others, and the shortest is seen."""

    advice = (
        "Each mode needs several failures that it is known to have caused. Without known causes, modes can "
        "only be told apart where their hazards have clearly different shapes."
    )

    def __init__(self, name: str, components: Mapping[str, Model]) -> None:
        self.modes = tuple(components)
        super().__init__(name, list(components.values()), [f"_{label}" for label in components], {})
        each = (f"{label} ({model.name})" for label, model in components.items())
        self.description = f"the competing failure modes {', '.join(each)}"
        self.exchangeable = len(set(map(id, self.components))) == 1

    def combined(self, lives: tuple[Distribution, ...], params: Params) -> Distribution:
        return Competing(lives, self.modes)

    def ordered(self, params: Params, data: Data) -> Params:
        return self.by_median(params, data)[0] if data.mode is None else params

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        """Each mode is fitted to the failures that it is given, with all other specimens as runouts.

        One start shares a failure of doubtful cause equally among the modes that may have caused it. The
        others give the early failures to one mode, the next ones to another, and so on.
        """
        rows, count = simplified(data), len(self.modes)
        named = jnp.stack(likelihood.possible_modes(self.modes, data))
        possible = named | ~named.any(axis=0, keepdims=True)
        pooled = self.components[0].distribution(
            self.of_component(0, self.component_start(0, rows, {})), rows.x
        )
        ranks = failure_ranks(pooled, rows)[0]
        bands = jnp.stack([jnp.minimum(ranks**p * count, count - 1).astype(np.int32) for p in _POWERS])
        alike = self.exchangeable and data.mode is None and not fixed
        orders = itertools.islice(itertools.permutations(range(count)), 1 if alike else _MOST_ORDERS)
        preferred = [bands[:, None] == np.array(order, np.int32)[None, :, None] for order in orders]
        preferred = [jnp.zeros_like(possible)[None], *preferred]
        twice = jax.tree.map(lambda column: jnp.tile(column, 2), rows)
        twice = with_runouts(twice, np.arange(twice.rows) >= rows.rows)

        def start(preferred: jax.Array) -> Params:
            weights = jnp.where(possible, jnp.where(preferred, _PREFERENCE, 1), 1e-6).astype(rows.y.dtype)
            shares = jnp.where(rows.runout[None], 0, weights / jnp.sum(weights, axis=0, keepdims=True))
            found: dict[str, jax.Array] = {}
            for index, share in enumerate(shares):
                counts = twice.count * jnp.concatenate([share, 1 - share])
                found |= self.component_start(index, twice.replace(count=counts), fixed)
            return found

        return each_alone(jax.vmap(start)(jnp.concatenate(preferred)))

    def cautions(self, params: Params, data: Data, free: Sequence[str]) -> Iterator[str]:
        yield from super().cautions(params, data, free)
        if data.mode is None:
            yield (
                f"no failure has a known cause, so the modes of {self.name!r} are told apart only by the "
                "shapes of their hazards, and their labels mean nothing. Give the causes as mode= to Data."
            )
