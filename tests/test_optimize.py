"""The solver on plain functions, driven from the host and by compiled loops."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bsjax.numerics import linalg
from bsjax.numerics.derivatives import is_constant
from bsjax.optimize.multistart import highest_peaks, multistart, profile_grid, screen_starts
from bsjax.optimize.newton import Termination, maximize
from bsjax.optimize.trust_region import Box, OpenBox, Point


def rosenbrock(x):
    return -((1 - x[0]) ** 2) - 100 * (x[1] - x[0] ** 2) ** 2


def ridge(x):
    return -jnp.exp(-x[0]) - (x[1] - 2) ** 2


def saddle(x):
    return x[0] ** 2 - x[0] ** 4 / 2 - x[1] ** 2


def two_peaks(x):
    return -((x[0] ** 2 - 1) ** 2) + 0.1 * x[0] - (x[1] - x[0]) ** 2


def logarithm(x):
    return jnp.log(x[0]) - x[0] - x[1] ** 2


def curved_valley(x):
    """Its maximum is at (1000, 1e6), far along a narrow parabola."""
    return -1e-6 * (x[0] - 1000) ** 2 - 1e6 * (x[1] - x[0] ** 2) ** 2


FUNCTIONS = (rosenbrock, ridge, saddle, two_peaks, logarithm, curved_valley)


@jax.jit
@jax.vmap
def expansions(which, x):
    def parts(function):
        return lambda x: (function(x), jax.grad(function)(x), -jax.hessian(function)(x))

    return jax.lax.switch(which, [parts(function) for function in FUNCTIONS], x)


class Plain(NamedTuple):
    """A batch of the functions above, with the identity for a metric."""

    which: np.ndarray

    def expansion(self, position, *, safeguarded):
        if not isinstance(position, np.ndarray):
            xp, found = jnp, expansions(self.which, position.T)
        else:  # One at a time, since the host's batch shrinks.
            each = [expansions(which[None], x[None]) for which, x in zip(self.which, position.T, strict=True)]
            xp, found = np, map(np.concatenate, zip(*each, strict=True))
        value, gradient, curvature = (part.T for part in found)
        return Point(
            position,
            value,
            gradient,
            curvature,
            0 * curvature + np.eye(2)[..., None],
            xp.ones(value.shape),
        )

    def value(self, position):
        return self.expansion(position, safeguarded=True).value


def batch(*cases):
    return Plain(np.array([FUNCTIONS.index(function) for function, _ in cases])), np.array(
        [x for _, x in cases]
    ).T


@pytest.fixture(params=["host", "compiled"])
def drive(request):
    return (lambda function: function) if request.param == "host" else jax.jit


def names(found):
    return [Termination(int(code)).name for code in found.termination]


def test_each_search_of_a_batch_gets_its_own_verdict(drive):
    objective, start = batch(
        (rosenbrock, [-1.2, 1.0]),
        (ridge, [0.0, 0.0]),
        (saddle, [1e-3, 1.0]),
        (saddle, [0.0, 1.0]),
        (logarithm, [30.0, 1.0]),
        (logarithm, [-1.0, 1.0]),
        (rosenbrock, [-1.2, 1.0]),
    )
    found = drive(maximize)(objective, start, np.array([200] * 6 + [3]))
    assert names(found)[:3] == ["MAXIMUM", "RIDGE", "MAXIMUM"]
    assert names(found)[3] != "MAXIMUM"  # The gradient vanishes there, at a saddle point.
    assert names(found)[4:] == ["MAXIMUM", "UNDEFINED", "UNFINISHED"] and found.iterations[6] == 3
    np.testing.assert_allclose(found.position.T[np.array([0, 2, 4])], [[1, 1], [1, 0], [1, 0]], atol=1e-12)
    np.testing.assert_allclose(found.curvature[..., 0], [[802, -400], [-400, 200]], rtol=1e-9)
    assert found.value[1] == pytest.approx(0, abs=1e-10)


def test_without_safeguards_only_a_clear_maximum_is_accepted(drive):
    objective, start = batch((logarithm, [0.5, 3.0]), (ridge, [0.0, 0.0]), (saddle, [0.0, 1.0]))
    found = drive(lambda *given: maximize(*given, 60, safeguarded=False))(objective, start)
    assert names(found) == ["MAXIMUM", "UNFINISHED", "UNFINISHED"]
    np.testing.assert_allclose(found.position[:, 0], [1, 0], atol=1e-14)


def test_a_bound_holds_only_the_coordinate_that_presses_on_it(drive):
    objective, start = batch((rosenbrock, [-1.2, 1.0]), (rosenbrock, [-1.2, 1.0]))
    box = Box(np.full((2, 2), -np.inf), np.array([[0.5, 2.0], [np.inf, np.inf]]))
    found = drive(maximize)(objective, start, 200, box)
    assert names(found) == ["MAXIMUM"] * 2 and found.free.T.tolist() == [[False, True], [True, True]]
    np.testing.assert_allclose(found.position.T, [[0.5, 0.25], [1, 1]], atol=1e-12)


def test_several_starts_find_the_higher_peak(drive):
    objective, grid = batch((two_peaks, [0, 0]))[0], np.linspace(-2, 2, 9)
    starts = np.stack([grid, 0 * grid], axis=1)[..., None]

    def search(objective, starts):
        ends = multistart(objective, starts, 200, margin=1.0, chunk=4)
        profile = profile_grid(objective, starts, None, np.array([True, False]))
        return ends, screen_starts(objective, starts, [4, 5]), highest_peaks(*profile[:2], 2, 0.0)

    found, screened, scanned = drive(search)(objective, starts)
    roots = np.roots([-4, 0, 4, 0.1])
    np.testing.assert_allclose(found.best.position[:, 0], roots.max(), rtol=1e-12)
    np.testing.assert_allclose(found.other_position[:, 0], roots.min(), rtol=1e-12)
    assert screened[:, 0, 0].tolist() == [-0.5, 0.5]
    np.testing.assert_allclose(scanned[..., 0], [[1, 1], [-1, -1]], atol=1e-9)


def test_a_search_that_ends_at_an_open_bound_has_found_no_maximum(drive):
    objective, start = batch((rosenbrock, [0.3, 1.0]), (rosenbrock, [-1.2, 1.0]), (rosenbrock, [0.3, 1.0]))
    upper, gap = np.array([[9.0, 9.0, 0.5], [np.inf] * 3]), np.array([[0.001] * 3, [-np.inf] * 3])
    found = drive(maximize)(objective, start, 200, OpenBox(np.full((2, 3), -np.inf), upper, gap))
    assert names(found) == ["MAXIMUM", "RIDGE", "RIDGE"]
    np.testing.assert_allclose(found.position.T, [[1, 1], [-0.001, 1e-6], [0.5, 0.25]], atol=1e-12)


def test_a_search_that_is_still_climbing_is_not_on_a_ridge():
    found = maximize(*batch((curved_valley, [1.0, 1.0])), 60)
    assert names(found) == ["UNFINISHED"] and 1 < found.position[0, 0] < 900


def test_starts_that_meet_are_dropped(monkeypatch):
    evaluations, expansion = [], Plain.expansion
    monkeypatch.setattr(
        Plain, "expansion", lambda self, at, **k: evaluations.append(at.shape[1]) or expansion(self, at, **k)
    )
    objective, starts = batch((logarithm, [0, 0]))[0], np.array([[[x], [0.5]] for x in (0.6, 0.8, 1.2, 1.3)])
    assert multistart(objective, starts, 200).best.position[0, 0] == pytest.approx(1, abs=1e-12)
    together = sum(evaluations)
    assert together < 0.7 * sum(maximize(objective, start, 200).iterations[0] for start in starts)


@pytest.mark.parametrize("size", [1, 3, 9])
def test_small_systems_are_numpys(size):
    rng = np.random.default_rng(size)
    roots, right = rng.normal(size=(20, size, size + 2)), rng.normal(size=(20, size, 2))
    matrices = roots @ roots.swapaxes(1, 2) - np.linspace(0, 3, 20)[:, None, None] * np.eye(size)
    definite = np.linalg.eigvalsh(matrices)[:, 0] > 0
    solution, found = linalg.solve(matrices.T, np.moveaxis(right, 0, -1))
    assert (
        0 < definite.sum() < 20
        and (found == definite).all()
        and (linalg.is_definite(matrices.T) == definite).all()
    )
    np.testing.assert_allclose(
        np.moveaxis(solution, -1, 0)[definite], np.linalg.solve(matrices, right)[definite]
    )
    assert np.all(np.einsum("ikb,bik->bk", solution, right) > 0)  # Uphill, whatever the matrix.


def test_dependence_is_seen_even_where_the_derivative_is_zero():
    assert is_constant(jax.grad(lambda a: 2 * a + 1), 0.0)
    assert not is_constant(jax.grad(lambda a: jnp.where(a > 0, a, 2 * a)), 0.0)
    with pytest.raises(ValueError, match="shapes"):
        is_constant(lambda a: jnp.broadcast_shapes((2,), (3,)), 0.0)
