"""What is shown of a fit."""

import jax
import numpy as np

from bsjax.fitting import FitResult, Status
from bsjax.fitting.result import advice
from bsjax.inference.intervals import zero_failures
from bsjax.numerics.tracing import is_concrete, without_gradient
from bsjax.text import Summary


def summarise(fit: FitResult) -> Summary:
    leaves = jax.tree.leaves(fit)
    if not is_concrete(leaves) or not all(
        isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves
    ):
        return Summary(f"{fit.model.name} fit (no concrete values)", [], [])
    return _batch(fit) if fit.status.ndim else _single(fit)


def _single(fit: FitResult) -> Summary:
    status, data = Status(int(fit.status)), fit.data
    outcomes = f"{counted(data.failures, 'failure')}, {counted(data.runouts, 'runout')}"
    title = f"{fit.model.name} fit of {counted(data.n, 'specimen')} ({outcomes}): {status.name}"
    table: list[tuple[str, ...]]
    if status is Status.CONVERGED:
        table = [("parameter", "estimate", "std. error")]
        for name, value in fit.params.items():
            error = float(fit.stderr[name])
            shown = "fixed" if name in fit.fixed else "at bound" if np.isnan(error) else f"{error:.4g}"
            table.append((name, f"{float(value):.7g}", shown))
        notes = [f"log-likelihood {float(fit.loglik):.4f}   AIC {fit.aic:.2f}   BIC {fit.bic:.2f}"]
        notes += other_maximum(fit)
        if fit.model.note and not fit.other_maximum.loglik > fit.loglik:  # Or else that has just been said.
            notes.append(fit.model.note)
    else:
        table = [("parameter", "search ended at")]
        table += [(name, f"{float(value):.4g}") for name, value in fit.params.items()]
        notes = [f"These are not estimates. {remedy(fit)}"]
    if (
        fit.model.needs_x is False
        and data.x is not None
        and any(np.ptp(np.asarray(x)) for x in jax.tree.leaves(data.x))
    ):
        notes.append("This model has no covariate: specimens at different x are pooled.")
    return Summary(title, table, notes)


def _batch(fit: FitResult) -> Summary:
    status, good = np.asarray(fit.status), np.asarray(fit.converged)
    table: list[tuple[str, ...]] = []
    if good.any():
        table.append(("over converged fits", "mean", "std. dev."))
        for name, values in fit.params.items():
            kept = np.asarray(values)[good]
            table.append((name, f"{kept.mean():.6g}", f"{kept.std():.4g}"))
    codes, counts = np.unique(status, return_counts=True)
    notes = [
        ", ".join(f"{count} {Status(int(code)).name}" for code, count in zip(codes, counts, strict=True))
    ]
    if doubtful := np.isfinite(fit.other_maximum.loglik).sum():
        notes.append(f"{doubtful} have another maximum of about the same height: see other_maximum.")
    return Summary(f"{status.size} {fit.model.name} fits", table, notes)


def other_maximum(fit: FitResult) -> list[str]:
    """A note, if the likelihood of one concrete fit is about as high, or higher, somewhere else."""
    (params, loglik), own = without_gradient((fit.other_maximum, fit.loglik))
    place, drop = ", ".join(f"{name} = {params[name]:.4g}" for name in fit.free), float(own - loglik)
    if drop < 0:
        return [
            f"the estimate of {fit.model.name!r} is the highest interior maximum. The likelihood rises "
            f"higher without reaching one, near {place}, as it may for a threshold or a mixture."
        ]
    note = (
        f"the likelihood of {fit.model.name!r} has another maximum, only {drop:.2g} lower in its logarithm, "
        f"at {place}. The data support both, so use profile or bootstrap bounds, not the standard errors."
    )
    return [note] if drop > 0 else []


def remedy(fit: FitResult) -> str:
    """Why one concrete fit has no estimate, and what can be done."""
    return zero_failures.advice(fit) or advice(fit.model, int(fit.status))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
