"""Rows of count 0, which give samples of many sizes one shape and so one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array
from bsjax.data.observations import Data
from bsjax.data.rows import Kind
from bsjax.numerics.buffers import aligned_empty
from bsjax.numerics.elementwise import stored
from bsjax.numerics.tracing import is_concrete, on_host

_VECTOR = 8
"""How many float64 numbers the widest vector instructions take."""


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
    """Concrete data with copies of the first row, of count 0, put first. The scheme is left out."""
    return _with_extra_rows(data, padded_size(data.rows, batch=data.y.ndim > 1) - data.rows)


def in_whole_vectors(data: Data) -> Data:
    """One traced sample, padded so that a loop over its ordinary rows leaves no remainder.

    XLA unrolls a very short loop, and in a long one a remainder hardly counts.
    """
    rows = data.rows - len(data.tail)
    return _with_extra_rows(data, -rows % _VECTOR) if 2 * _VECTOR < rows < 128 and rows % _VECTOR else data


def _with_extra_rows(data: Data, extra: int) -> Data:
    def joined(head: Array, column: Array) -> Array:
        if is_concrete(column):
            # Aligned, so that XLA need not copy it again.
            longer = aligned_empty((*column.shape[:-1], extra + column.shape[-1]), column.dtype)
            longer[..., :extra], longer[..., extra:] = head, column
            return longer
        return stored(jnp.concatenate(stored([jnp.repeat(head, extra, axis=-1), column]), axis=-1))

    columns, weights = jax.tree.map(on_host, (data.without_scheme().replace(count=None), data.weights))
    count = joined(np.zeros((*weights.shape[:-1], 1), weights.dtype), weights)
    return jax.tree.map(lambda column: joined(column[..., :1], column), columns).replace(count=count)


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
