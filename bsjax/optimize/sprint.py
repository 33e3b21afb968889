"""A short cut to a peak that is known to be the only one.

It takes Newton steps of limited length and never looks at the objective's value, which is often the dearest
part. That is safe because only the end is trusted, and only if it passes a stricter test for a peak than the
solver loop's own. Anything else is left to that loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.numerics.derivatives import scalar_expansion
from bsjax.numerics.linalg import Ldl, Scalars, Triangle, dot

_LONGEST_STEP = 1.5


class Finish(NamedTuple):
    """Where a sprint ended, which counts only if it is a ``peak``. ``curvature`` is minus the Hessian."""

    point: Scalars
    value: jax.Array
    curvature: Triangle
    peak: jax.Array
    iterations: jax.Array


def sprint(objective: Callable[[Scalars], jax.Array], start: Scalars, budget: int) -> Finish:
    """Maximise an objective of order one, in coordinates of order one, from a good start."""
    expand = scalar_expansion(objective, start)
    eps = float(jnp.finfo(start[0].dtype).eps)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, *_, iterations = state
        _, gradient, curvature = expand(point)
        step = Ldl(curvature).solve(gradient)
        squared = dot(step, step)
        share = jnp.minimum(1, _LONGEST_STEP * lax.rsqrt(squared))
        # On a ridge the predicted gain vanishes but the step does not.
        left = dot(step, gradient) + eps ** (1 / 3) * squared
        return (
            [at + share * move for at, move in zip(point, step, strict=True)],
            curvature,
            left,
            iterations + 1,
        )

    one = jnp.ones_like(start[0])
    state = (start, [[one] * (i + 1) for i in range(len(start))], one, jnp.int32(0))
    point, curvature, left, iterations = lax.while_loop(
        lambda state: (state[2] > eps) & (state[3] < budget), advance, state
    )
    clear = Ldl(curvature).definite_by(lambda cell: eps**0.3 * (1 + cell))
    return Finish(point, objective(point), curvature, clear & (left <= eps), iterations)
