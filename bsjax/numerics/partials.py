"""Elementwise functions that are differentiated in their own few arguments, however they are called."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from bsjax.aliases import PyTree
from bsjax.numerics.derivatives import partial_derivative
from bsjax.numerics.elementary import horner
from bsjax.numerics.linalg import add

_Partial: TypeAlias = tuple[int, ...]
"""The arguments in which a function is differentiated, in ascending order and with repeats."""


def by_partials(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """An elementwise ``function``, whose derivatives of any order come from a table of its partial ones.

    The table is found in forward mode, once, whatever the number of directions that a caller follows. So a
    quadrature inside is never repeated for each parameter of a model, nor run backwards; and a branch of a
    ``where`` that is not taken may overflow without harm.

    >>> root = by_partials(lambda x: jnp.where(x > 0, jnp.sqrt(x), 0))
    >>> print(jax.grad(root)(4.0), jax.grad(root)(-4.0))
    0.25 0.0
    """

    @functools.wraps(function)
    def wrapped(*arguments: Any) -> PyTree:
        dtype = jnp.result_type(float, *arguments)
        return _table(function, ((),), *jnp.broadcast_arrays(*(jnp.asarray(a, dtype) for a in arguments)))[0]

    return wrapped


@jax.jit(static_argnums=(0, 1))
def _evaluate(function: Callable[..., PyTree], partials: Sequence[_Partial], *arguments: Any) -> list[PyTree]:
    traced_once: Callable[..., PyTree] = jax.jit(lambda point: function(*point), inline=True)
    return [functools.reduce(partial_derivative, each, traced_once)(list(arguments)) for each in partials]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _table(function: Callable[..., PyTree], partials: Sequence[_Partial], *arguments: Any) -> list[PyTree]:
    return _evaluate(function, partials, *arguments)


def _table_jvp(
    function: Callable[..., PyTree], partials: Sequence[_Partial], arguments: Any, tangents: Any
) -> tuple[list[PyTree], list[PyTree]]:
    moving = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)}
    higher = [[tuple(sorted((*each, i))) for i in moving] for each in partials]
    needed = tuple(sorted(set(partials).union(*higher)))
    found = dict(zip(needed, _table(function, needed, *arguments), strict=True))

    def change(*slopes: jax.Array) -> jax.Array:
        return add(slope * tangent for slope, tangent in zip(slopes, moving.values(), strict=True))

    return [found[each] for each in partials], [jax.tree.map(change, *map(found.get, row)) for row in higher]


_table.defjvp(_table_jvp, symbolic_zeros=True)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def polynomial(coefficients: tuple[float, ...], x: Any) -> jax.Array:
    """A long polynomial, highest power first, each of whose derivatives is one more polynomial."""
    return horner(coefficients, x)


@polynomial.defjvp
def _polynomial_jvp(coefficients: tuple[float, ...], primals: Any, tangents: Any) -> tuple[jax.Array, Any]:
    slopes = tuple(value * (len(coefficients) - i) for i, value in enumerate(coefficients[:-1], 1))
    return polynomial(coefficients, *primals), polynomial(slopes, *primals) * tangents[0]
