"""The root finder, on plain functions whose roots are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec
from numpy.testing import assert_allclose
from scipy import special

from bsjax.numerics.roots import Evaluation, find_root, implicit_root, nearest_root


def solve(function, start, bracket, max_step=None, **options):
    def evaluate(x, _):
        value, slope = jax.jvp(function, (x,), (x if options.get("log_scale") else jnp.ones_like(x),))
        return Evaluation(value, slope, float(jnp.finfo(x.dtype).eps) ** 0.6, max_step)

    return find_root(evaluate, jnp.asarray(start), bracket, **options)


def lambert(a):
    """The w with w exp(w) = a."""
    fixed = jax.lax.stop_gradient(a)
    root = solve(lambda w: w * jnp.exp(w) - fixed, 0 * fixed, (-1.0, 50.0))
    return implicit_root(lambda w, a: w * jnp.exp(w) - a, root.point, a)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_element_finds_its_root_under_any_transform(dtype):
    a = np.array([-0.3, 1e-3, 1.0, 1e9], dtype)
    mesh, rows = (
        jax.make_mesh((1,), ("rows",), axis_types=(jax.sharding.AxisType.Auto,)),
        PartitionSpec("rows"),
    )
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        for mapped in (
            lambert,
            jax.vmap(lambert),
            jax.shard_map(lambert, mesh=mesh, in_specs=rows, out_specs=rows),
        ):
            found = jax.jit(mapped)(a)
            assert found.dtype == dtype
            assert_allclose(found, special.lambertw(a.astype(float)).real, rtol=8 * np.finfo(dtype).eps)


def test_derivatives_of_three_orders_are_the_closed_forms():
    w = special.lambertw(2.0).real
    wanted = (
        [1, -(w + 2), 2 * w**2 + 8 * w + 9] * np.exp(-w * np.arange(1, 4)) / (1 + w) ** np.array([1, 3, 5])
    )
    second = jax.jacfwd(jax.grad(lambert))
    assert_allclose(
        jax.jit(lambda a: [jax.grad(lambert)(a), second(a), jax.grad(second)(a)])(2.0), wanted, 1e-13
    )


@pytest.mark.parametrize("max_step", [None, 2.0])
def test_the_safeguard_holds_where_newton_diverges(max_step):
    def function(x):
        return jnp.arctan(x - 1)

    assert not solve(function, 9.0, None).converged
    root = solve(function, 9.0, (-1e3, 1e3), max_step)
    assert root.converged and root.point == pytest.approx(1, abs=1e-15) and root.iterations < 20


def test_a_log_scale_keeps_every_digit_of_extreme_roots():
    wanted = np.array([1e-290, 3.0, 1e290])
    root = solve(lambda x: jnp.log(x * (1 / wanted)), np.ones(3), (1e-300, 1e300), log_scale=True)
    assert root.converged.all()
    assert_allclose(root.point, wanted, rtol=5e-16)


def test_what_is_no_root_is_not_called_one():
    def function(x):  # A jump, no root in the bracket, no value, an element that is skipped, and a root.
        return jnp.stack([jnp.sign(x[0] - 0.3) + 0.5, x[1] + 5, x[2] * jnp.nan, x[3], x[4] - 0.5])

    root = solve(function, np.full(5, 0.9), (-1.0, 1.0), skip=np.arange(5) == 3)
    assert root.converged.tolist() == [False, False, False, False, True]
    assert root.collapsed.tolist() == [True, True, False, False, False]
    assert_allclose(np.delete(root.point, 2), [0.3, -1, 0.9, 0.5], rtol=1e-15)
    assert not solve(lambda x: x**3 - 2, 9.0, (0.0, 10.0), max_iterations=2).converged
    assert not solve(lambda x: jnp.cbrt(x) - 1, 0.0, (-8.0, 8.0), max_iterations=1).converged  # Slope inf.


def test_the_function_is_traced_once_and_the_equation_only_for_a_derivative():
    calls = []

    def function(x):
        calls.append(x)
        return x**3 - 2

    jax.eval_shape(lambda start: implicit_root(function, solve(function, start, (0.0, 9.0)).point), 1.0)
    assert len(calls) == 1


def test_the_nearest_root_is_found_beside_an_edge_and_is_nan_if_there_is_none():
    def nearest(function, centre):
        return nearest_root(function, jnp.float64(centre), jnp.float64(1))

    assert_allclose(jax.vmap(lambda c: nearest(jnp.sin, c))(np.array([2.0, 5.0])), [np.pi, 2 * np.pi], 3e-16)

    def beside_edge(a):
        return nearest(lambda x: jnp.log(x - 1) + a, 3.0)

    found = jax.jit(lambda a: [beside_edge(a), jax.grad(beside_edge)(a), jax.hessian(beside_edge)(a)])(12.0)
    assert_allclose(found, [1 + np.exp(-12), -np.exp(-12), np.exp(-12)], rtol=1e-9)
    assert np.isnan(nearest(lambda x: x * x + 1, 0.0)) and np.isnan(nearest(lambda x: jnp.sqrt(x) + 1, 3.0))
