"""What a plan minimises: a variance, from the expected information of its specimens."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.inference.specimen_information import (
    NODES,
    Specimen,
    hazard_by,
    inspected,
    law,
    rows_like,
    watched,
)
from bsjax.models import Model
from bsjax.numerics.tracing import namespace
from bsjax.planning.space import Space


class Rig(NamedTuple):
    """What is given: the guesses, one vector of parameters in each row, and how specimens can be tested."""

    guesses: Any
    space: Space
    stop_at: Any
    inspections: Any

    def information(self, model: Model, place: jax.Array, nodes: int = NODES) -> jax.Array:
        """One specimen's information under each guess."""
        specimen = Specimen(self.space.x(place), self.stop_at, self.inspections)
        if self.inspections is not None:
            return jax.vmap(lambda values: inspected(model, values, specimen))(self.guesses)
        return jax.vmap(lambda values: watched(model, values, specimen, nodes))(self.guesses)

    def survey(self, model: Model, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place and guess, the information and the chance of failing. It compiles for one size."""
        size = 16 if model.cost == 1 and places.size else 1
        padded = places[np.minimum(np.arange(len(places) + -len(places) % size), len(places) - 1)]
        blocks = np.split(padded, len(padded) // size)
        parts = zip(*(_survey(model, self, block) for block in blocks), strict=True)
        informations, chances = (np.concatenate(part, dtype=float)[: len(places)] for part in parts)
        return informations, chances


@jax.jit(static_argnums=0)
def _survey(model: Model, rig: Rig, places: jax.Array) -> tuple[jax.Array, jax.Array]:
    end = rig.stop_at
    if end is None:
        end = float(jnp.finfo(places.dtype).max) ** 0.4 if rig.inspections is None else rig.inspections[-1]
    end = jnp.full(1, end, places.dtype)

    def at(place: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = rows_like(rig.space.x(place), end)
        hazards = jax.vmap(lambda values: hazard_by(law(model, values)(x), end)[0])(rig.guesses)
        return rig.information(model, place), -jnp.expm1(-hazards)

    return jax.vmap(at)(places)


class Criterion(NamedTuple):
    """A variance for one specimen, averaged over the guesses. All arrays have guesses on their first axis.

    Attributes:
        frame: Changes the parameters to ones in which an even spread of specimens has unit information. That
            takes out the user's units and correlations, so that "nearly singular" has one meaning.
        unit: The log of the generalised variance of that even spread, positive parameters taken as logs.
        slopes: The outer product of the target's gradient in the frame, or None for a D-optimal plan.
    """

    weights: Any
    frame: Any
    unit: Any
    slopes: Any

    def total(self, informations: Any, shares: Any) -> Any:
        """The information of the average specimen, in the frame."""
        xp = namespace(informations, shares, self)
        mean = xp.sum(shares[:, None, None, None] * informations, axis=0)
        return self.frame.mT @ mean @ self.frame + 1e-10 * np.eye(mean.shape[-1], dtype=mean.dtype)

    def generalised(self, total: Any) -> Any:
        """The log of the k-th root of the covariance's determinant."""
        return self.weights @ (self.unit - namespace(total).linalg.slogdet(total)[1] / total.shape[-1])

    def log_variance(self, total: Any) -> Any:
        if self.slopes is None:
            return self.generalised(total)
        xp = namespace(total)
        return xp.log(self.weights @ xp.sum(self.slopes * xp.linalg.inv(total), axis=(1, 2)))

    def loss(self, total: Any, caution: Any) -> Any:
        """The log variance, and a little of the D criterion to keep every parameter estimable."""
        return self.log_variance(total) + caution * self.generalised(total)

    def checked_loss(self, informations: np.ndarray, shares: np.ndarray, caution: float) -> float:
        """The loss, or infinity if some parameter could not be estimated."""
        total = self.total(informations, shares)
        identified = np.isfinite(total).all() and np.linalg.eigvalsh(total).min() > 1e-7
        return float(self.loss(total, caution)) if identified else np.inf

    def sensitivity(self, informations: np.ndarray, shares: np.ndarray, caution: float) -> np.ndarray:
        """How fast the loss falls as specimens are added at each place."""
        inverse = np.linalg.inv(self.total(informations, shares))
        slope = inverse / inverse.shape[-1]
        if self.slopes is not None:
            variance = self.weights @ np.sum(self.slopes * inverse, axis=(1, 2))
            slope = inverse @ self.slopes @ inverse / variance + caution * slope
        slope = self.weights[:, None, None] * (self.frame @ slope @ self.frame.mT)
        return np.maximum(informations.reshape(len(shares), -1) @ slope.ravel(), 0)
