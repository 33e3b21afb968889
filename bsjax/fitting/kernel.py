"""The one kernel: the value, gradient and Hessian of a sample's log-likelihood, with no loop in it.

Fits, the screening of starts, profiles, bootstraps and studies all call it, and for one sample they share one
compiled program.

It also gives a *metric*: how far a step moves the specimens' distributions, in units of their spread. That is
roughly the information in one uncensored specimen, so it scales any user's parameters, and it is singular
exactly where the design cannot tell them apart.

Most rows depend on the coordinates through just two numbers, such as a location and a scatter. The chain rule
is then applied by rows: the family is differentiated in those two, whatever the number of coordinates.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood
from bsjax.aliases import PyTree
from bsjax.data import Data, Kind
from bsjax.distributions import Distribution
from bsjax.models.parameterization import LinearParameterization, Parameterization
from bsjax.numerics.derivatives import (
    partial_derivative,
    second_order,
    value_and_jacobian,
    value_gradient_hessian,
)
from bsjax.numerics.elementwise import stored
from bsjax.numerics.linalg import Scalars, add, dot, unstack
from bsjax.numerics.sums import row_sums

_MOST_BY_ROWS = 6
"""Each cell of the Hessian is written out by itself, which for more coordinates would be slow to compile."""
_FAR = 16
"""So many spreads beyond a runout, a life is as good as infinite."""

Factor: TypeAlias = jax.Array | int
"""A derivative, or the plain number 0 or 1, by which nothing needs to be multiplied."""
Vector: TypeAlias = jax.Array | Scalars
Matrix: TypeAlias = jax.Array | list[Scalars]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class KernelOptions:
    """What the kernel computes, and how it is laid out for XLA. The layout changes results only by round-off.

    Attributes:
        value, metric: Whether these are wanted. The value's logarithms can cost more than the derivatives.
        unrolled: Write small matrices out cell by cell: in a batch, quicker to run but slower to compile.
            Otherwise all sums over rows are taken in one loop, as :func:`row_sums` describes.
    """

    value: bool = True
    metric: bool = True
    unrolled: bool = False


FOR_BATCHES = KernelOptions(value=False, unrolled=True)


class Expansion(NamedTuple):
    """The log-likelihood; its gradient and minus its Hessian, both times a scale; and the metric.

    Attributes:
        spread: The least spread of log life, which shrinks to round-off under an unbounded likelihood.
    """

    value: jax.Array | None
    gradient: Vector
    curvature: Matrix
    metric: Matrix | None
    spread: jax.Array | None


class _Chain(NamedTuple):
    """A block of rows as a function of two numbers for each (or one), and those of the coordinates.

    Attributes:
        life: From the two numbers, and a unit of life, to the distribution.
        slopes: For each coordinate, the derivatives of the two.
        second: The lower triangle of their second derivatives.
    """

    life: Callable[[Scalars, PyTree], Distribution]
    pair: Scalars
    slopes: Sequence[Sequence[Factor]]
    second: Sequence[Sequence[Sequence[Factor]]]


def in_unit(life: Distribution, unit: PyTree) -> Distribution:
    """The distribution of life divided by a unit, if there is one."""
    form = None if unit is None else life._two_parameter_form()
    return life if form is None else form.in_unit(*form.values, unit)


def expansion(
    parameterization: Parameterization,
    data: Data,
    position: jax.Array,
    scale: jax.Array,
    options: KernelOptions,
) -> Expansion:
    """The expansion at ``position``. ``data.x`` is the parameterization's x, and the unit of life or None."""
    point, blocks = unstack(position), list(likelihood.row_blocks(data))
    if not isinstance(parameterization, LinearParameterization):
        found = _of_any_curve(parameterization, data, position, options)
    elif not options.metric and data.x[1] is not None and parameterization.over_scale(point):
        found = _by_residuals(parameterization, blocks, position, options)
    else:
        coefficients = stored(parameterization.coefficients(point))
        found = _by_rows(
            [_linear_chain(parameterization, coefficients, rows.x[0]) for rows in blocks], blocks, options
        )
        found = (_composed_by_cells if options.unrolled else _composed)(
            found, parameterization.coefficients, position
        )
    return found._replace(
        gradient=jax.tree.map(lambda part: part * scale, found.gradient),
        curvature=jax.tree.map(lambda part: part * -scale, found.curvature),
    )


