"""Student's t and the moments of normal order statistics, against scipy and exact identities."""

import math

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from bsjax.numerics import order_statistics, student

DF = np.array([1, 2.5, 9, 39, 41, 101, 1999, 2001, 1e5, 1e9])[:, None]
T = np.array([-30, -8, -2, -0.999, -1e-3, 0, 0.5, 1, 3, 50])


def test_t_cdf_matches_scipy_far_into_the_tail():
    np.testing.assert_allclose(student.cdf(T, DF), stats.t.cdf(T, DF), rtol=2e-8)
    np.testing.assert_allclose(student.cdf(T, DF)[:, 1:], stats.t.cdf(T[1:], DF), rtol=1e-10)
    assert student.cdf(1e-9, 1) == pytest.approx(0.5 + 1e-9 / math.pi, abs=2e-16)
    np.testing.assert_array_equal(student.cdf(np.array([-np.inf, np.inf]), DF), np.tile([0, 1], (len(DF), 1)))


def test_t_cdf_keeps_float32_at_any_degrees_of_freedom():
    found = student.cdf(T[2:].astype(np.float32), DF.astype(np.float32))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, stats.t.cdf(T[2:], DF), rtol=1e-4)


@pytest.mark.parametrize("t", [0.0, -1.3])
def test_t_cdf_derivatives(t):
    slope, in_df = jax.jit(jax.grad(student.cdf, (0, 1)))(t, 7.0)
    assert slope == pytest.approx(stats.t.pdf(t, 7), rel=1e-12)
    assert in_df == pytest.approx((stats.t.cdf(t, 7.0001) - stats.t.cdf(t, 6.9999)) / 2e-4, rel=1e-6)
    curvature = jax.jit(jax.grad(jax.grad(student.cdf)))(t, 7.0)
    assert curvature == pytest.approx(-stats.t.pdf(t, 7) * 8 * t / (7 + t * t), rel=1e-12)


def test_t_quantile():
    p = np.array([0, 1e-12, 1e-4, 0.025, 0.4, 0.5, 0.95, 0.9999, 1])
    np.testing.assert_allclose(student.quantile(p, DF), stats.t.ppf(p, DF), rtol=1e-9, atol=1e-15)
    assert jax.grad(student.quantile)(0.5, 4.0) == pytest.approx(1 / stats.t.pdf(0, 4))


def test_order_statistics_of_three_are_known_exactly():
    means, cov = order_statistics.moments(3, 1, 3)
    np.testing.assert_allclose(means, np.array([-1.5, 0, 1.5]) / math.sqrt(math.pi), atol=1e-13)
    root = math.sqrt(3) / math.pi
    row = [1 + root / 2 - 2.25 / math.pi, root / 2, 2.25 / math.pi - root]
    np.testing.assert_allclose(cov[0], row, atol=1e-12)


@pytest.mark.parametrize("n", [2, 20, 200, 500])
def test_order_statistics_obey_their_identities(n):
    means, cov = order_statistics.moments(n, 1, n)
    np.testing.assert_allclose(cov.sum(1), 1, atol=1e-10)
    np.testing.assert_allclose(cov, cov[::-1, ::-1], atol=1e-11)
    assert np.trace(cov) + means @ means == pytest.approx(n, rel=1e-11)


def test_a_few_ranks_have_the_moments_that_they_have_among_all():
    means, cov = order_statistics.moments(200, 1, 200)
    for first, last in [(1, 2), (90, 110), (199, 200)]:
        some, part = order_statistics.moments(200, first, last), slice(first - 1, last)
        np.testing.assert_allclose(some[0], means[part], atol=1e-11)
        np.testing.assert_allclose(some[1], cov[part, part], atol=1e-11)


def test_the_least_of_a_million():
    mean = -integrate.quad(lambda z: -np.expm1(1e6 * special.log_ndtr(z)), 0, 12, points=[4, 5, 6])[0]
    assert order_statistics.moments(10**6, 1, 5)[0][0] == pytest.approx(mean, rel=1e-9)


def test_expectation_rule_gives_the_same_moments():
    z, weights = order_statistics.expectation_rule(20, 3, 12)
    means, cov = order_statistics.moments(20, 3, 12)
    squares = np.diag(cov) + means**2
    np.testing.assert_allclose(weights @ z**2, [squares[0], squares[-1], squares.sum()], rtol=1e-11)
