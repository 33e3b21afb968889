"""Recognising a function that is linear in its parameters, and giving it orthonormal coordinates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.models.parameterization import STATIC, average
from bsjax.numerics.derivatives import is_constant, partial_derivative
from bsjax.numerics.linalg import Scalars, dot

_MOST_COLUMNS = 5
"""The sums for a Hessian are written out one by one, which for more would take long to compile."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BasisTransform:
    """The map from the coefficients of orthonormal columns to parameters: one row for each column."""

    names: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    matrix: jax.Array

    def params(self, coefficients: Scalars) -> dict[str, jax.Array]:
        values = dot(coefficients, self.matrix)
        return {name: values[index] for index, name in enumerate(self.names)}

    def coefficients(self, params: Params) -> Scalars:
        """The inverse of :meth:`params`, by back substitution."""
        found: Scalars = []
        for j in reversed(range(len(self.names))):
            later = [value * self.matrix[j + 1 + i, j] for i, value in enumerate(found)]
            found.insert(0, (params[self.names[j]] - sum(later)) / self.matrix[j, j])
        return found


class Basis(NamedTuple):
    """``function(params, x) = offset + sum(coefficient * column)``, with orthonormal columns.

    A column that depends on those before it is zero, which the search reports as NOT_IDENTIFIED.
    """

    offset: jax.Array
    columns: Scalars
    transform: BasisTransform

    def project(self, data: Data, values: Array | float) -> Scalars:
        """The least-squares coefficients of a value for each row."""
        return [average(data, column * values) for column in self.columns]


def linear_basis(
    function: Callable[[Params, Covariate], Any], names: Sequence[str], data: Data, fixed: Params
) -> Basis | None:
    """The basis of a function whose derivatives in ``names`` do not depend on them, or else None."""
    names = tuple(name for name in names if name not in fixed)
    if not 0 < len(names) <= _MOST_COLUMNS:
        return None
    dtype = data.y.dtype

    def rows(point: Scalars) -> jax.Array:
        value = function({**fixed, **dict(zip(names, point, strict=True))}, data.x)
        return jnp.broadcast_to(jnp.asarray(value, dtype), data.y.shape)

    @jax.jit(inline=True)
    def slopes(point: Scalars) -> Scalars:
        return [partial_derivative(rows, index)(point) for index in range(len(names))]

    origin = [jnp.zeros((), dtype)] * len(names)
    if not is_constant(slopes, origin):
        return None

    columns: Scalars = []
    transform: Scalars = []
    for column, weights in zip(
        slopes(origin), jnp.eye(len(names), dtype=dtype), strict=True
    ):  # Modified Gram-Schmidt.
        size = average(data, column**2)
        for earlier, its_weights in zip(columns, transform, strict=True):
            overlap = average(data, column * earlier)
            column, weights = column - overlap * earlier, weights - overlap * its_weights
        left = average(data, column**2)
        scale = jnp.where(left > (64 * jnp.finfo(dtype).eps) ** 2 * size, jax.lax.rsqrt(left), 0)
        columns.append(scale * column)
        transform.append(scale * weights)
    return Basis(rows(origin), columns, BasisTransform(names, jnp.stack(transform)))
