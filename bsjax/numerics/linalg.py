"""Many small symmetric systems at once, in NumPy or in JAX.

The batch lies along the last axis: a vector is (p, batch) and a matrix (p, p, batch). Both libraries then
vectorise across the batch, whereas a LAPACK call for each 3 x 3 matrix costs more than the likelihood does.

Inside one sample's likelihood there is no batch axis, and a matrix is a list of lists of scalars. Such
systems go to :func:`solve_by_cells`.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.aliases import Array
from bsjax.numerics.tracing import module_of

Scalars: TypeAlias = list[jax.Array]
"""A short vector as a list of its elements."""


def unstack(vector: jax.Array) -> Scalars:
    """The slices along the first axis."""
    return [lax.index_in_dim(vector, i, keepdims=False) for i in range(vector.shape[0])]


def add(terms: Iterable[Any]) -> Any:
    """A sum that does not start from 0, which XLA may not simplify away."""
    first, *rest = terms
    return sum(rest, first)


def dot(left: Sequence[Any] | Array, right: Sequence[Any] | Array) -> Any:
    """The sum of products along the first axis. For JAX it is written out, so that XLA can fuse it."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and left.ndim == right.ndim:
        return np.add.reduce(left * right)
    return add(left[i] * right[i] for i in range(len(left)))


@functools.cache
def identity(size: int, dtype: np.dtype) -> np.ndarray:
    """The identity matrix, for a batch of one."""
    return np.eye(size, dtype=dtype)[..., None]


def diagonal(matrix: Array) -> Array:
    size = len(matrix)
    return matrix.reshape(size * size, *matrix.shape[2:])[:: size + 1]


def diagonal_matrix(vector: Array) -> Array:
    return module_of(vector).where(identity(len(vector), bool), vector[None], 0)


def quadratic_form(matrix: Array, vector: Array) -> Array:
    return dot(vector, dot(matrix, vector[:, None]))


def restricted(matrix: Array, free: Array) -> Array:
    """The matrix with the rows and columns of the identity in place of those that are not ``free``."""
    return module_of(matrix).where(free[:, None] & free[None], matrix, identity(len(matrix), matrix.dtype))


def solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solution for each column of ``right`` (p, columns, batch), and whether the matrix is definite.

    This is Gauss-Jordan elimination without pivoting. A negative pivot is replaced by its absolute value, so
    the solution is always that of a positive definite matrix, and a Newton step points uphill.

    >>> solution, definite = solve(np.array([[[2.0], [1.0]], [[1.0], [2.0]]]), np.array([[[3.0]], [[0.0]]]))
    >>> solution.ravel().tolist(), definite.tolist()
    ([2.0, -1.0], [True])
    """
    xp, size = module_of(matrix), len(matrix)
    table, other_rows = xp.concatenate([matrix, right], axis=1), _off_diagonal(size, matrix.dtype)
    rows = []
    for j in range(size):
        column, table = table[:, :1], table[:, 1:]
        rows.append(column[j : j + 1])
        table = table - column * other_rows[j] / abs(rows[j]) * table[j : j + 1]
    pivots = xp.concatenate(rows)
    return table / abs(pivots), (pivots > 0).all(axis=(0, 1))


@functools.cache
def _off_diagonal(size: int, dtype: np.dtype) -> np.ndarray:
    return 1 - identity(size, dtype)[..., None]


def inverse(matrix: Array) -> Array:
    return solve(matrix, module_of(matrix).broadcast_to(identity(len(matrix), matrix.dtype), matrix.shape))[0]


def is_definite(matrix: Array) -> Array:
    """Whether each matrix is positive definite: whether all the pivots of Gaussian elimination are."""
    definite = matrix[0, 0] > 0
    while len(matrix) > 1:
        matrix = matrix[1:, 1:] - (matrix[1:, :1] / matrix[:1, :1]) * matrix[:1, 1:]
        definite = definite & (matrix[0, 0] > 0)
    return definite


def solve_by_cells(
    matrix: list[Scalars], columns: list[Scalars], least: Any
) -> tuple[list[Scalars], Scalars]:
    """The solution for each of ``columns``, and the pivots, with every element an array of its own.

    This is Gauss-Jordan elimination without pivoting, written out so that it can be differentiated cheaply.
    Unlike :func:`solve` it keeps the sign of a pivot, and the matrix may be unsymmetric or singular: an
    unknown whose pivot is no larger than ``least`` is set to 0, as for collinear terms in least squares.

    >>> (solution,), pivots = solve_by_cells([[2.0, 4.0], [1.0, 2.0]], [[6.0, 3.0]], least=1e-12)
    >>> [float(cell) for cell in solution], [float(pivot) for pivot in pivots]
    ([3.0, 0.0], [2.0, 0.0])
    """
    size, pivots = len(matrix), []
    rows = [[*row, *(column[i] for column in columns)] for i, row in enumerate(matrix)]
    for j in range(size):
        pivots.append(rows[j][0])
        usable = abs(pivots[j]) > least
        scale = jnp.where(usable, 1 / jnp.where(usable, pivots[j], 1), 0)
        own = [cell * scale for cell in rows[j][1:]]
        rows = [
            own if i == j else [cell - row[0] * part for cell, part in zip(row[1:], own, strict=True)]
            for i, row in enumerate(rows)
        ]
    return [[row[index] for row in rows] for index in range(len(columns))], pivots
