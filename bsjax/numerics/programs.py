"""Looking into a traced function, to take out of a loop the work that need not be in it."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Var

from bsjax.numerics.linalg import Scalars


def is_constant(function: Callable[..., Any], *example: Any) -> bool:
    """Whether the traced function's results make no use of its arguments."""
    jaxpr = jax.make_jaxpr(function)(*example).jaxpr
    return not _uses(jaxpr.outvars, _dependents(jaxpr.invars, jaxpr.eqns))


def hoist(function: Callable[[Scalars], Any], example: Scalars) -> Callable[[Scalars], Any]:
    """The same function, with all that does not depend on its argument computed now, once.

    XLA's CPU backend leaves invariant work inside a loop, and the logarithms of the data cost more than the
    rest of a Newton step.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    jaxpr = closed.jaxpr
    equations, results = _without_repeats(jaxpr.eqns, jaxpr.outvars)
    varying = _dependents(jaxpr.invars, equations)
    inside = [equation for equation in equations if _uses(equation.invars, varying)]
    outside = [equation for equation in equations if not _uses(equation.invars, varying)]
    used = [var for equation in inside for var in equation.invars] + results
    shared = list(dict.fromkeys(var for var in used if isinstance(var, Var) and var not in varying))
    info = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
    before = jaxpr.replace(eqns=outside, outvars=shared, debug_info=info)
    values = jax.core.eval_jaxpr(before, closed.consts, *example)
    after = type(jaxpr)([], [*shared, *jaxpr.invars], results, inside, jaxpr.effects, info)
    structure = jax.tree.structure(shapes)
    return lambda point: jax.tree.unflatten(structure, jax.core.eval_jaxpr(after, [], *values, *point))


def _uses(operands: Any, variables: set[Any]) -> bool:
    return any(isinstance(var, Var) and var in variables for var in operands)


def _dependents(arguments: Any, equations: Any) -> set[Any]:
    found = set(arguments)
    for equation in equations:
        if _uses(equation.invars, found):
            found.update(equation.outvars)
    return found


def _without_repeats(equations: Any, results: Any) -> tuple[list[Any], list[Any]]:
    """Merge equal equations, which XLA no longer sees to be equal once a loop's edge lies between them."""
    same: dict[Any, Any] = {}
    seen: dict[Any, Any] = {}
    kept = []

    def first(var: Any) -> Any:
        return same.get(var, var) if isinstance(var, Var) else var

    for equation in equations:
        operands = [first(var) for var in equation.invars]
        identities = tuple(var if isinstance(var, Var) else (repr(var.val), var.aval) for var in operands)
        try:
            original = seen.setdefault((equation.primitive, identities, *equation.params.items()), equation)
        except TypeError:  # A parameter that cannot be hashed.
            original = equation
        if original is equation or equation.effects or not _all_named(original.outvars):
            kept.append(equation.replace(invars=operands))
        else:
            same.update(zip(equation.outvars, original.outvars, strict=True))
    return kept, [first(var) for var in results]


def _all_named(variables: Any) -> bool:
    """False if some result is dropped, and so cannot stand in for another."""
    return all(type(var) is Var for var in variables)
