"""Independent competing failure modes: a specimen fails by whichever comes first."""

import dataclasses
import functools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.distributions import generic
from bsjax.distributions.compound.base import Compound, log_sum, unless
from bsjax.numerics.elementary import LOG_2
from bsjax.numerics.quadrature import tanh_sinh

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
        """By quadrature. The shares have to add up to 1, and any excess is taken from the least accurate."""
        lower, upper, *_ = jnp.broadcast_arrays(lower, upper, *jax.tree.leaves(self))
        each = [self._log_chance_between(mode, lower, upper) for mode in range(len(self.components))]
        logs, errors = map(jnp.stack, zip(*each, strict=True))
        total = generic.log_between(self, lower, upper)
        logs = logs - jnp.where(total > -jnp.inf, total, 0)[None]
        shares, tiny = jnp.exp(logs), jnp.finfo(logs.dtype).tiny
        portions = jax.lax.stop_gradient(errors / (jnp.sum(errors * shares, axis=0, keepdims=True) + tiny))
        return logs + jnp.log1p(jnp.maximum(portions * (1 - jnp.sum(shares, axis=0, keepdims=True)), -0.5))

    def _log_chance_between(self, mode: int, lower: Any, upper: Any) -> tuple[jax.Array, jax.Array]:
        """That of failing by one mode in the interval, and an estimate of its error.

        It is the integral of the others' survival over the probability of this mode's life.
        """
        life = self.components[mode]
        before, inside = (
            unless(lower <= 0, -jnp.inf, life, "_logcdf", lower),
            generic.log_between(life, lower, upper),
        )
        after = unless(life._underflows(upper), -jnp.inf, life, "_logsf", upper)

        def term(log_part: jax.Array, log_rest: jax.Array, log_weight: jax.Array) -> jax.Array:
            logs = log_sum([before, inside + log_part]), log_sum([after, inside + log_rest])
            t = life._quantile(
                *generic.from_smaller_tail(*(jnp.where(inside > -jnp.inf, log, -LOG_2) for log in logs))
            )
            return log_weight + self._others_survive(mode, jnp.clip(t, jnp.finfo(t.dtype).tiny, upper))

        rule = tanh_sinh(_NODES, -math.log(jnp.finfo(upper.dtype).eps))
        terms = jax.vmap(term)(*(jnp.asarray(part, upper.dtype) for part in rule))
        fine, coarse = jax.nn.logsumexp(terms, axis=0), LOG_2 + jax.nn.logsumexp(terms[::2], axis=0)
        return inside + fine, jnp.nan_to_num(abs(fine - coarse), posinf=1) + jnp.finfo(fine.dtype).eps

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
    return generic.from_smaller_tail(log_sum(terms), survived)[0]


def _normalised(logs: list[jax.Array]) -> jax.Array:
    """Logs of shares that add up to 1, on a new first axis. They are all -inf where no mode is possible."""
    total = log_sum(logs)
    return jnp.stack([log - jnp.where(total == -jnp.inf, 0, total) for log in logs])
