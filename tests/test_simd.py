"""The functions that are written out for vector instructions, against mpmath and JAX's own."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from bsjax.numerics import normal, simd

RNG = np.random.default_rng(0)
WIDE = np.concatenate(
    [np.exp(RNG.uniform(-708, 709.7, 600)), RNG.uniform(0.5, 2, 600), 1 + RNG.normal(size=300) / 1e8]
)
CASES = {
    "log": (simd.log, jnp.log, mp.log, WIDE),
    "log1p": (simd.log1p, jnp.log1p, mp.log1p, np.concatenate([WIDE, -WIDE[WIDE < 1]])),
    "exp": (
        simd.exp,
        jnp.exp,
        mp.exp,
        np.concatenate([RNG.uniform(-708, 709.78, 600), RNG.normal(size=600)]),
    ),
}


def last_places(found, exact, arguments):
    with mp.workdps(40):
        errors = [abs(mp.mpf(value) - exact(mp.mpf(x))) for value, x in zip(found, arguments, strict=True)]
    return max(map(float, np.array(errors) / np.spacing(abs(found))))


@pytest.mark.parametrize("name", CASES)
def test_each_is_within_two_units_in_the_last_place(name):
    ours, _, exact, x = CASES[name]
    assert f"stablehlo.{name[:3]}" not in jax.jit(ours).lower(x).as_text()
    assert last_places(np.asarray(jax.jit(ours)(x)), exact, x) < 2


@pytest.mark.parametrize("name", CASES)
def test_the_ends_of_the_range_are_those_of_jax(name):
    ours, theirs, *_ = CASES[name]
    x = np.resize([0.0, -0.0, -1.0, -2.0, -800.0, 709.79, 1.797e308, 2.3e-308, np.inf, -np.inf, np.nan], 220)
    np.testing.assert_allclose(jax.jit(ours)(x), theirs(x), rtol=1e-15)


@pytest.mark.parametrize("name", CASES)
def test_second_derivatives_under_vmap_are_those_of_jax(name):
    x = RNG.uniform(0.1, 5, 300)
    ours, theirs = (jax.jit(jax.vmap(jax.value_and_grad(jax.grad(f))))(x) for f in CASES[name][:2])
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)


def test_an_array_that_is_explicitly_sharded_stays_so():
    mesh = jax.make_mesh((1,), ("rows",), axis_types=(jax.sharding.AxisType.Explicit,))
    x = RNG.uniform(0.1, 5, (16, 64))
    with jax.set_mesh(mesh):
        sharded = jax.device_put(x, jax.P(None, "rows"))
        found = jax.jit(simd.log)(sharded)
    assert found.sharding == sharded.sharding
    np.testing.assert_allclose(found, np.log(x), rtol=1e-15)


def test_an_accelerator_and_float32_keep_xla_own_logarithm():
    assert "stablehlo.log" in jax.export.export(jax.jit(simd.log), platforms=["cuda"])(WIDE).mlir_module()
    assert "stablehlo.log" in jax.jit(simd.log).lower(np.ones(999, np.float32)).as_text()


@pytest.mark.parametrize(
    "weights", [None, np.resize([1.0, 0.0, 1.0], 1500), np.resize([2.0, 0.0, 1.0], 1500)]
)
def test_a_sum_of_logarithms_does_not_overflow(weights):
    shares = np.ones(1500) if weights is None else weights
    value, slope = jax.jit(jax.value_and_grad(lambda x: simd.sum_of_logs(x, weights)))(WIDE)
    assert value == pytest.approx(np.sum(shares * np.log(WIDE)), abs=1e-10)
    np.testing.assert_allclose(slope, shares / WIDE, rtol=1e-15, atol=1e-307)


@pytest.mark.parametrize("factor", [np.sqrt(2) - 1e-9, np.sqrt(0.5) + 1e-9])
@pytest.mark.parametrize("count", [2040, 2100])
def test_nor_does_it_for_the_worst_factors(factor, count):
    assert simd.sum_of_logs(jnp.full(count, factor)) == pytest.approx(count * np.log(factor), rel=1e-13)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.inf, np.nan])
def test_a_value_that_is_not_positive_and_finite_spoils_the_sum(bad):
    assert not np.isfinite(simd.sum_of_logs(jnp.array([2.0, bad, 3.0])))


def test_normal_draws_are_those_of_jax_and_right_to_the_end_of_the_tail():
    key = jax.random.key(1)
    ours = jax.jit(lambda key: normal.draw(key, (50, 40), np.float64))(key)
    np.testing.assert_allclose(ours, jax.random.normal(key, (50, 40)), rtol=1e-12)
    u = np.concatenate([1 - np.geomspace(2.0**-53, 0.5, 300), -np.geomspace(1e-16, 0.999, 300)])
    found = np.asarray(jax.jit(normal._central_point)(u))
    assert last_places(found, lambda u: mp.sqrt(2) * mp.erfinv(u), u) < 16
