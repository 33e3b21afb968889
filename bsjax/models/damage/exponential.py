"""M_C, whose barrier theta1 - exp(theta2 L + theta3) gives the likelihood ridges and several maxima."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.models.damage.coordinates import damage_scales
from bsjax.models.damage.cumulative import CumulativeDamage
from bsjax.models.parameterization import (
    STATIC,
    Parameterization,
    SearchSpace,
    average,
    inverse_softplus,
    softplus,
    typical_lives,
)
from bsjax.numerics.linalg import Scalars


class ExponentialDamage(CumulativeDamage):
    """M_C with all four parameters.

    It is fitted as ``A = top - drop * expm1(bend * u)/expm1(bend)``, where u runs from 0 to 1 over the tested
    lengths, in the direction in which A falls. The straight line that M_C tends to as theta3 grows is then
    simply bend -> 0, where in the paper's parameters it lies at the end of a narrow curved valley.
    """

    positive_x = True
    advice = "M_C can bend only downward. On other data it tends to the straight line of 'damage-b3'."

    def __init__(self, name: str, form: str = "ig") -> None:
        super().__init__(
            lambda p, length: p["theta1"] - jnp.exp(p["theta2"] * length + p["theta3"]),
            {"theta1": 2.0, "theta2": 0.0, "theta3": 0.0},
            form=form,
            name=name,
        )

    def search_space(self, data: Data) -> SearchSpace:
        y = typical_lives(data)
        mean_life, rate, unit = damage_scales(data, y)
        shortest, longest = jnp.min(data.x), jnp.max(data.x)
        span = jnp.where(longest > shortest, longest - shortest, 1)
        position = (data.x - shortest) / span

        def start(bend: Array, falling: Array) -> jax.Array:
            shape = _shape(bend, jnp.where(falling > 0, position, 1 - position))
            middle = average(data, shape)
            slope = -average(data, (shape - middle) * y) / (average(data, (shape - middle) ** 2) + 1e-20)
            fall = jnp.clip(rate * slope / unit, 0.2, None)
            fall = jnp.minimum(fall, 0.8 * rate * mean_life / unit / (1 - middle + 1e-6))  # So that A > 0.
            # With xi far too small for the scatter about this curve, the first steps would lose the bend.
            trend = mean_life - softplus(fall) * unit / rate * (shape - middle)
            factor = jnp.clip(damage_scales(data, y, trend)[1] / rate, 1, 100)
            drop = factor * softplus(fall)
            return jnp.stack([factor, drop * middle, inverse_softplus(drop), jnp.log(bend), falling])

        bends = np.tile(np.geomspace(0.3, 300, 12), 2).astype(y.dtype)
        grid = jax.vmap(start)(bends, np.repeat([1, -1], 12).astype(y.dtype))
        coordinates = _ExponentialCoordinates(self.family, mean_life, rate, unit, shortest, longest, span)
        return SearchSpace(coordinates, position, jnp.split(grid, 8))


class _ExponentialCoordinates(Parameterization):
    """A common factor of xi and A, the top's departure from it, the drop, log bend, and theta2's sign."""

    discrete = 1
    family: Any = dataclasses.field(metadata=STATIC)
    mean_life: jax.Array
    rate: jax.Array
    unit: jax.Array
    shortest: jax.Array
    longest: jax.Array
    span: jax.Array

    def _unpacked(self, point: Scalars) -> tuple[jax.Array, ...]:
        factor, level, fall, log_bend, falling = point
        # Below this the derivatives of the shape are round-off, in which a false maximum could appear.
        bend = jnp.maximum(jnp.exp(log_bend), float(jnp.finfo(log_bend.dtype).eps) ** 0.8)
        top = self.rate * self.mean_life * factor + self.unit * level
        return self.rate * softplus(factor), top, self.unit * softplus(fall), bend, falling > 0

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        xi, top, drop, bend, falling = self._unpacked(point)
        return self.family.from_damage(xi, top - drop * _shape(bend, jnp.where(falling, x, 1 - x)))

    def params(self, point: Scalars) -> Params:
        xi, top, drop, bend, falling = self._unpacked(point)
        theta2 = jnp.where(falling, bend, -bend) / self.span
        log_size = jnp.log(drop) - bend - jnp.log(-jnp.expm1(-bend))
        theta3 = log_size - theta2 * jnp.where(falling, self.shortest, self.longest)
        return {"xi": xi, "theta1": top + jnp.exp(log_size), "theta2": theta2, "theta3": theta3}

    def point(self, params: Params) -> Scalars:
        theta2, factor = params["theta2"], inverse_softplus(params["xi"] / self.rate)
        bend, log_size = (
            abs(theta2) * self.span,
            params["theta3"] + theta2 * jnp.where(theta2 > 0, self.shortest, self.longest),
        )
        drop, top = jnp.exp(log_size + bend) * -jnp.expm1(-bend), params["theta1"] - jnp.exp(log_size)
        level = (top - self.rate * self.mean_life * factor) / self.unit
        return [factor, level, inverse_softplus(drop / self.unit), jnp.log(bend), jnp.sign(theta2)]


def _shape(bend: Array, u: Array) -> jax.Array:
    return jnp.exp(bend * (u - 1)) * jnp.expm1(-bend * u) / jnp.expm1(-bend)


class ReducedExponentialDamage(CumulativeDamage):
    """M_C with theta3 = 0. Given theta2 the likelihood is unimodal, so the starts are a grid of theta2."""

    positive_x = True

    def __init__(self, name: str, form: str = "ig") -> None:
        super().__init__(
            lambda p, length: p["theta1"] - jnp.exp(p["theta2"] * length),
            {"theta1": 2.0, "theta2": 0.0},
            form=form,
            name=name,
        )

    def search_space(self, data: Data) -> SearchSpace:
        y = typical_lives(data)
        mean_life, rate, _ = damage_scales(data, y)
        shortest, longest = jnp.min(data.x), jnp.max(data.x)
        first, position = shortest / longest, (data.x - shortest) / longest

        coordinates = _ReducedExponentialCoordinates(self.family, mean_life, rate, first, longest)

        def start(bend: jax.Array) -> jax.Array:
            # With the mean life matched, the likelihood equation of xi is about a quadratic.
            lost = coordinates.loss(bend, position)
            mean_loss = average(data, lost)
            log_xi = -jnp.arcsinh(rate * average(data, (1 - mean_life / y) * (lost - mean_loss)) / 2)
            level = rate * mean_life * jnp.exp(log_xi)
            top = jnp.maximum(level + mean_loss, jnp.max(lost) + 0.1 * level)
            return jnp.stack([jnp.log(top / level), log_xi, bend])

        # How far exp(theta2 L) has to move to matter depends on the size of A, and so on the units of y.
        steps = np.linspace(0, 1, 16).astype(y.dtype)
        gentle = (0.01 * jnp.minimum(rate * mean_life, 1)) ** (1 - steps)
        steep = 1 + (4 + jnp.log1p(rate * mean_life)) * steps
        grid = jax.vmap(start)(jnp.concatenate([gentle, steep, -gentle, -((12 / first) ** steps)]))
        return SearchSpace(coordinates, position, jnp.split(grid, [16, 24, 32, 48, 54, 59]))


class _ReducedExponentialCoordinates(Parameterization):
    """The log mean life at the shortest length, log xi and theta2, in which the ridges are straight."""

    family: Any = dataclasses.field(metadata=STATIC)
    mean_life: jax.Array
    rate: jax.Array
    first: jax.Array
    """The shortest length over the longest. ``x`` is the excess over the shortest, in the same unit."""
    longest: jax.Array

    def loss(self, bend: jax.Array, position: jax.Array) -> jax.Array:
        """How far the barrier has fallen since the shortest length."""
        return jnp.exp(bend * self.first) * jnp.expm1(bend * position)

    def _rate_and_top(self, point: Scalars) -> tuple[jax.Array, jax.Array]:
        xi = self.rate * jnp.exp(point[1])
        return xi, xi * self.mean_life * jnp.exp(point[0])

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        xi, top = self._rate_and_top(point)
        return self.family.from_damage(xi, top - self.loss(point[2], x))

    def params(self, point: Scalars) -> Params:
        xi, top = self._rate_and_top(point)
        return {"xi": xi, "theta1": top + jnp.exp(point[2] * self.first), "theta2": point[2] / self.longest}

    def point(self, params: Params) -> Scalars:
        xi, bend = params["xi"], params["theta2"] * self.longest
        top = params["theta1"] - jnp.exp(bend * self.first)
        return [jnp.log(top / (xi * self.mean_life)), jnp.log(xi / self.rate), bend]
