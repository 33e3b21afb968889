"""Saunders and Birnbaum: the aluminium estimates, Table I, and the law of the mean mean."""

import dataclasses
import itertools
from typing import Any

import jax
import numpy as np
from scipy import stats

import bsjax
from bsjax import estimators
from experiments.papers.cells import with_error
from experiments.papers.pages import Page, panels


def run(config: dict[str, Any], page: Page) -> None:
    key = jax.random.key(config["seed"])
    aluminium(page, **config["aluminium"])
    table_i(page, key, config["beta"], **config["table_i"])
    law(page, key, config["beta"], **config["law"])


def aluminium(page: Page, tolerance: float, printed: list[list[Any]]) -> None:
    rows, (figure, axes) = [], panels(len(printed), 3.0)
    for ax, (psi, mean_mean, *theirs) in zip(axes, printed, strict=True):
        lives = bsjax.datasets.load("aluminium", x=psi).y
        rows.append(
            [f"{psi:,}", "mean mean", f"{mean_mean} / {estimators.mean_mean(lives)['beta']:.6f}", *[""] * 3]
        )
        for name, method, (beta, alpha, count) in (
            ("Method I", estimators.method_i, theirs[:3]),
            ("Method II", estimators.method_ii, theirs[3:]),
        ):
            found = method(lives, tolerance=tolerance)
            cells = f"{beta} / {found.params['beta']:.6f}", f"{alpha} / {found.params['alpha']:.8f}"
            rows.append(
                ["", name, *cells, f"{count} / {found.iterations}", "yes" if found.condition else "no"]
            )
        bsjax.plots.cdf(bsjax.fit("bs", lives), band=None, xlabel=f"kilocycles at {psi:,} psi", ax=ax)
    page.table("aluminium", ["psi", "estimator", "beta", "alpha", "iterations", "condition holds"], rows)
    page.figure("cdf", figure)


@dataclasses.dataclass(frozen=True)
class Methods:
    """What Table I reports of one sample."""

    tolerance: float

    def __call__(self, data: bsjax.Data) -> dict[str, Any]:
        i, ii = (
            method(data, tolerance=self.tolerance) for method in (estimators.method_i, estimators.method_ii)
        )
        gap = abs(estimators.mean_mean(data)["beta"] / i.params["beta"] - 1)
        flags = {"2.6": i.condition, "2.7": ii.condition, "real": ii.applicable, "settled": ii.converged}
        return {"gap": gap, "i": i.iterations, "ii": ii.iterations, **flags}


def table_i(
    page: Page, key: Any, beta: float, replicates: int, tolerance: float, n: list[int], printed: list[Any]
) -> None:
    def counts(values: np.ndarray) -> str:
        ends = np.percentile(values, [50, 1, 99], method="nearest") if values.size else ()
        return "{:.0f} ({:.0f} to {:.0f})".format(*ends) if values.size else "none"

    rows, methods = [], {"both": Methods(tolerance)}
    for row in printed:
        for size, i, ii in zip(n, row["i"].split(), row["ii"].replace("*", "fails").split(), strict=True):
            truth, design = {"alpha": row["alpha"], "beta": beta}, bsjax.Design(size)
            study = bsjax.monte_carlo("bs", truth, design, key=key, replicates=replicates, estimators=methods)
            found = study.estimates["both"]
            iterations = f"{i} / {counts(found['i'])}", f"{ii} / {counts(found['ii'][found['settled'] == 1])}"
            shares = 1 - found["settled"], 1 - found["real"], found["2.6"], found["2.7"], found["gap"]
            rows.append([row["alpha"], size, *iterations, *(with_error(100 * share) for share in shares)])
    header = [
        "alpha",
        "n",
        "Method I",
        "Method II",
        "II fails, %",
        "not real, %",
        "(2.6), %",
        "(2.7), %",
        "gap, %",
    ]
    page.table("table-i", header, rows)


def mean_mean(data: bsjax.Data) -> dict[str, Any]:
    ends = {
        name: estimators.mean_mean_interval(data, method=name).lower for name in ("asymptotic", "student")
    }
    return {**estimators.mean_mean(data), **ends}


def law(page: Page, key: Any, beta: float, replicates: int, alpha: list[float], n: list[int]) -> None:
    rows = []
    for shape, size in itertools.product(alpha, n):
        truth, design = {"alpha": shape, "beta": beta}, bsjax.Design(size)
        study = bsjax.monte_carlo("bs", truth, design, key=key, replicates=replicates, estimators=mean_mean)
        found = study.estimates["mean_mean"]
        betas, limit = found["beta"], estimators.mean_mean_law(shape, beta, size)
        large, small = (
            estimators.mean_mean_moments(shape, beta, size, limit=k) for k in ("large-n", "small-alpha")
        )
        # The intervals are symmetric in log beta.
        covered = [
            abs(np.log(betas / beta)) < np.log(betas / found[name]) for name in ("asymptotic", "student")
        ]
        rows.append(
            [
                *(shape, size, f"{stats.kstest(betas, limit.cdf).statistic:.4f}"),
                f"{large.bias:.3g} / {small.bias:.3g} / {with_error(betas - beta)}",
                f"{large.variance:.4g} / {small.variance:.4g} / {with_error((betas - betas.mean()) ** 2)}",
                *(with_error(100 * share) for share in covered),
            ]
        )
    header = ["alpha", "n", "distance", "bias", "variance", "asymptotic covers, %", "student covers, %"]
    noise = stats.kstwo.isf(0.05, replicates)
    page.table(
        "law", header, rows, f"An exact law would be within a distance of {noise:.4f} in 19 runs of 20."
    )
