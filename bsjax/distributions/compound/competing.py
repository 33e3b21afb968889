"""Independent competing failure modes: a specimen fails by whichever comes first."""

import dataclasses
import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.distributions import generic
from bsjax.distributions.compound.base import Compound, log_sum, unless
from bsjax.numerics.elementary import LOG_2

_NODES = 65


class Competing(Compound):
    """The least of independent lives, one for each label in ``modes``: S(t) = S1(t) S2(t) ...

    >>> from bsjax import Weibull
    >>> life = Competing((Weibull(1.0, 30.0), Weibull(1.0, 60.0)), ("surface", "internal"))
    >>> print(f"{life.mean():.6f}")
    20.000000
    """

    modes: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    @property
    def _modes(self) -> tuple[str, ...]:
        return self.modes

    def _others_survive(self, mode: int, t: Any) -> jax.Array:
        others = (life._logsf(t) for j, life in enumerate(self.components) if j != mode)
        return functools.reduce(operator.add, others)

    def _log_subdensities(self, t: Any) -> list[jax.Array]:
        """For each mode, the log density of failing by it at t."""
        return [life._logpdf(t) + self._others_survive(j, t) for j, life in enumerate(self.components)]

    def _log_mode_shares(self, t: Any) -> jax.Array:
        return _normalised(self._log_subdensities(t))

    def _log_mode_shares_between(self, lower: Any, upper: Any) -> jax.Array:
        """Each mode's chance is the mean, over its own lives in the interval, of the others' survival.

        That is taken by a tanh-sinh rule in the probability of those lives.
        """
        lower, upper, *_ = jnp.broadcast_arrays(lower, upper, *jax.tree.leaves(self))
        steps = np.linspace(-3, 3, _NODES)
        log_part, log_rest = (-np.logaddexp(0, side * np.pi * np.sinh(steps)) for side in (-1, 1))
        rule = np.stack([log_part, log_rest, log_part + log_rest + np.log(np.cosh(steps))], axis=1)

        def log_chance(mode: int) -> jax.Array:
            life, from_zero = self.components[mode], lower <= 0
            before = unless(from_zero, -jnp.inf, life, "_logcdf", lower)
            inside = unless(from_zero, 0.0, life, "_log_interval", lower, upper)
            inside = jnp.where(from_zero, life._logcdf(upper), inside)
            after = unless(life._underflows(upper), -jnp.inf, life, "_logsf", upper)
            possible = inside > -jnp.inf

            def term(node: jax.Array) -> jax.Array:
                logs = log_sum([before, inside + node[0]]), log_sum([after, inside + node[1]])
                t = life._quantile(*_complementary(*(jnp.where(possible, log, -LOG_2) for log in logs)))
                t = jnp.clip(t, jnp.finfo(t.dtype).tiny, upper)
                return node[2] + self._others_survive(mode, t)

            terms = jax.vmap(term)(jnp.asarray(rule, upper.dtype))
            return inside + jax.nn.logsumexp(terms, axis=0)

        return _normalised([log_chance(mode) for mode in range(len(self.components))])

    def _logpdf(self, t: Any) -> jax.Array:
        return log_sum(self._log_subdensities(t))

    def _logsf(self, t: Any) -> jax.Array:
        return functools.reduce(operator.add, (life._logsf(t) for life in self.components))

    def _logcdf(self, t: Any) -> jax.Array:
        """F1 + S1 F2 + S1 S2 F3 + ..., which keeps its digits where F is small."""
        return _any_fails([life._log_tails(t) for life in self.components])

    def _hazard(self, t: Any) -> jax.Array:
        return functools.reduce(operator.add, (life._hazard(t) for life in self.components))

    def _quantile(self, log_p: Any, log_q: Any) -> jax.Array:
        return generic.quantile(self, log_p, log_q, self._safe_time())

    def _mean(self) -> jax.Array:
        return generic.moment(self, 1)

    def _var(self) -> jax.Array:
        mean = self._mean()
        return jnp.where(mean < jnp.inf, generic.moment(self, 2, jnp.where(mean < jnp.inf, mean, 0)), mean)

    def _underflows(self, t: Any) -> Any:
        return functools.reduce(operator.or_, (life._underflows(t) for life in self.components))

    def _logpdf_at_zero(self) -> Any:
        return log_sum([jnp.asarray(life._logpdf_at_zero()) for life in self.components])

    def _log_tails_at_infinity(self) -> tuple[Any, Any]:
        tails = [life._log_tails_at_infinity() for life in self.components]
        return _any_fails(tails), sum(survive for _, survive in tails)

    def _hazard_at_infinity(self) -> Any:
        return sum(life._hazard_at_infinity() for life in self.components)


def _any_fails(tails: list[tuple[Any, Any]]) -> jax.Array:
    terms, survived = [], 0.0
    for fail, survive in tails:
        terms.append(fail + survived)
        survived = survived + survive
    return _complementary(log_sum(terms), survived)[0]


def _complementary(log_p: Any, log_q: Any) -> tuple[jax.Array, jax.Array]:
    return generic.from_smaller_tail(log_p, log_q), generic.from_smaller_tail(log_q, log_p)


def _normalised(logs: list[jax.Array]) -> jax.Array:
    """Logs of shares that add up to 1, on a new first axis. They are all -inf where no mode is possible."""
    total = log_sum(logs)
    return jnp.stack([log - jnp.where(total == -jnp.inf, 0, total) for log in logs])
