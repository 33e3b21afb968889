"""The Newton step and its trust region (Nocedal and Wright, Numerical Optimization, chapter 4).

Every array has the batch on its last axis. Tolerances are powers of the round-off unit ``eps``, so float32
needs no others.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from bsjax.aliases import Array
from bsjax.numerics.linalg import diagonal, diagonal_matrix, dot, quadratic_form, restricted, solve
from bsjax.numerics.tracing import module_of, tree_where
from bsjax.optimize.drivers import iterate

_FIRST_RADIUS = 2.0
_MOST_CORRECTIONS = 3
_MOST_DAMPINGS = 64
MOST_ROUND_OFF = 2e-6
"""The most round-off that is allowed for in an objective which has lost digits to cancellation."""
STALLED = 4
"""After this many steps in a row with no measurable gain, a search ends."""


class Point(NamedTuple):
    """A position, with the objective's second-order expansion there.

    Attributes:
        curvature: Minus the Hessian.
        metric: A positive semidefinite matrix in which a step of length 1 is a substantial one. None stands
            for the identity.
        resolution: The finest relative detail on which the objective depends. Where this shrinks towards
            round-off, the search has reached a boundary.
    """

    position: Array
    value: Array
    gradient: Array
    curvature: Array
    metric: Array
    resolution: Array


class Box(NamedTuple):
    """Bounds on the position. A coordinate whose bounds are equal is held."""

    lower: Array
    upper: Array

    def around(self, start: Array) -> "Box":
        """The bounds of a search from this start."""
        return self


class OpenBox(NamedTuple):
    """The range in which an objective can be computed: between bounds, and no nearer to 0 than ``gap``.

    The objective has a limit at each bound and no value, so a search that ends on one has found no maximum.
    A gap of -inf is none.
    """

    lower: Array
    upper: Array
    gap: Array

    def around(self, start: Array) -> Box:
        """The bounds of a search from this start, which stays on its side of the gap."""
        xp = module_of(start)
        return Box(
            xp.where(start > 0, xp.maximum(self.lower, self.gap), self.lower),
            xp.where(start > 0, self.upper, xp.minimum(self.upper, -self.gap)),
        )


Domain: TypeAlias = Box | OpenBox


class Step(NamedTuple):
    """A move, its length in the metric, and the gain that the quadratic model predicts for it."""

    move: Array
    length: Array
    gain: Array
    damping: Array
    definite: Array


class TrustRegion(NamedTuple):
    """What the safeguards carry from one iteration to the next.

    Attributes:
        length, gain, damping: Those of the step that is being tried.
        corrections: How many second-order corrections that step has had.
        stalls: How many steps in a row have predicted no measurable gain.
        blocked: Whether the objective was undefined at a trial since the last full Newton step.
        negligible: Whether the step that is being tried is a full one, and negligible.
        mean_gain: The gain of an iteration, averaged over the last few.
    """

    radius: Array
    length: Array
    gain: Array
    damping: Array
    corrections: Array
    stalls: Array
    blocked: Array
    negligible: Array
    mean_gain: Array

    @classmethod
    def initial(cls, zero: Array) -> "TrustRegion":
        count, no = zero.astype(np.int32), zero > 0
        return cls(zero + _FIRST_RADIUS, zero, zero + np.inf, zero, count, count, no, no, zero)


def newton_step(point: Point, metric: Array | None, damping: Array | None = None) -> Step:
    """The step that maximises the quadratic model, less ``damping`` times half the step's squared length."""
    xp, matrix = module_of(point.gradient), point.curvature
    if damping is not None and metric is not None:
        matrix = matrix + damping[None, None] * metric
    move, definite = solve(matrix, point.gradient[:, None])
    move = move[:, 0]
    squared = dot(move, move) if metric is None else xp.abs(quadratic_form(metric, move))
    slope = dot(move, point.gradient)
    gain = (slope if damping is None else slope + damping * squared) / 2
    return Step(move, xp.sqrt(squared), gain, 0 * gain if damping is None else damping, definite)


def step_within(point: Point, radius: Array, last_damping: Array, correcting: Array) -> Step:
    """The Levenberg-Marquardt step with about the least damping that keeps it within the radius.

    Unlike a shortened Newton step it settles the stiff directions in full while it limits the flat ones,
    which is what following a ridge takes. A step that is ``correcting`` is always damped, and by the
    diagonal of the metric, so that it goes back to the ridge and not along it.
    """
    xp, dtype = module_of(radius), radius.dtype
    eps = float(np.finfo(dtype).eps)
    own, size = diagonal(point.metric), xp.abs(point.position)
    # A large relative change in a coordinate counts as a long step even where the metric hardly feels it.
    relative = (size + xp.minimum(own**-0.5, (1 + size) / eps**0.5)) ** -2
    metric = xp.where(correcting, 0, point.metric) + diagonal_matrix(
        relative + xp.where(correcting, own, 64 * eps * own)
    )
    radius = xp.where(correcting, xp.maximum(radius, _FIRST_RADIUS), radius)

    def too_long(state: tuple[Step, Array], context: tuple[Point, Array, Array, Array]) -> Array:
        step, tries = state
        return ~(step.definite & (step.length <= context[2])) & (tries < _MOST_DAMPINGS)

    def damp_more(
        state: tuple[Step, Array], context: tuple[Point, Array, Array, Array]
    ) -> tuple[Step, Array]:
        (step, tries), (point, metric, radius, last_damping) = state, context
        first = xp.where(
            last_damping > 0, last_damping / 16, xp.minimum(xp.abs(step.gain), 1) / radius**2 / 64
        )
        # The factor grows, so that any scale is reached in a few dozen tries.
        more = xp.where(tries < 12, 4 * step.damping, 64 * step.damping)
        return newton_step(point, metric, xp.where(step.damping > 0, more, xp.fmax(first, eps))), tries + 1

    least = newton_step(point, metric, 1e-4 * correcting.astype(dtype))
    return iterate(
        damp_more, too_long, (least, xp.ones(radius.shape, np.int32)), (point, metric, radius, last_damping)
    )[0]


