"""The one log-likelihood, for every model and every kind of censoring."""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp

from bsjax.arguments import suggestion
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution, generic
from bsjax.distributions.compound.base import log_sum

Conditional: TypeAlias = Callable[[Covariate], Distribution]
"""A model with its parameters filled in: the distribution of life at each covariate."""


def total(at: Conditional, data: Data) -> jax.Array:
    """The log-likelihood of one sample, in the units of the data and with no combinatorial factor."""
    first, *rest = (jnp.sum(terms, axis=-1) for terms in weighted_terms(at, data))
    return sum(rest, first)


def weighted_terms(at: Conditional, data: Data) -> Iterator[jax.Array]:
    """Each row's share of the log-likelihood, one array for each block of rows."""
    for part in row_blocks(data):
        terms = row_terms(at(part.x), part)
        yield terms if part.count is None else jnp.where(part.count > 0, part.count * terms, 0)


def row_logliks(at: Conditional, data: Data) -> jax.Array:
    """The log-likelihood of one specimen of each row: counts are not applied."""
    return jnp.concatenate([row_terms(at(part.x), part) for part in row_blocks(data)], axis=-1)


def row_blocks(data: Data) -> Iterator[Data]:
    """The ordinary rows, then each run of one kind in the tail, so no kind is evaluated needlessly."""
    if not data.tail:
        yield data
        return
    spans = [(0, data.rows - len(data.tail), data.kinds)]
    for kind, run in itertools.groupby(data.tail):
        spans.append((spans[-1][1], spans[-1][1] + len(list(run)), (kind,)))
    for start, stop, kinds in spans:
        part = jax.tree.map(lambda column, rows=slice(start, stop): column[..., rows], data)
        yield part.replace(kinds=kinds, tail=())


def row_terms(life: Distribution, data: Data) -> jax.Array:
    """The log-likelihood of one specimen of each row of a block. NaN where the distribution is invalid."""
    terms = _term(life, data, data.kinds[0])
    for kind in data.kinds[1:]:
        terms = jnp.where(data.is_kind(kind), _term(life, data, kind), terms)
    if data.mode is not None and life._modes:
        terms = terms + _log_chance_of_mode(life, data)
    if data.truncated:
        terms = terms - log_chance_of_entering(life, data)
    return terms + jnp.where(life._valid(), 0, jnp.nan).astype(terms.dtype)


def possible_modes(modes: tuple[str, ...], data: Data) -> list[jax.Array]:
    """For each of a model's modes, in which rows it is named as the cause or as one that may be."""
    for label in data.modes:
        if label not in modes:
            raise ValueError(
                f"the data have the failure mode {label!r}, which the model lacks{suggestion(label, modes)}"
            )
    bits = jnp.zeros(data.rows, jnp.int32) if data.mode is None else data.mode
    return [bits & (1 << data.modes.index(label) if label in data.modes else 0) > 0 for label in modes]


def log_mode_shares(life: Distribution, data: Data) -> jax.Array:
    """The log probability of each of ``life._modes``, given that a row failed when it did: (modes, rows)."""
    kinds = {*data.kinds, *data.tail}
    if kinds.isdisjoint((Kind.LEFT, Kind.INTERVAL)):
        return life._log_mode_shares(data.y)
    upper = data.y if data.end is None else jnp.where(data.is_kind(Kind.INTERVAL), data.end, data.y)
    start = 0 if data.entry is None else jnp.where(data.entry < data.y, data.entry, 0)
    between = life._log_mode_shares_between(jnp.where(data.is_kind(Kind.INTERVAL), data.y, start), upper)
    if Kind.EXACT not in kinds:
        return between
    return jnp.where(data.is_kind(Kind.EXACT)[None], life._log_mode_shares(data.y), between)


def _log_chance_of_mode(life: Distribution, data: Data) -> jax.Array:
    """Which modes are ruled out is taken to say nothing more about the cause (independent masking)."""
    possible = possible_modes(life._modes, data)
    if data.kinds == (Kind.RIGHT,):
        return jnp.zeros_like(data.y)
    pairs = zip(possible, log_mode_shares(life, data), strict=True)
    named = log_sum([jnp.where(may_be, share, -jnp.inf) for may_be, share in pairs])
    return jnp.where(data.mode == 0, 0, named)


def log_chance_of_entering(life: Distribution, data: Data) -> jax.Array:
    """For truncated data, the log probability that each row's life lies where it could have been seen."""
    entry, limit, y = data.entry, data.right_truncation, data.y
    found = 0 if entry is None else jnp.where(entry > 0, life._logsf(jnp.where(entry > 0, entry, y)), 0)
    if limit is None:
        return jnp.asarray(found)
    return jnp.where(
        limit < jnp.inf, generic.log_between(life, entry, jnp.where(limit < jnp.inf, limit, 2 * y)), found
    )


def _term(life: Distribution, data: Data, kind: Kind) -> jax.Array:
    """The term of this kind for every row. Rows of other kinds get finite stand-ins for missing ends."""
    if kind is Kind.EXACT:
        return life._logpdf(data.y)
    if kind is Kind.RIGHT:
        if data.right_truncation is None:
            return life._logsf(data.y)
        # A runout is in a right-truncated sample only because it failed by the limit after all.
        limited = (data.y < data.right_truncation) & (data.right_truncation < jnp.inf)
        by_limit = life._log_interval(data.y, jnp.where(limited, data.right_truncation, 2 * data.y))
        return jnp.where(limited, by_limit, life._logsf(data.y))
    if kind is Kind.INTERVAL:
        return life._log_interval(data.y, jnp.where(data.is_kind(kind), data.end, 2 * data.y))
    # A specimen that entered late and was found failed did so between its entry and the inspection.
    return generic.log_between(life, data.entry, data.y)
