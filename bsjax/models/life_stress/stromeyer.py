"""Stromeyer's law: Basquin's line in the excess of stress over a fatigue limit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.distributions.fatigue_limit.fixed import FixedLimit
from bsjax.distributions.fatigue_limit.shaped import ShapedFixedLimit
from bsjax.models.life_stress.least_squares import failing_range, from_first_failure
from bsjax.models.life_stress.regression import Regression
from bsjax.models.separable.curve import SeparableCurve
from bsjax.models.separable.grid import Grid
from bsjax.models.separable.scan import Separable
from bsjax.numerics.linalg import Scalars

_LOGITS = np.linspace(-3, 9, 16)  # Of the limit, as a share of the least stress at which a specimen failed.


class Stromeyer(Regression):
    """log life = log_k - m log(x - limit). At or below the limit nothing fails."""

    needs_x = positive_x = True
    linear, own_nonlinear = ("log_k", "m"), ("limit",)
    advice = (
        "If the limit has gone to 0, these data do not level off at low stress: use the straight line. "
        "A fatigue limit needs failures at three levels or more."
    )

    def __init__(self, family: Any, name: str) -> None:
        super().__init__(family, _curve, {"log_k": 0.0, "m": 1.0, "limit": 1.0}, ("m", "limit"), name=name)

    def life(self, curve: tuple[Array, Array], scatter: Array, *shape: Array) -> Distribution:
        return (ShapedFixedLimit if shape else FixedLimit)(curve[0], scatter, curve[1], self.family, *shape)

    def location_of(self, curve: tuple[jax.Array, jax.Array]) -> jax.Array:
        return curve[0]

    def rows_for_start(self, data: Data) -> Data:
        return from_first_failure(data)

    def own_separable(self, data: Data) -> Separable:
        low, high = failing_range(data)
        grid = Grid(_LOGITS.astype(data.y.dtype)[None])
        return Separable(_SeparableStromeyer(low, high), data.x / low - 1, grid)


def _curve(params: Params, x: Array) -> tuple[jax.Array, Array]:
    """The log scale, and the margin of the stress over the limit."""
    margin = x - params["limit"]
    return params["log_k"] - params["m"] * jnp.log(jnp.where(margin > 0, margin, x)), margin


class _SeparableStromeyer(SeparableCurve):
    """Linear in the log life at the highest stress and its rise to the lowest, given the logit of limit/low.

    The limit then only sets the curvature. ``x`` is stress/low - 1.
    """

    low: jax.Array
    high: jax.Array

    @property
    def positives(self) -> int:
        return 1

    def columns(self, others: Scalars, x: Covariate) -> tuple[Any, list[Any]]:
        return None, [1.0, _position(others[0], self.high / self.low - 1, x)[0]]

    def curve(self, coefficients: Scalars, others: Scalars, x: Covariate) -> tuple[jax.Array, jax.Array]:
        position, margin, _ = _position(others[0], self.high / self.low - 1, x)
        return coefficients[0] + coefficients[1] * position, margin

    def params(self, coefficients: Scalars, others: Scalars) -> Params:
        m = coefficients[1] / _position(others[0], self.high / self.low - 1, 0.0)[2]
        limit = self.low * jax.lax.logistic(others[0])
        return {"log_k": coefficients[0] + m * jnp.log(self.high - limit), "m": m, "limit": limit}

    def split(self, params: Params) -> tuple[Scalars, Scalars]:
        m, limit = params["m"], params["limit"]
        logit = jnp.log(limit / (self.low - limit))
        width = _position(logit, self.high / self.low - 1, 0.0)[2]
        return [params["log_k"] - m * jnp.log(self.high - limit), m * width], [logit]


def _position(logit: Array, span: Array, excess: Array | float) -> tuple[jax.Array, jax.Array, jax.Array]:
    """From 0 at the highest stress to 1 at the lowest; the margin's sign; the range of its log."""
    log_gap = -jax.nn.softplus(logit)
    gap = jnp.exp(log_gap)
    # At the lowest stress the margin is the gap itself, which may underflow while its log still matters.
    margin, top = jnp.where(excess == 0, 1, gap + excess), jnp.log(span + gap)
    log_margin = jnp.where(excess == 0, log_gap, jnp.log(jnp.where(margin > 0, margin, 1)))
    return (top - log_margin) / (top - log_gap), margin, top - log_gap
