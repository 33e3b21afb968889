"""The bootstrap's pivot: the signed root of the likelihood ratio, at the value that generated a replicate.

Its distribution hardly depends on the parameters, and not at all for a quantile of a complete or Type II
censored log-location-scale sample. It is the same on every scale of the target, and it is still defined for a
replicate whose likelihood has no maximum.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from bsjax.aliases import Array
from bsjax.fitting import FitResult, Status
from bsjax.fitting.search import search_from
from bsjax.fitting.setup import Setup
from bsjax.inference.bootstrap.resampling import Progress, Resampling, resample
from bsjax.inference.constrained import PenalizedLikelihood, constraint_batch, locate, residual, set_up
from bsjax.inference.estimate import TargetEstimate, flattened, owners
from bsjax.inference.targets import cast
from bsjax.inference.targets.constraints import Constraint
from bsjax.numerics.batch import FEW_SAMPLES
from bsjax.numerics.batching import map_chunks, take, with_fallback
from bsjax.numerics.chunks import block_size, chunk_size, for_each_platform
from bsjax.numerics.compiling import compile_side_by_side, first_time
from bsjax.numerics.tracing import is_eager, module_of, namespace, without_gradient
from bsjax.optimize.multistart import screen_starts
from bsjax.optimize.newton import OptimizeResult, Termination, maximize

_LOCAL_ITERATIONS = 16
_GLOBAL_ITERATIONS = 150
_GLOBAL_COST = 8


class Calibration(NamedTuple):
    """The critical values for the lower and the upper bound, on a last axis, and how the refits ended."""

    critical: Array
    failed: Array
    at_limit: Array


class _Hypothesis(NamedTuple):
    """That the target has the value which it has in the fit that generated a replicate.

    Attributes:
        residual, error: The constraint's residual in that fit, and about its standard error. The residual is
            0 unless the estimate is infinite.
        direction: 1 if the residual rises with the target, and -1 if it falls.
        usable: Whether that fit converged.
    """

    constraint: Constraint
    value: Array
    residual: Array
    error: Array
    direction: Array
    usable: Array


def calibrate(estimate: TargetEstimate, plan: Resampling, tail: float, progress: Progress) -> Calibration:
    """The signed roots at which the profile gives bounds that each miss with probability ``tail``.

    With B replicates these are the order statistics of rank floor((B + 1) tail) from either end, which is
    valid for any B. A replicate without a pivot counts as the most extreme on each side. If the likelihood is
    unbounded, one without an interior maximum has no height to measure from. The data do have one, so the
    calibration is conditional on that, and B counts only those that do too.
    """
    tail_rank(plan.replicates, tail)
    parent = without_gradient(estimate.fit)
    constraints = cast(without_gradient(estimate.targets)._constraint(), estimate.dtype, estimate.shape)
    given = (
        owners(parent, estimate.shape),
        *flattened((constraints, estimate.origin, estimate.converged), estimate.shape),
    )
    if estimate.eager and is_eager(plan.scheme, plan.keys):
        _compile_ahead(parent, plan, given)
    hypotheses = (_hypotheses if estimate.eager else _traced_hypotheses)(parent, *given)
    hypotheses = jax.tree.map(lambda leaf: leaf.reshape(parent.status.size, -1).T, hypotheses)

    def statistic(refits: FitResult, owner: Array | None) -> tuple[Array, Array]:
        owner = np.zeros(refits.status.shape, int) if owner is None else owner
        each = jax.tree.map(lambda leaf: namespace(leaf, owner).asarray(leaf)[:, owner], hypotheses)
        refits = without_gradient(refits)
        roots = _on_host(refits, each) if is_eager(refits, each) else _in_chunks(refits, each)
        return roots.T, refits.status

    roots, status = resample(estimate.fit, plan, statistic, progress=progress)
    xp, status = namespace(roots), status[..., None]
    left_out = (status != Status.CONVERGED.value) & (status != Status.INVALID_DATA.value)
    left_out &= bool(parent.model.unbounded)
    lost, kept = xp.isnan(roots) & ~left_out, (~left_out).sum(axis=-2, keepdims=True)
    rank = xp.asarray(_rank(np.arange(plan.replicates + 1), tail))[kept]

    def order_statistic(roots: Array) -> Array:
        ordered = xp.sort(xp.where(left_out, np.inf, xp.where(lost, -np.inf, roots)), axis=-2)
        return xp.where(rank > 0, xp.take_along_axis(ordered, rank - 1, axis=-2), -np.inf)[..., 0, :]

    counts = (lost.sum(axis=-2), ((status != Status.CONVERGED.value) & ~lost).sum(axis=-2))
    return Calibration(
        xp.stack([order_statistic(-roots), -order_statistic(roots)], axis=-1).reshape(*estimate.shape, 2),
        *(part.reshape(estimate.shape).astype(np.int32) for part in counts),
    )


def _compile_ahead(parent: FitResult, plan: Resampling, given: tuple[Any, ...]) -> None:
    """In a first bootstrap of one fit, compile the refits' programs beside those of the constraint."""
    layout = jax.tree.structure((parent, plan.scheme, given)), parent.data.rows, plan.scheme.design.n
    if (
        parent.status.ndim
        or not parent.model.built_in
        or plan.replicates <= FEW_SAMPLES
        or not first_time(*layout)
    ):
        return
    many = np.zeros(FEW_SAMPLES + 1, int)

    def constraints() -> None:
        fit, (_, constraint, value, _) = locate(parent, traced=False), take(given, many)
        _hypotheses(parent, *given)
        residual(
            constraint_batch(fit.setup, many, constraint, samples=len(many)), fit.position[:, many], value
        )

    def refits() -> None:
        resample(parent, plan._replace(replicates=len(many)), lambda refits, _: refits.status)

    compile_side_by_side(
        *(
            [constraints, refits]
            if block_size(parent.data.rows * parent.model.cost, plan.replicates) > len(many)
            else []
        )
    )


