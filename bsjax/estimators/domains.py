"""The data that each estimator is defined for.

A domain lists its objections to some data. One that is known while tracing raises ValueError; one that is
known only at run time gives that replicate NaN.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import numpy as np

from bsjax.data import Data, Kind, as_data, checks
from bsjax.numerics.tracing import is_concrete, namespace

Objections: TypeAlias = Iterator[tuple[Any, str]]
"""Pairs of whether each replicate is unfit, and the end of a sentence that says why and what to use."""
Domain: TypeAlias = Callable[[Data], Objections]

_CENSORED = (Kind.RIGHT, Kind.LEFT, Kind.INTERVAL)


def admit(name: str, data: Any, domain: Domain) -> Data:
    """The data, unless the domain is already known to exclude them."""
    data = as_data(data)
    for unfit, reason in domain(_on_host(data)):
        if is_concrete(unfit) and np.any(unfit):
            raise ValueError(f"{name} {reason}")
    return data


def within(domain: Domain, data: Data) -> Any:
    """For each replicate, whether it is valid and the domain has no objection."""
    usable = data.valid()
    for unfit, _ in domain(data):
        usable = usable & namespace(unfit).logical_not(unfit)
    return usable


def _on_host(data: Data) -> Data:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, data)


def occurs(data: Data, *kinds: Kind) -> Any:
    """For each replicate, whether some specimen is of one of these kinds."""
    if set(kinds) & set(data.tail):
        return True
    return bool(set(kinds) & set(data.kinds)) and (data.is_kind(*kinds) & (data.weights > 0)).any(-1)


def truncated(data: Data) -> Any:
    """For each replicate, whether some specimen entered late."""
    return data.entry is not None and ((data.entry > 0) & (data.weights > 0)).any(-1)


def varies(data: Data, column: Any) -> Any:
    """For each replicate, whether the specimens differ in this column."""
    xp, present = namespace(column, data.weights), data.weights > 0
    return xp.where(present, column, -np.inf).max(-1) > xp.where(present, column, np.inf).min(-1)


def one_population(data: Data) -> Objections:
    """Specimens tested alike, each from new."""
    yield truncated(data), "is not defined for left-truncated lives; use bsjax.fit('bs', data)"
    for column in jax.tree.leaves(data.x):
        yield (
            varies(data, column),
            "is for one population, but x varies; select one level, or use bsjax.fit('sn-bs', data)",
        )


def complete_sample(data: Data) -> Objections:
    """One population, every life known exactly."""
    instead = "bsjax.estimators.amle, bsjax.estimators.qlse or " if data.tail else ""
    yield (
        occurs(data, *_CENSORED),
        f"is for complete samples, but these lives include runouts or other censored ones; "
        f"use {instead}bsjax.fit('bs', data)",
    )
    yield from one_population(data)


def exact_regression(data: Data, instead: str) -> Objections:
    """Exact lives against one positive covariate."""
    yield data.x is None, "needs a covariate: pass x= to Data"
    yield isinstance(data.x, dict), f"takes one covariate; for several use {instead}"
    yield truncated(data), f"is not defined for left-truncated lives; use {instead}"
    yield occurs(data, *_CENSORED), f"is not defined for censored lives; use {instead}"
    yield (data.x <= 0).any(-1), "needs x to be positive"


def one_row_each(name: str, data: Data) -> Data:
    """The sample with each row repeated by its count, for an estimator that ranks the specimens."""
    if data.count is None:
        return data
    if not is_concrete(data.count) or data.count.ndim > 1:
        raise ValueError(
            f"{name} ranks the specimens, so it cannot take counts under a transform or counts that differ "
            "by replicate; give one row for each specimen, or use bsjax.fit"
        )
    checks.enforce(checks.whole("count", np.asarray(data.count)))
    rows = np.repeat(np.arange(data.rows), np.asarray(data.count).astype(int))
    layout = data.replace(count=None, kinds=tuple(sorted({*data.kinds, *data.tail})), tail=(), ranks=None)
    return jax.tree.map(lambda column: column[..., rows], _on_host(layout))


def type_ii(name: str, data: Any) -> Data:
    """The sample with its ranks: as given, complete, or visibly censored at its extreme failures."""
    data = admit(name, data, one_population)
    if data.ranks is None:
        data = one_row_each(name, data)
        data = data.replace(ranks=(data.rows, 1, data.rows)) if data.kind is None else _ranked(name, data)
    assert data.ranks is not None
    if data.ranks[1] == data.ranks[2]:
        raise ValueError(f"{name} needs at least two observed lives")
    return data


def _ranked(name: str, data: Data) -> Data:
    if is_concrete(data) and data.y.ndim == 1:
        data = _on_host(data)
        seen, early, late = (data.y[data.is_kind(kind)] for kind in (Kind.EXACT, Kind.LEFT, Kind.RIGHT))
        accounted = seen.size and seen.size + early.size + late.size == data.rows
        if accounted and np.all(early == seen.min()) and np.all(late == seen.max()):
            return Data.doubly_censored(seen, n=data.rows, first=early.size + 1)
    raise ValueError(
        f"{name} is for Type II samples, in which a fixed range of ranks is observed: see "
        "Data.doubly_censored. For any other censoring use bsjax.fit('bs', data)"
    )
