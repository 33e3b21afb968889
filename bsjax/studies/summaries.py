"""Bias, mean squared error and coverage, each with its Monte Carlo standard error."""

import math
from typing import NamedTuple

import numpy as np

from bsjax.studies.setting import Estimand, IntervalSpec


class EstimatorSummary(NamedTuple):
    """One estimator of one quantity, over the replicates in which it has a finite value.

    ``bias_error`` and ``mse_error`` are Monte Carlo standard errors: the standard deviations of the error and
    of its square, over the root of ``used``. Whatever needs a truth is NaN where there is none.
    """

    estimator: str
    quantity: str
    truth: float
    mean: float
    sd: float
    bias: float
    bias_error: float
    mse: float
    mse_error: float
    rmse: float
    used: int
    failed: int


class Coverage(NamedTuple):
    """How often one kind of interval held the truth, among the replicates that gave an interval.

    Attributes:
        refits: For a bootstrap, the replicates behind each interval.
        error: The binomial standard error of ``coverage``.
        above: The share of intervals that lay wholly above the truth. Likewise ``below``.
        unbounded: How many had an infinite end on a side that was asked for.
        failed: How many replicates gave no interval.
    """

    estimator: str
    target: str
    method: str
    level: float
    side: str
    refits: int | None
    truth: float
    coverage: float
    error: float
    above: float
    below: float
    unbounded: int
    used: int
    failed: int


@np.errstate(all="ignore")
def summary(column: Estimand, moments: np.ndarray, replicates: int) -> EstimatorSummary:
    n = moments[0]
    mean = moments[1] if n else np.float64(np.nan)
    second, third, fourth = moments[2:] / n
    bias = mean - column.truth
    mse = second + bias**2
    variance_of_square = np.maximum(fourth - second**2 + 4 * bias * (third + bias * second), 0)
    figures = (
        *(mean, np.sqrt(second * n / (n - 1))),
        *(bias, np.sqrt(second / (n - 1)) if np.isfinite(bias) else np.nan),
        *(mse, np.sqrt(variance_of_square / (n - 1)), np.sqrt(mse)),
    )
    return EstimatorSummary._make((*column, *map(float, figures), int(n), replicates - int(n)))


def coverage(column: Estimand, spec: IntervalSpec, verdicts: np.ndarray) -> Coverage:
    covered, above, below, failed, unbounded = map(int, verdicts)
    used = covered + above + below
    share, *misses = (count / used if used else math.nan for count in (covered, above, below))
    error = math.sqrt(share * (1 - share) / used) if used else math.nan
    return Coverage._make((*column[:2], *spec, column.truth, share, error, *misses, unbounded, used, failed))
