"""Host arrays that the CPU backend can use without copying them."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

_ALIGNMENT = 64
_LARGE = 2**21
_THREADS = min(os.cpu_count() or 1, 4)


def aligned_empties(layouts: Sequence[tuple[tuple[int, ...], Any]]) -> list[np.ndarray]:
    """Uninitialised arrays of these shapes and types, each on the boundary that XLA asks for.

    They share one allocation, which if it is large gets huge pages and so few page faults.
    """
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
    raw = np.empty(sum(sizes) + _ALIGNMENT * len(sizes), np.uint8)
    arrays = []
    for size, (shape, dtype) in zip(sizes, layouts, strict=True):
        raw = raw[-raw.ctypes.data % _ALIGNMENT :]
        arrays.append(raw[:size].view(dtype).reshape(shape))
        raw = raw[size:]
    return arrays


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    return aligned_empties([(shape, dtype)])[0]


def in_parts(work: Callable[[Any], Any], array: np.ndarray) -> list[Any]:
    """``work(index)`` for parts that cover the array: in threads, which NumPy lets run, if it is large."""
    if array.size < _LARGE:
        return [work(...)]
    step = -(-len(array) // _THREADS)
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(work, (slice(start, start + step) for start in range(0, len(array), step))))


def aligned_copy(array: np.ndarray, dtype: Any) -> np.ndarray:
    """A read-only aligned copy."""
    copy = aligned_empty(array.shape, dtype)

    def fill(part: Any) -> None:
        with np.errstate(over="ignore"):  # What overflows is infinite, which the checks on data then name.
            copy[part] = array[part]

    in_parts(fill, array)
    copy.flags.writeable = False
    return copy
