"""The exact bound from a test in which nothing failed, when all parameters but one are fixed.

The likelihood is then the chance of no failure at all, and has no maximum. But the test excludes every value
of the parameter at which that chance is below 1 - level, and so bounds any target on one side. For a Weibull
of known shape k this is the Weibayes bound, scale >= (sum(t^k) / -log(1 - level))^(1/k).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting import FitResult, Status, loglik
from bsjax.inference.intervals.bound_search import Bound
from bsjax.inference.intervals.result import ZERO_FAILURE, Interval
from bsjax.inference.targets import as_target
from bsjax.models import Model
from bsjax.numerics.roots import nearest_root
from bsjax.numerics.tracing import is_concrete, is_eager

# The root, and then points on both sides of it, in steps of the search. They show which side is excluded.
_PROBES = np.concatenate([[0], np.geomspace(1e-3, 8, 24), -np.geomspace(1e-3, 8, 24)])
_STEP = 4.0


def applies(fit: FitResult) -> bool:
    """Whether this is one concrete fit with no failure, no estimate and one free parameter."""
    if len(fit.free) != 1 or not is_concrete(fit) or fit.status.ndim:
        return False
    if fit.data.right_truncation is not None and np.any(np.asarray(fit.data.right_truncation) < np.inf):
        return False  # A runout in such a sample did fail, by its limit.
    return int(fit.status) not in (Status.CONVERGED, Status.INVALID_DATA) and not fit.data.failures


def advice(fit: FitResult) -> str:
    """A sentence that points to the bound, or nothing if this fit has none."""
    if not applies(fit):
        return ""
    return (
        f"No specimen failed, so there is no estimate. But as only {fit.free[0]} is free, there is an exact "
        "one-sided bound (Weibayes): ask for it with fit.interval(target, side='lower'), or with "
        "'bsjax fit --quantile 0.1 --side lower'."
    )


def interval(fit: FitResult, wanted: Any, level: float, side: str, tail: float) -> Interval | None:
    """The range of a target over the values that the test does not exclude with error probability ``tail``.

    It is None where the method does not apply: under a transform, for a batch, if those values are not a
    half-line, or if the target is not monotone along it.
    """
    if not applies(fit) or not is_eager(wanted):
        return None
    model, (name,) = fit.model, fit.free
    target = as_target(wanted, model, fit.data.x)
    values, excess = map(np.asarray, _probe(model, name, fit.fixed, fit.data, np.log(tail)))
    sides = np.arange(1, _PROBES.size).reshape(2, -1)
    # A far probe may overflow to NaN, which shows nothing.
    allowed = [rows for rows in sides if excess[rows[0]] > 0 and not np.any(excess[rows] < 0)]
    excluded = [rows for rows in sides if excess[rows[0]] < 0 and not np.any(excess[rows] > 0)]
    if len(allowed) != 1 or len(excluded) != 1:
        return None
    values = np.clip(values[[0, *allowed[0]]], *fit.bounds.get(name, (-np.inf, np.inf))).astype(values.dtype)
    target.review(model, {**fit.fixed, name: values[0]})
    column = values.reshape(-1, *[1] * len(target.shape))
    along = np.asarray(target.value(model, {**fit.fixed, name: column}))
    edge, slack = along[0], np.sqrt(np.finfo(along.dtype).eps)
    rises, falls = (
        np.any((sign * along > sign * edge) & ~np.isclose(along, edge, rtol=slack, atol=0), axis=0)
        for sign in (1, -1)
    )
    if np.any(rises & falls):
        return None

    fields: dict[str, Any] = {}
    for end, unbounded, infinity in (("lower", falls, -np.inf), ("upper", rises, np.inf)):
        status = np.where(unbounded, Bound.UNBOUNDED.value, Bound.FOUND.value).astype(np.int32)
        if side not in (end, "two"):
            status = np.full_like(status, Bound.OPEN.value)
        limit = np.asarray(target._range.unlink(infinity), edge.dtype)
        fields |= {end: np.where(status == Bound.FOUND.value, edge, limit)[()], f"{end}_status": status[()]}
    none = np.zeros(target.shape, np.int32)[()]
    fields |= {"estimate": np.full_like(edge, np.nan)[()], "failed": none, "at_limit": none}
    return Interval(**fields, target=target, level=float(level), side=side, method=ZERO_FAILURE)


@jax.jit(static_argnums=(0, 1))
def _probe(model: Model, name: str, fixed: Params, data: Data, log_tail: Any) -> tuple[jax.Array, jax.Array]:
    """The parameter at each probe, and there the log of the chance of no failure, less ``log_tail``."""
    scale, dtype = model.range(name), data.y.dtype

    def excess(linked: jax.Array) -> jax.Array:
        return loglik(model, {**fixed, name: scale.unlink(linked)}, data) - jnp.asarray(log_tail, dtype)

    centre = jnp.asarray(scale.link(model.start[name]), dtype)
    step = jnp.maximum(_STEP, abs(centre))
    probes = nearest_root(excess, centre, step) + step * _PROBES.astype(dtype)
    return scale.unlink(probes), jax.vmap(excess)(probes)
