"""Checks of plain arguments, with messages that name the argument and the remedy."""

import contextlib
import difflib
import functools
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the whole list."""
    known = list(known)
    near = difflib.get_close_matches(str(word).lower(), known, n=1)
    return (f". Did you mean {near[0]!r}?" if near else ".") + f" Choose from: {', '.join(known)}"


def check_choice(name: str, value: object, known: Iterable[str]) -> str:
    """``value``, which must be one of the ``known`` words."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}{suggestion(value, known)}")
    return value


def check_fraction(name: str, value: object) -> float:
    """``value`` as a float strictly between 0 and 1."""
    if not 0 < (number := _as_float(value)) < 1:
        raise ValueError(f"{name} must be a plain number between 0 and 1, such as 0.95, not {value!r}")
    return number


def check_positive(name: str, value: object) -> float:
    """``value`` as a positive, finite float."""
    if not 0 < (number := _as_float(value)) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return number


def _as_float(value: object) -> float:
    """One concrete real number, which may be an array without axes. NaN for anything else."""
    if getattr(value, "ndim", None) == 0:
        with contextlib.suppress(TypeError):  # A traced array has no value.
            value = value.item()  # type: ignore[attr-defined]
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def whole_number(name: str, value: object, least: int = 1) -> int:
    """``value`` as an int. A float such as 1e6 will do if it is whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        if not isinstance(value, bool) and (number := operator.index(value)) >= least:  # type: ignore[arg-type]
            return number
    except TypeError:
        pass
    raise ValueError(f"{name} must be a plain whole number, {least} or more, not {value!r}")


def pair_of_ends(name: str, pair: Any) -> tuple[float, float]:
    """A lower and an upper end, of which None is an infinite one."""
    try:
        lower, upper = pair
        return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair of plain numbers or None, not {pair!r}") from None


def name_of(function: Any) -> str:
    """What printed text and saved files call a user's function."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
