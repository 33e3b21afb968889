"""Gradients and Hessians of functions of a few numbers."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from bsjax.aliases import PyTree
from bsjax.numerics.linalg import Scalars

T = TypeVar("T")


def partial_derivative(function: Callable[[Scalars], Any], index: int) -> Callable[[Scalars], Any]:
    """The derivative along one coordinate. The others' tangents stay symbolic zeros and cost nothing."""
    return lambda point: _along(function, index)(point)[1]


def _along(function: Callable[[Scalars], Any], index: int) -> Callable[[Scalars], tuple[Any, Any]]:
    def value_and_slope(point: Scalars) -> tuple[Any, Any]:
        def moved(value: jax.Array) -> Any:
            return function([*point[:index], value, *point[index + 1 :]])

        return jax.jvp(moved, (point[index],), (jnp.ones_like(point[index]),))

    return value_and_slope


def second_order(function: Callable[[Scalars], T], point: Scalars) -> tuple[T, list[T], list[list[T]]]:
    """The results, their derivatives in each coordinate, and the lower triangle of their second derivatives.

    Each derivative is a value of its own, which XLA can vectorise across a batch or along the rows. A
    coordinate that is an array stands for as many separate ones, of a function that acts elementwise.
    """
    slopes, triangle = [], []
    for i in range(len(point)):
        row = [_along(_along(function, i), j)(point) for j in range(i + 1)]
        value, slope = row[0][0]
        slopes.append(slope)
        triangle.append([cell[1][1] for cell in row])
    return value, slopes, triangle


def value_gradient_hessian(
    function: Callable[[jax.Array], jax.Array], position: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """All three for a scalar function of a vector, which is traced only once: forward over reverse mode."""

    def slope(position: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        value, gradient = jax.value_and_grad(function)(position)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(position)
    return value, gradient, (hessian + hessian.T) / 2


def value_and_jacobian(function: Callable[[jax.Array], PyTree], position: jax.Array) -> tuple[PyTree, PyTree]:
    """The results, and their derivatives in each element of ``position`` along a new first axis."""
    basis = jnp.eye(len(position), dtype=position.dtype)
    return jax.vmap(lambda axis: jax.jvp(function, (position,), (axis,)), out_axes=(None, 0))(basis)


def is_constant(function: Callable[[PyTree], PyTree], example: PyTree) -> bool:
    """Whether the function's results make no use of its argument, whatever its value.

    ``vmap`` refuses to leave a result unbatched if it was computed from a batched argument.

    >>> is_constant(jax.grad(lambda a: 3 * a), 1.0), is_constant(jax.grad(abs), 1.0)
    (True, False)
    """
    pair = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((2, *jnp.shape(leaf)), jnp.result_type(leaf)), example
    )
    traced = []

    def noting(argument: PyTree) -> PyTree:
        traced.append(function(argument))
        return traced[0]

    try:
        jax.eval_shape(jax.vmap(noting, out_axes=None, axis_size=2), pair)
    except ValueError:
        if not traced:  # The function's own error.
            raise
        return False
    return True
