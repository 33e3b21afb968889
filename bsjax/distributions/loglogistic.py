"""The loglogistic distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.distributions.shape_scale import ShapeScale
from bsjax.numerics.elementary import horner, log1mexp, log_ratio

# (sin b - b cos b)/b^3 as a polynomial in b^2, good to float64 up to b = pi/2.
_SERIES = tuple((-1) ** (k + 1) * 2 * k / math.factorial(2 * k + 1) for k in range(11, 0, -1))


class Loglogistic(ShapeScale):
    """The distribution whose odds of failure are (t/scale)^shape.

    The mean is infinite unless shape > 1, and the variance unless shape > 2.

    >>> print(f"{Loglogistic(shape=2.0, scale=1000.0).cdf(3000.0):.3f}")
    0.900
    """

    def _parts(self, t: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """min(w, 0), min(-w, 0) and log(1 + exp(-|w|)), with one side chosen at w = 0 for all three."""
        w = self._standard(t)
        below, above = jnp.where(w > 0, 0, w), jnp.where(w > 0, -w, 0)
        return below, above, jnp.log1p(jnp.exp(below + above))

    def _logpdf(self, t: Any) -> jax.Array:
        below, above, rest = self._parts(t)
        return below + above - 2 * rest + (jnp.log(self.shape) - jnp.log(t))

    def _logcdf(self, t: Any) -> jax.Array:
        below, _, rest = self._parts(t)
        return below - rest

    def _logsf(self, t: Any) -> jax.Array:
        _, above, rest = self._parts(t)
        return above - rest

    def _hazard(self, t: Any) -> jax.Array:
        return self.shape * jnp.exp(self._logcdf(t) - jnp.log(t))

    def _hazard_at_infinity(self) -> Any:
        return 0.0

    def _log_interval(self, lower: Any, upper: Any) -> jax.Array:
        return self._logcdf(upper) + self._logsf(lower) + log1mexp(self.shape * log_ratio(upper, lower))

    def _quantile(self, log_p: Any, log_q: Any) -> jax.Array:
        return self._life(log_p - log_q)

    def _mean(self) -> jax.Array:
        exists = self.shape > 1
        b = math.pi / jnp.where(exists, self.shape, 2)
        return jnp.where(exists, self.scale * b / jnp.sin(b), jnp.inf)

    def _var(self) -> jax.Array:
        exists = self.shape > 2
        b = math.pi / jnp.where(exists, self.shape, 4)
        # mean^2 (tan(b)/b - 1), with the difference taken inside the series.
        return jnp.where(
            exists, (self.scale * b * b / jnp.sin(b)) ** 2 * horner(_SERIES, b * b) / jnp.cos(b), jnp.inf
        )
