"""The root of one increasing equation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

_MOST_STEPS = 100


class Root(NamedTuple):
    """``extra`` comes from the last evaluation, one negligible step before ``point``."""

    point: jax.Array
    found: jax.Array
    iterations: jax.Array
    extra: Any


def bracketed_newton(
    evaluate: Callable[[jax.Array], tuple[jax.Array, jax.Array, Any]],
    start: jax.Array,
    bracket: tuple[jax.Array, jax.Array],
    *,
    longest_step: Any,
    tolerance: Any,
) -> Root:
    """Newton's method with bisection, for a function that is negative below its root and positive above.

    ``evaluate`` returns the value, the slope and any pytree to keep. The bracket need not hold a root: only a
    Newton step below ``tolerance`` counts as having found one.
    """

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        root, lower, upper, _ = state
        value, slope, extra = evaluate(root.point)
        lower, upper = jnp.where(value < 0, root.point, lower), jnp.where(value > 0, root.point, upper)
        move = jnp.where(slope > 0, -value / slope, -jnp.sign(value) * longest_step)
        found = (slope > 0) & (abs(move) <= tolerance)
        point = root.point + jnp.clip(move, -longest_step, longest_step)
        point = jnp.where(found | ((point > lower) & (point < upper)), point, (lower + upper) / 2)
        going = ~found & jnp.isfinite(value) & (upper - lower > tolerance)
        return Root(point, found, root.iterations + 1, extra), lower, upper, going

    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(evaluate, start)[2])
    first = Root(start, jnp.bool_(False), jnp.int32(0), blank)
    return lax.while_loop(
        lambda state: state[3] & (state[0].iterations < _MOST_STEPS), step, (first, *bracket, jnp.bool_(True))
    )[0]


def as_root_of(equation: Callable[[jax.Array], jax.Array], root: jax.Array) -> jax.Array:
    """``root``, with derivatives from the implicit function theorem in place of those of the iteration."""
    return lax.custom_root(
        equation, lax.stop_gradient(root), lambda _, known: known, lambda line, y: y / line(jnp.ones_like(y))
    )
