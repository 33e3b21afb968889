"""Simulated data sets, many of them awkward on purpose. Nothing here uses bsjax."""

from typing import NamedTuple

import numpy as np

MODELS = (
    *("bs", "ig", "weibull", "lognormal", "loglogistic"),
    *("sn-weibull", "sn-lognormal", "sn-loglogistic", "sn-bs"),
    *("damage-a", "damage-b", "damage-c", "damage-a3", "damage-b3", "damage-c3", "power-weibull"),
)
FAMILY_MODELS = ("gamma", "gengamma", "bs-t", "sn-gamma", "sn-gengamma", "sn-bs-t")
ALL_MODELS = MODELS + FAMILY_MODELS


class Sample(NamedTuple):
    """Distinct rows with their counts."""

    y: np.ndarray
    x: np.ndarray
    runout: np.ndarray
    count: np.ndarray


def generate(model: str, index: int, seed: int, largest: int = 1000) -> Sample:
    """Data set ``index`` for a model. Its law is drawn at random too, so the model is often the wrong one."""
    rng = np.random.default_rng([seed, ALL_MODELS.index(model), index])

    def log_uniform(low: float, high: float, size: int | None = None) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    low, high = ((3, 31), (31, 127), (127, 1001))[rng.choice(3, p=[0.68, 0.26, 0.06])]
    n = min(int(log_uniform(low, high)), largest)
    strength = model.startswith(("damage", "power"))
    span = log_uniform(2, 100) if strength else log_uniform(1.1, 5)
    levels = log_uniform(1, span, n) if rng.random() < 0.2 else np.geomspace(1, span, rng.integers(2, 7))
    x = np.resize(levels, n)

    if strength:
        trend = 1 - rng.uniform(-0.1, 0.7) * (x / span) ** log_uniform(0.3, 3)
        scatter = log_uniform(0.02, 0.8)
    else:
        trend = x ** -rng.uniform(0, 8 if span < 2 else 4) if model.startswith("sn") else np.ones(n)
        scatter = log_uniform(0.02, 3)
    q = rng.uniform(-3, 3) if model in FAMILY_MODELS else None
    noise = (
        lambda: rng.weibull(1 / scatter, n),
        lambda: rng.lognormal(0, scatter, n),
        lambda: np.exp(2 * np.arcsinh(scatter * rng.normal(size=n) / 2)),
        lambda: rng.wald(1, scatter**-2, n),
        lambda: (rng.gamma(q**-2, q**2, n) + 1e-100) ** (scatter / q / np.hypot(1, q)),
        lambda: np.exp(2 * np.arcsinh(scatter * rng.standard_t(log_uniform(1, 10), n) / 2)),
    )[rng.integers(6 if model in FAMILY_MODELS else 4)]()
    y = trend * noise * (log_uniform(0.1, 1e4) if strength else log_uniform(1e-3, 1e8))

    if rng.random() < 0.2:
        outliers = rng.choice(n, rng.integers(1, 3))
        y[outliers] *= log_uniform(3, 100, outliers.size) ** rng.choice([-1, 1], outliers.size)
    if rng.random() < 0.25:  # Ties, as from rounding to a coarse scale.
        step = scatter * log_uniform(0.1, 1.5)
        y = np.exp(step * np.round(np.log(y) / step))
    runout = np.zeros(n, bool)
    if rng.random() < 0.7:
        share = rng.uniform(0, 0.95)
        own_stop = np.exp(scatter * rng.normal(size=n)) * (trend if rng.random() < 0.5 else 1)
        pattern = own_stop if rng.random() < 0.3 else np.ones(n)
        stop = pattern * np.quantile(y / pattern, 1 - share)
        runout = y > stop
        y = np.minimum(y, stop)
    x = x * log_uniform(0.1, 300) if "-" in model and model != "bs-t" else np.ones(n)
    rows, count = np.unique(np.column_stack([y, x, runout]), axis=0, return_counts=True)
    y, x, runout = rows.T.copy()
    return Sample(y, x, runout > 0, count.astype(float))
