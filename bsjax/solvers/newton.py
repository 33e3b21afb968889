"""The one solver loop: Newton's method in a trust region, with a verdict on where it ended.

The objective should be of order one: an average over observations, not a sum.

A small gradient proves nothing, since it also vanishes far out on a ridge. There, however, the Newton *step*
stays long. So a peak is declared only where the step itself has vanished and the curvature is clearly
positive in every direction.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.derivatives import Scalars, expansion
from bsjax.numerics.linalg import Cholesky, diagonal, diagonal_matrix, entries, inner
from bsjax.numerics.tracing import choose
from bsjax.solvers.steps import Point, damped, shortened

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
    """The end of a climb. ``curvature`` is minus the Hessian, with the identity for coordinates not ``free``."""

    position: jax.Array
    value: jax.Array
    curvature: jax.Array
    free: jax.Array
    outcome: jax.Array
    iterations: jax.Array
    full_rank: jax.Array
    """Whether the metric was nonsingular anywhere on the way."""


class Terrain(NamedTuple):
    """What a careful climb knows besides the objective.

    Attributes:
        metric: From a position to a positive semidefinite matrix in which a step of length 1 is a
            substantial one, and a flag that the position has reached a degenerate limit.
        lower, upper: Bounds on the position, or None.
        labels: How many of the last coordinates only name a branch, and keep the value they start with.
    """

    metric: Callable[[jax.Array], tuple[jax.Array, jax.Array]]
    lower: jax.Array | None = None
    upper: jax.Array | None = None
    labels: int = 0


class _State(NamedTuple):
    best: Point
    trial: jax.Array
    radius: jax.Array
    length: jax.Array
    gain: jax.Array
    damping: jax.Array
    decrement: jax.Array
    corrections: jax.Array
    stalls: jax.Array
    iterations: jax.Array
    blocked: jax.Array
    settled: jax.Array
    full_rank: jax.Array


class Newton:
    """Maximises ``objective``, a function of a list of scalars, from any start like ``example``.

    Without ``terrain`` the climb is the quick kind, for objectives that are nearly concave in well-scaled
    coordinates, and any outcome but PEAK means only "ask a careful climb". With it, steps are damped in the
    metric, a step that leaves a curved ridge is pulled back before it is judged, and the outcome is final.
    """

    def __init__(
        self, objective: Callable[[Scalars], jax.Array], example: jax.Array, terrain: Terrain | None = None
    ) -> None:
        self.expand = expansion(objective, example)
        self.terrain = terrain
        self.eps = float(jnp.finfo(example.dtype).eps)

    def climb(self, start: jax.Array, budget: Any) -> Summit:
        """Climb for at most ``budget`` evaluations."""
        zero, count, no = jnp.zeros((), start.dtype), jnp.int32(0), jnp.asarray(False)
        square = jnp.eye(start.shape[0], dtype=start.dtype)
        nowhere = Point(start, zero - jnp.inf, 0 * start, square, square if self.terrain else None)
        far = zero + jnp.inf
        state = _State(nowhere, start, zero + 4, zero, far, zero, far, count, count, count, no, no, no)
        state = lax.while_loop(
            lambda state: ~state.settled & (state.stalls < _STALLS) & (state.iterations < budget),
            self._advance,
            state,
        )
        return self._verdict(state)

    def _advance(self, state: _State) -> _State:
        eps, best = self.eps, state.best
        here, degenerate = self._evaluate(state.trial)
        defined = jnp.isfinite(here.value + jnp.sum(here.gradient) + jnp.sum(here.curvature))
        # Close to a peak the gain is lost in the value's round-off, while the gradient still leads the way.
        noise = eps**0.625 + 8 * eps * abs(here.value)
        accepted = defined & (here.value >= best.value - jnp.where(state.gain < noise, noise, 0))
        best = base = choose(accepted, here, best)
        correcting = jnp.asarray(False)
        if self.terrain:
            correcting = defined & ~accepted & (state.corrections < _CORRECTIONS) & (state.gain > noise)
            base = choose(correcting, here, best)
        borne_out = accepted & (here.value - state.best.value > state.gain / 4)
        radius = jnp.where(borne_out, jnp.maximum(state.radius, 3 * state.length), state.radius)
        radius = jnp.where(accepted | correcting, radius, state.length / 4)

        base = self._restrict(base)[0]
        full_rank = state.full_rank
        if base.metric is not None:
            full_rank |= (
                Cholesky(base.metric - diagonal_matrix(256 * eps * diagonal(base.metric))).definite & accepted
            )
        factor = Cholesky(base.curvature)
        newton = factor.solve(base.gradient)
        decrement = inner(newton, base.gradient)
        step = damped(base, radius, state.damping) if self.terrain else shortened(newton, decrement, radius)
        at_noise_floor = (decrement < eps**0.75) & (decrement > state.decrement / 4)
        settled = (
            factor.definite
            & ~correcting
            & ((decrement < eps) | at_noise_floor)
            & jnp.all(abs(newton) <= eps ** (1 / 3) * self._reach(base))
        )

        trial = base.position + jnp.where(settled, newton, step.move)
        if self.terrain and self.terrain.lower is not None:
            trial = jnp.clip(trial, self.terrain.lower, self.terrain.upper)
        fading = (step.gain <= state.gain) | ~accepted
        stalls = jnp.where(step.gain < eps**0.75, state.stalls + fading, 0)
        lost = (best.value == -jnp.inf) | (accepted & degenerate)
        return _State(
            best=best,
            trial=trial,
            radius=radius,
            length=jnp.where(correcting, state.length, step.length),
            gain=jnp.where(correcting, state.gain, step.gain),
            damping=step.damping,
            decrement=decrement,
            corrections=jnp.where(correcting, state.corrections + 1, 0),
            stalls=jnp.where(lost, _STALLS, jnp.where(correcting, state.stalls, stalls)),
            iterations=state.iterations + 1,
            blocked=lost | ~defined | (state.blocked & ~(accepted & (state.damping == 0))),
            settled=settled & ~lost,
            full_rank=full_rank,
        )

    def _evaluate(self, position: jax.Array) -> tuple[Point, Any]:
        metric, degenerate = self.terrain.metric(position) if self.terrain else (None, False)
        value, gradient, curvature = self.expand(position)
        if metric is not None:
            value = jnp.where(jnp.isfinite(jnp.sum(metric)), value, jnp.nan)
        return Point(position, value, gradient, curvature, metric), degenerate

    def _restrict(self, point: Point) -> tuple[Point, jax.Array]:
        """The point as seen by the coordinates that no bound holds, and which those are."""
        position, gradient, terrain = point.position, point.gradient, self.terrain
        if not terrain or (terrain.lower is None and not terrain.labels):
            return point, jnp.ones(position.shape, bool)
        free = jnp.arange(position.shape[0]) < position.shape[0] - terrain.labels
        if terrain.lower is not None:
            low, high = position <= terrain.lower, position >= terrain.upper
            free &= ~((low & (gradient <= 0)) | (high & (gradient >= 0)))
        identity = jnp.eye(free.shape[0], dtype=position.dtype)
        both = free[:, None] & free[None, :]
        assert point.metric is not None
        curvature, metric = (jnp.where(both, matrix, identity) for matrix in (point.curvature, point.metric))
        return Point(position, point.value, jnp.where(free, gradient, 0), curvature, metric), free

    def _reach(self, point: Point) -> jax.Array:
        """The size against which a change in each coordinate counts as large or small."""
        unit = 1 if point.metric is None else jnp.minimum(1, lax.rsqrt(diagonal(point.metric)))
        return abs(point.position) + unit

    def _verdict(self, state: _State) -> Summit:
        eps = self.eps
        point, free = self._restrict(state.best)
        own = diagonal_matrix(abs(diagonal(point.curvature)))

        def curved(margin: jax.Array) -> jax.Array:
            return Cholesky(point.curvature - margin).definite

        if point.metric is None:
            peak = state.settled & curved(eps**0.3 * (own + jnp.eye(free.shape[0], dtype=own.dtype)))
            outcome = jnp.where(peak, Outcome.PEAK.value, Outcome.UNFINISHED.value)
        else:
            stalled = state.settled | (state.stalls >= _STALLS)
            reach = diagonal_matrix(self._reach(point) ** -2)
            margins = [
                eps**0.6 * point.metric + 64 * eps * own,
                eps**0.6 * (point.metric + reach) + eps**0.4 * own,
                -1e-3 * (point.metric + reach + own),
            ]
            resolved, steep, concave = entries(jax.vmap(curved)(jnp.stack(margins)))
            # A curved ridge is followed too slowly to level off, but it shows in the conditioning.
            levelled = ~steep & concave & (stalled | (state.iterations >= _LONG_CLIMB))
            outcome = jnp.select(
                [point.value == -jnp.inf, state.settled & resolved, levelled | (stalled & state.blocked)],
                [Outcome.UNDEFINED.value, Outcome.PEAK.value, Outcome.RIDGE.value],
                Outcome.UNFINISHED.value,
            )
        position = jnp.where(outcome == Outcome.PEAK.value, state.trial, point.position)
        return Summit(
            position,
            point.value,
            point.curvature,
            free,
            outcome.astype(jnp.int32),
            state.iterations,
            state.full_rank,
        )
