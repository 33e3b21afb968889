"""Recognising a function that is linear in its parameters, and giving it orthonormal coordinates."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.models.parameterization import average
from bsjax.numerics.derivatives import partial
from bsjax.numerics.linalg import UNROLLED, Scalars, dot
from bsjax.numerics.programs import is_constant


class Basis(NamedTuple):
    """``function(params, x) = offset + sum(coefficient * column)``, with orthonormal columns.

    A column that depends on those before it is zero, which the solver reports as NOT_IDENTIFIED.
    """

    names: Sequence[str]
    offset: jax.Array
    columns: Scalars
    transform: list[Scalars]
    """For each column, the parameters that produce it."""

    def project(self, data: Data, values: Any) -> Scalars:
        """The least-squares coefficients of a value for each row."""
        return [average(data, column * values) for column in self.columns]

    def params(self, coefficients: Scalars) -> dict[str, Any]:
        parts = zip(self.names, zip(*self.transform, strict=True), strict=True)
        return {name: dot(weights, coefficients) for name, weights in parts}


def linear_basis(
    function: Callable[[Params, Covariate], Any], names: Sequence[str], data: Data, fixed: Params
) -> Basis | None:
    """The basis of a function whose traced derivatives do not depend on the parameters, or else None."""
    names = [name for name in names if name not in fixed]
    if not 0 < len(names) < UNROLLED:
        return None
    dtype = data.y.dtype

    def rows(point: Scalars) -> jax.Array:
        value = function({**fixed, **dict(zip(names, point, strict=True))}, data.x)
        return jnp.broadcast_to(jnp.asarray(value, dtype), data.y.shape)

    def slopes(point: Scalars) -> Scalars:
        return [partial(rows, index)(point) for index in range(len(names))]

    origin = [jnp.zeros((), dtype)] * len(names)
    if not is_constant(slopes, origin):
        return None

    columns: Scalars = []
    transform: list[Scalars] = []
    for index, column in enumerate(slopes(origin)):  # Modified Gram-Schmidt.
        weights = [jnp.asarray(i == index, dtype) for i in range(len(names))]
        size = average(data, column**2)
        for earlier, its_weights in zip(columns, transform, strict=True):
            overlap = average(data, column * earlier)
            column = column - overlap * earlier
            weights = [own - overlap * its for own, its in zip(weights, its_weights, strict=True)]
        left = average(data, column**2)
        scale = jnp.where(left > (64 * jnp.finfo(dtype).eps) ** 2 * size, jax.lax.rsqrt(left), 0)
        columns.append(scale * column)
        transform.append([scale * weight for weight in weights])
    return Basis(names, rows(origin), columns, transform)
