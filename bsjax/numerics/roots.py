"""Roots of scalar equations, for each element of an array, under any JAX transform.

``find_root`` is Newton's method safeguarded by bisection. ``implicit_root`` gives a root its derivatives, so
that the iteration is never differentiated. ``nearest_root`` first looks for a bracket on a grid.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from bsjax.aliases import PyTree

_SEARCHING, _CONVERGED, _COLLAPSED, _FAILED = np.arange(4, dtype=np.int32)
_CONTRACTION = 0.75  # A Newton step that is longer than this share of the last is making too little progress.
# Steps of 0.04 near the centre, growing to reach 50 either way: 43 decades, if the variable is a logarithm.
_GRID_OFFSETS = 0.25 * np.sinh(np.linspace(-6, 6, 73))


class Evaluation(NamedTuple):
    """What :func:`find_root` needs to know of a function at one point.

    Attributes:
        value: Negative below the root and positive above it. An infinite value tells only the side, and NaN
            ends the search.
        slope: The derivative or an estimate of it, or None for bisection alone.
        tolerance: A Newton step no longer than this is the last.
        max_step: Steps are cut to this length. Without it, each must be shorter than the one before.
        aux: Any pytree, which is passed to the next evaluation.
    """

    value: jax.Array
    slope: jax.Array | None = None
    tolerance: ArrayLike = 0.0
    max_step: jax.Array | float | None = None
    aux: PyTree = None


class Root(NamedTuple):
    """The end of a search. ``point`` is a root only where ``converged``.

    Attributes:
        converged: Where a Newton step was within its tolerance.
        collapsed: Where the bracket shrank to round-off instead. The function changes sign at ``point``,
            perhaps by a jump, unless that is an end of the first bracket.
        iterations: How often the function was evaluated.
        bracket: What is left of it, if there was one.
        aux: That of the last evaluation, which may be one step before ``point``.
    """

    point: jax.Array
    converged: jax.Array
    collapsed: jax.Array
    iterations: jax.Array
    bracket: tuple[jax.Array, jax.Array] | None
    aux: PyTree


class _Safeguard(NamedTuple):
    lower: jax.Array
    upper: jax.Array
    last_step: jax.Array


def find_root(
    evaluate: Callable[[jax.Array, PyTree], Evaluation],
    start: jax.Array,
    bracket: tuple[ArrayLike, ArrayLike] | None,
    *,
    aux: PyTree = None,
    skip: jax.Array | None = None,
    log_scale: bool = False,
    max_iterations: int = 100,
) -> Root:
    """The root of an increasing function, by Newton's method with bisection wherever a step is unsafe.

    The function is traced once. Nothing that it uses may carry a derivative: see :func:`implicit_root`.

    Args:
        evaluate: From a point and the last ``aux`` to an :class:`Evaluation`, element by element.
        start: The first point, with the shape and dtype of the result. Under ``shard_map`` it must be
            computed from all that the function depends on.
        bracket: The ends of the search, which are never evaluated and need not enclose a root. They may be
            infinite if there is a ``max_step``. None leaves out the safeguard, and so compiles less: that is
            for a convex or concave function, on which Newton's method converges monotonically.
        aux: What the first evaluation is given.
        skip: Where no root is wanted. These elements stay at ``start`` and do not delay the others.
        log_scale: Within a bracket, slopes, steps and bisection are in the log of the point. The point
            itself is what is stored, since its log would lose digits.

    >>> root = find_root(lambda x, _: Evaluation(x**3 - 2, 3 * x**2, 1e-9), jnp.array(1.0), (0.0, 10.0))
    >>> print(f"{root.point:.6f}", root.converged)
    1.259921 True
    """

    def advance(state: PyTree) -> PyTree:
        count, point, status, guard, aux = state
        here, searching = evaluate(point, aux), lax.eq(status, _SEARCHING)
        if guard is None:
            new, outcome = _newton_step(point, here, searching)
        else:
            new, outcome, guard = _safeguarded_step(point, here, searching, guard, log_scale)
        return count + 1, new, lax.select(searching, outcome, status), guard, here.aux

    def unfinished(state: PyTree) -> jax.Array:
        return (state[0] < max_iterations) & jnp.any(lax.eq(state[2], _SEARCHING))

    # A weakly typed start would have the loop traced a second time.
    start = lax.convert_element_type(start, start.dtype)
    status = lax.full_like(start, _SEARCHING, np.int32)
    if skip is not None:
        status = jnp.where(skip, _FAILED, status)
    guard = None if bracket is None else _Safeguard(*(lax.full_like(start, v) for v in (*bracket, np.inf)))
    count, point, status, guard, aux = lax.while_loop(
        unfinished, advance, (jnp.int32(0), start, status, guard, aux)
    )
    return Root(
        point, lax.eq(status, _CONVERGED), lax.eq(status, _COLLAPSED), count, guard and guard[:2], aux
    )


# Both steps judge the new point itself wherever they can. XLA compiles one more kernel for each costly
# intermediate value that two results share.


def _newton_step(point: jax.Array, here: Evaluation, searching: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The next point and the status."""
    assert here.slope is not None, "bisection needs a bracket"
    new = lax.select(searching, point - here.value / here.slope, point)
    outcome = jnp.where(abs(new - point) <= here.tolerance, _CONVERGED, _SEARCHING)
    return new, jnp.where(lax.ne(new, new), _FAILED, outcome)


