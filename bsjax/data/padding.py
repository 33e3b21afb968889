"""Rows of count 0, which give samples of many sizes one shape and so one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data.observations import Data
from bsjax.data.rows import Kind


def padded_size(rows: int, *, batch: bool) -> int:
    """The number of rows, rounded up to a few significant binary digits.

    One small sample gets one digit, since its rows cost nothing beside a compilation. A batch gets two.

    >>> padded_size(33, batch=False), padded_size(33, batch=True), padded_size(100_000, batch=False)
    (64, 48, 114688)
    """
    digits = 3 if rows > 2048 else 2 if batch else 1
    step = max(16 if batch else 32, 2 ** ((rows - 1).bit_length() - digits + (digits == 1)))
    return rows + -rows % step


def padded(data: Data) -> Data:
    """Concrete data with copies of the first row, of count 0, put first. The ranks are left out."""
    extra = padded_size(data.rows, batch=data.y.ndim > 1) - data.rows

    def pad(column: np.ndarray) -> np.ndarray:
        column = np.asarray(column)
        return np.concatenate([column[..., :1].repeat(extra, axis=-1), column], axis=-1)

    count = pad(data.weights)
    count[..., :extra] = 0
    return jax.tree.map(pad, data.replace(count=None, ranks=None)).replace(count=count)


def runouts_last(data: Data) -> Data:
    """Concrete failures and runouts as a block of each, so that no row is evaluated as both."""
    if data.kinds != (Kind.EXACT, Kind.RIGHT) or data.tail or np.any(data.kind == Kind.INVALID.value):
        return data
    data = jax.tree.map(
        lambda column: np.broadcast_to(column, data.y.shape), data.replace(count=data.weights)
    )
    blocks = []
    for kind in data.kinds:
        wanted = (data.kind == kind.value) & (data.count != 0)
        size = padded_size(max(int(wanted.sum(axis=-1).max()), 1), batch=False)
        order = np.argsort(~wanted, axis=-1, kind="stable").take(np.arange(size), axis=-1, mode="clip")
        block = jax.tree.map(lambda column, order=order: np.take_along_axis(column, order, axis=-1), data)
        blocks.append(
            block.replace(count=block.count * (np.arange(size) < wanted.sum(axis=-1, keepdims=True)))
        )
    joined = jax.tree.map(lambda *columns: np.concatenate(columns, axis=-1), *blocks)
    return joined.replace(kinds=(Kind.EXACT,), tail=(Kind.RIGHT,) * blocks[1].rows)


def counted_rows(data: Data) -> Data:
    """One sample with each row of count 0 replaced by one that counts, so that it can spoil nothing."""
    if data.count is None:
        return data
    counts = data.count > 0
    first = jnp.argmax(counts)
    tidy = jax.tree.map(
        lambda column: jnp.where(counts, column, jnp.asarray(column)[first]), data.replace(count=None)
    )
    return tidy.replace(count=data.count)
