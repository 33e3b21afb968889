"""Bounds on a target's unbounded scale: its estimate and standard error, and the profile at any depth."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood
from bsjax.fitting import FitResult
from bsjax.fitting.search import counted_rows
from bsjax.inference.intervals.bound_search import Bound, End, Request, find_bound, size_limit
from bsjax.inference.sweeps import bare, held, spread, sweep
from bsjax.inference.targets import Quantile, Target, as_target, cast
from bsjax.inference.targets.scales import Scale
from bsjax.inference.tether import Base, locate
from bsjax.numerics.tracing import is_concrete, is_eager

# A life this many e-folds beyond the longest in the data stands in for an infinite one.
_FAR = 20.0
# Searches differ in length, and a chunk of a batch waits for its slowest.
_EFFORT = 8


class Measure(NamedTuple):
    """A target's value; that and its standard error on the unbounded scale; and whether it is known."""

    value: Any
    linked: Any
    error: Any
    known: Any


def _measure(fit: FitResult, item: tuple[Target, dict[str, Any]]) -> Measure:
    (target, params), model = item, fit.model
    free, fixed = {name: params[name] for name in fit.free}, fit.fixed

    def both(free: dict[str, Any]) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        value, linked = target._both(model, {**fixed, **free})
        return linked, (value, linked)

    slopes: dict[str, Any] = {}
    if free:
        slopes, (value, linked) = jax.jacfwd(both, has_aux=True)(free)
    else:
        value, linked = both(free)[1]
    slope = jnp.stack([slopes.get(name, jnp.zeros_like(linked)) for name in model.names])
    # A parameter at a bound has no variance, which matters only to a target that depends on it.
    cov = jnp.where((slope[:, None] == 0) | (slope[None, :] == 0), jnp.nan_to_num(fit.cov), fit.cov)
    variance = jnp.sum(slope[:, None] * cov * slope[None, :])
    error = jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
    return Measure(value, linked, error, jnp.asarray(target._is_known(model, fixed, free)))


def _level(fit: FitResult, item: tuple[Target, dict[str, Any], Any]) -> tuple[jax.Array, jax.Array]:
    """The target at a bound's parameters, and a zero with the bound's derivative (the envelope theorem)."""
    target, params, rate = item
    params = {**params, **fit.fixed}
    linked = target._linked(fit.model, params)
    loglik = likelihood.total(lambda x: fit.model.distribution(params, x), counted_rows(fit.data))
    return jax.lax.stop_gradient(linked), _slope_only(linked + rate * (loglik - fit.loglik))


@jax.custom_jvp
def _slope_only(value: jax.Array) -> jax.Array:
    return jnp.zeros_like(value)


@jax.custom_jvp
def _one(value: jax.Array) -> jax.Array:
    return jnp.ones_like(value)


# A second derivative would need that of the bound's parameters. It comes out NaN and not wrong.
_slope_only.defjvp(lambda primals, tangents: (_slope_only(*primals), _one(*primals) * tangents[0]))
_one.defjvp(lambda primals, tangents: (_one(*primals), jnp.nan * tangents[0]))


