"""Searching from several starts, for objectives that may have several local maxima.

Starts are arrays of shape (starts, p, batch).
"""

import itertools
from collections.abc import Sequence

import jax
import numpy as np

from bsjax.aliases import Array
from bsjax.numerics.tracing import module_of
from bsjax.optimize.drivers import for_each_start
from bsjax.optimize.newton import Objective, OptimizeResult, Termination, maximize
from bsjax.optimize.trust_region import Box

_SCAN_ITERATIONS = 12


def screen_starts(objective: Objective, candidates: Array, groups: Sequence[int]) -> Array:
    """The highest candidate of each group. ``groups`` are the lengths of consecutive runs of candidates."""
    if len(groups) == len(candidates):
        return candidates
    xp = module_of(candidates)
    values = for_each_start(lambda objective, start: objective.value(start), objective, candidates)
    values = xp.where(xp.isfinite(values), values, -np.inf)
    edges = itertools.pairwise(itertools.accumulate(groups, initial=0))
    best = xp.stack([first + xp.argmax(values[first:last], axis=0) for first, last in edges])
    return xp.take_along_axis(candidates, best[:, None], axis=0)


def scan_starts(objective: Objective, grid: Array, box: Box | None, scanned: int, count: int) -> Array:
    """The ``count`` best local maxima of the profile along a ``grid`` that ascends in one coordinate."""
    xp = module_of(grid)

    def profile(context: tuple[Objective, Box | None], start: Array) -> tuple[Array, Array]:
        held = holding(context[1], start, np.arange(len(start)) == scanned)
        found = maximize(context[0], start, _SCAN_ITERATIONS, held)
        return found.position, found.value

    positions, values = for_each_start(profile, (objective, box), grid)
    around = xp.pad(values, ((1, 1), (0, 0)), constant_values=-np.inf)
    # The best two grid points count too, since a maximum may lie between them.
    favoured = ((values >= around[:-2]) & (values > around[2:])) | (values >= xp.sort(values, axis=0)[-2:-1])
    best = xp.lexsort((-values, ~favoured), axis=0)[:count]
    return xp.take_along_axis(positions.swapaxes(0, 1), best[:, None], axis=0)


def holding(box: Box | None, position: Array, held: np.ndarray) -> Box | None:
    """The box, narrowed so that the coordinates marked in ``held`` stay at ``position``."""
    if not held.any():
        return box
    xp, (lower, upper) = module_of(position), box or (-np.inf, np.inf)
    return Box(xp.where(held[:, None], position, lower), xp.where(held[:, None], position, upper))


def multistart(
    objective: Objective, starts: Array, limit: Array, box: Box | None, held: np.ndarray
) -> OptimizeResult:
    """The highest end of the searches from each start, with the ``held`` coordinates left as they start.

    A maximum is preferred to a ridge of the same height, but never to one that is measurably higher. Of
    equals, the earliest is taken.
    """

    def search(context: tuple[Objective, Array, Box | None], start: Array) -> OptimizeResult:
        return maximize(context[0], start, context[1], holding(context[2], start, held))

    xp, eps = module_of(starts), float(np.finfo(starts.dtype).eps)
    ends = for_each_start(search, (objective, limit, box), starts)
    defined = ends.value > -np.inf
    noise = eps**0.7 + 8 * eps * abs(xp.where(defined, ends.value, 0))
    preference = xp.maximum(Termination.UNFINISHED.value - ends.termination, 0).astype(starts.dtype)
    score = ends.value + preference * noise
    best = xp.argmax(score + noise / 2 >= score.max(axis=0, keepdims=True), axis=0)

    def chosen(leaf: Array) -> Array:
        return xp.take_along_axis(leaf, best.reshape(*[1] * (leaf.ndim - 1), -1), axis=-2)[..., 0, :]

    return jax.tree.map(chosen, ends)._replace(full_rank=ends.full_rank.any(axis=0))
