"""Failure modes in simulated tests and in the bootstrap."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import bsjax
from bsjax import Data, Design
from bsjax.fitting import estimate
from bsjax.inference.bootstrap import resampling
from bsjax.sampling.causes import Masking

MODEL = bsjax.models.competing({"wear": "weibull", "shock": "weibull"})
TRUTH = {"shape_wear": 4.0, "scale_wear": 300.0, "shape_shock": 1.0, "scale_shock": 500.0}
WEAR, SHOCK = stats.weibull_min(4.0, scale=300.0), stats.expon(scale=500.0)
KEY = jax.random.key(0)


def stopped(_, lives):
    return Data(jax.numpy.minimum(lives, 320.0), runout=lives > 320)


@pytest.mark.parametrize(
    "design",
    [Design(20, stop_at=320.0), Design(20, inspections=[200.0, 320.0]), Design.custom(stopped, n=20)],
)
def test_simulated_modes_have_their_cumulative_incidences(design):
    data = bsjax.sample(MODEL, TRUTH, design, key=KEY, replicates=1000)
    assert data.modes == ("shock", "wear")
    assert_array_equal(data.mode == 0, data.runout)
    for end in (200, 320):
        expected = integrate.quad(lambda t: WEAR.pdf(t) * SHOCK.sf(t), 0, end)[0]
        assert np.mean((data.mode == 2) & (data.upper <= end)) == pytest.approx(expected, abs=4 * 0.5 / 141)


def test_masking_rates_are_those_of_coarsening_at_random():
    # Each mode caused half of the failures, a third of which were left unknown.
    data = Data([1.0, 2.0, 3.0, 4.0], [0, 0, 0, 1], count=[20, 20, 20, 9], mode=["a", "b", None, None])
    assert_allclose(Masking.of(("a", "b"), data).rates(), np.array([[2, 0, 1, 0], [0, 2, 1, 0]]) / 3)


def test_the_bootstrap_repeats_the_causes_and_their_masking():
    data = bsjax.sample(MODEL, TRUTH, Design(30), key=KEY)
    fit = estimate(MODEL, data.replace(mode=np.where(np.arange(30) < 9, 0, data.mode)))
    plan = resampling.request(fit, None, 400, None)
    replicates = resampling._simulate(fit, plan.scheme, plan.keys, None, np.arange(400, dtype=np.uint32))
    assert set(np.unique(replicates.mode)) == {1, 2, 3}
    assert np.mean(replicates.mode == 3) == pytest.approx(0.3, abs=4 * 0.46 / 110)
