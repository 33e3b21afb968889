"""Searching from several starts, for objectives that may have several local maxima.

Starts are arrays of shape (starts, p, batch).
"""

import enum
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from bsjax.aliases import Array
from bsjax.numerics.linalg import inverse, quadratic_form
from bsjax.numerics.tracing import module_of
from bsjax.optimize import newton
from bsjax.optimize.drivers import for_each_start, repeat, side_by_side
from bsjax.optimize.newton import Objective, OptimizeResult, Termination, maximize
from bsjax.optimize.trust_region import MOST_ROUND_OFF, Box, Domain

T = TypeVar("T")
_Round: TypeAlias = tuple[newton.Iterate, Array, Any]
"""The searches, the most iterations of each, and how many they have had at the end of the round."""

_PROFILE_ITERATIONS = 20
_PROFILE_TOLERANCE = 1e-4
_FIRST_ROUND = 3
_SAME_PLACE = 1e-3
"""Two searches whose squared distance in the metric is less than this have met."""
_MOST_FURTHER_GAIN = 10
"""A search is hopeless if it would still be behind after gaining this many times what it lately has."""
_JUDGED_AFTER = 12
"""The iterations after which even a search that only takes damped steps is judged by its progress."""


class SetAside(enum.IntEnum):
    """Which ends give way to a local maximum, however much higher they are."""

    NONE = 0
    STEEP = 1
    """Those of searches that rose without levelling off, as they do towards a pole."""
    ALL = 2


class Ends(NamedTuple):
    """The best end of the searches from several starts, and the highest other one.

    Attributes:
        other_position, other_value: Those of another local maximum or, unless one is within the margin, of a
            higher end that was set aside. The value is -inf if there is none.
    """

    best: OptimizeResult
    other_position: Array
    other_value: Array


def screen_starts(objective: Objective, candidates: Array, groups: Sequence[int]) -> Array:
    """The highest candidate of each group. ``groups`` are the lengths of consecutive runs of candidates."""
    if len(groups) == len(candidates):
        return candidates
    values = for_each_start(lambda objective, start: objective.value(start), objective, candidates)
    return highest_of_groups(candidates, values, groups)


def highest_of_groups(candidates: Array, values: Array, groups: Sequence[int]) -> Array:
    """As :func:`screen_starts`, from values that are known."""
    xp = module_of(candidates)
    values = xp.where(xp.isfinite(values), values, -np.inf)
    edges = itertools.pairwise(itertools.accumulate(groups, initial=0))
    best = xp.stack([first + xp.argmax(values[first:last], axis=0) for first, last in edges])
    return xp.take_along_axis(candidates, best[:, None], axis=0)


class GridProfile(NamedTuple):
    """A profile along a grid. ``positions`` is (points, p, batch) and the rest are (..., points, batch).

    Attributes:
        cov: The inverse of the curvature in the coordinates that were free, and 0 in the others.
    """

    positions: Array
    values: Array
    cov: Array


def holding(box: Box | None, position: Array, held: Array) -> Box:
    """The box, narrowed so that the coordinates marked in ``held`` stay at ``position``."""
    xp, (lower, upper) = module_of(position), box or (-np.inf, np.inf)
    return Box(xp.where(held, position, lower), xp.where(held, position, upper))


@np.errstate(all="ignore")
def profile_grid(objective: Objective, grid: Array, domain: Domain | None, held: np.ndarray) -> GridProfile:
    """For each point of a grid, about the best position with the ``held`` coordinates kept."""

    def profile(context: tuple[Objective, Domain | None], start: Array) -> GridProfile:
        box = holding(context[1] and context[1].around(start), start, held[:, None])
        found = maximize(context[0], start, _PROFILE_ITERATIONS, box, tolerance=_PROFILE_TOLERANCE)
        cov = module_of(start).where(found.free[:, None] & found.free[None], inverse(found.curvature), 0)
        return GridProfile(found.position, found.value, cov)

    found = for_each_start(profile, (objective, domain), grid)
    return found._replace(positions=found.positions.swapaxes(0, 1))


def highest_peaks(positions: Array, values: Array, count: int, margin: Array | float) -> Array:
    """The ``count`` most promising positions along a grid: its local maxima, and its highest other points.

    A local maximum is credited with the ``margin``, and with what a sharp one could gain between points.
    """
    xp = module_of(values)
    around = xp.pad(values, ((1, 1), (0, 0)), constant_values=-np.inf)
    with np.errstate(invalid="ignore"):
        drops = xp.stack([values - around[:-2], values - around[2:]])
    credit = xp.where(xp.isfinite(drops), drops, 0).max(axis=0) + xp.asarray(margin)[None]
    credited = xp.where((drops[0] >= 0) & (drops[1] > 0), values + credit, values)
    # The best two grid points always count, since a maximum may lie between them.
    best = xp.lexsort((-credited, values < xp.sort(values, axis=0)[-2:-1]), axis=0)[:count]
    return xp.take_along_axis(positions, best[:, None], axis=0)