def _safeguarded_step(
    point: jax.Array, here: Evaluation, searching: jax.Array, guard: _Safeguard, log_scale: bool
) -> tuple[jax.Array, jax.Array, _Safeguard]:
    """The next point, the status, and the narrowed bracket."""
    below = here.value < 0
    lower, upper = lax.select(below, point, guard.lower), lax.select(below, guard.upper, point)
    new = lax.sqrt(lower) * lax.sqrt(upper) if log_scale else (lower + upper) / 2
    converged, last_step = lax.full_like(below, False), guard.last_step
    if here.slope is not None:
        infinity = lax.full_like(point, np.inf)
        usable = (here.slope > 0) & lax.is_finite(here.slope)
        step = lax.select(usable, -here.value / here.slope, lax.select(below, infinity, -infinity))
        converged = abs(step) <= here.tolerance
        if here.max_step is not None:
            step = jnp.clip(step, -here.max_step, here.max_step)
        newton = point * lax.exp(step) if log_scale else point + step
        safe = (newton > lower) & (newton < upper)
        if here.max_step is None:
            safe &= abs(step) < _CONTRACTION * last_step
            last_step = lax.select(safe, abs(step), infinity)
        new = lax.select(converged | safe, newton, new)
    new = lax.select(searching, new, point)
    outcome = jnp.where(
        converged, _CONVERGED, jnp.where((new > lower) & (new < upper), _SEARCHING, _COLLAPSED)
    )
    outcome = jnp.where(lax.ne(here.value, here.value), _FAILED, outcome)
    return new, outcome, _Safeguard(lower, upper, last_step)


def implicit_root(
    equation: Callable[..., jax.Array], root: jax.Array, *args: PyTree, log_scale: bool = False
) -> jax.Array:
    """``root``, with the derivatives in ``args``, of any order, that keep ``equation(root, *args)`` constant.

    This is the implicit function theorem, element by element. The equation is traced only when a derivative
    is taken, so every traced value that it uses must be among ``args``. With ``log_scale`` its slope is
    taken in the log of the root, which does not overflow where the root is extreme.

    >>> print(jax.grad(lambda a: implicit_root(lambda x, a: x * x - a, jnp.array(2.0), a))(4.0))
    0.25
    """
    leaves, structure = jax.tree.flatten(args)
    return _implicit(
        lambda x, leaves: equation(x, *jax.tree.unflatten(structure, leaves)), log_scale, root, leaves
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(
    equation: Callable[..., jax.Array], log_scale: bool, root: jax.Array, leaves: Sequence[jax.Array]
) -> jax.Array:
    return root


def _implicit_jvp(
    equation: Callable[..., jax.Array], log_scale: bool, primals: PyTree, tangents: PyTree
) -> tuple[jax.Array, jax.Array]:
    root, leaves = _implicit(equation, log_scale, *primals), primals[1]
    # Arguments that do not move are not differentiated: that would cost time, and 0 times inf is NaN.
    moving = {i: tangent for i, tangent in enumerate(tangents[1]) if not isinstance(tangent, SymbolicZero)}
    if not moving:
        return root, jnp.zeros_like(root)

    def at_root(moved: dict[int, jax.Array]) -> jax.Array:
        return equation(root, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])

    _, change = jax.jvp(at_root, ({i: leaves[i] for i in moving},), (moving,))
    _, slope = jax.jvp(lambda x: equation(x, leaves), (root,), (root if log_scale else jnp.ones_like(root),))
    return root, root * (change / -slope) if log_scale else change / -slope


