"""Telling XLA's CPU compiler where one loop should end and the next begin.

It gives the last axis a loop of its own, which for 10 or 30 rows is too short for vector instructions. It
also repeats cheap arithmetic in every loop that needs the result, even in one that it cannot vectorise. A
call that may not be inlined stops both.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from bsjax.numerics.compiling import compile_time_first
from bsjax.numerics.fusion import is_fusing, not_inlined
from bsjax.numerics.tracing import is_concrete

T = TypeVar("T")
Function: TypeAlias = Callable[[Any], jax.Array]

_LEAST_SIZE, _LEAST_IF_FUSING = 128, 8
"""For fewer numbers, a loop of their own would take longer to compile or to start than it could save."""


def elementwise(
    function: Function, array: Any, *, on_cpu: Function | None = None, own_loop: bool = True
) -> jax.Array:
    """``function(array)``, in one flat loop if the array is large and on a CPU. It has no derivative.

    That is decided when the program is lowered, since only then are its platform and its batch known.

    Args:
        function: A module-level function that acts elementwise, and keeps the type.
        on_cpu: Another way to compute it, for that case.
        own_loop: With False, that other way is merged into the loops around it.
    """
    if compile_time_first():
        return function(array)
    least = _LEAST_IF_FUSING if is_fusing() else _LEAST_SIZE
    return _elementwise.bind(
        jnp.asarray(array), function=function, on_cpu=on_cpu or function, own_loop=own_loop, least=least
    )


def stored(tree: T) -> T:
    """The same arrays. In a fused program, each is computed once, by a loop of its own."""
    return (
        jax.tree.map(lambda leaf: leaf if is_concrete(leaf) else _stored(leaf), tree) if is_fusing() else tree
    )


def stack(arrays: Sequence[jax.Array]) -> jax.Array:
    """``jnp.stack``. In a fused program it is a plain copy, since XLA does not vectorise a concatenation."""
    return stored(jnp.stack(stored(list(arrays))))


@jax.custom_jvp
def _stored(array: jax.Array) -> jax.Array:
    return array if jnp.issubdtype(array.dtype, jax.dtypes.prng_key) else elementwise(_unchanged, array)


_stored.defjvps(lambda change, *_: change)


def _unchanged(array: jax.Array) -> jax.Array:
    return array


def _plainly(array: jax.Array, *, function: Function, **_: Any) -> jax.Array:
    return function(array)


def _on_cpu(
    array: jax.Array, *, function: Function, on_cpu: Function, own_loop: bool, least: int
) -> jax.Array:
    # An array that is explicitly sharded cannot be flattened.
    if array.size < least or any(jax.typeof(array).sharding.spec):
        return function(array)
    if not own_loop:
        return on_cpu(array)
    return not_inlined(_flattened(on_cpu)(array)).reshape(array.shape)


@functools.cache
def _flattened(function: Function) -> Function:
    if function is _unchanged:
        return jax.jit(jnp.copy)
    # XLA's older code generator vectorises no loop that overwrites its operand. Another shape rules that out.
    return jax.jit(lambda array: function(array.ravel())[None])


_elementwise = Primitive("elementwise")
_elementwise.def_impl(_plainly)
_elementwise.def_abstract_eval(lambda array, **_: array)
batching.primitive_batchers[_elementwise] = lambda arrays, axes, **options: (
    _elementwise.bind(*arrays, **options),
    axes[0],
)
mlir.register_lowering(_elementwise, mlir.lower_fun(_plainly, multiple_results=False))
mlir.register_lowering(_elementwise, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
