"""Applying a function to many samples: under a transform, from the host, or on every device.

``items`` is a pytree whose leaves have samples on their first axis, and ``shared`` one that all samples have
in common. Programs are compiled for blocks of a fixed size, so no number of samples compiles anew.
"""

import functools
from collections import deque
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bsjax.aliases import Array, PyTree
from bsjax.numerics.buffers import aligned_empties, aligned_empty
from bsjax.numerics.chunks import call_size, chunk_size
from bsjax.numerics.elementwise import stored
from bsjax.numerics.fusion import batch_options, fused, is_fusing
from bsjax.numerics.tracing import is_concrete, namespace

T = TypeVar("T")
Task: TypeAlias = Callable[[PyTree, PyTree], PyTree]
"""A module-level function of ``(items, shared)``."""


def length_of(items: PyTree) -> int:
    return len(jax.tree.leaves(items)[0])


def take(items: T, index: Array | slice | int) -> T:
    """These positions along the first axis of every leaf."""
    return jax.tree.map(lambda leaf: namespace(leaf, index).asarray(leaf)[index], items)


def split(tree: T, rank: int) -> tuple[T, T]:
    """The leaves with more than ``rank`` axes, which hold samples, and the rest. Gaps are None."""
    own = jax.tree.map(lambda leaf: leaf if np.ndim(leaf) > rank else None, tree)
    return own, jax.tree.map(lambda leaf: None if np.ndim(leaf) > rank else leaf, tree)


def merge(own: T, shared: T) -> T:
    """The two halves from :func:`split`, as one tree again."""
    return jax.tree.map(lambda a, b: b if a is None else a, own, shared, is_leaf=lambda leaf: leaf is None)


