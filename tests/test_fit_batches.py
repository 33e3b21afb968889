"""Batches, transforms and derivatives of fits."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core_cases import TRUTHS, columns, frozen, sample, status, values

import bsjax
from bsjax import Data
from bsjax.fitting import estimate
from bsjax.numerics import batching


def assert_same(one, other):
    assert status(one) == status(other)
    if one.converged:
        np.testing.assert_allclose(values(one.params), values(other.params), rtol=1e-9)
        np.testing.assert_allclose(one.cov, other.cov, rtol=1e-6)
        assert one.loglik == pytest.approx(float(other.loglik), abs=1e-9)


def spoilt():
    """Forty samples, of which one is invalid, one has no failure and one is hard."""
    y, runout, x = columns("sn-weibull", 40)
    y[3, 7], runout[5], y[8, 0], runout[8, 0] = np.nan, True, 1e60, False
    return y, runout, x


def test_fit_many_is_a_loop_of_fit_and_a_bad_sample_spoils_no_other():
    y, runout, x = spoilt()
    with pytest.warns(bsjax.ConvergenceWarning, match=r"2 of 40 fits.*1 are NO_MAXIMUM.*1 are INVALID_DATA"):
        fits = bsjax.fit_many("sn-weibull", Data(y, runout, x, check=False))
    traced = jax.jit(lambda y, runout: bsjax.fit_many("sn-weibull", Data(y, runout, x)))(y, runout)
    for i in range(40):
        one = estimate("sn-weibull", Data(y[i], runout[i], x, check=False))
        assert_same(one, fits[i])
        assert_same(one, traced[i])
    assert np.isnan(values(fits[3].params)).all()
    assert "38 CONVERGED, 1 NO_MAXIMUM, 1 INVALID_DATA" in str(fits)
    assert fits.at(np.array([50.0, 60.0])).scale.shape == (40, 2)


def test_vmap_of_fit_marks_each_kind_of_invalid_data():
    y, runout, x = columns("sn-weibull", 7)
    runout, x = runout.astype(float), np.tile(x, (7, 1))
    y[1, 0], runout[2, 0], x[3, 0], y[5, 0], y[6, 0] = -1, 2, 0, 0, np.inf
    fits = jax.jit(jax.vmap(lambda *given: bsjax.fit("sn-weibull", Data(*given))))(y, runout, x)
    assert fits.status.tolist() == [0, 4, 4, 4, 0, 4, 4]
    assert_same(fits[4], bsjax.fit("sn-weibull", Data(y[4], runout[4], x[4])))


GENERAL_BS = bsjax.models.one_sample.DamageSample("general", bsjax.BirnbaumSaunders, ("alpha", "beta"))


@pytest.mark.parametrize("n", [5, 70])
def test_the_bs_root_is_the_general_solver(n):
    alpha = np.geomspace(1e-4, 50, 12)[:, None]
    y = frozen("bs", {"alpha": alpha, "beta": 7e6}, None).rvs((12, n), random_state=np.random.default_rng(0))
    fits = bsjax.fit_many("bs", y)
    assert fits.iterations.max() < 8
    for i in range(12):
        general = bsjax.fit(GENERAL_BS, y[i])
        np.testing.assert_allclose(values(fits[i].params), values(general.params), rtol=1e-9)
        scale = np.outer(values(general.stderr), values(general.stderr))
        np.testing.assert_allclose(fits[i].cov / scale, general.cov / scale, atol=1e-6)
        assert fits[i].loglik == pytest.approx(float(general.loglik), abs=1e-8)


def test_doubly_censored_batches_are_the_same_rows_as_intervals():
    observed = np.sort(columns("bs", 3)[0])[:, 2:20]
    fits = bsjax.fit_many("bs", Data.doubly_censored(observed, n=30, first=3))
    for i, seen in enumerate(observed):
        rows = Data.interval([0, *seen, seen[-1]], [seen[0], *seen, np.inf], count=[2, *[1] * 18, 10])
        assert_same(fits[i], bsjax.fit("bs", rows))
    assert_same(fits[0], bsjax.fit("bs", Data.doubly_censored(observed[0, ::-1], n=30, first=3)))


def doubled(item, shared):
    return {"twice": shared * item}


@pytest.mark.parametrize("length", [1, 5, 1024, 1025, 3400, 3401])
def test_every_replicate_comes_back_in_order(length):
    items = np.arange(2.0 * length).reshape(length, 2)
    np.testing.assert_array_equal(batching.map_on_devices(doubled, items, 2.0, 4096)["twice"], 2 * items)


def test_a_second_call_does_not_trace_again():
    traces = []

    def law(p, x):
        traces.append(1)
        return bsjax.Weibull(p["k"], p["c"])

    model = bsjax.Model(law, {"k": 2.0, "c": 3e6}, positive=("k", "c"), starts=1)
    y = frozen("weibull", TRUTHS["weibull"], None).rvs((9, 30), random_state=np.random.default_rng(0))
    assert_same(bsjax.fit(model, y[0]), bsjax.fit_many(model, y[:4])[0])
    before = len(traces)
    bsjax.fit(model, y[1, :17])
    bsjax.fit_many(model, y)
    assert len(traces) == before > 0


def test_gradients_through_the_fit_are_finite_differences():
    y, runout, x = columns("sn-weibull")

    def outputs(change):
        data = Data(y * (1 + change[0] * np.linspace(0, 1, 30)), runout, x + 100 * change[1])
        fit = bsjax.fit("sn-weibull", data, fixed={"sigma": 0.4 + change[2]})
        return jnp.stack([*fit.params.values(), fit.stderr["m"], fit.loglik])

    found = jax.jit(jax.jacrev(outputs))(np.zeros(3))
    differences = [(outputs(step) - outputs(-step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(found, np.transpose(differences), rtol=1e-4, atol=1e-4)


def test_second_derivatives_through_a_batch_are_exact():
    y = columns("lognormal", 3)[0]

    def total(power):  # sigma of y^power is power times sigma of y.
        return jnp.sum(bsjax.fit_many("lognormal", y**power).params["sigma"] ** 2)

    assert jax.jit(jax.grad(jax.grad(total)))(1.0) == pytest.approx(2 * np.log(y).var(axis=1).sum(), rel=1e-8)


def test_constant_data_can_be_fitted_inside_a_transform():
    data = sample("sn-weibull")

    def scaled(factor):
        return factor * bsjax.fit("sn-weibull", data).params["m"]

    expected = float(scaled(1.0))
    assert jax.jit(scaled)(1.0) == pytest.approx(expected)
    assert jax.grad(scaled)(1.0) == pytest.approx(expected)
    np.testing.assert_allclose(jax.vmap(scaled)(np.ones(2)), expected)


def test_a_fit_pickles():
    fit = bsjax.fit("sn-weibull", sample("sn-weibull"))
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.model is fit.model
    assert_same(copy, fit)


@pytest.mark.parametrize("on_host", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
def test_no_converged_m_c_in_a_batch_lies_out_on_its_ridge(on_host):
    x = np.repeat([20.0, 30.0, 40.0, 60.0, 80.0], 6)
    barrier = 8.5 - 0.016 * x  # A straight line: about half of the samples bend the way that M_C cannot.
    y = np.random.default_rng(0).wald(barrier / 3, barrier**2, (400, 30))
    fits = estimate("damage-c", Data(y, x=x), on_host=on_host)
    good = fits[fits.converged]
    assert 0.1 < fits.converged.mean() < 0.9
    np.testing.assert_allclose(bsjax.loglik("damage-c", good.params, good.data), good.loglik, atol=1e-6)
