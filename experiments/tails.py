"""Values and derivatives of the distributions against mpmath, far into both tails.

    python experiments/tails.py [FAMILY ...]

The references are the textbook formulas at 130 digits, and their central differences. Exits with 1 if a
value or first derivative is out by more than 1e-10 relative, or a second derivative by more than 1e-7.
The first derivatives of the Student t family are allowed 1e-9.
"""

import functools
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

import bsjax

DIGITS = 130
LIMITS = (1e-10, 1e-10, 1e-7)
LOG_TAILS = (-0.8, -1.1, -2.3, -7.0, -23.0, -85.0, -230.0, -690.8, -1e4, -1e6)
WIDTHS = (1e-14, 1e-9, 1e-5, 1e-3, 0.03, 0.2, 9.0)
SHAPES = (0.05, 0.7, 1.3, 3.0, 20.0, 300.0)
PARAMETERS = {
    "BirnbaumSaunders": [(alpha, 1300.0) for alpha in (1e-4, 1e-3, 1e-2, 0.1, 0.5, 2.0, 10.0, 100.0)],
    "InverseGaussian": [(1300.0, 1300.0 / 10.0**k) for k in (-9, -7, -5, -3, -1, 0, 1, 2, 3, 4)],
    "Weibull": [(shape, 1300.0) for shape in SHAPES],
    "Lognormal": [(7.0, 1 / shape) for shape in SHAPES],
    "Loglogistic": [(shape, 1300.0) for shape in SHAPES],
    "Gamma": [(shape, 1300.0) for shape in (0.01, 0.3, 2.5, 40.0, 1e4, 1e8)],
    "GeneralizedGamma": [
        (7.0, 0.5 / max(1, abs(q)), q) for q in (-10.0, -1.3, -0.2, -1e-4, 1e-9, 0.02, 0.6, 10.0)
    ],
    "BirnbaumSaundersT": [(0.3, 1300.0, nu) for nu in (0.3, 1.5, 4.3, 30.5, 1e4, 1e8)],
}
INTEGRALS = ("Gamma", "GeneralizedGamma", "BirnbaumSaundersT")
LARGE = 200
"""Beyond this shape mpmath's incomplete gamma and beta functions are slow, so the density is integrated."""


def limits(family: str) -> tuple[float, float, float]:
    """The slope in a large nu is a small difference of terms of order one."""
    return (LIMITS[0], 1e-9, LIMITS[2]) if family == "BirnbaumSaundersT" else LIMITS


def phi(z: Any) -> Any:
    return mp.erfc(-z / mp.sqrt(2)) / 2


def integrated(log_density: Callable, z: Any) -> tuple:
    """Both tails of a nearly normal density, by Gauss's rule on panels that widen outwards from z."""
    side, top = (1 if z > 0 else -1), log_density(z)
    unit = side / ((top - log_density(z + side * mp.mpf(1e-6))) * 1e6 + 1 / (1 + abs(z)))
    rule = np.transpose(np.polynomial.legendre.leggauss(14)).tolist()
    tail = abs(unit) * mp.fsum(
        (high - low) / 2 * weight * mp.exp(log_density(z + unit * (low + (high - low) * (1 + node) / 2)))
        for low, high in itertools.pairwise((0, 2, 5, 10, 20, 36, 60))
        for node, weight in rule
    )
    return (1 - tail, tail)[::side]


def generalized_gamma(t: Any, mu: Any, sigma: Any, q: Any) -> tuple:
    k, w = q**-2, (mp.log(t) - mu) / sigma
    constant, x = mp.log(abs(q)) + k * mp.log(k) - mp.loggamma(k), k * mp.exp(q * w)

    def log_density(w: Any) -> Any:
        return constant + k * (q * w - mp.exp(q * w))

    if k > LARGE:
        tails = integrated(log_density, w)
    else:
        tail = mp.gammainc(k, *((0, x) if x < k + 30 else (x, mp.inf)), regularized=True)
        tails = (tail, 1 - tail)[:: 1 if (x < k + 30) == (q > 0) else -1]
    return mp.exp(log_density(w)) / (sigma * t), *tails


def birnbaum_saunders_t(t: Any, alpha: Any, beta: Any, nu: Any) -> tuple:
    u, constant = mp.sqrt(t / beta), -mp.log(mp.sqrt(nu) * mp.beta(nu / 2, 0.5))
    z = (u - 1 / u) / alpha

    def log_density(z: Any) -> Any:
        return constant - (nu + 1) / 2 * mp.log(1 + z * z / nu)

    if nu > LARGE:
        tails = integrated(log_density, z)
    else:
        tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + z * z), regularized=True) / 2
        tails = (1 - tail, tail)[:: 1 if z > 0 else -1]
    return mp.exp(log_density(z)) * (u + 1 / u) / (2 * alpha * t), *tails


