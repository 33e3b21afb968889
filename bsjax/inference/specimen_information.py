"""The Fisher information of one specimen: the score's outer product, averaged over its possible outcomes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from bsjax import likelihood
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution
from bsjax.models import Model
from bsjax.numerics.elementary import log1mexp
from bsjax.numerics.linalg import unstack

NODES = 97


class Specimen(NamedTuple):
    """One row of a Design."""

    x: Covariate = None
    stop_at: Any = None
    inspections: Any = None
    entry: Any = None


def conditional_distribution(model: Model, values: jax.Array) -> likelihood.Conditional:
    """The distribution as a function of x, for a vector of parameters."""
    params = dict(zip(model.names, unstack(values), strict=True))
    return lambda x: model.distribution(params, x)


def rows_like(x: Covariate, y: jax.Array) -> Covariate:
    """One specimen's covariate for each of these lives."""
    return jax.tree.map(lambda value: jnp.broadcast_to(value, y.shape), x)


def cumulative_hazard(life: Distribution, t: jax.Array) -> jax.Array:
    """The cumulative hazard, or its limit where t is so large that the kernel fails."""
    hazard = -life._logsf(t)
    return jnp.where(jnp.isnan(hazard), -life._log_tails_at_infinity()[1], hazard)


def fisher_right_censored(
    model: Model, values: jax.Array, specimen: Specimen, nodes: int = NODES
) -> jax.Array:
    """The information in a specimen whose life is seen exactly, unless it outlives ``stop_at``.

    The integral over lives is a tanh-sinh rule in their probability, which follows any distribution into its
    tails. The nodes are then constants, but for a linear map that keeps their ends at the entry and the stop
    time. Derivatives of any order therefore come from the density, and none from a search for a quantile.
    """
    dtype = values.dtype
    stop = jnp.asarray(np.inf if specimen.stop_at is None else specimen.stop_at, dtype)
    stop = jnp.where(stop < np.inf, stop, float(jnp.finfo(dtype).max) ** 0.4)
    constant = stop_gradient(specimen._replace(stop_at=stop))
    life = conditional_distribution(model, stop_gradient(values))(rows_like(constant.x, stop[None]))
    lives, weights, stop_is_remote = _quadrature(life, constant, nodes)
    informative = jnp.sum(weights) != 0

    values, (x, stop, _, entry) = _stop_gradient_where(
        ~informative, (values, specimen._replace(stop_at=stop))
    )
    start, end = 0 if entry is None else entry, jnp.where(stop_is_remote, jnp.max(lives), stop)
    rescale = (end - start) / stop_gradient(end - start)
    y = jnp.append(start + (lives - stop_gradient(start)) * rescale, end)
    data = Data(y, x=rows_like(x, y), entry=entry, check=False).replace(tail=(Kind.RIGHT,))
    scores, logliks = _scores(model, values, data)
    density = weights * rescale * jnp.exp(logliks[:-1] - stop_gradient(logliks[:-1]))
    return _nan_if_invalid(
        life, jnp.where(informative, _outer(scores, jnp.append(density, jnp.exp(logliks[-1]))), 0)
    )


