"""Running the search on one sample or on many, eagerly or under a transform."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bsjax.data import Data
from bsjax.fitting import search
from bsjax.fitting.implicit import differentiable, split_inputs
from bsjax.fitting.problem import Answer, Inputs, Problem
from bsjax.numerics.batching import map_replicates, merge, redo
from bsjax.numerics.compiling import call_kept, hastily, is_small
from bsjax.numerics.devices import chunk_size
from bsjax.numerics.tracing import is_eager, namespace

# Thorough searches differ widely in length, and a chunk waits for its slowest.
_THOROUGH_COST = 4

_compiled = functools.cache(functools.partial(jax.jit, static_argnums=0))
_quick, _thorough = _compiled(search.quick), _compiled(search.thorough)
_traced = jax.jit(differentiable, static_argnums=(0, 1))


def run(problem: Problem, inputs: Inputs) -> Answer:
    """The answer for one sample, or for each replicate."""
    found, model = _run(problem, inputs), problem.model
    cov = model.covariance(dict(zip(model.names, found.params, strict=True)), inputs.data, found.cov)
    if cov is None:
        return found
    xp = namespace(cov)
    stderr = tuple(xp.sqrt(xp.asarray(cov)[..., i, i]) for i in range(len(model.names)))
    return found._replace(cov=cov, stderr=jax.device_put(stderr))


def _run(problem: Problem, inputs: Inputs) -> Answer:
    inputs = inputs._replace(data=inputs.data.replace(ranks=None))  # Static, and of no use to the likelihood.
    many = inputs.data.y.ndim == 2
    if not is_eager(inputs):
        return _traced(_many if many else search.solve, problem, inputs)
    if many:
        return jax.device_put(_many(problem, inputs))
    inputs = inputs._replace(data=padded(inputs.data))
    compiled = hastily if is_small(inputs.data.rows * problem.model.cost) else _compiled
    # A user's function or optimiser cannot be recognised in another process.
    identity = repr(problem) if problem.model.lookup and problem.solver is None else None
    for attempt in (search.quick, search.thorough):  # Each is compiled only once some sample needs it.
        found = call_kept(compiled(attempt), problem, inputs, identity)
        if found is not None and not search.unsettled(found._replace(status=np.asarray(found.status))):
            break
    return found


def padded(data: Data) -> Data:
    """The sample with rows of count 0 put first, up to one of a few sizes: a new n then seldom compiles."""
    rows = data.rows
    bits = (rows - 1).bit_length()
    grain = 2 ** max(5, bits + (bits + 1) % 2) if rows <= 2048 else 2 ** (bits - 3)
    extra = -rows % grain

    def pad(column: Any) -> np.ndarray:
        column = np.asarray(column)
        return np.concatenate([np.full(extra, column[0]), column])

    count = np.concatenate([np.zeros(extra, data.y.dtype), np.asarray(data.weights)])
    return jax.tree.map(pad, data.replace(count=None)).replace(count=count)


@dataclasses.dataclass(frozen=True)
class _Task:
    attempt: Callable[[Problem, Inputs], Any]
    problem: Problem

    def __call__(self, own: Inputs, shared: Inputs) -> Answer:
        return self.attempt(self.problem, merge(own, shared))


@functools.lru_cache(maxsize=256)
def _has_quick(problem: Problem, structure: Any, shapes: tuple[Any, ...]) -> bool:
    return _quick.eval_shape(problem, structure.unflatten(shapes)) is not None


def _many(problem: Problem, inputs: Inputs) -> Answer:
    own, shared = split_inputs(inputs)
    leaves, structure = jax.tree.flatten(
        merge(jax.tree.map(lambda leaf: np.empty(leaf.shape[1:], leaf.dtype), own), shared)
    )
    cost = inputs.data.rows * problem.model.cost
    slow = (_Task(_thorough, problem), own, shared, chunk_size(_THOROUGH_COST * cost))
    if not _has_quick(
        problem, structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    ):
        return map_replicates(*slow)
    found = map_replicates(_Task(_quick, problem), own, shared, chunk_size(cost))
    return redo(*slow, results=found, where=search.unsettled(found))
