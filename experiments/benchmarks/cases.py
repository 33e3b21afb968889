"""The workloads: simulated samples, drawn with NumPy so that every tool gets the same ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import bsjax


def _copy_of_m_a(p: dict, length: Any) -> Any:
    return p["a"] - p["b"] * jnp.sqrt(length) - p["c"] * length


def _power_law(p: dict, length: Any) -> Any:
    return p["a"] * length ** -p["b"]


class Samples(NamedTuple):
    """``y`` is (replicates, rows). ``unseen`` counts the specimens below, and as many above, the rows."""

    y: np.ndarray
    x: np.ndarray | None = None
    runout: np.ndarray | None = None
    unseen: int = 0

    def head(self, replicates: int) -> "Samples":
        return self._replace(
            y=self.y[:replicates], runout=None if self.runout is None else self.runout[:replicates]
        )

    def data(self) -> bsjax.Data:
        if self.unseen:
            return bsjax.Data.doubly_censored(
                self.y, n=self.y.shape[1] + 2 * self.unseen, first=self.unseen + 1
            )
        return bsjax.Data(self.y, runout=self.runout, x=self.x)


class Case(NamedTuple):
    """``work`` is how many specimens bsjax gets in one call. ``barrier`` is A(theta, x) in NumPy."""

    title: str
    model: bsjax.Model
    truth: tuple[float, ...]
    draw: Callable[["Case", np.random.Generator, int, int], Samples]
    work: int
    barrier: Callable[[Any, np.ndarray], np.ndarray] | None = None


def _complete(case: Case, rng: np.random.Generator, replicates: int, n: int) -> Samples:
    alpha, beta = case.truth
    return Samples(beta * np.exp(2 * np.arcsinh(alpha * rng.normal(size=(replicates, n)) / 2)))


def _doubly_censored(case: Case, rng: np.random.Generator, replicates: int, n: int) -> Samples:
    unseen = n // 10
    return Samples(np.sort(_complete(case, rng, replicates, n).y)[:, unseen:-unseen].copy(), unseen=unseen)


def _with_runouts(case: Case, rng: np.random.Generator, replicates: int, n: int) -> Samples:
    log_k, m, sigma = case.truth
    x = np.sort(np.resize([200.0, 300.0, 400.0], n))
    y = np.exp(log_k - m * np.log(x)) * rng.weibull(1 / sigma, (replicates, n))
    stop = np.quantile(y, 0.81)
    return Samples(np.minimum(y, stop), x, y > stop)


def _strengths(case: Case, rng: np.random.Generator, replicates: int, n: int) -> Samples:
    x = np.sort(np.resize([20.0, 50.0, 100.0, 200.0, 300.0], n))
    barrier = case.barrier(case.truth[1:], x)
    return Samples(rng.wald(barrier / case.truth[0], barrier**2, (replicates, n)), x)


def _m_a(theta: Any, x: np.ndarray) -> np.ndarray:
    return theta[0] - theta[1] * np.sqrt(x) - theta[2] * x


get, own = bsjax.models.get, bsjax.models.cumulative_damage
_M_A = (8.36, 23.75, -0.043, 0.012)
CASES = {
    "bs": Case("Complete BS", get("bs"), (0.5, 100.0), _complete, 15_000_000),
    "censored-bs": Case("Doubly censored BS", get("bs"), (0.5, 100.0), _doubly_censored, 6_000_000),
    "sn": Case("Weibull S-N, 19% runouts", get("sn-weibull"), (30.0, 3.0, 0.4), _with_runouts, 6_000_000),
    "m-a": Case("M_A", get("damage-a"), _M_A, _strengths, 6_000_000, _m_a),
    "own-m-a": Case(
        "A user's copy of M_A",
        own(_copy_of_m_a, {"a": 10, "b": 0.1, "c": 0}),
        _M_A,
        _strengths,
        6_000_000,
        _m_a,
    ),
    "m-c": Case(
        "M_C",
        get("damage-c"),
        (8.31, 24.5, 0.007, 0.0),
        _strengths,
        30_000,
        lambda t, x: t[0] - np.exp(t[1] * x + t[2]),
    ),
    "own": Case(
        "A user's power law, 8 starts",
        own(_power_law, {"a": 30, "b": 0.1}),
        (8.36, 28.0, 0.05),
        _strengths,
        60_000,
        lambda t, x: t[0] * x ** -t[1],
    ),
    "own-1": Case(
        "A user's power law, 1 start",
        own(_power_law, {"a": 30, "b": 0.1}, starts=1),
        (8.36, 28.0, 0.05),
        _strengths,
        1_500_000,
        lambda t, x: t[0] * x ** -t[1],
    ),
}
