"""``fit``, ``fit_many`` and their result."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax

from bsjax.data import as_data
from bsjax.fitting import Estimate, estimate
from bsjax.fitting.problem import MAX_ITERATIONS
from bsjax.models import Model
from bsjax.models.charts import Params
from bsjax.results import display


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """A maximum-likelihood fit, or a batch of them: an immutable pytree. ``print`` it for a summary."""

    @classmethod
    def _of(cls, found: Estimate) -> Self:
        return cls(found._problem, found._inputs, found._answer)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def fit(
    model: str | Model,
    data: Any,
    *,
    start: Params | None = None,
    fixed: Params | None = None,
    bounds: Mapping[str, Any] | None = None,
    solver: Any = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a model to one sample by maximum likelihood.

    It works under ``jit`` and ``vmap``, and ``grad`` passes through it to the data and to fixed values. On
    concrete data a fit that does not converge warns; under a transform only ``status`` tells.

    Args:
        model: A name from :func:`bsjax.models.names`, or a :class:`Model`.
        data: A :class:`Data`, or a bare array of lives for a complete sample.
        start: One more point to search from, for some or all of the parameters. A likelihood that is known
            to have a single peak needs none.
        fixed: Parameters to hold at these values.
        bounds: ``(lower, upper)`` by parameter name, with None for an open end.
        solver: An optax optimiser to make the approach. Newton's method finishes it and sets the status.
        max_iterations: The most Newton steps from each start.

    >>> result = fit("weibull", [120.0, 180.0, 260.0, 310.0])
    >>> print(f"{result.params['shape']:.3f}", bool(result.converged))
    3.383 True
    """
    data = as_data(data)
    if data.y.ndim != 1:
        raise ValueError(f"fit takes one sample, but the lives have shape {data.y.shape}; use fit_many")
    found = estimate(
        model, data, start=start, fixed=fixed, bounds=bounds, solver=solver, max_iterations=max_iterations
    )
    found.warn_unless_converged()
    return Fit._of(found)


def fit_many(
    model: str | Model,
    data: Any,
    *,
    start: Params | None = None,
    fixed: Params | None = None,
    bounds: Mapping[str, Any] | None = None,
    solver: Any = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit each replicate of data with shape (replicates, n), in chunks, on all of this process's devices.

    The arguments are those of :func:`fit`; a fixed or starting value may differ by replicate. The result is
    one :class:`Fit` whose numbers have replicates on the first axis, and ``fits[i]`` is one of them.

    >>> fit_many("bs", [[1.0, 2.0, 4.0], [2.0, 4.0, 8.0]]).params["beta"].round(6).tolist()
    [2.0, 4.0]
    """
    data = as_data(data)
    if data.y.ndim != 2:
        raise ValueError(f"fit_many takes lives of shape (replicates, n), not {data.y.shape}; use fit")
    found = estimate(
        model, data, start=start, fixed=fixed, bounds=bounds, solver=solver, max_iterations=max_iterations
    )
    found.warn_unless_converged()
    return Fit._of(found)
