"""How many samples are vectorised at once, which depends on the platform that a program is compiled for.

On a CPU the working arrays should stay in cache, whereas an accelerator needs far more to be kept busy.
Inside a user's ``jit`` the platform is not known until the program is lowered, so :func:`for_each_platform`
traces a function again then, if it has to.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from bsjax.aliases import PyTree
from bsjax.numerics.fusion import is_fusing
from bsjax.numerics.tracing import is_concrete

T = TypeVar("T")

_CPU_CHUNK, _CPU_CACHE, _CPU_CALL = 2**12, 2**15, 2**22
"""How many numbers: the least worth starting a loop for, the most that stay in cache, the most in a call."""
_LEAST_SAMPLES = 32
"""With fewer in a chunk, the Newton step's small operations take longer to start than to run."""
_MOST_SAMPLES = 2**15
"""The most in one call, which writes zeros for the results of all its samples, however few are needed."""
_ACCELERATOR_CHUNK = 2**21

compiling_for_cpu = jax.make_user_context(None)
"""A context that overrides the default backend. It is part of the key of all that JAX keeps of a trace."""


def on_cpu() -> bool:
    """Whether what is being traced or run is meant for a CPU."""
    chosen = compiling_for_cpu.value
    return jax.default_backend() == "cpu" if chosen is None else chosen


def chunk_size(cost: int) -> int:
    """How many samples to vectorise at once, when each holds about ``cost`` numbers."""
    numbers = max(_CPU_CHUNK, min(_LEAST_SAMPLES * cost, _CPU_CACHE)) if on_cpu() else _ACCELERATOR_CHUNK
    return _power_of_two(numbers // max(cost, 16))


def call_size(cost: int, samples: int) -> int:
    """How many of so many samples one device takes in a call: enough to hide the call's own cost.

    A CPU loops over just the chunks that are needed. An accelerator works on all that it is given.
    """
    return (
        _power_of_two(min(_CPU_CALL // cost, _MOST_SAMPLES))
        if on_cpu()
        else _padded_count(samples, chunk_size(cost))
    )


def block_size(cost: int, samples: int) -> int:
    """As :func:`call_size`, for one step of the host's solver loop."""
    if not on_cpu():
        return _padded_count(samples, chunk_size(cost))
    return _power_of_two(_CPU_CACHE // max(cost, 16))


def _power_of_two(most: int) -> int:
    return 2 ** (max(1, most).bit_length() - 1)


def _padded_count(samples: int, most: int) -> int:
    """The least power of 8 that is enough, so that few numbers of samples compile anew."""
    return min(most, 8 ** -(-max(samples - 1, 1).bit_length() // 3))


def for_each_platform(function: Callable[..., T]) -> Callable[..., T]:
    """The function of pytrees under ``jit``, with the chunks of whatever platform it is then lowered for."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: PyTree) -> T:
        if is_fusing():  # The platform is known.
            return jitted(*arguments)
        traced, (leaves, structure) = jitted.trace(*arguments), jax.tree.flatten(arguments)
        # What a user's function closes over or prints belongs to this trace, and could not join a later one.
        closed = len(traced.jaxpr.in_avals) > len(leaves) or not is_concrete(traced.jaxpr.consts)
        if closed or traced.jaxpr.effects:
            return jitted(*arguments)
        results = _deferred.bind(*leaves, function=_flattened(jitted, structure))
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)

    return call


@functools.lru_cache(maxsize=256)
def _flattened(function: Callable[..., PyTree], structure: Any) -> Callable[..., list[jax.Array]]:
    return jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))


def _lowering(cpu: bool) -> Any:
    def rule(context: Any, *arrays: Any, function: Callable[..., list[jax.Array]]) -> Any:
        def traced(*leaves: jax.Array) -> list[jax.Array]:
            if cpu == on_cpu():
                return function(*leaves)
            with compiling_for_cpu(cpu):
                return function(*leaves)

        return mlir.lower_fun(traced, multiple_results=True)(context, *arrays)

    return rule


def _batched(arrays: Any, axes: Any, *, function: Callable[..., list[jax.Array]]) -> Any:
    results = _deferred.bind(*arrays, function=jax.jit(jax.vmap(function, tuple(axes))))
    return results, [0] * len(results)


def _jvp(arrays: Any, changes: Any, *, function: Callable[..., list[jax.Array]]) -> Any:
    """A derivative is traced at once, and so for the default backend."""
    return jax.jvp(function, tuple(arrays), tuple(map(ad.instantiate_zeros, changes)))


_deferred = Primitive("for_each_platform")
_deferred.multiple_results = True
_deferred.def_impl(lambda *arrays, function: function(*arrays))
_deferred.def_abstract_eval(lambda *shapes, function: function.trace(*shapes).jaxpr.out_avals)
ad.primitive_jvps[_deferred] = _jvp
batching.primitive_batchers[_deferred] = _batched
mlir.register_lowering(_deferred, _lowering(cpu=False))
mlir.register_lowering(_deferred, _lowering(cpu=True), platform="cpu")
