"""Check the life-stress laws and the random fatigue limit against published fits and against scipy.

    python experiments/fatigue_limit.py [published] [quadrature] [laws] [random-limit]

Without arguments every part runs. The published data are read from ../shared/data. It exits with 1 if a check
fails. The references are in fatigue_limit_reference.py and use nothing from bsjax.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import fatigue_limit_reference as reference
import jax
import numpy as np

import bsjax
from bsjax.fitting import estimate

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
FILES = (
    "laminate_panel",
    "concrete_holmen",
    "superalloy_nelson",
    "biaxial_brown_miller",
    "springs_cox_oakes",
    "insulating_fluid_nelson",
    "inconel718_shen",
)
# The log-likelihoods of the random fatigue limit are Pascual and Meeker's, and are those of log life.
PUBLISHED = (
    ("rfl-lognormal", "laminate_panel", -86.221, 0.002),
    ("rfl-weibull", "laminate_panel", -92.706, 0.002),
    ("rfl-lognormal", "concrete_holmen", -72.883, 0.002),
    ("arrhenius-weibull", "motorettes_class_b", -146.2543, 1e-4),
    ("quadratic-weibull", "superalloy_nelson", -93.3819, 1e-4),
)
Sample = tuple[np.ndarray, np.ndarray, np.ndarray]


def read(name: str) -> Sample:
    """Lives, runouts and stresses."""
    table = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, 1], table[:, 2] > 0 if table.shape[1] > 2 else np.zeros(len(table), bool), table[:, 0]


def padded(sample: Sample, rows: int) -> bsjax.Data:
    """With runouts of count 0 added, so that all samples share one compiled fit."""
    y, runout, x = (np.pad(column, (0, rows - len(column)), "edge") for column in sample)
    real = np.arange(rows) < len(sample[0])
    return bsjax.Data(y, runout | ~real, x, count=real)


def published() -> bool:
    good = True
    for name, file, wanted, allowed in PUBLISHED:
        y, runout, _ = sample = read(file)
        data = padded(sample, 128)
        found = float(bsjax.fit(name, data).loglik) + name.startswith("rfl") * np.log(y[~runout]).sum()
        started = time.process_time()
        converged = bool(bsjax.fit(name, data).converged)
        seconds = time.process_time() - started
        print(f"{name:18} {file:19} {found:10.4f} against {wanted:9}; refit {seconds:.2f} CPU-s")
        good &= converged and abs(found - wanted) < allowed
    laws = ("sn", "quadratic", "stromeyer", "knee", "strain-life", "rfl")
    names = [f"{law}-lognormal" for law in laws]
    ranking = bsjax.compare(names, padded(read("laminate_panel"), 128))
    print(ranking)
    return good and [row.name for row in ranking.rows if row.rank][-1] == "sn-lognormal"


def quadrature() -> bool:
    """Random specimens, half with ordinary scatters and half with any, against a far finer rule."""
    rng, size, good = np.random.default_rng(0), 300, True
    wide = np.arange(size) % 2 == 1
    sigma = 10 ** np.where(wide, rng.uniform(-4, 0.2, size), rng.uniform(-1.3, 0, size))
    sigma_g = 10 ** np.where(wide, rng.uniform(-4, 0.2, size), rng.uniform(-2, -0.5, size))
    b1, mu_g = -(10 ** rng.uniform(0, 1.1, size)), -(10 ** rng.uniform(-2, 0.3, size))
    margin = -np.expm1(mu_g)
    spread = np.hypot(sigma, b1 * np.minimum(sigma_g * (1 - margin) / margin, 1))
    t = np.exp(b1 * np.log(margin) + rng.uniform(-8, 4, size) * spread)
    params = {"b0": 0 * b1, "b1": b1, "sigma": sigma, "mu_g": mu_g, "sigma_g": sigma_g}
    for family in ("lognormal", "weibull"):
        life = bsjax.models.get(f"rfl-{family}").at(params, 1.0)
        found = np.array(jax.jit(lambda life, t: (life.logpdf(t), life.logcdf(t), life.logsf(t)))(life, t)).T
        wanted = np.array(
            [reference.integrals(family, *row) for row in zip(t, *params.values(), strict=True)]
        )
        errors, withheld = abs(found - wanted) / (1 + abs(wanted)), np.isnan(found)
        print(
            f"rfl-{family}: {errors.size} values, error median {np.nanmedian(errors):.0e}, "
            f"largest {np.nanmax(errors):.0e}; {withheld.sum()} withheld"
        )
        good &= np.isfinite(wanted).all() and np.nanmax(errors) < 2e-5
    return good


def simulated(count: int) -> dict[str, Sample]:
    """40 specimens from a line, a fixed limit, a knee or a random limit, at 5, 8 or 40 levels."""
    found = {}
    for seed in range(count):
        rng = np.random.default_rng(seed)
        x = np.geomspace(230, 400, (5, 8, 40)[seed % 3]).repeat(40 // (5, 8, 40)[seed % 3])
        limit = np.exp(rng.normal(np.log(215), 0.05, 40))
        location = (
            63 - 9 * np.log(x),
            22 - 2.5 * np.log(np.maximum(x - rng.uniform(170, 240), 1e-9)),
            11 - np.where(x > 290, 6, 14) * np.log(x / 290),
            22 - 2.5 * np.log(np.maximum(x - limit, 1e-9)),
        )[seed % 4]
        y = np.exp(location + rng.uniform(0.2, 0.6) * rng.normal(size=40))
        stop = np.quantile(y, 0.85)
        found[f"simulated {seed}"] = np.minimum(y, stop), y > stop, x
    return found


def against_scipy(name: str, samples: dict[str, Sample], starts: int) -> bool:
    """The default fit must be as high as the best of scipy's, and the same in other units."""
    rows = max(128, *(len(sample[0]) + 1 for sample in samples.values()))
    statuses, shortfalls, shifts = Counter[str](), [], []
    for label, (y, runout, x) in samples.items():
        found, scaled = (
            estimate(name, padded((y / a, runout, x * b), rows)) for a, b in ((1, 1), (1000, 1e6))
        )
        status, other = (bsjax.Status(int(each.status)).name for each in (found, scaled))
        statuses[status] += 1
        shortfalls.append(reference.best(name, y, runout, x, starts) - float(found.loglik))
        shifts.append(abs(float(scaled.loglik - found.loglik) - np.log(1000) * np.sum(~runout)))
        if (
            not (shortfalls[-1] < 1e-4 and shifts[-1] < 1e-4)
            or status != other
            or status == "ITERATION_LIMIT"
        ):
            ends = ", ".join(f"{key} {value:.4g}" for key, value in found.params.items())
            print(f"  {label}: {status}, {other} in other units, {shortfalls[-1]:.1e} below scipy, at {ends}")
    tally = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print(
        f"{name}: {tally}; at most {max(shortfalls):.0e} below scipy; units change {max(shifts):.0e}",
        flush=True,
    )
    return np.max(shortfalls) < 0.002 and np.max(shifts) < 0.002


def laws() -> bool:
    samples = {**{file: read(file) for file in FILES}, **simulated(24)}
    names = ("stromeyer-weibull", "stromeyer-bs", "knee-weibull", "knee-lognormal")
    names += ("strain-life-weibull", "strain-life-bs", "varying-loglogistic")
    return all([against_scipy(name, samples, 10) for name in names])  # noqa: C419  (every one is to be printed)


def random_limit() -> bool:
    files = {file: read(file) for file in ("superalloy_nelson", "biaxial_brown_miller")}
    first = against_scipy("rfl-lognormal", {**files, **simulated(10)}, 3)
    return against_scipy("rfl-weibull", {**files, **simulated(4)}, 3) and first


if __name__ == "__main__":
    parts = {"published": published, "quadrature": quadrature, "laws": laws, "random-limit": random_limit}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(results) else 1)
