"""Keeping a program's working memory between calls on long samples.

XLA asks for a program's working memory anew in each call. Beyond some tens of megabytes the system then has
to supply every page, which takes as long as a fit. But XLA also works in the memory of results that it has
yet to write. So the program is given some results that serve nothing else, and these are donated to the next
call, to be overwritten.
"""

import functools
from collections import deque
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import PyTree
from bsjax.numerics.compiling import compiled, throughput_options

T = TypeVar("T")

_COLUMN_BYTES = range(2**19, 2**25 + 1)
"""The sizes of column for which working memory is kept."""
_COLUMNS = 6
"""The size of that memory, in such columns."""
_idle: deque[list[jax.Array]] = deque(maxlen=1)
"""The workspace of the last call. A call removes it, so no two threads use the same one."""


def with_workspace(function: Callable[..., T], column: np.ndarray) -> Callable[..., T]:
    """As :func:`compiled`, for a sample with this column. A long one keeps its working memory."""
    if column.nbytes not in _COLUMN_BYTES or jax.default_backend() != "cpu":
        return compiled(function, column.size)

    def call(*arguments: PyTree) -> T:
        try:
            spare = _idle.pop()
        except IndexError:
            spare = []
        if not spare or (spare[0].shape, spare[0].dtype) != (column.shape, column.dtype):
            spare = [jnp.zeros_like(column) for _ in range(_COLUMNS)]
        found, spare = _overwriting(function, column.dtype)(spare, *arguments)
        _idle.append(spare)
        return found

    return call


@functools.cache
def _overwriting(function: Callable[..., T], dtype: np.dtype) -> Callable[..., tuple[T, list[jax.Array]]]:
    def with_spare(spare: list[jax.Array], *arguments: PyTree) -> tuple[T, list[jax.Array]]:
        found = function(*arguments)
        # These depend on all the results, so they are written last, and differ, so that none is a copy.
        last = sum(leaf.sum().astype(spare[0].dtype) for leaf in jax.tree.leaves(found))
        return found, [jnp.full_like(array, last + place) for place, array in enumerate(spare)]

    # In float64 a plain sum of so many terms loses no digit that counts.
    options = throughput_options(pairwise_sums=dtype != np.float64, parallel_loops=True)
    return jax.jit(with_spare, donate_argnums=0, keep_unused=True, compiler_options=options)
