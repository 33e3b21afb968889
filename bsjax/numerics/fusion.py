"""Compiling a loop over chunks for a CPU as one function.

XLA otherwise makes a kernel of each fused operation and schedules them on a pool of threads, which for a
chunk that fits in cache adds about a third to the time. Only its older code generator gains by this.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

from bsjax.aliases import PyTree
from bsjax.numerics.compiling import Options, compiler_options, has_older_code_generator, throughput_options

T = TypeVar("T")

LONG_SUM = 2048
"""A sum of more terms than this has to be pairwise, to keep its digits."""
_MOST_OPERATIONS = 20_000
"""A longer function would take too long to compile."""
# These need nothing from XLA's runtime, unlike a matrix product, a sort or a callback.
_PLAIN_OPERATIONS = """
abs add add_any and argmax argmin asinh bitcast_convert_type broadcast_in_dim clamp concatenate
convert_element_type copy cos cosh cumsum custom_jvp_call div dynamic_slice dynamic_update_slice elementwise
eq erf erf_inv erfc exp expm1 floor gather ge gt integer_pow iota is_finite jit le lgamma log log1p logistic
lt max min mul ne neg not optimization_barrier or pad pow random_bits random_split random_unwrap random_wrap
reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape reshard round rsqrt
scan select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square
squeeze stack stop_gradient sub tanh tile transpose unstack while xor
"""

_fusing = jax.make_user_context(False)


def fusing(rows: int) -> contextlib.AbstractContextManager[Any]:
    """The context in which to trace and call a program of our own over samples with so many rows."""
    return _fusing(rows <= LONG_SUM and jax.default_backend() == "cpu")


def is_fusing() -> bool:
    """Whether this is inside :func:`fusing`, on a CPU and for samples that are short enough."""
    return bool(_fusing.value)


def batch_options() -> Options:
    """The compiler's options for a program over many samples on each device."""
    if not is_fusing():
        return compiler_options()
    return throughput_options(pairwise_sums=False, parallel_loops=False)  # A chunk's loops are all short.


def fused(function: Callable[..., T]) -> Callable[..., T]:
    """The function as a single kernel, where :func:`fusing` is on and it holds only plain arithmetic."""
    inner = jax.jit(function)
    # XLA aborts if the kernel has an argument that nothing uses. A call inside it uses them all.
    outer = jax.jit(lambda *arguments: not_inlined(inner(*arguments)))

    @functools.wraps(function)
    def call(*arguments: PyTree) -> T:
        if not (is_fusing() and has_older_code_generator()):
            return function(*arguments)
        operations = list(_operations(inner.trace(*arguments).jaxpr))
        if len(operations) > _MOST_OPERATIONS or not set(operations) <= set(_PLAIN_OPERATIONS.split()):
            return inner(*arguments)
        return not_inlined(outer(*arguments), xla_cpu_small_call="true")

    return call


def not_inlined(results: T, **attributes: str) -> T:
    """The results of a jitted call, which XLA is to keep as a call. It gets the attributes of any of them."""
    first, *rest = jax.tree.leaves(results)
    marked = set_xla_metadata(first, inlineable="false", **attributes)
    return jax.tree.unflatten(jax.tree.structure(results), [marked, *rest])


def _operations(jaxpr: Any) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _operations(inner)
