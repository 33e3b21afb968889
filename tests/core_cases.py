"""Simulated samples for the core tests. They share one layout, so that compiled fits are shared too."""

import numpy as np
from scipy import stats

import bsjax

TRUTHS = {
    "bs": {"alpha": 0.4, "beta": 3e6},
    "ig": {"mu": 3e6, "lam": 2e7},
    "weibull": {"shape": 2.5, "scale": 3e6},
    "lognormal": {"mu": 15.0, "sigma": 0.4},
    "loglogistic": {"shape": 4.0, "scale": 3e6},
    "sn-weibull": {"log_k": 22.0, "m": 1.5, "sigma": 0.4},
    "sn-lognormal": {"log_k": 22.0, "m": 1.5, "sigma": 0.4},
    "sn-loglogistic": {"log_k": 22.0, "m": 1.5, "sigma": 0.3},
    "sn-bs": {"log_k": 22.0, "m": 1.5, "alpha": 0.4},
    "damage-a": {"xi": 8.0, "theta1": 25.0, "theta2": 0.3, "theta3": 0.01},
    "damage-b": {"xi": 8.0, "theta1": 25.0, "theta2": 0.01, "theta3": 5e-5},
    "damage-c": {"xi": 8.0, "theta1": 25.0, "theta2": 0.008, "theta3": 0.1},
    "damage-a3": {"xi": 8.0, "theta1": 25.0, "theta2": 0.4},
    "damage-b3": {"xi": 8.0, "theta1": 25.0, "theta2": 0.02},
    "damage-c3": {"xi": 8.0, "theta1": 25.0, "theta2": 0.008},
    "power-weibull": {"shape": 8.0, "scale": 4.0, "theta": 0.9},
}
LEVELS = np.repeat([20.0, 50.0, 100.0, 200.0, 300.0], 6)


def frozen(model, p, x):
    """The model as a scipy distribution, written from its definition."""
    if model.startswith("damage"):
        theta1, theta2, theta3 = p["theta1"], p["theta2"], p.get("theta3", 0)
        barrier = {
            "a": lambda: theta1 - theta2 * np.sqrt(x) - theta3 * x,
            "b": lambda: theta1 - theta2 * x - theta3 * x**2,
            "c": lambda: theta1 - np.exp(theta2 * x + theta3),
        }[model[7]]()
        model, p = "ig", {"mu": barrier / p["xi"], "lam": barrier**2}
    elif model.startswith("sn-"):
        scale, sigma = np.exp(p["log_k"]) * x ** -p["m"], p.get("sigma", 1)
        model, p = model[3:], {**p, "beta": scale, "scale": scale, "shape": 1 / sigma, "mu": np.log(scale)}
    elif model == "power-weibull":
        model, p = "weibull", {"shape": p["shape"], "scale": p["scale"] * x ** (-p["theta"] / p["shape"])}
    return {
        "bs": lambda: stats.fatiguelife(p["alpha"], scale=p["beta"]),
        "ig": lambda: stats.invgauss(p["mu"] / p["lam"], scale=p["lam"]),
        "weibull": lambda: stats.weibull_min(p["shape"], scale=p["scale"]),
        "lognormal": lambda: stats.lognorm(p["sigma"], scale=np.exp(p["mu"])),
        "loglogistic": lambda: stats.fisk(p["shape"], scale=p["scale"]),
    }[model]()


def columns(model, replicates=None):
    """Lives, runout flags and levels: 30 specimens, the longest fifth of them stopped early."""
    shape = (30,) if replicates is None else (replicates, 30)
    lives = frozen(model, TRUTHS[model], LEVELS).rvs(shape, random_state=np.random.default_rng(0))
    stop = np.quantile(lives, 0.8)
    return np.minimum(lives, stop), lives > stop, LEVELS


def sample(model, replicates=None):
    return bsjax.Data(*columns(model, replicates))


def values(params):
    return np.array(list(params.values()))


def status(fit):
    return bsjax.Status(int(fit.status)).name


def published(shared, file, **names):
    table = np.genfromtxt(shared / "data" / file, delimiter=",", names=True)
    picked = {role: table[name] for role, name in names.items()}
    return bsjax.Data.interval(**picked) if "lower" in picked else bsjax.Data(**picked)


def fibres(shared):
    return published(shared, "carbon_single_fibres_bader_priest.csv", y="strength_gpa", x="gauge_length_mm")
