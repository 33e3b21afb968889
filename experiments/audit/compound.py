"""Audit thresholds, limited populations, mixtures and competing modes against an independent search.

    python -m experiments.audit.compound [MODEL ...] [--sets 200]

All data are simulated. The check has its own likelihoods, in NumPy, and climbs by BFGS from random starts.
These likelihoods can be unbounded, so it keeps only the ends that are interior maxima. Exits with 1 if a
CONVERGED fit is beaten or over 2% of a model's maxima are missed.
"""

import argparse
import collections
import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy import optimize, special

import bsjax
from bsjax.fitting import estimate

COLUMNS = (
    "sets",
    "CONVERGED",
    "NO_MAXIMUM",
    "NOT_IDENTIFIED",
    "ITERATION_LIMIT",
    "beaten",
    "missed",
    "spurious",
)
SCHEMES = ("complete", "stopped", "random", "inspected", "truncated")
_ROWS, _STARTS, _STEP = 64, 24, 1e-5
_FEW = 5
"""A maximum at which a component has fewer failures than this is spurious: a chance cluster of lives."""


class Sample(NamedTuple):
    """Lives in (lower, upper], seen only after ``entry``. ``causes`` flags the known mode of each."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    causes: np.ndarray


class Case(NamedTuple):
    kind: str
    families: tuple[str, ...]

    @property
    def model(self) -> bsjax.Model:
        if self.kind in ("threshold", "limited", "mixture"):
            return getattr(bsjax.models, self.kind)(*self.families)
        return bsjax.models.competing(dict(zip("ab", self.families, strict=True)))


CASES = {
    **{f"{family}3": Case("threshold", (family,)) for family in ("weibull", "lognormal", "bs")},
    **{f"limited-{family}": Case("limited", (family,)) for family in ("weibull", "lognormal")},
    "mixture-weibull-weibull": Case("mixture", ("weibull", "weibull")),
    "mixture-weibull-lognormal": Case("mixture", ("weibull", "lognormal")),
    "competing, causes masked": Case("masked", ("weibull", "lognormal")),
    "competing, causes unknown": Case("unknown", ("weibull", "weibull")),
}


def _draw(family: str, location: float, scatter: float, n: int, rng: np.random.Generator) -> np.ndarray:
    e = np.log(rng.exponential(size=n)) if family == "weibull" else rng.normal(size=n)
    return np.exp(location + (2 * np.arcsinh(scatter * e / 2) if family == "bs" else scatter * e))


def simulate(case: Case, scheme: str, rng: np.random.Generator) -> Sample:
    """One test, in units that range over nine powers of ten."""
    n, unit, pool = rng.integers(20, _ROWS), rng.uniform(-7, 14), 4 * _ROWS
    scatters, shift = np.exp(rng.uniform(np.log(0.15), 0, 2)), rng.uniform(0, 3) * (case.kind == "mixture")
    lives = [_draw(f, unit + shift * j, scatters[j], pool, rng) for j, f in enumerate(case.families)]
    y, cause = np.min(lives, axis=0), np.argmin(lives, axis=0)
    if case.kind == "threshold":
        y = y + np.exp(unit) * rng.uniform(0, 3)
    elif case.kind == "mixture":
        y = np.where(rng.random(pool) < rng.uniform(0.2, 0.8), *lives)
    end = np.quantile(y, rng.uniform(0.7, 1))
    entry = np.quantile(y, rng.uniform(0, 0.3, pool)) * rng.integers(2, size=pool) * (scheme == "truncated")
    stop = {"complete": np.inf, "random": np.quantile(y, rng.uniform(0.3, 1, pool))}.get(scheme, end)
    if case.kind == "limited":
        stop = np.minimum(stop, 2 * y.max())
        y = np.where(rng.random(pool) < rng.uniform(0.3, 0.9), y, np.inf)
    lower, upper = np.minimum(y, stop), np.where(y > stop, np.inf, y)
    if scheme == "inspected":
        looks = np.concatenate([[0], np.quantile(y[y <= end], np.linspace(0.05, 0.95, 11)), [end, np.inf]])
        lower, upper = (looks[np.searchsorted(looks, y) - side] for side in (1, 0))
    told = (lower == upper) & (rng.random(pool) < rng.uniform(0.5, 1.2)) & (case.kind == "masked")
    causes = (np.arange(2)[:, None] == cause) & told
    kept = np.flatnonzero(lower >= entry)[:n]
    return Sample(lower[kept], upper[kept], entry[kept], causes[:, kept])


def _logs(family: str, location: np.ndarray, log_scatter: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The log density and the log survival, for any t."""
    log_t = np.log(np.maximum(t, 1e-300))
    z, slope = (log_t - location) * np.exp(-log_scatter), -log_scatter - log_t
    if family == "bs":
        half = (log_t - location) / 2
        z, slope = 2 * np.sinh(half) * np.exp(-log_scatter), slope + np.log(np.cosh(half))
    if family == "weibull":
        found = z - np.exp(z) + slope, -np.exp(z)
    else:
        found = -(z**2 + np.log(2 * np.pi)) / 2 + slope, special.log_ndtr(-z)
    return np.stack([np.where(t > 0, found[0], -np.inf), np.where(t > 0, found[1], 0)])


