"""Right truncation, failure modes and progressive censoring in Data and in the likelihood."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy import inf
from scipy import stats

import bsjax
from bsjax import Data

TRUTH, LIFE = {"shape": 1.7, "scale": 5.0}, stats.weibull_min(1.7, scale=5.0)


def test_each_kind_of_row_is_conditioned_on_both_truncations():
    lower, upper = np.array([2, 2, 0, 2, 3, 3, 0, 4.0]), np.array([2, inf, 3, 4, 3, inf, 3, 4])
    entry, limit = np.array([0, 0, 0, 1, 1, 1, 1, 1.0]), np.array([6, 6, 6, 4, inf, inf, 7, 4])
    chance = LIFE.cdf(np.minimum(upper, limit)) - LIFE.cdf(np.maximum(lower, entry))
    expected = np.log(np.where(lower == upper, LIFE.pdf(lower), chance) / (LIFE.cdf(limit) - LIFE.cdf(entry)))
    data = Data.interval(lower, upper, entry=entry, right_truncation=limit)
    value, slopes = jax.value_and_grad(lambda params: bsjax.loglik("weibull", params, data))(TRUTH)
    assert value == pytest.approx(expected.sum(), rel=1e-13) and np.isfinite(list(slopes.values())).all()
    assert not Data([1.0, 2.0], right_truncation=3.0).complete


def test_right_truncated_failures_give_the_published_estimates(shared):
    rows = pd.read_csv(shared / "data/limited_failure_ic.csv").query("runout == 0")
    fit = bsjax.fit("weibull", Data(rows["hours"], count=rows["count"], right_truncation=1370.0))
    assert fit.loglik == pytest.approx(-125.124514, abs=1e-6)
    assert list(fit.params.values()) == pytest.approx([0.495976, 28.3672], rel=1e-5)


def test_progressive_rows_are_failures_and_counted_runouts():
    data = Data.progressive([[1.0, 2.0, 4.0], [2.0, 3.0, 5.0]], [2, 0, 3])
    expected = [
        LIFE.logpdf(y).sum() + 2 * LIFE.logsf(y[0]) + 3 * LIFE.logsf(y[2]) for y in ([1, 2, 4], [2, 3, 5])
    ]
    assert (data.n, data.removals) == (8, (2, 0, 3))
    np.testing.assert_allclose(bsjax.loglik("weibull", TRUTH, data), expected, rtol=1e-13)


def test_labels_sets_and_flags_give_the_same_modes():
    y, runout = [1.0, 2.0, 3.0, 4.0, 5.0], [0, 0, 0, 0, 1]
    for mode in (
        [2, "1", {1, 2.0}, None, None],
        pd.Series([2.0, 1.0, frozenset({"1", "2"}), pd.NA, np.nan]),
        {"1": [0, 1, 1, 0, 0], 2: [1, 0, 1, 0, 0]},
    ):
        data = Data(y, runout, mode=mode)
        assert (data.modes, data.mode.tolist()) == (("1", "2"), [2, 1, 3, 0, 0])
    assert Data(y, mode=[None] * 5).mode is None
    traced = jax.jit(lambda flags: Data(y, mode={"a": flags, "b": ~flags}))(np.arange(5) < 2)
    assert traced.mode.tolist() == [1, 1, 2, 2, 2]


def test_a_model_without_modes_ignores_them():
    y = np.exp(np.random.default_rng(0).normal(size=(3, 30)))
    fits = bsjax.fit_many("lognormal", Data(y, mode=["a", "b"] * 15))
    np.testing.assert_allclose(fits.params["mu"], np.log(y).mean(axis=1), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Data([1.0, 5.0], right_truncation=4.0), r"right_truncation must be later.*row 1 .* has 4"),
        (lambda: Data([1.0, 4.0], [0, 1], right_truncation=4.0), r"right_truncation must be later.*row 1"),
        (lambda: Data([1.0], right_truncation=np.nan), "right_truncation must be later"),
        (lambda: Data.interval([1.0], [5.0], right_truncation=4.0), "right_truncation must be later"),
        (lambda: Data([1.0, 2.0], [0, 1], mode=["a", "b"]), "None for a runout, but row 1 .* has 'b'"),
        (lambda: Data([1.0, 2.0], mode=["a"] * 3), "mode has 3 values for 2 lives"),
        (lambda: Data([1.0, 2.0], mode=["a", ["a", "b"]]), "row 1 .* a set for one of several"),
        (lambda: Data([1.0, 2.0], mode=[1, 1.5]), "row 1 .* whole number, not 1.5"),
        (lambda: Data.progressive([1.0, 2.0], [1]), "removals has 1 values for 2 failures"),
        (lambda: Data.progressive([1.0, 2.0], [1, -1]), "removals must be a whole number.*row 1"),
        (lambda: Data.progressive([2.0, 1.0], [1, 0]), "observed must be in ascending order.*row 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
