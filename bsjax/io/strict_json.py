"""JSON that every parser accepts: NaN is written null, and an infinity as the string "inf" or "-inf"."""

import math
from collections.abc import Mapping
from typing import Any


def strict(value: Any) -> Any:
    """Nested dicts, lists and arrays as plain values that need no NaN or Infinity token.

    >>> strict({"bounds": (0.5, float("inf")), "stderr": float("nan")})
    {'bounds': [0.5, 'inf'], 'stderr': None}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def restored(value: Any) -> Any:
    """A number, or nested lists of numbers, back from :func:`strict`."""
    if isinstance(value, list):
        return [restored(item) for item in value]
    if value is None:
        return math.nan
    if value in ("inf", "-inf") or type(value) in (int, float):
        return float(value)
    raise ValueError(f"{str(value)[:40]!r} is not a number")