def _first(sample: Sample) -> tuple[float, float]:
    """The earliest time by which a specimen had failed, and the spread of those times."""
    ends = sample.upper[sample.upper < np.inf]
    return ends.min(), ends.std()


def _parts(case: Case, sample: Sample, points: np.ndarray, t: np.ndarray) -> tuple[list, np.ndarray]:
    """At t, the log density of failing through each component, and the log survival: (points, rows)."""
    v = points.T[..., None]
    if case.kind == "threshold":
        first, spread = _first(sample)
        t = np.where(t > 0, t - first + spread * np.exp(v[-1]), 0)
    logs = [_logs(family, v[2 * j], v[2 * j + 1], t) for j, family in enumerate(case.families)]
    if case.kind == "threshold":
        return [logs[0][0]], logs[0][1]
    if case.kind in ("masked", "unknown"):
        return [logs[0][0] + logs[1][1], logs[1][0] + logs[0][1]], logs[0][1] + logs[1][1]
    p, q = special.log_expit(v[-1]), special.log_expit(-v[-1])
    if case.kind == "limited":
        return [p + logs[0][0]], np.logaddexp(p + logs[0][1], q)
    return [p + logs[0][0], q + logs[1][0]], np.logaddexp(p + logs[0][1], q + logs[1][1])


def loglik(case: Case, sample: Sample, points: np.ndarray) -> np.ndarray:
    """For each point: a location and a log scatter for each family, then a log distance or a logit."""
    lower, upper, entry, causes = sample
    densities, terms = _parts(case, sample, points, lower)
    allowed = causes | ~causes.any(axis=0)
    density = np.logaddexp.reduce(
        [np.where(ok, d, -np.inf) for ok, d in zip(allowed, densities, strict=False)]
    )
    closed = (lower < upper) & (upper < np.inf)
    if closed.any():
        later = _parts(case, sample, points, np.where(closed, upper, lower))[1]
        terms = np.where(closed, terms + np.log(-np.expm1(later - terms)), terms)
    terms = np.where(lower == upper, density, terms)
    return (terms - _parts(case, sample, points, entry)[1] if entry.any() else terms).sum(axis=1)


def _gradient(function: Callable, point: np.ndarray) -> tuple[float, np.ndarray]:
    moves = _STEP * np.eye(point.size)
    values = function(np.concatenate([point[None], point + moves, point - moves]))
    slopes = (values[1 : point.size + 1] - values[point.size + 1 :]) / (2 * _STEP)
    return (values[0], slopes) if np.isfinite(values).all() else (1e300, 0 * point)


