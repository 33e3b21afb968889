"""The report's figures, as SVG images that are carried in the page itself."""

import base64
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from bsjax import plots
from bsjax.io.tables import TableReading
from bsjax.nonparametric.positions import level_rows
from bsjax.plots import canvas, levels, probabilities
from bsjax.report import default_models, questions, wording
from bsjax.report.findings import Findings

# Text stays text, which the browser can draw in any script. A fixed salt makes the same page every time.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "bsjax", "font.size": 9.5, "savefig.dpi": 150}
_WIDE, _HALF = (7.4, 3.9), (4.3, 3.1)


class Figure(NamedTuple):
    """An image as a data address, and the sentence that explains it."""

    address: str
    caption: str


def figures(findings: Findings) -> tuple[Figure | None, list[Figure]]:
    """The picture of the answer, and those of the diagnostics."""
    drawn: dict[bool, list[Figure]] = {True: [], False: []}
    with matplotlib.style.context(["default", _STYLE]):
        for index, (name, caption, draw) in enumerate(_plan(findings)):
            with findings.attempt(name), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                ax = draw(ax=plots.new_axes(*(_HALF if index else _WIDE)))
                if not index:
                    canvas.add_legend(ax, "outside")
                drawn[index == 0].append(Figure(_address(ax), caption))
    return next(iter(drawn[True]), None), drawn[False]


def _address(ax: Axes) -> str:
    image = io.BytesIO()
    ax.figure.savefig(image, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _plan(findings: Findings) -> Iterator[tuple[str, str, Callable[..., Axes]]]:
    """Each figure's name, caption and drawing, the main one first."""
    reading, analysis = findings.reading, findings.analysis
    shown = analysis.fit if analysis else reading.data
    life = response_name(reading)
    names = [wording.column_name(reading, name) for name in reading.covariates]
    by_level: dict[str, Any] = {"xlabel": life, "legend_title": names[0] if len(names) == 1 else None}
    curved = bool(names) and (analysis is None or analysis.fit.model.needs_x is not False)
    if curved:
        yield "main figure", _curve_caption(findings), functools.partial(_curve, findings, life, names[0])
    pooled = curved and not levels.is_grouped(reading.data)
    if analysis is None:
        if not pooled:
            caption = "The failures at their plotting positions."
            yield "probability plot", caption, functools.partial(plots.probability, shown, **by_level)
        return
    moved = " Each value is moved, by the model, to one level." * pooled
    caption = f"Probability plot. If the model is right, the failures follow the line.{moved}"
    marks: dict[str, list[tuple[Any, Any]]] = {}
    # A design value is a share of the whole population, which the axis of a truncated sample is not.
    for asked, bound in (
        () if curved or probabilities.is_conditional(reading.data) else _lower_bounds(findings)
    ):
        marks.setdefault(_mark_name(asked), []).append((bound, asked.p))
    yield "probability plot", caption, functools.partial(plots.probability, shown, marks=marks, **by_level)
    if analysis.fit.model.modes and not curved and probabilities.shows_each_mode(reading.data):
        caption = "Each failure mode as if it acted alone. Its failures should follow its line."
        draw = functools.partial(plots.probability, shown, by_mode=True, xlabel=life)
        yield "plot of the modes", caption, draw
    caption = f"The distribution of the data alone, as steps, against the fitted one.{moved}"
    yield "plot of the CDF", caption, functools.partial(plots.cdf, shown, **by_level)
    steps = np.diff(reading.data.y[np.argsort(reading.rows, kind="stable")])
    if names or steps.min(initial=0) < 0 < steps.max(initial=0):
        caption = (
            "Residuals should show no trend and an even spread, with about 95% between the dotted lines."
        )
        xlabel = names[0] if len(names) == 1 else None
        yield "plot of residuals", caption, functools.partial(plots.residuals, shown, xlabel=xlabel)
    else:  # Against their order, the residuals of a sorted file would show a trend that means nothing.
        caption = "The fitted density, dotted beyond the data."
        yield "plot of the density", caption, functools.partial(plots.density, shown, **by_level)
    bounded = [v for v in findings.values if v.question.kind != "prediction" and np.isfinite(v.estimate)]
    if bounded:
        question = bounded[0].question
        caption = f"How far each row of the file moves the estimate of the {analysis.name(question)}."
        target = questions.target_of(question, analysis.solved)
        draw = functools.partial(plots.influence, shown, target, rows=reading.rows, ylabel="influence")
        yield "plot of influence", caption, draw
    if not curved:
        caption = "The fitted failure rate, dotted beyond the data."
        yield "plot of the hazard", caption, functools.partial(plots.hazard, shown, **by_level)


def response_name(reading: TableReading) -> str:
    """The name of the life or strength. A column of upper ends would be a poor one for an axis."""
    if "y" in reading.columns:
        return wording.column_name(reading, reading.response)
    unit = reading.units.get(reading.response)
    return f"life ({unit})" if unit else "life"


def _fixed_covariates(reading: TableReading) -> dict[str, float]:
    """Of several covariates, the values of the others at which most rows were tested."""
    if not isinstance(reading.data.x, dict):
        return {}
    others = {name: reading.data.x[name] for name in reading.covariates[1:]}
    rows = max(level_rows(reading.data.replace(x=others)), key=len)
    return {name: float(column[rows[0]]) for name, column in others.items()}


def _curve_caption(findings: Findings) -> str:
    fixed = wording.place(findings.reading, _fixed_covariates(findings.reading))
    if findings.analysis is None:
        return f"The specimens{fixed}."
    name = findings.analysis.fit.model.name
    return f"The specimens{fixed}, and the curves of {name}. A small number counts specimens that coincide."


def _curve(findings: Findings, life: str, covariate: str, ax: Axes) -> Axes:
    reading, fixed = findings.reading, _fixed_covariates(findings.reading)
    first = reading.covariates[0]
    marks: dict[str, list[tuple[Any, Any]]] = {}
    for asked, bound in _lower_bounds(findings):
        where = wording.by_name(reading, asked.x)
        if fixed.items() <= where.items():
            spot = (bound, where[first]) if asked.kind == "quantile" else (asked.t, bound)
            marks.setdefault(_mark_name(asked), []).append(spot)
    options: dict[str, Any] = {"marks": marks, "ax": ax} | ({"along": first, "at": fixed} if fixed else {})
    shown = findings.analysis.fit if findings.analysis else reading.data
    if default_models.is_size_effect(reading):
        return plots.strength(shown, xlabel=covariate, ylabel=life, **options)
    return plots.sn(shown, xlabel=life, ylabel=covariate, **options)


def _lower_bounds(findings: Findings) -> list[tuple[questions.Question, float]]:
    bounds = [(value.question, value.lower or 0.0) for value in findings.values]
    return [(asked, bound) for asked, bound in bounds if asked.p is not None and 0 < bound < np.inf]


def _mark_name(asked: questions.Question) -> str:
    return asked.basis or f"lower bound on {100 * (asked.p or 0):g}%"
