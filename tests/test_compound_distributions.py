"""Thresholds, limited populations, mixtures and competing modes as distributions, against scipy."""

import jax
import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bsjax
from bsjax import Data, Loglogistic, Lognormal, Weibull
from bsjax.distributions.compound.competing import Competing
from bsjax.distributions.compound.mixture import Limited, Mixture
from bsjax.distributions.compound.threshold import Threshold

A, B = stats.weibull_min(0.7, scale=400.0), stats.lognorm(0.2, scale=300.0)
MODEL = bsjax.models.competing({"b": "weibull", "a": "lognormal"})
TRUTH = {"shape_b": 0.7, "scale_b": 400.0, "mu_a": np.log(300.0), "sigma_a": 0.2}


def test_modes_multiply_a_row_by_the_chance_of_the_cause():
    lower, upper = (
        np.array([250, 250, 250, 250, 200, 0, 0, 100.0]),
        np.array([250, 250, 250, inf, 330, 900, 310, 120]),
    )
    mode, entry = ["a", "b", None, None, "a", "a", "b", {"a", "b"}], np.array([0, 0, 0, 0, 0, 0, 50, 0.0])
    rates = {"a": lambda t: B.pdf(t) * A.sf(t), "b": lambda t: A.pdf(t) * B.sf(t)}

    def chance(lower, upper, mode):
        if upper == inf:
            return A.sf(lower) * B.sf(lower)
        return sum(
            rates[label](lower)
            if lower == upper
            else integrate.quad(rates[label], lower, upper, epsrel=1e-12)[0]
            for label in mode or "ab"
        )

    expected = np.log(list(map(chance, np.maximum(lower, entry), upper, mode)) / (A.sf(entry) * B.sf(entry)))
    data = Data.interval(lower, upper, entry=entry, mode=mode)
    value, slopes = jax.value_and_grad(lambda params: bsjax.loglik(MODEL, params, data))(TRUTH)
    assert value == pytest.approx(expected.sum(), rel=1e-9) and np.isfinite(list(slopes.values())).all()
    with pytest.raises(ValueError, match="failure mode 'c', which the model lacks"):
        bsjax.loglik(MODEL, TRUTH, Data([1.0], mode=["c"]))


def test_moments_that_do_not_exist_are_infinite():
    heavy = Competing((Loglogistic(np.array([0.3, 1.0]), 1.0),) * 2, ("a", "b"))
    assert_allclose(heavy.mean(), [inf, 1], rtol=1e-10)  # The second has the survival (1 + t)^-2.
    assert Limited((Weibull(2.0, 1.0),), 0.9).mean() == inf


def test_a_component_that_has_died_out_leaves_finite_derivatives():
    def total(shape):
        steep = Weibull(shape, 1.0)
        mixed, limited = Mixture((steep, Lognormal(10.0, 1.0)), 0.3), Limited((steep,), 0.3)
        return mixed._logpdf(1e5) + mixed._logsf(1e5) + limited._logsf(1e5)

    late = stats.lognorm(1.0, scale=np.exp(10))
    value, slope = jax.jit(jax.value_and_grad(total))(100.0)
    assert value == pytest.approx(3 * np.log(0.7) + late.logpdf(1e5) + late.logsf(1e5)) and slope == 0


def test_a_weibull_threshold_is_regular_only_for_a_shape_above_the_order():
    life = Threshold((Weibull(np.array([0.3, 2.0, 2.1, 3.5]), 50.0),), 100.0)
    assert life._is_regular(2).tolist() == [0, 0, 1, 1]
    assert life._is_regular(3).tolist() == [0, 0, 0, 1] and Threshold(
        (Lognormal(0.0, 2.0),), 1.0
    )._is_regular(3)
