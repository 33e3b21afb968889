"""Host arrays that the CPU backend can use without copying them."""

import contextlib
import itertools
import math
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bsjax.numerics.resources import available_cores

T = TypeVar("T")

_ALIGNMENT = 64
_BLOCK, _LARGE = 2**15, 2**20
"""In numbers: a block that stays in cache, and an array that is worth several threads."""
_MOST_THREADS = 4  # More would only wait for memory.
_RECYCLED, _MOST_SPARE = range(2**22, 2**27), 2**28
"""In bytes: the sizes that are used again, and the most that is kept in all."""
_spare: deque[np.ndarray] = deque()


def _allocate(size: int) -> np.ndarray:
    """So many bytes. The last few large allocations are used again, once no array refers to them.

    Fresh memory has to be cleared by the system, which takes as long as copying data into it.
    """
    if size not in _RECYCLED:
        return np.empty(size, np.uint8)
    storage = None
    with contextlib.suppress(IndexError):  # Another thread may take one meanwhile.
        for _ in range(len(_spare)):
            if size <= len(candidate := _spare.popleft()) < 2 * size:
                storage = candidate
                break
            _spare.append(candidate)
    storage = np.empty(size, np.uint8) if storage is None else storage
    # Made through a memoryview, this array and not the storage is the base of every view, so it dies last.
    raw = np.frombuffer(storage.data, np.uint8)
    weakref.finalize(raw, _keep, storage).atexit = False
    return raw


def _keep(storage: np.ndarray) -> None:
    _spare.append(storage)
    with contextlib.suppress(IndexError):
        while sum(map(len, _spare.copy())) > _MOST_SPARE:
            _spare.popleft()


def aligned_empties(layouts: Sequence[tuple[tuple[int, ...], Any]]) -> list[np.ndarray]:
    """Uninitialised arrays of these shapes and types, each on the boundary that XLA asks for.

    They share one allocation, which if it is large gets huge pages and so few page faults.
    """
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
    raw = _allocate(sum(sizes) + _ALIGNMENT * len(sizes))
    arrays = []
    for size, (shape, dtype) in zip(sizes, layouts, strict=True):
        raw = raw[-raw.ctypes.data % _ALIGNMENT :]
        arrays.append(raw[:size].view(dtype).reshape(shape))
        raw = raw[size:]
    return arrays


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    return aligned_empties([(shape, dtype)])[0]


def in_blocks(work: Callable[[Any], T], array: np.ndarray) -> list[T]:
    """``work(index)`` for blocks along the first axis that stay in cache, so that later passes are cheap.

    A large array is shared among threads, which NumPy lets run side by side.
    """
    if array.size <= _BLOCK:
        return [work(...)]
    step = max(1, _BLOCK * len(array) // array.size)
    blocks = [slice(start, start + step) for start in range(0, len(array), step)]
    if array.size < _LARGE:
        return list(map(work, blocks))
    share = -(-len(blocks) // min(available_cores(), _MOST_THREADS))
    shares = [blocks[start : start + share] for start in range(0, len(blocks), share)]
    with ThreadPoolExecutor(len(shares)) as pool:
        return list(itertools.chain(*pool.map(lambda share: list(map(work, share)), shares)))


def aligned_copy(array: np.ndarray, dtype: Any) -> np.ndarray:
    """A read-only aligned copy."""
    return inspected_copy(array, dtype, lambda _: True)[0]


def inspected_copy(
    array: np.ndarray, dtype: Any, inspect: Callable[[np.ndarray], Any], extra: int = 0
) -> tuple[np.ndarray, bool]:
    """:func:`aligned_copy`, and whether ``inspect`` passed each block of it while that was in cache.

    The copy has ``extra`` columns at its end for ``inspect`` to fill. The array then needs two axes.
    """
    copy = aligned_empty((*array.shape[:-1], array.shape[-1] + extra) if extra else array.shape, dtype)
    given = copy[..., :-extra] if extra else copy

    def fill(block: Any) -> Any:
        with np.errstate(over="ignore"):  # What overflows is infinite, which the checks on data then name.
            given[block] = array[block]
        return inspect(copy[block])

    passed = all(in_blocks(fill, array))
    copy.flags.writeable = False
    return copy, passed
