"""The Cox-Snell bias, against published values and exact expansions."""

import dataclasses

import jax
import numpy as np
import pytest

import bsjax
from bsjax import Data, Design

pytestmark = pytest.mark.filterwarnings("error")

LIVES = np.array([0.3, 0.7, 1.1, 1.6, 2.4, 3.1, 4.5, 5.0])


def cox_snell(fit, target=None, **options):
    return fit.bias_corrected(target, method="cox-snell", **options)


def exponential(data):
    return bsjax.fit("weibull", data, fixed={"shape": 1.0})


def moved(fit, *params):
    """The fit with other estimates. Its covariance only suggests coordinates."""
    return dataclasses.replace(fit, _arrays=fit._arrays._replace(params=tuple(map(np.float64, params))))


@pytest.mark.parametrize(
    ("model", "params", "n", "published", "digits"),
    [
        ("bs", (0.3148, 1.8104), 20, (-0.011991, 0.004374), 6),
        ("ig", (3.6065, 1.6589), 46, (0, 0.1082), 4),
        ("weibull", (2.5751, 38.0866), 50, (0.07105, -0.04572), 5),
    ],
)
def test_biases_equal_mazucheli_menezes_and_nadarajah(model, params, n, published, digits):
    found = cox_snell(moved(bsjax.fit(model, params[1] * np.linspace(0.5, 2, n)), *params))
    assert np.round(list(found.bias.values()), digits).tolist() == list(published)
    np.testing.assert_allclose(list(found.corrected.values()), np.subtract(params, list(found.bias.values())))


def test_lognormal_regression_in_real_units_and_single_precision():
    stress = np.repeat(np.float32([880, 900, 920]), 4)
    lives = np.float32(1e6 * (stress / 900) ** -9 * np.exp(0.2 * np.sin(np.arange(12))))
    fit = bsjax.fit("sn-lognormal", Data(lives, x=stress))
    found = cox_snell(fit)
    assert found.corrected["sigma"].dtype == np.float32
    assert found.bias["sigma"] == pytest.approx(
        -float(fit.params["sigma"]) * (2 * 2 + 1) / (4 * 12), rel=1e-3
    )
    assert all(abs(found.bias[name]) < 1e-3 * fit.stderr[name] for name in ("log_k", "m"))


def test_exponential_under_type_ii_has_an_unbiased_mean_and_a_rate_too_high_by_one_in_r():
    fit = exponential(Data.doubly_censored(LIVES, n=20))
    assert cox_snell(fit).bias == pytest.approx({"shape": 0, "scale": 0}, abs=1e-10)
    rate = cox_snell(fit, lambda p: 1 / p["scale"])
    assert rate.bias == pytest.approx(rate.estimate / 8, rel=1e-10)
    # This far out, exp(-t/scale) has a bias larger than itself.
    with pytest.warns(UserWarning, match="out of range"):
        far = cox_snell(fit, bsjax.reliability(7 * fit.params["scale"]))
    assert far.bias == pytest.approx(np.exp(-7) * (7**2 - 2 * 7) / (2 * 8), rel=1e-9)
    assert 0 < far.corrected < far.estimate and far.out_of_range and "logit scale" in str(far)


def ratio_bias(scale, stops, counts):
    """Of time on test over failures: the sum of scale var(failed) - cov(time, failed), over failures^2."""
    h = np.asarray(stops) / scale
    survives = np.exp(-h)
    terms = np.where(h < np.inf, survives * np.minimum(h, 1e3), 0)
    return scale * np.dot(counts, terms) / np.dot(counts, 1 - survives) ** 2


def test_random_stops_are_averaged_over_their_kaplan_meier_estimate():
    fit = exponential(Data([1.0, 2, 3, 4, 5, 6], runout=[0, 1, 0, 1, 0, 0]))
    # The first failure would have been stopped at 2 or 4 with chances 1/5 and 4/15; the second at 4 with 1/3.
    counts = [1 + 1 / 5, 1 + 4 / 15 + 1 / 3, 8 / 15 + 2 / 3 + 2]
    found = cox_snell(fit)
    assert found.bias["scale"] == pytest.approx(ratio_bias(21 / 4, [2, 4, np.inf], counts), rel=1e-9)
    assert "random" in found.censoring


def test_a_batch_under_type_i_is_nan_where_a_fit_failed_and_the_same_under_jit():
    lives = np.stack([LIVES, LIVES / 2 + 1, LIVES + 9])
    design = Design(8, stop_at=3.0)
    with pytest.warns(bsjax.ConvergenceWarning):
        fits = bsjax.fit_many("weibull", Data(np.minimum(lives, 3), lives > 3), fixed={"shape": 1.0})
        found = cox_snell(fits, design=design)
    expected = [ratio_bias(scale, [3.0], [8]) for scale in fits.params["scale"][:2]]
    np.testing.assert_allclose(found.bias["scale"], [*expected, np.nan], rtol=1e-9)
    traced = jax.jit(lambda fits: cox_snell(fits, design=design))(fits)
    np.testing.assert_allclose(traced.corrected["scale"], found.corrected["scale"], rtol=1e-12)
    with pytest.raises(ValueError, match="Describe the test with design="):
        cox_snell(fits)
    with pytest.raises(ValueError, match="the data have runouts"):
        cox_snell(fits, design=Design(8))


def test_requests_that_cannot_be_met_are_named():
    fit = exponential(Data.doubly_censored(LIVES, n=20))
    with pytest.raises(ValueError, match="takes only design=, not key, replicates"):
        cox_snell(fit, key=jax.random.key(0), replicates=99)
    with pytest.raises(ValueError, match="method must be"):
        fit.bias_corrected(method="firth")
    with pytest.raises(ValueError, match="custom design"):
        cox_snell(fit, design=Design.custom(lambda _, lives: Data(lives), n=20))

    def of(model, data=fit.data):
        options = dataclasses.replace(fit._options, model=bsjax.models.get(model))
        return dataclasses.replace(fit, _options=options, _inputs=fit._inputs._replace(data=data))

    with pytest.raises(ValueError, match="has a corner"):
        cox_snell(of("knee-weibull"))
    with pytest.raises(ValueError, match="mode of every failure or of none"):
        cox_snell(
            of(bsjax.models.competing({1: "weibull", 2: "weibull"}), Data(LIVES[:3], mode=[1, 2, None]))
        )
    at_bound = dataclasses.replace(fit, _arrays=fit._arrays._replace(cov=np.diag([0, np.nan])))
    with pytest.warns(bsjax.ConvergenceWarning, match="at a bound"):
        assert np.isnan(cox_snell(at_bound).corrected["scale"])
