"""An approach to a maximum by any optax optimiser."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.tracing import choose

_STEPS = 2000


def approach(objective: Callable[[jax.Array], jax.Array], start: jax.Array, optimiser: Any) -> jax.Array:
    """The highest point that the optimiser visits before its gradient is small or its steps run out."""
    import optax  # Slow to import, and needed by no other fit.

    optimiser = optax.with_extra_args_support(optimiser)

    def loss(point: jax.Array) -> jax.Array:
        value = -objective(point)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, state, best, step, _ = carry
        value, grad = jax.value_and_grad(loss)(point)
        best = choose(value < best[1], (point, value), best)
        updates, updated = optimiser.update(grad, state, point, value=value, grad=grad, value_fn=loss)
        updated = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), updated, state)
        going = jnp.isfinite(value) & (jnp.max(abs(grad)) > jnp.finfo(point.dtype).eps ** (1 / 3))
        return optax.apply_updates(point, updates), updated, best, step + 1, going

    carry = (start, optimiser.init(start), (start, jnp.asarray(jnp.inf, start.dtype)), 0, jnp.asarray(True))
    return lax.while_loop(lambda carry: carry[4] & (carry[3] < _STEPS), advance, carry)[2][0]