class Subject:
    """A target of a fit, measured and reviewed. Arrays have ``shape``: the batch's, then the target's."""

    def __init__(self, fit: FitResult, wanted: Any) -> None:
        self.fit, self.batch, self.dtype = bare(fit), fit.status.shape, fit.loglik.dtype
        self.target = as_target(wanted, fit.model, fit.data.x)
        self.shape = (*self.batch, *self.target.shape)
        self.targets = cast(self.target, self.dtype, self.shape)
        self.eager = is_eager(self.fit, self.target)
        self.xp = np if self.eager else jnp
        self.converged = self.each(self.fit.converged)
        self.measure: Measure = sweep(
            _measure, self.fit, (self.targets, self.each(self.fit.params)), self.shape
        )
        if self.eager and not self.batch and self.fit.converged:
            self.target._review(fit.model, self.fit.params, self.measure.value)
        self._base: Base | None = None

    def each(self, tree: Any) -> Any:
        """What a fit has one of, for each element of the target."""
        return spread(tree, len(self.batch), self.shape)

    @property
    def base(self) -> Base:
        if self._base is None:
            self._base = sweep(locate, held(self.fit), None, self.batch)
        return self._base

    @property
    def endless(self) -> Any:
        """Where a life quantile is infinite, as below a fatigue limit."""
        return (self.measure.linked == np.inf) & isinstance(self.target, Quantile)

    @property
    def origin(self) -> Any:
        """The estimate on the unbounded scale, or a stand-in for an endless one."""
        y = held(self.fit.data.y)
        far = self.each(self.xp.log(self.xp.max(y, axis=-1)) + _FAR)
        return self.xp.where(self.endless, far, held(self.measure.linked))

    def wald(self, critical: Any) -> tuple[Any, Any]:
        """The bounds, on the unbounded scale, and their statuses. ``critical`` adds a last axis."""
        xp, (_, linked, error, _) = self.xp, self.widened(self.measure, critical)
        with np.errstate(invalid="ignore"):
            bound = linked + xp.asarray(critical, self.dtype) * error
        status = xp.where(xp.isfinite(bound) & (error > 0), Bound.FOUND.value, Bound.FAILED.value)
        return self._settle(bound, status, critical)

    def profile(self, critical: Any) -> tuple[Any, Any]:
        """Where the signed root of the likelihood ratio reaches each critical value, as in :meth:`wald`."""
        xp, shape = self.xp, (*self.shape, np.shape(critical)[-1])
        measure = self.widened(held(self.measure), critical)
        if not self.fit.free:
            return self._settle(measure.linked, np.full(shape, Bound.FAILED.value), critical)
        depth = xp.broadcast_to(xp.asarray(critical, self.dtype), shape)
        tie = cast(held(self.targets)._tie(), self.dtype, self.shape)
        tie, origin, endless, converged = self.widened(
            (tie, self.origin, self.endless, self.converged), critical
        )
        limit = np.full(shape, size_limit(self.target.scale is Scale.IDENTITY, self.dtype), self.dtype)
        wanted = converged & ~measure.known & xp.isfinite(origin) & xp.isfinite(depth)
        base = spread(self.base, len(self.batch), shape)
        request = Request(base, tie, origin, endless, measure.error, depth, limit, wanted)
        end: End = sweep(find_bound, held(self.fit), request, shape, effort=_EFFORT)

        found = (end.status == Bound.FOUND.value) & ~end.beyond
        start = spread(held(self.fit.params), len(self.batch), shape)
        params = {name: xp.where(found, end.params[name], start[name]) for name in start}
        targets, slope = self.widened(self.targets, critical), 0
        if self.eager:
            linked = sweep(_measure, self.fit, (targets, params), shape).linked
        else:
            linked, slope = sweep(_level, self.fit, (targets, params, xp.where(found, end.rate, 0)), shape)
        with np.errstate(invalid="ignore"):
            bound = linked + end.correction
            bound = xp.where((end.share < 1) & ~endless, origin + end.share * (bound - origin), bound) + slope
        bound = xp.where(end.beyond, np.inf, bound)
        # An infinite estimate of another kind, such as a mean, leaves nothing to search from.
        outward = xp.isinf(measure.linked) & (xp.sign(measure.linked) == xp.sign(depth))
        status = xp.where(wanted, end.status, xp.where(outward, Bound.UNBOUNDED.value, Bound.FAILED.value))
        status = xp.where((status == Bound.FOUND.value) & xp.isnan(bound), Bound.FAILED.value, status)
        return self._settle(bound, status, critical)

    def widened(self, tree: Any, critical: Any) -> Any:
        return spread(tree, len(self.shape), (*self.shape, np.shape(critical)[-1]))

    def _settle(self, bound: Any, status: Any, critical: Any) -> tuple[Any, Any]:
        xp = self.xp
        linked, known, converged = self.widened(
            (self.measure.linked, self.measure.known, self.converged), critical
        )
        status = xp.where(converged, xp.where(known, Bound.FOUND.value, status), Bound.NO_ESTIMATE.value)
        end = xp.where(xp.asarray(critical) < 0, -np.inf, np.inf).astype(self.dtype)
        other = xp.where(status == Bound.UNBOUNDED.value, end, np.nan)
        return xp.where(status == Bound.FOUND.value, xp.where(known, linked, bound), other), status.astype(
            np.int32
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Profile:
    """A profile log-likelihood: ``loglik`` at ascending ``values`` of a target, and the signed ``root``.

    ``root`` is sqrt(2 (maximum - loglik)), negative below the estimate. Where it is straight, Wald's interval
    is good. The curve stops short on a side where the likelihood levels off.
    """

    label: str
    values: np.ndarray
    loglik: np.ndarray
    root: np.ndarray


def profile(fit: FitResult, target: Any, *, depth: float = 3.3, points: int = 41) -> Profile:
    """The profile of one target of one concrete fit, at ``points`` roots from ``-depth`` to ``depth``."""
    if not (isinstance(points, int) and points >= 3 and 0 < depth < np.inf):
        raise ValueError(
            f"a profile needs 3 or more points and a positive depth, not {points!r} and {depth!r}"
        )
    subject = Subject(fit, target)
    if subject.shape or not subject.eager or not is_concrete(fit):
        raise ValueError("a profile is of one quantity of one fit, outside any transform")
    fit.warn_unless_converged(stacklevel=4)
    root = np.linspace(-depth, depth, points)
    values = subject.target.scale.unlink(subject.profile(root)[0])
    kept = np.isfinite(subject.target.scale.link(values)) & ~subject.measure.known
    return Profile(subject.target.label, values[kept], float(fit.loglik) - root[kept] ** 2 / 2, root[kept])
