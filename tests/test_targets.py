"""Targets against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax.inference.targets import as_target

LINE = {"log_k": 30.0, "m": 3.0, "sigma": 0.5}
Z10 = stats.norm.ppf(0.1)


def lognormal_curve(curve, **start):
    return bsjax.models.sn(bsjax.Lognormal, curve=curve, start=start)


def test_values_are_scipys_and_arrays_broadcast():
    x, p = np.array([200.0, 300.0, 400.0]), np.array([[0.01], [0.5]])
    life = stats.lognorm(0.5, scale=np.exp(30) / x**3)
    np.testing.assert_allclose(bsjax.quantile(p, x).value("sn-lognormal", LINE), life.ppf(p), rtol=1e-12)
    np.testing.assert_allclose(
        bsjax.reliability(3e5, x).value("sn-lognormal", LINE), life.sf(3e5), rtol=1e-12
    )
    np.testing.assert_allclose(bsjax.mean_life(x).value("sn-lognormal", LINE), life.mean(), rtol=1e-12)
    many = {**LINE, "m": np.array([1.0, 2.0])}
    assert as_target("m", "sn-lognormal").value("sn-lognormal", many).tolist() == [1.0, 2.0]
    powers = as_target(lambda p: p["m"] ** jnp.arange(3), "sn-lognormal")
    assert powers.value("sn-lognormal", LINE).tolist() == [1.0, 3.0, 9.0]


@pytest.mark.parametrize("m", [3.0, -3.0])
def test_strength_of_a_falling_and_a_rising_line(m):
    p = np.array([1e-6, 0.1, 0.9])
    exact = np.exp((30 + 0.5 * stats.norm.ppf(p) - np.log(1e6)) / m)
    found = bsjax.strength(p, cycles=1e6).value("sn-lognormal", {**LINE, "m": m})
    np.testing.assert_allclose(found, exact, rtol=1e-12)


def test_strength_has_the_second_derivative_of_its_formula():
    found = jax.jacfwd(jax.grad(lambda m: bsjax.strength(0.5, 1e6).value("sn-lognormal", {**LINE, "m": m})))(
        3.0
    )
    a = 30 - np.log(1e6)
    np.testing.assert_allclose(found, np.exp(a / 3) * (a**2 / 81 + 2 * a / 27), rtol=1e-10)


def test_strength_just_above_a_fatigue_limit():
    cycles, params = np.array([1e4, 1e7, 1e20]), {"log_k": 20.0, "m": 2.0, "limit": 150.0, "sigma": 0.5}
    exact = 150 + np.exp((20 + 0.5 * Z10 - np.log(cycles)) / 2)
    undefined_below = lognormal_curve(
        lambda p, x: p["log_k"] - p["m"] * jnp.log(x - p["limit"]), log_k=1.0, m=1.0, limit=1.0
    )
    for model in ("stromeyer-lognormal", undefined_below):
        np.testing.assert_allclose(bsjax.strength(0.1, cycles).value(model, params), exact, rtol=1e-12)


def test_strength_of_a_curve_that_turns_back_is_the_tested_root_or_none():
    model = lognormal_curve(lambda p, x: p["a"] + (jnp.log(x) - 6) ** 2, a=1.0)
    params, wanted = {"a": 10.0, "sigma": 0.5}, bsjax.strength(0.5, np.exp(11))
    for tested, root in (([100.0, 300.0], 5), ([900.0, 2000.0], 7)):
        found = as_target(wanted, model, np.array(tested)).value(model, params)
        np.testing.assert_allclose(found, np.exp(root), rtol=1e-12)
    with pytest.raises(ValueError, match="no such strength"):
        as_target(bsjax.strength(0.5, np.exp(9)), model, np.array([100.0])).review(model, params)


def test_strength_in_one_of_several_covariates_that_may_be_negative():
    model = lognormal_curve(lambda p, x: p["a"] - x["heat"] / 50 - jnp.log(x["load"]), a=1.0)
    tested = {"heat": np.array([-40.0, 80.0]), "load": np.array([1.0, 2.0])}
    wanted = as_target(bsjax.strength(0.5, np.exp(11), of="heat", x={"load": np.e}), model, tested)
    assert wanted.scale == "identity"
    np.testing.assert_allclose(wanted.value(model, {"a": 10.0, "sigma": 0.5}), -100, rtol=1e-12)
    with pytest.raises(ValueError, match="of= must name"):
        as_target(bsjax.strength(0.5, 1e6), model, tested)
    with pytest.raises(ValueError, match="a dict with heat, load"):
        as_target(bsjax.quantile(0.5, x=1.0), model, tested)


def test_numbers_are_leaves_and_show_in_the_label():
    assert jax.tree.structure(bsjax.quantile(0.1, 200.0)) == jax.tree.structure(bsjax.quantile(0.5, 300.0))
    assert bsjax.strength(0.025, 2e6).label == "2.5% strength at 2000000 cycles"
    assert bsjax.quantile(0.1, {"load": 3.0, "heat": [1, 2]}).label == "10% quantile at load = 3, heat"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bsjax.quantile(10), "between 0 and 1"),
        (lambda: bsjax.quantile(np.nan), "between 0 and 1"),
        (lambda: bsjax.quantile([]), "empty"),
        (lambda: bsjax.reliability(0.0), "positive"),
        (lambda: bsjax.strength(0.1, np.inf), "finite"),
        (lambda: bsjax.quantile([0.1, 0.2], x=[1.0, 2.0, 3.0]), "broadcast"),
        (lambda: bsjax.target(sum, scale="probit"), "unknown scale"),
        (lambda: as_target("shap", "weibull"), "Did you mean 'shape'"),
        (lambda: as_target(0.1, "weibull"), "a target is"),
        (lambda: as_target(bsjax.quantile(0.1), "sn-bs"), "needs a covariate"),
        (lambda: as_target(bsjax.quantile(0.1, x=-1.0), "sn-bs"), "positive"),
        (lambda: as_target(bsjax.strength(0.1, 1e6), "weibull"), "needs an S-N model"),
    ],
)
def test_bad_targets_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
