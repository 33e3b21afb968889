"""Wang and Fei: Table 1, other readings of (20) to (24), and the covariance formulas against simulation."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import bsjax
from bsjax import estimators
from bsjax.estimators.wang_fei import tangents
from bsjax.numerics.order_statistics import expectation_rule
from experiments.papers.cells import Cell, score, with_error
from experiments.papers.pages import Page


def run(config: dict[str, Any], page: Page) -> None:
    key = jax.random.key(config["seed"])
    table_1(page, key, config["beta"], **config["table_1"])
    covariance(page, key, **config["covariance"])


def misread(data: bsjax.Data, *, sign: int = 1, squared: bool = True) -> dict[str, Any]:
    """A root of (23) by bisection, for either root of (21), and b2 with or without q squared."""
    (n, _, r), (a2, b2) = data.ranks, tangents(data.ranks)[1]
    t, b2 = data.y[:r], b2 if squared else b2 * (1 - r / (n + 1))

    def equations(beta: Any) -> tuple[Any, Any]:
        last, squares = (t.max() - beta) / jnp.sqrt(t.max() * beta), jnp.sum((t - beta) ** 2 / t) / beta
        h, q, ratio = a2 * last, squares + b2 * last**2, (t.max() + beta) / (t.max() - beta)
        alpha = (h + sign * jnp.sqrt(h * h + 4 * r * q)) / (2 * r)
        g, e = jnp.sum(t / beta - beta / t) - ratio * squares, jnp.sum((t - beta) / (t + beta)) - r * ratio
        return abs(alpha), e * alpha**2 - g

    def halve(step: Any, beta: Any) -> Any:
        return beta * jnp.exp(-jnp.sign(equations(beta)[1]) * 8 * 0.5**step)

    beta = jax.lax.fori_loop(0, 24, halve, t.mean())
    return {"alpha": equations(beta)[0], "beta": beta}


def last_failure(data: bsjax.Data) -> dict[str, Any]:
    """The false root that (20) and (21) share once (20) is cleared of its pole."""
    t = data.y[: data.ranks[2]]
    return {"alpha": jnp.sqrt(jnp.mean(t / t.max() + t.max() / t - 2)), "beta": t.max()}


READINGS = {
    "(20) to (24)": "amle-right",
    "with b2 as printed": lambda data: misread(data, squared=False),
    "the other root of (23)": lambda data: misread(data, sign=-1),
    "beta at the last failure": last_failure,
}


def table_1(
    page: Page, key: Any, beta: float, replicates: int, n: int, ranks: list[int], printed: Any
) -> None:
    names, design = ("qlse", "mle", "amle"), bsjax.Design(n, ranks=tuple(ranks))
    chosen = {name: name for name in names} | READINGS
    rows, readings, gap = [], {name: [] for name in READINGS}, 0.0
    for row in printed:
        truth = {"alpha": row["alpha"], "beta": beta}
        found = bsjax.monte_carlo(
            "bs", truth, design, key=key, replicates=replicates, estimators=chosen
        ).estimates
        for parameter, unit in (("alpha", 1), ("beta", beta)):
            errors = {name: (found[name][parameter] - truth[parameter]) / unit for name in chosen}
            theirs, ours = (
                row[f"of_{parameter}"].split(),
                [errors[name] ** k for k in (1, 2) for name in names],
            )
            rows.append([row["alpha"], parameter, *map(Cell.of, theirs, ours)])
            for name, cells in readings.items():
                cells.append([Cell.of(theirs[2], errors[name]), Cell.of(theirs[5], errors[name] ** 2)])
            gap = max(gap, np.max(abs(found["(20) to (24)"][parameter] / found["amle"][parameter] - 1)))
    header = [f"{name.upper()} {figure}" for figure in ("bias", "error") for name in names]
    tally = ", ".join(
        f"{name.upper()} {score(row[2 + i :: 3] for row in rows)}" for i, name in enumerate(names)
    )
    page.table("table-1", ["alpha", "of", *header], rows, f"Within three standard errors: {tally}.")

    # Beside each reading go the cells that the AMLE itself misses.
    places = [(i, j) for i, row in enumerate(rows) for j in (0, 1) if not row[4 + 3 * j].within]
    header = [f"{('bias', 'error')[j]} of {rows[i][1]} at alpha = {rows[i][0]}" for i, j in places]
    table = [[name, score(cells), *(cells[i][j] for i, j in places)] for name, cells in readings.items()]
    note = f"Over all replicates the two forms of the AMLE differ by at most {gap:.0e}, relatively."
    page.table("readings", ["reading", "AMLE cells within", *header], table, note)


def printed_covariance(alpha: float, ranks: tuple[int, int, int], brackets: bool) -> tuple[float, ...]:
    """Var(alpha), Var(beta) and their covariance at beta = 1, from M, V1 and V2 as printed."""
    (n, first, last), ((c1, w1), (c2, w2)) = ranks, tangents(ranks)
    z, (lowest, highest, each) = expectation_rule(*ranks)
    s, c, w = np.sqrt((alpha * z) ** 2 + 4), c1 * lowest + c2 * highest, each + w1 * lowest + w2 * highest
    m = (2 * c + 3 * w) @ z**2 - (last - first + 1)
    v1 = (c + 2 * w * z) @ s / (2 * m)
    v2 = 2 * alpha * (c + w * z) @ s - each @ (2 * alpha**3 * z / s + 4 * alpha**2 / s**2) + 4 * w.sum()
    v2 = (v2 + alpha**2 * (2 * w + (n - last) * highest + c1 * lowest) @ z**2) / (4 * m)
    unit = alpha**2 / (m * (v2 - v1**2) if brackets else m * v2 - v1**2)
    return v2 * unit, unit, -v1 * unit


def covariance(page: Page, key: Any, replicates: int, alpha: list[float], designs: list[Any]) -> None:
    rows = []
    for entry, shape in itertools.product(designs, alpha):
        n, ranks, truth = entry["n"], tuple(entry["ranks"]), {"alpha": shape, "beta": 1.0}
        design = bsjax.Design(n, ranks=ranks)
        study = bsjax.monte_carlo("bs", truth, design, key=key, replicates=replicates, estimators="amle")
        a, b = (values - values.mean() for values in study.estimates["amle"].values())
        ours = np.asarray(estimators.amle_covariance(shape, 1.0, n=n, ranks=ranks))[[0, 1, 0], [0, 1, 1]]
        formulas = [*(printed_covariance(shape, (n, *ranks), brackets) for brackets in (False, True)), ours]
        for i, (name, values) in enumerate({"Var alpha": a * a, "Var beta": b * b, "Cov": a * b}.items()):
            head = ["", ""] if i else [f"{ranks[0]} to {ranks[1]} of {n}", shape]
            rows.append([*head, name, *(f"{formula[i]:.3g}" for formula in formulas), with_error(values, 6)])
    header = ["ranks", "alpha", "", "as printed", "with brackets", "`amle_covariance`", "simulated"]
    page.table("covariance", header, rows)