def free_part(point: Point, box: Box | None) -> tuple[Point, Array]:
    """The expansion in the coordinates that no bound holds (the active-set rule), and which those are."""
    xp, position, gradient = module_of(point.position), point.position, point.gradient
    if box is None:
        return point, xp.ones(position.shape, bool)
    free = ~(((position <= box.lower) & (gradient <= 0)) | ((position >= box.upper) & (gradient >= 0)))
    curvature, metric = restricted(point.curvature, free), restricted(point.metric, free)
    return point._replace(gradient=xp.where(free, gradient, 0), curvature=curvature, metric=metric), free


def typical_size(point: Point) -> Array:
    """The size against which a change in each coordinate counts as large or small."""
    xp = module_of(point.position)
    return xp.abs(point.position) + xp.minimum(1, diagonal(point.metric) ** -0.5)


def safeguarded_step(
    region: TrustRegion, best: Point, trial: Point, box: Box | None
) -> tuple[TrustRegion, Point, Array, Array]:
    """Judge a trial. Returns the new region, the best point, the next position, and whether it is done."""
    xp, eps = module_of(trial.value), float(np.finfo(trial.value.dtype).eps)
    defined = xp.isfinite(
        trial.value + (trial.curvature + trial.metric + trial.gradient[None]).sum(axis=(0, 1))
    )
    # Close to a maximum the gain is lost in the value's round-off, while the gradient still leads the way.
    noise, rise = eps**0.625 + 8 * eps * xp.abs(trial.value), trial.value - best.value
    closing = (region.damping == 0) & (region.gain < MOST_ROUND_OFF) & (region.length < 0.01)
    noise = xp.where(closing, xp.maximum(noise, MOST_ROUND_OFF), noise)
    accepted = defined & (region.negligible | (rise >= xp.where(region.gain < noise, -noise, 0)))
    # A long step along a curved ridge leaves it (the Maratos effect). It is judged after steps back to it.
    correcting = defined & ~accepted & (region.corrections < _MOST_CORRECTIONS) & (region.gain > noise)
    base = free_part(tree_where(accepted | correcting, trial, best), box)[0]
    best = tree_where(accepted, trial, best)
    as_predicted = accepted & (rise > region.gain / 4)
    radius = xp.where(as_predicted, xp.maximum(region.radius, 3 * region.length), region.radius)
    radius = xp.where(accepted | correcting, radius, region.length / 4)

    step = step_within(base, radius, region.damping, correcting)
    position = base.position + step.move
    position = position if box is None else xp.clip(position, box.lower, box.upper)

    # The step must vanish twice running. Just beside a level but curved ridge the curvature along the ridge
    # is spuriously positive, and only the second evaluation is close enough to show that.
    no_gain = step.gain < eps**0.75
    short = (xp.abs(step.move) <= eps ** (1 / 3) * typical_size(base)).all(axis=0)
    negligible = (step.damping == 0) & no_gain & short
    at_round_off = (step.gain < eps**1.5) | (step.gain > region.gain / 4)
    fading = ((step.gain <= region.gain) | ~accepted) & ~negligible
    stalls = xp.where(
        correcting, region.stalls, xp.where(no_gain, region.stalls + fading.astype(np.int32), 0)
    )
    hopeless = (best.value == -np.inf) | (accepted & (trial.resolution < 256 * eps))
    updated = TrustRegion(
        radius=radius,
        length=xp.where(correcting, region.length, xp.where(step.definite, step.length, np.inf)),
        gain=xp.where(correcting, region.gain, step.gain),
        damping=xp.where(correcting, region.damping, step.damping),
        corrections=xp.where(correcting, region.corrections + 1, 0),
        stalls=xp.where(hopeless, STALLED, stalls),
        blocked=hopeless | ~defined | (region.blocked & ~(accepted & (region.damping == 0))),
        negligible=negligible,
        mean_gain=0.8 * region.mean_gain + 0.2 * xp.where(accepted, xp.minimum(rise, 1), 0),
    )
    return updated, best, position, negligible & region.negligible & at_round_off & ~hopeless
