"""Maximising the likelihood with a target held, by the solvers that fit.

The target is not constrained but tethered: its gap from the wanted value, in units of a small ``width``, is
squared and taken off the log-likelihood. Wherever that has its maximum, the likelihood is the greatest
possible for the value that the target has there. So the point lies on the profile exactly, a hair short of
where it was aimed, and bounds, ridges and walls need nothing that a fit does not already have.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax import likelihood
from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting import FitResult, coordinates
from bsjax.fitting.search import prepare
from bsjax.inference.targets.constraints import Tie, linked_params
from bsjax.numerics import linalg
from bsjax.numerics.linalg import Scalars, entries
from bsjax.optimize.multistart import shortlist
from bsjax.optimize.newton import Newton, Outcome, Terrain

_BUDGET = 150


class Base(NamedTuple):
    """The estimate in the coordinates of its chart.

    Attributes:
        axes: Columns that are each about one standard error long, and about uncorrelated.
        starts: Where else a climb may begin, in case the likelihood has several peaks.
    """

    point: jax.Array
    metric: jax.Array
    axes: jax.Array
    starts: jax.Array


class Reading(NamedTuple):
    """A tie at one point: its gaps, about their standard errors, and their derivatives in u."""

    gaps: jax.Array
    errors: jax.Array
    drifts: jax.Array


class Climb(NamedTuple):
    """The tethered maximum. Unless it is ``sure``, ``value`` is only a lower bound on it."""

    point: jax.Array
    value: jax.Array
    sure: jax.Array
    peak: jax.Array


class Landscape:
    """One fit's likelihood in the coordinates in which it was found. For use under a trace."""

    def __init__(self, fit: FitResult) -> None:
        problem, inputs = fit._problem, prepare(fit.model, fit._inputs)[0]
        self.model, self.data = fit.model, inputs.data
        own = coordinates.own_chart(problem, inputs)
        self.plain, self.chart = own is None, own or coordinates.plain_chart(problem, inputs)
        self.size = jnp.maximum(self.data.failures, 1).astype(self.data.y.dtype)
        self.terrain = Terrain(
            coordinates.Metric(self.chart, self.data), *coordinates.box(problem, inputs), self.chart.labels
        )

    def params(self, point: Scalars) -> Params:
        found = self.chart.params(point)
        return {name: jnp.asarray(found[name], self.size.dtype) for name in self.model.names}

    def loglik(self, point: Scalars, other: Data | None = None) -> jax.Array:
        """The log-likelihood of the fit's own data, or of ``other`` data."""
        if other is None:
            return likelihood.total(lambda x: self.chart.at(point, x), self.data.replace(x=self.chart.x))
        params = self.params(point)
        return likelihood.total(lambda x: self.model.distribution(params, x), other)

    def read(self, tie: Tie, point: jax.Array, u: Any, axes: jax.Array) -> Reading:
        def gaps(place: jax.Array) -> tuple[jax.Array, jax.Array]:
            *point, u = entries(place)
            found = tie.gaps(self.model, self.params(point), u)
            return found, found

        slopes, found = jax.jacfwd(gaps, has_aux=True)(jnp.append(point, u))
        along = jnp.sum(slopes[:, :-1, None] * axes[None], axis=1)
        return Reading(found, jnp.sqrt(jnp.sum(along**2, axis=1)), slopes[:, -1])

    def tethered(
        self, tie: Tie, u: Any, width: jax.Array, other: Data | None = None, offset: Any = None
    ) -> Callable[[Scalars], jax.Array]:
        """The objective, for each failure. ``offset`` is a gap to hold in place of zero."""
        stiffness = 1 / width

        def objective(point: Scalars) -> jax.Array:
            gaps = tie.gaps(self.model, self.params(point), u)
            strain = (gaps if offset is None else gaps - offset) * stiffness
            penalty = linalg.add(part**2 for part in entries(strain)) / 2
            return ((self.loglik(point, other) - penalty) * (1 / self.size)).astype(self.size.dtype)

        return objective

    def climb(
        self, objective: Callable[[Scalars], jax.Array], start: jax.Array, base: Base, live: Any
    ) -> Climb:
        """Climb, unless not ``live``, and check that nothing is left to gain."""
        summit = Newton(objective, start, self.terrain).climb(start, jnp.where(live, _BUDGET, 0))
        # The end of a ridge is as good as a peak. A wall that merely stopped the climb is not.
        gradient = jnp.where(summit.free, jnp.stack(jax.grad(objective)(entries(summit.position))), 0)
        both = summit.free[:, None] & summit.free[None, :]
        step, definite = linalg.solve(summit.curvature + jnp.where(both, 1e-3 * base.metric, 0), gradient)
        enough = max(1e-5, float(jnp.finfo(start.dtype).eps) ** 0.4)
        level = definite & (self.size * jnp.sum(step * gradient) < enough) & jnp.isfinite(summit.value)
        peak = summit.outcome == Outcome.PEAK.value
        return Climb(summit.position, summit.value * self.size, level | peak, peak)


def locate(fit: FitResult, _: None) -> Base:
    """Find the estimate in its chart."""
    land = Landscape(fit)
    chart, model, dtype = land.chart, fit.model, fit.loglik.dtype
    goal = linked_params(model, fit.params)
    if land.plain:
        point = jnp.stack([goal[model.names.index(name)] for name in fit.free])
    else:
        errors = jnp.stack(
            [fit.stderr[n] / (fit.params[n] if n in model.positive else 1) for n in model.names]
        )
        guesses = jnp.concatenate(list(chart.starts)) if chart.rival is None else chart.starts[0][:1]
        ends, misses = jax.vmap(lambda guess: _invert(land, goal, errors, guess))(guesses)
        point = ends[jnp.argmin(jnp.where(jnp.isnan(misses), jnp.inf, misses))]
    moving = len(point) - chart.labels
    metric = land.terrain.metric(point)[0]
    inner = metric[:moving, :moving]
    inner += linalg.diagonal_matrix(64 * jnp.finfo(dtype).eps * linalg.diagonal(inner))
    root = jnp.linalg.cholesky(inner * land.size)
    axes = lax.linalg.triangular_solve(root, jnp.eye(moving, dtype=dtype), left_side=True, lower=True).T
    starts = jnp.concatenate([point[None], shortlist(land.loglik, chart.starts)])
    return Base(point, metric, jnp.pad(axes, ((0, chart.labels), (0, 0))), starts)


def _invert(
    land: Landscape, goal: jax.Array, errors: jax.Array, guess: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The point that has these parameters, and how far it misses. It serves only as a start."""
    moving = len(guess) - land.chart.labels

    def miss(free: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = (
            linked_params(land.model, land.params(entries(free) + entries(guess)[moving:])) - goal
        ) / errors
        return found, found

    def advance(state: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        free, _, steps = state
        slopes, found = jax.jacfwd(miss, has_aux=True)(free)
        step = jnp.linalg.solve(slopes, found)
        longest = 1 + jnp.max(abs(free)) / 2
        return free - step * jnp.minimum(1, longest / jnp.max(abs(step))), jnp.max(abs(found)), steps + 1

    close = float(jnp.finfo(guess.dtype).eps) ** 0.4
    first = (guess[:moving], jnp.full((), jnp.inf, guess.dtype), jnp.int32(0))
    free, left, _ = lax.while_loop(lambda state: (state[1] > close) & (state[2] < 40), advance, first)
    return jnp.concatenate([free, guess[moving:]]), left
