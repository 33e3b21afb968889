"""Where Newton's method goes next from a point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.linalg import diagonal, diagonal_matrix, solve


class Point(NamedTuple):
    """A position with the objective's expansion there. ``curvature`` is minus the Hessian."""

    position: jax.Array
    value: jax.Array
    gradient: jax.Array
    curvature: jax.Array
    metric: jax.Array


class Step(NamedTuple):
    """A move, its length in the metric, and the gain that the quadratic model predicts for it."""

    move: jax.Array
    length: jax.Array
    gain: jax.Array
    damping: jax.Array
    """0 for the full Newton step."""


def damped(point: Point, radius: jax.Array, hint: jax.Array) -> Step:
    """The Levenberg-Marquardt step with about the least damping that keeps it within the radius.

    Unlike a shortened Newton step it settles the stiff directions in full while it limits the flat ones,
    which is what following a ridge takes. ``hint`` is the damping of the step before.
    """
    eps = float(jnp.finfo(radius.dtype).eps)
    floor = 64 * eps * diagonal(point.metric) + (eps / (1 + abs(point.position))) ** 2
    metric = point.metric + diagonal_matrix(floor)

    def unsuitable(state: tuple[Step, jax.Array]) -> jax.Array:
        step, tries = state
        return ~(step.length <= radius) & (tries < 64)

    def attempt(state: tuple[Step, jax.Array]) -> tuple[Step, jax.Array]:
        step, tries = state
        # Undamped first. After that the rungs widen, so that any scale is reached in a few dozen tries.
        rung = jnp.where(tries < 12, 4.0, 64.0).astype(radius.dtype)
        first = jnp.fmax(
            jnp.where(hint > 0, hint / 64, jnp.minimum(abs(step.gain), 1) / radius**2 / 256), eps
        )
        damping = jnp.where(tries == 0, 0, jnp.where(tries == 1, first, step.damping * rung))
        move, definite = solve(point.curvature + damping * metric, point.gradient)
        squared = jnp.sum(metric * move[:, None] * move[None, :])
        gain = (jnp.sum(move * point.gradient) + damping * squared) / 2
        return Step(move, jnp.where(definite, jnp.sqrt(abs(squared)), jnp.inf), gain, damping), tries + 1

    none = Step(point.gradient, radius + jnp.inf, 0 * radius, 0 * radius)
    return lax.while_loop(unsuitable, attempt, (none, jnp.int32(0)))[0]
