"""Where Newton's method goes next from a point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.linalg import Cholesky, diagonal, diagonal_matrix, inner


class Point(NamedTuple):
    """A position with the objective's expansion there. ``curvature`` is minus the Hessian."""

    position: jax.Array
    value: jax.Array
    gradient: jax.Array
    curvature: jax.Array
    metric: jax.Array | None


class Step(NamedTuple):
    """A move within the trust radius, with the gain that the quadratic model predicts for it."""

    move: jax.Array
    length: jax.Array
    gain: jax.Array
    damping: jax.Array
    """0 for the full Newton step."""


def shortened(newton: jax.Array, decrement: jax.Array, radius: jax.Array) -> Step:
    """The Newton step cut to the radius: enough for a concave objective in well-scaled coordinates."""
    length = jnp.sqrt(inner(newton, newton))
    share = jnp.minimum(1, radius / length)
    return Step(share * newton, share * length, share * (1 - share / 2) * decrement, 1 - share)


def damped(point: Point, radius: jax.Array, hint: jax.Array) -> Step:
    """The Levenberg-Marquardt step with about the least damping that keeps it within the radius.

    Unlike a shortened step it settles the stiff directions in full while it limits the flat ones, which is
    what following a ridge takes. ``hint`` is the damping of the step before.
    """
    assert point.metric is not None
    eps = jnp.finfo(radius.dtype).eps
    floor = 64 * eps * diagonal(point.metric) + (eps / (1 + abs(point.position))) ** 2
    metric = point.metric + diagonal_matrix(floor)

    def unsuitable(state: tuple[Step, jax.Array]) -> jax.Array:
        step, tries = state
        return ~(step.length <= radius) & (tries < 64)

    def attempt(state: tuple[Step, jax.Array]) -> tuple[Step, jax.Array]:
        step, tries = state
        # Undamped first. After that the rungs widen, so that any scale is reached in a few dozen tries.
        rung = jnp.where(tries < 12, 4.0, 64.0).astype(radius.dtype)
        first = jnp.where(hint > 0, hint / 64, jnp.minimum(step.gain, 1) / radius**2 / 4096)
        damping = jnp.where(tries == 0, 0, jnp.where(tries == 1, jnp.fmax(first, eps), step.damping * rung))
        factor = Cholesky(point.curvature + damping * metric)
        move = factor.solve(point.gradient)
        squared = inner(move, inner(metric, move[:, None]))
        gain = (inner(move, point.gradient) + damping * squared) / 2
        return Step(
            move, jnp.where(factor.definite, jnp.sqrt(abs(squared)), jnp.inf), gain, damping
        ), tries + 1

    none = Step(point.gradient, radius + jnp.inf, 0 * radius, 0 * radius)
    return lax.while_loop(unsuitable, attempt, (none, jnp.int32(0)))[0]
