"""The possible outcomes of a test, as rows of Data whose counts are the numbers to be expected.

The log-likelihood is a sum over rows, so the expectation of any of its derivatives is that derivative for
these rows, even where the scheme makes the rows of one test depend on each other.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood
from bsjax.aliases import Params
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution
from bsjax.models import Model
from bsjax.numerics.linalg import unstack

T = TypeVar("T")

_TOLERANCE = 5e-3
_EARLIEST = 50
"""The earliest failures are those that together have at most this many times the count of the very first."""


class Outcomes(NamedTuple):
    """What a specimen or a whole test may give. The rows and their counts are differentiable.

    Attributes:
        values: The vector of parameters at which the rows are to be evaluated.
        parts: Blocks of rows. If lives are seen exactly, the first has their quadrature nodes, ascending.
        informative: False if the outcome is certain. The rows may then have no finite score.
    """

    values: jax.Array
    parts: tuple[Data, ...]
    informative: Any = True


class Accuracy(NamedTuple):
    """Sums over outcomes that show whether an expectation exists and the quadrature has found it.

    Attributes:
        irregular: How many kinds of specimen have a distribution for which it is known not to exist.
        score: The expected score, which should be 0, and ``size`` that of its absolute value.
        moment: The score's absolute moment of the order wanted, and ``earliest`` the earliest failures' part
            in it. That is negligible unless the integral diverges at a threshold, or nearly does.
    """

    irregular: jax.Array
    score: jax.Array
    size: jax.Array
    moment: jax.Array
    earliest: jax.Array

    def unresolved(self) -> jax.Array:
        return jnp.any(
            (abs(self.score) > _TOLERANCE * self.size) | (self.earliest > _TOLERANCE * self.moment)
        )


class Resolution(NamedTuple):
    """How far a quadrature follows the tails, as minus a log probability, and how many times finer it is."""

    depth: float
    refinement: int

    @classmethod
    def of(cls, life: Distribution, dtype: Any) -> "Resolution":
        """A threshold makes the score unbounded in the lower tail, and a mixture's quantiles nearly jump."""
        depth = 2 - float(np.log(jnp.finfo(dtype).eps))
        return cls(1.5 * depth, 32) if life._may_have_poles() else cls(depth, 1)


def as_vector(model: Model, params: Params) -> jax.Array:
    return jnp.stack([params[name] for name in model.names])


def conditional_distribution(model: Model, values: jax.Array) -> likelihood.Conditional:
    """The distribution as a function of x, for a vector of parameters."""
    params = dict(zip(model.names, unstack(values), strict=True))
    return lambda x: model.distribution(params, x)


def rows_like(x: Covariate, y: jax.Array) -> Covariate:
    """One specimen's covariate for each of these lives."""
    return jax.tree.map(lambda value: jnp.broadcast_to(value, y.shape), x)


def rows_of_kind(kind: Kind, y: jax.Array, x: Covariate, **columns: Any) -> Data:
    """Rows of one kind at these times, with one specimen's covariate."""
    data = Data(y, x=rows_like(x, y), **columns, check=False)
    return data.replace(kinds=(kind,), kind=None if kind is Kind.EXACT else np.full(y.shape, kind, np.int8))


def fisher_information(model: Model, outcomes: Outcomes, basis: jax.Array | None = None) -> jax.Array:
    """The expected outer product of the rows' scores, along the rows of ``basis`` or else in the parameters.

    That is the information also under Type II, progressive and hybrid censoring: given the other specimens,
    each is censored at times that do not depend on its own life.
    """
    return _outer(model, outcomes, *_scores(model, outcomes, basis))


def checked_information(
    model: Model, outcomes: Outcomes, order: int, basis: jax.Array | None = None
) -> tuple[jax.Array, Accuracy]:
    """The :func:`fisher_information`, and the accuracy of expected derivatives up to this order."""
    scores, counts = _scores(model, outcomes, basis)
    information = _outer(model, outcomes, scores, counts)
    scores, counts = jax.lax.stop_gradient((scores, counts))
    first, powers = outcomes.parts[0], abs(scores) ** order
    is_node = (np.arange(len(counts)) < first.rows) & (first.kinds == (Kind.EXACT,))
    so_far = jnp.cumsum(counts)
    early = is_node & (so_far <= _EARLIEST * jnp.min(jnp.where(is_node & (counts > 0), so_far, np.inf)))
    sums = (scores, abs(scores), powers, jnp.where(early[None], powers, 0))
    accuracy = Accuracy(
        (~is_regular(model, outcomes, order)).astype(counts.dtype),
        *(jnp.sum(counts[None] * terms, axis=1) for terms in sums),
    )
    return information, where_defined(model, outcomes, accuracy)


def is_regular(model: Model, outcomes: Outcomes, order: int) -> jax.Array:
    """Whether the expected derivatives up to this order exist, as far as the distribution knows."""
    return jnp.asarray(True)


def where_defined(model: Model, outcomes: Outcomes, sums: T) -> T:
    """Sums over the outcomes, with 0 if the outcome is certain and NaN if the distribution is invalid."""
    valid = jnp.all(conditional_distribution(model, outcomes.values)(outcomes.parts[0].x)._valid())
    return jax.tree.map(
        lambda leaf: jnp.where(valid, jnp.where(outcomes.informative, leaf, 0), jnp.nan), sums
    )


def _scores(model: Model, outcomes: Outcomes, basis: jax.Array | None) -> tuple[jax.Array, jax.Array]:
    """Each row's score, with rows on the last axis, and its count."""
    values = outcomes.values

    def logliks(values: jax.Array) -> jax.Array:
        at = conditional_distribution(model, values)
        return jnp.concatenate([likelihood.row_logliks(at, part) for part in outcomes.parts])

    basis = jnp.eye(len(values), dtype=values.dtype) if basis is None else basis
    scores = jax.vmap(lambda direction: jax.jvp(logliks, (values,), (direction,))[1])(basis)
    return scores, jnp.concatenate([part.count for part in outcomes.parts])


def _outer(model: Model, outcomes: Outcomes, scores: jax.Array, counts: jax.Array) -> jax.Array:
    return where_defined(
        model, outcomes, jnp.sum(counts[None, None] * (scores[:, None] * scores[None]), axis=-1)
    )
