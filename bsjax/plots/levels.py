"""How a sample with a covariate is split, pooled or sliced, so that it fits on one pair of axes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.data import Covariate, Data
from bsjax.fitting import FitResult
from bsjax.nonparametric.positions import level_rows
from bsjax.plots import fitted
from bsjax.plots.canvas import literal, number

MOST_LEVELS = 9


def label(x: Covariate) -> str:
    """A value of the covariate, for a legend."""
    if isinstance(x, Mapping):
        return literal(", ".join(f"{name} {number(value)}" for name, value in x.items()))
    return "" if x is None else number(x)


def value_at(data: Data, row: int) -> Covariate:
    return jax.tree.map(lambda column: float(column[row]), data.x)


def without_unused_x(fit: FitResult | None, data: Data) -> Data:
    """A model that takes no covariate pools its specimens, and so must its plot."""
    return data.replace(x=None) if fit is not None and fit.model.needs_x is False else data


def is_grouped(data: Data) -> bool:
    """Whether there are few enough levels, with enough specimens, to draw each on its own."""
    groups = len(level_rows(data))
    return groups == 1 or groups <= min(MOST_LEVELS, data.n / 3)


def typical(data: Data, most: int) -> list[Covariate]:
    """Up to ``most`` tested values of the covariate, evenly spread among the levels."""
    groups = level_rows(data)
    indices = np.linspace(0, len(groups) - 1, min(most, len(groups))) if most > 1 else [len(groups) // 2]
    return [value_at(data, groups[round(index)][0]) for index in indices]


def chosen(fit: FitResult, data: Data, x: Any, most: int = 5) -> list[Covariate]:
    """The one value or several that the caller gave, or else typical ones."""
    if x is None:
        return typical(without_unused_x(fit, data), most)
    values = [x] if isinstance(x, Mapping) or np.ndim(x) == 0 else list(x)
    for value in values:
        fit.model.at(fit.params, value)  # It raises or warns where the model should not be asked.
    return [jax.tree.map(float, dict(value) if isinstance(value, Mapping) else value) for value in values]


class Slice(NamedTuple):
    """One covariate of a sample, with any others held.

    Attributes:
        name: Its name, if it has one.
        data: The rows that were tested at the held values.
        values: Its value in each of those rows.
        covariate: From values of it, the whole covariate as the model takes it.
    """

    name: str | None
    data: Data
    values: np.ndarray
    covariate: Callable[[Any], Covariate]


def along(data: Data, name: str | None, fixed: Mapping[str, float] | None) -> Slice:
    if data.x is None:
        raise ValueError("these data have no covariate to plot against; try plots.probability or plots.cdf")
    if not isinstance(data.x, dict):
        if name is not None or fixed:
            raise ValueError("along= and at= choose among several covariates, and these data have one")
        return Slice(None, data, data.x, lambda values: values)
    fixed = dict(fixed or {})
    free = [key for key in data.x if key not in fixed]
    if len(free) != 1 or name not in (None, free[0]) or fixed.keys() - data.x.keys():
        first = name if name in data.x else next(iter(data.x))
        example = {key: float(column[0]) for key, column in data.x.items() if key != first}
        raise ValueError(
            f"a curve is drawn against one covariate with the others held: pass along={first!r}, at={example}"
        )
    same = np.ones(data.rows, bool)
    for key, value in fixed.items():
        same &= np.isclose(data.x[key], value, rtol=1e-6, atol=0)

    def covariate(values: Any) -> Covariate:
        others = {key: np.full(np.shape(values), float(value)) for key, value in fixed.items()}
        return {**others, free[0]: values}

    return Slice(free[0], fitted.rows(data, same), data.x[free[0]][same], covariate)
