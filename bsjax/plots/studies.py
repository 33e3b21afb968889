"""A Monte Carlo study's bias, error and coverage, with bars of two Monte Carlo standard errors."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bsjax.plots import canvas
from bsjax.plots.canvas import Style
from bsjax.studies import Study


class _Marker(NamedTuple):
    study: Study
    series: str
    value: float
    error: float
    failed: int


def study_bias(
    studies: Any, quantity: str, *, against: str = "n", relative: bool = False, ax: Axes | None = None
) -> Axes:
    """The bias of each estimator of one quantity.

    Args:
        studies: A :class:`Study`, whose estimators are put side by side; or several, as from a grid.
        quantity: A parameter's name or a target's label.
        against: What tells the studies apart: "n", a parameter's name or a key of their grid. Whatever else
            differs between them makes separate lines.
        relative: Divide by the true value.
        ax: The axes to draw on.
    """
    points = _summaries(studies, quantity, relative, lambda each: (each.bias, each.bias_error))
    ax = canvas.axes(ax)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    return _draw(ax, points, against, f"{'relative ' * relative}bias of {quantity}")


def study_error(
    studies: Any, quantity: str, *, against: str = "n", relative: bool = False, ax: Axes | None = None
) -> Axes:
    """The root mean squared error of each estimator. The arguments are those of :func:`study_bias`."""
    points = _summaries(studies, quantity, relative, lambda s: (s.rmse, s.mse_error / (2 * s.rmse or 1)))
    ax = _draw(canvas.axes(ax), points, against, f"{'relative ' * relative}RMS error of {quantity}")
    ax.set_ylim(bottom=0)
    return ax


def study_coverage(
    studies: Any, target: str | None = None, *, against: str = "n", ax: Axes | None = None
) -> Axes:
    """How often each kind of interval held the truth, with a line at its nominal level.

    ``target`` is the label of the one to show; by default all are. See :func:`study_bias` for the rest.
    """
    records = [(study, record) for study in _listed(studies) for record in study.coverage]
    chosen = [(study, record) for study, record in records if target in (None, record.target)]
    if not chosen:
        known = ", ".join(dict.fromkeys(record.target for _, record in records))
        raise ValueError(
            f"no coverage of {target!r}. Choose from: {known}" if known else "the study has no intervals"
        )
    fields = [
        f for f in ("estimator", "target", "level", "side") if len({getattr(r, f) for _, r in chosen}) > 1
    ]
    points = [
        _Marker(
            study, ", ".join(str(getattr(r, f)) for f in ("method", *fields)), r.coverage, r.error, r.failed
        )
        for study, r in chosen
    ]
    ax = canvas.axes(ax)
    for level in {record.level for _, record in chosen}:
        ax.axhline(level, color=canvas.GREY, linewidth=0.8, linestyle="--")
    return _draw(
        ax, points, against, "coverage" if "target" in fields else f"coverage of {chosen[0][1].target}"
    )


def _listed(studies: Any) -> list[Study]:
    found = list(studies) if isinstance(studies, Iterable) else [studies]
    if not found or not all(isinstance(study, Study) for study in found):
        raise TypeError("this plot takes the result of bsjax.monte_carlo, or a list of them")
    return found


def _summaries(studies: Any, quantity: str, relative: bool, pick: Callable[[Any], Any]) -> list[_Marker]:
    points = []
    known: dict[str, Any] = {}
    for study in _listed(studies):
        for estimator, summaries in study.summary.items():
            known |= summaries
            if (found := summaries.get(quantity)) is not None:
                if relative and not found.truth:
                    raise ValueError(f"the true {quantity} is 0, so nothing is relative to it")
                value, error = np.array(pick(found)) / (abs(found.truth) if relative else 1)
                points.append(_Marker(study, estimator, value, error, found.failed))
    if not points:
        raise ValueError(f"nothing estimated {quantity!r}. Choose from: {', '.join(known)}")
    return points


def _settings(study: Study) -> dict[str, Any]:
    own = {"model": study.model, "n": study.design.n, **study.params}
    return own | {key.rpartition(".")[2]: value for key, value in study.cell.items()}


def _draw(ax: Axes, points: list[_Marker], against: str, ylabel: str) -> Axes:
    one_study = len({id(point.study) for point in points}) == 1
    settings = [_settings(point.study) for point in points]
    if not all(against in each for each in settings):
        raise ValueError(f"the studies have no {against!r}. Choose from: {', '.join(settings[0])}")
    others = [key for key in settings[0] if key != against and len({str(s.get(key)) for s in settings}) > 1]
    abscissae: list[Any] = [
        point.series if one_study else each[against] for point, each in zip(points, settings, strict=True)
    ]
    numeric = all(isinstance(abscissa, int | float) for abscissa in abscissae)
    names = list(dict.fromkeys(map(str, abscissae)))
    lines: dict[str, list[tuple[float, float, float, int]]] = {}
    for point, each, abscissa in zip(points, settings, abscissae, strict=True):
        label = ", ".join([point.series, *(f"{key} {each.get(key)}" for key in others)])
        position = abscissa if numeric else names.index(str(abscissa))
        lines.setdefault(label, []).append((position, point.value, point.error, point.failed))
    for index, (label, line) in enumerate(lines.items()):
        x, y, error, failed = np.array(sorted(line)).T
        style: Style = {
            "color": canvas.colour(index),
            "marker": canvas.marker(index),
            "markersize": 5,
            "capsize": 3,
        }
        name = None if one_study else canvas.literal(label)
        ax.errorbar(x, y, 2 * error, linewidth=1.2, linestyle="-" if numeric else "none", label=name, **style)
        for spot in np.flatnonzero(failed):  # A figure that leaves replicates out must say so.
            note = f"{failed[spot]:,.0f} failed"
            ax.annotate(note, (x[spot], y[spot]), (6, 4), textcoords="offset points", fontsize="x-small")
    if not numeric:
        ax.set_xticks(range(len(names)), map(canvas.literal, names), rotation=30 * (len(names) > 4))
        ax.set_xlim(-0.6, len(names) - 0.4)
    elif min(abscissae) > 0 and max(abscissae) >= 8 * min(abscissae):
        canvas.log_scale(ax, "x")
    return canvas.finish(ax, "" if one_study else against, ylabel)