def multistart(
    objective: Objective,
    starts: Array,
    limit: Array,
    domain: Domain | None = None,
    *,
    margin: Array | float = 0.0,
    set_aside: SetAside = SetAside.NONE,
    chunk: int | None = None,
) -> Ends:
    """Search from all the starts as one batch, in rounds, and after each drop those that need not go on.

    A maximum is preferred to a ridge of the same height, and to a higher end only if that is to be
    ``set_aside``. Of equals, the earliest is taken.

    Args:
        margin: A maximum that is less than this below the highest is wanted too.
        chunk: As in :func:`bsjax.optimize.drivers.iterate`.
    """
    xp, count = module_of(starts), len(starts)
    (objective, limit, domain, margin), start = side_by_side((objective, limit, domain, margin), starts)
    search = newton.begin(objective, start, limit, domain)

    def one_round(carried: _Round) -> _Round:
        before, limit, until = carried
        after = newton.resume(search, before, xp.minimum(limit, until), chunk)
        dropped = _redundant(before, after, search.box, count, margin, set_aside is not SetAside.NONE)
        return after, xp.where(dropped, 0, limit), until + xp.maximum(until // 2, 2)

    def any_going(carried: _Round) -> Any:
        return newton.unfinished(carried[0], carried[1]).any()

    with np.errstate(all="ignore"):
        if count == 1:
            state = newton.resume(search, search.state, limit, chunk)
        else:
            limits = xp.broadcast_to(limit, start.shape[1:])
            state = repeat(one_round, any_going, (search.state, limits, np.int32(_FIRST_ROUND)))[0]
        ends, margins = _by_start(
            (newton.verdict(search, state), xp.broadcast_to(margin, start.shape[1:])), count
        )
        return _best_ends(ends, margins, set_aside)


def _by_start(tree: T, count: int) -> T:
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], count, -1), tree)


def _of_start(leaf: Array, start: Array) -> Array:
    """For each problem, the part of an array (..., starts, batch) that belongs to one of its starts."""
    return module_of(leaf).take_along_axis(leaf, start.reshape(*[1] * (leaf.ndim - 1), -1), axis=-2)


def _redundant(
    before: newton.Iterate,
    after: newton.Iterate,
    box: Box | None,
    count: int,
    margin: Array | float,
    interior: bool,
) -> Array:
    """Which searches have met the highest of their problem, or cannot come within ``margin`` of it."""
    earlier, state, box = _by_start((before.best.value, after, box), count)
    xp, best, region = module_of(earlier), state.best, state.region
    assert region is not None
    heights = best.value
    if interior:  # Only an interior maximum may end the other searches.
        inside = box is None or ((best.position > box.lower) & (best.position < box.upper)).all(axis=0)
        heights = xp.where(state.converged & inside, heights, -np.inf)
    leader = xp.argmax(heights, axis=0)
    top = _of_start(heights, leader)

    apart = state.position - _of_start(state.position, leader)
    distance = xp.maximum(*(quadratic_form(m, apart) for m in (best.metric, _of_start(best.metric, leader))))
    met = (distance < _SAME_PLACE) & (region.damping == 0) & (_of_start(region.damping, leader) == 0)
    if box is not None:
        met &= (box.lower == _of_start(box.lower, leader)).all(axis=0)

    judged = ((region.damping == 0) & (region.corrections == 0)) | (state.iterations >= _JUDGED_AFTER)
    reach = best.value + _MOST_FURTHER_GAIN * (best.value - earlier + region.gain)
    hopeless = judged & (reach + xp.broadcast_to(margin, reach.size).reshape(reach.shape) < top)
    return ((met | hopeless) & (np.arange(count)[:, None] != leader[None]) & (top > -np.inf)).reshape(-1)


def _best_ends(ends: OptimizeResult, margin: Array, set_aside: SetAside) -> Ends:
    xp, dtype = module_of(ends.value), ends.value.dtype
    eps, is_maximum = float(np.finfo(dtype).eps), ends.termination == Termination.MAXIMUM.value
    noise = eps**0.7 + 8 * eps * abs(xp.where(ends.value > -np.inf, ends.value, 0))
    score = ends.value + xp.maximum(Termination.UNFINISHED.value - ends.termination, 0).astype(dtype) * noise
    if set_aside is not SetAside.NONE:
        aside = ends.steep if set_aside is SetAside.STEEP else ~is_maximum
        score = xp.where(aside & is_maximum.any(axis=0, keepdims=True), -np.inf, score)
    first = xp.argmax(score + noise / 2 >= score.max(axis=0, keepdims=True), axis=0)
    best = jax.tree.map(lambda leaf: _of_start(leaf, first)[..., 0, :], ends)

    # Maxima of one height are taken for one: they differ only by a symmetry, such as a change of labels.
    excess, distinct = ends.value - best.value[None], max(MOST_ROUND_OFF, eps**0.45) + 8 * noise
    lower = is_maximum & (excess < -distinct)
    higher = (excess > distinct) & ~(lower & (excess > -margin)).any(axis=0, keepdims=True)
    others = xp.where(lower | higher, ends.value, -np.inf)
    return Ends(
        best._replace(full_rank=ends.full_rank.any(axis=0)),
        _of_start(ends.position, xp.argmax(others, axis=0))[:, 0],
        others.max(axis=0),
    )
