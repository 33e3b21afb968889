"""Goodness-of-fit tests for any censoring, with p-values from the parametric bootstrap.

On the scale of its fitted probability each life is uniform, and a censored one is uniform over its range.
Averaging those distributions gives an empirical CDF whose mean is the diagonal under any censoring, and which
is the ordinary one for complete data. The statistics are the usual three distances from the diagonal.
"""

import dataclasses
from typing import Any

import numpy as np

from bsjax.diagnostics.residuals import cumulative_hazards
from bsjax.fitting import FitResult, Status
from bsjax.fitting.result import advice
from bsjax.inference.bootstrap import resampling
from bsjax.inference.bootstrap.resampling import Progress
from bsjax.nonparametric.estimates import one_sample
from bsjax.sampling import Design
from bsjax.text import Printout, Tabulated, TextTable

REPLICATES = 1999
_NAMES = ("anderson-darling", "cramer-von-mises", "kolmogorov-smirnov")
_NARROW = 1e-4  # A range of less probability counts as a point, since its slope would swamp the sums.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Tabulated):
    """Three tests of one fit, by name. A small p-value says that the model does not describe the data.

    Attributes:
        failed: How many of the ``replicates`` gave no estimate. The p-values are from the rest.
        censoring: How the simulated tests were censored.
    """

    model: str
    statistics: dict[str, float]
    p_values: dict[str, float]
    replicates: int
    failed: int
    censoring: str

    def _printout(self) -> Printout:
        title = f"goodness of fit of {self.model}, from {self.replicates} simulated tests"
        rows = [(name, f"{self.statistics[name]:.4g}", f"{self.p_values[name]:.4f}") for name in _NAMES]
        notes = [f"Censoring: {self.censoring}."]
        notes += [f"{self.failed} refits gave no estimate and were left out."] if self.failed else []
        return Printout(title, [TextTable([("", "statistic", "p-value"), *rows])], notes)


def goodness_of_fit(
    fit: FitResult,
    *,
    key: Any = None,
    replicates: int = REPLICATES,
    design: Design | None = None,
    progress: Progress = None,
) -> GoodnessOfFit:
    """See :meth:`bsjax.Fit.goodness_of_fit`."""
    require_estimates(fit, "goodness_of_fit")
    plan = resampling.request(fit, key, replicates, design)
    seen = _statistics(fit)[0]
    simulated = resampling.resample(fit, plan, lambda refits, _: _statistics(refits), progress=progress)
    usable = simulated[~np.isnan(simulated).any(axis=1)]
    p_values = {name: p_value(seen[i], usable[:, i]) for i, name in enumerate(_NAMES)}
    statistics = dict(zip(_NAMES, seen.tolist(), strict=True))
    failed = plan.replicates - len(usable)
    return GoodnessOfFit(fit.model.name, statistics, p_values, plan.replicates, failed, plan.censoring)


def require_estimates(fit: Any, user: str) -> None:
    """Raise ValueError unless this is one concrete fit that converged."""
    if not isinstance(fit, FitResult):
        raise ValueError(f"{user} takes what bsjax.fit returns, not {type(fit).__name__}")
    one_sample(fit.data, user)
    if (status := Status(int(fit.status))) is not Status.CONVERGED:
        raise ValueError(
            f"{user} needs estimates, but the fit of {fit.model.name!r} ended with {status.name}. "
            + advice(fit.model, status)
        )


def p_value(seen: float, simulated: np.ndarray) -> float:
    """The share of tests, this one among them, with at least this statistic. NaN if none was simulated."""
    # Inspection data repeat exactly, and round-off must not break those ties.
    as_large = np.count_nonzero(simulated >= seen - 1e-6 * (1 + seen))
    return (1 + int(as_large)) / (1 + simulated.size) if simulated.size else np.nan


def _statistics(fit: FitResult) -> np.ndarray:
    found = cumulative_hazards(fit.model, fit.params, fit.data.without_scheme())
    entry, lower, upper = (np.atleast_2d(np.asarray(part, float)) for part in found)
    counts = np.broadcast_to(np.asarray(fit.data.weights, float), lower.shape)
    with np.errstate(all="ignore"):
        lower, upper = (np.where(counts > 0, np.maximum(end - entry, 0), 1) for end in (lower, upper))
        if fit.data.right_truncation is not None:
            # A life recorded at its limit was rounded, and would make A squared infinite. It is taken to
            # lie in the last 1/n of its distribution.
            lower = np.where(lower == np.inf, np.log(counts.sum(axis=1, keepdims=True)), lower)
        return np.where(np.reshape(fit.converged, (-1, 1)), distances(lower, upper, counts), np.nan)


def distances(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A squared, W squared and D for each sample, from its rows' ranges of cumulative hazard."""
    n = counts.sum(axis=1, keepdims=True)
    width = np.exp(-lower) - np.exp(-upper)
    point = width < _NARROW
    middle = np.where(upper < 1, (lower + upper) / 2, np.log(2) - np.logaddexp(-lower, -upper))
    lower, upper = (np.where(point, np.clip(middle, 1e-300, 1e6), end) for end in (lower, upper))
    slope, jump = np.where(point, 0, counts / n / width), np.where(point, counts / n, 0)

    # The empirical CDF is straight between the ends of the ranges, where its intercept and slope change.
    ends = np.concatenate([0 * n, lower, upper, np.inf * n], axis=1)
    order = np.argsort(ends, axis=1, kind="stable")

    def running(at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
        changes = np.concatenate([0 * n, at_lower, at_upper, 0 * n], axis=1)
        return np.cumsum(np.take_along_axis(changes, order, axis=1), axis=1)[:, :-1]

    intercept = running(jump + slope * np.expm1(-lower), -slope * np.expm1(-upper))
    tilt = running(slope, -slope) - 1
    ends = np.take_along_axis(ends, order, axis=1)
    u = -np.expm1(-ends)
    before, after, step = intercept + tilt * u[:, :-1], intercept + tilt * u[:, 1:], np.diff(u)

    early = np.where(ends[:, :-1] > 0, intercept**2 * np.diff(np.log(u)), 0)
    late = np.where(ends[:, 1:] < np.inf, (intercept + tilt) ** 2 * np.diff(ends), 0)
    anderson = n[:, 0] * np.sum(early + late - tilt**2 * step, axis=1)
    cramer = n[:, 0] * np.sum(step * (before**2 + before * after + after**2), axis=1) / 3
    return np.stack(
        [np.maximum(anderson, 0), cramer, np.maximum(abs(before), abs(after)).max(axis=1)], axis=1
    )
