"""A simulated figure with its Monte Carlo error, and its verdict on a printed one."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

THEIR_REPLICATES = 1000


def with_error(values: Any, most_decimals: int = 5) -> str:
    """The mean, with its standard error in units of the last digit.

    >>> with_error([1.0, 1.2, 1.1, 1.3])
    '1.15(6)'
    """
    values = np.asarray(values, float)
    if not np.isfinite(values).all():
        raise ValueError(f"{np.sum(~np.isfinite(values))} of {values.size} replicates have no value")
    error = values.std(ddof=1) / math.sqrt(values.size)
    if not error:
        return f"{values.mean():g}"
    decimals = int(np.clip(-math.floor(math.log10(error / 0.95)), 0, most_decimals))
    return f"{values.mean():.{decimals}f}({round(error * 10**decimals)})"


class Cell(NamedTuple):
    """A printed mean over 1,000 replicates beside ours.

    Attributes:
        distance: Printed less ours, less half a unit of the last printed digit, in their standard errors.
    """

    printed: str
    ours: str
    distance: float

    @classmethod
    def of(cls, printed: str, values: Any) -> "Cell":
        gap, rounding = float(printed) - np.mean(values), 10.0 ** -len(printed.partition(".")[2]) / 2
        error = max(np.std(values, ddof=1), 1e-300) / math.sqrt(THEIR_REPLICATES)
        return cls(printed, with_error(values), math.copysign(max(abs(gap) - rounding, 0), gap) / error)

    @property
    def within(self) -> bool:
        return abs(self.distance) <= 3

    def __str__(self) -> str:
        return f"{self.printed} / {self.ours} " + ("✓" if self.within else f"**✗ {self.distance:+.1f}**")


def score(rows: Iterable[Iterable[Any]]) -> str:
    """How many of the cells in these rows agree."""
    verdicts = [cell.within for row in rows for cell in row if isinstance(cell, Cell)]
    return f"{sum(verdicts)} of {len(verdicts)}"
