"""The likelihood with a target held at a value, by a quadratic penalty (Nocedal and Wright, section 17.1).

The constraint's residual, in units of a small ``width``, is squared and half of that is taken off the
log-likelihood. Wherever the result has its maximum, the likelihood is the greatest possible for the value
that the target has there. So the point lies on the profile exactly, a little short of the value asked for.
This is an ordinary objective for the solver, so bounds and ridges need nothing that a fit does not have.

Arrays have the batch on their last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array
from bsjax.fitting import FitResult, search
from bsjax.fitting.objective import LogLikelihood
from bsjax.fitting.preparation import prepared
from bsjax.fitting.setup import Limits, Method, Setup
from bsjax.fitting.solving import as_batch, halves
from bsjax.inference.targets.constraints import Constraint
from bsjax.models import Model
from bsjax.models.parameterization import Parameterization
from bsjax.numerics.batch import Batch, vectorized
from bsjax.numerics.batching import take
from bsjax.numerics.compiling import Static
from bsjax.numerics.derivatives import value_and_jacobian
from bsjax.numerics.linalg import Scalars, diagonal, diagonal_matrix, dot, inverse, unstack
from bsjax.numerics.tracing import module_of
from bsjax.optimize.trust_region import Point

_FAR_FROM_FEASIBLE = 2.0


class Residual(NamedTuple):
    """A constraint's m equations at a position.

    Attributes:
        value: Of shape (m, batch).
        jacobian, hessian: The derivatives in the position: (p, m, batch) and (p, p, m, batch).
        by_target: The derivative in the value at which the target is held.
        params: The model's parameters there.
    """

    value: Array
    jacobian: Array
    hessian: Array
    by_target: Array
    params: Array

    def standard_errors(self, cov: Array) -> Array:
        """By the delta method, from a covariance of the position."""
        return module_of(cov).sqrt(dot(self.jacobian, dot(cov[:, :, None], self.jacobian[:, None])))


def constraint_batch(
    setup: Setup, owner: Array, constraints: Constraint, *, samples: int | None = None
) -> Batch:
    """Constraints on a first axis, each in the coordinates of the sample that ``owner`` gives."""
    # The owners give the batch its length where neither the coordinates nor the target hold a number.
    items, fits = (take(setup.parameterization, owner), constraints, owner), setup.objective.samples
    samples = samples or (1 if fits.one_by_one else len(fits))
    return Batch(items, Static(setup.model), cost=8 * setup.model.cost, traced=fits.traced, samples=samples)


def residual(constraints: Batch, position: Array, held_at: Array) -> Residual:
    return Residual(*constraints.evaluate(_residual, position, held_at))


@vectorized
def _residual(
    items: tuple[Parameterization, Constraint, Array],
    model: Static[Model],
    position: jax.Array,
    held_at: jax.Array,
) -> tuple[jax.Array, ...]:
    """The batch is the innermost axis of the derivatives, so that XLA vectorises along it."""

    def equations(
        parameterization: Parameterization, constraint: Constraint, point: Scalars, held_at: jax.Array
    ) -> tuple[Scalars, Scalars]:
        params = search.in_order(model.value, parameterization.params(point), position.dtype)
        found = constraint.residual(model.value, dict(zip(model.value.names, params, strict=True)), held_at)
        return unstack(found.astype(position.dtype)), params

    def moved(move: jax.Array) -> tuple[jax.Array, jax.Array]:
        *point, target = (
            origin + change for origin, change in zip([*position.T, held_at], move, strict=True)
        )
        found, params = jax.vmap(equations)(*items[:2], point, target)
        return jnp.stack(found), jnp.stack(params)

    def with_slopes(move: jax.Array) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        return value_and_jacobian(moved, jnp.append(move, jnp.zeros(1, move.dtype)))

    ((value, params), (slopes, _)), (_, (second, _)) = value_and_jacobian(
        with_slopes, jnp.zeros(position.shape[1], position.dtype)
    )
    return tuple(part.T for part in (value, slopes[:-1], second[:, :-1], slopes[-1], params))


class PenalizedLikelihood(NamedTuple):
    """The objective whose maximum is a point of the profile.

    Attributes:
        size: The failures, by which the log-likelihood has been divided.
        width: For each equation, the residual that costs half a unit of log-likelihood.
        offset: The residual to hold in place of zero.
    """

    likelihood: LogLikelihood
    size: Array
    constraints: Batch
    held_at: Array
    width: Array
    offset: Array | float = 0.0

    def _penalty(self, position: Array) -> tuple[Residual, Array, Array]:
        found = residual(self.constraints, position, self.held_at)
        scaled = (found.value - self.offset) / self.width
        return found, scaled, dot(scaled, scaled) / (2 * self.size)

    def value(self, position: Array) -> Array:
        return self.likelihood.value(position) - self._penalty(position)[2]

    def expansion(self, position: Array, *, safeguarded: bool) -> Point:
        point = self.likelihood.expansion(position, safeguarded=safeguarded)
        found, scaled, penalty = self._penalty(position)
        xp = module_of(scaled)
        slopes = (found.jacobian / self.width[None]).swapaxes(0, 1)
        # Far from the constraint its own curvature would swamp the rest, so the step is Gauss-Newton's.
        multiplier = xp.where(xp.abs(scaled) < _FAR_FROM_FEASIBLE, scaled, 0) / self.width
        curvature = dot(slopes[:, :, None], slopes[:, None]) + dot(
            multiplier[:, None, None], found.hessian.transpose(2, 0, 1, 3)
        )
        return point._replace(
            value=None if point.value is None else point.value - penalty,  # type: ignore[arg-type]
            gradient=point.gradient - dot(scaled[:, None], slopes) / self.size[None],
            curvature=point.curvature + curvature / self.size[None, None],
        )


@np.errstate(all="ignore")
def set_up(fit: FitResult, *, traced: bool, local: bool = False) -> tuple[Setup, Array]:
    """The search of a fit again, and the position of its estimates there."""
    options, inputs, method = fit._options, fit._inputs, Method.of(fit._options, fit._inputs)
    batch = as_batch(method, *halves(prepared(method.model, inputs)), traced=traced)
    setup = Setup(batch, Limits.of(options, inputs), local=local)
    xp = module_of(setup.size)
    position = setup.position({name: xp.asarray(value).reshape(-1) for name, value in fit.params.items()})
    return setup, setup.clipped(position)


class LocatedFit(NamedTuple):
    """A batch of fits in the coordinates of their searches.

    Attributes:
        position: The estimates.
        metric: That of the likelihood there.
        cov: A rough covariance of the position, from the metric, which exists also at a bound.
    """

    setup: Setup
    position: Array
    loglik: Array
    metric: Array
    cov: Array


@np.errstate(all="ignore")
def locate(fit: FitResult, *, traced: bool) -> LocatedFit:
    setup, position = set_up(fit, traced=traced)
    metric = setup.objective.expansion(position, safeguarded=True).metric
    regular = metric + diagonal_matrix(64 * float(np.finfo(metric.dtype).eps) * diagonal(metric))
    return LocatedFit(
        setup,
        position,
        module_of(position).asarray(fit.loglik).reshape(-1),
        metric,
        inverse(regular) / setup.size[None, None],
    )