def _quadrature(life: Distribution, specimen: Specimen, nodes: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The nodes (lives), their probability weights, and whether the stop time lies far beyond them all."""
    stop, entry = specimen.stop_at[None], specimen.entry
    info = jnp.finfo(stop.dtype)
    depth = 2 - float(np.log(info.eps))
    steps = np.linspace(-1, 1, nodes) * np.arcsinh(depth / np.pi)
    log_share, log_rest = (-np.logaddexp(0, side * np.pi * np.sinh(steps)) for side in (-1, 1))
    rule = np.cosh(steps) * np.exp(log_share + log_rest)
    share, log_rest, rule = (
        part.astype(stop.dtype) for part in (np.exp(log_share), log_rest, rule / rule.sum())
    )

    entry_hazard = (
        0 if entry is None else jnp.where(entry > 0, -life._logsf(jnp.where(entry > 0, entry, stop)), 0)
    )
    added_hazard = cumulative_hazard(life, stop) - entry_hazard
    chance = -jnp.expm1(-added_hazard)
    possible = chance > float(info.tiny) ** (1 / 3)
    late = jnp.logaddexp(-added_hazard, log_rest + jnp.log(chance))
    hazard = entry_hazard - jnp.where(share * chance < 0.5, jnp.log1p(-share * chance), late)
    hazard = jnp.where(possible, hazard, 1)
    lives = jnp.clip(life._quantile(log1mexp(hazard), -hazard), 0 if entry is None else entry, stop)

    # Where some specimens never fail, rounding puts the last quantiles anywhere; their density is negligible.
    times = jnp.append(lives, stop)
    log_density = life._logpdf(times) + jnp.log(times) + entry_hazard - jnp.log(chance)
    usable = possible & (log_density[:-1] > -2 * depth) & (log_density[:-1] < np.inf)
    lost = possible & (jnp.sum(jnp.where(usable, 0, rule)) > float(info.eps) ** 0.4)
    weights = jnp.where(lost, jnp.nan, jnp.where(usable, rule * chance, 0))
    return jnp.where(usable, lives, lives[nodes // 2]), weights, ~(log_density[-1] > -depth)


def fisher_interval_censored(model: Model, values: jax.Array, specimen: Specimen) -> jax.Array:
    """The information in a specimen of which one learns only between which inspections it failed."""
    x, stop, times, entry = specimen
    end = jnp.max(jnp.where(times < np.inf, times, 0))
    end = end if stop is None else jnp.where(stop < np.inf, stop, end)
    start = jnp.zeros_like(end) if entry is None else entry
    inner = jnp.where(times > start, jnp.where(times < end, times, end), start)
    edges = jnp.concatenate([start[None], inner, end[None], jnp.full(1, np.inf, end.dtype)])
    lower, upper = edges[:-1], edges[1:]

    def outcomes(lower: jax.Array, upper: jax.Array, x: Covariate, entry: Any) -> Data:
        data = Data.interval(lower, upper, rows_like(x, lower), entry=entry, check=False)
        return data.replace(kinds=(Kind.RIGHT, Kind.LEFT, Kind.INTERVAL))

    # An outcome that cannot happen may have no finite score, so the likeliest stands in for it.
    at = conditional_distribution(model, stop_gradient(values))
    logliks = likelihood.row_logliks(at, outcomes(*stop_gradient((lower, upper, x, entry))))
    possible = (upper > lower) & (logliks > np.log(jnp.finfo(end.dtype).tiny) / 3)
    informative = jnp.sum(possible) > 1
    likeliest = jnp.argmax(jnp.where(possible, logliks, -np.inf))
    lower, upper = (jnp.where(possible, ends, ends[likeliest]) for ends in (lower, upper))
    values, rows = _stop_gradient_where(~informative, (values, (lower, upper, x, entry)))
    scores, logliks = _scores(model, values, outcomes(*rows))
    found = jnp.where(informative, _outer(scores, jnp.where(possible, jnp.exp(logliks), 0)), 0)
    return _nan_if_invalid(at(rows_like(stop_gradient(x), end[None])), found)


def _stop_gradient_where(condition: jax.Array, tree: Any) -> Any:
    """The tree with no derivative where the condition holds, so that no NaN comes back through it."""
    return jax.tree.map(lambda leaf: jnp.where(condition, stop_gradient(leaf), leaf), tree)


def _scores(model: Model, values: jax.Array, data: Data) -> tuple[jax.Array, jax.Array]:
    return jax.jacfwd(
        lambda values: (likelihood.row_logliks(conditional_distribution(model, values), data),) * 2,
        has_aux=True,
    )(values)


def _outer(scores: jax.Array, weights: jax.Array) -> jax.Array:
    return jnp.sum(weights[:, None, None] * (scores[:, :, None] * scores[:, None, :]), axis=0)


def _nan_if_invalid(life: Distribution, information: jax.Array) -> jax.Array:
    return jnp.where(jnp.all(life._valid()), information, jnp.nan)
