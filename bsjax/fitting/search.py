"""Fitting one sample: a quick attempt that settles ordinary data, and a thorough one that settles all."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from bsjax import likelihood
from bsjax.data import Data, Kind
from bsjax.fitting import coordinates
from bsjax.fitting.problem import Answer, Inputs, Problem, answer
from bsjax.fitting.status import Status
from bsjax.models import Model
from bsjax.models.parameterization import Chart
from bsjax.numerics import linalg
from bsjax.numerics.derivatives import partial
from bsjax.numerics.linalg import (
    Ldl,
    Scalars,
    Triangle,
    diagonal,
    diagonal_matrix,
    dot,
    entries,
    is_definite,
)
from bsjax.optimize import box, first_order
from bsjax.optimize.multistart import best_summit, shortlist
from bsjax.optimize.newton import Newton, Outcome, Summit, Terrain
from bsjax.optimize.sprint import sprint

_QUICK_ITERATIONS = 16


def quick(problem: Problem, inputs: Inputs) -> Answer | None:
    """One short climb from the model's start, or its shortcut. Only CONVERGED is final.

    None if no single climb could be trusted, because the likelihood may have several peaks.
    """
    model, (inputs, valid) = problem.model, prepare(problem.model, inputs)
    plain = not (inputs.fixed or problem.bounds or problem.solver is not None)
    shortcut = model.shortcut(inputs.data) if plain else None
    if shortcut is not None:
        certain = shortcut.certain & (shortcut.iterations <= problem.max_iterations)
        return answer(model, *shortcut[:3], _provisional(certain, valid), shortcut.iterations)
    chart = coordinates.quick_chart(problem, inputs)
    if chart is None:
        return None
    objective, size = _objective(chart, inputs.data)
    finish = sprint(objective, entries(chart.starts[0][0]), min(_QUICK_ITERATIONS, problem.max_iterations))
    loglik = finish.value * size
    status = _provisional(finish.peak & (loglik > chart.rival), valid)
    cov = _scalar_covariance(model, chart, finish.point, finish.curvature, size)
    return answer(model, chart.params(finish.point), cov, loglik, status, finish.iterations)


def thorough(problem: Problem, inputs: Inputs) -> Answer:
    """Careful climbs from every start, and a status that says what they found."""
    model, (inputs, valid) = problem.model, prepare(problem.model, inputs)
    data = inputs.data
    if len(inputs.fixed) == len(model.names):
        loglik = likelihood.total(lambda x: model.distribution(inputs.fixed, x), data)
        status = jnp.where(valid & jnp.isfinite(loglik), Status.CONVERGED.value, Status.INVALID_DATA.value)
        return answer(
            model, inputs.fixed, jnp.zeros((len(model.names),) * 2, data.y.dtype), loglik, status, 0
        )
    chart = coordinates.own_chart(problem, inputs) or coordinates.plain_chart(problem, inputs)
    objective, size = _objective(chart, data)
    terrain = Terrain(coordinates.Metric(chart, data), *coordinates.box(problem, inputs), chart.labels)
    starts = shortlist(objective, chart.starts)
    # A refit starts beside its answer, where Newton's method keeps to the bounds by itself.
    if not problem.warm and (problem.solver is not None or problem.bounds):
        starts = jnp.concatenate([_approach(problem, objective, starts[0], terrain)[None], starts])
    rival = -jnp.inf if not problem.bounds and model.single_peak(data, inputs.fixed) else chart.rival
    summit = best_summit(
        Newton(objective, starts[0], terrain),
        starts,
        jnp.where(valid, problem.max_iterations, 0),
        enough=jnp.inf if rival is None else rival / size,
    )
    outcome = summit.outcome
    unidentified = ~summit.full_rank
    if {Kind.LEFT, Kind.INTERVAL} & set(data.kinds):
        # Near 0 every observation has become certain, which no finite parameters achieve.
        unidentified |= _too_few_inspections(chart, data, starts[0]) & (summit.value < -1e-4)
    status = jnp.select(
        [
            outcome == Outcome.UNDEFINED.value,
            outcome == Outcome.PEAK.value,
            unidentified,
            outcome == Outcome.RIDGE.value,
        ],
        [
            Status.INVALID_DATA.value,
            Status.CONVERGED.value,
            Status.NOT_IDENTIFIED.value,
            Status.NO_MAXIMUM.value,
        ],
        Status.ITERATION_LIMIT.value,
    )
    found = _report(model, chart, summit, size, status)
    return _without_errors_at_bounds(problem, inputs, found, summit) if problem.bounds else found


def unsettled(found: Answer) -> Any:
    """Whether a quick attempt has left the sample to the thorough one."""
    return (found.status != Status.CONVERGED.value) & (found.status != Status.INVALID_DATA.value)


def solve(problem: Problem, inputs: Inputs) -> Answer:
    """Both attempts in one program, for use under a transform."""
    first = quick(problem, inputs)
    if first is None:
        return thorough(problem, inputs)
    # A loop of at most one turn. Unlike a cond, it is still skipped under vmap when no replicate needs it.
    return lax.while_loop(
        lambda state: state[0],
        lambda _: (jnp.asarray(False), thorough(problem, inputs)),
        (unsettled(first), first),
    )[1]


def counted_rows(data: Data) -> Data:
    """The data with each row of count 0 replaced by one that counts, so that it can spoil nothing."""
    if data.count is None:
        return data
    counts = data.count > 0
    first = jnp.argmax(counts)
    tidy = jax.tree.map(
        lambda column: jnp.where(counts, column, jnp.asarray(column)[first]), data.replace(count=None)
    )
    return tidy.replace(count=data.count)


def prepare(model: Model, inputs: Inputs) -> tuple[Inputs, jax.Array]:
    """The inputs as the likelihood takes them, and whether they are valid."""
    inputs = jax.tree.map(jnp.asarray, inputs)
    valid = inputs.data.valid()
    for rule in model.x_rules(inputs.data.x):
        valid &= jnp.all(rule.holds)
    return inputs._replace(data=counted_rows(inputs.data)), valid


def _provisional(certain: jax.Array, valid: jax.Array) -> jax.Array:
    status = jnp.where(certain, Status.CONVERGED.value, Status.ITERATION_LIMIT.value)
    return jnp.where(valid, status, Status.INVALID_DATA.value)


def _objective(chart: Chart, data: Data) -> tuple[Callable[[Scalars], jax.Array], jax.Array]:
    """The log-likelihood for each failure, which is of order one, and the number of failures."""
    size = jnp.maximum(data.failures, 1).astype(data.y.dtype)
    rows = data.replace(x=chart.x)
    return lambda point: (likelihood.total(lambda x: chart.at(point, x), rows) * (1 / size)).astype(
        size.dtype
    ), size


def _scalar_covariance(
    model: Model, chart: Chart, point: Scalars, curvature: Triangle, size: jax.Array
) -> Triangle:
    factor = Ldl(curvature)
    slopes = [partial(chart.params, i)(point) for i in range(len(point))]
    halves = [factor.forward([slope[name] for slope in slopes]) for name in model.names]
    scaled = [[a * b * (1 / size) for a, b in zip(half, factor.reciprocals, strict=True)] for half in halves]
    return [[dot(half, other) for other in scaled[: i + 1]] for i, half in enumerate(halves)]


def _report(model: Model, chart: Chart, summit: Summit, size: jax.Array, status: jax.Array) -> Answer:
    def values(position: jax.Array) -> tuple[jax.Array, Any]:
        params = dict(chart.params(entries(position)))
        return jnp.stack([params[name] for name in model.names]).astype(position.dtype), params

    slopes, params = jax.jacfwd(values, has_aux=True)(summit.position)
    slopes = jnp.where(summit.free[None, :], slopes, 0)
    cov = jnp.matmul(slopes, linalg.solve(summit.curvature, slopes.T)[0], precision="highest")
    cov = (cov + cov.T) / (2 * size)
    return answer(model, params, cov, summit.value * size, status, summit.iterations)


def _approach(
    problem: Problem, objective: Callable[[Scalars], jax.Array], start: jax.Array, terrain: Terrain
) -> jax.Array:
    """Where the user's optimiser, then the bounded one, gets to from the start, in scaled coordinates."""
    metric = terrain.metric(start)[0]
    scale = lax.rsqrt(diagonal(metric))
    scale = jnp.where(jnp.isfinite(scale), jnp.minimum(scale, 1 + abs(start)), 1)
    if problem.solver is not None:
        start += scale * first_order.approach(
            lambda move: objective(entries(start + scale * move)), jnp.zeros_like(start), problem.solver
        )
    if not problem.bounds:
        return start
    start = jnp.clip(start, terrain.lower, terrain.upper)
    lower, upper = (terrain.lower - start) / scale, (terrain.upper - start) / scale
    move = box.approach(
        lambda move: objective(entries(start + scale * move)), jnp.zeros_like(start), lower, upper
    )
    return jnp.clip(start + scale * move, terrain.lower, terrain.upper)


