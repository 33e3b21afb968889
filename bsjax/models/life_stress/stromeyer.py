"""Stromeyer's law: Basquin's line in the excess of stress over a fatigue limit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.distributions.fatigue_limit.fixed import FixedLimit
from bsjax.models.life_stress.coordinates import CurveCoordinates, CurveSpace
from bsjax.models.life_stress.least_squares import failing_range, falling_line, from_first_failure
from bsjax.models.life_stress.regression import Regression
from bsjax.models.parameterization import inverse_softplus, softplus
from bsjax.numerics.linalg import Scalars

_LOGITS = np.linspace(-3, 8, 12)  # Of the limit, as a share of the least stress at which a specimen failed.
_MIDDLE = 3  # The logit that is 0.


class Stromeyer(Regression):
    """log life = log_k - m log(x - limit). At or below the limit nothing fails."""

    needs_x = positive_x = True
    linear = ("log_k", "m")
    advice = (
        "If the limit has gone to 0, these data do not level off at low stress: use the straight line. "
        "A fatigue limit needs failures at three levels or more."
    )

    def __init__(self, family: Any, name: str) -> None:
        super().__init__(family, _curve, {"log_k": 0.0, "m": 1.0, "limit": 1.0}, ("m", "limit"), name=name)

    def life(self, curve: tuple[Array, Array], scatter: Array) -> Distribution:
        return FixedLimit(curve[0], scatter, curve[1], self.family)

    def location_of(self, curve: tuple[jax.Array, jax.Array]) -> jax.Array:
        return curve[0]

    def rows_for_start(self, data: Data) -> Data:
        return from_first_failure(data)

    def curve_space(self, data: Data, fixed: Params) -> CurveSpace:
        (low, high), rows = failing_range(data), self.rows_for_start(data)
        span, excess = high / low - 1, data.x / low - 1
        logits = _LOGITS.astype(data.y.dtype)
        levels, rises = jax.vmap(lambda logit: falling_line(rows, _position(logit, span, excess)[0]))(logits)
        level, unit = levels[_MIDDLE], rises[_MIDDLE]
        starts = jnp.stack([(levels - level) / unit, rises / unit, logits], axis=1)
        return CurveSpace(_StromeyerCoordinates(low, high, level, unit), excess, starts, groups=4)


def _curve(params: Params, x: Array) -> tuple[jax.Array, Array]:
    """The log scale, and the margin of the stress over the limit."""
    margin = x - params["limit"]
    return params["log_k"] - params["m"] * jnp.log(jnp.where(margin > 0, margin, x)), margin


class _StromeyerCoordinates(CurveCoordinates):
    """The log life at the highest stress, its rise to the lowest, and the logit of limit/low.

    The limit then only sets the bend. ``x`` is stress/low - 1.
    """

    low: jax.Array
    high: jax.Array
    level: jax.Array
    unit: jax.Array

    def curve(self, point: Scalars, x: Covariate) -> tuple[jax.Array, jax.Array]:
        position, margin, _ = _position(point[2], self.high / self.low - 1, x)
        return self.level + self.unit * (point[0] + softplus(point[1]) * position), margin

    def params(self, point: Scalars) -> Params:
        m = self.unit * softplus(point[1]) / _position(point[2], self.high / self.low - 1, 0.0)[2]
        limit = self.low * jax.lax.logistic(point[2])
        return {
            "log_k": self.level + self.unit * point[0] + m * jnp.log(self.high - limit),
            "m": m,
            "limit": limit,
        }

    def point(self, params: Params) -> Scalars:
        m, limit = params["m"], params["limit"]
        logit = jnp.log(limit / (self.low - limit))
        top, rise = (
            params["log_k"] - m * jnp.log(self.high - limit),
            m * _position(logit, self.high / self.low - 1, 0.0)[2],
        )
        return [(top - self.level) / self.unit, inverse_softplus(rise / self.unit), logit]


def _position(logit: Array, span: Array, excess: Array | float) -> tuple[jax.Array, jax.Array, jax.Array]:
    """From 0 at the highest stress to 1 at the lowest; the margin over the limit; the range of its log."""
    gap = jax.lax.logistic(-logit)
    margin, width = gap + excess, jnp.log1p(span / gap)
    return jnp.log((span + gap) / jnp.where(margin > 0, margin, 1)) / width, margin, width
