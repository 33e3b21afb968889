"""A quadrature rule over the fatigue limit, with its gradient and Hessian written out.

A limit g below the stress x has a = -log(1 - g/x), b = -log(g/x) and logit s = a - b. The log of each term of
the rule is a kernel of life, plus a kernel of the limit, plus a log weight. The gradient of the log sum is
the mean of the terms' gradients, and its Hessian the mean of their Hessians plus the covariance of their
gradients. Left to automatic differentiation, that takes XLA minutes to compile.

The nodes drift with the parameters, so as to stay at the integrand's mode. Any drift gives the same integral,
but without one a small scatter sigma would magnify the rule's error by 1/sigma^2 in the Hessian.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.numerics.derivatives import second_order
from bsjax.numerics.linalg import Scalars, add, dot, unstack


class Integrand(NamedTuple):
    """The families, the size of the rule, and whether a tail is wanted or the density of log life."""

    life: Any
    limit: Any
    nodes: int
    tail: bool


class StandardizedRow(NamedTuple):
    """One specimen at one time, in which lives are relative to the time and limits to the stress."""

    life: Any
    """The location of log life without a limit, less log time."""
    slope: Any
    """-b1, so that a limit adds ``slope * a`` to the location."""
    life_scatter: Any
    limit: Any
    """The location of log limit, less log stress."""
    limit_scatter: Any


class Nodes(NamedTuple):
    """Places on the curve, on a first axis, with the terms' log weights there, and which tail is wanted.

    A density has one term, f_life f_limit. A tail T has T_life f_limit, f_life T_limit and T_life T_limit.
    """

    a: jax.Array
    b: jax.Array
    weights: tuple[jax.Array, ...]
    early: jax.Array


class QuadratureRule(NamedTuple):
    """Nodes whose terms add up to about 1, and ds/d(each field of a row) on a first axis."""

    nodes: Nodes
    drift: jax.Array


def terms(integrand: Integrand, nodes: Nodes, row: StandardizedRow) -> Scalars:
    """The logs of the terms at each node."""
    life, limit = _kernels(integrand, nodes, row, lambda kernel, point: kernel(point))
    measures: list[Any] = [-nodes.a, jnp.log(row.slope)[None] - nodes.b, 0]
    return [add(parts) for parts in zip(nodes.weights, life, limit, measures, strict=False)]


def _kernels(
    integrand: Integrand, nodes: Nodes, row: StandardizedRow, take: Callable[..., Any]
) -> tuple[Any, Any]:
    """``take(kernel, [location, scatter])`` for each term's kernel of life, and that of the limit."""
    one = jnp.ones((), nodes.a.dtype)

    def both(family: Any, location: jax.Array, scatter: jax.Array) -> tuple[Any, Any]:
        point = [location, scatter[None]]
        density = take(lambda point: family.from_log(*point)._logpdf(one), point)
        if not integrand.tail:
            return density, None
        return density, take(lambda point: family.from_log(*point)._log_tail(one, nodes.early), point)

    life = both(integrand.life, row.life[None] + row.slope[None] * nodes.a, row.life_scatter)
    limit = both(integrand.limit, row.limit[None] + nodes.b, row.limit_scatter)
    if not integrand.tail:
        return [life[0]], [limit[0]]
    return [life[1], life[0], life[1]], [limit[0], limit[1], limit[1]]


def _derivatives(kernel: Callable[[Scalars], jax.Array], point: Scalars) -> Scalars:
    """The derivatives in location and in scatter, then twice in location, in both, and twice in scatter."""
    _, slopes, ((in_location,), (in_both, in_scatter)) = second_order(kernel, point)
    return [*slopes, in_location, in_both, in_scatter]


