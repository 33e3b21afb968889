"""The expected information of progressive, hybrid and right-truncated tests, thresholds and modes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import bsjax
from bsjax import Design

WEIBULL = {"shape": 2.0, "scale": 10.0}
INF = np.inf


def hazard_score(h):
    """The score of the Weibull's log hazard where the cumulative hazard is h."""
    return np.array([(1 + np.log(h)) / 2, -2 / 10])


def from_numbers_at_risk(at_risk, breaks):
    """The information is the hazard's squared score, integrated over the expected failures."""

    def term(log_h):
        h = np.exp(log_h)
        return np.outer(hazard_score(h), hazard_score(h)) * at_risk(h) * h

    return integrate.quad_vec(term, -50, 5, epsrel=1e-12, points=np.log(breaks))[0]


def test_progressive_equals_the_mixture_of_exponentials_for_a_few_failures():
    rates = np.array([9.0, 6.0, 5.0])  # The numbers at risk.

    def at_risk(h):
        return sum(
            np.prod(rates[: i + 1]) * np.exp(-rate * h) / np.prod(np.delete(rates[: i + 1], j) - rate)
            for i in range(3)
            for j, rate in enumerate(rates[: i + 1])
        )

    found = bsjax.expected_information("weibull", WEIBULL, Design(removals=[2, 0, 4]))
    np.testing.assert_allclose(found, from_numbers_at_risk(at_risk, [0.1]), rtol=1e-9)


def test_progressive_is_stable_for_hundreds_of_failures():
    # With one withdrawal at each failure, the cumulative hazards are half those of a complete sample of 300.
    found = bsjax.expected_information("weibull", WEIBULL, Design(removals=[1] * 300))
    np.testing.assert_allclose(found, from_numbers_at_risk(lambda h: 600 * np.exp(-2 * h), [1]), rtol=1e-9)


@pytest.mark.parametrize(("n", "last", "stops"), [(400, 150, "first"), (12, 5, "last")])
def test_hybrid_equals_the_integral_and_has_its_gradient(n, last, stops):
    @jax.jit
    def with_slopes(point):
        def information(point):
            design = Design(n, ranks=(1, last), stop_at=point[1], hybrid=stops)
            return bsjax.expected_information("weibull", {"shape": 2.0, "scale": point[0]}, design)

        return information(point), jax.grad(lambda point: information(point)[0, 0])(point)

    def type_two(h):
        return n * np.exp(-h) * stats.binom.cdf(last - 1, n - 1, -np.expm1(-h))

    for stop in (1e-60, 0.5, 6.8, 20.0, 1e200):
        end = np.clip(stop / 10, 1e-11, 12) ** 2
        before, after = (type_two, lambda h: 0) if stops == "first" else (lambda h: n * np.exp(-h), type_two)
        expected = from_numbers_at_risk(lambda h: before(h) if h < end else after(h), [end, 0.47])  # noqa: B023
        found, slopes = with_slopes(np.array([10.0, stop]))
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
        in_log_stop = 2 * end * hazard_score(end)[0] ** 2 * (before(end) - after(end))
        np.testing.assert_allclose(slopes * np.array([-10, stop]), in_log_stop, rtol=1e-8, atol=1e-10)


def test_right_truncation_equals_the_truncated_exponentials_variance():
    # In the rate, an exponential cut to (entry, limit) has the information var(T), less that lost by a stop.
    def variance(width):
        return 1 - (width / 2 / np.sinh(width / 2)) ** 2

    design = Design(stop_at=[INF, 2, 5, INF], entry=[0, 0.5, 1, 0], right_truncation=[2, 3, 4, 1e200])
    late = (np.exp(-1.5) - np.exp(-2.5)) / -np.expm1(-2.5)
    found = bsjax.expected_information("weibull", {"shape": 1.0, "scale": 1.0}, design)
    assert found[1, 1] == pytest.approx(
        variance(2) + variance(2.5) - late * variance(1) + variance(3) + 1, 1e-10
    )


def test_a_threshold_has_its_closed_form_or_is_refused():
    def in_threshold(shape):
        params = {"shape": shape, "scale": 50.0, "threshold": 100.0}
        return bsjax.expected_information("weibull3", params, Design(1))[2, 2]

    assert in_threshold(3.5) == pytest.approx((2.5 / 50) ** 2 * special.gamma(1 - 2 / 3.5), rel=1e-9)
    with pytest.raises(ValueError, match="cannot be found accurately"):
        in_threshold(2.1)
    with pytest.raises(ValueError, match="do not exist"):
        in_threshold(2.0)


def test_each_mode_has_the_information_of_its_own_failures():
    model = bsjax.models.competing({"a": "weibull", "b": "weibull"})
    params = dict(zip(model.names, (2.0, 10.0, 2.0, 20.0), strict=True))
    found = bsjax.expected_information(model, params, Design(30, ranks=(1, 10)))
    np.testing.assert_allclose(found[1::2, 1::2], np.diag([8 * 0.2**2, 2 * 0.1**2]), atol=1e-10)


def test_a_custom_design_is_refused_with_the_remedy():
    design = Design.custom(lambda _, lives: bsjax.Data(jnp.minimum(lives, 9), lives > 9), n=5)
    with pytest.raises(ValueError, match="Average the observed information"):
        bsjax.expected_information("weibull", WEIBULL, design)
