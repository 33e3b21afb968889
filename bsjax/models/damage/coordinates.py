"""The parameterizations of damage models whose log-likelihood is concave in the rate and the barrier."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.models.linear_basis import Basis, BasisTransform
from bsjax.models.parameterization import (
    STATIC,
    LinearParameterization,
    SearchSpace,
    average,
    inverse_softplus,
    softplus,
    typical_lives,
)
from bsjax.models.starts import around, usable_scatter
from bsjax.numerics import simd
from bsjax.numerics.linalg import Scalars, dot


def damage_scales(
    data: Data, y: jax.Array, trend: jax.Array | None = None
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The mean life, a start for xi given a trend in mean life, and a change in A that matters."""
    mean_life = average(data, y)
    residuals = (y - (mean_life if trend is None else trend)) / mean_life
    inverse = mean_life / y
    alpha = usable_scatter(jnp.sqrt(average(data, residuals**2 * inverse)))
    root = jnp.sqrt(mean_life)
    return mean_life, 1 / (alpha * root), root * jax.lax.rsqrt(1 + 2 * alpha**2)


class LinearBarrier(LinearParameterization):
    """A barrier that is linear in its parameters. The least-squares fit is (0, ..., 0, 1).

    The last coordinate scales the rate and the least-squares barrier together, and the others move the
    barrier from there, in units of ``unit``. After the columns and no offset, ``x`` has the part of the
    offset that they cannot express, and the least-squares barrier.
    """

    family: Any = dataclasses.field(metadata=STATIC)
    transform: BasisTransform
    rate: jax.Array
    unit: jax.Array
    fitted: Scalars
    offset: Scalars

    def given(self, predictor: jax.Array, scalar: jax.Array, x: Covariate) -> Distribution:
        return self.family.from_damage(
            self.rate * softplus(scalar), x[2] + scalar * x[3] + self.unit * predictor
        )

    def params(self, point: Scalars) -> Params:
        *moves, last = point
        values = [
            last * a + self.unit * move - b
            for a, b, move in zip(self.fitted, self.offset, moves, strict=True)
        ]
        return {"xi": self.rate * softplus(last), **self.transform.params(values)}

    def point(self, params: Params) -> Scalars:
        last = inverse_softplus(params["xi"] / self.rate)
        parts = zip(self.transform.coefficients(params), self.fitted, self.offset, strict=True)
        return [*((value + b - last * a) / self.unit for value, a, b in parts), last]


def linear_barrier_space(family: type, basis: Basis, data: Data, guess: jax.Array) -> SearchSpace:
    """The search space of a linear barrier, of which ``guess`` is the user's for each row."""
    y = typical_lives(data)
    trend = basis.project(data, y)
    mean_life, rate, unit = damage_scales(data, y, dot(trend, basis.columns))
    fitted, offset = [rate * value for value in trend], basis.project(data, basis.offset)

    def point_of(wanted: jax.Array) -> jax.Array:
        moves = [(value - a) / unit for value, a in zip(basis.project(data, wanted), fitted, strict=True)]
        return jnp.stack([*moves, jnp.ones_like(rate)])

    # The least-squares barrier may dip below zero. A level one, or the user's guess, is the way out.
    first, *others = around([0.0] * len(trend) + [1.0], data.y.dtype)
    starts = jnp.stack([first[0], point_of(rate * mean_life), point_of(guess)])
    parameterization = LinearBarrier(family, basis.transform, rate, unit, fitted, offset)
    x = (basis.columns, None, basis.offset - dot(offset, basis.columns), dot(fitted, basis.columns))
    return _space(parameterization, x, [starts, *others], data)


class ConstantBarrier(LinearParameterization):
    """One sample: the barrier's departure from the last coordinate, which scales it and the rate together."""

    family: Any = dataclasses.field(metadata=STATIC)
    names: tuple[str, str] = dataclasses.field(metadata=STATIC)
    rate: jax.Array
    barrier: jax.Array
    unit: jax.Array

    def coefficients(self, point: Scalars) -> Scalars:
        """The barrier over the rate, and the rate. Only the first moves the centre, so no sum cancels."""
        move, last = point
        rate = self.rate * softplus(last)
        return [self.barrier * softplus(last + self.unit * move) * simd.reciprocal(rate), rate]

    def given(self, predictor: jax.Array, scalar: jax.Array, x: Covariate) -> Distribution:
        return self.family.from_damage(scalar, scalar * predictor)

    def point(self, params: Params) -> Scalars:
        xi, barrier = self.family(*(params[name] for name in self.names))._form().values
        last = inverse_softplus(xi / self.rate)
        return [(inverse_softplus(barrier / self.barrier) - last) / self.unit, last]

    def params(self, point: Scalars) -> Params:
        life = self.distribution(point, ([None], None))
        return {name: getattr(life, name) for name in self.names}


def constant_barrier_space(family: type, names: tuple[str, str], data: Data) -> SearchSpace:
    """The search space of one sample, whose family has the parameters ``names``."""
    mean_life, rate, unit = damage_scales(data, typical_lives(data))
    parameterization = ConstantBarrier(family, names, rate, rate * mean_life, unit / (rate * mean_life))
    return _space(parameterization, ([None], None), around([0.0, 1.0], data.y.dtype), data)


def _space(
    parameterization: LinearParameterization, x: Covariate, starts: list[jax.Array], data: Data
) -> SearchSpace:
    """Truncation spoils the concavity."""
    if not data.truncated:
        return SearchSpace(parameterization, x, starts[:1], -np.inf, unimodal=True, standardised=True)
    return SearchSpace(parameterization, x, starts, standardised=True)
