"""The solver loop: Newton's method in a trust region, with a verdict on where it ended.

The objective should be of order one: an average over observations, not a sum.

A small gradient proves nothing, since it also vanishes far out on a ridge. There, however, the Newton *step*
stays long. So a peak is declared only where the step itself has vanished and the curvature is clearly
positive in every direction. All tolerances are powers of the round-off unit, so float32 needs no others.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.derivatives import expansion
from bsjax.numerics.linalg import Scalars, diagonal, diagonal_matrix, entries, is_definite
from bsjax.numerics.tracing import choose
from bsjax.optimize.trust_region import Point, damped

_CORRECTIONS = 3
_STALLS = 4
_LONG_CLIMB = 50


class Outcome(enum.IntEnum):
    """How a climb ended."""

    PEAK = 0
    RIDGE = 1
    """The objective has levelled off with no peak, or climbs into a boundary."""
    UNFINISHED = 2
    UNDEFINED = 3
    """The objective is not finite at the start."""


class Summit(NamedTuple):
    """The end of a climb. ``curvature`` is minus the Hessian; coordinates not ``free`` have the identity."""

    position: jax.Array
    value: jax.Array
    curvature: jax.Array
    free: jax.Array
    outcome: jax.Array
    iterations: jax.Array
    full_rank: jax.Array
    """Whether the metric was nonsingular at the start or at the end."""


class Terrain(NamedTuple):
    """What a climb knows besides the objective.

    Attributes:
        metric: From a position to a positive semidefinite matrix in which a step of length 1 is a
            substantial one, and a flag that the position has reached a degenerate limit.
        lower, upper: Bounds on the position, or None.
        labels: How many of the last coordinates only name a branch, and keep the value they start with.
    """

    metric: Callable[[jax.Array], tuple[jax.Array, jax.Array]]
    lower: Any = None
    upper: Any = None
    labels: int = 0


class _State(NamedTuple):
    best: Point
    first_metric: jax.Array
    trial: jax.Array
    radius: jax.Array
    length: jax.Array
    gain: jax.Array
    damping: jax.Array
    corrections: jax.Array
    stalls: jax.Array
    iterations: jax.Array
    blocked: jax.Array
    near: jax.Array
    settled: jax.Array


class Newton:
    """Maximises ``objective``, a function of a list of scalars, from any start like ``example``."""

    def __init__(
        self, objective: Callable[[Scalars], jax.Array], example: jax.Array, terrain: Terrain
    ) -> None:
        self.expand = expansion(objective, example)
        self.terrain = terrain
        self.eps = float(jnp.finfo(example.dtype).eps)

    def climb(self, start: jax.Array, budget: Any) -> Summit:
        """Climb for at most ``budget`` evaluations."""
        zero, count, no = jnp.zeros((), start.dtype), jnp.int32(0), jnp.asarray(False)
        blank = jnp.zeros(start.shape * 2, start.dtype)
        nowhere = Point(start, zero - jnp.inf, jnp.zeros_like(start), blank, blank)
        state = _State(
            nowhere, blank, start, zero + 2, zero, zero + jnp.inf, zero, count, count, count, no, no, no
        )
        state = lax.while_loop(
            lambda state: ~state.settled & (state.stalls < _STALLS) & (state.iterations < budget),
            self._advance,
            state,
        )
        return self._verdict(state)

    def _advance(self, state: _State) -> _State:
        eps = self.eps
        metric, degenerate = self.terrain.metric(state.trial)
        here = Point(state.trial, *self.expand(state.trial), metric)
        defined = jnp.isfinite(here.value + jnp.sum(here.curvature + metric + here.gradient[None, :]))
        # Close to a peak the gain is lost in the value's round-off, while the gradient still leads the way.
        noise = eps**0.625 + 8 * eps * abs(here.value)
        rise = here.value - state.best.value
        accepted = defined & (state.near | (rise >= jnp.where(state.gain < noise, -noise, 0)))
        # A long step along a curved ridge falls off its side. Climb back before judging it.
        correcting = defined & ~accepted & (state.corrections < _CORRECTIONS) & (state.gain > noise)
        best = choose(accepted, here, state.best)
        base = self._restrict(choose(accepted | correcting, here, state.best))[0]
        borne_out = accepted & (rise > state.gain / 4)
        radius = jnp.where(borne_out, jnp.maximum(state.radius, 3 * state.length), state.radius)
        radius = jnp.where(accepted | correcting, radius, state.length / 4)

        step = damped(base, radius, state.damping, correcting)
        # The step must vanish twice running. Just beside a level but curved valley floor the curvature along
        # the floor is spuriously positive, and only the second evaluation is close enough to show that.
        short = jnp.all(abs(step.move) <= eps ** (1 / 3) * _reach(base))
        near = (step.damping == 0) & (step.gain < eps**0.75) & short
        exact = (step.gain < eps**1.5) | (step.gain > state.gain / 4)
        settled = near & state.near & exact
        trial = base.position + step.move
        if self.terrain.lower is not None:
            trial = jnp.clip(trial, self.terrain.lower, self.terrain.upper)
        fading = ((step.gain <= state.gain) | ~accepted) & ~near
        stalls = jnp.where(step.gain < eps**0.75, state.stalls + fading, 0)
        lost = (best.value == -jnp.inf) | (accepted & degenerate)
        return _State(
            best=best,
            first_metric=jnp.where(state.iterations == 0, metric, state.first_metric),
            trial=trial,
            radius=radius,
            length=jnp.where(correcting, state.length, step.length),
            gain=jnp.where(correcting, state.gain, step.gain),
            damping=jnp.where(correcting, state.damping, step.damping),
            corrections=jnp.where(correcting, state.corrections + 1, 0),
            stalls=jnp.where(lost, _STALLS, jnp.where(correcting, state.stalls, stalls)),
            iterations=state.iterations + 1,
            blocked=lost | ~defined | (state.blocked & ~(accepted & (state.damping == 0))),
            near=near,
            settled=settled & ~lost,
        )

    def _restrict(self, point: Point) -> tuple[Point, jax.Array]:
        """The point as seen by the coordinates that nothing holds, and which those are."""
        position, gradient, terrain = point.position, point.gradient, self.terrain
        free = jnp.arange(position.shape[0]) < position.shape[0] - terrain.labels
        if terrain.lower is not None:
            low, high = position <= terrain.lower, position >= terrain.upper
            free &= ~((low & (gradient <= 0)) | (high & (gradient >= 0)))
        elif not terrain.labels:
            return point, free
        curvature, metric = _only(free, point.curvature), _only(free, point.metric)
        return Point(position, point.value, jnp.where(free, gradient, 0), curvature, metric), free

    def _verdict(self, state: _State) -> Summit:
        eps = self.eps
        point, free = self._restrict(state.best)
        curvature, metric, first = point.curvature, point.metric, _only(free, state.first_metric)
        own = diagonal_matrix(abs(diagonal(curvature)))
        wide = metric + diagonal_matrix(_reach(point) ** -2)
        tests = [
            curvature - eps**0.6 * wide - 64 * eps * own,
            curvature - eps**0.6 * wide - eps**0.4 * own,
            curvature + 1e-3 * (wide + own),
            metric - diagonal_matrix(256 * eps * diagonal(metric)),
            first - diagonal_matrix(256 * eps * diagonal(first)),
        ]
        resolved, steep, concave, *ranks = entries(jax.vmap(is_definite)(jnp.stack(tests)))
        stalled = state.settled | (state.stalls >= _STALLS)
        # A curved ridge is followed too slowly to level off, but it shows in the conditioning.
        levelled = ~steep & concave & (stalled | (state.iterations >= _LONG_CLIMB))
        levelled |= ~state.settled & stalled & (state.damping == 0)  # Full steps, but no gain from them.
        outcome = jnp.select(
            [
                point.value == -jnp.inf,
                state.settled & resolved & ranks[0],
                levelled | (stalled & state.blocked),
            ],
            [Outcome.UNDEFINED.value, Outcome.PEAK.value, Outcome.RIDGE.value],
            Outcome.UNFINISHED.value,
        ).astype(jnp.int32)
        position = jnp.where(outcome == Outcome.PEAK.value, state.trial, point.position)
        return Summit(position, point.value, curvature, free, outcome, state.iterations, ranks[0] | ranks[1])


def _only(free: jax.Array, matrix: jax.Array) -> jax.Array:
    return jnp.where(free[:, None] & free[None, :], matrix, jnp.eye(free.shape[0], dtype=matrix.dtype))


def _reach(point: Point) -> jax.Array:
    """The size against which a change in each coordinate counts as large or small."""
    return abs(point.position) + jnp.minimum(1, lax.rsqrt(diagonal(point.metric)))
