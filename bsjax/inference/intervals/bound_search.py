"""The search for one profile-likelihood bound: the point where the signed root reaches a critical value.

The root r = sqrt(2 (maximum - profile)) is nearly straight in the target and the tether's pull gives its
slope, so Newton's method finds the bound in about four climbs. A bound that is too narrow is the fault to
avoid. Any point above the cutoff proves that its value is inside, but a value counts as outside only if the
climb there is sure. Where the likelihood may have several peaks, or the climb ended on a ridge so level that
it could not have felt a peak, the bound stands only once a climb from each of the other starts has failed to
beat it.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.fitting import FitResult
from bsjax.inference.targets.constraints import Tie
from bsjax.inference.tether import Base, Climb, Landscape, Reading
from bsjax.numerics.linalg import entries
from bsjax.numerics.tracing import choose

_MOST_CLIMBS = 80
_RUNNING = -1


class Bound(enum.IntEnum):
    """What one end of an interval is."""

    FOUND = 0
    OPEN = 1
    """It was not asked for, and is the end of the target's range."""
    UNBOUNDED = 2
    """It does not exist: the data cannot exclude the end of the target's range, which it is."""
    FAILED = 3
    """It could not be computed, and is NaN."""
    NO_ESTIMATE = 4
    """The fit did not converge, so it is NaN."""


class Request(NamedTuple):
    """One bound. All is on the target's unbounded scale.

    Attributes:
        origin: The estimate or, where that is ``endless``, a value beyond any of interest.
        error: The standard error, as a guess of how far to go.
        critical: The signed root to reach: negative for a lower bound.
        limit: The size from which a value counts as infinite.
    """

    base: Base
    tie: Tie
    origin: Any
    endless: Any
    error: Any
    critical: Any
    limit: Any
    wanted: Any


class End(NamedTuple):
    """The bound is the target at ``params``, plus ``correction``, drawn in to the estimate by ``share``.

    ``rate`` is how far it moves for a unit of log-likelihood. ``beyond`` says that it is as infinite as the
    estimate.
    """

    params: dict[str, Any]
    correction: Any
    share: Any
    rate: Any
    beyond: Any
    status: Any


class _Hit(NamedTuple):
    point: jax.Array
    root: jax.Array
    correction: jax.Array
    rate: jax.Array
    peak: jax.Array


class _State(NamedTuple):
    distance: jax.Array
    low: jax.Array
    high: jax.Array
    reach: jax.Array
    miss: jax.Array
    width: jax.Array
    inside: jax.Array
    last_peak: jax.Array
    start: jax.Array
    hit: _Hit
    check: jax.Array
    """Which of the other starts is being tried, from 1; 0 while searching."""
    tightened: jax.Array
    last_root: jax.Array
    beyond: jax.Array
    climbs: jax.Array
    status: jax.Array


def find_bound(fit: FitResult, request: Request) -> End:
    return _Search(fit, request).run()


