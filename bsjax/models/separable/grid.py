"""The values of a curve's nonlinear parameters that a scan tries: both signs, and every scale that matters.

What matters is the curve's shape over the tested covariates. So the values are spaced evenly in the distance
that its basis travels, which is found by repeatedly refining a grid of powers of ten. That suits an exponent,
a rate and a threshold alike, in any units. The grid depends on the covariates and not on the lives.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.aliases import Array
from bsjax.data import Covariate
from bsjax.models.separable.curve import CurveBasis, SeparableCurve, curve_basis
from bsjax.models.starts import low_discrepancy
from bsjax.numerics.linalg import add, unstack
from bsjax.numerics.ranges import POSITIVE, REAL, Range
from bsjax.optimize.trust_region import OpenBox

_POWERS = 10.0 ** np.arange(-14, 14.1, 0.5)
_ADDED, _ROUNDS, _REFERENCES, _MOST_ROWS, _CLOUD = 96, 4, 8, 48, 1024
_TAILS = np.array([3e-4, 3e-3])
"""Shares of the distance at which values are added near each end, where equal steps lie far apart."""
_EDGE = 0.3
"""The distance that is put down to the edge of the curve's domain, if the shape is still changing there."""


class Grid(NamedTuple):
    """The values to try.

    Attributes:
        axes: For each nonlinear parameter, equally many ascending values.
        domain: The range of each beyond which the shape no longer changes, or is lost in round-off.
        guess: The user's start, if there is one.
        identified: False if some parameter does not change the shape at all.
    """

    axes: Array
    domain: OpenBox | None = None
    guess: Array | None = None
    identified: Array | bool = True

    def combinations(self) -> np.ndarray:
        """Each point's place on each axis: all combinations of two, and an even selection of more."""
        count, length = self.axes.shape
        if count <= 2:
            return np.array(list(itertools.product(range(length), repeat=count)), int)
        return (length * low_discrepancy(0, _CLOUD, count)).astype(int)


