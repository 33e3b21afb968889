"""Populations of two kinds of specimen: both can fail, or only one."""

from typing import Any

import jax
import jax.numpy as jnp

from bsjax.distributions import generic
from bsjax.distributions.base import Geometry
from bsjax.distributions.compound.base import Compound, log_sum, unless
from bsjax.numerics.elementary import log1mexp

_LOGIT_STEP = 2.0
"""A change in the log odds of a fraction that is about as large as one spread of a distribution."""


class _TwoKinds(Compound):
    fraction: Any
    positive = ("fraction",)

    def _valid(self) -> Any:
        return super()._valid() & (self.fraction <= 1)

    def _log_fractions(self) -> tuple[jax.Array, jax.Array]:
        return jnp.log(self.fraction), jnp.log1p(-self.fraction)

    def geometry(self) -> Geometry:
        first, second = self._log_fractions()
        return *super().geometry(), (first - second, _LOGIT_STEP)


class Limited(_TwoKinds):
    """F(t) = fraction G(t): the rest of the population never fails (Meeker, Technometrics 29, 1987).

    >>> from bsjax import Lognormal
    >>> Limited((Lognormal(0.0, 1.0),), 0.2).quantile([0.1, 0.3]).round(12).tolist()
    [1.0, inf]
    """

    def _logpdf(self, t: Any) -> jax.Array:
        return jnp.log(self.fraction) + self.components[0]._logpdf(t)

    def _logcdf(self, t: Any) -> jax.Array:
        return jnp.log(self.fraction) + self.components[0]._logcdf(t)

    def _logsf(self, t: Any) -> jax.Array:
        (life,), (weak, immune) = self.components, self._log_fractions()
        left = unless(life._underflows(t), -jnp.inf, life, "_logsf", t)
        return generic.from_smaller_tail(self._logcdf(t), log_sum([weak + left, immune]))[1]

    def _log_interval(self, lower: Any, upper: Any) -> jax.Array:
        return jnp.log(self.fraction) + self.components[0]._log_interval(lower, upper)

    def _quantile(self, log_p: Any, log_q: Any) -> jax.Array:
        rest = jnp.log(self.fraction) - log_p
        reached = rest > 0
        rest = jnp.where(reached, rest, 1)
        return jnp.where(reached, self.components[0]._quantile(-rest, log1mexp(rest)), jnp.inf)

    def _mean(self) -> jax.Array:
        return jnp.where(self.fraction < 1, jnp.inf, self.components[0]._mean())

    def _var(self) -> jax.Array:
        return jnp.where(self.fraction < 1, jnp.inf, self.components[0]._var())

    def _logpdf_at_zero(self) -> Any:
        return jnp.log(self.fraction) + self.components[0]._logpdf_at_zero()

    def _log_tails_at_infinity(self) -> tuple[Any, Any]:
        (weak, immune), (fail, survive) = self._log_fractions(), self.components[0]._log_tails_at_infinity()
        return weak + fail, log_sum([weak + survive, immune])

    def _hazard_at_infinity(self) -> Any:
        return jnp.where(self.fraction < 1, 0, self.components[0]._hazard_at_infinity())


class Mixture(_TwoKinds):
    """F(t) = fraction G1(t) + (1 - fraction) G2(t): each specimen is of one of two kinds.

    >>> from bsjax import Weibull
    >>> print(f"{Mixture((Weibull(1.0, 10.0), Weibull(1.0, 100.0)), 0.25).mean():.1f}")
    77.5
    """

    def _weighted(self, logs: list[Any]) -> jax.Array:
        return log_sum([weight + log for weight, log in zip(self._log_fractions(), logs, strict=True)])

    def _mixed(self, kernel: str, *times: Any) -> jax.Array:
        """A component that has died out is left out, since its slopes may have overflowed."""
        gone = [life._underflows(times[0]) & ~self._underflows(times[0]) for life in self.components]
        pairs = zip(gone, self.components, strict=True)
        return self._weighted([unless(skip, -jnp.inf, life, kernel, *times) for skip, life in pairs])

    def _logpdf(self, t: Any) -> jax.Array:
        return self._mixed("_logpdf", t)

    def _log_tails(self, t: Any) -> tuple[jax.Array, jax.Array]:
        below, above = self._weighted([life._logcdf(t) for life in self.components]), self._mixed("_logsf", t)
        return generic.from_smaller_tail(below, above)

    def _logcdf(self, t: Any) -> jax.Array:
        return self._log_tails(t)[0]

    def _logsf(self, t: Any) -> jax.Array:
        return self._log_tails(t)[1]

    def _log_interval(self, lower: Any, upper: Any) -> jax.Array:
        return self._mixed("_log_interval", lower, upper)

    def _quantile(self, log_p: Any, log_q: Any) -> jax.Array:
        return generic.quantile(self, log_p, log_q, self._safe_time())

    def _mean(self) -> jax.Array:
        first, second = (life._mean() for life in self.components)
        return self.fraction * first + (1 - self.fraction) * second

    def _var(self) -> jax.Array:
        (first, second), p = self.components, self.fraction
        within, apart = p * first._var() + (1 - p) * second._var(), first._mean() - second._mean()
        return jnp.where(within < jnp.inf, within + p * (1 - p) * apart**2, within)

    def _underflows(self, t: Any) -> Any:
        return jnp.logical_and(*(life._underflows(t) for life in self.components))

    def _logpdf_at_zero(self) -> Any:
        return self._weighted([life._logpdf_at_zero() for life in self.components])

    def _log_tails_at_infinity(self) -> tuple[Any, Any]:
        fail, survive = zip(*(life._log_tails_at_infinity() for life in self.components), strict=True)
        return generic.from_smaller_tail(self._weighted(list(fail)), self._weighted(list(survive)))

    def _hazard_at_infinity(self) -> Any:
        return jnp.minimum(*(life._hazard_at_infinity() for life in self.components))
