"""The plain result of a fit, on which inference is built."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from bsjax import models
from bsjax.aliases import Params
from bsjax.data import Covariate, Data, as_data
from bsjax.distributions import Distribution
from bsjax.fitting.implicit import split_inputs
from bsjax.fitting.problem import MAX_ITERATIONS, Answer, Inputs, Problem, in_type, pose
from bsjax.fitting.runs import run
from bsjax.fitting.status import ConvergenceWarning, Status
from bsjax.models import Model
from bsjax.numerics.batching import merge
from bsjax.numerics.tracing import is_concrete, namespace


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A maximum-likelihood fit, or a batch of them with replicates on the first axis: an immutable pytree."""

    _problem: Problem = dataclasses.field(metadata={"static": True})
    _inputs: Inputs
    _answer: Answer

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._problem.model

    @property
    def data(self) -> Data:
        """The data that it was fitted to."""
        return self._inputs.data

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name. Without convergence they only show where the search ended."""
        return dict(zip(self.model.names, self._answer.params, strict=True))

    @property
    def stderr(self) -> dict[str, Any]:
        """Standard errors by name: 0 if fixed, NaN at a bound or without convergence."""
        return dict(zip(self.model.names, self._answer.stderr, strict=True))

    @property
    def cov(self) -> Any:
        """The inverse of the observed information, in the order of ``params``."""
        return self._answer.cov

    @property
    def loglik(self) -> Any:
        """The log-likelihood at ``params``. For NO_MAXIMUM, the height that the search reached."""
        return self._answer.loglik

    @property
    def status(self) -> Any:
        """A :class:`Status` as an integer array, so that it survives ``jit`` and ``vmap``."""
        return self._answer.status

    @property
    def iterations(self) -> Any:
        """The steps taken by the climb that gave the result."""
        return self._answer.iterations

    @property
    def converged(self) -> Any:
        """Whether the status is CONVERGED."""
        return namespace(self.status).asarray(self.status) == Status.CONVERGED.value

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were held, with their values."""
        return dict(self._inputs.fixed)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that were estimated."""
        return tuple(name for name in self.model.names if name not in self._inputs.fixed)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The bounds that were set, by name."""
        return {name: (lower, upper) for name, lower, upper in self._problem.bounds}

    @property
    def aic(self) -> Any:
        """Akaike's criterion, or NaN without convergence."""
        return self._criterion(2.0)

    @property
    def bic(self) -> Any:
        """Schwarz's criterion with n all specimens, runouts included, or NaN without convergence."""
        n = self.data.n
        return self._criterion(namespace(n).log(n).astype(self.loglik.dtype))

    def _criterion(self, penalty: Any) -> Any:
        xp = namespace(self.loglik, self.status, penalty)
        return xp.where(self.converged, penalty * len(self.free) - 2 * xp.asarray(self.loglik), np.nan)[()]

    def at(self, x: Covariate = None) -> Distribution:
        """The fitted distribution at ``x``. For a batch, its parameters have replicates on the first axis."""
        if self.status.ndim:
            return jax.vmap(lambda params: self.model.at(params, x))(self.params)
        self.warn_unless_converged()
        return self.model.at(self.params, x)

    def warn_unless_converged(self, stacklevel: int = 3) -> None:
        """Warn with the cause and the remedy, if the status is concrete and anything failed."""
        if not is_concrete(self.status) or np.all(self.converged):
            return
        codes, counts = np.unique(np.asarray(self.status)[~self.converged], return_counts=True)
        name = repr(self.model.name)
        if self.status.ndim:
            message = f"{counts.sum()} of {self.status.size} fits of {name} did not converge."
            for code, count in zip(codes.tolist(), counts, strict=True):
                message += f" {count} are {Status(code).name}. {advice(self.model, code)}"
        else:
            code = int(codes[0])
            message = f"the fit of {name} ended with {Status(code).name}. {advice(self.model, code)}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)

    def refit(self, data: Data) -> Self:
        """The same fit of other data, which may be a batch. It never warns."""
        problem = dataclasses.replace(self._problem, warm=True, solver=None)
        self.model.check_x(data.x)
        fixed, start = in_type(self.fixed, data.y.dtype), in_type(self.params, data.y.dtype)
        inputs = Inputs(data, fixed, jax.tree.map(_without_gradient, start))
        return type(self)(self._problem, inputs._replace(start={}), run(problem, inputs))

    def __getitem__(self, index: Any) -> Self:
        """One replicate of a batch, or a selection of them."""
        if not self.status.ndim:
            raise TypeError("only a batch of fits can be indexed")
        own, shared = split_inputs(self._inputs)
        own, answer = jax.tree.map(
            lambda leaf: namespace(leaf, index).asarray(leaf)[index], (own, self._answer)
        )
        return type(self)(self._problem, merge(own, shared), answer)


def advice(model: Model, status: int) -> str:
    """The cause of a status and the remedy, with what the model has to add."""
    extra = model.advice if status in (Status.NO_MAXIMUM, Status.NOT_IDENTIFIED) else ""
    return f"{Status(status).advice} {extra}".strip()


def _without_gradient(value: Any) -> Any:
    return value if is_concrete(value) else jax.lax.stop_gradient(value)


def estimate(
    model: str | Model,
    data: Any,
    *,
    start: Params | None = None,
    fixed: Params | None = None,
    bounds: Mapping[str, Any] | None = None,
    solver: Any = None,
    max_iterations: int = MAX_ITERATIONS,
) -> FitResult:
    """The fit of one sample, or of each replicate of a batch. It never warns; see :func:`bsjax.fit`."""
    problem, inputs = pose(
        models.get(model),
        as_data(data),
        start=start,
        fixed=fixed,
        bounds=bounds,
        solver=solver,
        max_iterations=max_iterations,
    )
    return FitResult(problem, inputs._replace(start={}), run(problem, inputs))
