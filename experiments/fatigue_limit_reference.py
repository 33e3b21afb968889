"""The life-stress likelihoods in numpy, maximised by scipy from random starts. Nothing here uses bsjax."""

from typing import Any

import numpy as np
from scipy import optimize, special


def standard(family: str, residual: Any, scatter: Any) -> tuple[Any, Any]:
    """The log density and the log survival of log life, at this distance from its location."""
    z, log_slope = residual / scatter, -np.log(scatter)
    if family == "weibull":
        return z - np.exp(z) + log_slope, -np.exp(z)
    if family == "loglogistic":
        return z - 2 * np.logaddexp(0, z) + log_slope, -np.logaddexp(0, z)
    if family == "bs":
        z, log_slope = 2 * np.sinh(residual / 2) / scatter, log_slope + np.log(np.cosh(residual / 2))
    return -(z**2) / 2 - np.log(2 * np.pi) / 2 + log_slope, special.log_ndtr(-z)


def _log_cdf(family: str, residual: Any, scatter: Any) -> Any:
    z = residual / scatter
    if family == "weibull":
        return np.where(z < -30, z, np.log(-np.expm1(-np.exp(z))))
    return special.log_ndtr(z)


def integrals(family: str, t: float, b0: float, b1: float, sigma: float, mu_g: float, sigma_g: float) -> Any:
    """log pdf, log cdf and log sf of the random fatigue limit at stress 1, straight from their definitions.

    The variable is the logit of the limit. The panels of a 12-point Gauss rule end wherever it, or the score
    of either factor, passes a multiple of a quarter, or a remote multiple of 1%.
    """
    far = np.geomspace(40, 1e6, 1000)
    marks = np.concatenate([-far, np.arange(-160, 161) / 4, far])
    with np.errstate(all="ignore"):
        a, b = (np.log(t) - b0 - sigma * marks) / -b1, -(mu_g + sigma_g * marks)
        edges = np.concatenate([a + np.log(-np.expm1(-a)), -b - np.log(-np.expm1(-b)), marks])
        edges = np.unique(edges[np.isfinite(edges)])
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(edges)[:, None] / 2
        s = edges[:-1, None] + half * (1 + nodes)
        limit = standard(family, special.log_expit(s) - mu_g, sigma_g)[0] + special.log_expit(-s)
        residual = np.log(t) - b0 - b1 * special.log_expit(-s)
        density, survival = standard(family, residual, sigma)
        parts = (density - np.log(t), _log_cdf(family, residual, sigma), survival)
        pdf, cdf, sf = (special.logsumexp(part + limit + np.log(half * weights)) for part in parts)
        return pdf, cdf, np.logaddexp(sf, standard(family, -mu_g, sigma_g)[1])


def _strain_life(u: Any, elastic: Any, b: Any, plastic: Any, c: Any) -> Any:
    life = np.maximum((elastic - u) / b, (plastic - u) / c)
    for _ in range(40):
        first, second = np.exp(elastic - b * life - u), np.exp(plastic - c * life - u)
        step = np.log(first + second) * (first + second) / (b * first + c * second)
        life = life + step
        if not np.any(abs(step) > 1e-9):
            break
    return life


