"""What is remembered of the replicates so far, in constant memory."""

import dataclasses
from typing import Self

import numpy as np

from bsjax.fitting import Status

FAILED = len(Status)
"""The status of a replicate for which an estimator gave no result and no reason."""
STATUS_NAMES = (*(status.name for status in Status), "FAILED")
VERDICTS = ("covered", "above", "below", "failed", "unbounded")
"""An interval covers the truth, lies above or below it, or is missing. It may be unbounded as well."""


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """Sums over replicates, which merge in any grouping to the same result up to round-off.

    Attributes:
        moments: For each quantity, the count of its finite values, their mean, and the sums of the second,
            third and fourth powers of their deviations from it. Always float64.
        statuses: For each estimator, a count for each of STATUS_NAMES.
        verdicts: For each interval, a count for each of VERDICTS.
    """

    moments: np.ndarray
    statuses: np.ndarray
    verdicts: np.ndarray

    @classmethod
    def empty(cls, quantities: int, estimators: int, intervals: int) -> Self:
        return cls(
            np.zeros((quantities, 5)),
            np.zeros((estimators, len(STATUS_NAMES)), np.int64),
            np.zeros((intervals, len(VERDICTS)), np.int64),
        )

    @classmethod
    def of(cls, values: np.ndarray, statuses: np.ndarray, verdicts: np.ndarray) -> Self:
        """The tally of one block. ``values`` and ``statuses`` have replicates on their last axis."""
        counts = [np.bincount(row, minlength=len(STATUS_NAMES)) for row in statuses]
        return cls(np.array([_moments(row) for row in values]), np.array(counts, np.int64), verdicts)

    @property
    def replicates(self) -> int:
        return int(self.statuses[0].sum())

    def __add__(self, other: Self) -> Self:
        merged = _merge(self.moments.T, other.moments.T).T
        return type(self)(merged, self.statuses + other.statuses, self.verdicts + other.verdicts)


@np.errstate(over="ignore", invalid="ignore")
def _moments(values: np.ndarray) -> tuple[float, ...]:
    finite = np.isfinite(values)
    values = np.asarray(values if finite.all() else values[finite], np.float64)
    if not values.size:
        return (0.0,) * 5
    mean = values.mean()
    deviation = values - mean
    square = deviation * deviation
    return values.size, mean, square.sum(), (square * deviation).sum(), (square * square).sum()


@np.errstate(over="ignore", invalid="ignore")
def _merge(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Move each part's sums to the common mean by the binomial theorem. No raw power sums, which cancel."""
    count = a[0] + b[0]
    gap = np.where((a[0] > 0) & (b[0] > 0), b[1] - a[1], 0)
    share = b[0] / np.maximum(count, 1)

    def moved(part: np.ndarray, d: np.ndarray) -> np.ndarray:
        n, _, second, third, fourth = part
        fourth = fourth + 4 * d * third + 6 * d**2 * second + n * d**4
        return np.array([second + n * d**2, third + 3 * d * second + n * d**3, fourth])

    sums = moved(a, -gap * share) + moved(b, gap * (1 - share))
    return np.array([count, np.where(a[0] > 0, a[1] + gap * share, b[1]), *sums])
