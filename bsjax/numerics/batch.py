"""The batch of samples on which a solver evaluates its loop-free functions."""

import copy
import functools
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array, PyTree
from bsjax.numerics.batching import Task, length_of, map_chunks, over_devices
from bsjax.numerics.chunks import block_size
from bsjax.numerics.compiling import Static, compiled, quick_to_compile, traced_once
from bsjax.numerics.elementwise import stack
from bsjax.numerics.resources import available_cores
from bsjax.numerics.tracing import default_float

T = TypeVar("T")

FEW_SAMPLES = 32
_FEW_CALLS = 2048
_SMALL_BLOCK = 8
_THREADED_COST, _THREADED_CALLS = 4096, 4
"""From so many numbers in a call, and so many calls, they are made on a thread for each core."""


def vectorized(function: Callable[..., T]) -> Callable[..., T]:
    """Marks a function for :class:`Batch` that itself takes and returns many samples, on a first axis."""
    function.vectorized = True  # type: ignore[attr-defined]
    return function


class Batch:
    """Samples to which functions ``function(item, shared, *arguments)`` of one sample are applied.

    Args:
        items: A pytree with samples on the first axis of every leaf. In a traced batch, a leaf of length 1
            is common to all samples.
        cost: About how many numbers a function handles for one sample.
        traced: Whether calls are part of a traced program. If not, they return NumPy arrays.
        samples: How many fits the items belong to, if each has several, as for the elements of a band.

    A few concrete samples go through a program for one, which is the quickest to compile. More go in blocks
    of a fixed size. A selection keeps its batch's choice, so a sample's result does not depend on which
    others remain.
    """

    def __init__(
        self, items: PyTree, shared: PyTree = None, *, cost: int, traced: bool, samples: int | None = None
    ) -> None:
        self.traced, self._length = traced, length_of(items)
        self._samples = len(self)
        self._hold(items, shared, cost)
        self._few = (samples or len(self)) <= FEW_SAMPLES

    def _hold(self, items: PyTree, shared: PyTree, cost: int) -> None:
        leaves, self._structure = jax.tree.flatten(items)
        self._leaves = leaves if self.traced else [np.asarray(leaf) for leaf in leaves]
        self._index: np.ndarray | None = None
        self._singles: dict[int, PyTree] = {}
        self.shared, self.cost = shared, cost

    def __len__(self) -> int:
        return self._length

    @property
    def one_by_one(self) -> bool:
        return not self.traced and (
            (self._few and len(self) <= _FEW_CALLS) or block_size(self.cost, self._samples) < _SMALL_BLOCK
        )

    @property
    def items(self) -> PyTree:
        """The samples, or the selection of them, on a first axis."""
        return (
            jax.tree.unflatten(self._structure, self._leaves)
            if self._index is None
            else self._at(self._index)
        )

    def holding(self, items: PyTree, shared: PyTree = None, *, cost: int | None = None) -> Self:
        """A batch of other arrays, such as results, for the same samples."""
        batch = copy.copy(self)
        batch._few = self._few or self.one_by_one
        batch._hold(items, shared, cost or self.cost)
        return batch

    def sharing(self, shared: PyTree) -> Self:
        batch = copy.copy(self)
        batch.shared = shared
        return batch

    def __getitem__(self, index: Array) -> Self:
        """A selection, in which samples may repeat. On the host nothing is copied until it is used."""
        chosen = copy.copy(self)
        chosen._length = len(index)
        if self.traced:
            chosen._leaves = [
                leaf if self._is_common(leaf) else jnp.asarray(leaf)[index] for leaf in self._leaves
            ]
        else:
            chosen._index = np.asarray(index) if self._index is None else self._index[index]
            chosen._few = self._few and len(self) <= _FEW_CALLS
        return chosen

    def map(self, function: Callable[..., T], *arguments: PyTree) -> T:
        """The function's results for each sample. Arguments and results have samples on their first axis."""
        if self.traced:
            return self._map_traced(function, arguments)
        if not self.one_by_one:
            return self._map_blocks(function, arguments)
        each = (jax.tree.map(lambda leaf, place=place: leaf[place], arguments) for place in range(len(self)))
        return jax.tree.map(_gathered, *self._call_each(_for_one(function), each))

    def evaluate(self, function: Callable[..., tuple[Any, ...]], *arguments: Array) -> tuple[Any, ...]:
        """:meth:`map` for the solver, whose arrays have samples on their last axis.

        The function returns a tuple. Each part is None, a list or a list of lists, which is stacked, or an
        array, whose axes are reversed. A traced program stacks only outside ``vmap``, so that XLA
        vectorises each element across the samples.
        """
        if self.traced:
            found = self._map_traced(function, tuple(argument.T for argument in arguments))
            return tuple(
                _stacked(part) if isinstance(part, list) else part if part is None else part.T
                for part in found
            )
        if not self.one_by_one:
            found = self._map_blocks(_stacking(function), tuple(argument.T for argument in arguments))
            return tuple(part if part is None else np.ascontiguousarray(part.T) for part in found)
        each = zip(*(argument.T for argument in arguments), strict=True) if arguments else [()] * len(self)
        vectors, layouts = zip(*self._call_each(_packing(function), each), strict=True)
        table = np.ascontiguousarray(_gathered(*vectors).T)
        return tuple(place and place.read(table) for place in layouts[0].value)

    def varies(self, function: Callable[..., T]) -> T:
        """Under a transform, whether each array that ``function`` returns depends on the sample."""
        noted = []

        @jax.custom_batching.custom_vmap
        def note(results: T) -> T:
            return results

        @note.def_vmap
        def rule(_: int, batched: list[T], results: T) -> tuple[T, T]:
            noted.append(batched[0])
            return results, batched[0]

        jax.eval_shape(jax.vmap(lambda item: note(traced_once(function)(item, self.shared))), self.items)
        return noted[0]

    def _at(self, index: Any) -> PyTree:
        return jax.tree.unflatten(self._structure, [leaf[index] for leaf in self._leaves])

    def _is_common(self, leaf: Array) -> bool:
        return len(leaf) < len(self)

    def _call_each(self, function: Callable[..., T], arguments: Any) -> list[T]:
        program, singles = compiled(function, self.cost), self._singles
        samples = range(len(self)) if self._index is None else self._index.tolist()
        singles.update({sample: self._at((sample, ...)) for sample in samples if sample not in singles})
        calls = [
            (singles[sample], self.shared, *rest) for sample, rest in zip(samples, arguments, strict=True)
        ]
        if self.cost < _THREADED_COST or len(calls) < _THREADED_CALLS:
            return [program(*call) for call in calls]
        first, double = program(*calls[0]), default_float() == np.float64  # Any compiling is done once.

        def on_thread(call: tuple[PyTree, ...]) -> T:
            with jax.enable_x64(double):  # A caller's own enable_x64 holds only on its thread.
                return jax.block_until_ready(program(*call))

        with ThreadPoolExecutor(available_cores()) as pool:
            return [first, *pool.map(on_thread, calls[1:])]

    def _map_blocks(self, function: Callable[..., T], arguments: tuple[PyTree, ...]) -> T:
        length, size, parts = len(self), block_size(self.cost, self._samples) * jax.local_device_count(), []
        for start in range(0, length, size):
            # The last block is filled with copies of the last sample.
            places = (
                slice(start, start + size)
                if start + size <= length
                else np.minimum(np.arange(start, start + size), length - 1)
            )
            block = self._at(places if self._index is None else self._index[places])
            rest = jax.tree.map(lambda leaf, places=places: leaf[places], arguments)
            parts.append(over_devices(_for_many(function), (block, *rest), self.shared))
        return jax.tree.map(lambda *each: np.concatenate(each)[:length], *parts)

    def _map_traced(self, function: Callable[..., T], arguments: tuple[PyTree, ...]) -> T:
        common = [self._is_common(leaf) for leaf in self._leaves]

        def call(own: list[Array], *rest: PyTree) -> T:
            leaves = [
                all[0] if is_common else mine
                for mine, all, is_common in zip(own, self._leaves, common, strict=True)
            ]
            return traced_once(function)(jax.tree.unflatten(self._structure, leaves), self.shared, *rest)

        own = [None if is_common else leaf for leaf, is_common in zip(self._leaves, common, strict=True)]
        each = call if hasattr(function, "vectorized") else jax.vmap(call)
        return map_chunks(lambda part: each(*part), (own, *arguments), block_size(self.cost, len(self)))


