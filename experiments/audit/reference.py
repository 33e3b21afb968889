"""The independent optimiser: Nelder-Mead from many random starts, and profiles to tell a peak."""

from typing import NamedTuple

import numba
import numpy as np

from experiments.audit import likelihoods as lk
from experiments.audit.generate import Sample

STARTS = 24
DROP = 1e-6
_FAMILIES = {"weibull": lk.WEIBULL, "lognormal": lk.LOGNORMAL, "loglogistic": lk.LOGLOGISTIC, "bs": lk.BS}


class Verdict(NamedTuple):
    """The highest log-likelihood found, and whether it is at a finite, isolated maximum."""

    loglik: float
    finite: bool
    point: np.ndarray


@numba.njit(cache=True, error_model="numpy")
def simplex(start: np.ndarray, steps: np.ndarray, budget: int, problem: tuple) -> tuple[float, np.ndarray]:
    """One Nelder-Mead run. A coordinate whose step is 0 stays where it is."""
    moving = np.flatnonzero(steps)
    size = moving.size
    points, values = np.empty((size + 1, start.size)), np.empty(size + 1)
    for i in range(size + 1):
        points[i] = start
        if i:
            points[i, moving[i - 1]] += steps[moving[i - 1]]
        values[i] = lk.loglik(points[i], *problem)
    centre, trial, other = np.empty(start.size), np.empty(start.size), np.empty(start.size)
    for _ in range(budget):
        best, worst = np.argmax(values), np.argmin(values)
        if not values[best] - values[worst] > 1e-11:
            break
        second = np.inf
        for i in range(size + 1):
            second = second if i == worst else min(second, values[i])
        for j in range(start.size):
            centre[j] = (points[:, j].sum() - points[worst, j]) / size if steps[j] else start[j]
            trial[j] = 2 * centre[j] - points[worst, j]
        value = lk.loglik(trial, *problem)
        if value > values[best] or value <= second:
            factor = 2.0 if value > values[best] else 0.5 if value > values[worst] else -0.5
            for j in range(start.size):
                other[j] = centre[j] + factor * (trial[j] - centre[j])
            further = lk.loglik(other, *problem)
            if further > max(value, values[worst]):
                trial[:], value = other, further
            elif factor < 1:
                for i in range(size + 1):
                    points[i] = (points[i] + points[best]) / 2
                    values[i] = lk.loglik(points[i], *problem)
                continue
        points[worst], values[worst] = trial, value
    best = np.argmax(values)
    return values[best], points[best].copy()


def _polish(point: np.ndarray, free: np.ndarray, problem: tuple) -> tuple[float, np.ndarray]:
    """Restart until nothing more is gained, since a simplex may collapse short of the top."""
    value, idle = -np.inf, 0
    for turn in range(40):
        scale = (
            np.array([min(np.exp(point[1]), 1), *np.ones(point.size - 1)]) * (0.3, -0.01, 0.05, -1)[turn % 4]
        )
        higher, point = simplex(point, scale * free, 600, problem)
        idle = 0 if higher > value + 1e-10 else idle + 1
        value = higher
        if idle == 3:
            break
    return value, point


def highest(ends: list[tuple[float, np.ndarray, tuple]], free: np.ndarray) -> tuple[float, np.ndarray, tuple]:
    """The best of some short runs, once the four highest have been polished."""
    best = sorted(ends, key=lambda end: -end[0])[:4]
    return max(
        ((*_polish(point, free, problem), problem) for _, point, problem in best), key=lambda end: end[0]
    )


def is_isolated(value: float, point: np.ndarray, problem: tuple) -> bool:
    """Whether the scatter is above 1e-9, and a move of any coordinate either way loses more than ``DROP``.

    The move is by 1 or, for a polynomial, by the coordinate's size if that is more. The others are refitted.
    """
    moves = np.eye(point.size) * (1 if problem[1] > lk.POLYNOMIAL else np.maximum(1, abs(point)))
    return bool(point[1] > np.log(1e-9)) and all(
        _polish(point + side * move, 1.0 * (move == 0), problem)[0] < value - DROP
        for move in moves[::-1]
        for side in (1, -1)
    )


def check(model: str, sample: Sample, rng: np.random.Generator, *, classify: bool = True) -> Verdict:
    """Maximise the likelihood and, if asked to ``classify``, say whether the maximum is finite."""
    y, x, runout, count = (column[np.argsort(sample.x, kind="stable")] for column in sample)
    unit = np.average(np.log(y), weights=count)
    logs = np.log(y) - unit
    damage = model.startswith("damage")
    family = lk.IG if damage or model == "ig" else _FAMILIES[model.split("-")[-1]]
    curve = {"damage-c": lk.EXPONENTIAL, "damage-c3": lk.REDUCED}.get(
        model, lk.POLYNOMIAL if damage else lk.LINE
    )
    size = 2 + ("-" in model) + (damage and not model.endswith("3"))
    u = np.sqrt(x) if model.startswith("damage-a") else x if damage else np.log(x)
    u = x / x.max() if curve == lk.REDUCED else (u - u.min()) / (np.ptp(u) or 1)
    table = np.column_stack([logs, u, runout, count, logs, np.full_like(u, -np.inf), u])

    ends = []
    for attempt in range(STARTS * (1 if curve in (lk.LINE, lk.POLYNOMIAL) else 2)):
        extra = np.exp(unit / 2) if curve == lk.REDUCED else (-1.0) ** attempt
        problem = (family, curve, extra, table)
        for _ in range(200):
            width = rng.choice([0.3, 1, 3])
            start = rng.normal(size=size) * width * (max(logs.std(), 0.05) if curve == lk.LINE else 0.3)
            start[1] = np.log(max(logs.std(), 1e-3)) + width * rng.normal()
            if curve == lk.EXPONENTIAL:
                start[2:] = rng.uniform(-4, 0), rng.uniform(-2, 6)
            elif curve == lk.REDUCED:
                start[2] = rng.uniform(-15, 11)
            if np.isfinite(lk.loglik(start, *problem)):
                break
        ends.append((*simplex(start, np.full(size, 0.3), 100 * size, problem), problem))
    value, point, problem = highest(ends, np.ones(size))
    finite = classify and is_isolated(value, point, problem)
    return Verdict(value - np.sum((count * np.log(y))[~runout]), finite, point)