def textbook(family: str, t: Any, first: Any, second: Any, *third: Any) -> tuple:
    """The density, the CDF and the survival function."""
    if family == "Gamma":
        return generalized_gamma(t, mp.log(first * second), *[1 / mp.sqrt(first)] * 2)
    if family == "GeneralizedGamma":
        return generalized_gamma(t, first, second, *third)
    if family == "BirnbaumSaundersT":
        return birnbaum_saunders_t(t, first, second, *third)
    if family == "BirnbaumSaunders":
        u = mp.sqrt(t / second)
        z = (u - 1 / u) / first
        return mp.npdf(z) * (u + 1 / u) / (2 * first * t), phi(z), phi(-z)
    if family == "InverseGaussian":
        a, b = (mp.sqrt(second / t) * (t / first + sign) for sign in (-1, 1))
        reflected = mp.exp(2 * second / first) * phi(-b)
        return mp.npdf(a) * mp.sqrt(second / t**3), phi(a) + reflected, phi(-a) - reflected
    if family == "Lognormal":
        z = (mp.log(t) - first) / second
        return mp.npdf(z) / (second * t), phi(z), phi(-z)
    u = (t / second) ** first
    if family == "Weibull":
        return first * u * mp.exp(-u) / t, -mp.expm1(-u), mp.exp(-u)
    return first * u / (1 + u) ** 2 / t, u / (1 + u), 1 / (1 + u)


def exact_logs(family: str, *point: Any) -> tuple:
    pdf, cdf, sf = textbook(family, *point)
    return mp.log(pdf), *((mp.log(cdf), mp.log1p(-cdf)) if cdf < sf else (mp.log1p(-sf), mp.log(sf)))


def exact_interval(family: str, lower: Any, upper: Any, *parameters: Any) -> Any:
    (_, f0, s0), (_, f1, s1) = (textbook(family, t, *parameters) for t in (lower, upper))
    return mp.log1p(-f0 - s1) if f0 + s1 < 0.5 else mp.log(f1 - f0 if f1 < s0 else s0 - s1)


def differences(function: Callable, point: Any) -> np.ndarray:
    """Each output's value, gradient and Hessian, in units of the point's own coordinates."""
    n, h = len(point), mp.mpf(10) ** -35
    unit = np.eye(n, dtype=int)

    @functools.cache
    def cached(steps: Iterable[int]) -> Any:
        return np.array(function(*(mp.mpf(x) * (1 + k * h) for x, k in zip(point, steps, strict=True))))

    def f(steps: Iterable[int]) -> Any:
        return cached(tuple(map(int, steps)))

    value = f([0] * n)
    bend = [f(e) - 2 * value + f(-e) for e in unit]
    hessian = [
        bend[i] if i == j else (f(a + b) - 2 * value + f(-a - b) - bend[i] - bend[j]) / 2
        for (i, a), (j, b) in itertools.product(enumerate(unit), repeat=2)
    ]
    return np.stack([value, *((f(e) - f(-e)) / (2 * h) for e in unit), *(x / h**2 for x in hessian)], axis=-1)


def exact_quantile(family: str, side: int, t: Any, log_p: Any, *parameters: Any) -> np.ndarray:
    """The quantile and its derivatives by the implicit function theorem. Newton's method starts at t."""
    t = mp.mpf(t)
    for _ in range(4):
        logs = exact_logs(family, t, *map(mp.mpf, parameters))
        t -= (logs[side] - log_p) * mp.exp(logs[side] - logs[0]) * (1 if side == 1 else -1)
    tail = differences(functools.partial(exact_logs, family), (t, *parameters))[side]
    assert abs(tail[0] / log_p - 1) < 1e-40, "the reference quantile has not converged"
    n = 1 + len(parameters)
    gradient = np.array([log_p, *-tail[2 : 1 + n]]) / tail[1]
    moves = np.array([gradient, *np.eye(n, dtype=int)[1:].tolist()])
    return t * np.array([1, *gradient, *(-moves.T @ tail[1 + n :].reshape(n, n) @ moves / tail[1]).ravel()])


def derivatives(function: Callable, points: Sequence, outputs: int = 1) -> np.ndarray:
    """As `differences`, for bsjax: reverse mode for the gradient and forward over it for the Hessian."""

    def entries(point: Any, weights: Any, direction: Any) -> Any:
        def first(point: Any) -> Any:
            return jax.value_and_grad(lambda point: jnp.stack(function(*point)) @ weights)(point)

        (value, gradient), (_, bend) = jax.jvp(first, (point,), (direction * point,))
        return value, gradient * point, bend * point

    # One flat batch over points, outputs and directions compiles faster than nested Jacobians.
    shape = len(points), outputs, len(points[0])
    rows, output, direction = np.indices(shape).reshape(3, -1)
    found = jax.jit(jax.vmap(entries))(
        np.array(points)[rows], np.eye(outputs)[output], np.eye(shape[2])[direction]
    )
    value, gradient, hessian = (np.reshape(np.asarray(part), (*shape, -1)) for part in found)
    return np.concatenate([value[:, :, 0], gradient[:, :, 0], hessian.reshape(*shape[:2], -1)], axis=-1)


