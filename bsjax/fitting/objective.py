"""The log-likelihood as an objective: the one kernel that gives its value, gradient and Hessian.

The kernel has no loop in it. Fits, the screening of starts, profiles, bootstraps and studies all call it, and
for one sample they share one compiled program.

Besides the derivatives it gives a *metric*: how far a step moves the specimens' distributions, in units of
their spread. That is roughly the information in one uncensored specimen, so it scales any user's parameters,
and it is singular exactly where the design cannot tell them apart.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax import likelihood
from bsjax.aliases import Array
from bsjax.data import Data
from bsjax.distributions import Distribution
from bsjax.models.parameterization import LinearParameterization, Parameterization
from bsjax.numerics.batching import Batch
from bsjax.numerics.compiling import is_small
from bsjax.numerics.derivatives import (
    bivariate_derivatives,
    partial_derivative,
    value_and_jacobian,
    value_gradient_hessian,
)
from bsjax.numerics.linalg import Scalars, add, unstack
from bsjax.optimize.trust_region import Point

_ONE_PASS = 2048
"""Up to this many rows, all sums are taken in one loop. Longer ones are summed pairwise, for accuracy."""


class Sample(NamedTuple):
    """One sample in the coordinates of its search.

    Attributes:
        rows: The data, with the parameterization's ``x``, and no ``y`` where lives are relative.
        scale: One over the number of failures, which makes the objective of order one.
    """

    parameterization: Parameterization
    rows: Data
    scale: jax.Array

    def data(self) -> Data:
        rows = self.rows
        return rows if rows.y is not None else rows.replace(y=jnp.ones_like(jax.tree.leaves(rows.x)[0]))

    def distribution(self, position: jax.Array) -> likelihood.Conditional:
        return functools.partial(self.parameterization.distribution, unstack(position))

    def value(self, position: jax.Array) -> jax.Array:
        return (likelihood.total(self.distribution(position), self.data()) * self.scale).astype(
            position.dtype
        )


class LogLikelihood(NamedTuple):
    """The log-likelihood for each failure, up to a constant, of a batch of :class:`Sample`."""

    samples: Batch
    linear: bool
    """Whether the coordinates are a :class:`LinearParameterization`, whose metric is about the identity."""

    def expansion(self, position: Array, *, safeguarded: bool) -> Point:
        samples, size = self.samples, len(position)
        with_metric = safeguarded or not self.linear
        kernel = (
            _expansion
            if with_metric or self._shares_kernel()
            else _derivatives
            if samples.traced
            else _without_metric
        )
        packed = samples.map(kernel, position.T).T
        packed = packed if samples.traced else packed.copy()  # Contiguous along the batch.
        gradient, curvature, rest = packed[:size], packed[size : size + size**2], packed[size + size**2 :]
        value = rest[0] if len(rest) else None
        metric, degenerate = (rest[2:].reshape(size, size, -1), rest[1] > 0) if with_metric else (None, None)
        return Point(position, value, gradient, curvature.reshape(size, size, -1), metric, degenerate)  # type: ignore[arg-type]

    def value(self, position: Array) -> Array:
        if self._shares_kernel() or (self.samples.one_by_one and not self.linear):
            return self.expansion(position, safeguarded=True).value
        return self.samples.map(_value, position.T)

    def _shares_kernel(self) -> bool:
        """Whether it is quicker to compute what is not needed than to compile a program without it."""
        return self.samples.one_by_one and is_small(self.samples.cost)


def _value(sample: Sample, _: None, position: jax.Array) -> jax.Array:
    return sample.value(position)


def _kernel(sample: Sample, position: jax.Array, *, value: bool, metric: bool) -> jax.Array:
    """In one vector: gradient, minus the Hessian, and if asked the value, a degenerate flag and the metric."""
    if not isinstance(sample.parameterization, LinearParameterization):
        height, gradient, hessian = value_gradient_hessian(sample.value, position)
        degenerate, matrix = _metric(sample, position)
        return jnp.concatenate([gradient, -hessian.ravel(), jnp.stack([height, degenerate]), matrix.ravel()])
    blocks = [
        _linear_sums(sample.parameterization, rows, unstack(position), value)
        for rows in likelihood.row_blocks(sample.data())
    ]
    cells = [add(parts) * sample.scale for parts in zip(*blocks, strict=True)]
    return jnp.stack(
        cells + (_linear_metric(sample.parameterization, sample.data(), unstack(position)) if metric else [])
    )


def _expansion(sample: Sample, _: None, position: jax.Array) -> jax.Array:
    return _kernel(sample, position, value=True, metric=True)


def _without_metric(sample: Sample, _: None, position: jax.Array) -> jax.Array:
    return _kernel(sample, position, value=True, metric=False)


def _derivatives(sample: Sample, _: None, position: jax.Array) -> jax.Array:
    """For a compiled loop. The value's logarithms can cost more than all the derivatives."""
    return _kernel(sample, position, value=False, metric=False)


