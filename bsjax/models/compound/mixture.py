"""Populations of two kinds of specimen: limited failure populations and mixtures."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.distributions import Distribution
from bsjax.distributions.compound.mixture import Limited, Mixture
from bsjax.models.compound.base import CompoundModel
from bsjax.models.compound.rows import each_alone, failure_counts, failure_ranks, simplified
from bsjax.models.model import Model
from bsjax.numerics.ranges import PROBABILITY
from bsjax.numerics.tracing import without_gradient

# The first component starts on the failures whose ranks, as shares of them all, lie between two such ends.
_EARLY = [(0.0, end) for end in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)]
_INNER = [(0.1, 0.35), (0.25, 0.5), (0.4, 0.65), (0.55, 0.8), (0.7, 0.95), (0.2, 0.8)]
_LEAST_SHARE = 1e-4
"""Each component keeps this share of the other's rows, so that it always has a start."""
_FEW_FAILURES = 5


class LimitedModel(CompoundModel):
    """Only a ``fraction`` of the specimens can fail."""

    advice = (
        "If the fraction ran to 1, the data give no sign that some specimens cannot fail: fit the model "
        "without it. The failures have to thin out well before the runouts are stopped."
    )

    def __init__(self, name: str, model: Model) -> None:
        super().__init__(name, [model], [""], {"fraction": PROBABILITY})
        self.description = f"{model.name}, for specimens of which only a fraction can fail"

    def combined(self, lives: tuple[Distribution, ...], params: Params) -> Distribution:
        return Limited(lives, params["fraction"])

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        """Starts at which none of the runouts can fail, some can, and most can."""
        rows = simplified(data)
        failures = jnp.sum(failure_counts(rows))
        runouts = jnp.sum(rows.count) - failures

        def start(share: jax.Array) -> Params:
            count = jnp.where(rows.runout, share * rows.count, rows.count)
            fraction = (jnp.sum(count) + 0.5) / (failures + runouts + 1)
            return {**self.component_start(0, rows.replace(count=count), fixed), "fraction": fraction}

        some = jnp.minimum(failures / jnp.maximum(2 * runouts, 1), 0.3)
        return each_alone(jax.vmap(start)(jnp.stack([_LEAST_SHARE * some, some, 0 * some + 0.8])))


class MixtureModel(CompoundModel):
    """A ``fraction`` of the specimens follow the first component, and the rest the second."""

    advice = (
        "Here the likelihood has no interior maximum: the components merge, one vanishes, or one narrows "
        "onto a single life. The data do not show two populations, so fit one."
    )

    def __init__(self, name: str, first: Model, second: Model) -> None:
        super().__init__(name, [first, second], ["_1", "_2"], {"fraction": PROBABILITY})
        self.description = f"a mixture of two populations, {first.name} and {second.name}"
        self.unbounded = "as one component narrows onto a single life"
        self.exchangeable = first is second

    def combined(self, lives: tuple[Distribution, ...], params: Params) -> Distribution:
        return Mixture(lives, params["fraction"])

    def ordered(self, params: Params, data: Data) -> Params:
        found, order = self.by_median(params, data)
        return found | {"fraction": jnp.where(order[0] == 0, params["fraction"], 1 - params["fraction"])}

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        """Each start gives one component a run of consecutive failures, and the other all the rest."""
        rows = simplified(data)
        pooled = self.components[0].distribution(
            self.of_component(0, self.component_start(0, rows, {})), rows.x
        )
        ranks, odds = failure_ranks(pooled, rows)
        runs = [(ranks >= low) & (ranks < high) for low, high in (*_EARLY, *_INNER)]
        first = jnp.stack([*runs, *_before_widest_gaps(odds, failure_counts(rows))]) & ~rows.runout[None]
        if fixed or not self.exchangeable:
            first = jnp.concatenate([first, ~first])

        def start(first: jax.Array) -> Params:
            counts = [jnp.where(own, rows.count, _LEAST_SHARE * rows.count) for own in (first, ~first)]
            one, other = (self.component_start(i, rows.replace(count=c), fixed) for i, c in enumerate(counts))
            return {**one, **other, "fraction": (jnp.sum(counts[0]) + 0.5) / (jnp.sum(rows.count) + 2)}

        return each_alone(jax.vmap(start)(first))

    def cautions(self, params: Params, data: Data, free: Sequence[str]) -> Iterator[str]:
        yield from super().cautions(params, data, free)
        params, data = without_gradient((params, data))
        first, failures = _failures_of_first(self.distribution(params, data.x), data), data.failures
        for index, count in enumerate((float(first), failures - float(first))):
            if count < _FEW_FAILURES and self.of_component(index, dict.fromkeys(free)):
                yield (
                    f"component {index + 1} of {self.name!r} accounts for only {count:.1f} failures. Lives "
                    "that lie close together by chance give such a maximum: do not take it for a population."
                )


@jax.jit
def _failures_of_first(life: Mixture, data: Data) -> jax.Array:
    """How many of the failures belong to the first component, on average."""
    rows = simplified(data)
    share = life.fraction * jnp.exp(life.components[0]._logpdf(rows.y) - life._logpdf(rows.y))
    return jnp.sum(jnp.where(rows.runout, 0, rows.count * share))


def _before_widest_gaps(odds: jax.Array, counts: jax.Array) -> list[jax.Array]:
    """For each of the two widest gaps that have two failures on either side, the rows before it."""
    order = jnp.argsort(jnp.where(counts > 0, odds, np.inf))
    odds_in_order, before = odds[order], jnp.cumsum(counts[order])
    gaps = jnp.diff(jnp.arcsinh(odds_in_order), append=0)
    gaps = jnp.where((before >= 2) & (before <= before[-1] - 2), gaps, -1)
    return [odds <= odds_in_order[place] for place in jnp.argsort(-gaps)[:2]]