def _rank(replicates: Any, tail: float) -> Any:
    return np.minimum(np.floor((replicates + 1) * tail + 1e-9), replicates).astype(np.int32)


def tail_rank(replicates: int, tail: float) -> int:
    rank = int(_rank(replicates, tail))
    if rank < 1:
        raise ValueError(
            f"{replicates} replicates cannot place a bound that misses with probability {tail:g}: it takes "
            f"at least {math.ceil(1 / tail - 1 - 1e-9)}, and ten times that for a steady one"
        )
    return rank


@np.errstate(all="ignore")
def _hypotheses(
    parent: FitResult, owner: Array, constraints: Constraint, value: Array, usable: Array
) -> _Hypothesis:
    fit = locate(parent, traced=module_of(owner) is not np)
    found = residual(constraint_batch(fit.setup, owner, constraints), fit.position[:, owner], value)
    direction = -module_of(owner).sign(found.by_target[0])
    return _Hypothesis(
        constraints, value, found.value[0], found.standard_errors(fit.cov[..., owner])[0], direction, usable
    )


_traced_hypotheses = jax.jit(_hypotheses)


def _on_host(refits: FitResult, hypotheses: _Hypothesis) -> np.ndarray:
    """The pivot of each refit, on a last axis, for each element of the target."""
    located = set_up(refits, traced=False, local=True)

    def roots(hypothesis: _Hypothesis) -> Array:
        def again(index: Array) -> Array:
            return _global_roots(refits[index], take(hypothesis, index))

        return with_fallback(*_local_roots(refits, *located, hypothesis), again)

    return np.stack([roots(take(hypotheses, element)) for element in range(len(hypotheses.value))])


@for_each_platform
def _in_chunks(refits: FitResult, hypotheses: _Hypothesis) -> jax.Array:
    cost = refits.data.rows * refits.model.cost

    def roots(hypothesis: _Hypothesis) -> Array:
        def first(index: Array) -> tuple[Array, Array]:
            return _local_roots(
                refits[index], *set_up(refits[index], traced=True, local=True), take(hypothesis, index)
            )

        def again(index: Array) -> Array:
            return _global_roots(refits[index], take(hypothesis, index))

        found = map_chunks(first, jax.numpy.arange(len(refits.status)), chunk_size(cost))
        return with_fallback(*found, again, chunk_size(_GLOBAL_COST * cost))

    return lax.map(roots, hypotheses)