def _geometry(life: Distribution, dtype: jnp.dtype) -> tuple[Scalars, Scalars]:
    """The coordinates that describe a distribution, and the change in each that moves it by one spread."""
    coordinates, scales = (
        [jnp.asarray(part, dtype) for part in side] for side in zip(*life.geometry(), strict=True)
    )
    return coordinates, scales


def _is_degenerate(scales: Scalars) -> jax.Array:
    """1 if a spread has shrunk to round-off, as it does under an unbounded likelihood, and else 0."""
    return (jnp.min(scales[0]) < 256 * jnp.finfo(scales[0].dtype).eps).astype(scales[0].dtype)


def _metric(sample: Sample, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    data, size = sample.data(), len(position)
    (_, scales), (slopes, _) = value_and_jacobian(
        lambda at: _geometry(sample.distribution(at)(data.x), at.dtype), position
    )
    weights = data.weights / jnp.sum(data.weights)

    def outer(slope: jax.Array, scale: jax.Array) -> jax.Array:
        scaled = slope.reshape(size, -1) / scale.reshape(1, -1)
        return scaled[:, None] * scaled[None]

    return _is_degenerate(scales), jnp.sum(add(map(outer, slopes, scales)) * weights[None, None], axis=-1)


# For linear coordinates the chain rule is applied by rows: only the family is differentiated, in the two
# numbers on which a row depends, so the work does not grow with the square of the number of coordinates.


def _linear_sums(coordinates: LinearParameterization, rows: Data, point: Scalars, value: bool) -> Scalars:
    def terms(pair: Scalars) -> jax.Array:
        return likelihood.row_terms(coordinates.given(*pair, rows.x), rows).astype(rows.y.dtype)  # type: ignore[call-arg]

    found = bivariate_derivatives(terms, [coordinates.predictor(point, rows.x), point[-1]])
    height, by_predictor, by_last, *second = (
        found if rows.count is None else [rows.count * part for part in found]
    )
    first = [*(_times(by_predictor, column) for column in rows.x[0]), by_last]
    sums = _sums([*first, *_lower_triangle(rows.x[0], *second), *[height] * value], rows)
    size = len(point)
    return [*sums[:size], *(-cell for cell in _square(sums[size:], size)), *sums[-1:] * value]


def _linear_metric(coordinates: LinearParameterization, rows: Data, point: Scalars) -> Scalars:
    def described(pair: Scalars) -> tuple[Scalars, Scalars]:
        return _geometry(coordinates.given(*pair, rows.x), rows.y.dtype)  # type: ignore[call-arg]

    pair = [coordinates.predictor(point, rows.x), point[-1]]
    scales, weights = described(pair)[1], rows.weights / jnp.sum(rows.weights)
    a, b = (partial_derivative(described, index)(pair)[0] for index in (0, 1))
    products = (
        weights * add(u * v / scale**2 for u, v, scale in zip(*sides, scales, strict=True))
        for sides in ((a, a), (a, b), (b, b))
    )
    return [
        _is_degenerate(scales),
        *_square(_sums(list(_lower_triangle(rows.x[0], *products)), rows), len(point)),
    ]


def _times(values: jax.Array, column: jax.Array | None) -> jax.Array:
    return values if column is None else values * column


def _lower_triangle(
    columns: Scalars, by_predictor: jax.Array, mixed: jax.Array, by_last: jax.Array
) -> Iterator[jax.Array]:
    """Each row's share of a matrix in the coordinates, from its 2 x 2 matrix in the predictor and the last."""
    for index, column in enumerate(columns):
        yield from (_times(_times(by_predictor, column), other) for other in columns[: index + 1])
    yield from (_times(mixed, column) for column in columns)
    yield by_last


def _square(triangle: Scalars, size: int) -> Scalars:
    return [triangle[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for i in range(size) for j in range(size)]


def _sums(terms: Scalars, rows: Data) -> Scalars:
    """The sum of each over the rows. As one reduction they share their arithmetic, and compile as one loop."""
    terms = [jnp.broadcast_to(term, rows.y.shape) for term in terms]
    if not 1 < rows.rows <= _ONE_PASS:
        return [jnp.sum(term) for term in terms]
    zeros = [jnp.zeros((), term.dtype) for term in terms]
    return lax.reduce(
        terms, zeros, lambda left, right: [a + b for a, b in zip(left, right, strict=True)], (0,)
    )
