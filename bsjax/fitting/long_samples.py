"""The quick attempt for a very long sample, whose working arrays would not fit in any cache.

A few thousand of its rows are fitted first. Their estimate is the start and their covariance the scale of a
sprint that adds up the likelihood's derivatives block by block.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax import likelihood
from bsjax.data import Data
from bsjax.fitting import search
from bsjax.fitting.problem import Answer, Inputs, Problem, answer
from bsjax.models.charts import Params
from bsjax.numerics.derivatives import scalar_expansion
from bsjax.numerics.linalg import Ldl, Scalars
from bsjax.solvers.sprint import sprint

LONG = 2**16
_BLOCK = 4096
_GOLDEN = (5**0.5 - 1) / 2


def quick(problem: Problem, inputs: Inputs) -> Answer | None:
    """As :func:`search.quick`, for rows that fill whole blocks. None where this way does not apply."""
    model, data = problem.model, inputs.data
    if inputs.fixed or data.tail or data.rows % _BLOCK or model.shortcut(data) is not None:
        return None
    # An irrational stride, since a regular one could meet only one level of a repeating design.
    chosen = np.sort((np.arange(_BLOCK) * _GOLDEN % 1 * data.rows).astype(np.int32))
    part = jax.tree.map(lambda column: column[chosen], data)
    rough = search.quick(problem, inputs._replace(data=part)) if model.single_peak(part, {}) else None
    if rough is None:
        return None
    count, size = len(model.names), jnp.maximum(data.failures, 1).astype(data.y.dtype)
    factor = Ldl([[rough.cov[i, j] * part.failures for j in range(i + 1)] for i in range(count)])

    def params(point: Scalars) -> Params:
        moves = [value * lax.rsqrt(unit) for value, unit in zip(point, factor.reciprocals, strict=True)]
        return {
            name: rough.params[i]
            + moves[i]
            + sum(a * b for a, b in zip(factor.lower[i], moves, strict=False))
            for i, name in enumerate(model.names)
        }

    def share(block: Data) -> Callable[[Scalars], jax.Array]:
        rows = search.counted_rows(block)
        return lambda point: likelihood.total(lambda x: model.distribution(params(point), x), rows) / size

    def summed(term: Callable[[Data], Any]) -> Any:
        blocks = jax.tree.map(lambda column: column.reshape(-1, _BLOCK), data)
        return jax.tree.map(jnp.sum, lax.map(term, blocks))

    finish = sprint(
        lambda point: summed(lambda block: share(block)(point)),
        [jnp.zeros_like(size)] * count,
        min(search.QUICK_ITERATIONS, problem.max_iterations),
        expand=lambda point: summed(lambda block: scalar_expansion(share(block), point)(point)),
    )
    status = search.provisional(finish.peak, search.prepare(model, inputs)[1])
    cov = search.scalar_covariance(model, params, finish, size)
    return answer(model, params(finish.point), cov, finish.value * size, status, finish.iterations)