# The functions below give the Hessian itself as the curvature, and no scale.


def _of_any_curve(
    parameterization: Parameterization, data: Data, position: jax.Array, options: KernelOptions
) -> Expansion:
    point, blocks = unstack(position), list(likelihood.row_blocks(data))
    if len(point) <= _MOST_BY_ROWS and not options.metric and (factors := parameterization.factored()):
        chains = [_chain(factors[1], factors[0](point), rows.x[0], orthogonal=False) for rows in blocks]
        return _composed_by_cells(_by_rows(chains, blocks, options), factors[0], position)
    if len(point) <= _MOST_BY_ROWS and parameterization.distribution(point, data.x[0])._two_parameter_form():
        return _by_rows([_chain(parameterization, point, rows.x[0]) for rows in blocks], blocks, options)
    return _by_automatic_differentiation(parameterization, data, position)


def _linear_chain(parameterization: LinearParameterization, coefficients: Scalars, x: PyTree) -> _Chain:
    """The rows as functions of the coefficients."""
    return _Chain(
        lambda pair, unit: in_unit(parameterization.given(pair[0], pair[1], x), unit),
        [parameterization.predictor(coefficients, x), coefficients[-1]],
        [*((1 if column is None else column, 0) for column in x[0]), (0, 1)],
        [[(0, 0)] * (i + 1) for i in range(len(coefficients))],
    )


def _by_residuals(
    parameterization: LinearParameterization, blocks: list[Data], position: jax.Array, options: KernelOptions
) -> Expansion:
    """Each row depends only on z = (log t - location)/scale, but for a failure's factor of 1/scale.

    Near the point, z is linear in the columns and in its own value there. So the family is differentiated in
    one number, as in a generalised linear model.
    """
    coefficients = stored(parameterization.coefficients(unstack(position)))
    *current, precision = parameterization.over_scale(unstack(position))
    scale, precision = coefficients[-1], stored(precision)

    def chain(rows: Data) -> _Chain:
        (x, (log_life,)), size = rows.x, len(coefficients)
        z = (log_life - parameterization.predictor(coefficients, x)) * precision
        return _Chain(
            lambda z, _: parameterization.given(-z[0], jnp.ones_like(scale), x),
            [z],
            [*((1 if column is None else column,) for column in x[0]), (z,)],
            [[(0,)] * (i + 1) for i in range(size)],
        )

    def weights(point: Scalars) -> Scalars:
        *moved, inverse = parameterization.over_scale(point)
        factor = inverse * scale
        return [*(a * factor - b for a, b in zip(current, moved, strict=True)), factor]

    found = _by_rows([chain(rows) for rows in blocks], blocks, options)
    exact = add(jnp.sum(rows.weights * rows.is_kind(Kind.EXACT).astype(scale.dtype)) for rows in blocks)
    found.gradient[-1] += exact
    found.curvature[-1][-1] -= exact
    found = found._replace(value=None if found.value is None else found.value - exact * jnp.log(scale))
    return (_composed_by_cells if options.unrolled else _composed)(found, weights, position)


def _chain(
    parameterization: Parameterization, point: Scalars, x: PyTree, *, orthogonal: bool = True
) -> _Chain:
    size = len(point)
    if size <= 2:  # With so few coordinates there is nothing to gain by going through two numbers.
        return _Chain(
            lambda point, unit: in_unit(parameterization.distribution(point, x), unit),
            point,
            np.eye(size, dtype=int).tolist(),
            [[(0,) * size] * (i + 1) for i in range(size)],
        )

    @jax.jit(inline=True)
    def values(point: Scalars) -> Scalars:
        form = parameterization.distribution(point, x)._two_parameter_form()
        assert form is not None
        return [
            jnp.asarray(value, point[0].dtype) for value in (form.orthogonal() if orthogonal else form.values)
        ]

    pair, slopes, second = second_order(values, point)
    form = parameterization.distribution(point, x)._two_parameter_form()
    assert form is not None

    def life(pair: Scalars, unit: PyTree) -> Distribution:
        first, second = form.from_orthogonal(*pair) if orthogonal else pair
        return form.in_unit(first, second, unit)

    return _Chain(life, pair, slopes, second)


