"""The chart that every model has: its own parameters, the positive ones as logarithms."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting.problem import Inputs, Problem
from bsjax.models import starts as candidates
from bsjax.models.parameterization import Chart, average
from bsjax.numerics.derivatives import partial
from bsjax.numerics.linalg import UNROLLED, Ldl, Scalars, Triangle, add, entries, square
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
    lower, upper = np.array(ends, inputs.data.y.dtype).T
    return lower, upper


class Metric:
    """How far a step moves the specimens' distributions, in units of their spread.

    This is roughly the information in one uncensored specimen, so it scales any user's parameters, and it
    is singular exactly where the design cannot tell them apart.
    """

    def __init__(self, chart: Chart, data: Data) -> None:
        def describe(point: Scalars) -> list[Scalars]:
            pairs = chart.at(point, chart.x).geometry()
            return [[jnp.asarray(part, data.y.dtype) for part in side] for side in zip(*pairs, strict=True)]

        self.geometry, self.data = hoist(describe, entries(chart.starts[0][0])), data

    def __call__(self, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The matrix, and whether a spread has shrunk to round-off, as under a likelihood with no limit."""
        point, data = entries(position), self.data
        scales = self.geometry(point)[1]
        degenerate = jnp.min(scales[0]) < 256 * jnp.finfo(position.dtype).eps
        if len(point) <= UNROLLED:
            return square(self.triangle(point)), degenerate
        slopes = jax.jacfwd(lambda position: self.geometry(entries(position))[0])(position)
        shape, weights = (data.rows, len(point)), (data.weights / jnp.sum(data.weights))[:, None]
        parts = [jnp.broadcast_to(a / b[..., None], shape) for a, b in zip(slopes, scales, strict=True)]
        return add(jnp.matmul(part.T, weights * part, precision="highest") for part in parts), degenerate

    def triangle(self, point: Scalars) -> Triangle:
        weights = [1 / scale**2 for scale in self.geometry(point)[1]]
        slopes = [partial(self.geometry, i)(point)[0] for i in range(len(point))]

        def cell(left: Scalars, right: Scalars) -> jax.Array:
            rows = add(w * a * b for w, a, b in zip(weights, left, right, strict=True))
            return average(self.data, rows) if rows.ndim else rows

        return [[cell(slope, other) for other in slopes[: i + 1]] for i, slope in enumerate(slopes)]


def quick_chart(problem: Problem, inputs: Inputs) -> Chart | None:
    """A centred and scaled chart in which one climb may settle the fit, if there is one."""
    model, (data, fixed, _) = problem.model, inputs
    chart = own_chart(problem, inputs)
    if chart is not None:
        return None if chart.rival is None else chart
    size = len(model.names) - len(fixed)
    if problem.bounds or problem.solver is not None or not 0 < size <= UNROLLED:
        return None
    if not model.single_peak(data, fixed):
        return None
    plain = plain_chart(problem, inputs)
    centre = entries(plain.starts[0][0])
    factor = Ldl(Metric(plain, data).triangle(centre))
    units = [jnp.sqrt(reciprocal) for reciprocal in factor.reciprocals]

    def moved(point: Scalars) -> Scalars:
        moves = factor.backward([unit * value for unit, value in zip(units, point, strict=True)])
        return [at + move for at, move in zip(centre, moves, strict=True)]

    # Where the design is singular the scaling magnifies round-off into what would pass for a peak.
    eps = float(jnp.finfo(data.y.dtype).eps)
    regular = factor.definite_by(lambda cell: eps**0.6 * cell)
    return Chart(
        lambda point, x: plain.at(moved(point), x),
        plain.x,
        lambda point: plain.params(moved(point)),
        [jnp.zeros((1, size), data.y.dtype)],
        rival=jnp.where(regular, -jnp.inf, jnp.inf),
    )
