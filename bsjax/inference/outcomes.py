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
        coarse_error: The moment's error by the rule of every other node, which shows a spike between nodes.
    """

    irregular: jax.Array
    score: jax.Array
    size: jax.Array
    moment: jax.Array
    earliest: jax.Array
    coarse_error: jax.Array

    def unresolved(self) -> jax.Array:
        errors = jnp.stack([self.score, self.earliest, self.coarse_error])
        return jnp.any(abs(errors) > _TOLERANCE * jnp.stack([self.size, self.moment, self.moment]))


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


def with_modes(model: Model, outcomes: Outcomes) -> Outcomes:
    """The outcomes once each failure's mode is seen, if the model has modes: a row for each."""
    at = conditional_distribution(model, outcomes.values)

    def split(part: Data) -> Data:
        life = at(part.x)
        if not life._modes or part.kinds == (Kind.RIGHT,):
            return part
        log_shares, size = likelihood.log_mode_shares(life, part).T, len(life._modes)
        # A mode that is all but impossible may have no finite score. A runout has none, and is shared out.
        runout = part.runout[:, None]
        named = ~runout & (log_shares > float(np.log(jnp.finfo(part.y.dtype).tiny)) / 3)
        shares = jnp.where(named, jnp.exp(jnp.where(named, log_shares, 0)), jnp.where(runout, 1 / size, 0))
        return jax.tree.map(lambda column: jnp.repeat(column, size), part).replace(
            count=(part.count[:, None] * shares).ravel(),
            mode=jnp.where(named, 1 << np.arange(size, dtype=np.int32)[None], 0).ravel(),
            modes=life._modes,
        )

    return outcomes._replace(parts=tuple(map(split, outcomes.parts)))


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
    # The earliest failures reach over about a sixth of the depth to which the lower tail is followed.
    refinement = Resolution.of(
        conditional_distribution(model, outcomes.values)(first.x), counts.dtype
    ).refinement
    reach = refinement * float(jnp.finfo(counts.dtype).eps) ** -0.25
    early = is_node & (so_far <= reach * jnp.min(jnp.where(is_node & (counts > 0), so_far, np.inf)))
    signs = (is_node * (-1) ** (np.arange(len(counts)) // (len(first.modes) or 1))).astype(counts.dtype)
    sums = (scores, abs(scores), powers, jnp.where(early[None], powers, 0), signs[None] * powers)
    accuracy = Accuracy(
        (~is_regular(model, outcomes, order)).astype(counts.dtype),
        *(jnp.sum(counts[None] * terms, axis=1) for terms in sums),
    )
    return information, where_defined(model, outcomes, accuracy)


def is_regular(model: Model, outcomes: Outcomes, order: int) -> jax.Array:
    """Whether the expected derivatives up to this order exist, as far as the distribution knows."""
    first = outcomes.parts[0]
    if first.kinds != (Kind.EXACT,):
        return jnp.asarray(True)
    life = conditional_distribution(model, jax.lax.stop_gradient(outcomes.values))(
        jax.lax.stop_gradient(first.x)
    )
    return jnp.all(life._is_regular(order)) | jnp.logical_not(outcomes.informative)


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
