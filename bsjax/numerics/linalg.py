"""Symmetric systems of a few unknowns.

Under ``vmap`` a LAPACK call for each 3 x 3 matrix costs more than the likelihood does, so small
factorisations are written out as scalar arithmetic, which XLA vectorises across the batch.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

UNROLLED = 6
"""The most unknowns that are handled one scalar at a time."""


def entries(vector: jax.Array) -> list[jax.Array]:
    """The slices along the first axis."""
    return [lax.index_in_dim(vector, i, keepdims=False) for i in range(vector.shape[0])]


def add(terms: Iterable[Any]) -> Any:
    """A sum that does not start from 0, which XLA may not simplify away."""
    first, *rest = terms
    return sum(rest, first)


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return add(a * b for a, b in zip(left, right, strict=True))


class Cholesky:
    """The factorisation L D L' of a symmetric matrix.

    ``definite`` says whether the matrix is positive definite. Where it is not, solutions are not to be
    trusted; for an unrolled matrix they are those of a nearby definite one, and so still point uphill.
    """

    def __init__(self, matrix: jax.Array) -> None:
        self.size = size = matrix.shape[0]
        if size > UNROLLED:
            self.root = lax.linalg.cholesky(matrix, symmetrize_input=False)
            self.definite = jnp.all(jnp.diagonal(self.root) > 0)
            return
        cells = entries(matrix.reshape(-1))
        rest = [[cells[i * size + j] for j in range(i + 1)] for i in range(size)]
        self.lower: list[list[Any]] = [[] for _ in range(size)]
        self.reciprocals = []
        self.definite = jnp.asarray(True)
        for j in range(size):
            self.definite &= rest[j][j] > 0
            self.reciprocals.append(1 / abs(rest[j][j]))
            for i in range(j + 1, size):
                self.lower[i].append(rest[i][j] * self.reciprocals[j])
                for k in range(j + 1, i + 1):
                    rest[i][k] -= self.lower[i][j] * rest[k][j]

    def solve(self, right: jax.Array) -> jax.Array:
        """The solution for a vector, or for each column of a matrix."""
        if self.size > UNROLLED:
            columns = right.reshape(self.size, -1)
            half = lax.linalg.triangular_solve(self.root, columns, left_side=True, lower=True)
            full = lax.linalg.triangular_solve(self.root, half, left_side=True, lower=True, transpose_a=True)
            return full.reshape(right.shape)
        x = entries(right)
        for i in range(self.size):
            for j in range(i):
                x[i] -= self.lower[i][j] * x[j]
        for i in reversed(range(self.size)):
            x[i] *= self.reciprocals[i]
            for j in range(i + 1, self.size):
                x[i] -= self.lower[j][i] * x[j]
        return jnp.stack(x)


def inner(left: jax.Array, right: jax.Array) -> jax.Array:
    """The sum of products over the first axis, without a kernel of its own where that axis is short."""
    if left.shape[0] > UNROLLED:
        return jnp.sum(left * right, axis=0)
    return add(entries(left * right))


def sandwich(outer: jax.Array, matrix: jax.Array) -> jax.Array:
    """``outer' inverse(matrix) outer`` for a positive definite matrix."""
    solved = Cholesky(matrix).solve(outer)
    product = inner(outer[:, :, None], solved[:, None, :])
    return (product + product.T) / 2


def diagonal(matrix: jax.Array) -> jax.Array:
    return lax.slice(matrix.reshape(-1), (0,), (matrix.size,), (matrix.shape[0] + 1,))


def diagonal_matrix(vector: jax.Array) -> jax.Array:
    return jnp.where(jnp.eye(vector.shape[0], dtype=bool), vector[None, :], 0)
