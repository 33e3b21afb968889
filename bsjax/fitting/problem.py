"""What is asked of a fit, and what it answers."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting.status import Status
from bsjax.models import Model
from bsjax.numerics.linalg import Triangle, diagonal, entries, square
from bsjax.numerics.tracing import namespace

MAX_ITERATIONS = 200


@dataclasses.dataclass(frozen=True)
class Problem:
    """The part of a request that decides what is compiled.

    Attributes:
        warm: The start is only an earlier estimate, of no use to a model that has its own chart.
    """

    model: Model
    bounds: tuple[tuple[str, float, float], ...] = ()
    solver: Any = None
    max_iterations: int = MAX_ITERATIONS
    warm: bool = False


class Inputs(NamedTuple):
    """The part of a request that is arrays."""

    data: Data
    fixed: dict[str, Any]
    start: dict[str, Any]


class Answer(NamedTuple):
    """The numbers of a fit, in the order of the model's parameters."""

    params: tuple[Any, ...]
    stderr: tuple[Any, ...]
    cov: Any
    loglik: Any
    status: Any
    iterations: Any


def answer(
    model: Model, params: Params, cov: jax.Array | Triangle, loglik: Any, status: Any, iterations: Any
) -> Answer:
    """The answer, without any number that its status does not stand behind."""
    dtype = loglik.dtype
    variances = [row[-1] for row in cov] if isinstance(cov, list) else entries(diagonal(cov))
    values = [jnp.asarray(params[name], dtype) for name in model.names]
    representable = jnp.isfinite(loglik)
    for name, value in zip(model.names, values, strict=True):
        representable &= (value > (0 if name in model.positive else -jnp.inf)) & (value < jnp.inf)
    status = jnp.where((status == Status.CONVERGED.value) & ~representable, Status.NO_MAXIMUM.value, status)
    invalid = status == Status.INVALID_DATA.value
    converged = status == Status.CONVERGED.value
    return Answer(
        tuple(jnp.where(invalid, jnp.nan, value) for value in values),
        tuple(jnp.sqrt(jnp.where(converged, variance, jnp.nan)) for variance in variances),
        jnp.where(converged, square(cov) if isinstance(cov, list) else cov, jnp.nan),
        jnp.where(invalid, jnp.nan, loglik).astype(dtype),
        status.astype(jnp.int32),
        jnp.asarray(iterations, jnp.int32),
    )


def pose(
    model: Model,
    data: Data,
    *,
    start: Params | None,
    fixed: Params | None,
    bounds: Mapping[str, Any] | None,
    solver: Any,
    max_iterations: int,
) -> tuple[Problem, Inputs]:
    """Check a request and split it into its static and its array part."""
    model.check_x(data.x)
    fixed = in_type(model.check_params({} if fixed is None else fixed, "fixed", partial=True), data.y.dtype)
    start = in_type(model.check_params({} if start is None else start, "start", partial=True), data.y.dtype)
    for name, value in [*fixed.items(), *start.items()]:
        if value.shape not in ((), data.y.shape[:-1]):
            raise ValueError(
                f"{name} must be one number, or one for each replicate; it has shape {value.shape}"
            )
    if solver is not None and not (hasattr(solver, "init") and hasattr(solver, "update")):
        raise ValueError(f"solver must be an optax optimiser such as optax.adam(0.05), not {solver!r}")
    if not isinstance(max_iterations, int) or max_iterations < 1:
        raise ValueError(f"max_iterations must be a whole number, 1 or more, not {max_iterations!r}")
    return Problem(model, _box(model, bounds or {}, fixed), solver, max_iterations), Inputs(
        data, fixed, start
    )


def in_type(params: Params, dtype: Any) -> dict[str, Any]:
    return {name: namespace(value).asarray(value, dtype) for name, value in params.items()}


def _box(model: Model, bounds: Mapping[str, Any], fixed: Params) -> tuple[tuple[str, float, float], ...]:
    if not isinstance(bounds, Mapping):
        raise ValueError("bounds must be a dict from a parameter's name to (lower, upper)")
    box = []
    for key, pair in bounds.items():
        try:
            lower, upper = (
                end if value is None else float(value)
                for value, end in zip(pair, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{key!r}] must be a pair of plain numbers or None, not {pair!r}"
            ) from None
        for name in model.scalar_names(key, "bounds"):
            if not upper > max(lower, 0 if name in model.positive else -math.inf):
                raise ValueError(
                    f"bounds[{key!r}] leaves no room: ({lower:g}, {upper:g}). To hold a value, use fixed="
                )
            if name not in fixed:
                box.append((name, lower, upper))
            elif namespace(fixed[name]) is np and not np.all((lower <= fixed[name]) & (fixed[name] <= upper)):
                raise ValueError(f"fixed[{name!r}] lies outside its bounds ({lower:g}, {upper:g})")
    return tuple(box)