class _Place(NamedTuple):
    """Where one result lies in a packed vector."""

    start: int
    stop: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, table: np.ndarray) -> np.ndarray:
        return table[self.start : self.stop].reshape(*self.shape, -1).astype(self.dtype, copy=False)


def _gathered(*parts: jax.Array) -> np.ndarray:
    return np.asarray(parts[0])[None] if len(parts) == 1 else np.array([np.asarray(part) for part in parts])


def _stacked(cells: list[Any]) -> jax.Array:
    array = stack(jax.tree.leaves(cells))
    return array.reshape(len(cells), -1, *array.shape[1:]) if isinstance(cells[0], list) else array


@functools.cache
def _stacking(function: Callable[..., tuple[Any, ...]]) -> Callable[..., tuple[Any, ...]]:
    @functools.wraps(function)
    def stacking(*arguments: PyTree) -> tuple[Any, ...]:
        return tuple(_stacked(part).T if isinstance(part, list) else part for part in function(*arguments))

    return stacking


@functools.cache
def _packing(function: Callable[..., tuple[Any, ...]]) -> Callable[..., tuple[jax.Array, Static[Any]]]:
    """One sample's results as one vector, and where each lies: returning an array costs microseconds."""

    @functools.wraps(function)
    def packing(*arguments: PyTree) -> tuple[jax.Array, Static[Any]]:
        parts = [part if part is None else part.T for part in _for_one(_stacking(function))(*arguments)]
        dtype = next(
            part.dtype for part in parts if part is not None and jnp.issubdtype(part.dtype, jnp.floating)
        )
        ends = itertools.accumulate(0 if part is None else part.size for part in parts)
        layout = tuple(
            None if part is None else _Place(end - part.size, end, part.shape, part.dtype)
            for part, end in zip(parts, ends, strict=True)
        )
        return jnp.concatenate([part.ravel().astype(dtype) for part in parts if part is not None]), Static(
            layout
        )

    return packing


@functools.cache
def _for_one(function: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(function)
    def one(item: PyTree, shared: PyTree, *rest: PyTree) -> T:
        item, rest = jax.tree.map(lambda leaf: leaf[None], (item, rest))
        return jax.tree.map(lambda leaf: leaf[0], function(item, shared, *rest))

    return one if hasattr(function, "vectorized") else function


@functools.cache
def _for_many(function: Callable[..., PyTree]) -> Task:
    def many(own: tuple[PyTree, ...], shared: PyTree) -> PyTree:
        def call(item: PyTree, *rest: PyTree) -> PyTree:
            return traced_once(function)(item, shared, *rest)

        return (call if hasattr(function, "vectorized") else jax.vmap(call))(*own)

    many.__name__ = function.__name__
    return quick_to_compile(many)
