"""Value, gradient and Hessian, arranged for the inside of a batched loop."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import Var

from bsjax.numerics.linalg import UNROLLED, entries

Scalars: TypeAlias = list[jax.Array]
Expansion: TypeAlias = tuple[jax.Array, jax.Array, jax.Array]


def _dependents(jaxpr: Any) -> set[Any]:
    """The variables that are computed from the arguments."""
    found = set(jaxpr.invars)
    for equation in jaxpr.eqns:
        if any(isinstance(var, Var) and var in found for var in equation.invars):
            found.update(equation.outvars)
    return found


def is_constant(function: Callable[..., Any], *example: Any) -> bool:
    """Whether the traced function's results make no use of its arguments."""
    jaxpr = jax.make_jaxpr(function)(*example).jaxpr
    varying = _dependents(jaxpr)
    return not any(isinstance(var, Var) and var in varying for var in jaxpr.outvars)


def hoist(function: Callable[[Scalars], Any], example: Scalars) -> Callable[[Scalars], Any]:
    """The same function, with all that does not depend on its argument computed now, once.

    XLA's CPU backend leaves invariant work inside a loop, and the logarithms of the data cost more than
    the rest of a Newton step.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    jaxpr = closed.jaxpr
    varying = _dependents(jaxpr)
    inside, outside = [], []
    for equation in jaxpr.eqns:
        uses_argument = any(isinstance(var, Var) and var in varying for var in equation.invars)
        (inside if uses_argument else outside).append(equation)
    used = [var for equation in inside for var in equation.invars] + list(jaxpr.outvars)
    shared = list(dict.fromkeys(var for var in used if isinstance(var, Var) and var not in varying))
    info = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
    before = jaxpr.replace(eqns=outside, outvars=shared, debug_info=info)
    values = jax.core.eval_jaxpr(before, closed.consts, *example)
    after = type(jaxpr)([], [*shared, *jaxpr.invars], jaxpr.outvars, inside, jaxpr.effects, info)
    structure = jax.tree.structure(shapes)
    return lambda point: structure.unflatten(jax.core.eval_jaxpr(after, [], *values, *point))


def partial(function: Callable[[Scalars], Any], index: int) -> Callable[[Scalars], Any]:
    """The derivative along one coordinate. The others' tangents stay symbolic zeros and cost nothing."""

    def derivative(point: Scalars) -> Any:
        def along(value: jax.Array) -> Any:
            return function([*point[:index], value, *point[index + 1 :]])

        return jax.jvp(along, (point[index],), (jnp.ones_like(point[index]),))[1]

    return derivative


def expansion(
    function: Callable[[Scalars], jax.Array], example: jax.Array
) -> Callable[[jax.Array], Expansion]:
    """A function from a point to the value, the gradient and minus the Hessian there.

    Call this outside the loop in which the result is used.
    """
    size = example.shape[0]
    slope = hoist(jax.value_and_grad(function), entries(example))

    def dense(point: jax.Array) -> Expansion:
        def gradient(point: jax.Array) -> tuple[jax.Array, Any]:
            value, parts = slope(entries(point))
            return -jnp.stack(parts), (value, jnp.stack(parts))

        curvature, (value, grad) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, grad, curvature

    def unrolled(point: jax.Array) -> Expansion:
        scalars = entries(point)
        value, grad = slope(scalars)
        rows = [partial(lambda at, i=i: slope(at)[1][: i + 1], i)(scalars) for i in range(size)]  # type: ignore[misc]
        cells = [rows[max(i, j)][min(i, j)] for i in range(size) for j in range(size)]
        return value, jnp.stack(grad), -jnp.stack(cells).reshape(size, size)

    return dense if size > UNROLLED else unrolled
