"""Residuals: each row on the scale of its own fitted distribution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.arguments import suggestion
from bsjax.data import Data, Kind
from bsjax.fitting import FitResult
from bsjax.fitting.evaluation import each_replicate
from bsjax.models import Model
from bsjax.numerics import normal
from bsjax.numerics.compiling import program
from bsjax.numerics.elementary import log1mexp


class Residuals(NamedTuple):
    """One residual for each row of the data. That of a censored row is known only to lie in a range.

    Attributes:
        value: The residual of the row's ``y``.
        lower: The least that the residual can be.
        upper: The most that it can be.
    """

    value: Any
    lower: Any
    upper: Any


class Hazards(NamedTuple):
    """The cumulative hazard at each row's entry, and at the two ends of its life.

    Under right truncation it is that of the row's own truncated distribution, and so 0 at the entry.
    """

    entry: Any
    lower: Any
    upper: Any


@program
def cumulative_hazards(model: Model, params: Params, data: Data) -> Hazards:
    """The rows on the scale on which the model makes every life a standard exponential."""

    def of_sample(params: Params, data: Data) -> Hazards:
        life = model.distribution(params, data.x)

        def hazard(t: Any) -> jax.Array:
            return jnp.where(life._valid(), -life._logsf(t), jnp.nan).astype(t.dtype)

        at_y = hazard(data.y)
        entry, upper = jnp.zeros_like(at_y), at_y
        if data.entry is not None:
            entry = jnp.where(data.entry > 0, hazard(jnp.where(data.entry > 0, data.entry, data.y)), 0)
        if data.end is not None:
            upper = hazard(jnp.where(data.is_kind(Kind.INTERVAL), data.end, data.y))
        found = Hazards(
            entry, jnp.where(data.is_kind(Kind.LEFT), entry, at_y), jnp.where(data.runout, jnp.inf, upper)
        )
        if data.right_truncation is None:
            return found
        limited = data.right_truncation < jnp.inf
        at_limit = hazard(jnp.where(limited, data.right_truncation, data.y))
        ends = (_truncated(end - entry, at_limit - entry, limited) for end in found[1:])
        return Hazards(jnp.zeros_like(entry), *ends)

    return each_replicate(of_sample, params, data)


def _truncated(hazard: jax.Array, limit: jax.Array, limited: jax.Array) -> jax.Array:
    """-log P(E > hazard | E <= limit) for a standard exponential E, in the rows that are ``limited``."""
    inside = limited & (hazard < limit)
    lived, left = jnp.where(inside, hazard, 1), jnp.where(inside, limit - hazard, 1)
    # A sum of positive terms, which keeps its digits however small the chance of failing by the limit is.
    found = lived + jnp.log1p(jnp.expm1(-lived) * jnp.exp(-left) / jnp.expm1(-left))
    return jnp.where(inside, found, jnp.where(limited & (hazard >= limit), jnp.inf, hazard))


def _normal(hazard: jax.Array) -> jax.Array:
    inside = (hazard > 0) & (hazard < jnp.inf)
    safe = jnp.where(inside, hazard, 1)
    return jnp.where(inside, normal.quantile(log1mexp(safe), -safe), jnp.log(jax.lax.stop_gradient(hazard)))


def _martingale(lower: jax.Array, upper: jax.Array) -> jax.Array:
    """One minus the mean of a standard exponential that lies between the two."""
    bounded = (upper > lower) & (upper - lower < 80)
    width = jnp.where(bounded, upper - lower, 1)
    return jnp.where(bounded, width / jnp.expm1(width), (upper <= lower).astype(lower.dtype)) - lower


def _deviance(lower: jax.Array, upper: jax.Array) -> jax.Array:
    """From the gain in log-likelihood if the row could scale its own hazard as it liked."""
    exact, left, right = upper <= lower, lower <= 0, upper == jnp.inf
    interval = ~(exact | left | right)
    start, width = jnp.where(interval, lower, 1), jnp.where(interval, upper - lower, 1)
    rate = jnp.log1p(width / start) / width
    gain = (1 - rate) * start + log1mexp(rate * width) - log1mexp(width)
    gain = jnp.where(left, -log1mexp(jnp.where(left & ~right, upper, 1)), gain)
    gain = jnp.where(right, lower, gain)
    gain = jnp.where(exact, lower - 1 - jnp.log(jnp.where(exact, lower, 1)), gain)
    gain = jnp.where(lower == jnp.inf, jnp.inf, gain)
    return jnp.sign(_martingale(lower, upper)) * jnp.sqrt(2 * jnp.maximum(gain, 0))


_SCALES = {"normal": _normal, "probability": lambda hazard: -jnp.expm1(-hazard), "cox-snell": jnp.positive}
_POINTS = {"martingale": _martingale, "deviance": _deviance}


def residuals(fit: FitResult, kind: str = "normal") -> Residuals:
    """See :meth:`bsjax.Fit.residuals`."""
    if kind not in (kinds := [*_SCALES, *_POINTS]):
        raise ValueError(f"unknown kind of residual {kind!r}{suggestion(kind, kinds)}")
    fit.warn_unless_converged(stacklevel=4)
    return _residuals((fit.model, kind), fit.params, fit.data)


@program
def _residuals(request: tuple[Model, str], params: Params, data: Data) -> Residuals:
    model, kind = request
    entry, lower, upper = cumulative_hazards(model, params, data)
    lower, upper = lower - entry, upper - entry
    if kind in _POINTS:
        value = _POINTS[kind](lower, upper)
        return Residuals(value, value, value)
    lower, upper = _SCALES[kind](jnp.stack([lower, upper]))
    return Residuals(jnp.where(data.is_kind(Kind.LEFT), upper, lower), lower, upper)