def _too_few_inspections(chart: Chart, data: Data, start: jax.Array) -> jax.Array:
    """Whether the data are only counts, with fewer independent probabilities than there are coordinates."""
    rows = data.replace(x=chart.x)
    scores = jax.jacfwd(lambda at: likelihood.row_logliks(lambda x: chart.at(entries(at), x), rows))(start)
    scores = scores[:, : start.shape[0] - chart.labels]
    scores /= jnp.linalg.norm(scores, axis=1, keepdims=True) + jnp.finfo(start.dtype).tiny
    gram = jnp.matmul(scores.T, scores, precision="highest")
    margin = diagonal_matrix(256 * jnp.finfo(start.dtype).eps * diagonal(gram))
    return ~is_definite(gram - margin) & ~jnp.any(data.is_kind(Kind.EXACT))


def _without_errors_at_bounds(problem: Problem, inputs: Inputs, found: Answer, summit: Summit) -> Answer:
    """An estimate that a bound holds is not normally distributed, so it gets no standard error."""
    free = iter(entries(summit.free))
    inside = jnp.stack(
        [jnp.asarray(True) if name in inputs.fixed else next(free) for name in problem.model.names]
    )
    cov = jnp.where(inside[:, None] & inside[None, :], found.cov, jnp.nan)
    return found._replace(cov=cov, stderr=tuple(entries(jnp.sqrt(diagonal(cov)))))
