"""Checking a request for a plan, and saying why if no plan can meet it."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data.rows import numbers
from bsjax.inference.targets import Target
from bsjax.models import Model
from bsjax.numerics.linalg import unstack
from bsjax.numerics.tracing import default_float, is_eager
from bsjax.planning.criterion import Criterion, DesignProblem
from bsjax.planning.space import DesignSpace
from bsjax.sampling import Design


def guesses(model: Model, params: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """One vector of parameters for each guess, and weights that add up to 1."""
    several = isinstance(params, Sequence) and not isinstance(params, str)
    if not (params if several else isinstance(params, Mapping)):
        raise ValueError(
            f"params must be a dict by parameter name ({', '.join(model.names)}), or a list of them"
        )
    rows = []
    for index, guess in enumerate(params if several else [params]):
        values = model.check_params(guess, f"params[{index}]" if several else "params")
        if any(map(np.ndim, values.values())):
            raise ValueError("each parameter must be one number; give several guesses as a list of dicts")
        rows.append([float(value) for value in values.values()])
    weights = np.ones(len(rows)) if weights is None else np.asarray(numbers("weights", weights), float)
    if weights.shape != (len(rows),) or not np.all((weights > 0) & (weights < np.inf)):
        raise ValueError(f"weights must be one positive number for each of the {len(rows)} guesses")
    return np.array(rows), weights / weights.sum()


def design_problem(
    model: Model, values: np.ndarray, x_range: Any, stop_at: Any, inspections: Any
) -> DesignProblem:
    space = DesignSpace.of(x_range)
    x = space.x(space.grid(2))
    if model.needs_x and x is None:
        raise ValueError(f"model {model.name!r} needs a covariate: give x_range=(lowest, highest)")
    if model.needs_x is False and x is not None:
        raise ValueError(f"model {model.name!r} has no covariate, so leave out x_range")
    try:
        model.check_x(x)
    except ValueError as error:
        raise ValueError(f"x_range does not suit the model: {error}") from None
    if np.ndim(stop_at) or (inspections is not None and np.ndim(inspections) != 1):
        raise ValueError("a plan takes one stop_at and one list of inspections, for all its specimens")
    one = Design(1, stop_at=stop_at, inspections=inspections)
    if one.inspections is not None and not np.isfinite(one.inspections).all():
        raise ValueError("inspections must be finite")
    times = jax.tree.map(lambda leaf: np.asarray(leaf[0], float), (one.stop_at, one.inspections))
    return DesignProblem(values, space, *times)


def require_failures(
    model: Model, problem: DesignProblem, informations: np.ndarray, chances: np.ndarray, n: int
) -> None:
    """Raise ValueError if the model is undefined on the grid, or n specimens give too few failures."""
    grid, k = problem.space.grid(), len(model.names)
    for index in range(len(problem.guesses)):
        chance, under = chances[:, index], _guess_prefix(problem, index)
        undefined = ~np.isfinite(informations[:, index]).all(axis=(1, 2))
        if undefined.any():
            raise ValueError(
                f"{under}model {model.name!r} is undefined{problem.space.describe(grid[undefined][0])}; "
                "narrow x_range, or check the guessed parameters"
            )
        if problem.stop_at is None and problem.inspections is None and chance.min() < 1 - 1e-6:
            raise ValueError(
                f"{under}some specimens never fail{problem.space.describe(grid[np.argmin(chance)])}, so "
                "the test would never end: give stop_at"
            )
        if n * chance.max() < k * (1 - 1e-6):
            harshest = problem.space.describe(grid[np.argmax(chance)])
            raise ValueError(
                f"{under}too few specimens would fail for the {k} parameters of {model.name!r}: at best "
                f"{n * chance.max():.2g} of {n:,} are expected to{harshest} before the test stops. Test for "
                "longer, more severely, or with more specimens"
            )


def criterion_of(
    model: Model, problem: DesignProblem, weights: np.ndarray, informations: np.ndarray, target: Target | None
) -> Criterion:
    """The criterion, from the information on the grid. ValueError if no plan could estimate what is asked."""
    whitenings, log_references = [], []
    for index, (values, mean) in enumerate(zip(problem.guesses, informations.mean(axis=0), strict=True)):
        scale = np.sqrt(np.where(np.diag(mean) > 0, np.diag(mean), 1))
        eigenvalues, axes = np.linalg.eigh(mean / np.outer(scale, scale))
        singular = eigenvalues < 100 * np.finfo(default_float()).eps
        if singular.any():
            names = [
                name for name, row in zip(model.names, axes, strict=True) if abs(row[singular]).max() > 1e-3
            ]
            raise ValueError(
                f"{_guess_prefix(problem, index)}no test within these limits can estimate "
                f"{', '.join(names)} of {model.name!r}: other values would give the same data. Widen "
                "x_range, test for longer, inspect more often, or choose a simpler model"
            )
        whitenings.append(axes / np.sqrt(eigenvalues) / scale[:, None])
        logs = sum(
            model.range(name).log_slope(model.range(name).link(value))
            for name, value in zip(model.names, values, strict=True)
        )
        log_references.append(2 * (np.linalg.slogdet(whitenings[-1])[1] - logs) / len(values))
    whitening = np.array(whitenings)
    gradients = None if target is None else _target_gradients(model, problem, target) @ whitening
    products = None if gradients is None else gradients.mT @ gradients / gradients.shape[1]
    return Criterion(weights, whitening, np.array(log_references), products)


def _target_gradients(model: Model, problem: DesignProblem, target: Target) -> np.ndarray:
    for values in problem.guesses:
        target.review(model, dict(zip(model.names, values, strict=True)))
    gradients, linked = (np.asarray(part, float) for part in _link_gradients(model, target, problem.guesses))
    for index, (gradient, value) in enumerate(zip(gradients, linked, strict=True)):
        if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
            found = target._range.unlink(value[np.argmin(np.isfinite(value))])
            raise ValueError(
                f"{_guess_prefix(problem, index)}the {target.label} is {found:g}, which has no standard "
                "error. Below a fatigue limit, plan for a strength at a number of cycles instead"
            )
    if not gradients.any():
        raise ValueError(
            f"the target {target.label} does not depend on the parameters, so no test tells of it"
        )
    return gradients


@jax.jit(static_argnums=0)
def _link_gradients(model: Model, target: Target, guesses: jax.Array) -> tuple[jax.Array, jax.Array]:
    def linked(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        params = dict(zip(model.names, unstack(values), strict=True))
        value = jnp.ravel(target._range.link(target.value(model, params)))
        return value, value

    return jax.vmap(jax.jacfwd(linked, has_aux=True))(guesses)


def require_concrete(*arguments: Any) -> None:
    if not is_eager(arguments):
        raise ValueError("plan cannot run under jit, vmap or grad; expected_information can")


def _guess_prefix(problem: DesignProblem, index: int) -> str:
    return f"under guess {index} (counting from 0), " if len(problem.guesses) > 1 else ""
