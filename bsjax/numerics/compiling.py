"""Compiling programs for a short wait.

XLA's CPU compiler spends milliseconds on each fused operation, which for one small sample then runs for a
microsecond. So machine code is optimised only for programs that will see many numbers.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

T = TypeVar("T")

# The older code generator compiles in half the time, and small sums are quicker outside YNNPACK.
_PREFERRED: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static(Generic[T]):
    """Carries a hashable value, such as a model, among a program's arguments. Each value compiles anew."""

    value: T


@functools.cache
def compiler_options(*, optimise: bool = True) -> dict[str, Any] | None:
    """Those of our options that this version of XLA knows. JAX allows them only outside a transform."""
    if jax.default_backend() != "cpu":
        return None
    return {
        name: value for name, value in _known().items() if not (optimise and name in _UNOPTIMISED)
    } or None


@functools.cache
def _known() -> dict[str, Any]:
    trivial, wanted = jax.jit(lambda x: x).lower(0), _PREFERRED | _UNOPTIMISED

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
    return jax.jit(function, compiler_options=compiler_options(optimise=optimise))


@functools.cache
def traced_once(function: Callable[..., T]) -> Callable[..., T]:
    """The function for use under a transform, with its Python run only once for each shape of arguments."""
    return jax.jit(function, inline=True)