def adaptive_grid(
    curve: SeparableCurve,
    ranges: Sequence[Range],
    guess: jax.Array,
    x: Covariate,
    counted: jax.Array,
    offset_sizes: tuple[float, float],
) -> Grid:
    """The grid for the ``counted`` rows. ``offset_sizes`` are the least and the most that can matter."""
    count, dtype = len(ranges), guess.dtype
    if not count:
        return Grid(np.zeros((0, 1), dtype))
    x, shares = _representative(x, counted, dtype)
    coarse = jnp.stack([_coarse(within, first, x) for within, first in zip(ranges, guess, strict=True)])
    # Where one parameter can make a base negative, a whole-number exponent would be a lone valid point.
    coarse, centre = (coarse, guess) if count == 1 else (1.0137 * coarse, 1.0137 * guess)
    moving, linked = np.eye(count, dtype=bool), np.array([within != REAL for within in ranges])

    def basis(axis: Array, reference: jax.Array, value: jax.Array) -> CurveBasis:
        others = jnp.where(axis, value, reference)
        found, sizes = curve_basis(curve, unstack(others), x, shares), jnp.where(linked, 1, abs(others))
        return found._replace(
            regular=found.regular & _is_accurate(curve, others, jnp.where(axis, sizes, 0), x, shares)
        )

    def along(axis: Array, values: jax.Array, references: jax.Array) -> _Path:
        bases = jax.vmap(jax.vmap(basis, (None, None, 0)), (None, 0, None))(axis, references, values)
        return _path(bases, values, shares, offset_sizes, curve.positives)

    def refine(_: int, state: tuple[jax.Array, _Path]) -> tuple[jax.Array, _Path]:
        added, references = state[0], centre[None]
        if count > 1:
            places = (_ADDED * low_discrepancy(0, _REFERENCES - 1, count)).astype(int)
            references = jnp.concatenate([references, added[np.arange(count), places]])
        values = jnp.sort(jnp.concatenate([coarse, added], axis=1), axis=1)
        paths = jax.vmap(along, (0, 0, None))(moving, values, references)
        return jax.vmap(lambda path: _at_shares(path, _middles(_ADDED)))(paths), paths

    first = jnp.stack([_near(within, first) for within, first in zip(ranges, guess, strict=True)])
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(refine, 0, (first, None))[1])
    paths = lax.fori_loop(0, _ROUNDS, refine, (first, blank))[1]
    wanted = np.concatenate([_TAILS, _middles({1: 40, 2: 20}.get(count, 12)), 1 - _TAILS[::-1]])
    axes = jax.vmap(lambda path: _at_shares(path, wanted))(paths)
    identified = jnp.all(jnp.sum(paths.distances, axis=1) > jnp.finfo(dtype).eps ** 0.3)
    if count > 1:
        return Grid(axes, None, guess, identified)
    domain = _domain(jax.tree.map(lambda leaf: leaf[0], paths), ranges[0])
    ends = jnp.stack([domain.lower, domain.upper, domain.gap, -domain.gap])
    ends = jnp.where(jnp.isfinite(ends), ends, first[0, :: _ADDED // 4])
    axes = jnp.sort(jnp.concatenate([axes[0], ends]))[None]
    domain = jax.tree.map(lambda end: end[None], domain)
    return Grid(jnp.clip(axes, *domain.around(axes)), domain, guess, identified)


def _is_accurate(
    curve: SeparableCurve, others: jax.Array, direction: jax.Array, x: Covariate, like: jax.Array
) -> jax.Array:
    """Whether a small move changes the columns as their derivatives say.

    It does not where the function has lost its digits to cancellation, as (x^c - 1)/c has near c = 0.
    """
    eps = float(jnp.finfo(like.dtype).eps)
    move = eps**0.38 * direction

    def with_slope(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(
            lambda at: jnp.stack(jax.tree.leaves(curve.rows(unstack(at), x, like))), (at,), (move,)
        )

    values, slopes = jax.vmap(with_slope)(jnp.stack([others, others + move]))
    error = abs(values[1] - values[0] - (slopes[0] + slopes[1]) / 2)
    return ~jnp.any(jnp.max(error, axis=1) > eps**0.57 * jnp.max(abs(values[0]), axis=1))


def _representative(x: Covariate, counted: jax.Array, dtype: np.dtype) -> tuple[Covariate, jax.Array]:
    """A few rows with their weights: of many, distinct ones that are spread evenly from first to last."""
    if len(counted) <= _MOST_ROWS:
        return x, counted.astype(dtype) / jnp.sum(counted).astype(dtype)
    order = jnp.lexsort(jax.tree.leaves(x))
    changes = jnp.any(jnp.stack([jnp.diff(column[order]) != 0 for column in jax.tree.leaves(x)]), axis=0)
    ranks = jnp.cumsum(jnp.pad(changes, (1, 0)), dtype=np.int32)
    spread = jnp.round(np.linspace(0, 1, _MOST_ROWS - 2, dtype=dtype) * ranks[-1].astype(dtype))
    # The neighbours of the ends decide how steep a curve the data can show.
    wanted = jnp.append(spread.astype(np.int32), jnp.stack([1, ranks[-1] - 1]))
    rows = order[jnp.searchsorted(ranks, jnp.clip(wanted, 0, ranks[-1]))]
    return jax.tree.map(lambda column: column[rows], x), jnp.full(_MOST_ROWS, 1 / _MOST_ROWS, dtype)


def _coarse(within: Range, guess: jax.Array, x: Covariate) -> jax.Array:
    """Powers of ten, and values among the covariates and their logs, where a threshold or a knee may lie."""
    columns, inside = jnp.stack(jax.tree.leaves(x)), np.linspace(-0.001, 1.001, 5, dtype=guess.dtype)
    low, high = jnp.min(columns, axis=1, keepdims=True), jnp.max(columns, axis=1, keepdims=True)
    levels = abs(low + inside[None] * (high - low)).ravel()
    sizes = jnp.concatenate(
        [_POWERS.astype(guess.dtype), levels, abs(jnp.log(levels)), abs(jnp.log10(levels))]
    )
    sizes = jnp.where((sizes > 0) & (sizes < np.inf), sizes, 1)
    if within not in (REAL, POSITIVE):
        return jnp.append(np.linspace(-16, 16, 2 * len(sizes), dtype=guess.dtype), guess)
    both = (sizes, -sizes) if within == REAL else (jnp.log(sizes), jnp.log(sizes) + 0.5)
    return jnp.append(jnp.concatenate(both), guess)


def _near(within: Range, guess: jax.Array) -> jax.Array:
    """Values within a factor of 100 of the guess, and for a real parameter of either sign."""
    logs = np.linspace(-4.6, 4.6, _ADDED, dtype=guess.dtype)
    if within != REAL:
        return guess + logs
    return jnp.where(guess == 0, 1, guess) * (np.exp(logs) * np.resize([1, 1, -1], _ADDED)).astype(
        guess.dtype
    )


class _Path(NamedTuple):
    """The basis along ascending values of one parameter.

    Attributes:
        distances: How far it travels between neighbours, averaged over some values of the other parameters.
        weights: The same, with more for the edges of the domain, which have yet to be located.
        last: The last column, if its coefficient must be positive.
    """

    values: jax.Array
    distances: jax.Array
    weights: jax.Array
    regular: jax.Array
    last: jax.Array | None


def _path(
    bases: CurveBasis, values: jax.Array, shares: jax.Array, offset_sizes: tuple[float, float], positives: int
) -> _Path:
    """From bases whose axes are the other parameters' values, this one's, and the rows."""

    def mean(rows: jax.Array) -> jax.Array:
        return jnp.sum(shares[None, None] * rows, axis=-1)

    # A column and its negative span the same line.
    squares = [jnp.minimum(*(mean((c[:, 1:] + s * c[:, :-1]) ** 2) for s in (1, -1))) for c in bases.columns]
    regular = bases.regular
    if bases.offset is not None:
        size, (least, most) = jnp.sqrt(mean(bases.offset**2)), offset_sizes
        squares.append(mean(jnp.diff(bases.offset / (size + least)[..., None], axis=1) ** 2))
        squares.append(jnp.diff(jnp.log1p(size / least) / 4, axis=1) ** 2)
        regular &= size < most
    both, either = regular[:, 1:] & regular[:, :-1], regular[:, 1:] | regular[:, :-1]
    distances = jnp.where(both, jnp.sqrt(add(squares)), 0)
    beside = jnp.pad(jnp.where(both, distances, either.astype(values.dtype)), ((0, 0), (1, 1)))
    weights = jnp.where(
        either & ~both, jnp.minimum(jnp.maximum(beside[:, 2:], beside[:, :-2]), _EDGE), distances
    )
    last = bases.columns[-1][0] * jnp.sqrt(shares)[None] if positives else None
    return _Path(values, jnp.mean(distances, axis=0), jnp.mean(weights, axis=0), regular[0], last)


def _middles(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _at_shares(path: _Path, shares: np.ndarray) -> jax.Array:
    """The values below which these shares of the path's weight lie."""
    totals = jnp.cumsum(jnp.pad(path.weights + 1e-8, (1, 0)))
    wanted = totals[-1] * shares.astype(totals.dtype)
    cell = jnp.sum(totals[None, 1:-1] < wanted[:, None], axis=1)
    share = (wanted - totals[cell]) / (totals[cell + 1] - totals[cell])
    return path.values[cell] + jnp.nan_to_num(share) * (path.values[cell + 1] - path.values[cell])


def _domain(path: _Path, within: Range) -> OpenBox:
    """Where the shape has levelled off on each side, and a gap about 0 if a positive column changes sign."""
    values, regular, eps = path.values, path.regular, float(jnp.finfo(path.values.dtype).eps)

    def end(values: jax.Array, distances: jax.Array, regular: jax.Array) -> jax.Array:
        left = jnp.pad(jnp.cumsum(distances[::-1])[::-1], (0, 1))
        slow, still = (jnp.min(jnp.where(regular & (left < eps**e), values, np.inf)) for e in (0.25, 0.5))
        last = jnp.max(jnp.where(regular, values, -np.inf))
        # Next to the edge of the domain the path is short as well, but only over a narrow range.
        wide = last - slow >= (jnp.maximum(abs(last), abs(slow)) / 2 if within == REAL else 0.7)
        return jnp.where(wide & (left[0] > eps**0.25), still, np.inf)

    gap = jnp.asarray(-np.inf, values.dtype)
    if path.last is not None and within == REAL:
        sizes = [jnp.where(regular & (side * values > 0), abs(values), np.inf) for side in (1, -1)]
        above, below = (path.last[jnp.argmin(size)] for size in sizes)
        nearest = jnp.maximum(*(jnp.min(size) for size in sizes))
        gap = jnp.where((jnp.sum(above * below) < -0.99) & (nearest < np.inf), nearest, gap)
    lower = -end(-values[::-1], path.distances[::-1], regular[::-1])
    return OpenBox(lower, end(values, path.distances, regular), gap)
