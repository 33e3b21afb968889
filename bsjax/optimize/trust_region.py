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


def damped(point: Point, radius: jax.Array, hint: jax.Array, correcting: jax.Array) -> Step:
    """The Levenberg-Marquardt step with about the least damping that keeps it within the radius.

    Unlike a shortened Newton step it settles the stiff directions in full while it limits the flat ones,
    which is what following a ridge takes. ``hint`` is the damping of the step before. A step that is
    ``correcting`` is always damped, and by the diagonal, so that it goes back to the ridge and not along it.
    """
    eps = float(jnp.finfo(radius.dtype).eps)
    own, size = diagonal(point.metric), abs(point.position)
    # A large relative change in a coordinate counts as a long step even where the metric hardly feels it.
    relative = (size + jnp.minimum(lax.rsqrt(own), (1 + size) / eps**0.5)) ** -2
    metric = jnp.where(correcting, 0, point.metric) + diagonal_matrix(
        relative + jnp.where(correcting, own, 64 * eps * own)
    )
    radius = jnp.where(correcting, jnp.maximum(radius, 2), radius)
    least = jnp.where(correcting, 1e-4, 0).astype(radius.dtype)

    def unsuitable(state: tuple[Step, jax.Array]) -> jax.Array:
        step, tries = state
        return ~(step.length <= radius) & (tries < 64)

    def attempt(state: tuple[Step, jax.Array]) -> tuple[Step, jax.Array]:
        step, tries = state
        # The rungs widen, so that any scale is reached in a few dozen tries.
        rung = jnp.where(tries < 12, 4.0, 64.0).astype(radius.dtype)
        guess = jnp.where(hint > 0, hint / 16, jnp.minimum(abs(step.gain), 1) / radius**2 / 64)
        further = jnp.where(step.damping > 0, step.damping * rung, jnp.fmax(guess, eps))
        damping = jnp.where(tries == 0, least, further)
        move, definite = solve(point.curvature + damping * metric, point.gradient)
        squared = jnp.sum(metric * move[:, None] * move[None, :])
        gain = (jnp.sum(move * point.gradient) + damping * squared) / 2
        return Step(move, jnp.where(definite, jnp.sqrt(abs(squared)), jnp.inf), gain, damping), tries + 1

    none = Step(point.gradient, radius + jnp.inf, 0 * radius, 0 * radius)
    return lax.while_loop(unsuitable, attempt, (none, jnp.int32(0)))[0]
