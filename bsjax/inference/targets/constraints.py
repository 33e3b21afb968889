"""Constraints: the equations that hold a target at a value while the likelihood is maximised.

A constraint is a pytree with ``residual(model, params, u)``, a vector that is zero where the target equals u
on its unbounded scale. What is compiled depends on the type of the constraint, so one serves many targets.
"""

import dataclasses
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.aliases import Params
from bsjax.data import Covariate
from bsjax.models import Model


class Constraint(Protocol):
    def residual(self, model: Model, params: Params, u: Any) -> jax.Array: ...


class Equality(NamedTuple):
    """The plain constraint, for a target that has a formula."""

    target: Any

    def residual(self, model: Model, params: Params, u: Any) -> jax.Array:
        return jnp.reshape(self.target._linked(model, params) - u, 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Survival:
    """The log odds of outliving ``exp(log_t)`` at ``x`` are ``odds``. The flags mark which of these u is.

    Life quantiles, reliabilities and strengths are all this one equation. It needs no root, and it stays
    smooth where a fatigue limit makes a quantile infinite.
    """

    log_t: Any
    x: Covariate
    odds: Any
    is_t: Any
    is_x: Covariate
    is_odds: Any
    signed: bool = dataclasses.field(default=False, metadata={"static": True})
    """Whether u stands for the covariate itself and not for its logarithm."""

    def residual(self, model: Model, params: Params, u: Any) -> jax.Array:
        def covariate(moves: Any, given: Any) -> jax.Array:
            return jnp.where(moves, u if self.signed else jnp.exp(jnp.where(moves, u, 0)), given)

        x = jax.tree.map(covariate, self.is_x, self.x)
        found = survival_odds(model, params, jnp.exp(jnp.where(self.is_t, u, self.log_t)), x)
        return jnp.reshape(_near_probit(found) - _near_probit(jnp.where(self.is_odds, u, self.odds)), 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Coordinate:
    """That of any one parameter."""

    index: Any

    def residual(self, model: Model, params: Params, u: Any) -> jax.Array:
        return jnp.reshape(linked_params(model, params)[self.index] - u, 1)


def linked_params(model: Model, params: Params) -> jax.Array:
    """The parameters as a vector, each linked to the whole line."""
    return jnp.stack([model.range(n).link(params[n]) for n in model.names])


def survival_odds(model: Model, params: Params, t: Any, x: Covariate) -> jax.Array:
    """The log odds of outliving t, or NaN where the model has no distribution."""
    life = model.distribution(params, x)
    below, above = life._log_tails(t)
    return above - below + jnp.where(life._valid(), 0, jnp.nan).astype(above.dtype)


def _near_probit(odds: jax.Array) -> jax.Array:
    """Log odds grow as the square of a normal score. This is nearly linear in it, which suits Newton."""
    return odds * lax.rsqrt(jnp.sqrt(1 + (odds / 4) ** 2))
