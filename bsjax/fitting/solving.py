"""Fitting one sample or many: the local search, then the global one for what that leaves.

Who drives the Newton steps depends on the call.

* The host compiles only loop-free kernels, which profiles and bootstraps then share, but takes a fraction of
  a millisecond for each step. It drives the commands, ``compare``, the bootstrap, and every global search of
  one concrete sample.
* Compiled loops take twice as long to compile. They run under a transform, in ``fit_many``, and for the local
  search of ``fit``, which a script may call thousands of times.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import PyTree
from bsjax.data import Data
from bsjax.data.padding import padded
from bsjax.fitting import search
from bsjax.fitting.implicit import differentiable
from bsjax.fitting.inputs import FitArrays, FitInputs, FitOptions
from bsjax.fitting.kernel import KernelOptions
from bsjax.fitting.preparation import prepared
from bsjax.fitting.relabelling import relabelled
from bsjax.fitting.setup import Limits, Method
from bsjax.fitting.sufficient import reduced
from bsjax.models import Model
from bsjax.numerics.batch import Batch
from bsjax.numerics.batching import map_on_devices, take, with_fallback
from bsjax.numerics.chunks import chunk_size, for_each_platform
from bsjax.numerics.compiling import Static
from bsjax.numerics.fusion import fusing, is_fusing
from bsjax.numerics.tracing import is_eager, namespace
from bsjax.numerics.workspace import with_workspace
from bsjax.optimize.external import Solver

UNSETTLED = -1
"""The status of a sample that a local search has left. It never reaches a user."""


def solve(
    options: FitOptions,
    inputs: FitInputs,
    *,
    on_host: bool = False,
    local_only: bool = False,
    from_start: bool = False,
) -> FitArrays:
    """The fit of one sample, or of each replicate.

    Args:
        on_host: Drive every step from the host, if the inputs are concrete. A batch gives NumPy arrays.
        local_only: Under a transform, leave samples UNSETTLED if that saves compiling the global search.
        from_start: Search only from the start in ``inputs``, which is known to be a good one.
    """
    method = dataclasses.replace(Method.of(options, inputs), from_start=from_start)
    inputs = inputs._replace(data=inputs.data.without_scheme())
    model, eager, many = method.model, is_eager(inputs), inputs.data.y.ndim == 2
    if inputs.start and not method.plain and not inputs.fixed and own_starts(model, inputs.data) == 1:
        inputs = inputs._replace(start={})  # A likelihood with one maximum has no use for a start.
    if eager and model.cost > 1:  # A step from the host costs nothing beside one evaluation.
        on_host = True
    if eager and not many and model.nonlinear(inputs.data.x, inputs.fixed) is not None:
        # For one sample, the time that a local search saves is not worth that of compiling it.
        method, on_host = dataclasses.replace(method, local_first=False), True
    settings = (method, Limits.of(options, inputs), Static(options.solver))
    if not eager:
        found = _traced(
            _local_only if local_only else _whole_search, model, prepared(model, inputs), settings
        )
    elif many:
        found = _from_host(prepared(model, inputs), settings) if on_host else _on_devices(inputs, settings)
    else:
        found = _single(prepared(model, inputs._replace(data=padded(inputs.data))), settings, on_host)
    if model.exchangeable and not inputs.fixed and not options.bounds:
        found = relabelled(model, inputs.data, found)
    cov = model.covariance(dict(zip(model.names, found.params, strict=True)), inputs.data, found.cov)
    if cov is None:
        return found
    xp = namespace(cov)
    stderr = tuple(xp.sqrt(xp.asarray(cov)[..., i, i]) for i in range(len(model.names)))
    return found._replace(cov=cov, stderr=jax.device_put(stderr))


Settings = tuple[Method, Limits, Static[Solver]]
_on_device = jax.jit(lambda arrays: arrays)  # For a dozen small arrays, ten times as quick as device_put.
_traced = jax.jit(differentiable, static_argnums=(0, 1))


def halves(inputs: FitInputs) -> tuple[FitInputs, FitInputs]:
    """What each sample has of its own, on a first axis, and what they share. One sample is a batch of one."""
    if inputs.data.y.ndim == 2:
        return inputs.split()
    return jax.tree.map(lambda leaf: leaf[None], inputs), jax.tree.map(lambda _: None, inputs)


def as_batch(method: Method, own: FitInputs, shared: FitInputs, *, traced: bool) -> Batch:
    """The inputs as the searches take them."""
    return Batch(own, (method, shared), cost=own.data.rows * method.model.cost, traced=traced)


def _single(inputs: FitInputs, settings: Settings, on_host: bool) -> FitArrays:
    if not on_host:
        first = with_workspace(_local_of_one, inputs.data.y)(inputs, settings)
        if first is not None and not search.needs_global_search(np.asarray(first.status)):
            return first
    return _on_device(jax.tree.map(lambda leaf: leaf[0, ...], _from_host(inputs, settings)))


def _local_of_one(inputs: FitInputs, settings: Settings) -> FitArrays | None:
    own, shared = halves(inputs)
    return jax.tree.map(
        lambda leaf: leaf[0], _local(own, (shared, _changed(settings, in_loop=KernelOptions())))
    )


def _on_devices(inputs: FitInputs, settings: Settings) -> FitArrays:
    model = settings[0].model
    data, difference = reduced(model, inputs.data) or (inputs.data, None)
    found = _in_chunks(prepared(model, inputs._replace(data=data)), settings)
    if difference is not None:
        found.loglik[...] += difference
        if found.other is not None:
            found.other[:, -1] += difference
    return jax.device_put(found)


def _changed(settings: Settings, **method: Any) -> Settings:
    return dataclasses.replace(settings[0], **method), *settings[1:]


def _from_host(inputs: FitInputs, settings: Settings) -> FitArrays:
    (method, limits, solver), (own, shared) = settings, halves(inputs)

    def globally(own: FitInputs) -> FitArrays:
        return search.global_search(as_batch(method, own, shared, traced=False), limits, solver)

    return _completed(
        search.local_search(as_batch(method, own, shared, traced=False), limits), globally, own, 0
    )


def _in_chunks(inputs: FitInputs, settings: Settings, *, local_only: bool = False) -> FitArrays:
    (own, shared), cost = halves(inputs), inputs.data.rows * settings[0].model.cost
    # The global search is seldom needed for many samples, so it is not worth the time that fusing it takes.
    with fusing(inputs.data.rows) if is_eager(inputs) else contextlib.nullcontext():
        local = (shared, _changed(settings, pad=is_fusing() and cost == inputs.data.rows))
        has_local = _has_local(*_layout((take(own, slice(1)), local)))
        first = map_on_devices(_local, own, local, cost) if has_local else None
    global_cost = cost * (search.UNEVEN_COST if has_local else 1)  # After a local search few are left.

    def globally(own: FitInputs) -> FitArrays:
        return map_on_devices(_global, own, (shared, settings), global_cost)

    if local_only and first is not None:
        found = first._replace(
            status=jnp.where(search.needs_global_search(first.status), UNSETTLED, first.status)
        )
    else:
        found = _completed(first, globally, own, chunk_size(global_cost))
    return found if inputs.data.y.ndim == 2 else jax.tree.map(lambda leaf: leaf[0], found)


_whole_search = for_each_platform(_in_chunks)
_local_only = for_each_platform(functools.partial(_in_chunks, local_only=True))


def _completed(
    first: FitArrays | None, globally: Callable[[FitInputs], FitArrays], own: FitInputs, chunk: int
) -> FitArrays:
    """The local search's results, if there are any, with the global one's for the samples that need it."""
    if first is None:
        return globally(own)
    if len(own.fixed) == len(first.params):
        return first
    return with_fallback(
        first, search.needs_global_search(first.status), lambda index: globally(take(own, index)), chunk
    )


def _local(own: FitInputs, rest: tuple[FitInputs, Settings]) -> FitArrays | None:
    shared, (method, limits, _) = rest
    return search.local_search(as_batch(method, own, shared, traced=True), limits)


def _global(own: FitInputs, rest: tuple[FitInputs, Settings]) -> FitArrays:
    shared, (method, limits, solver) = rest
    return search.global_search(as_batch(method, own, shared, traced=True), limits, solver)


def _layout(tree: PyTree) -> tuple[Any, tuple[jax.ShapeDtypeStruct, ...]]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(jax.ShapeDtypeStruct(jnp.shape(leaf), leaf.dtype) for leaf in leaves)


@functools.lru_cache(maxsize=256)
def _has_local(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    def has_local(own: FitInputs, rest: tuple[FitInputs, Settings]) -> bool:
        shared, (method, limits, _) = rest
        return search.has_local_search(as_batch(method, own, shared, traced=True), limits)

    return jax.eval_shape(
        lambda *arguments: Static(has_local(*arguments)), *structure.unflatten(shapes)
    ).value


def own_starts(model: Model, data: Data) -> int:
    """From how many starts a search in the model's own coordinates begins; 0 if it has none."""
    one = jax.tree.map(lambda leaf: np.empty(leaf.shape[-1:], leaf.dtype), data.without_scheme())
    return _own_starts(model, *_layout(one))


@functools.lru_cache(maxsize=256)
def _own_starts(model: Model, structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> int:
    def count(data: Data) -> Static[int]:
        if model.nonlinear(data.x, ()) is not None:
            return Static(max(model.starts, 2))
        space = model.search_space(data)
        return Static(0 if space is None else len(space.starts) + space.peaks)

    return jax.eval_shape(count, structure.unflatten(shapes)).value