def map_chunks(
    function: Callable[[PyTree], T],
    items: PyTree,
    chunk: int,
    *,
    start: Array | int = 0,
    stop: Array | int | None = None,
) -> T:
    """Under a transform, a function of a batch applied to a chunk at a time, which stays in cache.

    With ``start`` and ``stop``, which may be traced, only the results between them are sure to be computed.
    """
    length = length_of(items)
    if length <= chunk and stop is None:
        return function(items)
    chunk, function = min(chunk, length), jax.jit(function, inline=True)  # Jitted so that it is traced once.

    def part(first: Array | int) -> PyTree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, chunk), items)

    def fill(index: Array, results: T) -> T:
        # A short last chunk overlaps the one before it, which saves both padding and a second program.
        first = jnp.minimum(start + index * chunk, length - chunk)
        return jax.tree.map(
            lambda all, new: lax.dynamic_update_slice_in_dim(all, new, first, 0),
            results,
            stored(function(stored(part(first)))),
        )

    shapes = jax.eval_shape(function, part(0))
    empty = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), shapes)
    return lax.fori_loop(0, -((start - (length if stop is None else stop)) // chunk), fill, empty)


def with_fallback(results: T, needed: Array, fallback: Callable[[Array], T], chunk: int = 1) -> T:
    """``results`` with ``fallback(index)`` in place of those that are ``needed`` again.

    These are gathered into batches of their own, so a few hard samples hold up no others. On concrete input
    the fallback is not called, and so not compiled, unless some sample needs it. Under a transform it takes
    ``chunk`` samples at a time.
    """
    if isinstance(needed, np.ndarray):
        index = np.flatnonzero(needed)

        def replaced(result: np.ndarray, part: np.ndarray) -> np.ndarray:
            result = result if result.flags.writeable else result.copy(order="K")
            result[index] = part
            return result

        return jax.tree.map(replaced, results, fallback(index)) if index.size else results
    chunk = min(chunk, len(needed))
    order = jnp.flatnonzero(needed, size=len(needed), fill_value=jnp.argmax(needed))

    def replace(turn: Array, results: T) -> T:
        index = lax.dynamic_slice_in_dim(order, turn * chunk, chunk)
        return jax.tree.map(lambda result, part: result.at[index].set(part), results, fallback(index))

    return lax.fori_loop(0, -(-jnp.sum(needed) // chunk), replace, results)


def map_on_devices(task: Task, items: PyTree, shared: PyTree, cost: int) -> PyTree:
    """A task of whole batches, solver loops included, in chunks on all of this process's devices.

    The results are NumPy arrays. Under a transform this is :func:`map_chunks`. ``cost`` is about how many
    numbers the task handles for one sample.
    """
    if not is_concrete(items, shared):
        return map_chunks(lambda part: task(part, shared), items, chunk_size(cost))
    length, devices = length_of(items), jax.local_device_count()
    size = call_size(cost, -(-length // devices))
    chunk = min(size, chunk_size(cost))
    items = jax.tree.map(functools.partial(_at_least, size=size, chunk=chunk), items)
    results: list[np.ndarray] = []
    running: deque[tuple[PyTree, np.ndarray, np.ndarray]] = deque()

    def collect() -> Any:
        block, windows, spans = running.popleft()
        leaves, structure = jax.tree.flatten(block)
        if not results:
            results.extend(aligned_empties([((length, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]))
        for result, leaf in zip(results, leaves, strict=True):
            for shard in leaf.addressable_shards:
                device = (shard.index[0].start or 0) // size
                part = slice(*spans[device])
                result[windows[device] :][part] = np.asarray(shard.data)[part]
        return structure

    for first in range(0, length, devices * size):
        # Each device gets a window of the items, on a CPU without a copy, and its own span in that window.
        share = min(size, chunk * -(-(length - first) // (devices * chunk)))
        edges = np.minimum(first + share * np.arange(devices + 1), length)
        windows = np.minimum(edges[:-1], length_of(items) - size)
        spans = (np.column_stack([edges[:-1], edges[1:]]) - windows[:, None]).astype(np.int32)
        block = jax.tree.map(functools.partial(_on_devices, windows=windows, size=size), items)
        running.append((over_devices(_in_chunks(task, chunk), (block, spans), shared), windows, spans))
        if len(running) > 2:
            collect()
    structures = [collect() for _ in range(len(running))]
    return structures[0].unflatten(results)


@functools.cache
def _in_chunks(task: Task, chunk: int) -> Task:
    def block(share: tuple[PyTree, Array], shared: PyTree) -> PyTree:
        items, ((start, stop),) = share
        return map_chunks(lambda part: task(part, shared), items, chunk, start=start, stop=stop)

    return block


def _at_least(leaf: Array, size: int, chunk: int) -> np.ndarray:
    """The samples in an array of at least ``size``. One chunk of copies follows; the rest is never used."""
    leaf = np.asarray(leaf)
    if len(leaf) >= size:
        return leaf
    longer = aligned_empty((size, *leaf.shape[1:]), leaf.dtype)
    longer[: len(leaf)], longer[len(leaf) : len(leaf) + chunk] = leaf, leaf[0]
    return longer


def _on_devices(leaf: np.ndarray, windows: np.ndarray, size: int) -> Array:
    parts = [leaf[first : first + size] for first in windows]
    if len(parts) == 1:
        return parts[0]
    shape, sharding = (size * len(parts), *leaf.shape[1:]), _divided(tuple(jax.local_devices()))

    def part(index: Any) -> np.ndarray:
        return parts[index[0].start // size]

    return jax.make_array_from_callback(shape, sharding, part)


@functools.cache
def _divided(devices: tuple[jax.Device, ...]) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("samples",)), PartitionSpec("samples"))


def over_devices(task: Task, items: PyTree, shared: PyTree) -> PyTree:
    """One call of a hashable task, with each of this process's devices taking an equal share of the items."""
    devices = tuple(jax.local_devices())
    if len(devices) > 1:  # An array that an earlier call left on one device could not be resharded.
        items, shared = jax.tree.map(functools.partial(_movable, sharding=_divided(devices)), (items, shared))
    return _sharded(task, devices, is_fusing())(items, shared)


@functools.lru_cache(maxsize=256)
def _sharded(task: Task, devices: tuple[jax.Device, ...], _fusing: bool) -> Task:
    """The task's program. Its options depend on :func:`is_fusing`, which therefore is part of the key."""
    task, options = fused(task), batch_options()
    if len(devices) == 1:
        return jax.jit(task, compiler_options=options)
    mesh, divided, whole = _divided(devices).mesh, _divided(devices).spec, PartitionSpec()
    mapped = jax.shard_map(task, mesh=mesh, in_specs=(divided, whole), out_specs=divided, check_vma=False)
    shardings = (NamedSharding(mesh, divided), NamedSharding(mesh, whole))
    program = jax.jit(mapped, in_shardings=shardings, compiler_options=options)
    if jax.process_count() == 1:
        return program
    # Among several processes, jit refuses to split a NumPy array itself.
    return lambda items, shared: program(jax.device_put(items, shardings[0]), shared)


def _movable(leaf: Any, sharding: NamedSharding) -> Any:
    if not isinstance(leaf, jax.Array) or leaf.sharding is sharding:
        return leaf
    if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        words: Any = np.asarray(jax.random.key_data(leaf))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
    return np.asarray(leaf)
