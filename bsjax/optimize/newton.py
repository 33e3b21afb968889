"""Newton's method for a batch of objectives, with a verdict on where each search ended.

An objective should be of order one: an average over observations, not a sum. Every array has the batch on
its last axis, and may be NumPy's or JAX's.

A small gradient proves nothing, since it also vanishes far out on a ridge. There, however, the Newton *step*
stays long. So a maximum is declared only where the step itself has vanished and the curvature is clearly
positive in every direction.
"""

import enum
from typing import NamedTuple, Protocol

import jax
import numpy as np

from bsjax.aliases import Array
from bsjax.numerics.linalg import diagonal, diagonal_matrix, identity, is_definite, restricted
from bsjax.numerics.tracing import module_of, tree_where
from bsjax.optimize.drivers import iterate
from bsjax.optimize.trust_region import (
    STALLED,
    Box,
    Domain,
    OpenBox,
    Point,
    TrustRegion,
    free_part,
    newton_step,
    safeguarded_step,
    typical_size,
)

_LONGEST_STEP = 1.5
"""Without safeguards, a longer step is shortened to this."""
_LONG_SEARCH = 50


class Objective(Protocol):
    """A batch of functions to maximise: a pytree from which ``drivers.select`` can take some."""

    def expansion(self, position: Array, *, safeguarded: bool) -> Point:
        """The expansion at (p, batch) positions. Unless ``safeguarded``, value and metric may be None."""

    def value(self, position: Array) -> Array: ...


class Termination(enum.IntEnum):
    """How a search ended."""

    MAXIMUM = 0
    RIDGE = 1
    """The objective has levelled off with no maximum, or rises into a boundary."""
    UNFINISHED = 2
    UNDEFINED = 3
    """The objective is not finite at the start."""


class OptimizeResult(NamedTuple):
    """The end of a search.

    Attributes:
        gradient, curvature: Those of the ``free`` coordinates, with 0 and the identity for the others.
        full_rank: Whether the metric was nonsingular at the start or at the end.
        steep: Whether the search was stopped while the objective still rose, short of any maximum.
    """

    position: Array
    value: Array
    gradient: Array
    curvature: Array
    free: Array
    termination: Array
    iterations: Array
    full_rank: Array
    steep: Array


class Iterate(NamedTuple):
    """The state of a search."""

    best: Point
    position: Array
    """Where the objective is to be evaluated next."""
    iterations: Array
    converged: Array
    region: TrustRegion | None


class Search(NamedTuple):
    """What does not change during a search, and its first state.

    Attributes:
        gap: That of the domain, if it is an :class:`OpenBox`.
    """

    objective: Objective
    box: Box | None
    gap: Array | None
    metric: Array | None
    tolerance: float
    state: Iterate
    first_metric: Array


class _Problem(NamedTuple):
    objective: Objective
    box: Box | None
    limit: Array | int
    metric: Array | None
    tolerance: float


@np.errstate(all="ignore")
def maximize(
    objective: Objective,
    start: Array,
    limit: Array | int,
    domain: Domain | None = None,
    *,
    safeguarded: bool = True,
    metric: Array | None = None,
    tolerance: float = 0.0,
) -> OptimizeResult:
    """Search from ``start`` (p, batch), for at most ``limit`` evaluations.

    The safeguards are a trust region and the ``domain``. Without them every Newton step is taken, shortened
    if it is long in a constant ``metric``, and a search that leaves the domain is given up. That is several
    times quicker from a good start, and safe because only an end that passes a stricter test is called a
    maximum. With a ``tolerance``, a safeguarded search stops once a full step would gain less.
    """
    search = begin(
        objective, start, limit, domain, safeguarded=safeguarded, metric=metric, tolerance=tolerance
    )
    return verdict(search, resume(search, search.state, limit))


@np.errstate(all="ignore")
def begin(
    objective: Objective,
    start: Array,
    limit: Array | int,
    domain: Domain | None,
    *,
    safeguarded: bool = True,
    metric: Array | None = None,
    tolerance: float = 0.0,
) -> Search:
    """The first part of :func:`maximize`, for a caller that looks at the search between its rounds."""
    xp, box = module_of(start), domain and domain.around(start)
    problem, zero = _Problem(objective, box, limit, metric, tolerance), xp.zeros(start.shape[1:], start.dtype)
    first = _expansion(problem, start, safeguarded)
    blank = first if xp is np else jax.tree.map(xp.zeros_like, first)._replace(position=start)
    blank = blank if first.value is None else blank._replace(value=zero - np.inf)
    region = TrustRegion.initial(zero) if safeguarded else None
    state = Iterate(blank, start, zero.astype(np.int32), zero > 0, region)
    # A JAX loop evaluates the start again itself, so that the objective is compiled only once.
    if xp is np:
        state = tree_where(unfinished(state, limit), _judge(state, first, problem), state)
    gap = domain.gap if isinstance(domain, OpenBox) else None
    return Search(objective, box, gap, metric, tolerance, state, first.metric)


