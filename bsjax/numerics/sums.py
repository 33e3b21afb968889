"""Sums over the rows of one sample."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.chunks import on_cpu
from bsjax.numerics.compiling import has_older_code_generator
from bsjax.numerics.fusion import LONG_SUM, is_fusing
from bsjax.numerics.linalg import Scalars

_BLOCK = 512
"""A long sum is taken in blocks of so many terms, whose totals are then added."""


def row_sums(terms: Sequence[jax.Array], *, joint: bool = False) -> Scalars:
    """The sum of each of these equally long vectors, in one loop where :func:`one_loop_pays`.

    Args:
        joint: Prefer one loop outside a fused program too, since it is quicker to compile. Many rows get it
            only from the code generator that vectorises it.
    """
    rows = len(terms[0])
    pays = one_loop_pays() or (joint and (rows <= _BLOCK or has_older_code_generator()))
    if not pays or rows == 1 or (rows > LONG_SUM and rows % _BLOCK):
        return [jnp.sum(term) for term in terms]
    if rows <= LONG_SUM:
        return _in_one_loop(terms)
    return [jnp.sum(part) for part in _in_one_loop([term.reshape(-1, _BLOCK) for term in terms])]


def sum_and_product(terms: jax.Array, factors: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The sum of one vector and the product of another, in one loop where :func:`one_loop_pays`."""
    if not one_loop_pays():
        return jnp.sum(terms), jnp.prod(factors)
    start = (jnp.zeros((), terms.dtype), jnp.ones((), factors.dtype))
    return lax.reduce((terms, factors), start, lambda a, b: (a[0] + b[0], a[1] * b[1]), (0,))


def one_loop_pays() -> bool:
    """Whether reductions are quicker in one loop, where they share their arithmetic and store no term.

    On a CPU only XLA's older code generator vectorises such a loop.
    """
    return not on_cpu() or (is_fusing() and has_older_code_generator())


def _in_one_loop(terms: Sequence[jax.Array]) -> Scalars:
    zeros = [jnp.zeros((), term.dtype) for term in terms]
    return lax.reduce(
        list(terms), zeros, lambda left, right: list(map(lax.add, left, right)), (terms[0].ndim - 1,)
    )
