"""The one batching path: replicates in cache-sized chunks, on every device.

A *task* is a hashable function ``task(item, shared)`` of one replicate. ``items`` is a pytree whose leaves
have replicates on their first axis, and ``shared`` one that all replicates have in common.
"""

import functools
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bsjax.numerics.buffers import aligned_empties, aligned_empty
from bsjax.numerics.compiling import hasty_options
from bsjax.numerics.devices import chunks_per_call
from bsjax.numerics.tracing import is_concrete

Task: TypeAlias = Callable[[Any, Any], Any]

_FEW_CHUNKS = 8
"""So few take less time to run unoptimised than to optimise, unless one replicate fills a chunk."""


def _length(items: Any) -> int:
    return int(jax.tree.leaves(items)[0].shape[0])


def map_chunks(function: Callable[[Any], Any], items: Any, chunk: int, *, count: Any = None) -> Any:
    """``vmap(function)(items)``, a chunk at a time, for use under ``jit``.

    With ``count``, which may be traced, only that many leading results are computed.
    """
    length = _length(items)
    chunk = min(chunk, length)
    vectorised = jax.jit(jax.vmap(function), inline=True)  # Jitted so that it is traced only once.

    def take(start: Any) -> Any:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, chunk), items)

    def fill(index: Any, results: Any) -> Any:
        # A short last chunk overlaps the one before it, which saves both padding and a second program.
        start = jnp.minimum(index * chunk, length - chunk)
        parts = vectorised(take(start))
        return jax.tree.map(
            lambda all, part: lax.dynamic_update_slice_in_dim(all, part, start, 0), results, parts
        )

    shapes = jax.eval_shape(vectorised, take(0))
    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), shapes)
    return lax.fori_loop(0, -(-(length if count is None else count) // chunk), fill, empty)


@functools.lru_cache(maxsize=256)
def _sharded(function: Task, devices: tuple[Any, ...], hasty: bool) -> Task:
    options = (hasty and hasty_options()) or None
    if len(devices) == 1:
        return jax.jit(function, compiler_options=options)
    mesh = Mesh(np.array(devices), ("replicates",))
    split, whole = PartitionSpec("replicates"), PartitionSpec()
    mapped = jax.shard_map(function, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False)
    shardings = (NamedSharding(mesh, split), NamedSharding(mesh, whole))
    compiled = jax.jit(mapped, in_shardings=shardings, compiler_options=options)
    if jax.process_count() == 1:
        return compiled
    # Among several processes, jit refuses to split a NumPy array itself.
    return lambda items, shared: compiled(jax.device_put(items, shardings[0]), shared)


def over_devices(function: Task, items: Any, shared: Any, *, hasty: bool = False) -> Any:
    """``function(items, shared)``, compiled, with each of this process's devices taking a share of the items.

    ``function`` is hashable, treats replicates independently and returns them on the first axis. Their number
    must be a multiple of ``jax.local_device_count()``. Under a transform this is a plain call.
    """
    if not is_concrete(items, shared):
        return function(items, shared)
    devices = tuple(jax.local_devices())
    if len(devices) > 1:  # An array that an earlier call left on one device could not be resharded.
        items, shared = jax.tree.map(_movable, (items, shared))
    return _sharded(function, devices, hasty)(items, shared)


def _movable(leaf: Any) -> Any:
    if not isinstance(leaf, jax.Array):
        return leaf
    if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        words: Any = np.asarray(jax.random.key_data(leaf))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
    return np.asarray(leaf)


@functools.lru_cache(maxsize=256)
def _block_function(task: Task, chunk: int) -> Task:
    def block(share: Any, shared: Any) -> Any:
        items, count = share
        return map_chunks(lambda item: task(item, shared), items, chunk, count=count[0])

    return block


def _map_on_host(task: Task, items: Any, shared: Any, chunk: int, hasty: bool = False) -> Any:
    """Feed blocks of one fixed shape to the devices, so that no number of replicates compiles anew."""
    items = jax.tree.map(np.asarray, items)
    length, devices, room = _length(items), jax.local_device_count(), chunk * chunks_per_call()
    results: list[np.ndarray] = []
    running: deque[tuple[Any, list[tuple[int, int]]]] = deque()

    def collect() -> Any:
        block, spans = running.popleft()
        leaves, structure = jax.tree.flatten(block)
        if not results:
            results.extend(aligned_empties([((length, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]))
        for result, leaf in zip(results, leaves, strict=True):
            for shard in leaf.addressable_shards:
                start, stop = spans[(shard.index[0].start or 0) // room]
                result[start:stop] = np.asarray(shard.data)[: stop - start]
        return structure

    for first in range(0, length, devices * room):
        edges = np.linspace(first, min(first + devices * room, length), devices + 1).astype(int).tolist()
        spans = list(itertools.pairwise(edges))
        block = jax.tree.map(functools.partial(_block, spans=spans, room=room, chunk=chunk), items)
        counts = np.diff(edges).astype(np.int32)
        started = over_devices(_block_function(task, chunk), (block, counts), shared, hasty=hasty)
        running.append((started, spans))
        if len(running) > 2:
            collect()
    structures = [collect() for _ in range(len(running))]
    return structures[0].unflatten(results)


def _block(leaf: np.ndarray, spans: list[tuple[int, int]], room: int, chunk: int) -> np.ndarray:
    """Each device's span at the head of its room, with copies to fill the last chunk that will be read."""
    first, last = spans[0][0], spans[-1][1]
    if last - first == room * len(spans):
        return leaf[first:last]
    block = aligned_empty((len(spans), room, *leaf.shape[1:]), leaf.dtype)
    for share, (start, stop) in zip(block, spans, strict=True):
        share[: stop - start] = leaf[start:stop]
        share[stop - start : stop - start + chunk] = leaf[first]
    return block.reshape(-1, *leaf.shape[1:])


def map_replicates(task: Task, items: Any, shared: Any, chunk: int) -> Any:
    """The task's result for each replicate: NumPy arrays, from all devices, if the input is concrete."""
    if is_concrete(items, shared):
        return _map_on_host(task, items, shared, chunk)
    return map_chunks(lambda item: task(item, shared), items, chunk)


def redo(task: Task, items: Any, shared: Any, chunk: int, *, results: Any, where: Any) -> Any:
    """``results`` with the task's result in place of each replicate that ``where`` marks.

    Those are first gathered into chunks of their own, so a few slow replicates hold up no others. On concrete
    input the task is not even compiled unless some replicate needs it.
    """
    if is_concrete(items, shared, results, where):
        chosen = np.flatnonzero(where)
        if chosen.size:
            left = jax.tree.map(lambda leaf: np.asarray(leaf)[chosen], items)
            parts = _map_on_host(
                task, left, shared, chunk, hasty=chunk > 2 and chosen.size <= _FEW_CHUNKS * chunk
            )
            jax.tree.map(lambda result, part: result.__setitem__(chosen, part), results, parts)
        return results
    length = _length(items)
    chunk = min(chunk, length)
    order = jnp.flatnonzero(where, size=length, fill_value=jnp.argmax(where))

    def patch(index: Any, results: Any) -> Any:
        chosen = lax.dynamic_slice_in_dim(order, index * chunk, chunk)
        parts = jax.vmap(task, in_axes=(0, None))(
            jax.tree.map(lambda leaf: jnp.asarray(leaf)[chosen], items), shared
        )
        return jax.tree.map(lambda result, part: result.at[chosen].set(part), results, parts)

    return lax.fori_loop(0, -(-jnp.sum(where) // chunk), patch, results)


def split(tree: Any, rank: int) -> tuple[Any, Any]:
    """The leaves with more than ``rank`` axes, which hold replicates, and the rest. Gaps are None."""
    own = jax.tree.map(lambda leaf: leaf if np.ndim(leaf) > rank else None, tree)
    return own, jax.tree.map(lambda leaf: None if np.ndim(leaf) > rank else leaf, tree)


def merge(own: Any, shared: Any) -> Any:
    """The two halves from :func:`split`, as one tree again."""
    return jax.tree.map(lambda a, b: b if a is None else a, own, shared, is_leaf=lambda leaf: leaf is None)