def _by_rows(chains: list[_Chain], blocks: list[Data], options: KernelOptions) -> Expansion:
    size, pairs = len(chains[0].slopes), list(zip(chains, blocks, strict=True))
    cells = [add(parts) for parts in zip(*(_block_sums(*pair, options) for pair in pairs), strict=True)]
    found = Expansion(
        cells[-1] if options.value else None, cells[:size], _symmetric(cells[size:], size), None, None
    )
    if not options.metric:
        return found
    parts, spreads = zip(*(_block_metric(*pair, options) for pair in pairs), strict=True)
    share = 1 / add(jnp.sum(rows.weights) for rows in blocks)
    metric = _symmetric([add(cell) * share for cell in zip(*parts, strict=True)], size)
    return found._replace(metric=metric, spread=jnp.min(jnp.stack(spreads)))


def _block_sums(chain: _Chain, rows: Data, options: KernelOptions) -> Scalars:
    """The gradient, the Hessian's lower triangle and, if it is wanted, the value."""

    def terms(pair: Scalars) -> jax.Array:
        found = likelihood.row_terms(chain.life(pair, rows.x[1]), rows)
        return (found if rows.count is None else rows.count * found).astype(rows.y.dtype)

    value, scores, triangle = second_order(terms, chain.pair)
    gradient, hessian = _chain_rule(
        scores,
        _symmetric([cell for row in triangle for cell in row], len(scores)),
        chain.slopes,
        chain.second,
    )
    return _row_sums([*gradient, *hessian, *[value] * options.value], rows, options)


def _block_metric(chain: _Chain, rows: Data, options: KernelOptions) -> tuple[Scalars, jax.Array]:
    def described(pair: Scalars) -> tuple[Scalars, Scalars]:
        return _geometry(chain.life(pair, None), rows.y.dtype)

    scales, slopes = (
        described(chain.pair)[1],
        [partial_derivative(described, i)(chain.pair)[0] for i in range(len(chain.pair))],
    )
    spread = jnp.min(scales[0])
    if Kind.RIGHT in rows.kinds:
        # A life that lies far beyond its runout has to move by as much again before it matters.
        beyond = _geometry(chain.life(chain.pair, rows.x[1]), rows.y.dtype)[0][0] - jnp.log(rows.y)
        scales = [jnp.maximum(scales[0], jnp.where(rows.runout, beyond / _FAR, 0)), *scales[1:]]
    weighted = [
        [rows.weights * cell / scale**2 for cell, scale in zip(slope, scales, strict=True)]
        for slope in slopes
    ]
    triangle = [dot(row, slope) for i, row in enumerate(weighted) for slope in slopes[: i + 1]]
    metric = _symmetric(triangle, len(slopes))
    return _row_sums(_congruent(metric, chain.slopes), rows, options), spread