_implicit.defjvp(_implicit_jvp, symbolic_zeros=True)


def nearest_root(function: Callable[[jax.Array], jax.Array], centre: jax.Array, unit: jax.Array) -> jax.Array:
    """The change of sign nearest to ``centre``, or NaN if there is none within 50 ``unit``.

    The function is of one scalar. It may rise or fall, and be infinite or undefined in places. The root has
    derivatives of any order in all that the function closes over.

    >>> print(f"{nearest_root(jnp.cos, jnp.array(4.0), jnp.array(1.0)):.6f}")
    4.712389
    """

    def solve(function: Callable[[jax.Array], jax.Array], centre: jax.Array) -> jax.Array:
        return _search_grid(function, centre + lax.stop_gradient(unit) * _GRID_OFFSETS.astype(centre.dtype))

    # Only JAX's own form of implicit_root can reach the values inside a closure. The jit has it traced once.
    return lax.custom_root(
        jax.jit(function, inline=True), centre, solve, lambda line, y: y / line(jnp.ones_like(y))
    )


def _search_grid(function: Callable[[jax.Array], jax.Array], grid: jax.Array) -> jax.Array:
    """Bisect the most central cell that may hold a root. That needs no derivative, and copes with jumps."""
    values = jax.vmap(function)(grid)
    cell, exists = _central_cell(values)
    ends, (left, right) = (lax.dynamic_slice_in_dim(array, cell, 2) for array in (grid, values))
    # The search keeps the sign of an end at which the function is defined, and ends on that side of the root.
    from_right = jnp.isnan(left)
    negative = jnp.where(from_right, right, left) < 0

    def evaluate(point: jax.Array, beyond: jax.Array) -> Evaluation:
        value = function(point)
        same_sign = jnp.where(negative, value < 0, value >= 0)
        return Evaluation(
            jnp.where(same_sign == from_right, 1.0, -1.0), aux=jnp.where(same_sign, beyond, value)
        )

    root = find_root(
        evaluate,
        (ends[0] + ends[1]) / 2,
        (ends[0], ends[1]),
        aux=jnp.where(from_right, left, right),
        max_iterations=jnp.finfo(grid.dtype).nmant + 4,
    )
    assert root.bracket is not None
    lower, upper = root.bracket
    # With no value just beyond it, the point is the edge of the domain and no root.
    return jnp.where(exists & ~jnp.isnan(root.aux), jnp.where(from_right, upper, lower), jnp.nan)


def _central_cell(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The index of the cell nearest the centre of the grid that may hold a root, and whether there is one."""
    padded = jnp.pad(values, 1, constant_values=jnp.nan)
    before, left, right, after = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    crosses = ((left < 0) & (right >= 0)) | ((left >= 0) & (right < 0))
    # A root may also lie between the last defined point and the edge of the domain, as at a fatigue limit.
    at_edge = jnp.isnan(right) & ~jnp.isnan(left) & ~(abs(left) >= abs(before))
    at_edge |= jnp.isnan(left) & ~jnp.isnan(right) & ~(abs(right) >= abs(after))
    offsets = _GRID_OFFSETS.astype(values.dtype)
    cell = jnp.argmin(jnp.where(crosses | at_edge, abs(offsets[1:] + offsets[:-1]), jnp.inf))
    return cell, (crosses | at_edge)[cell]
