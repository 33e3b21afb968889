"""Rows of count 0, which give samples of many sizes one shape and so one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data.observations import Data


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
