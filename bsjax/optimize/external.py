"""Other libraries' optimisers, which on request make the approach that Newton's method finishes.

They take one problem, under a trace. Both libraries are slow to import, and no other fit needs them.
"""

import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.aliases import PyTree
from bsjax.numerics.tracing import default_float, tree_where
from bsjax.optimize.trust_region import Box

L_BFGS_B = "l-bfgs-b"
_OPTAX_STEPS = 2000


class Optimiser(Protocol):
    """An optax optimiser."""

    @property
    def init(self) -> Callable[..., PyTree]: ...

    @property
    def update(self) -> Callable[..., tuple[PyTree, PyTree]]: ...


Solver: TypeAlias = Optimiser | str | None


def approach(
    function: Callable[[jax.Array], jax.Array], start: jax.Array, box: Box, solver: Solver
) -> jax.Array:
    """Where ``solver``, an optax optimiser or :data:`L_BFGS_B`, gets to within the box."""

    def loss(point: jax.Array) -> jax.Array:
        value = -function(point.astype(start.dtype))
        return jnp.where(jnp.isnan(value), jnp.inf, value).astype(point.dtype)

    end = _by_jaxopt(loss, start, box) if solver == L_BFGS_B else _by_optax(loss, start, solver)
    return jnp.clip(end.astype(start.dtype), box.lower, box.upper)


def _by_jaxopt(loss: Callable[[jax.Array], jax.Array], start: jax.Array, box: Box) -> jax.Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt announces that it is unmaintained.
        import jaxopt

    solver = jaxopt.LBFGSB(
        loss, maxiter=100, tol=1e-5, linesearch="backtracking", implicit_diff=False, unroll=False
    )
    # jaxopt's state takes the default type whatever the start's.
    start, lower, upper = (jnp.asarray(part, default_float()) for part in (start, *box))
    end = solver.run(start, bounds=(lower, upper)).params
    return jnp.where(loss(end) <= loss(start), end, start)


def _by_optax(loss: Callable[[jax.Array], jax.Array], start: jax.Array, optimiser: Any) -> jax.Array:
    """The best point that the optimiser visits before its gradient is small or its steps run out."""
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, state, best, step, _ = carry
        value, grad = jax.value_and_grad(loss)(point)
        best = tree_where(value < best[1], (point, value), best)
        updates, updated = optimiser.update(grad, state, point, value=value, grad=grad, value_fn=loss)
        updated = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), updated, state)
        going = jnp.isfinite(value) & (jnp.max(abs(grad)) > jnp.finfo(point.dtype).eps ** (1 / 3))
        return optax.apply_updates(point, updates), updated, best, step + 1, going

    carry = (start, optimiser.init(start), (start, jnp.asarray(jnp.inf, start.dtype)), 0, jnp.asarray(True))
    return lax.while_loop(lambda carry: carry[4] & (carry[3] < _OPTAX_STEPS), advance, carry)[2][0]
