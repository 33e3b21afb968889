"""The data that each estimator is defined for.

A domain is a function that yields the conditions which some data may violate. A violation that is known
while tracing raises ValueError; one that is known only at run time gives that replicate NaN.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import numpy as np

from bsjax.data import Data, Kind, as_data, checks
from bsjax.numerics.tracing import is_concrete, namespace

Violations: TypeAlias = Iterator[tuple[Any, str]]
"""Pairs of whether each replicate violates a condition, and a message to follow the estimator's name."""
Domain: TypeAlias = Callable[[Data], Violations]

_CENSORED = (Kind.RIGHT, Kind.LEFT, Kind.INTERVAL)


def validate(name: str, data: Any, domain: Domain) -> Data:
    """The data as a Data. ValueError if they are already known to lie outside the domain."""
    data = as_data(data)
    for violated, reason in domain(_on_host(data)):
        if is_concrete(violated) and np.any(violated):
            raise ValueError(f"{name} {reason}")
    return data


def in_domain(domain: Domain, data: Data) -> Any:
    """For each replicate, whether it is valid and lies in the domain."""
    usable = data.valid()
    for violated, _ in domain(data):
        usable = usable & namespace(violated).logical_not(violated)
    return usable


def _on_host(data: Data) -> Data:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, data)


def has_kind(data: Data, *kinds: Kind) -> Any:
    """For each replicate, whether some specimen is of one of these kinds."""
    if set(kinds) & set(data.tail):
        return True
    return bool(set(kinds) & set(data.kinds)) and (data.is_kind(*kinds) & (data.weights > 0)).any(-1)


def truncated(data: Data) -> Any:
    """For each replicate, whether some specimen entered late, or had to fail by some time to be seen."""
    late = data.entry is not None and data.entry > 0
    limited = data.right_truncation is not None and data.right_truncation < np.inf
    return data.truncated and ((late | limited) & (data.weights > 0)).any(-1)


def varies(data: Data, column: Any) -> Any:
    """For each replicate, whether the specimens differ in this column."""
    xp, present = namespace(column, data.weights), data.weights > 0
    return xp.where(present, column, -np.inf).max(-1) > xp.where(present, column, np.inf).min(-1)


def one_population(data: Data) -> Violations:
    """Specimens with the same covariate and no truncation."""
    yield truncated(data), "is not defined for truncated lives; use bsjax.fit('bs', data)"
    for column in jax.tree.leaves(data.x):
        yield (
            varies(data, column),
            "is for one population, but x varies; select one level, or use bsjax.fit('sn-bs', data)",
        )


def complete_sample(data: Data) -> Violations:
    """One population, every life known exactly."""
    instead = "bsjax.estimators.amle, bsjax.estimators.qlse or " if data.tail else ""
    yield (
        has_kind(data, *_CENSORED),
        f"is for complete samples, but these lives include runouts or other censored ones; "
        f"use {instead}bsjax.fit('bs', data)",
    )
    yield from one_population(data)


def exact_regression(data: Data, instead: str) -> Violations:
    """Exact lives against one positive covariate."""
    yield data.x is None, "needs a covariate: pass x= to Data"
    yield isinstance(data.x, dict), f"takes one covariate; for several use {instead}"
    yield truncated(data), f"is not defined for truncated lives; use {instead}"
    yield has_kind(data, *_CENSORED), f"is not defined for censored lives; use {instead}"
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
    layout = data.replace(
        count=None, kinds=tuple(sorted({*data.kinds, *data.tail})), tail=()
    ).without_scheme()
    return jax.tree.map(lambda column: column[..., rows], _on_host(layout))


def type_ii(name: str, data: Any) -> Data:
    """The sample with its ranks: given, or inferred if it is complete or censored at its extreme lives."""
    data = validate(name, data, one_population)
    if data.ranks is None:
        data = one_row_each(name, data)
        data = (
            data.replace(ranks=(data.rows, 1, data.rows)) if data.kind is None else _infer_ranks(name, data)
        )
    assert data.ranks is not None
    if data.ranks[1] == data.ranks[2]:
        raise ValueError(f"{name} needs at least two observed lives")
    return data


def _infer_ranks(name: str, data: Data) -> Data:
    if is_concrete(data) and data.y.ndim == 1:
        data = _on_host(data)
        exact, left, right = (data.y[data.is_kind(kind)] for kind in (Kind.EXACT, Kind.LEFT, Kind.RIGHT))
        accounted = exact.size and exact.size + left.size + right.size == data.rows
        if accounted and np.all(left == exact.min()) and np.all(right == exact.max()):
            return Data.doubly_censored(exact, n=data.rows, first=left.size + 1)
    raise ValueError(
        f"{name} is for Type II samples, in which a fixed range of ranks is observed: see "
        "Data.doubly_censored. For any other censoring use bsjax.fit('bs', data)"
    )
