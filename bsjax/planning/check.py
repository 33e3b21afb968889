"""A plan's check: simulate the test, fit it, and see how the estimates really scatter."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsjax.fitting import ConvergenceWarning
from bsjax.inference.targets import Target
from bsjax.models import Model
from bsjax.sampling import Design, subkey
from bsjax.studies import monte_carlo

_MIN_REPLICATES = 50


class Check(NamedTuple):
    """What simulated runs of a plan gave, averaged over its guesses.

    Attributes:
        variance: That of the usable estimates, to set beside the plan's predicted ``variance``.
        variance_error: Its Monte Carlo standard error.
        no_fit: The chance that the test gives no estimate, or no finite one of the target.
    """

    replicates: int
    variance: float
    variance_error: float
    no_fit: float


def simulate(
    model: Model,
    guesses: np.ndarray,
    weights: np.ndarray,
    design: Design,
    target: Target | None,
    key: Any,
    replicates: int,
    progress: Callable[[int, int], None] | None,
) -> Check:
    each = max(-(-replicates // len(guesses)), _MIN_REPLICATES)
    rows = []
    for index, values in enumerate(guesses):

        def advance(done: int, _: int, before: int = index * each) -> None:
            if progress is not None:
                progress(before + done, each * len(guesses))

        truth = dict(zip(model.names, values.tolist(), strict=True))
        with warnings.catch_warnings():  # Failures are what is being counted.
            warnings.simplefilter("ignore", ConvergenceWarning)
            stream = np.asarray(subkey(key, index)) if index else key
            study = monte_carlo(model, truth, design, key=stream, replicates=each, progress=advance)
        linked = _on_link_scale(model, target, study.estimates["mle"])
        usable = linked[np.isfinite(linked).all(axis=1) & (study.status["mle"] == 0)]
        rows.append((*_variance_and_error(usable, target is None), 1 - len(usable) / each))
    variances, errors, failures = np.transpose(rows)
    if target is None:
        variance = math.exp(weights @ np.log(variances))
        errors = variance * errors / variances
    else:
        variance = float(weights @ variances)
    return Check(each * len(guesses), variance, math.hypot(*(weights * errors)), float(weights @ failures))


def _on_link_scale(model: Model, target: Target | None, estimates: dict[str, np.ndarray]) -> np.ndarray:
    """For each replicate, the quantities whose variance the plan predicts."""
    if target is None:
        return np.column_stack([model.range(n).link(estimates[n]) for n in model.names])
    new_axes = (..., *[None] * len(target.shape))
    values = np.asarray(target.value(model, {name: estimates[name][new_axes] for name in model.names}), float)
    return target._range.link(values).reshape(len(values), -1)


def _variance_and_error(estimates: np.ndarray, generalised: bool) -> tuple[float, float]:
    """The mean or the generalised variance of the columns, and its standard error."""
    count, size = estimates.shape
    if count <= (size if generalised else 1):
        return math.nan, math.nan
    centred = estimates - estimates.mean(axis=0)
    if generalised:
        whitened, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        centred = whitened * np.exp(np.log(lengths).mean())
    squares = np.mean(centred**2, axis=1)
    return float(squares.sum() / (count - 1)), float(squares.std() / math.sqrt(count))
