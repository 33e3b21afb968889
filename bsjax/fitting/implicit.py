"""Derivatives of a fit with respect to its data and fixed values, from the equation that it solves."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from bsjax import likelihood
from bsjax.aliases import PyTree
from bsjax.data.padding import counted_rows
from bsjax.fitting.inputs import FitArrays, FitInputs
from bsjax.fitting.status import Status
from bsjax.models import Model
from bsjax.numerics.batching import merge
from bsjax.numerics.linalg import unstack


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(
    solve: Callable[[FitInputs, PyTree], FitArrays], model: Model, inputs: FitInputs, settings: PyTree
) -> FitArrays:
    """``solve(inputs, settings)``, differentiated at its solution (the implicit function theorem)."""
    return solve(inputs, settings)


def _rule(
    solve: Any, model: Model, primals: tuple[FitInputs, PyTree], tangents: tuple[FitInputs, PyTree]
) -> tuple[FitArrays, FitArrays]:
    found = differentiable(solve, model, *primals)
    leaves, structure = jax.tree.flatten(primals[0])
    changes = jax.tree.leaves(tangents[0])
    moving = [
        i
        for i, change in enumerate(changes)
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    ]

    def one(found: FitArrays, inputs: FitInputs, change: FitInputs) -> PyTree:
        return _tangents(model, found, inputs, moving, jax.tree.leaves(change))

    inputs = jax.tree.unflatten(structure, leaves)
    change = jax.tree.unflatten(
        structure, [changes[i] if i in moving else leaf for i, leaf in enumerate(leaves)]
    )
    if inputs.data.y.ndim == 1:
        parts = one(found, inputs, change)
    else:
        (own, shared), (own_change, shared_change) = inputs.split(), change.split()
        parts = jax.vmap(lambda found, a, b: one(found, merge(a, shared), merge(b, shared_change)))(
            found, own, own_change
        )
    nothing = np.zeros(found.status.shape, jax.dtypes.float0)
    other = jax.tree.map(jnp.zeros_like, found.other)
    return found, FitArrays(*parts, status=nothing, iterations=nothing, other=other)  # type: ignore[misc]


differentiable.defjvp(_rule, symbolic_zeros=True)


def _tangents(
    model: Model, found: FitArrays, inputs: FitInputs, moving: list[int], changes: list[jax.Array]
) -> PyTree:
    """The score stays zero, so the estimates move by the covariance times the change in the score."""
    leaves, structure = jax.tree.flatten(inputs)
    given, change = [leaves[i] for i in moving], [changes[i] for i in moving]

    def rebuilt(given: list[jax.Array]) -> FitInputs:
        replaced = dict(zip(moving, given, strict=True))
        return jax.tree.unflatten(structure, [replaced.get(i, leaf) for i, leaf in enumerate(leaves)])

    def complete(values: jax.Array, given: list[jax.Array]) -> jax.Array:
        fixed = rebuilt(given).fixed
        return jnp.stack(
            [fixed.get(name, value) for name, value in zip(model.names, unstack(values), strict=True)]
        )

    def loglik(values: jax.Array, given: list[jax.Array]) -> jax.Array:
        params = dict(zip(model.names, unstack(complete(values, given)), strict=True))
        return likelihood.total(lambda x: model.distribution(params, x), counted_rows(rebuilt(given).data))

    product = functools.partial(jnp.matmul, precision="highest")
    values = jnp.stack(found.params)
    # A parameter held by a bound does not move. A fit with no maximum has no derivative.
    cov = jnp.where(jnp.isnan(found.cov) & (found.status == Status.CONVERGED.value), 0, found.cov)
    d_loglik, d_score = jax.jvp(lambda given: jax.value_and_grad(loglik)(values, given), (given,), (change,))[
        1
    ]
    d_free = product(cov, d_score)
    d_values = jax.jvp(complete, (values, given), (d_free, change))[1]
    d_hessian = jax.jvp(jax.hessian(loglik), (values, given), (d_free, change))[1]
    d_cov = product(product(cov, d_hessian), cov)
    stderr = jnp.stack(found.stderr)
    d_stderr = jnp.diagonal(d_cov) / (2 * jnp.where(stderr > 0, stderr, 1))
    return tuple(unstack(d_values)), tuple(unstack(d_stderr)), d_cov, d_loglik.astype(values.dtype)
