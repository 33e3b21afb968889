"""Park and Padgett: model selection on single fibres, and recovery of the estimates in Tables II to IV."""

import warnings
from typing import Any

import jax
import numpy as np

import bsjax
from bsjax import papers, plots
from experiments.papers.cells import with_error
from experiments.papers.pages import Page, panels

NAMES = ("xi", "theta1", "theta2", "theta3")


def run(config: dict[str, Any], page: Page) -> None:
    fibres(page, **config["fibres"])
    recovery(page, jax.random.key(config["seed"]), **config["recovery"])


def error_of_cdf_8(name: str, params: dict[str, Any], data: bsjax.Data) -> Any:
    return 1000 * np.asarray(bsjax.cdf_error(papers.damage_model(name, form="bs"), params, data))


def fibres(page: Page, file: str, y: str, x: str) -> None:
    if not (page.data / file).is_file():
        page.notes.append(f"skipped the single fibres: {file} is not in the folder given by --data")
        return
    data = bsjax.read(page.data / file, y=y, x=x, runout=False)
    table, rows = papers.damage_selection(data, extra=["gauss-gauss-multiplicative"]), []
    for row in table:
        if row.rank is None:
            rows.append([row.name, row.status.upper(), f"{row.fit.loglik:.3f}", *["-"] * 3])
            continue
        params = ", ".join(f"{name} {value:.5g}" for name, value in row.fit.params.items())
        other = f"{error_of_cdf_8(row.name, row.fit.params, data):.3f}" if "xi" in row.fit.params else "-"
        rows.append(
            [row.name, params, f"{row.loglik:.3f}", f"{row.aic:.2f}", f"{1000 * row.cdf_error:.3f}", other]
        )
    page.table("fibres", ["model", "estimates", "log-likelihood", "AIC", "CDF error", "with (8)"], rows)

    best = table.best
    starts = {
        "least squares (14)": papers.damage_least_squares(data, model=best.model),
        "maximum likelihood": best,
    }
    rows = [[name, *(f"{found.params[p]:.4g}" for p in best.params)] for name, found in starts.items()]
    page.table("start", [best.model.name, *best.params], rows)

    figure, (left, right) = panels(2)
    plots.boxes(data, xlabel="gauge length, mm", ylabel="strength, GPa", ax=left)
    with warnings.catch_warnings(
        action="ignore", category=bsjax.ExtrapolationWarning
    ):  # It is the point here.
        plots.strength(best, xlabel="gauge length, mm", ylabel="strength, GPa", ax=right)
        page.figure("boxes", figure)
        figure, axes = panels(2, 3.8)
        for ax, fit in zip(axes, (best, table.fits["power-weibull"]), strict=True):
            plots.probability(fit, paper="weibull", xlabel="strength, GPa", legend_title="mm", ax=ax)
            ax.set_title(fit.model.name, fontsize=10)
    page.figure("weibull", figure)


def recovery(page: Page, key: Any, replicates: int, tables: list[dict[str, Any]]) -> None:
    def beside(printed: float, values: np.ndarray, digits: int = 4) -> str:
        low, middle, high = (f"{value:.{digits}g}" for value in np.nanpercentile(values, [2.5, 50, 97.5]))
        return f"{printed:.{digits}g} / {middle} ({low} to {high})"

    estimates, criteria = [], []
    size = max(sum(table["counts"]) for table in tables)
    for table in tables:
        # Rows of count 0 bring the designs to one shape, so that they share their compiled programs.
        x, count = (
            np.resize(np.repeat(table["lengths"], table["counts"]), size),
            np.arange(size) < sum(table["counts"]),
        )
        for name, values, error, aic in table["printed"]:
            truth = dict(zip(NAMES, values, strict=False))
            with warnings.catch_warnings():  # Failures are tabulated, and M_A of Table IV does rise at first.
                warnings.simplefilter("ignore", bsjax.ConvergenceWarning)
                warnings.simplefilter("ignore", bsjax.ExtrapolationWarning)
                drawn = bsjax.sample(name, truth, bsjax.Design(x=x), key=key, replicates=replicates)
                fits = bsjax.fit_many(name, data := bsjax.Data(drawn.y, x=x, count=count))
                implied = np.mean(np.asarray(fits.model.at(truth, x).mu)[count])
            good, status = np.asarray(fits.converged), np.asarray(fits.status)
            found = {p: np.asarray(fits.params[p]) for p in truth}
            cells = [beside(truth[p], found[p][good], 3) if p in truth else "" for p in NAMES]
            estimates.append([table["name"], name, *cells, f"{implied:.4f}"])
            covered = [
                abs(found[p] - truth[p])[good] < 1.96 * np.asarray(fits.stderr[p])[good] for p in truth
            ]
            failed = [
                f"{np.sum(status == code)} {bsjax.Status(code).name}" for code in np.unique(status[~good])
            ]
            errors = error_of_cdf_8(name, {p: np.where(good, found[p], truth[p]) for p in truth}, data)
            if lost := np.isnan(errors).sum():
                failed.append(f"{lost} more with no CDF")
            criteria.append(
                [
                    *(
                        table["name"],
                        name,
                        beside(error, errors[good], 3),
                        beside(aic, np.asarray(fits.aic)[good], 3),
                    ),
                    *(with_error(100 * min(covered, key=np.mean)), ", ".join(failed) or "none"),
                ]
            )
    page.table("recovery", ["table", "model", *NAMES, "mean strength"], estimates)
    page.table("criteria", ["table", "model", "CDF error", "AIC", "Wald covers, %", "failed fits"], criteria)
