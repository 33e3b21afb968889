"""Simulated tests of a curved law, with every kind of censoring, and the independent search for each.

Nothing here uses bsjax.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from experiments.audit import likelihoods as lk
from experiments.audit.reference import Verdict, highest, is_isolated, simplex

if TYPE_CHECKING:
    from experiments.audit.curves import Case

SCHEMES = ("complete", "runouts", "own stops", "inspections", "detection limit", "truncation")
_STARTS = 10  # For each coordinate.


class Test(NamedTuple):
    """Rows in ascending x. Each life lies in (lower, upper], and was seen because it outlived ``entry``."""

    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    scheme: str


def _scaled(values: np.ndarray, tested: np.ndarray) -> np.ndarray:
    return (values - tested.min()) / np.ptp(tested)


def _covariates(
    case: "Case", x: np.ndarray, tested: np.ndarray, least_failed: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """u, the second covariate, and the likelihood's ``extra``."""
    axis, second = case.axis(tested), _scaled(np.log(x), np.log(tested))
    if case.curve == lk.STROMEYER:
        return x / least_failed - 1, second, tested.max() / least_failed - 1
    if case.curve == lk.STRAIN_LIFE:
        return np.log(x / tested.max()), second, np.inf
    special = {lk.KNEE: 5e-4 / np.ptp(axis), lk.SHIFTED: abs(np.log(np.ptp(axis))) + 1, lk.SIGMOID: 600.0}
    return _scaled(case.axis(x), axis), second, special.get(case.curve, 640 * np.ptp(axis) / abs(axis).max())


def simulate(case: "Case", rng: np.random.Generator, schemes: tuple[str, ...] = SCHEMES) -> Test:
    """A curve of the case's own kind. The scatter is often of another family, and may hold an outlier."""

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    n, span, least = int(log_uniform(15, 64)), log_uniform(*case.span), len(case.truth) + 2
    levels = span ** rng.random(n) if rng.random() < 0.2 else np.geomspace(1, span, rng.integers(least, 9))
    x = np.sort(np.resize(levels, n)) * log_uniform(*case.lowest)
    damage = case.family == lk.IG
    scatter = log_uniform(0.04, 0.3) if damage else log_uniform(0.1, 0.8)
    truth = np.array([0, np.log(scatter), *(rng.uniform(*ends) for ends in case.truth)])
    u, second, extra = _covariates(case, x, x, x[0])
    rows = np.column_stack([u] * 6 + [second])
    rise, log_scatter = np.array([lk._life(truth, case.curve, extra, row, 0.0) for row in rows]).T
    errors = (rng.normal(size=n), np.log(rng.exponential(size=n)), rng.logistic(size=n) / 1.8)
    logs = rise + np.exp(log_scatter) * errors[rng.integers(3)]
    logs[rng.integers(n)] += (rng.random() < 0.1) * 5 * scatter * rng.choice([-1, 1])
    unit = log_uniform(1e-2, 1e9)
    lower, upper, entry = np.exp(logs) * unit, np.exp(logs) * unit, np.zeros(n)

    scheme, stop = str(rng.choice(schemes)), np.quantile(lower, rng.uniform(0.65, 0.95))
    if scheme == "complete":
        stop = np.inf
    elif scheme == "own stops":
        stop = unit * np.exp(rise + scatter * (rng.uniform(0, 1.5) + rng.normal(size=n)))
    elif scheme == "inspections":
        step = scatter * rng.uniform(0.3, 1.2)
        lower = np.exp(step * np.floor(np.log(lower) / step))
        upper = lower * np.exp(step)
    elif scheme == "detection limit":
        limit = np.quantile(lower, rng.uniform(0.05, 0.2))
        lower, upper = np.where(lower < limit, 0, lower), np.maximum(upper, limit)
    elif scheme == "truncation":
        entry = unit * np.exp(rise + scatter * (rng.normal(size=n) - 2))
        entry = np.where(entry < np.minimum(lower, stop), entry, 0)
    return Test(
        x,
        np.where(upper > stop, np.minimum(lower, stop), lower),
        np.where(upper > stop, np.inf, upper),
        entry,
        scheme,
    )


def maximise(
    case: "Case",
    test: Test,
    rng: np.random.Generator,
    *,
    classify: bool = False,
    quantile: tuple[float, float, float] | None = None,
    knee: float | None = None,
) -> Verdict:
    """The highest log-likelihood. With ``quantile`` = (p, x, life), or with a ``knee``, that is held."""
    x, lower, upper, entry, _ = test
    kind = np.select(
        [lower == upper, upper == np.inf, lower == 0], [lk.EXACT, lk.RIGHT, lk.LEFT], lk.INTERVAL
    )
    y, least = np.where(lower == 0, upper, lower), x[kind != lk.RIGHT].min()
    unit, (u, second, extra) = np.log(y).mean(), _covariates(case, x, x, least)
    if case.curve == lk.STRAIN_LIFE:
        extra = 560 / (abs(np.log(y[x == x[-1]]).mean()) + 2)
    with np.errstate(divide="ignore"):
        table = np.column_stack(
            [np.log(y) - unit, u, kind, np.ones_like(u), np.log(upper) - unit, np.log(entry) - unit, second]
        )
    free = np.ones(2 + len(case.search))
    if quantile is not None:
        p, at, life = quantile
        u, second, _ = _covariates(case, np.array([at]), x, least)
        table, free[0] = np.vstack([table, [np.log(life) - unit, u[0], 0, -p, 0, 0, second[0]]]), 0
    free[-1] = knee is None

    ends = []
    for attempt in range(_STARTS * free.size):
        problem = (
            case.family,
            case.curve,
            (-1.0) ** attempt if case.curve == lk.EXPONENTIAL else extra,
            table,
        )
        for _ in range(200):
            start = np.array(
                [0, np.log(table[: len(x), 0].std()), *(rng.uniform(*each) for each in case.search)]
            )
            start[-1] = start[-1] if knee is None else _scaled(np.log(knee), np.log(x))
            if case.curve == lk.BARRIER_DECAY and attempt % 5 == 0:  # Nearly a step at one end.
                start[3] = np.clip(30 * start[3], -0.9 * extra, 0.9 * extra)
            middle = len(x) // 2
            start[0] = table[middle, 0] - lk._life(start, case.curve, problem[2], table[middle], 0.0)[0]
            if np.isfinite(lk.loglik(start, *problem)):
                break
        ends.append((*simplex(start, 0.3 * free, 120 * free.size, problem), problem))
    value, point, problem = highest(ends, free)
    finite = classify and _is_curved(point, problem) and is_isolated(value, point, problem)
    return Verdict(value - np.log(y)[kind == lk.EXACT].sum(), finite, point)


def _is_curved(point: np.ndarray, problem: tuple) -> bool:
    """Whether central differences give a gradient of about 0, and a clearly negative definite Hessian."""
    steps = 1e-4 * np.eye(point.size)

    def slope(at: np.ndarray) -> np.ndarray:
        return (
            np.array([lk.loglik(at + step, *problem) - lk.loglik(at - step, *problem) for step in steps])
            / 2e-4
        )

    with np.errstate(invalid="ignore"):
        hessian = np.array([slope(point + step) - slope(point - step) for step in steps]) / 2e-4
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).max() > -1e-4:
        return False
    return bool(abs(np.linalg.solve(hessian, slope(point))).max() < 0.02)