@np.errstate(all="ignore")
def _local_roots(
    refits: FitResult, setup: Setup, estimate: Array, hypothesis: _Hypothesis
) -> tuple[Array, Array]:
    """The pivots from plain Newton steps, and where a global search is needed instead."""
    xp, usable = module_of(setup.size), _usable(refits, hypothesis)
    if setup.box:
        return xp.full_like(setup.size, np.nan), usable
    width = max(0.1, float(np.finfo(setup.size.dtype).eps) ** 0.1)
    objective = _objective(setup, hypothesis, width)
    limit = xp.where(usable & refits.converged, _LOCAL_ITERATIONS, 0)
    found = maximize(
        objective,
        estimate,
        limit,
        setup.domain,
        safeguarded=False,
        metric=setup.metric(estimate),
    )
    root = _signed_root(refits, setup, objective, found, estimate, hypothesis, most_penalty=10 * width**2)
    root = xp.where(usable & (found.termination == Termination.MAXIMUM.value), root, np.nan)
    return root, usable & xp.isnan(root)


@np.errstate(all="ignore")
def _global_roots(refits: FitResult, hypothesis: _Hypothesis) -> Array:
    """The pivots from every start. A search that stops short overstates the root, which is the safe side."""
    setup, estimate = set_up(refits, traced=module_of(refits.status) is not np)
    xp = module_of(setup.size)
    objective = _objective(setup, hypothesis, max(0.02, float(np.finfo(setup.size.dtype).eps) ** 0.19))
    middle = len(setup.candidates) // 2
    others = setup.starts() if refits.model.cost == 1 else setup.candidates[middle : middle + 1]
    starts = xp.concatenate([estimate[None], others])
    if refits.model.unbounded:  # All of those may have their threshold above the life that is held.
        starts = xp.concatenate([starts, screen_starts(objective, setup.candidates, [len(setup.candidates)])])
    limit = xp.where(_usable(refits, hypothesis), _GLOBAL_ITERATIONS, 0)
    found = search_from(setup, objective, starts, limit, 0.0).best
    return _signed_root(refits, setup, objective, found, estimate, hypothesis, most_penalty=0.5)


def _usable(refits: FitResult, hypothesis: _Hypothesis) -> Array:
    """Where a refit's log-likelihood is the highest that the model reaches, with or without a maximum."""
    last = Status.CONVERGED if refits.model.unbounded else Status.NOT_IDENTIFIED
    return hypothesis.usable & (refits.status <= last.value)


def _objective(setup: Setup, hypothesis: _Hypothesis, width: float) -> PenalizedLikelihood:
    constraints = constraint_batch(
        setup, module_of(setup.size).arange(len(setup.size)), hypothesis.constraint
    )
    return PenalizedLikelihood(
        setup.objective,
        setup.size,
        constraints,
        hypothesis.value,
        width * hypothesis.error[None],
        hypothesis.residual[None],
    )


def _signed_root(
    refits: FitResult,
    setup: Setup,
    objective: PenalizedLikelihood,
    found: OptimizeResult,
    estimate: Array,
    hypothesis: _Hypothesis,
    *,
    most_penalty: float,
) -> Array:
    """NaN where the constrained fit beats the free one, or more than a share ``most_penalty`` is penalty."""
    xp, eps = module_of(setup.size), float(np.finfo(setup.size.dtype).eps)

    def excess(position: Array) -> Array:
        return residual(objective.constraints, position, hypothesis.value).value[0] - hypothesis.residual

    left = excess(found.position)
    # The constraint gives way towards the refit's own estimate, which tells the side if that cannot.
    side = xp.where(xp.isnan(at_estimate := excess(estimate)), left, at_estimate)
    squared, penalty = 2 * (refits.loglik - setup.loglik(found.value)), (left / objective.width[0]) ** 2
    noise = 1e-4 + 32 * eps * xp.abs(refits.loglik)
    if refits.model.unbounded:  # Towards a pole it does, and a bound's search would call that value inside.
        squared, penalty = xp.maximum(squared, 0), xp.where(squared > 0, penalty, 0)
    sound = (squared > -100 * noise) & (squared < np.inf) & (penalty < most_penalty * abs(squared) + noise)
    # If the root is a straight line of slope 1/s, a penalty of width w leaves r^2 s^2/(s^2 + w^2), of which
    # a share w^2/(s^2 + w^2) is penalty. So r^2 is what is left, over one minus that share.
    share = xp.clip(penalty / xp.maximum(squared, noise), 0, 0.5)
    return xp.where(
        sound, xp.sign(side) * hypothesis.direction * xp.sqrt(xp.maximum(squared, 0) / (1 - share)), np.nan
    )
