"""The likelihood with a target held at a value, by a quadratic penalty (Nocedal and Wright, section 17.1).

The constraint's residual, in units of a small ``width``, is squared and half of that is taken off the
log-likelihood. Wherever the result has its maximum, the likelihood is the greatest possible for the value that
the target has there. So the point lies on the profile exactly, only a little short of the value asked for.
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
from bsjax.fitting.setup import Limits, Method, Setup
from bsjax.fitting.solving import as_batch, halves
from bsjax.inference.targets.constraints import Constraint
from bsjax.models import Model
from bsjax.models.parameterization import Parameterization
from bsjax.numerics.batching import Batch, take
from bsjax.numerics.compiling import Static
from bsjax.numerics.derivatives import value_and_jacobian
from bsjax.numerics.linalg import diagonal, diagonal_matrix, dot, inverse, restricted, unstack
from bsjax.numerics.tracing import module_of
from bsjax.optimize.multistart import multistart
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


def constraint_batch(setup: Setup, owner: Array, constraints: Constraint) -> Batch:
    """Constraints on a first axis, each in the coordinates of the sample that ``owner`` gives."""
    items, samples = (take(setup.parameterization, owner), constraints), setup.objective.samples
    return Batch(
        items, Static(setup.model), cost=8 * setup.model.cost, traced=samples.traced, samples=len(samples)
    )


def residual(constraints: Batch, position: Array, held_at: Array) -> Residual:
    table, params = constraints.map(_residual, position.T, held_at)
    size, table = len(position), table.transpose(1, 2, 0)
    table = table if constraints.traced else np.ascontiguousarray(table)
    hessian = table[size + 2 :].reshape(size, size, *table.shape[1:])
    return Residual(table[0], table[1 : size + 1], hessian, table[size + 1], params.T)


def _residual(
    item: tuple[Parameterization, Constraint], model: Static[Model], position: jax.Array, held_at: jax.Array
) -> tuple[jax.Array, jax.Array]:
    parameterization, constraint = item

    def equations(place: jax.Array) -> tuple[jax.Array, jax.Array]:
        *point, held_at = unstack(place)
        params = jnp.stack(search.in_order(model.value, parameterization.params(point), place.dtype))
        named = dict(zip(model.value.names, unstack(params), strict=True))
        return constraint.residual(model.value, named, held_at).astype(place.dtype), params

    place = jnp.append(position, held_at)
    ((value, params), (slopes, _)), (_, (hessian, _)) = value_and_jacobian(
        lambda at: value_and_jacobian(equations, at), place
    )
    return jnp.concatenate([value[None], slopes, hessian[:-1, :-1].reshape(-1, len(value))]), params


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
        slopes = (found.jacobian / self.width[None]).swapaxes(0, 1)
        # Far from the constraint its own curvature would swamp the rest, so the step is Gauss-Newton's.
        multiplier = module_of(scaled).where(abs(scaled) < _FAR_FROM_FEASIBLE, scaled, 0) / self.width
        curvature = dot(slopes[:, :, None], slopes[:, None]) + dot(
            multiplier[:, None, None], found.hessian.transpose(2, 0, 1, 3)
        )
        return point._replace(
            value=None if point.value is None else point.value - penalty,  # type: ignore[arg-type]
            gradient=point.gradient - dot(scaled[:, None], slopes) / self.size[None],
            curvature=point.curvature + curvature / self.size[None, None],
        )


def set_up(fit: FitResult, *, traced: bool, plain: bool = False) -> tuple[Setup, Array | None]:
    """The search of a fit again, and the estimates' position in it if the fit has kept that."""
    options, inputs = fit._options, fit._inputs
    method = Method(fit.model, plain or bool(inputs.fixed or options.bounds), not options.bounds)
    setup = Setup(as_batch(method, *halves(inputs), traced=traced), Limits.of(options, inputs))
    xp, position = module_of(setup.size), fit._arrays.position
    if setup.is_plain:
        with np.errstate(all="ignore"):
            params = {name: xp.asarray(value).reshape(-1) for name, value in fit.params.items()}
            return setup, setup.parameterization.position(params)  # type: ignore[attr-defined]
    return setup, None if position is None else xp.asarray(position).reshape(len(setup.size), -1).T


class LocatedFit(NamedTuple):
    """A batch of fits in the coordinates of their searches.

    Attributes:
        position: The estimates, or NaN where they were not found again.
        metric: That of the likelihood there.
        cov: A rough covariance of the position, from the metric, which exists also at a bound.
    """

    setup: Setup
    position: Array
    metric: Array
    cov: Array


def locate(fit: FitResult, *, traced: bool) -> LocatedFit:
    """The fit in its coordinates. One that was loaded, or found in other ones, is searched for again."""
    setup, position = set_up(fit, traced=traced)
    xp = module_of(setup.size)
    with np.errstate(all="ignore"):
        if position is None:
            found = multistart(setup.objective, setup.starts(), setup.limit, setup.box, setup.held)
            loglik, eps = xp.asarray(fit.loglik).reshape(-1), np.finfo(setup.size.dtype).eps
            same = abs(setup.loglik(found.value) - loglik) <= eps**0.5 * (setup.size + abs(loglik))
            position = xp.where(same, found.position, np.nan)
            if not traced and not np.all(same | ~fit.converged):  # The user's own start found a higher one.
                setup, position = set_up(fit, traced=False, plain=True)
        assert position is not None
        metric = setup.objective.expansion(position, safeguarded=True).metric
        moving = xp.broadcast_to(~setup.held[:, None], position.shape)
        regular = restricted(
            metric + diagonal_matrix(64 * np.finfo(metric.dtype).eps * diagonal(metric)), moving
        )
        return LocatedFit(setup, position, metric, inverse(regular) / setup.size[None, None])