def errors(found: np.ndarray, exact: Any, size: int) -> list:
    """The relative errors of the values, the first derivatives and the second, each with its worst row."""
    exact = np.array(exact, float)
    out = []
    for entries in (slice(0, 1), slice(1, 1 + size), slice(1 + size, None)):
        floor = 1e-280  # Below this the terms of a derivative start to underflow.
        if entries.start:
            # A derivative can be zero, so none is taken to be under a millionth of the largest at its point.
            # The last term is the noise of the reference.
            largest = np.abs(exact[:, 1 : entries.stop]).max(axis=1, keepdims=True)
            floor = floor + 1e-6 * largest + 1e-40 * np.abs(exact[:, :1])
        error = np.abs(found - exact)[:, entries] / np.maximum(np.abs(exact[:, entries]), floor)
        error = np.where(np.isnan(error), np.inf, error)
        out.append((error.max(), np.unravel_index(error.argmax(), error.shape)))
    return out


def tail_points(family: str, parameters: Any, log_tails: Sequence[float]) -> list:
    """Rows of (side, t, log tail, parameters). Lives stay where their second derivatives fit in a float."""
    rows = np.array([(log_p, *pair) for pair in parameters for log_p in log_tails])
    life = getattr(bsjax, family)(*rows.T[1:])
    lives = {1: life.quantile(rows[:, 0], log=True), 2: life.isf(rows[:, 0], log=True)}
    return [
        (side, t, *row)
        for side in lives
        for t, row in zip(np.asarray(lives[side]).tolist(), rows.tolist(), strict=True)
        if not (t < 1e-100 or t > 1e100)
    ]


def check_logs(family: str, points: Sequence) -> Iterator:
    def logs(t: Any, *parameters: Any) -> Any:
        life = getattr(bsjax, family)(*parameters)
        return life.logpdf(t), life.logcdf(t), life.logsf(t)

    rows = [(t, *parameters) for _, t, _, *parameters in points]
    found = derivatives(logs, rows, outputs=3)
    exact = np.array([differences(functools.partial(exact_logs, family), row) for row in rows])
    for i, name in enumerate(("logpdf", "logcdf", "logsf")):
        yield name, rows, errors(found[:, i], exact[:, i], len(rows[0]))


def check_quantiles(family: str, points: Sequence, names: Sequence[str] = ("quantile", "isf")) -> Iterator:
    for name in names:
        chosen = [point for point in points if point[0] == (1 if name == "quantile" else 2)]
        rows = [point[2:] for point in chosen]
        found = derivatives(
            lambda log_p, *pair, name=name: [getattr(getattr(bsjax, family)(*pair), name)(log_p, log=True)],
            rows,
        )
        yield (
            name,
            rows,
            errors(found[:, 0], [exact_quantile(family, *point) for point in chosen], len(rows[0])),
        )


def check_intervals(family: str, points: Sequence, widths: Sequence[float] = WIDTHS) -> Iterator:
    """Derivatives are those in the parameters: both ends are data."""
    rows = [(t, t * (1 + width), *parameters) for _, t, _, *parameters in points for width in widths]
    n = len(rows[0])
    entries = [0, *range(3, n + 1), *(1 + n + n * i + j for i, j in itertools.product(range(2, n), repeat=2))]
    found = derivatives(
        lambda *row: [getattr(bsjax, family)(*row[2:]).log_interval(*jax.lax.stop_gradient(row[:2]))], rows
    )[:, 0, entries]
    exact = [
        differences(lambda *pair, ends=row[:2]: [exact_interval(family, *map(mp.mpf, ends), *pair)], row[2:])[
            0
        ]
        for row in rows
    ]
    yield "log_interval", rows, errors(found, exact, n - 2)


def main(families: Iterable[str]) -> bool:
    mp.mp.dps = DIGITS
    print(
        "| family | function | points | value | first derivatives | second derivatives |\n" + "|---" * 6 + "|"
    )
    failures = []
    for family in families:
        points = tail_points(family, PARAMETERS[family], LOG_TAILS)
        for check in (check_logs, check_quantiles, check_intervals):
            # The references that are integrals are slow, so they get a selection of the intervals.
            step = 7 if check is check_intervals and family in INTEGRALS else 1
            for name, rows, worst in check(family, points[::step]):
                cells = " | ".join(f"{error:.0e}" for error, _ in worst)
                print(f"| {family} | {name} | {len(rows)} | {cells} |", flush=True)
                failures += [
                    f"{family}.{name}, order {order}: {error:.1e} at {rows[row]}, entry {entry}"
                    for order, (error, (row, entry)) in enumerate(worst)
                    if error > limits(family)[order]
                ]
    print(*failures, sep="\n", file=sys.stderr)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or PARAMETERS))
