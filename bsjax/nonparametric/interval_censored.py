"""The hazards that maximise a nonparametric likelihood.

Step j has the cumulative hazard h[j] >= 0. A specimen known to have outlived it adds -h[j] to the
log-likelihood, and one that failed somewhere in a run of steps adds log(1 - exp(-sum of their h)). That
is concave, with left truncation too, so Newton's method on the few steps in use finds the maximum exactly,
where the usual self-consistency iteration takes thousands of rounds and cannot tell when it has arrived.
"""

from typing import Any, NamedTuple

import numpy as np

_MAX_ITERATIONS = 2000
_BLOCK = 256


class Failures(NamedTuple):
    """``counts`` specimens failed somewhere in the steps from ``first`` up to, not including, ``stop``."""

    first: np.ndarray
    stop: np.ndarray
    counts: np.ndarray

    def totals(self, hazards: np.ndarray) -> np.ndarray:
        """For each failure, the sum of the hazards of its run of steps."""
        running = np.append(0, np.cumsum(hazards))
        return running[self.stop] - running[self.first]

    def among(self, kept: np.ndarray) -> "Failures":
        """The same failures, with only the steps that are kept being counted."""
        before = np.append(0, np.cumsum(kept))
        return Failures(before[self.first], before[self.stop], self.counts)


def sum_over_runs(first: np.ndarray, stop: np.ndarray, values: np.ndarray, steps: int) -> np.ndarray:
    """For each step, the sum of the values of the runs that hold it."""
    changes = np.bincount(first, values, steps + 1) - np.bincount(stop, values, steps + 1)
    return np.cumsum(changes)[:steps]


def maximise_hazards(failures: Failures, survivors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's hazard, and the variance of the running sum. Every step has some ``survivors``."""
    first, stop, counts = failures
    if np.all(stop - first == 1):  # Kaplan and Meier's estimate, and Greenwood's formula.
        deaths = np.bincount(first, counts, survivors.size)
        return np.log1p(deaths / survivors), np.cumsum(deaths / survivors / (survivors + deaths))
    with np.errstate(over="ignore", divide="ignore"):
        hazards = _active_set_newton(failures, survivors)
    used = hazards * survivors > 1e-9
    solver, steps = (
        _factorised_information(failures.among(used), hazards[used], survivors[used]),
        int(used.sum()),
    )
    variances = [
        np.diagonal(solver.solve(np.eye(steps, min(_BLOCK, steps - start), -start)), -start)
        for start in range(0, steps, _BLOCK)
    ]
    return np.where(used, hazards, 0), np.concatenate([[0], *variances])[np.cumsum(used)]


def _initial_hazards(failures: Failures, survivors: np.ndarray) -> np.ndarray:
    """The fewest steps that give every failure one to fall in."""
    deaths, last = np.zeros(survivors.size), -1
    for stop, first, count in sorted(zip(failures.stop, failures.first, failures.counts, strict=True)):
        last = last if last >= first else stop - 1
        deaths[last] += count
    return np.log1p(deaths / survivors)


def _active_set_newton(failures: Failures, survivors: np.ndarray) -> np.ndarray:
    """Newton's method on the positive hazards, with a backtracking line search that keeps them >= 0."""

    def loglik(hazards: np.ndarray) -> float:
        return float(failures.counts @ np.log(-np.expm1(-failures.totals(hazards))) - survivors @ hazards)

    hazards = _initial_hazards(failures, survivors)
    for _ in range(_MAX_ITERATIONS):
        scores = failures.counts / np.expm1(failures.totals(hazards))
        gradient = sum_over_runs(failures.first, failures.stop, scores, hazards.size) - survivors
        move = _newton_direction(failures, survivors, hazards, gradient)
        limits = np.where(move < 0, hazards, np.inf) / abs(move)
        decrement, start, size = gradient @ move, loglik(hazards), 1.0
        while True:
            trial = np.where(limits <= size, 0, hazards + size * move)
            if loglik(trial) >= start + max(gradient @ (trial - hazards), 0) / 4 - 1e-13 * abs(start):
                break
            # Landing on the first zero, and not short of it, is what takes a step out of use.
            size = limits.min() if size / 2 < limits.min() < size else size / 2
        hazards = trial
        if decrement < 1e-14 * max(1, 1e-3 * abs(start)):
            return hazards
    raise ArithmeticError("the Turnbull estimate did not converge")


def _newton_direction(
    failures: Failures, survivors: np.ndarray, hazards: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Newton's move for the steps in use, and for the most promising one in each gap between them."""
    entering = np.flatnonzero((hazards == 0) & (gradient > 1e-11 * survivors))
    entering = entering[np.argsort(-gradient[entering] / survivors[entering])]
    free = hazards > 0
    free[entering[np.unique(np.cumsum(free)[entering], return_index=True)[1]]] = True
    while True:
        move, solver = (
            np.zeros(hazards.size),
            _factorised_information(failures.among(free), hazards[free], survivors[free]),
        )
        move[free] = np.diff(solver.solve(-np.diff(gradient[free], append=0)), prepend=0)
        blocked = (hazards == 0) & (move < 0)
        if not blocked.any():
            return move
        free &= ~blocked


def _factorised_information(failures: Failures, hazards: np.ndarray, survivors: np.ndarray) -> Any:
    """Minus the Hessian, factorised. In the running sums of the hazards it is a sparse graph Laplacian."""
    from scipy import sparse  # Slow to import, and needed only for interval censoring.

    steps, totals = np.arange(hazards.size), failures.totals(hazards)
    # The ridges give a step that the data leave undetermined a huge variance, instead of a singular matrix.
    ridge = 1e-10 * survivors * np.minimum(1, survivors / failures.counts.sum())
    weights = np.append(failures.counts * np.exp(-totals) / np.expm1(-totals) ** 2, ridge)
    a, b = np.append(failures.first, steps), np.append(failures.stop, steps + 1)
    cells = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
    matrix = sparse.csc_array((np.outer([1 + 2e-15, 1 + 2e-15, -1, -1], weights).ravel(), cells))
    return sparse.linalg.splu(matrix[1:, 1:], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
