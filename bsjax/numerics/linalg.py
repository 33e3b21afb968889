"""Symmetric systems of a few unknowns.

Under ``vmap`` a LAPACK call for each 3 x 3 matrix costs more than the likelihood does, and so does packing
scalars into tiny arrays. Small systems are therefore lists of scalars, and their arithmetic is written out,
which XLA vectorises across the batch.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

Scalars: TypeAlias = list[jax.Array]
Triangle: TypeAlias = list[Scalars]
"""A symmetric matrix as the rows of its lower triangle."""

UNROLLED = 6
"""The most unknowns that are handled one scalar at a time."""


def entries(vector: jax.Array) -> Scalars:
    """The slices along the first axis."""
    return [lax.index_in_dim(vector, i, keepdims=False) for i in range(vector.shape[0])]


def add(terms: Iterable[Any]) -> Any:
    """A sum that does not start from 0, which XLA may not simplify away."""
    first, *rest = terms
    return sum(rest, first)


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return add(a * b for a, b in zip(left, right, strict=True))


def square(triangle: Triangle) -> jax.Array:
    """The whole symmetric matrix, as an array."""
    size = len(triangle)
    cells = [triangle[max(i, j)][min(i, j)] for i in range(size) for j in range(size)]
    return jnp.stack(cells).reshape(size, size)


class Ldl:
    """The factorisation L D L' of a small symmetric matrix.

    Where the matrix is not ``definite``, solutions are those of a nearby one that is, so they point uphill.
    """

    def __init__(self, triangle: Triangle) -> None:
        self.triangle = triangle
        self.size = size = len(triangle)
        rest = [list(row) for row in triangle]
        self.lower: Triangle = [[] for _ in range(size)]
        self.reciprocals: Scalars = []
        for j in range(size):
            self.reciprocals.append(1 / abs(rest[j][j]))
            for i in range(j + 1, size):
                self.lower[i].append(rest[i][j] * self.reciprocals[j])
                for k in range(j + 1, i + 1):
                    rest[i][k] -= self.lower[i][j] * rest[k][j]
        self.definite = rest[0][0] > 0
        for j in range(1, size):
            self.definite &= rest[j][j] > 0

    def forward(self, right: Sequence[Any]) -> Scalars:
        """The solution of L x = right."""
        x = list(right)
        for i in range(self.size):
            for j in range(i):
                x[i] -= self.lower[i][j] * x[j]
        return x

    def backward(self, right: Sequence[Any]) -> Scalars:
        """The solution of L' x = right."""
        x = list(right)
        for i in reversed(range(self.size)):
            for j in range(i + 1, self.size):
                x[i] -= self.lower[j][i] * x[j]
        return x

    def solve(self, right: Sequence[Any]) -> Scalars:
        return self.backward([a * b for a, b in zip(self.forward(right), self.reciprocals, strict=True)])

    def definite_by(self, margin: Callable[[jax.Array], Any]) -> jax.Array:
        """Whether the matrix is still definite with ``margin(cell)`` taken off each cell of its diagonal."""
        return Ldl([[*row[:-1], row[-1] - margin(row[-1])] for row in self.triangle]).definite


def solve(matrix: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The solution for a vector, or for each column of a matrix, and whether ``matrix`` is positive definite.

    If it is not, the solution means nothing. This is Gauss-Jordan elimination as a loop of whole-array steps:
    one small program for any size, where the unrolled kind would take seconds to compile.
    """
    size = matrix.shape[0]
    pivot_row = jnp.arange(size)[:, None]

    def eliminate(j: jax.Array, table: jax.Array) -> jax.Array:
        # The pivot's row is left undivided, so the pivots are the diagonal at the end.
        row, column = lax.dynamic_slice_in_dim(table, j, 1, 0), lax.dynamic_slice_in_dim(table, j, 1, 1)
        factors = jnp.where(pivot_row == j, 0, column / lax.dynamic_slice_in_dim(row, j, 1, 1))
        return jnp.where((jnp.arange(table.shape[1]) == j) & (pivot_row != j), 0, table - factors * row)

    table = lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right.reshape(size, -1)], axis=1))
    pivots = diagonal(table[:, :size])
    return (table[:, size:] / pivots[:, None]).reshape(right.shape), jnp.all(pivots > 0)


def is_definite(matrix: jax.Array) -> jax.Array:
    return solve(matrix, matrix[:, 0])[1]


def diagonal(matrix: jax.Array) -> jax.Array:
    return lax.slice(matrix.reshape(-1), (0,), (matrix.size,), (matrix.shape[0] + 1,))


def diagonal_matrix(vector: jax.Array) -> jax.Array:
    return jnp.where(jnp.eye(vector.shape[0], dtype=bool), vector[None, :], 0)
