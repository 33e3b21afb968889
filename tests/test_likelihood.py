import jax
import numpy as np
import pytest
from core_cases import TRUTHS, columns, frozen, sample, values

import bsjax
from bsjax import Data


@pytest.mark.parametrize("model", TRUTHS)
def test_value_is_scipys_and_derivatives_are_its_finite_differences(model):
    y, runout, x = columns(model)
    truth = TRUTHS[model]

    def named(factors):
        return {name: value * factors[i] for i, (name, value) in enumerate(truth.items())}

    def reference(factors):
        life = frozen(model, named(factors), x)
        return np.where(runout, life.logsf(y), life.logpdf(y)).sum()

    def ours(factors):
        return bsjax.loglik(model, named(factors), sample(model))

    one = np.ones(len(truth))
    (value, gradient), (_, hessian) = jax.jit(
        lambda at: jax.vmap(lambda way: jax.jvp(jax.value_and_grad(ours), (at,), (way,)), out_axes=(None, 0))(
            np.eye(at.size)
        )
    )(one)
    steps = 2e-5 * np.eye(one.size)

    def slope(function, at):
        return np.array([(function(at + step) - function(at - step)) / 4e-5 for step in steps])

    assert value == pytest.approx(reference(one), rel=1e-12)
    np.testing.assert_allclose(gradient, slope(reference, one), rtol=1e-5, atol=1e-6 * abs(gradient).max())
    curvature = slope(lambda at: slope(reference, at), one)
    np.testing.assert_allclose(hessian, curvature, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("model", ["bs", "ig", "weibull", "lognormal", "loglogistic"])
def test_every_kind_of_row_with_counts_and_truncation(model):
    lower = 1e6 * np.array([0, 0, 2, 2, 4, 4, 3, 3])
    upper = 1e6 * np.array([2, 2, 2, 2, np.inf, np.inf, 5, 5])
    entry, count = 1e6 * np.array([0, 1] * 4), np.arange(1, 9)
    life = frozen(model, TRUTHS[model], None)
    chance = np.where(lower == upper, life.pdf(lower), life.cdf(upper) - life.cdf(np.maximum(lower, entry)))
    expected = count @ np.log(chance / life.sf(entry))
    found = bsjax.loglik(model, TRUTHS[model], Data.interval(lower, upper, count=count, entry=entry))
    assert found == pytest.approx(expected, rel=1e-12)


def test_doubly_censored_is_wang_and_feis_equation_5():
    observed, life = np.array([3e6, 2e6, 4e6]), frozen("bs", TRUTHS["bs"], None)
    expected = life.logpdf(observed).sum() + 2 * life.logcdf(2e6) + 5 * life.logsf(4e6)
    found = bsjax.loglik("bs", TRUTHS["bs"], Data.doubly_censored(observed, n=10, first=3))
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_row_of_count_zero_spoils_nothing():
    params = {"shape": 50.0, "scale": 2.0}
    slope = jax.jit(jax.grad(lambda p, data: bsjax.loglik("weibull", p, data)))
    found = slope(params, Data([1e300, 1.9, 2.1], count=[0, 1, 1]))
    np.testing.assert_allclose(values(found), values(slope(params, Data([1.9, 2.1]))), rtol=1e-12)


def test_a_barrier_that_is_not_positive_is_impossible():
    params = {"xi": 1.0, "theta1": 1.0, "theta2": 1.0}
    assert bsjax.loglik("damage-b3", params, Data([1.0, 1.0], x=[0.5, 3.0])) == -np.inf


def test_replicates_give_one_value_each():
    y, runout, x = columns("sn-bs", 3)
    life = frozen("sn-bs", TRUTHS["sn-bs"], x)
    expected = np.where(runout, life.logsf(y), life.logpdf(y)).sum(axis=1)
    np.testing.assert_allclose(
        bsjax.loglik("sn-bs", TRUTHS["sn-bs"], sample("sn-bs", 3)), expected, rtol=1e-12
    )
