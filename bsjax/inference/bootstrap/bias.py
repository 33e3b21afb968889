"""Bias-corrected estimates, by the parametric bootstrap."""

import warnings
from typing import Any

import numpy as np

from bsjax.fitting import ConvergenceWarning, FitResult
from bsjax.inference.bootstrap import resampling
from bsjax.inference.bootstrap.resampling import REPLICATES, Progress
from bsjax.inference.correction import COLUMNS, Correction
from bsjax.inference.estimate import TargetEstimate, canonical
from bsjax.numerics.ranges import Range
from bsjax.numerics.tracing import is_concrete, namespace, without_gradient
from bsjax.sampling import Design


def bootstrap_correction(
    fit: FitResult,
    target: Any = None,
    *,
    key: Any = None,
    replicates: int = REPLICATES,
    design: Design | None = None,
    progress: Progress = None,
) -> Correction:
    """The corrected parameters, or target; see :meth:`bsjax.Fit.bias_corrected`."""
    estimated = None if target is None else TargetEstimate(fit, target)
    plan, axis = resampling.request(fit, key, replicates, design), fit.status.ndim
    fit.warn_unless_converged(stacklevel=4)
    fit = canonical(fit)
    params, good = resampling.resample(
        fit, plan, lambda refits, _: without_gradient((refits.params, refits.converged)), progress=progress
    )
    good = good & namespace(good, fit).asarray(fit.converged)[..., None]
    if estimated is None:
        each = {
            name: _correct(value, params[name], good, fit.model.range(name), axis)
            for name, value in fit.params.items()
        }
        columns = [{name: found[i] for name, found in each.items()} for i in range(len(COLUMNS))]
    else:
        room = (..., *[None] * len(estimated.target.shape))
        values = without_gradient(
            without_gradient(estimated.target).value(
                fit.model, {name: value[room] for name, value in params.items()}
            )
        )
        good = good[room] & namespace(values).isfinite(values)
        columns = list(_correct(estimated.delta.value, values, good, estimated.target._range, axis))
    failed = (~good).sum(axis=axis).astype(np.int32)
    if is_concrete(failed) and not axis and fit.converged and np.max(failed) > 0.05 * plan.replicates:
        message = f"{np.max(failed)} of {plan.replicates} refits gave no estimate; the bias is the others'"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    estimate, corrected, bias, error = columns
    wanted = None if estimated is None else estimated.target
    return Correction(estimate, corrected, bias, error, failed, wanted, plan.replicates, plan.censoring)


def _correct(estimate: Any, values: Any, good: Any, scale: Range, axis: int) -> tuple[Any, ...]:
    """The estimate is moved from itself as far as the refits' mean is, the other way, on its own scale.

    For a positive quantity that divides by the factor by which the refits overshoot, which is exact for a
    scale parameter and cannot leave the range.
    """
    xp, centre = namespace(estimate, values, good), without_gradient(estimate)
    count = good.sum(axis=axis).astype(values.dtype)
    with np.errstate(invalid="ignore", divide="ignore"):
        moves = xp.where(good, values - xp.expand_dims(centre, axis), 0)
        bias = moves.sum(axis=axis) / count
        error = xp.sqrt(xp.maximum((moves**2).sum(axis=axis) / count - bias**2, 0) / (count - 1))
        corrected = scale.unlink(scale.link(estimate) + (scale.link(centre) - scale.link(centre + bias)))
    return (
        xp.where(count > 0, estimate, np.nan)[()],
        xp.where(bias == 0, estimate, corrected)[()],
        bias,
        error,
    )
