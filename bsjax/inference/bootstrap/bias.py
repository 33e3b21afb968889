"""Bias-corrected estimates, by the parametric bootstrap."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from bsjax.fitting import ConvergenceWarning, FitResult
from bsjax.inference.bootstrap import resampling
from bsjax.inference.bootstrap.resampling import REPLICATES, Progress
from bsjax.inference.estimate import TargetEstimate, canonical
from bsjax.inference.targets import Target
from bsjax.numerics.ranges import Range
from bsjax.numerics.tracing import is_concrete, namespace, without_gradient
from bsjax.sampling import Design
from bsjax.text import Printout, Tabulated, TextTable

_STATIC = {"static": True}
_COLUMNS = ("estimate", "corrected", "bias", "error")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Correction(Tabulated):
    """An estimate and its ``corrected`` value: dicts by parameter name, or arrays for a target.

    Attributes:
        bias: The mean of the refits less the estimate, and ``error`` its Monte Carlo standard error.
        failed: The refits that gave no estimate. The bias is that of the tests that do give one.
    """

    estimate: Any
    corrected: Any
    bias: Any
    error: Any
    failed: Any
    target: Target | None
    replicates: int = dataclasses.field(metadata=_STATIC)
    censoring: str = dataclasses.field(metadata=_STATIC)

    def _printout(self) -> Printout:
        title = f"bias correction from {self.replicates} simulated tests; censoring: {self.censoring}"
        columns = [getattr(self, name) for name in _COLUMNS]
        if self.target is not None:
            columns = [{self.target.label: column} for column in columns]
        leaves = jax.tree.leaves(columns)
        if not (is_concrete(leaves) and all(getattr(leaf, "shape", None) == () for leaf in leaves)):
            return Printout(title, [], [])
        rows = [(name, *(f"{column[name]:.6g}" for column in columns)) for name in columns[0]]
        notes = [f"{self.failed} refits gave no estimate and were left out."] if self.failed else []
        return Printout(title, [TextTable([("", *_COLUMNS), *rows])], notes)


def bias_corrected(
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
        columns = [{name: found[i] for name, found in each.items()} for i in range(len(_COLUMNS))]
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