@jax.jit(static_argnums=0)
def _gradient_and_hessian(
    integrand: Integrand, rule: QuadratureRule, row: StandardizedRow
) -> tuple[jax.Array, jax.Array]:
    nodes = rule.nodes
    weights = jnp.exp(jnp.stack(terms(integrand, nodes, row)))
    weights = weights / jnp.sum(weights, axis=(0, 1), keepdims=True)
    life, limit = (
        [jnp.stack(parts) for parts in zip(*each, strict=True)]
        for each in _kernels(integrand, nodes, row, _derivatives)
    )
    parts = (weights, life, limit, nodes.a[None], jnp.exp(-nodes.b)[None], jnp.exp(-nodes.a)[None])

    def moments() -> tuple[jax.Array, jax.Array]:
        return _moments(*parts, row.slope[None, None], rule.drift[:, None, None])

    def undefined() -> tuple[jax.Array, jax.Array]:
        return jnp.full_like(rule.drift, np.nan), jnp.full((5, *rule.drift.shape), np.nan, rule.drift.dtype)

    # The branch also makes XLA store the kernels' derivatives, which it would work out again for each field.
    return lax.cond(jnp.all(jnp.isnan(row.life)), undefined, moments)


def _moments(
    weights: jax.Array,
    life: Scalars,
    limit: Scalars,
    a: jax.Array,
    p: jax.Array,
    q: jax.Array,
    slope: jax.Array,
    drift: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The gradient and the Hessian. Arrays here have the axes (field, term, node, ...), less the first.

    da/ds is p, and db/ds is -q.
    """
    dtype = slope.dtype
    first, second = np.eye(3, dtype=dtype)[:2, : len(weights)].reshape(2, -1, *[1] * (a.ndim - 1))
    e_life, e_slope, e_sigma, e_limit, e_sigma_g = np.eye(5, dtype=dtype).reshape(5, 5, *[1] * weights.ndim)

    def mean(values: jax.Array) -> jax.Array:
        return jnp.sum(weights[None] * values, axis=(1, 2), keepdims=True)

    d_life, d_limit = e_life + e_slope * a[None] + drift * (slope * p)[None], e_limit - drift * q[None]
    scores = (
        d_life * life[0][None]
        + e_sigma * life[1][None]
        + d_limit * limit[0][None]
        + e_sigma_g * limit[1][None]
    )
    scores += drift * (second * q - first * p)[None] + e_slope * (second / slope)[None]
    gradient = mean(scores)

    # The Hessian is the symmetric part of a sum of outer products, of which some are the same at every node.
    bend = p * q * (slope * life[0] + limit[0] - (first + second))
    means = unstack(
        mean(jnp.stack([life[4], limit[4], bend, 2 * p * life[0], -second / slope**2 + 0 * bend]))
    )
    outer = [(e_sigma, e_sigma), (e_sigma_g, e_sigma_g), (drift, drift), (e_slope, drift), (e_slope, e_slope)]
    hessian = dot(
        [value[None, None] for value in means], [left[:, None] * right[None] for left, right in outer]
    )
    centred = scores - gradient
    life_part, limit_part = (
        change * slopes[2][None] + 2 * axis * slopes[3][None]
        for change, slopes, axis in ((d_life, life, e_sigma), (d_limit, limit, e_sigma_g))
    )
    left = jnp.stack([centred, life_part, limit_part]) * weights[None, None]
    right = jnp.stack(jnp.broadcast_arrays(centred, d_life, d_limit))
    hessian = hessian[:, :, 0, 0] + jnp.einsum("pitn...,pktn...->ik...", left, right, precision="highest")
    return gradient[:, 0, 0], (hessian + jnp.swapaxes(hessian, 0, 1)) / 2


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@jax.jit(static_argnums=0)
def log_sum(integrand: Integrand, rule: QuadratureRule, row: StandardizedRow) -> jax.Array:
    """The log of the sum of the rule's terms. The rule itself is taken for a constant."""
    return jnp.log(jnp.sum(sum(map(jnp.exp, terms(integrand, rule.nodes, row))), axis=0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradient(integrand: Integrand, rule: QuadratureRule, row: StandardizedRow) -> jax.Array:
    return _gradient_and_hessian(integrand, rule, row)[0]


@log_sum.defjvp
def _log_sum_jvp(integrand: Integrand, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    return log_sum(integrand, *primals), dot(unstack(_gradient(integrand, *primals)), tangents[1])


@_gradient.defjvp
def _gradient_jvp(integrand: Integrand, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    gradient, hessian = _gradient_and_hessian(integrand, *primals)
    return gradient, dot(unstack(hessian), [change[None] for change in tangents[1]])