def maxima(case: Case, sample: Sample, rng: np.random.Generator) -> list[tuple[float, bool, np.ndarray]]:
    """The interior maxima that are reached: the height of each, whether it is spurious, and its point."""

    def loss(points: np.ndarray) -> np.ndarray:
        return -loglik(case, sample, points)

    found, seen = [], sample.upper[sample.upper < np.inf]
    for _ in range(_STARTS):
        last, lives = rng.uniform(-2, 2), seen
        if case.kind == "threshold":
            last = rng.uniform(-8, 3)
            lives = seen - seen.min() + seen.std() * np.exp(last)
        logs, single = np.log(lives), len(case.families) == 1
        start = [
            (np.quantile(logs, 0.5 if single else rng.random()), np.log(logs.std()) + rng.uniform(-1.5, 0.5))
            for _ in case.families
        ]
        start = np.append(start, [last] * (case.kind not in ("masked", "unknown")))
        end = optimize.minimize(lambda at: _gradient(loss, at), start, jac=True, options={"maxiter": 150})
        moves = 1e-4 * np.eye(start.size)
        hessian = (
            np.array([_gradient(loss, end.x + m)[1] - _gradient(loss, end.x - m)[1] for m in moves]) / 2e-4
        )
        # A maximum is isolated, with nothing left to gain.
        if (
            np.linalg.eigvalsh(hessian + hessian.T)[0] < 2e-3
            or abs(np.linalg.solve(hessian, end.jac)).max() > 1e-3
        ):
            continue
        if case.kind == "threshold" and end.x[-1] < -25:  # The distance is lost in round-off.
            continue
        densities = np.array(_parts(case, sample, end.x[None], seen)[0])[:, 0]
        fewest = special.softmax(densities, axis=0).sum(axis=1).min()
        found.append((-end.fun, not single and case.kind != "masked" and not fewest >= _FEW, end.x))
    return found


def _as_data(case: Case, samples: list[Sample]) -> bsjax.Data:
    """A batch in one layout for each scheme."""
    lower, upper, entry, causes = (
        np.stack([column[..., np.arange(_ROWS) % column.shape[-1]] for column in columns])
        for columns in zip(*samples, strict=True)
    )
    count = np.arange(_ROWS) < np.array([[sample.lower.size] for sample in samples])
    mode = {"a": causes[:, 0], "b": causes[:, 1]} if causes.any() else None
    return bsjax.Data.interval(lower, upper, count=count, entry=entry if entry.any() else None, mode=mode)


def audit(name: str, sets: int, seed: int) -> collections.Counter:
    """Counts for one model, with the sets shared equally among the schemes."""
    case, tally = CASES[name], collections.Counter()
    for scheme in SCHEMES:
        rng = np.random.default_rng([seed, list(CASES).index(name), SCHEMES.index(scheme)])
        samples = [simulate(case, scheme, rng) for _ in range(sets // len(SCHEMES))]
        fits = estimate(case.model, _as_data(case, samples), on_host=True)
        for index, (sample, code, height) in enumerate(zip(samples, fits.status, fits.loglik, strict=True)):
            status = bsjax.Status(int(code)).name
            with np.errstate(all="ignore"):
                found = maxima(case, sample, rng)
            # Where the likelihood is bounded, a maximum below the ridge that was reported is no estimate.
            least = (
                height + 1e-5 if status == "CONVERGED" else -np.inf if case.model.unbounded else height - 1e-6
            )
            higher = [peak for peak in found if peak[0] > least]
            real = [peak for peak in higher if not peak[1]]
            fault = (
                ("beaten" if status == "CONVERGED" else "missed") if real else "spurious" if higher else ""
            )
            tally.update(["sets", status, fault])
            if real:
                top, _, point = max(real, key=lambda peak: peak[0])
                print(
                    f"{fault}: {name}, {scheme} set {index}, {status}; the check is "
                    f"{top - height:.3g} higher, at {point.round(3)}",
                    file=sys.stderr,
                )
    jax.clear_caches()
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", help="the beginnings of their names")
    parser.add_argument("--sets", type=int, default=200, help="data sets for each model")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    print("| model | " + " | ".join(COLUMNS) + " |\n|---|" + "--:|" * len(COLUMNS))
    faulty = False
    for name in (name for name in CASES if name.startswith(tuple(options.models or [""]))):
        tally = audit(name, options.sets, options.seed)
        print(f"| {name} | " + " | ".join(str(tally[column]) for column in COLUMNS) + " |", flush=True)
        faulty |= tally["beaten"] > 0 or tally["missed"] > 0.02 * (tally["CONVERGED"] + tally["missed"])
    return int(faulty)


if __name__ == "__main__":
    sys.exit(main())
