"""Sarkani et al.: runouts in the aluminium test stopped early, and their nine specimens as a simulation."""

from typing import Any

import jax
import numpy as np
from scipy import stats

import bsjax
from bsjax import papers, plots
from experiments.papers.cells import with_error
from experiments.papers.pages import Page, panels

MODEL = "sn-weibull"
LABELS = {"xlabel": "kilocycles", "ylabel": "psi"}


def run(config: dict[str, Any], page: Page) -> None:
    aluminium(page, **config["aluminium"])
    nine(page, jax.random.key(config["seed"]), **config["nine"])


def quantile(params: dict[str, Any], p: float, x: Any) -> np.ndarray:
    return np.asarray(bsjax.models.get(MODEL).at(params, x).quantile(p))


def aluminium(page: Page, stop_at: list[float], shown: float, x: float, level: float) -> None:
    full = bsjax.datasets.load("aluminium")
    truth = bsjax.fit(MODEL, full).params
    tests = {stop: bsjax.Data(np.minimum(full.y, stop), runout=full.y > stop, x=full.x) for stop in stop_at}
    tables = {stop: papers.runout_treatments(data) for stop, data in tests.items()}

    def cells(params: dict[str, Any]) -> list[str]:
        lives = [(quantile(params, p, x), quantile(truth, p, x)) for p in (0.1, 0.5)]
        texts = [
            f"{life:.0f}" + ("" if params is truth else f" ({life / true - 1:+.0%})") for life, true in lives
        ]
        return [*(f"{params[name]:.4g}" for name in truth), *texts]

    rows = [["never", 0, "the full data", *cells(truth)]]
    for stop, table in tables.items():
        for i, (name, found) in enumerate(table.items()):
            rows.append(
                [*(["", ""] if i else [f"{stop:.0f}", tests[stop].runouts]), name, *cells(found.params)]
            )
    page.table("treatments", ["stopped at", "runouts", "treatment", *truth, "B10 life", "median life"], rows)
    curves(page, tests[shown], tables[shown], truth)
    likelihood(page, tables[shown]["censored"], truth, level)


def curves(page: Page, data: bsjax.Data, table: Any, truth: dict[str, Any]) -> None:
    figure, (left, middle, right) = panels(3, 4.2)
    x = np.geomspace(20300, 32000, 40)
    left.plot(quantile(truth, 0.5, x), x, color="black", linewidth=4, alpha=0.25, label="full data")
    for name, style in (("censored", "-"), ("failures", "--"), ("dropped", ":")):
        left.plot(quantile(table[name].params, 0.5, x), x, style, label=name)
    plots.sn(data, ax=left, **LABELS).set_title("median by treatment of runouts", fontsize=10)
    plots.sn(table["censored"], quantiles=[0.5], prediction=0.9, densities=True, ax=middle, **LABELS)
    middle.set_title("runouts censored", fontsize=10)
    band = table["failures, least squares"].confidence_band(x)
    right.plot(band.estimate, x, linewidth=0.7, label="least squares")
    right.fill_betweenx(x, band.lower, band.upper, alpha=0.3, linewidth=0, label="95% confidence")
    right.plot(quantile(truth, 0.5, x), x, "k--", linewidth=1, label="full data")
    plots.sn(data, ax=right, **LABELS).set_title("runouts as failures", fontsize=10)
    for ax in (left, middle, right):
        ax.set(xlim=(45, 2700), xticks=[100, 300, 1000])
        ax.get_legend().set_loc((0.0, 0.08))
        ax.get_legend().set_frame_on(False)
    page.figure("curves", figure)


def likelihood(page: Page, fit: bsjax.Fit, truth: dict[str, Any], level: float) -> None:
    profiled, regions = papers.sigma_profile(fit.data), [fit.region(level=level, dof=dof) for dof in (1, 3)]
    rows = []
    for name, value in fit.params.items():
        shadows = [
            f"{float(end.lower):.4g} to {float(end.upper):.4g}"
            for end in (r.projection(name) for r in regions)
        ]
        rows.append([name, f"{value:.7g}", f"{profiled.params[name]:.7g}", *shadows, f"{truth[name]:.4g}"])
    header = ["", "`fit`", "`sigma_profile`", "1 degree of freedom", "3 degrees of freedom", "full data"]
    page.table("region", header, rows, f"The profile took {profiled.iterations} values of sigma.")

    figure, axes = panels(3)
    for ax, pair in zip(axes, (("log_k", "m"), ("log_k", "sigma"), ("m", "sigma")), strict=True):
        plots.region(fit, pair, levels=[level], dof=3, ax=ax)
        ax.plot(*regions[0].outline(*pair), "--", color="black", linewidth=1)
        ax.get_legend().remove()
    axes[0].legend(axes[0].lines[::2], ["3 degrees of freedom", "1 degree of freedom"], frameon=False)
    page.figure("region", figure)
    figure, (left, right) = panels(2)
    plots.surface(fit, ("m", "sigma"), ax=left)
    plots.profile(fit, "sigma", ax=right)
    page.figure("surface", figure)


def nine(
    page: Page, key: Any, replicates: int, x: list[float], counts: list[int], stop_at: float, printed: Any
) -> None:
    truth = printed["censored"]
    data = bsjax.sample(
        MODEL, truth, bsjax.Design.levels(x, counts, stop_at=stop_at), key=key, replicates=replicates
    )
    table = papers.runout_treatments(data)
    found = {name: jax.tree.map(np.asarray, result.params) for name, result in table.items()}
    good = np.all([result.converged for result in table.values()], axis=0)
    rows = [
        [name, *(with_error(params[p][good] - truth[p]) for p in truth)] for name, params in found.items()
    ]
    note = (
        f"{np.sum(~good)} of {replicates:,} replicates are left out because some treatment gave no estimate."
    )
    page.table("bias", ["treatment", *(f"bias of {name}" for name in truth)], rows, note)

    alike, rows = good & (data.runouts == 1), []
    for name in ("failures", "dropped"):
        ends = {p: np.percentile((found[name][p] - found["censored"][p])[alike], [2.5, 97.5]) for p in truth}
        rows.append(
            [
                name,
                *("{:.3f} / {:.3f} to {:.3f}".format(printed[name][p] - truth[p], *ends[p]) for p in truth),
            ]
        )
    page.table("shifts", ["treatment", *truth], rows, f"{alike.sum():,} replicates had exactly one runout.")

    fits = table["censored"]
    drop = 2 * np.asarray(fits.loglik - bsjax.loglik(MODEL, truth, data))[good]
    life = bsjax.models.get(MODEL).at(truth, x[1])
    lower, upper = (
        quantile({p: found["censored"][p][good] for p in truth}, share, x[1]) for share in (0.05, 0.95)
    )
    rows = [
        [
            f"95% region, {dof} d.f.",
            f"{100 * stats.chi2.cdf(cutoff, 3):.1f}",
            with_error(100 * (drop < cutoff)),
        ]
        for dof, cutoff in ((dof, stats.chi2.ppf(0.95, dof)) for dof in (1, 3))
    ]
    rows.append(
        ["90% prediction band, middle stress", "90.0", with_error(100 * (life.cdf(upper) - life.cdf(lower)))]
    )
    page.table("coverage", ["", "covers in large samples, %", "with nine specimens, %"], rows)
