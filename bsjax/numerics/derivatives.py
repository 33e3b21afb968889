"""Gradients and Hessians of functions of a few scalars, arranged for the inside of a batched loop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.numerics.linalg import UNROLLED, Scalars, Triangle, entries, square
from bsjax.numerics.programs import hoist


def partial(function: Callable[[Scalars], Any], index: int) -> Callable[[Scalars], Any]:
    """The derivative along one coordinate. The others' tangents stay symbolic zeros and cost nothing."""

    def derivative(point: Scalars) -> Any:
        def along(value: jax.Array) -> Any:
            return function([*point[:index], value, *point[index + 1 :]])

        return jax.jvp(along, (point[index],), (jnp.ones_like(point[index]),))[1]

    return derivative


def scalar_expansion(
    function: Callable[[Scalars], jax.Array], example: Scalars
) -> Callable[[Scalars], tuple[jax.Array, Scalars, Triangle]]:
    """A function from a point to the value, the gradient and minus the Hessian there.

    Call this outside the loop in which the result is used.
    """
    slope = hoist(jax.value_and_grad(hoist(function, example)), example)

    def expand(point: Scalars) -> tuple[jax.Array, Scalars, Triangle]:
        rows = [partial(slope, i)(point)[1][: i + 1] for i in range(len(point))]
        value, gradient = slope(point)
        return value, gradient, [[-cell for cell in row] for row in rows]

    return expand


def expansion(
    function: Callable[[Scalars], jax.Array], example: jax.Array
) -> Callable[[jax.Array], tuple[jax.Array, jax.Array, jax.Array]]:
    """:func:`scalar_expansion` in arrays, for any number of coordinates."""
    if example.shape[0] <= UNROLLED:
        expand = scalar_expansion(function, entries(example))

        def packed(position: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            value, gradient, curvature = expand(entries(position))
            return value, jnp.stack(gradient), square(curvature)

        return packed
    lean = hoist(function, entries(example))

    def slope(position: jax.Array) -> tuple[jax.Array, Any]:
        value, gradient = jax.value_and_grad(lambda position: lean(entries(position)))(position)
        return -gradient, (value, gradient)

    def dense(position: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        curvature, (value, gradient) = jax.jacfwd(slope, has_aux=True)(position)
        return value, gradient, curvature

    return dense
