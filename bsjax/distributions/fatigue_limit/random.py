"""Life at one stress, when each specimen has its own fatigue limit."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.distributions import generic
from bsjax.distributions.base import Distribution, Geometry
from bsjax.distributions.fatigue_limit import integrals
from bsjax.distributions.fatigue_limit.derivatives import Integrand, StandardizedRow
from bsjax.distributions.parameters import as_real
from bsjax.numerics.quadrature import tolerance
from bsjax.numerics.tracing import is_concrete


class RandomLimit(Distribution):
    """log T = b0 + b1 log(stress - g) + sigma e, where log g has location mu_g and scatter sigma_g.

    This is the random fatigue limit model of Pascual and Meeker, with b1 < 0. A specimen whose limit g is not
    below the stress never fails, so the CDF levels off at ``cdf(inf)``, quantiles from there on are infinite,
    and so are the moments. A value whose quadrature fails its check is NaN, and warns if it is concrete.

    >>> from bsjax import Lognormal
    >>> life = RandomLimit(30.0, -5.0, 0.3, np.log(200.0), 0.05, 200.0, Lognormal, Lognormal, nodes=32)
    >>> print(f"{life.cdf(np.inf):.3f}", life.mean())
    0.500 inf
    """

    b0: Any
    b1: Any
    sigma: Any
    mu_g: Any
    sigma_g: Any
    stress: Any
    life: Any = dataclasses.field(metadata={"static": True})
    limit: Any = dataclasses.field(metadata={"static": True})
    nodes: int = dataclasses.field(metadata={"static": True})
    positive = ("sigma", "sigma_g", "stress")

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_concrete(self.b1) and not np.all(np.asarray(self.b1) < 0):
            raise ValueError(f"b1 must be negative, so that life falls with stress, but is {np.max(self.b1)}")

    def geometry(self) -> Geometry:
        (_, spread), scatter = self.life.from_log(0.0, self.sigma).geometry()
        (_, limit_spread), limit_scatter = self.limit.from_log(0.0, self.sigma_g).geometry()
        log_margin, its_spread = integrals.typical_margin(self.stress, self.mu_g, limit_spread)
        spread = jnp.sqrt(spread**2 + (self.b1 * its_spread) ** 2)
        return (self.b0 + self.b1 * log_margin, spread), scatter, limit_scatter

    def _valid(self) -> Any:
        return super()._valid() & (self.b1 < 0)

    def _run(self, method: Callable[..., jax.Array], *settings: Any, **arguments: Any) -> jax.Array:
        result = super()._run(method, *settings, **arguments)
        if is_concrete(result):
            values = [np.asarray(as_real(value, name)) for name, value in arguments.items()]
            sound = functools.reduce(np.logical_and, [~np.isnan(value) for value in values], self._valid())
            if "upper" in arguments:
                sound = sound & (values[0] <= values[1])
            if np.any(np.isnan(np.asarray(result)) & sound):
                warnings.warn(
                    f"{self.nodes} nodes do not resolve the integral over the fatigue limit here, so the "
                    "result is NaN. Ask for more with bsjax.models.random_fatigue_limit(..., nodes=).",
                    RuntimeWarning,
                    stacklevel=3,
                )
        return result

    def _integrate(self, t: Any, *, tail: bool) -> tuple[jax.Array, jax.Array, jax.Array]:
        log_stress = jnp.log(self.stress)
        life = self.b0 + self.b1 * log_stress - jnp.log(t)
        # A scatter this far below the other no longer shows in the values, and would let round-off into the
        # Hessian. Holding it there makes the end of its ridge level, so that a fit can tell that it is one.
        least = float(jnp.finfo(life.dtype).eps) ** 0.25
        sigma = jnp.maximum(self.sigma, least * jnp.where(self.sigma_g < 0.5, self.sigma_g, 0.5))
        sigma_g = jnp.maximum(self.sigma_g, least / 30 * self.sigma)
        parts = jnp.broadcast_arrays(life, -self.b1, sigma, self.mu_g - log_stress, sigma_g)
        row = StandardizedRow(*(part.astype(jnp.result_type(*parts)) for part in parts))
        return integrals.integrate(Integrand(self.life, self.limit, self.nodes, tail), row)

    def _logpdf(self, t: Any) -> jax.Array:
        value, error, _ = self._integrate(t, tail=False)
        return _nan_unless_accurate(value, error) - jnp.log(t)

    def _log_tails(self, t: Any) -> tuple[jax.Array, jax.Array]:
        tail, error, early = self._integrate(t, tail=True)
        share = jnp.exp(tail)
        tail, other = (
            _nan_unless_accurate(tail, error),
            _nan_unless_accurate(jnp.log1p(-share), error * share),
        )
        return jnp.where(early, tail, other), jnp.where(early, other, tail)

    def _logcdf(self, t: Any) -> jax.Array:
        return self._log_tails(t)[0]

    def _logsf(self, t: Any) -> jax.Array:
        return self._log_tails(t)[1]

    def _log_tails_at_infinity(self) -> tuple[Any, Any]:
        return self.limit.from_log(self.mu_g, self.sigma_g)._log_tails(self.stress)

    def _hazard_at_infinity(self) -> Any:
        return 0.0

    def _safe_time(self) -> Any:
        return jnp.clip(jax.lax.stop_gradient(jnp.exp(self.geometry()[0][0])), 1e-30, 1e30)

    def _quantile(self, log_p: Any, log_q: Any) -> jax.Array:
        ever, never = jax.lax.stop_gradient(self._log_tails_at_infinity())
        reached = jnp.where(log_p < log_q, log_p < ever, log_q > never)
        # An easy root stands in for one that does not exist, which would be chased to the end of the floats.
        easy = ever - 1
        log_p, log_q = jnp.where(reached, log_p, easy), jnp.where(reached, log_q, jnp.log1p(-jnp.exp(easy)))
        # The search takes a NaN for a sign that it is too far from 1. It may also end at the edge of one.
        unit = self._safe_time()
        scaled = dataclasses.replace(self, b0=self.b0 - jnp.log(unit))
        root = generic.quantile(scaled, log_p, log_q)
        still, t, target = jax.lax.stop_gradient((scaled, root, jnp.minimum(log_p, log_q)))
        inside = (t > 0) & (t < jnp.inf)
        miss = abs(still._log_tail(jnp.where(inside, t, 1), log_p < log_q) - target)
        sound = ~inside | (miss <= tolerance(t.dtype) * (1 - target))
        return jnp.where(reached, root * jnp.where(sound, unit, jnp.nan), jnp.inf)

    def _sample(self, key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
        limit_key, life_key = jax.random.split(key)
        margin = self.stress - self.limit.from_log(self.mu_g, self.sigma_g)._sample(limit_key, shape, dtype)
        location = self.b0 + self.b1 * jnp.log(jnp.where(margin > 0, margin, self.stress))
        lives = self.life.from_log(location, self.sigma)._sample(life_key, shape, dtype)
        return jnp.where(margin > 0, lives, jnp.inf)

    def _mean(self) -> jax.Array:
        return jnp.full_like(self.stress, jnp.inf)

    def _var(self) -> jax.Array:
        return self._mean()


def _nan_unless_accurate(value: jax.Array, error: jax.Array) -> jax.Array:
    """NaN where the error is too large. It is added, so that a value which is not used spoils no gradient."""
    sound = error <= tolerance(value.dtype) * (1 + abs(value))
    return value + jnp.where(sound, 0, jnp.nan).astype(value.dtype)
