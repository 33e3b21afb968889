"""What a plan minimises: a variance, from the expected information of its specimens."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.inference.outcomes import conditional_distribution, rows_like
from bsjax.inference.specimen_information import (
    NODES,
    Specimen,
    cumulative_hazard,
    fisher_interval_censored,
    fisher_right_censored,
)
from bsjax.models import Model
from bsjax.numerics.tracing import namespace
from bsjax.planning.space import DesignSpace


class DesignProblem(NamedTuple):
    """What is given: the guesses, one vector of parameters in each row, and how specimens can be tested."""

    guesses: Any
    space: DesignSpace
    stop_at: Any
    inspections: Any

    def information(self, model: Model, point: jax.Array, nodes: int = NODES) -> jax.Array:
        """One specimen's information under each guess."""
        specimen = Specimen(self.space.x(point), self.stop_at, self.inspections)
        if self.inspections is not None:
            return jax.vmap(lambda values: fisher_interval_censored(model, values, specimen))(self.guesses)
        return jax.vmap(lambda values: fisher_right_censored(model, values, specimen, nodes))(self.guesses)

    def information_at(self, model: Model, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The information and the chance of failing, by point and guess. Blocks of one size compile once."""
        size = 16 if model.cost == 1 and points.size else 1
        padded = points[np.minimum(np.arange(len(points) + -len(points) % size), len(points) - 1)]
        blocks = np.split(padded, len(padded) // size)
        parts = zip(*(_information_at(model, self, block) for block in blocks), strict=True)
        informations, chances = (np.concatenate(part, dtype=float)[: len(points)] for part in parts)
        return informations, chances


@jax.jit(static_argnums=0)
def _information_at(model: Model, problem: DesignProblem, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    end = problem.stop_at
    if end is None:
        end = (
            float(jnp.finfo(points.dtype).max) ** 0.4
            if problem.inspections is None
            else problem.inspections[-1]
        )
    end = jnp.full(1, end, points.dtype)

    def at(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = rows_like(problem.space.x(point), end)
        hazards = jax.vmap(
            lambda values: cumulative_hazard(conditional_distribution(model, values)(x), end)[0]
        )(problem.guesses)
        return problem.information(model, point), -jnp.expm1(-hazards)

    return jax.vmap(at)(points)


def _matmul(left: Any, right: Any) -> Any:
    """The product in NumPy or in JAX, where by default a GPU or a TPU rounds float32 factors to 3 digits."""
    return left @ right if namespace(left, right) is np else jnp.matmul(left, right, precision="highest")


class Criterion(NamedTuple):
    """A variance for one specimen, averaged over the guesses. All arrays have guesses on their first axis.

    Attributes:
        whitening: A linear map to parameters in which the uniform design on the grid has unit information.
            That takes out the user's units and correlations, so that "nearly singular" has one meaning.
        log_reference: The log generalised variance of that uniform design, positive parameters taken as logs.
        target_outer: The outer product of the target's whitened gradient, or None for a D-optimal plan.
    """

    weights: Any
    whitening: Any
    log_reference: Any
    target_outer: Any

    def total(self, informations: Any, shares: Any) -> Any:
        """The whitened information of the average specimen."""
        xp = namespace(informations, shares, self)
        mean = xp.sum(shares[:, None, None, None] * informations, axis=0)
        whitened = _matmul(_matmul(self.whitening.mT, mean), self.whitening)
        return whitened + 1e-10 * np.eye(mean.shape[-1], dtype=mean.dtype)[None]

    def log_generalised_variance(self, total: Any) -> Any:
        """The log of the k-th root of the covariance's determinant."""
        log_determinant = namespace(total).linalg.slogdet(total)[1]
        return _matmul(self.weights, self.log_reference - log_determinant / total.shape[-1])

    def log_variance(self, total: Any) -> Any:
        """The c criterion by the delta method, or the D criterion if there is no target."""
        if self.target_outer is None:
            return self.log_generalised_variance(total)
        xp = namespace(total)
        return xp.log(_matmul(self.weights, xp.sum(self.target_outer * xp.linalg.inv(total), axis=(1, 2))))

    def loss(self, total: Any, d_weight: Any) -> Any:
        """The log variance, regularised by the D criterion so that every parameter stays estimable."""
        return self.log_variance(total) + d_weight * self.log_generalised_variance(total)

    def checked_loss(self, informations: np.ndarray, shares: np.ndarray, d_weight: float) -> float:
        """The loss, or infinity if some parameter could not be estimated."""
        total = self.total(informations, shares)
        identified = np.isfinite(total).all() and np.linalg.eigvalsh(total).min() > 1e-7
        return float(self.loss(total, d_weight)) if identified else np.inf

    def sensitivity(self, informations: np.ndarray, shares: np.ndarray, d_weight: float) -> np.ndarray:
        """The equivalence theorem's sensitivity: how fast the loss falls as each point gains specimens."""
        inverse = np.linalg.inv(self.total(informations, shares))
        gradient = inverse / inverse.shape[-1]
        if self.target_outer is not None:
            variance = self.weights @ np.sum(self.target_outer * inverse, axis=(1, 2))
            gradient = inverse @ self.target_outer @ inverse / variance + d_weight * gradient
        gradient = self.weights[:, None, None] * (self.whitening @ gradient @ self.whitening.mT)
        return np.maximum(informations.reshape(len(shares), -1) @ gradient.ravel(), 0)
