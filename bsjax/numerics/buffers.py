"""Host arrays that the CPU backend can use without copying them."""

from typing import Any

import numpy as np

_ALIGNMENT = 64


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An uninitialised array on the boundary that XLA asks for."""
    size = int(np.prod(shape, dtype=np.int64)) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray, dtype: Any) -> np.ndarray:
    """A read-only aligned copy."""
    copy = aligned_empty(array.shape, dtype)
    with np.errstate(over="ignore"):  # What overflows is infinite, which the checks on data then name.
        copy[...] = array
    copy.flags.writeable = False
    return copy
