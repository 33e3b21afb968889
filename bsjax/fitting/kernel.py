"""The one kernel: the value, gradient and Hessian of a sample's log-likelihood, with no loop in it.

Fits, the screening of starts, profiles, bootstraps and studies all call it, and for one sample they share one
compiled program.

It also gives a *metric*: how far a step moves the specimens' distributions, in units of their spread. That is
roughly the information in one uncensored specimen, so it scales any user's parameters, and it is singular
exactly where the design cannot tell them apart.

Most rows depend on the coordinates through just two numbers, such as a location and a scatter. The chain rule
is then applied by rows: the family is differentiated in those two, whatever the number of coordinates.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from bsjax import likelihood
from bsjax.aliases import PyTree
from bsjax.data import Data
from bsjax.distributions import Distribution
from bsjax.models.parameterization import LinearParameterization, Parameterization
from bsjax.numerics.derivatives import (
    partial_derivative,
    second_order,
    value_and_jacobian,
    value_gradient_hessian,
)
from bsjax.numerics.linalg import Scalars, add, unstack

_MOST_BY_ROWS = 6
"""Each cell of the Hessian is written out by itself, which for more coordinates would be slow to compile."""
_ONE_PASS = 2048
"""Up to this many rows, several sums are taken in one loop. Longer ones are summed pairwise, for accuracy."""

Factor: TypeAlias = jax.Array | int
"""A derivative for each row, or the plain number 0 or 1, by which nothing needs to be multiplied."""


class Expansion(NamedTuple):
    """The log-likelihood, and its gradient and minus its Hessian times a scale. What is not asked for is None.

    Attributes:
        degenerate: Whether a spread has shrunk to round-off, as it does under an unbounded likelihood.
    """

    value: jax.Array | None
    gradient: jax.Array | Scalars
    curvature: jax.Array | list[Scalars]
    metric: jax.Array | list[Scalars] | None
    degenerate: jax.Array | None


class _Chain(NamedTuple):
    """A block of rows as a function of two numbers for each, and those as functions of the coordinates.

    Attributes:
        life: From the two numbers, and a unit of life, to the distribution.
        slopes: For each coordinate, the derivatives of the two.
        bends: The lower triangle of their second derivatives.
    """

    life: Callable[[Scalars, PyTree], Distribution]
    pair: Scalars
    slopes: list[tuple[Factor, Factor]]
    bends: list[list[tuple[Factor, Factor]]]


def in_unit(life: Distribution, unit: PyTree) -> Distribution:
    """The distribution of life divided by a unit, if there is one."""
    form = None if unit is None else life._two_parameter_form()
    return life if form is None else form.in_unit(*form.values, unit)


def expansion(
    parameterization: Parameterization,
    data: Data,
    position: jax.Array,
    scale: jax.Array,
    *,
    value: bool,
    metric: bool,
) -> Expansion:
    """The expansion at ``position``. ``data.x`` is the parameterization's x, and the unit of life or None."""
    point, blocks = unstack(position), list(likelihood.row_blocks(data))
    chains = [chain for rows in blocks if (chain := _chain(parameterization, point, rows.x[0]))]
    if not chains:
        return _by_automatic_differentiation(parameterization, data, position, scale)
    size, total = len(point), jnp.sum(data.weights)
    sums = [_block_sums(chain, rows, value) for chain, rows in zip(chains, blocks, strict=True)]
    cells = [add(parts) for parts in zip(*sums, strict=True)]
    gradient, curvature = [cell * scale for cell in cells[:size]], _symmetric(cells[size:], size, -scale)
    if not metric:
        return Expansion(cells[-1], gradient, curvature, None, None)
    parts, degenerate = zip(*map(_block_metric, chains, blocks), strict=True)
    matrix = _symmetric([add(cell) for cell in zip(*parts, strict=True)], size, 1 / total)
    return Expansion(cells[-1], gradient, curvature, matrix, jnp.any(jnp.stack(degenerate)))


def _chain(parameterization: Parameterization, point: Scalars, x: PyTree) -> _Chain | None:
    """None where the rows cannot be described by two numbers each, or there are many coordinates."""
    size, dtype = len(point), point[0].dtype
    if isinstance(parameterization, LinearParameterization):
        return _Chain(
            lambda pair, unit: in_unit(parameterization.given(pair[0], pair[1], x), unit),
            [parameterization.predictor(point, x), point[-1]],
            [*((1 if column is None else column, 0) for column in x[0]), (0, 1)],
            [[(0, 0)] * (i + 1) for i in range(size)],
        )
    if (
        size > _MOST_BY_ROWS
        or (form := parameterization.distribution(point, x)._two_parameter_form()) is None
    ):
        return None
    moving = size - parameterization.discrete

    @jax.jit(inline=True)
    def values(part: Scalars) -> tuple[jax.Array, ...]:
        form = parameterization.distribution([*part, *point[moving:]], x)._two_parameter_form()
        return tuple(jnp.asarray(value, dtype) for value in form.values)  # type: ignore[union-attr]

    pair, slopes, bends = second_order(values, point[:moving])
    return _Chain(
        lambda pair, unit: form.in_unit(pair[0], pair[1], unit),
        list(pair),
        [*slopes, *[(0, 0)] * (size - moving)],  # type: ignore[list-item]
        [*bends, *([(0, 0)] * (i + 1) for i in range(moving, size))],  # type: ignore[list-item]
    )