class _Search:
    def __init__(self, fit: FitResult, request: Request) -> None:
        self.land, self.request, self.top = Landscape(fit), request, fit.loglik
        eps = float(jnp.finfo(fit.loglik.dtype).eps)
        self.slack = max(0.01, eps**0.19)
        self.tightenings = 2 if eps < 1e-10 else 1
        self.side = jnp.where(request.critical < 0, -1, 1).astype(fit.loglik.dtype)
        noise = 8 * eps * (abs(fit.loglik) + self.land.size)
        # So near the estimate that round-off hides the profile, the bound is found further out and drawn in.
        self.depth = jnp.maximum(abs(request.critical), jnp.clip(8 * jnp.sqrt(noise), 0.01, 1))
        self.tolerance = jnp.maximum(1e-4 * jnp.minimum(self.depth, 1), noise / self.depth)
        rival = self.land.chart.rival
        self.one_peak = jnp.asarray(False) if rival is None else self.top - self.depth**2 / 2 > rival
        self.checks = 1 + len(request.base.starts)
        self.furthest = request.limit - self.side * request.origin
        self.first = self.land.read(request.tie, request.base.point, request.origin, request.base.axes)
        rough = jnp.max(self.first.errors) / jnp.max(abs(self.first.drifts))
        error = jnp.where(request.error > 0, jnp.fmin(request.error, 10 * rough), rough)
        stride = jnp.where((error > 0) & (error < jnp.inf) & ~request.endless, self.depth * error, 2)
        # Beside a fatigue limit the standard error of a logarithm is vast, and says little of the profile.
        logarithmic = (request.limit < 1000) & (abs(request.origin) < request.limit)
        self.stride = jnp.where(logarithmic, jnp.minimum(stride, 4), stride)

    def run(self) -> End:
        request, point = self.request, self.request.base.point
        zero, count = jnp.zeros_like(self.top), jnp.int32(0)
        status = jnp.select(
            [
                ~request.wanted,
                (request.endless & (self.side > 0)) | (self.furthest <= 0),
                self.tolerance > 0.05,
            ],
            [Bound.OPEN.value, Bound.UNBOUNDED.value, Bound.FAILED.value],
            _RUNNING,
        ).astype(jnp.int32)
        usable = (self.first.errors > 0) & (self.first.errors < jnp.inf)
        state = _State(
            distance=jnp.minimum(self.stride, self.furthest),
            low=zero,
            high=zero + jnp.inf,
            reach=2 * self.stride,
            miss=zero + jnp.inf,
            width=self.slack * jnp.where(usable, self.first.errors, 0.5),
            inside=point,
            last_peak=point,
            start=point,
            hit=_Hit(point, zero + jnp.inf, zero, zero, jnp.asarray(False)),
            check=count,
            tightened=count,
            last_root=zero,
            beyond=jnp.asarray(False),
            climbs=count,
            status=status,
        )
        state = lax.while_loop(lambda state: state.status == _RUNNING, self.advance, state)
        hit = state.hit
        params = dict(self.land.params(entries(hit.point)))
        return End(
            params, hit.correction, abs(request.critical) / self.depth, hit.rate, state.beyond, state.status
        )

    def advance(self, state: _State) -> _State:
        land, request, base = self.land, self.request, self.request.base
        u, checking = request.origin + self.side * state.distance, state.check > 0
        start = jnp.concatenate([state.start[None], state.last_peak[None], base.starts])[state.check]
        # Under vmap a finished search still runs this; with no budget it holds nobody up.
        climb = land.climb(land.tethered(request.tie, u, state.width), start, base, state.status == _RUNNING)
        root = jnp.where(
            climb.value > -jnp.inf, jnp.sqrt(2 * jnp.maximum(self.top - climb.value, 0)), jnp.inf
        )
        reading = land.read(request.tie, climb.point, u, base.axes)

        beaten = checking & (root < state.hit.root - 4 * self.tolerance)
        reopened = state._replace(high=jnp.where(beaten, jnp.inf, state.high), check=jnp.int32(0))
        stepped = self.step(reopened, climb, root, reading)
        state = choose(checking & ~beaten, state._replace(check=state.check + 1), stepped)

        verdict = jnp.where(state.hit.root < jnp.inf, Bound.FOUND.value, Bound.FAILED.value)
        checked = state.check > jnp.where(self.one_peak & state.hit.peak, 0, self.checks)
        status = jnp.where(checked, verdict, state.status)
        spent = (status == _RUNNING) & (state.climbs >= _MOST_CLIMBS + 3 * self.checks)
        status = jnp.where(spent, Bound.FAILED.value, status).astype(jnp.int32)
        return state._replace(status=status, climbs=state.climbs + 1)

    def step(self, state: _State, climb: Climb, root: jax.Array, reading: Reading) -> _State:
        depth, distance, endless = self.depth, state.distance, self.request.endless
        point, sure = climb.point, climb.sure
        strain = jnp.sum((reading.gaps / state.width) ** 2)
        pull = self.side * jnp.sum(reading.gaps * reading.drifts / state.width**2)
        inside, miss = root < depth, abs(root - depth)
        adrift = endless & (state.low == 0) & ~inside  # No finite value is yet known to be inside.
        # A long stride may land on a plateau far below the profile. A shorter one will tell.
        outside = ~inside & sure & (climb.peak | (miss < 2) | (state.tightened > 0) | adrift)
        lost, exploring = ~inside & ~outside, inside & (state.high == jnp.inf)

        # Where the tether takes much of the strain, the profile is steeper than expected or ends in a wall.
        arrived, stretched = sure & (miss < self.tolerance), strain > 10 * (self.slack * root) ** 2
        tighten = arrived & stretched & (state.tightened < self.tightenings)
        beyond = adrift & outside & (distance <= self.stride)
        done = (arrived & ~tighten) | beyond
        own = jnp.sqrt(jnp.maximum(root**2 - strain, 0))
        rate = jnp.where(stretched | ~(pull > 0), 0, self.side / pull)
        hit = _Hit(point, root, (depth - own) * (depth + own) / 2 * rate, rate, climb.peak)

        # The profile has levelled off if neither its last stretch nor its slope could ever reach the cutoff.
        room, fallen = depth**2 - root**2, abs(root**2 - state.last_root**2)
        level = exploring & sure & ~endless & (distance > 2 * self.stride)
        level &= (abs(pull) * distance < jnp.minimum(5e-4 * room, root**2 / 5 + self.tolerance**2)) & (
            fallen < 0.05 * room
        )
        unbounded = ~done & (level | (inside & (distance >= self.furthest)))

        low, high = jnp.where(inside, distance, state.low), jnp.where(outside, distance, state.high)
        # A bracket that closes on no root had one end wrong, and the later evidence is the better.
        closed = high - low < 1e-3 * self.tolerance * self.stride * 0.03 ** state.tightened.astype(low.dtype)
        low = jnp.where(tighten | (closed & outside), 0, low)
        high = jnp.where(tighten | (closed & inside), jnp.inf, high)
        gone = distance - state.low
        reach = jnp.where(lost, gone / 3, jnp.where(inside, jnp.maximum(state.reach, 2 * gone), state.reach))
        newton = distance + (depth - root) * root / pull
        trusted = sure & (newton > low) & (newton < high) & ((high == jnp.inf) | (miss < 0.7 * state.miss))
        ahead = jnp.where(trusted, newton, (low + high) / 2)
        ahead = jnp.minimum(
            jnp.where(lost | (high == jnp.inf), jnp.minimum(ahead, low + reach), ahead), self.furthest
        )
        ahead = jnp.where(adrift & lost & (high == jnp.inf), distance + 4, ahead)
        # With no likelihood at all at the first try, only another start can help.
        stranded = lost & (root == jnp.inf) & endless & (state.climbs == 0)

        refreshed = jnp.clip(self.slack * reading.errors, state.width / 10, state.width * 100)
        refresh = exploring & sure & (miss > 0.05) & (state.tightened == 0) & ~jnp.isnan(refreshed)
        last_inside = jnp.where(inside, point, state.inside)
        return state._replace(
            distance=jnp.where(done | tighten | stranded, distance, ahead),
            low=low,
            high=high,
            reach=reach,
            miss=jnp.where(tighten | ~trusted, jnp.inf, miss),
            width=jnp.where(tighten, 0.03 * state.width, jnp.where(refresh, refreshed, state.width)),
            inside=last_inside,
            last_peak=jnp.where(inside & climb.peak, point, state.last_peak),
            start=jnp.where((sure & (miss < 0.5)) | (adrift & (root < jnp.inf)), point, last_inside),
            hit=choose(done, hit, state.hit._replace(root=jnp.full_like(root, jnp.inf))),
            check=(done | stranded).astype(jnp.int32),
            tightened=state.tightened + tighten.astype(jnp.int32),
            last_root=jnp.where(inside, root, state.last_root),
            beyond=beyond,
            status=jnp.where(unbounded, Bound.UNBOUNDED.value, state.status),
        )


def size_limit(linear: bool, dtype: Any) -> float:
    """Beyond the square root of the largest float, a target's own formula may overflow."""
    most = math.sqrt(float(jnp.finfo(dtype).max))
    return most if linear else math.log(most)
