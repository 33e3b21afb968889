"""The corners of the sweep in experiments/tails.py, and the same in float32 and along ridges."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bsjax
from bsjax.numerics import normal
from experiments import tails


@pytest.fixture(autouse=True, scope="module")
def quick_compiles():
    """These programs run once, so optimising their machine code would be most of the cost."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(tails.DIGITS):
        yield


@functools.cache
def corners(family):
    first, *_, last = tails.PARAMETERS[family]
    return tails.tail_points(family, [first, last], (-0.8, -23.0, -690.8, -1e6))


def assert_within_limits(results, limits=tails.LIMITS):
    for name, rows, worst in results:
        for (error, (row, _)), limit in zip(worst, limits, strict=True):
            assert error < limit, (name, rows[row])


# The gamma has the generalised gamma's kernels, whose derivatives are slow to compile.
@pytest.mark.parametrize("family", [family for family in tails.PARAMETERS if family != "Gamma"])
def test_logs_and_their_derivatives(family):
    assert_within_limits(tails.check_logs(family, corners(family)), tails.limits(family))


@pytest.mark.parametrize("family", tails.PARAMETERS)
def test_quantiles_and_narrow_or_remote_intervals(family):
    side, t, log_p, *parameters = np.array(corners(family)).T
    exact = [tails.exact_logs(family, *map(mp.mpf, row)) for row in zip(t, *parameters, strict=True)]
    # The miss in the log tail over its slope is the quantile's relative error.
    for logs, which, life, target in zip(exact, side.astype(int), t, log_p, strict=True):
        assert abs(logs[which] - target) * mp.exp(logs[which] - logs[0]) / life < 1e-12

    rows = np.array([(t, t * (1 + w), *pair) for _, t, _, *pair in corners(family) for w in (1e-14, 1e-3, 9)])
    exact = [float(tails.exact_interval(family, *map(mp.mpf, row))) for row in rows]
    assert_allclose(
        getattr(bsjax, family)(*rows.T[2:]).log_interval(*rows.T[:2]), exact, rtol=1e-10, atol=1e-300
    )


def test_implicit_derivatives_of_a_quantile_found_by_search():
    assert_within_limits(tails.check_quantiles("InverseGaussian", corners("InverseGaussian"), names=["isf"]))


def test_the_normal_tail_and_four_derivatives():
    z = np.array([-30.0, -3.0, -0.25, 0.0, 0.5, 4.0, 13.1, 37.6, 1e5])
    orders = [normal.logsf]
    for _ in range(4):
        orders.append(jax.grad(orders[-1]))
    found = np.array(jax.jit(jax.vmap(lambda z: [f(z) for f in orders]))(z)).T
    exact = [
        list(mp.diffs(lambda x: mp.log(mp.ncdf(-x)) if x > 0 else mp.log1p(-mp.ncdf(x)), mp.mpf(x), 4))
        for x in z
    ]
    exact = np.array(exact, float)
    assert_allclose(found[:, :3], exact[:, :3], rtol=1e-13)
    assert_allclose(found[:-1, 3:], exact[:-1, 3:], rtol=1e-9, atol=1e-12)


def second_order(function, point, direction):
    """A function's value and its first two derivatives along a line."""

    def first(point):
        return jax.jvp(function, (point,), (direction,))

    (value, slope), (_, bend) = jax.jvp(first, (point,), (direction,))
    return jnp.stack([value, slope, bend], axis=-1)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("BirnbaumSaunders", (0.01, 1e9)), ("InverseGaussian", (1e9, 1e13)), ("Weibull", (2.0, 1e9))],
)
def test_float32_holds_for_lives_in_cycles(family, parameters):
    t, point = np.float32([3e8, 0.99e9, 1.02e9, 4e9]), np.float32(parameters)

    def logs(point):
        life = getattr(bsjax, family)(*point)
        return jnp.stack([life._logpdf(t), life._logsf(t)], axis=-1)

    found = jax.jit(functools.partial(second_order, logs))(point, point * np.float32([1, -1]))
    exact = [
        tails.differences(functools.partial(tails.exact_logs, family, mp.mpf(life)), point.tolist())[::2]
        for life in t.tolist()
    ]
    along = np.array([[1, 0, 0, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0, 0], [0, 0, 0, 1, -1, -1, 1]])
    assert found.dtype == np.float32
    assert_allclose(found, np.array(exact, float) @ along.T, rtol=1e-4, atol=1e-30)


@pytest.mark.parametrize("family", ["BirnbaumSaunders", "InverseGaussian"])
def test_damage_form_holds_as_the_drift_vanishes(family):
    t, xi = np.array([0.1, 1.0, 1e4, 3e14]), 1e-14

    def logs(xi):
        life = getattr(bsjax, family).from_damage(xi, 1.0)
        return jnp.stack([life._logpdf(t), life._logcdf(t), life._logsf(t)], axis=-1)

    def exact_logs(t, xi):
        return tails.exact_logs(
            family, mp.mpf(t), *((1 / xi, 1) if family == "InverseGaussian" else (xi**-0.5, 1 / xi))
        )

    exact = np.array([tails.differences(functools.partial(exact_logs, life), [xi]) for life in t], float)
    assert_allclose(jax.jit(functools.partial(second_order, logs))(xi, xi), exact, rtol=1e-7)


def test_the_ends_of_the_floats():
    t = np.array([1e-300, 1e300, 1.7e308])
    life = bsjax.InverseGaussian(0.5, 1.0)
    assert_allclose(life.logsf(t), [0, -2e300, -np.inf], rtol=1e-14)
    assert_allclose(life.hazard(t)[:2], [0, 2], rtol=1e-14)