def _block_sums(chain: _Chain, rows: Data, value: bool) -> Scalars:
    """The gradient, the Hessian's lower triangle and, if it is wanted, the value."""

    def terms(pair: Scalars) -> jax.Array:
        found = likelihood.row_terms(chain.life(pair, rows.x[1]), rows)
        return (found if rows.count is None else rows.count * found).astype(rows.y.dtype)

    height, scores, triangle = second_order(terms, chain.pair)
    through_bends = (_inner(scores, bend) for row in chain.bends for bend in row)
    hessian = map(_sum, zip(_congruent(triangle, chain.slopes), through_bends, strict=True))
    # With two loops, XLA computes the costly part of a row beforehand, and vectorises it.
    return [
        *_row_sums((_inner(scores, slope) for slope in chain.slopes), rows),
        *_row_sums([*hessian, *[height] * value], rows),
    ]


def _block_metric(chain: _Chain, rows: Data) -> tuple[Scalars, jax.Array]:
    def described(pair: Scalars) -> tuple[Scalars, Scalars]:
        return _geometry(chain.life(pair, None), rows.y.dtype)

    scales, slopes = (
        described(chain.pair)[1],
        [partial_derivative(described, i)(chain.pair)[0] for i in (0, 1)],
    )
    weights = [rows.weights / scale**2 for scale in scales]
    triangle = [
        [add(w * a * b for w, a, b in zip(weights, slopes[i], slopes[j], strict=True)) for j in range(i + 1)]
        for i in (0, 1)
    ]
    return _row_sums(_congruent(triangle, chain.slopes), rows), _is_degenerate(scales)


def _congruent(triangle: list[Scalars], slopes: list[tuple[Factor, Factor]]) -> list[Factor]:
    """The lower triangle of J' M J for each row, from that of a 2 x 2 matrix M and the columns of J."""
    (first,), (mixed, second) = triangle
    products = [(_inner((first, mixed), slope), _inner((mixed, second), slope)) for slope in slopes]
    return [_inner(product, slope) for i, product in enumerate(products) for slope in slopes[: i + 1]]


def _inner(left: Iterable[Factor], right: Iterable[Factor]) -> Factor:
    def product(a: Factor, b: Factor) -> Factor:
        a, b = (b, a) if isinstance(a, int) else (a, b)
        return (a if b else 0) if isinstance(b, int) else a * b

    return _sum(map(product, left, right))


def _sum(terms: Iterable[Factor]) -> Factor:
    return add([term for term in terms if not isinstance(term, int)] or [0])


def _row_sums(terms: Iterable[Factor], rows: Data) -> Scalars:
    """The sum of each over the rows. As one reduction they share their arithmetic, and compile as one loop."""
    arrays = [jnp.broadcast_to(jnp.asarray(term, rows.y.dtype), rows.y.shape) for term in terms]
    import os
    if rows.rows<=int(os.environ.get('SEP',0)) or not 1 < rows.rows <= _ONE_PASS:
        return [jnp.sum(array) for array in arrays]
    zeros = [jnp.zeros((), rows.y.dtype)] * len(arrays)
    return lax.reduce(
        arrays, zeros, lambda left, right: [a + b for a, b in zip(left, right, strict=True)], (0,)
    )


def _symmetric(triangle: Scalars, size: int, factor: jax.Array) -> list[Scalars]:
    cells = [cell * factor for cell in triangle]
    return [[cells[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)] for i in range(size)]


def _by_automatic_differentiation(
    parameterization: Parameterization, data: Data, position: jax.Array, scale: jax.Array
) -> Expansion:
    def loglik(position: jax.Array) -> jax.Array:
        def at(x: PyTree) -> Distribution:
            return in_unit(parameterization.distribution(unstack(position), x[0]), x[1])

        return likelihood.total(at, data).astype(position.dtype)

    def described(position: jax.Array) -> tuple[Scalars, Scalars]:
        return _geometry(parameterization.distribution(unstack(position), data.x[0]), position.dtype)

    def outer(slope: jax.Array, scale: jax.Array) -> jax.Array:
        scaled = slope.reshape(len(position), -1) / scale.reshape(1, -1)
        return scaled[:, None] * scaled[None]

    value, gradient, hessian = value_gradient_hessian(loglik, position)
    (_, scales), (slopes, _) = value_and_jacobian(described, position)
    metric = jnp.sum(add(map(outer, slopes, scales)) * data.weights[None, None], axis=-1) / jnp.sum(
        data.weights
    )
    return Expansion(value, gradient * scale, hessian * -scale, metric, _is_degenerate(scales))


def _geometry(life: Distribution, dtype: jnp.dtype) -> tuple[Scalars, Scalars]:
    """The coordinates that describe a distribution, and the change in each that moves it by one spread."""
    coordinates, scales = (
        [jnp.asarray(part, dtype) for part in side] for side in zip(*life.geometry(), strict=True)
    )
    return coordinates, scales


def _is_degenerate(scales: Scalars) -> jax.Array:
    return jnp.min(scales[0]) < 256 * jnp.finfo(scales[0].dtype).eps
