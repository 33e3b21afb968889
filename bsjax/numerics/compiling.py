"""The options with which programs are compiled, and keeping the wait for them short.

XLA's CPU compiler spends milliseconds on each fused operation, which for one small sample then runs for a
microsecond. So machine code is optimised only for programs that will see many numbers.
"""

import contextlib
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeAlias, TypeVar

import jax
import numpy as np

from bsjax.aliases import PyTree
from bsjax.numerics.resources import available_cores
from bsjax.numerics.tracing import is_eager

T = TypeVar("T")
Options: TypeAlias = dict[str, Any] | None

_compile_time_first = jax.make_user_context(False)
_MOST_THREADS = 3  # Tracing holds the lock for a third of the time, so more would only wait.
# The older code generator compiles in half the time, and small sums are quicker outside YNNPACK.
_PREFERRED: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": available_cores(),  # Each further part only adds to the work.
}
_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static(Generic[T]):
    """Carries a hashable value, such as a model, among a program's arguments. Each value compiles anew."""

    value: T


@functools.cache
def compiler_options(*, optimise: bool = True, wide: bool = False) -> Options:
    """Those of our options that this version of XLA knows. JAX allows them only outside a transform.

    Args:
        wide: Use the processor's widest vectors, which take longer to compile.
    """
    if jax.default_backend() != "cpu":
        return None
    wanted = _PREFERRED | ({} if optimise else _UNOPTIMISED) | (_WIDE if wide else {})
    return {name: value for name, value in _accepted_options().items() if name in wanted} or None


def throughput_options(*, pairwise_sums: bool, parallel_loops: bool) -> Options:
    """The options for a CPU program that will handle very many numbers.

    Args:
        pairwise_sums: Let XLA add pairwise. That keeps the digits of a long sum, but stores all its terms
            first, whereas a plain sum is taken in the loop that computes them.
        parallel_loops: Let XLA share a loop among threads, which pays only for a long one.
    """
    passes = {"tree_reduction_rewriter": pairwise_sums, "cpu-parallel-task-assigner": parallel_loops}
    disabled = ",".join(name for name, wanted in passes.items() if not wanted)
    return (compiler_options(wide=True) or {}) | ({"xla_disable_hlo_passes": disabled} if disabled else {})


def has_older_code_generator() -> bool:
    """Whether programs that are compiled with our options get the older of XLA's two code generators."""
    return "xla_cpu_use_fusion_emitters" in (compiler_options() or {})


@functools.cache
def _accepted_options() -> dict[str, Any]:
    trivial, wanted = jax.jit(lambda x: x).lower(0), _PREFERRED | _UNOPTIMISED | _WIDE

    def accepted(options: dict[str, Any]) -> bool:
        try:
            trivial.compile(options)
        except (jax.errors.JaxRuntimeError, ValueError, TypeError):
            return False
        return True

    return (
        wanted
        if accepted(wanted)
        else {name: value for name, value in wanted.items() if accepted({name: value})}
    )


def is_small(cost: int) -> bool:
    """Whether a program over so many numbers takes less time to run unoptimised than to optimise."""
    return cost <= 2048


def compiled(function: Callable[..., T], cost: int) -> Callable[..., T]:
    """``jit(function)``, for concrete calls that each handle about ``cost`` numbers."""
    return _jit(function, not is_small(cost))


@functools.cache
def _jit(function: Callable[..., T], optimise: bool) -> Callable[..., T]:
    options = compiler_options(optimise=optimise)
    return jax.jit(function if optimise else quick_to_compile(function), compiler_options=options)


def quick_to_compile(function: Callable[..., T]) -> Callable[..., T]:
    """The function, traced with :func:`compile_time_first` on."""

    @functools.wraps(function)
    def traced(*arguments: PyTree) -> T:
        with _compile_time_first(True):
            return function(*arguments)

    return traced


def compile_time_first() -> bool:
    """Whether the program being traced will take longer to compile than to run."""
    return bool(_compile_time_first.value)


def program(function: Callable[..., T]) -> Callable[..., T]:
    """``jit`` with a static first argument, unoptimised where the others are concrete and small."""
    traced = jax.jit(function, static_argnums=0)

    def with_static(static: Static[Any], *arguments: PyTree) -> T:
        return function(static.value, *arguments)

    with_static.__name__ = function.__name__

    @functools.wraps(function)
    def call(static: Any, *arguments: PyTree) -> T:
        if not is_eager(arguments):
            return traced(static, *arguments)
        return compiled(with_static, max(map(np.size, jax.tree.leaves(arguments))))(
            Static(static), *arguments
        )

    return call


@functools.cache
def traced_once(function: Callable[..., T]) -> Callable[..., T]:
    """The function for use under a transform, with its Python run only once for each shape of arguments."""
    return jax.jit(function, inline=True)


def compile_side_by_side(*calls: Callable[[], object]) -> None:
    """Make these calls on a few threads, only so that the programs which they need get compiled.

    XLA compiles outside Python's lock, so one program is compiled while another is traced. Results, warnings
    and errors are dropped: the caller makes the calls again, in order and with its own thread's settings.
    """

    def attempt(call: Callable[[], object]) -> None:
        with contextlib.suppress(Exception):
            call()

    threads = min(len(calls), available_cores(), _MOST_THREADS)
    if threads > 1:
        with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(threads) as pool:
            list(pool.map(attempt, calls))


def first_time(*key: Hashable) -> bool:
    """Whether this process has not lately seen the key, which stands for some programs."""
    return next(_visits(key)) == 0


@functools.lru_cache(maxsize=256)
def _visits(key: Hashable) -> Iterator[int]:
    return itertools.count()
