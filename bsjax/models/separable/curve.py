"""A separable curve, and its basis at given values of its nonlinear parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bsjax.aliases import Array, Params
from bsjax.data import Covariate
from bsjax.models.linear_basis import orthonormalise
from bsjax.models.parameterization import Record
from bsjax.numerics.linalg import Scalars, add, dot


class SeparableCurve(Record):
    """offset(others, x) + the sum of coefficient times column(others, x).

    The *others* are the nonlinear parameters, on a scale on which they are unconstrained.
    """

    @property
    def positives(self) -> int:
        """How many of the last coefficients must be positive."""
        return 0

    @property
    def exponent(self) -> int:
        """If it is 1 or -1, the sum is not the model's curve f but exp(f) or exp(-f)."""
        return 0

    def columns(self, others: Scalars, x: Covariate) -> tuple[Any, list[Any]]:
        """The offset, or None, and the columns."""
        raise NotImplementedError

    def curve(self, coefficients: Scalars, others: Scalars, x: Covariate) -> Any:
        """What the model's own curve gives for these rows."""
        offset, columns = self.columns(others, x)
        return dot(coefficients, columns) if offset is None else offset + dot(coefficients, columns)

    def params(self, coefficients: Scalars, others: Scalars) -> Params:
        raise NotImplementedError

    def split(self, params: Params) -> tuple[Scalars, Scalars]:
        """The inverse of :meth:`params`."""
        raise NotImplementedError

    def rows(self, others: Scalars, x: Covariate, like: Array) -> tuple[jax.Array | None, Scalars]:
        """:meth:`columns`, each in the shape and type of ``like``."""
        return jax.tree.map(
            lambda part: jnp.broadcast_to(jnp.asarray(part, like.dtype), like.shape), self.columns(others, x)
        )


class CurveBasis(NamedTuple):
    """The columns at one value of the others, each with a mean square of 1. Rows lie along the last axis.

    The free columns are orthonormal. The offset, and those with a positive coefficient, are orthogonal to
    them but not to each other, so that the constraints remain those of single coefficients.

    Attributes:
        transform, shift: The curve's own coefficients are ``shift`` plus the sum of each column's coefficient
            times its row of ``transform``.
        finite: Whether the curve exists here.
        regular: Whether, besides, its columns are independent well beyond round-off.
    """

    offset: jax.Array | None
    columns: Scalars
    transform: list[Scalars]
    shift: Scalars
    finite: jax.Array
    regular: jax.Array

    def values(self, coefficients: Scalars) -> jax.Array:
        terms = [value[..., None] * column for value, column in zip(coefficients, self.columns, strict=True)]
        return add(terms if self.offset is None else [self.offset, *terms])

    def own_coefficients(self, coefficients: Scalars) -> Scalars:
        return [
            shift + dot(coefficients, [row[j] for row in self.transform])
            for j, shift in enumerate(self.shift)
        ]


def least_independence(dtype: Any) -> float:
    """The share of a column that must be left after projecting out the others, for usable derivatives."""
    return float(jnp.finfo(dtype).eps) ** 0.4 / 4


def curve_basis(curve: SeparableCurve, others: Scalars, x: Covariate, shares: jax.Array) -> CurveBasis:
    """The basis over some rows, whose weights ``shares`` add up to 1."""
    (offset, columns), info = curve.rows(others, x, shares), jnp.finfo(shares.dtype)
    most, free = float(info.max) ** 0.94, len(columns) - curve.positives
    sizes = [jnp.max(abs(column)) for column in columns]
    finite = jnp.all(jnp.array([True, *(size < most for size in sizes)]))
    scales = [jnp.where(size > 1 / most, 1 / size, 0) for size in sizes]

    def mean(values: jax.Array) -> jax.Array:
        return jnp.sum(shares * values)

    scaled = [jnp.where(finite, scale * column, 0) for scale, column in zip(scales, columns, strict=True)]
    columns, matrix, left = orthonormalise(scaled, mean, free)
    regular = jnp.all(jnp.array([finite, *(share > least_independence(info.dtype) ** 2 for share in left)]))
    transform = [[row[j] * scale for j, scale in enumerate(scales)] for row in matrix]
    shift = [jnp.zeros((), shares.dtype)] * len(columns)
    if offset is not None:
        finite &= jnp.max(abs(offset)) < most**0.25
        offset = jnp.where(finite, offset, 0)
        for column, row in zip(columns[:free], transform, strict=False):
            overlap = mean(column * offset)
            offset = offset - overlap * column
            shift = [value - overlap * cell for value, cell in zip(shift, row, strict=True)]
    return CurveBasis(offset, columns, transform, shift, finite, regular & finite)
