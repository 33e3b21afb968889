"""Compiling for a short wait, where a program will run on little data."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax

Store: TypeAlias = Callable[[str, Callable[[], Any]], Any]
"""From a description of a program, and a function that compiles it, to the compiled program."""

store: Store | None = None
"""Where programs outlast the process. Only the command line sets one."""

# XLA's CPU compiler spends about 30 ms on each kernel, and a small fit has a hundred that run for a
# microsecond each. Which of these options exist depends on the version of jaxlib.
_HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@functools.cache
def hasty_options() -> dict[str, Any]:
    """The compiler options that trade speed of running for speed of compiling, and are known here."""
    if jax.default_backend() != "cpu":
        return {}

    def known(name: str) -> bool:
        try:
            jax.jit(lambda x: x).lower(0).compile({name: _HASTY[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {
        name: value
        for name, value in _HASTY.items()
        if name == "xla_backend_optimization_level" or known(name)
    }


def is_small(cost: int) -> bool:
    """Whether a search over so many numbers takes less time to run unoptimised than to optimise."""
    return cost <= 2048


@functools.cache
def hastily(function: Callable[..., Any]) -> Any:
    """``jit`` with a static first argument and the hasty options. JAX allows it only outside a transform."""
    return jax.jit(function, static_argnums=0, compiler_options=hasty_options() or None)


def call_kept(function: Any, static: Any, arguments: Any, identity: Any) -> Any:
    """Call a jitted function, through the store if there is one and ``identity`` describes ``static``."""
    if store is None or identity is None:
        return function(static, arguments)
    leaves, structure = jax.tree.flatten(arguments)
    request = (
        function.__module__,
        function.__name__,
        identity,
        structure,
        [(x.shape, x.dtype) for x in leaves],
    )
    return store(repr(request), lambda: function.lower(static, arguments).compile())(arguments)