def _terms(name: str, p: Any, u: Any, w: Any) -> tuple[Any, Any]:
    """For each row the log density and survival. u is log stress and w is log life, both centred."""
    law, _, family = name.rpartition("-")
    if law == "varying":
        return standard(family, w - p[0] + p[1] * u, np.exp(p[2] + p[3] * u))
    if law == "knee":
        hinge = 5e-4 * np.logaddexp(0, (u - p[2]) / 5e-4)
        return standard(family, w - p[0] + p[1] * hinge + p[3] * (u - p[2] - hinge), np.exp(p[4]))
    if law == "strain-life":
        return standard(family, w - _strain_life(u, p[0], np.exp(p[1]), p[2], np.exp(p[3])), np.exp(p[4]))
    if law == "stromeyer":
        margin = np.exp(u) - np.exp(p[2])
        density, survival = standard(family, w - p[0] + np.exp(p[1]) * np.log(abs(margin)), np.exp(p[3]))
        return np.where(margin > 0, density, -np.inf), np.where(margin > 0, survival, 0)
    # A fixed rule in the limit's score. It is good only for a moderate sigma, so that is kept above 0.08.
    scores = np.linspace(*((-14, 2.8) if family == "weibull" else (-5.5, 5.5)), 120)[:, None, None]
    weights = np.exp(standard(family, scores, 1.0)[0])
    margin = np.exp(u) - np.exp(p[2] + np.minimum(np.exp(p[4]), 1) * scores)
    density, survival = standard(family, w - p[0] + np.exp(p[1]) * np.log(abs(margin)), 0.08 + np.exp(p[3]))
    pairs = (np.where(margin > 0, np.exp(density), 0), np.where(margin > 0, np.exp(survival), 1))
    return tuple(np.log(np.sum(weights * part, axis=0) / weights.sum()) for part in pairs)


def _start(name: str, rng: np.random.Generator, u: Any, w: Any, runout: Any) -> list[float]:
    slope, scatter = max(-np.polyfit(u, w, 1)[0], 0.1), np.log(w.std() * rng.uniform(0.3, 1))
    if name.startswith("varying"):
        return [0, slope * rng.uniform(0.5, 1.5), scatter, rng.normal()]
    if name.startswith("knee"):
        corner = np.quantile(u, rng.uniform(0.05, 0.95)) + rng.normal(0, 0.01)
        return [-slope * corner, slope, corner, slope * rng.uniform(0.5, 2), scatter]
    if name.startswith("strain-life"):
        share, b, c = rng.uniform(0.1, 0.95), rng.uniform(0.05, 0.9) / slope, (1 + rng.exponential(4)) / slope
        return [np.log(share), np.log(b), np.log(1 - share), np.log(c), scatter]
    limit = u[~runout].min() + np.log(rng.uniform(0.2, 0.99))
    slope, level = np.polyfit(np.log(np.exp(u[~runout]) - np.exp(limit)), w[~runout], 1)
    return [
        level,
        np.log(abs(slope)),
        limit,
        scatter,
        *([rng.uniform(-4, -2)] if name.startswith("rfl") else []),
    ]


def best(name: str, y: Any, runout: Any, x: Any, starts: int) -> float:
    """The highest log-likelihood that BFGS finds."""
    u, w, rng = np.log(x) - np.log(x).mean(), np.log(y) - np.log(y).mean(), np.random.default_rng(0)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        steps = 1e-7 * np.eye(len(point), len(point) + 1, 1)
        density, survival = _terms(name, (point[:, None] + steps)[..., None], u, w)
        values = -np.sum(np.where(runout, survival, density), axis=-1)
        return (
            (values[0], (values[1:] - values[0]) / 1e-7) if np.isfinite(values).all() else (1e10, 0 * point)
        )

    with np.errstate(all="ignore"):
        options = {"gtol": 1e-4, "maxiter": 60 if name.startswith("rfl") else 150}
        ends = [
            optimize.minimize(loss, _start(name, rng, u, w, runout), jac=True, options=options)
            for _ in range(starts)
        ]
    end = min(ends, key=lambda end: end.fun)
    return (_exactly(name, end.x, u, w, runout) if name.startswith("rfl") else -end.fun) - np.log(
        y[~runout]
    ).sum()


def _exactly(name: str, p: Any, u: Any, w: Any, runout: Any) -> float:
    """The log-likelihood of log life by the fine rule: an optimiser exploits the coarse one's errors."""
    b1, sigma, sigma_g = -np.exp(p[1]), 0.08 + np.exp(p[3]), min(np.exp(p[4]), 1)
    total = 0.0
    for stress, life, stopped in zip(u, w, runout, strict=True):
        pdf, _, sf = integrals(name[4:], np.exp(life), p[0] + b1 * stress, b1, sigma, p[2] - stress, sigma_g)
        total += sf if stopped else pdf + life
    return total
