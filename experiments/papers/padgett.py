"""Padgett: Tables 1 to 3, with the moment estimator as his numbers have it and as his text defines it."""

import functools
from typing import Any

import jax
import numpy as np

import bsjax
from bsjax import estimators
from experiments.papers.cells import Cell, score
from experiments.papers.pages import Page

TIMES = (0.5, 1.0, 1.5, 2.0)
MOMENTS = ("root-ratio", "mean-mean")


def run(config: dict[str, Any], page: Page) -> None:
    key = jax.random.key(config["seed"])
    table_3(page, **config["table_3"])
    table_1(page, key, **config["table_1"])
    table_2(page, key, **config["table_2"])


def reliabilities(data: Any, t: Any = TIMES) -> dict[str, Any]:
    found = {"mle": estimators.plug_in(data, t=t)}
    for using in MOMENTS:
        found[using] = estimators.plug_in(data, t=t, using=using)
        found[f"Bayes, {using}"] = estimators.modified_bayes(data, t=t, using=using)
    return {name: result["reliability"] for name, result in found.items()}


def columns(using: str) -> tuple[str, ...]:
    return "mle", using, f"Bayes, {using}"


def verdict(tables: dict[str, list[list[Any]]]) -> str:
    ours, text = (score(tables[using]) for using in MOMENTS)
    return (
        f"{ours} cells are within three standard errors. With sqrt(rs) as the moment estimator, {text} are."
    )


def table_3(page: Page, psi: int, t: list[int], printed: list[str], estimates: dict[str, str]) -> None:
    lives = bsjax.datasets.load("aluminium", x=psi).y
    found = {name: [f"{r:.4f}" for r in row.tolist()] for name, row in reliabilities(lives, t).items()}
    theirs = np.array([row.split() for row in printed])
    same = [np.sum(theirs == [found[name] for name in columns(using)]) for using in MOMENTS]
    rows = [
        [
            time,
            *(f"{row[i]} / {found[name][i]}" for row, name in zip(theirs, columns(MOMENTS[0]), strict=True)),
        ]
        for i, time in enumerate(t)
    ]
    note = f"{same[0]} of {theirs.size} cells agree to four decimals. With sqrt(rs), {same[1]} do."
    page.table("table-3", ["t", "MLE", "moment", "modified Bayes"], rows, note)

    rows = []
    for name in ("mle", *MOMENTS, "geometric-mean", "median"):
        params = estimators.method_i(lives).params if name == "mle" else bsjax.papers.ESTIMATORS[name](lives)
        alpha, beta = estimates.get(name, "- -").split()
        rows.append([name, f"{alpha} / {params['alpha']:.5f}", f"{beta} / {params['beta']:.2f}"])
    page.table("estimates", ["estimator", "alpha", "beta"], rows)


def table_1(page: Page, key: Any, replicates: int, printed: list[list[Any]]) -> None:
    @functools.lru_cache(maxsize=1)
    def simulate(n: int, alpha: float) -> dict[str, np.ndarray]:
        truth, design = {"alpha": alpha, "beta": 1.0}, bsjax.Design(n)
        study = bsjax.monte_carlo(
            "bs", truth, design, key=key, replicates=replicates, estimators=reliabilities
        )
        return study.estimates["reliabilities"]

    tables: dict[str, list[list[Any]]] = {using: [] for using in MOMENTS}
    for n, alpha, t, theirs in printed:
        truth = float(bsjax.BirnbaumSaunders(alpha, 1.0).sf(t))
        for using, rows in tables.items():
            found = [simulate(n, alpha)[f"{name}[{TIMES.index(t)}]"] for name in columns(using)]
            ours = [figure for r in found for figure in (r, 100 * (r - truth) ** 2)]
            rows.append([n, alpha, t, f"{truth:.3f}", *map(Cell.of, theirs.split(), ours)])
    header = [f"{name} {figure}" for name in ("MLE", "moment", "Bayes") for figure in ("mean", "error")]
    page.table("table-1", ["n", "alpha", "t/beta", "R(t)", *header], tables[MOMENTS[0]], verdict(tables))


def table_2(page: Page, key: Any, replicates: int, n: int, printed: list[list[Any]]) -> None:
    tables: dict[str, list[list[Any]]] = {using: [] for using in MOMENTS}
    for alpha, beta, theirs in printed:
        truth, names = {"alpha": alpha, "beta": beta}, ("method-i", *MOMENTS)
        study = bsjax.monte_carlo(
            "bs", truth, bsjax.Design(n), key=key, replicates=replicates, estimators=names
        )
        errors = {
            name: [100 * (found["alpha"] - alpha) ** 2, (found["beta"] - beta) ** 2]
            for name, found in study.estimates.items()
        }
        for using, rows in tables.items():
            rows.append([alpha, beta, *map(Cell.of, theirs.split(), errors["method-i"] + errors[using])])
    rows = [[*ours, text[-1]] for ours, text in zip(*tables.values(), strict=True)]
    header = ["alpha", "beta", "MLE of alpha", "MLE of beta", "moment alpha", "moment beta", "sqrt(rs)"]
    page.table("table-2", header, rows, verdict(tables))
