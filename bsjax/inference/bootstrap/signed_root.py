"""The bootstrap's pivot: the signed root of the likelihood ratio, at the value that generated a replicate.

Its distribution hardly depends on the parameters, and not at all for a quantile of a complete or Type II
censored log-location-scale sample. It is the same on every scale of the target, and it is still defined for a
replicate whose likelihood has no maximum.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.fitting import FitResult, Status
from bsjax.inference.bootstrap.resampling import Progress, Resampling, resample
from bsjax.inference.intervals.profile import Subject
from bsjax.inference.sweeps import halves, held, map_hastily, pick
from bsjax.inference.targets import cast
from bsjax.inference.targets.constraints import Tie
from bsjax.inference.tether import Base, Landscape
from bsjax.numerics.batching import map_replicates, merge, redo
from bsjax.numerics.devices import chunk_size
from bsjax.numerics.linalg import UNROLLED, Scalars, dot, entries
from bsjax.numerics.tracing import is_concrete, namespace
from bsjax.optimize.sprint import sprint

_SPRINT = 10
_CAREFUL_COST = 8
_FEW = 2**16


class _Case(NamedTuple):
    parent: FitResult
    base: Base
    tie: Tie
    origin: Any
    refit: FitResult


class Calibration(NamedTuple):
    """The critical values for the lower and the upper bound, on a last axis, and how the refits ended."""

    critical: Any
    failed: Any
    at_limit: Any


def calibrate(subject: Subject, plan: Resampling, tail: float, progress: Progress) -> Calibration:
    """The signed roots at which the profile gives bounds that each miss with probability ``tail``.

    With B replicates these are the order statistics of rank floor((B + 1) tail) from either end, which is
    valid for any B. A replicate without a pivot counts as the most extreme on each side.
    """
    batch, count = subject.batch, plan.replicates
    rank = tail_rank(count, tail)
    tie = cast(held(subject.targets)._tie(), subject.dtype, subject.shape)
    elements = jax.tree.map(lambda leaf: leaf.reshape(*batch, -1).T, (tie, subject.origin))
    parent, base = held(subject.fit), subject.base

    def statistic(refits: FitResult, owner: Any) -> tuple[Any, Any]:
        refits = held(
            FitResult(
                parent._problem, refits._inputs._replace(data=refits.data.replace(ranks=None)), refits._answer
            )
        )

        def roots(element: Any) -> Any:
            return _roots(_Case(parent, base, element[0], element[1], refits), owner)

        if is_concrete(refits, elements):
            found = np.stack([roots(pick(elements, i)) for i in range(len(elements[1]))])
        else:
            found = lax.map(roots, elements)
        return found.T, refits.status != Status.CONVERGED.value

    roots, unconverged = resample(subject.fit, plan, statistic, pad=True, progress=progress)
    xp = namespace(roots)
    lost = xp.isnan(roots)
    low = xp.sort(xp.where(lost, -np.inf, roots), axis=-2)[..., rank - 1, :]
    high = xp.sort(xp.where(lost, np.inf, roots), axis=-2)[..., count - rank, :]
    counts = (lost.sum(axis=-2), (unconverged[..., None] & ~lost).sum(axis=-2))
    return Calibration(
        -xp.stack([high, low], axis=-1).reshape(*subject.shape, 2),
        *(part.reshape(subject.shape).astype(np.int32) for part in counts),
    )


def tail_rank(replicates: int, tail: float) -> int:
    rank = math.floor((replicates + 1) * tail + 1e-9)
    if rank < 1:
        raise ValueError(
            f"{replicates} replicates cannot place a bound that misses with probability {tail:g}: it takes "
            f"at least {math.ceil(1 / tail - 1 - 1e-9)}, and ten times that for a steady one"
        )
    return min(rank, replicates)


def _roots(case: _Case, owner: Any) -> Any:
    """The pivot of each refit. ``owner`` says to which of a batch of parents each belongs."""
    (own_refit, shared_refit), given = halves(case.refit), tuple(case[1:4])
    nothing = jax.tree.map(lambda _: None, (case.parent, *given))
    if owner is None:
        own, shared = _Case._make((*nothing, own_refit)), case._replace(refit=shared_refit)
    else:
        own_parent, shared_parent = halves(case.parent)
        own = _Case._make((*pick((own_parent, *given), owner), own_refit))
        shared = _Case._make((shared_parent, *nothing[1:], shared_refit))
    cost = case.refit.data.rows * case.refit.model.cost
    careful = (_Pivot(careful=True), own, shared, chunk_size(_CAREFUL_COST * cost))
    if case.parent.bounds or len(case.parent.free) > UNROLLED:
        return map_replicates(*careful)[0]
    found = map_replicates(_Pivot(careful=False), own, shared, chunk_size(cost))
    if is_concrete(found) and 0 < found[1].sum() * cost <= _FEW:
        found[0][found[1]] = map_hastily(careful[0], pick(own, found[1]), shared, careful[3] // 4 or 1)[0]
        return found[0]
    return redo(*careful, results=found, where=found[1])[0]


@dataclasses.dataclass(frozen=True)
class _Pivot:
    """One replicate's signed root, or NaN; and whether a careful climb might find what a sprint did not."""

    careful: bool

    def __call__(self, own: _Case, shared: _Case) -> tuple[jax.Array, jax.Array]:
        parent, base, tie, u, refit = jax.tree.map(jnp.asarray, merge(own, shared))
        land, model, eps = Landscape(parent), parent.model, float(jnp.finfo(u.dtype).eps)
        usable = parent.converged & (refit.status <= Status.NOT_IDENTIFIED.value)
        # The true parameters meet the tie, so they are where the climb starts.
        truth = land.read(tie, base.point, u, base.axes)
        slack = max(0.02 if self.careful else 0.1, eps**0.19 if self.careful else eps**0.1)
        width = slack * truth.errors
        objective = land.tethered(tie, u, width, refit.data, truth.gaps)
        if self.careful:
            # A climb that stops short, as on the way to an infinite scale, overstates the root: that is safe.
            end, value, *_ = land.climb(objective, base.point, base, usable)
            point, sure = entries(end), jnp.isfinite(value)
        else:
            point, value, sure = _sprint(land, objective, base)

        pull = (tie.gaps(model, land.params(point), u) - truth.gaps)[0]
        gap = (tie.gaps(model, refit.params, u) - truth.gaps)[0]
        side = jnp.sign(jnp.where(jnp.isnan(gap), pull, gap)) * -jnp.sign(truth.drifts[0])
        squared, strain = 2 * (refit.loglik - value), (pull / width[0]) ** 2
        noise = 1e-4 + 32 * eps * abs(refit.loglik)
        sure &= (squared > -100 * noise) & (
            strain < (0.5 if self.careful else 10 * slack**2) * abs(squared) + noise
        )
        # The tether gave way a little. As the root is nearly straight, its value at the tie follows.
        share = jnp.clip(strain / jnp.maximum(squared, noise), 0, 0.5)
        root = side * jnp.sqrt(jnp.maximum(squared, 0) / (1 - share))
        return jnp.where(usable & sure, root, jnp.nan), usable & ~sure


def _sprint(land: Landscape, objective: Any, base: Base) -> tuple[Scalars, jax.Array, jax.Array]:
    centre = entries(base.point)
    if land.chart.rival is not None:  # Such a chart is already centred and scaled.
        finish = sprint(objective, centre, _SPRINT)
        return finish.point, finish.value * land.size, finish.peak
    rows = [entries(row) for row in entries(base.axes * jnp.sqrt(land.size))]

    def moved(moves: Scalars) -> Scalars:
        return [at + dot(row, moves) for at, row in zip(centre, rows, strict=True)]

    finish = sprint(
        lambda moves: objective(moved(moves)), [jnp.zeros_like(centre[0])] * len(rows[0]), _SPRINT
    )
    return moved(finish.point), finish.value * land.size, finish.peak
