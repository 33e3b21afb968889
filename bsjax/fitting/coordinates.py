"""The chart that every model has: its own parameters, the positive ones as logarithms."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.data import Data
from bsjax.fitting.problem import Inputs, Problem
from bsjax.models import starts as candidates
from bsjax.models.charts import Chart, Params, average
from bsjax.numerics.derivatives import partial
from bsjax.numerics.linalg import UNROLLED, Scalars, add, entries, square
from bsjax.numerics.programs import hoist


def own_chart(problem: Problem, inputs: Inputs) -> Chart | None:
    """The model's own chart, if the request allows it. A likelihood with one peak has no use for a start."""
    if inputs.fixed or problem.bounds or problem.solver is not None:
        return None
    chart = problem.model.chart(inputs.data)
    if chart is not None and inputs.start and not problem.warm and len(chart.starts) > 1:
        return None
    return chart


def plain_chart(problem: Problem, inputs: Inputs) -> Chart:
    """The free parameters as coordinates, starting from the user's start and from the model's."""
    model, (data, fixed, start) = problem.model, inputs
    free = [name for name in model.names if name not in fixed]

    def params(point: Scalars) -> Params:
        pairs = zip(free, point, strict=True)
        return {
            **fixed,
            **{name: jnp.exp(value) if name in model.positive else value for name, value in pairs},
        }

    def points(group: Params) -> jax.Array:
        columns = [jnp.log(group[name]) if name in model.positive else group[name] for name in free]
        return jnp.stack(columns, axis=1).astype(data.y.dtype)

    groups = model.candidates(data, fixed)
    first = {name: groups[0][name][0] for name in free}
    if fixed:  # The model's start may have counted on another value of what is now fixed.
        ladder = candidates.ladder(first, model.positive)
        groups[0] = {name: jnp.concatenate([groups[0][name], ladder[name]]) for name in free}
    if start:
        groups.insert(0, candidates.single({**first, **start}))
    starts = [points(group) for group in groups]
    lower, upper = box(problem, inputs)
    if problem.bounds:
        starts = [jnp.clip(group, lower, upper) for group in starts]
    return Chart(lambda point, x: model.distribution(params(point), x), data.x, params, starts)


def box(problem: Problem, inputs: Inputs) -> tuple[Any, Any]:
    """The bounds in the plain chart, or Nones."""
    if not problem.bounds:
        return None, None
    model, given = problem.model, {name: ends for name, *ends in problem.bounds}

    def coordinate(name: str, value: float) -> float:
        return value if name not in model.positive else math.log(value) if value > 0 else -math.inf

    free = [name for name in model.names if name not in inputs.fixed]
    ends = [[coordinate(name, end) for end in given.get(name, (-math.inf, math.inf))] for name in free]
    return tuple(jnp.asarray(side, inputs.data.y.dtype) for side in zip(*ends, strict=True))


def metric(chart: Chart, data: Data) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    """How far a step moves the specimens' distributions, in units of their spread.

    This is roughly the information in one uncensored specimen, so it scales any user's parameters, and it
    is singular exactly where the design cannot tell them apart. The flag says that a spread has shrunk to
    round-off, which only a likelihood with no upper limit brings about.
    """

    def describe(point: Scalars) -> tuple[list[Any], list[Any]]:
        pairs = chart.at(point, chart.x).geometry()
        values, scales = (
            [jnp.asarray(part, data.y.dtype) for part in side] for side in zip(*pairs, strict=True)
        )
        return values, scales

    geometry = hoist(describe, entries(chart.starts[0][0]))

    def mean(values: Any) -> jax.Array:
        return values if jnp.ndim(values) == 0 else average(data, values)

    def at(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        point, size = entries(position), position.shape[0]
        scales = geometry(point)[1]
        degenerate = jnp.min(scales[0]) < 256 * jnp.finfo(position.dtype).eps
        if size > UNROLLED:
            slopes = jax.jacfwd(lambda position: geometry(entries(position))[0])(position)
            parts = [
                jnp.broadcast_to(a / b[..., None], (data.rows, size))
                for a, b in zip(slopes, scales, strict=True)
            ]
            weights = (data.weights / jnp.sum(data.weights))[:, None]
            return add(jnp.matmul(part.T, weights * part, precision="highest") for part in parts), degenerate
        weights = [1 / scale**2 for scale in scales]
        slopes = [partial(lambda point: geometry(point)[0], i)(point) for i in range(size)]
        lower = [
            [
                mean(add(w * a * b for w, a, b in zip(weights, slopes[i], slopes[j], strict=True)))
                for j in range(i + 1)
            ]
            for i in range(size)
        ]
        return square(lower), degenerate

    return at
