"""A fitted distribution on a grid, as NumPy arrays. One small program for each model serves every plot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data, as_data
from bsjax.fitting import FitResult, Status
from bsjax.models import Model
from bsjax.numerics.compiling import Static, compiled

_BLOCK = 256


class Logs(NamedTuple):
    """The logarithms of the density, the CDF and the survival."""

    pdf: np.ndarray
    cdf: np.ndarray
    sf: np.ndarray


def checked(fit: Any) -> FitResult:
    """The fit, if it can be drawn. A curve through parameters that are not estimates would mislead."""
    if not isinstance(fit, FitResult):
        raise TypeError(f"this plot takes the result of bsjax.fit, not {type(fit).__name__}")
    if fit.status.ndim:
        raise ValueError(f"a plot takes one fit, not a batch of {fit.status.size}; choose one with fits[i]")
    if not fit.converged:
        status = Status(int(fit.status))
        raise ValueError(f"the fit ended with {status.name}, so there is no curve to draw. {status.advice}")
    return fit


def fit_and_data(fit_or_data: Any) -> tuple[FitResult | None, Data]:
    """For a plot that takes either: the fit if there is one, and the rows that hold any specimen."""
    fit = checked(fit_or_data) if isinstance(fit_or_data, FitResult) else None
    data = jax.tree.map(np.asarray, as_data(fit_or_data) if fit is None else fit.data)
    if data.y.ndim != 1:
        raise ValueError(f"a plot takes one sample, but the lives have shape {data.y.shape}")
    return fit, data if data.weights.all() else rows(data, data.weights > 0)


def rows(data: Data, chosen: np.ndarray) -> Data:
    """Some rows of a sample."""
    kept = jax.tree.map(lambda column: column[chosen], data)
    return kept.replace(kinds=tuple(sorted({*data.kinds, *data.tail})), tail=()).without_scheme()


def logs(fit: FitResult, t: Any, x: Covariate, mode: str | None = None) -> Logs:
    """The fitted distribution at lives ``t``, which broadcast with ``x``. NaN where the model has none.

    With ``mode``, it is the distribution of that failure mode alone.
    """
    if mode is None:
        return Logs(*_in_blocks(_logs, fit, t, x))
    each = _in_blocks(_logs_of_modes, fit, t, x)
    return Logs(*each[3 * fit.model.modes.index(mode) :][:3])


def quantiles(fit: FitResult, p: Any, x: Covariate) -> np.ndarray:
    """The fitted quantiles, where ``p`` broadcasts with ``x``. Infinite where fewer than p ever fail."""
    return _in_blocks(_quantiles, fit, p, x)[0]


def _logs(model: Static[Model], params: Params, t: jax.Array, x: Covariate) -> tuple[jax.Array, ...]:
    life = model.value.distribution(params, x)
    return life.logpdf(t), life.logcdf(t), life.logsf(t)


def _logs_of_modes(model: Static[Model], params: Params, t: jax.Array, x: Covariate) -> tuple[jax.Array, ...]:
    lives = model.value.distribution(params, x).components  # type: ignore[attr-defined]
    return tuple(log for life in lives for log in (life.logpdf(t), life.logcdf(t), life.logsf(t)))


def _quantiles(model: Static[Model], params: Params, p: jax.Array, x: Covariate) -> tuple[jax.Array, ...]:
    return (model.value.distribution(params, x).quantile(p),)


def _in_blocks(function: Callable[..., Any], fit: FitResult, values: Any, x: Covariate) -> list[np.ndarray]:
    leaves, structure = jax.tree.flatten(x)
    columns = np.broadcast_arrays(*(np.asarray(leaf, fit.data.y.dtype) for leaf in (values, *leaves)))
    shape, size = columns[0].shape, columns[0].size
    blocks = [np.resize(column, (max(1, -(-size // _BLOCK)), _BLOCK)) for column in columns]
    params = jax.tree.map(np.asarray, fit.params)
    parts = [
        compiled(function, _BLOCK)(Static(fit.model), params, first, jax.tree.unflatten(structure, rest))
        for first, *rest in zip(*blocks, strict=True)
    ]
    return [np.concatenate(part, dtype=float)[:size].reshape(shape) for part in zip(*parts, strict=True)]
