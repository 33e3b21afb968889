"""Refusing a study whose estimates would not fit in memory."""

import contextlib
import os
from pathlib import Path

_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_HEADROOM = 3  # Writing a checkpoint copies the estimates, and the rest of the program needs room too.


def memory_limit() -> int:
    """The bytes that this machine has, or that its container may use."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [_ASSUMED_BYTES]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_memory(needed: int, option: str) -> None:
    """Raise ValueError, naming the streaming ``option``, unless this many bytes can be held."""
    if needed > (limit := memory_limit()) // _HEADROOM:
        raise ValueError(
            f"this study is too large to hold: its estimates would take {needed / 1e9:,.1f} GB, more than a "
            f"third of the {limit / 1e9:,.1f} GB of memory here. With {option} it keeps only the summaries, "
            "in constant memory"
        )
