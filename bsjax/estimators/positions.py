"""Plotting positions of a complete sample."""

from typing import Any

from bsjax.numerics.tracing import namespace


def blom_or_hazen(rank: Any, n: Any) -> Any:
    """Park and Padgett's rule, section IV: (j - 1/2)/n for n >= 11, and (j - 3/8)/(n + 1/4) for fewer.

    >>> print(blom_or_hazen(1, 20), blom_or_hazen(1, 6))
    0.025 0.1
    """
    return namespace(rank, n).where(n > 10, (rank - 0.5) / n, (rank - 0.375) / (n + 0.25))[()]
