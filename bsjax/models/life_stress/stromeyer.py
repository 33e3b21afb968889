"""Stromeyer's law: Basquin's line in the excess of stress over a fatigue limit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.distributions.fatigue_limit.fixed import FixedLimit
from bsjax.models.law import Frame, Law, failing_range, falling_line, from_first_failure, spread
from bsjax.models.parameterization import soft
from bsjax.numerics.linalg import Scalars

_LOGITS = np.linspace(-3, 8, 12)  # Of the limit, as a share of the least stress at which a specimen failed.


class Stromeyer(Law):
    """log life = log_k - m log(x - limit). At or below the limit nothing fails."""

    linear = ("log_k", "m")
    advice = (
        "If the limit has gone to 0, these data do not level off at low stress: use the straight line. "
        "A fatigue limit needs failures at three levels or more."
    )

    def __init__(self, family: Any, name: str) -> None:
        super().__init__(family, {"log_k": 0.0, "m": 1.0, "limit": 1.0}, ("m", "limit"), name)

    def curve(self, params: Params, x: Covariate) -> tuple[Any, Any]:
        margin = x - params["limit"]
        return params["log_k"] - params["m"] * jnp.log(jnp.where(margin > 0, margin, x)), margin

    def life(self, curve: Any, scatter: Any) -> Distribution:
        return FixedLimit(curve[0], scatter, curve[1], self.family)

    def location(self, curve: Any) -> Any:
        return curve[0]

    def telling(self, data: Data) -> Data:
        return from_first_failure(data)

    def frame(self, data: Data, fixed: Params) -> Frame:
        """The log lives at the two ends of the range, and the limit, which then only sets the bend."""
        (low, high), rows = failing_range(data), self.telling(data)
        span = high / low - 1

        def shape(logit: Any, excess: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
            """From 0 at the top of the range to 1 at its foot; the margin; and the range of its log."""
            gap = jax.nn.sigmoid(-logit)
            margin, width = excess + gap, jnp.log1p(span / gap)
            return jnp.log((span + gap) / jnp.where(margin > 0, margin, 1)) / width, margin, width

        excess = data.x / low - 1
        level, rise = falling_line(rows, shape(0.0, excess)[0])
        unit = spread(rows, rise)

        def curve(point: Scalars, excess: Covariate) -> tuple[Any, Any]:
            position, margin, _ = shape(point[2], excess)
            return level + unit * (point[0] + soft(point[1]) * position), margin

        def params(point: Scalars) -> Params:
            m, limit = unit * soft(point[1]) / shape(point[2], 0.0)[2], low * jax.nn.sigmoid(point[2])
            return {"log_k": level + unit * point[0] + m * jnp.log(high - limit), "m": m, "limit": limit}

        def start(logit: Any) -> jax.Array:
            its_level, its_rise = falling_line(rows, shape(logit, excess)[0])
            return jnp.stack([(its_level - level) / unit, its_rise / unit, logit])

        return Frame(curve, excess, params, jax.vmap(start)(_LOGITS.astype(data.y.dtype)), groups=4)