def _composed(found: Expansion, inner: Callable[[Scalars], Scalars], position: jax.Array) -> Expansion:
    """An expansion in the results of ``inner``, as one in its arguments."""

    def with_slopes(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return value_and_jacobian(lambda at: jnp.stack(inner(unstack(at))), at)

    def congruent(cells: Matrix) -> jax.Array:
        matrix = jnp.stack(jax.tree.leaves(cells)).reshape(slopes.shape)
        return jnp.sum(slopes[:, None, :, None] * matrix[None, None] * slopes[None, :, None], axis=(2, 3))

    (_, slopes), (_, second) = value_and_jacobian(with_slopes, position)
    gradient = jnp.stack(found.gradient)
    return found._replace(
        gradient=jnp.sum(slopes * gradient[None], axis=1),
        curvature=congruent(found.curvature) + jnp.sum(second * gradient[None, None], axis=2),
        metric=None if found.metric is None else congruent(found.metric),
    )


def _composed_by_cells(
    found: Expansion, inner: Callable[[Scalars], Scalars], position: jax.Array
) -> Expansion:
    size, (_, slopes, second) = len(position), second_order(inner, unstack(position))
    gradient, hessian = _chain_rule(found.gradient, found.curvature, slopes, second)  # type: ignore[arg-type]
    metric = None if found.metric is None else _symmetric(_congruent(found.metric, slopes), size)  # type: ignore[arg-type]
    return found._replace(gradient=gradient, curvature=_symmetric(hessian, size), metric=metric)  # type: ignore[arg-type]


def _chain_rule(
    gradient: Scalars,
    hessian: list[Scalars],
    slopes: Sequence[Sequence[Factor]],
    second: Sequence[Sequence[Sequence[Factor]]],
) -> tuple[list[Factor], list[Factor]]:
    """The gradient and the Hessian's lower triangle of f(g), from those of f and the derivatives of g."""
    through_second = (_inner(gradient, cell) for row in second for cell in row)
    triangle = [_sum(pair) for pair in zip(_congruent(hessian, slopes), through_second, strict=True)]
    return [_inner(gradient, slope) for slope in slopes], triangle


def _congruent(matrix: list[Scalars], slopes: Sequence[Sequence[Factor]]) -> list[Factor]:
    """The lower triangle of J' M J, from a symmetric matrix M and the columns of J."""
    products = [[_inner(row, slope) for row in matrix] for slope in slopes]
    return [_inner(product, slope) for i, product in enumerate(products) for slope in slopes[: i + 1]]


def _inner(left: Iterable[Factor], right: Iterable[Factor]) -> Factor:
    def product(a: Factor, b: Factor) -> Factor:
        a, b = (b, a) if isinstance(a, int) else (a, b)
        return (a if b else 0) if isinstance(b, int) else a * b

    return _sum(map(product, left, right))


def _sum(terms: Iterable[Factor]) -> Factor:
    return add([term for term in terms if not isinstance(term, int)] or [0])


def _row_sums(terms: Iterable[Factor], rows: Data, options: KernelOptions) -> Scalars:
    arrays = [jnp.broadcast_to(jnp.asarray(term, rows.y.dtype), rows.y.shape) for term in terms]
    return row_sums(arrays, joint=not options.unrolled)


def _symmetric(triangle: Sequence[Factor], size: int) -> list[Scalars]:
    cells = [
        [triangle[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)] for i in range(size)
    ]
    return cells  # type: ignore[return-value]


def _by_automatic_differentiation(
    parameterization: Parameterization, data: Data, position: jax.Array
) -> Expansion:
    def loglik(position: jax.Array) -> jax.Array:
        def at(x: PyTree) -> Distribution:
            return in_unit(parameterization.distribution(unstack(position), x[0]), x[1])

        return likelihood.total(at, data).astype(position.dtype)

    def described(position: jax.Array) -> tuple[Scalars, Scalars]:
        life = parameterization.distribution(unstack(position), data.x[0])
        return _geometry(life, position.dtype) if life._has_geometry() else _geometry_at(life, data.y)

    def outer(slope: jax.Array, scale: jax.Array) -> jax.Array:
        scaled = slope.reshape(len(position), -1) / scale.reshape(1, -1)
        scaled = scaled if known else jnp.where(jnp.isfinite(scaled), scaled, 0)
        return scaled[:, None] * scaled[None]

    known = parameterization.distribution(unstack(position), data.x[0])._has_geometry()
    (coordinates, scales), (slopes, _) = value_and_jacobian(described, position)
    metric = jnp.sum(add(map(outer, slopes, scales)) * data.weights[None, None], axis=-1) / jnp.sum(
        data.weights
    )
    spreads = scales if known else [jnp.nan_to_num(jnp.exp(-2 * jnp.sinh(coordinates[1])), nan=1)]
    return Expansion(*value_gradient_hessian(loglik, position), metric, jnp.min(spreads[0]))


def _geometry(life: Distribution, dtype: jnp.dtype) -> tuple[Scalars, Scalars]:
    """The coordinates that describe a distribution, and the change in each that moves it by one spread."""
    coordinates, scales = (
        [jnp.asarray(part, dtype) for part in side] for side in zip(*life.geometry(), strict=True)
    )
    return coordinates, scales


def _geometry_at(life: Distribution, t: jax.Array) -> tuple[Scalars, Scalars]:
    """As :func:`_geometry`, for any family: the log odds of failure, and the log density of log life, at t.

    Both are compressed, so that far out in a tail a step is measured by the relative change that it makes.
    """
    below, above = life._log_tails(t)
    logs = (below - above, life._logpdf(t) + jnp.log(t))
    return [jnp.arcsinh(log / 2).astype(t.dtype) for log in logs], [jnp.full_like(t, 0.7)] * 2
