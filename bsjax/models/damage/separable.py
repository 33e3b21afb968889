"""The search space of a barrier that is linear in some of its parameters, given the others."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.models.damage.coordinates import damage_scales
from bsjax.models.parameterization import (
    STATIC,
    Parameterization,
    SearchSpace,
    inverse_softplus,
    softplus,
    typical_lives,
)
from bsjax.models.separable.coordinates import AnchoredCurve
from bsjax.models.separable.scan import Scan, Separable
from bsjax.numerics.linalg import Scalars


class SeparableBarrier(Parameterization):
    """The barrier's coordinates, and a last one that scales both the rate and the fitted barrier."""

    family: Any = dataclasses.field(metadata=STATIC)
    barrier: AnchoredCurve
    rate: jax.Array

    def xi(self, point: Scalars) -> jax.Array:
        return self.rate * softplus(point[-1])

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        return self.family.from_damage(self.xi(point), self.barrier.curve(point[:-1], x, point[-1]))

    def factored(self) -> tuple[Callable[[Scalars], Scalars], Parameterization]:
        def uncoupled(point: Scalars) -> Scalars:
            moves = zip(point, self.barrier.fitted, strict=False)
            return [
                *(move + (point[-1] - 1) * fitted for move, fitted in moves),
                *point[len(self.barrier.fitted) :],
            ]

        return uncoupled, _Uncoupled(self)

    def params(self, point: Scalars) -> Params:
        return {"xi": self.xi(point), **self.barrier.params(point[:-1], point[-1])}

    def point(self, params: Params) -> Scalars:
        last = inverse_softplus(params["xi"] / self.rate)
        return [*self.barrier.point(params, last), last]


class _Uncoupled(Parameterization):
    """The same, with a last coordinate that moves the rate alone."""

    coupled: SeparableBarrier

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        own = self.coupled
        return own.family.from_damage(own.xi(point), own.barrier.curve(point[:-1], x))


def separable_barrier_space(family: type, separable: Separable, data: Data, local: bool) -> SearchSpace:
    """The barrier is xi times the mean life, so least squares fits it to xi times the lives."""
    scan = Scan(separable, data, data.weights, local=local and not data.truncated)
    # With an offset the rate would have to be refitted to tell how high another maximum is.
    scan.local &= scan.bases.offset is None
    y = typical_lives(scan.rows)
    mean_life, _, unit = damage_scales(scan.rows, y)
    if scan.bases.offset is None:
        chosen = scan.kept_positive(scan.choose(*scan.least_squares(scan.shares, scan.shares * y)), mean_life)
        rates = jax.vmap(lambda trend: damage_scales(scan.rows, y, trend)[1])(
            chosen.bases.values(chosen.coefficients)
        )
        chosen = chosen._replace(coefficients=[rates * value for value in chosen.coefficients])
    else:
        rates = _rates(scan, y, mean_life)
        coefficients, gain = scan.least_squares(scan.shares, scan.shares * y, rates)
        chosen = scan.choose(
            coefficients, jnp.log(rates) + (gain - rates**2 * scan.mean(y**2) / 2) / mean_life
        )
        rates = rates[chosen.points]
        chosen = scan.kept_positive(chosen, rates * mean_life)
    barrier, own = scan.coordinates(chosen, unit)
    last = inverse_softplus(rates / rates[0])
    starts = jnp.stack([*scan.starts(barrier, chosen, own, last), last], axis=1)
    parameterization = SeparableBarrier(family, barrier, rates[0])

    def is_highest(point: Scalars) -> jax.Array:
        def life(values: jax.Array, _: None) -> Distribution:
            return parameterization.family.from_damage(parameterization.xi(point), values)

        values = jnp.broadcast_to(barrier.curve(point[:-1], scan.x, point[-1]), data.y.shape)
        return scan.is_highest(point[-2] * barrier.steps[0], values, life, None)

    space = SearchSpace(parameterization, separable.x, [starts])
    if scan.local:
        space = space._replace(
            global_above=-np.inf, is_highest=is_highest if barrier.steps and separable.starts > 1 else None
        )
    return scan.completed(space, barrier)


def _rates(scan: Scan, y: jax.Array, mean_life: jax.Array) -> jax.Array:
    """At each point of the grid, the xi that maximises log xi - mean((xi y - barrier)^2)/(2 mean life).

    That is about the log-likelihood of a specimen, and with the free columns projected out a quadratic.
    """
    assert scan.bases.offset is not None
    left = jnp.broadcast_to(y, scan.bases.offset.shape)
    for column in scan.bases.columns[: scan.free]:
        left = left - scan.mean(column * left)[:, None] * column
    square = scan.mean(left**2) + jnp.finfo(y.dtype).eps * mean_life**2
    unit = jnp.sqrt(mean_life / square)
    return unit * jnp.exp(jnp.arcsinh(unit * scan.mean(left * scan.bases.offset) / (2 * mean_life)))
