"""Memory that is copied in blocks or used again, and work on threads, must never show in a result."""

import jax
import numpy as np
import pytest
from core_cases import values
from scipy import stats

import bsjax
from bsjax import Data
from bsjax.numerics.batch import Batch
from bsjax.numerics.buffers import aligned_empty

LARGE = 2**20


def test_memory_is_used_again_only_when_no_array_refers_to_it():
    array = aligned_empty((3 * LARGE,), np.float64)
    address, view, on_device = array.ctypes.data, array[5:9], jax.device_put(array)
    del array
    assert aligned_empty((3 * LARGE,), np.float64).ctypes.data != address
    del view
    kept = [aligned_empty((3 * LARGE,), np.float64) for _ in range(4)]
    assert on_device.unsafe_buffer_pointer() not in [array.ctypes.data for array in kept]
    spare = [aligned_empty((3 * LARGE,), np.float64) for _ in range(12)]  # No others are then left.
    spare[0][:] = 7
    del spare[0]
    assert np.all(aligned_empty((3 * LARGE,), np.float64) == 7)


@pytest.mark.parametrize("shape", [(50_000, 24), (1_200, 900), (1_100_000,)])
def test_a_large_batch_is_copied_whole_and_its_bad_life_is_named(shape):
    y = np.random.default_rng(0).uniform(1, 2, shape)
    n = shape[-1]
    censored = Data.doubly_censored(y, n=n + 5, first=3)
    ends = [extreme(y, axis=-1, keepdims=True) for extreme in (np.min, np.max)]
    np.testing.assert_array_equal(censored.y, np.concatenate([y, *ends], axis=-1))
    np.testing.assert_array_equal(Data(y).y, y)
    y.reshape(-1)[-2] = np.nan
    for make in (Data, lambda y: Data.doubly_censored(y, n=n + 5, first=3)):
        with pytest.raises(ValueError, match=f"positive and finite, but row {n - 2} "):
            make(y)


def test_a_runout_in_only_the_last_replicate_is_seen():
    runout = np.zeros((40, 5), bool)
    runout[-1, 2] = True
    assert Data(np.ones((40, 5)), runout).runouts.tolist() == [0] * 39 + [1]


def test_long_samples_that_share_working_memory_get_their_own_fits():
    logs = [np.random.default_rng(seed).normal(seed, 0.5, 260_000) for seed in (1, 2)]
    fits = [bsjax.fit("lognormal", np.exp(each)) for each in logs]
    for fit, each in zip(fits, logs, strict=True):
        np.testing.assert_allclose(values(fit.params), [each.mean(), each.std()], rtol=1e-10)
        expected = stats.norm(each.mean(), each.std()).logpdf(each).sum() - each.sum()
        assert fit.loglik == pytest.approx(expected, rel=1e-12)


def test_threads_keep_the_precision_that_their_caller_chose():
    batch = Batch(np.full((6, 5000), 1 + 2.0**-40), cost=5000, traced=False)
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            found = batch.map(lambda item, _: jax.numpy.max(item - 1))
    finally:
        jax.config.update("jax_enable_x64", True)
    assert found.tolist() == [2.0**-40] * 6
