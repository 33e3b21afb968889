"""Running one program over the fits of a batch and the elements of a band, eagerly or under a transform."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.fitting import FitResult
from bsjax.fitting.implicit import split_inputs
from bsjax.fitting.problem import Problem
from bsjax.fitting.runs import padded
from bsjax.numerics.batching import map_replicates, merge
from bsjax.numerics.compiling import hastily, is_small
from bsjax.numerics.devices import chunk_size
from bsjax.numerics.tracing import is_concrete, is_eager, namespace

_MOST_CALLS = 2048
_LIGHT = 2**19


def held(tree: Any) -> Any:
    """The same values with no gradient: NumPy arrays where they are concrete."""
    tree = jax.tree.map(lambda leaf: leaf if is_concrete(leaf) else lax.stop_gradient(leaf), tree)
    return jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, tree)


def bare(fit: FitResult) -> FitResult:
    """The fit without what would only make programs differ: its class, its solver, its ranks and its size."""
    data = fit.data.replace(ranks=None)
    if not fit.status.ndim and is_eager(fit):
        data = padded(data)
    found = FitResult(Problem(fit.model, fit._problem.bounds), fit._inputs._replace(data=data), fit._answer)
    return held(found) if is_concrete(found) else found


def halves(fit: FitResult) -> tuple[FitResult, FitResult]:
    """What each fit of a batch has of its own, and what they share. ``merge`` joins them."""
    own, shared = split_inputs(fit._inputs)
    nothing = jax.tree.map(lambda _: None, fit._answer)
    return FitResult(fit._problem, own, fit._answer), FitResult(fit._problem, shared, nothing)


def spread(tree: Any, lead: int, shape: tuple[int, ...]) -> Any:
    """The leaves, whose first ``lead`` axes are the first of ``shape``, repeated along the rest of it."""

    def repeat(leaf: Any) -> Any:
        leaf = namespace(leaf).asarray(leaf)
        rest = leaf.shape[lead:]
        leaf = leaf.reshape((*leaf.shape[:lead], *[1] * (len(shape) - lead), *rest))
        return namespace(leaf).broadcast_to(leaf, (*shape, *rest))

    return jax.tree.map(repeat, tree)


def sweep(
    function: Callable[[FitResult, Any], Any],
    fit: FitResult,
    items: Any,
    shape: tuple[int, ...],
    *,
    effort: int = 1,
) -> Any:
    """``function(fit, item)`` for each item. Their leaves begin with ``shape``, and that with the batch's.

    A single concrete fit calls one small program for each item, so that no shape of band compiles anew.
    ``effort`` shrinks the chunks of a batch, for a search whose length varies.
    """
    count, cost = math.prod(shape), fit.data.rows * fit.model.cost
    flat = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(shape) :]), items)
    on_host = is_eager(fit, items)
    if not on_host:
        fit, flat = jax.tree.map(jnp.asarray, (fit, flat))
    if fit.status.ndim:
        own, shared = halves(fit)
        own = jax.tree.map(lambda leaf: leaf.repeat(count // len(leaf), axis=0), own)
        mapper = _traced_map if not on_host else map_hastily if count * cost * effort**2 <= _LIGHT else _map
        found = mapper(_Task(function, True), (own, flat), shared, chunk_size(effort * cost))
    elif not on_host:
        found = _in_turn(function, fit, flat, count)
    elif count > _MOST_CALLS:
        found = _map(_Task(function, False), (None, flat), fit, chunk_size(effort * cost))
    else:
        call, fit = (
            hastily(_call) if is_small(cost) else _carefully,
            jax.device_put(fit),
        )
        parts = [call(function, fit, pick(flat, i)) for i in range(count)]
        found = jax.tree.map(lambda *leaves: np.stack(leaves), *parts)
    return jax.tree.map(lambda leaf: leaf.reshape((*shape, *leaf.shape[1:])), found)


def map_hastily(task: Any, items: Any, shared: Any, chunk: int) -> Any:
    """``map_replicates`` for concrete work that takes less time to run than to compile well."""
    items, shared = held(items), jax.device_put(shared)
    count = len(jax.tree.leaves(items)[0])
    chunks = np.minimum(np.arange(count + -count % chunk), count - 1).reshape(-1, chunk)
    parts = [hastily(_vectorised)(task, pick(items, chosen), shared) for chosen in chunks]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def pick(tree: Any, index: Any) -> Any:
    """These positions along the first axis of every leaf."""
    return jax.tree.map(lambda leaf: namespace(leaf, index).asarray(leaf)[index], tree)


def _vectorised(task: Any, items: Any, shared: Any) -> Any:
    return jax.vmap(task, in_axes=(0, None))(items, shared)


def _call(function: Callable[[FitResult, Any], Any], fit: FitResult, item: Any) -> Any:
    return function(fit, item)


def _map(task: Any, items: Any, shared: Any, chunk: int) -> Any:
    return map_replicates(task, items, shared, chunk)


_carefully = jax.jit(_call, static_argnums=0)
_traced_map = jax.jit(_map, static_argnums=(0, 3))


@jax.jit(static_argnums=(0, 3))
def _in_turn(function: Callable[[FitResult, Any], Any], fit: FitResult, items: Any, count: int) -> Any:
    return lax.scan(lambda _, item: (None, function(fit, item)), None, items, length=count)[1]


@dataclasses.dataclass(frozen=True)
class _Task:
    function: Callable[[FitResult, Any], Any]
    batch: bool

    def __call__(self, own: tuple[Any, Any], shared: FitResult) -> Any:
        return self.function(merge(own[0], shared) if self.batch else shared, own[1])
