"""Park and Padgett: Table II on reconstructed tows, single fibres, and recovery of the printed estimates."""

import warnings
from typing import Any

import jax
import numpy as np

import bsjax
from bsjax import papers, plots
from bsjax.plots import canvas
from experiments.papers.cells import with_error
from experiments.papers.pages import Page, panels

NAMES = ("xi", "theta1", "theta2", "theta3")
RECONSTRUCTION = "The data are a reconstruction: model-recalled, with one value then changed."
AIC_ROUNDING = 0.001  # Well above what rounding the printed AIC and estimates can cause.


def run(config: dict[str, Any], page: Page) -> None:
    tows(page, config["recovery"]["tables"][0], **config["tows"])
    fibres(page, **config["fibres"])
    recovery(page, jax.random.key(config["seed"]), **config["recovery"])


def error_of_cdf_8(name: str, params: dict[str, Any], data: bsjax.Data) -> Any:
    return 1000 * np.asarray(bsjax.cdf_error(papers.damage_model(name, form="bs"), params, data))


def aic_at(name: str, params: dict[str, float], data: bsjax.Data) -> float:
    return 2 * len(params) - 2 * float(bsjax.models.get(name).at(params, data.x).logpdf(data.y).sum())


def tows(page: Page, printed: dict[str, Any], weibull: list[float], **source: str) -> None:
    if (data := page.read("Table II and Figures 1 and 2, on the reconstructed tows", **source)) is None:
        return
    fits = papers.damage_selection(data).fits
    table_ii(page, data, fits, printed["printed"], weibull)
    tow_figures(page, data, fits)


def table_ii(page: Page, data: bsjax.Data, fits: Any, printed: list[Any], weibull: list[float]) -> None:
    estimates, criteria, short = [], [], []
    for name, values, error, aic in printed:
        given, fit = dict(zip(NAMES, values, strict=False)), fits[name]
        estimates.append(
            [name, *(f"{given[p]:.5f} / {fit.params[p]:.6g}" if p in given else "" for p in NAMES)]
        )
        aics = aic, aic_at(name, given, data), fit.aic
        errors = error, error_of_cdf_8(name, given, data), error_of_cdf_8(name, fit.params, data)
        criteria.append([name, *(f"{value:.4f}" for value in (*aics, *errors))])
        if aic - fit.aic > AIC_ROUNDING:
            short.append(f"{name} by {(aic - fit.aic) / 2:.3f}")
    fit = fits["power-weibull"]
    error = 1000 * bsjax.cdf_error(fit.model, fit.params, data)
    criteria.append(
        [
            "power-weibull",
            f"{weibull[1]:.4f}",
            "-",
            f"{fit.aic:.4f}",
            f"{weibull[0]:.4f}",
            "-",
            f"{error:.4f}",
        ]
    )
    page.table("reconstructed-estimates", ["model", *NAMES], estimates, RECONSTRUCTION)
    places = ("at the printed estimates", "at the maximum")
    page.table(
        "reconstructed-criteria",
        ["model", "printed AIC", *places, "printed CDF error", *places],
        criteria,
        f"{RECONSTRUCTION} Printed rows whose log-likelihood is below the maximum: "
        f"{', '.join(short) or 'none'}.",
    )


def tow_figures(page: Page, data: bsjax.Data, fits: Any) -> None:
    figure, ax = panels(1)
    plots.boxes(data, xlabel="gauge length, mm", ylabel="strength, GPa", ax=ax)
    figure.suptitle(f"After Figure 1. {RECONSTRUCTION}", fontsize=10)
    page.figure("reconstructed-boxes", figure, in_manual=False)

    figure, axes = panels(2, 4.2)
    lengths = np.unique(data.x)
    for ax, pair in zip(axes, (lengths[::2], lengths[1::2]), strict=True):
        rows = np.isin(data.x, pair)
        part = bsjax.Data(data.y[rows], x=data.x[rows])
        plots.probability(part, paper="weibull", xlabel="strength, GPa", ax=ax)
        ax.set_autoscale_on(False)
        strengths = np.geomspace(*ax.get_xlim(), 200)
        for name, style in (("damage-b3", "-"), ("power-weibull", "--")):
            for index, length in enumerate(pair):
                chance = fits[name].at(length).cdf(strengths)
                ax.plot(strengths, chance, style, color=canvas.colour(index), linewidth=1.2)
            ax.plot([], [], style, color=canvas.GREY, label=name)
        ax.legend(title="mm", loc="upper left", frameon=False, fontsize="small")
    figure.suptitle(f"After Figure 2. {RECONSTRUCTION}", fontsize=10)
    page.figure("reconstructed-weibull", figure, in_manual=False)


def fibres(page: Page, **source: str) -> None:
    if (data := page.read("the single fibres", **source)) is None:
        return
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