def resume(search: Search, state: Iterate, limit: Array | int, chunk: int | None = None) -> Iterate:
    """The state once each search has ended, or has had ``limit`` evaluations in all."""
    problem = _Problem(search.objective, search.box, limit, search.metric, search.tolerance)
    return iterate(_advance, lambda state, problem: unfinished(state, problem.limit), state, problem, chunk)


def _expansion(problem: _Problem, position: Array, safeguarded: bool) -> Point:
    point = problem.objective.expansion(position, safeguarded=safeguarded)
    return point if safeguarded else point._replace(metric=problem.metric)  # type: ignore[arg-type]


def unfinished(state: Iterate, limit: Array | int) -> Array:
    going = ~state.converged & (state.iterations < limit)
    return going & (
        ~module_of(going).isnan(state.position[0]) if state.region is None else state.region.stalls < STALLED
    )


def _advance(state: Iterate, problem: _Problem) -> Iterate:
    return _judge(state, _expansion(problem, state.position, state.region is not None), problem)


def _judge(state: Iterate, trial: Point, problem: _Problem) -> Iterate:
    if state.region is not None:
        region, best, position, converged = safeguarded_step(state.region, state.best, trial, problem.box)
        if problem.tolerance:
            converged |= (region.damping == 0) & (region.gain < problem.tolerance)
        return Iterate(best, position, state.iterations + 1, converged, region)
    xp, eps = module_of(trial.position), float(np.finfo(trial.position.dtype).eps)
    step = newton_step(trial, trial.metric)
    position = trial.position + xp.minimum(1, _LONGEST_STEP / step.length)[None] * step.move
    if problem.box is not None:
        inside = ((position > problem.box.lower) & (position < problem.box.upper)).all(axis=0)
        position = xp.where(inside[None], position, np.nan)
    # On a ridge the predicted gain vanishes but the step does not.
    converged = 2 * step.gain + eps ** (1 / 3) * step.length**2 <= eps
    return Iterate(trial, position, state.iterations + 1, converged, None)


def verdict(search: Search, state: Iterate) -> OptimizeResult:
    """Where each search has got to, and what that point is."""
    xp, dtype, region = module_of(state.position), state.position.dtype, state.region
    eps = float(np.finfo(dtype).eps)
    point, free = free_part(state.best, None if region is None else search.box)
    curvature, metric = point.curvature, point.metric
    own = diagonal_matrix(xp.abs(diagonal(curvature)))

    def nonsingular(metric: Array) -> Array:
        return is_definite(metric - diagonal_matrix(256 * eps * diagonal(metric)))

    regular = xp.ones_like(state.converged) if metric is None else nonsingular(metric)
    if region is None:
        unit = identity(len(curvature), dtype) if metric is None else metric
        clear = is_definite(curvature - eps**0.3 * unit - eps**0.4 * own)
        value = search.objective.value(state.position) if point.value is None else point.value
        maximum, full_rank = state.converged & clear & regular & ~xp.isnan(state.position[0]), regular
        ridge = undefined = steep = xp.zeros_like(regular)
    else:
        unit = metric + diagonal_matrix(typical_size(point) ** -2)
        maximum = state.converged & regular & is_definite(curvature - eps**0.6 * unit - 64 * eps * own)
        ill_conditioned = ~is_definite(curvature - eps**0.6 * unit - eps**0.4 * own)
        concave = is_definite(curvature + 1e-3 * (unit + own))
        stalled = state.converged | (region.stalls >= STALLED)
        # Where a curved ridge nears its height as a power of the iterations, about this much is left to gain.
        left = region.mean_gain * state.iterations.astype(dtype)
        ridge = (
            ill_conditioned & concave & (stalled | ((state.iterations >= _LONG_SEARCH) & (left < eps**0.3)))
        )
        ridge |= stalled & ~state.converged & (region.damping == 0)  # Full steps, but no gain from them.
        steep = ~maximum & (region.blocked | ~ridge)
        ridge |= (stalled & region.blocked) | (point.resolution < eps**0.5)
        if search.gap is not None:
            # Just outside a gap the derivatives are mostly round-off, and a search may seem to converge.
            beside = (abs(point.position) < eps**-0.13 * search.gap).any(axis=0)
            at_limit = (maximum & ~free.all(axis=0)) | (stalled & beside)
            maximum, ridge = maximum & ~at_limit, ridge | at_limit
        value, undefined = point.value, point.value == -np.inf
        full_rank = regular | nonsingular(restricted(search.first_metric, free))
    termination = xp.where(ridge, Termination.RIDGE.value, Termination.UNFINISHED.value)
    termination = xp.where(maximum, Termination.MAXIMUM.value, termination)
    termination = xp.where(undefined, Termination.UNDEFINED.value, termination).astype(np.int32)
    position = xp.where(maximum, state.position, point.position)
    return OptimizeResult(
        position, value, point.gradient, curvature, free, termination, state.iterations, full_rank, steep
    )
