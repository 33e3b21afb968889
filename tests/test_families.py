"""The gamma, generalised gamma and Student t Birnbaum-Saunders families, beyond the conformance suite."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from core_cases import LEVELS, status, values
from numpy import inf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bsjax
from bsjax import BirnbaumSaundersT, Gamma, GeneralizedGamma, models
from bsjax.fitting import estimate
from experiments import tails

EVEN = (np.arange(23) + 0.5) / 23


@pytest.mark.parametrize(
    ("family", "points"),
    [
        ("GeneralizedGamma", [(0.3, 0.0), (40.0, 0.0), (1.2, -3.0), (1.2, 0.7)]),
        ("BirnbaumSaundersT", [(1.01, 0.4), (1e6, 4.3), (0.2, 500.0)]),
    ],
)
def test_three_derivatives_of_a_tail_in_the_shape(family, points):
    """At q = 0 the quadrature changes from one formula for its reach to another."""
    others = (0.1, 0.5) if family == "GeneralizedGamma" else (0.5, 1.0)
    orders = [lambda t, shape: getattr(bsjax, family)(*others, shape)._logsf(t)]
    for _ in range(3):
        orders.append(jax.grad(orders[-1], 1))
    found = jax.jit(jax.vmap(lambda *point: [f(*point) for f in orders[::3]]))(*np.transpose(points))

    def exact(t, shape):
        h = mp.mpf(10) ** -12
        f = [tails.exact_logs(family, *map(mp.mpf, (t, *others)), shape + k * h)[2] for k in (-3, -1, 1, 3)]
        return (f[1] + f[2]) / 2, (f[3] - 3 * f[2] + 3 * f[1] - f[0]) / (2 * h) ** 3

    with mp.workdps(tails.DIGITS):
        assert_allclose(np.transpose(found), np.array([exact(*point) for point in points], float), rtol=1e-7)


def test_a_density_that_underflows_in_a_runouts_row_leaves_the_gradient_finite():
    def loglik(q):
        return jnp.sum(jnp.where(np.array([True, False]), 0, GeneralizedGamma(0.0, 0.01, q)._logpdf(t)))

    t = np.array([1e-9, 1.0])
    assert_allclose(jax.jit(jax.grad(loglik))(-1.0), 2 * np.euler_gamma - 1, rtol=1e-12)


def test_moments_that_diverge_or_would_cancel():
    life = GeneralizedGamma(
        0.0, np.array([0.5, 0.5, 0.5, 1e-9, 0.5]), np.array([-2.0, -1.0, 0.0, 1.0, 0.019])
    )
    k, power = 0.019**-2, 0.5 / 0.019
    first, second = (special.poch(k, r * power) / k ** (r * power) for r in (1, 2))
    assert_allclose(life.mean(), [inf, np.pi**0.5, np.exp(0.125), 1 - 0.57721566e-9, first], rtol=1e-10)
    expected = [inf, inf, stats.lognorm(0.5).var(), np.pi**2 / 6e18, second - first**2]
    assert_allclose(life.var(), expected, rtol=1e-8)
    life = BirnbaumSaundersT(1.0, 1.0, np.array([2.0, 4.0]))
    assert_allclose([life.mean(), life.var()], [[inf, 2], [inf, inf]])


def test_the_density_at_zero_depends_on_the_shape():
    for life, level in [
        (Gamma(np.array([0.5, 1, 2]), 4.0), 0.25),
        (GeneralizedGamma(0.0, 0.5, np.array([3.0, 2, 1])), stats.gengamma(0.25, 4, scale=2**0.5).pdf(1e-30)),
        (BirnbaumSaundersT(1.0, 4.0, np.array([1.0, 2, 3])), 0.125),
    ]:
        assert_allclose(life.pdf(np.array([[0], [1e-30]]))[:, 1], level, rtol=1e-12)
        assert_allclose(life.pdf(np.array([[0], [1e-30]]))[0, ::2], [inf, 0])


@pytest.mark.parametrize(
    ("model", "stop", "fixed", "loglik"),
    [("gengamma", inf, {}, -112.969246), ("bs-t", inf, {"nu": 4}, -113.58147), ("gamma", 100, {}, -91.38042)],
)
def test_the_ball_bearings_in_any_units(shared, model, stop, fixed, loglik):
    lives = np.loadtxt(shared / "data" / "ball_bearings_lieblein_zelen.csv", skiprows=1)
    for unit in (1e-9, 1e9, 1):
        fit = estimate(model, bsjax.Data(unit * np.minimum(lives, stop), runout=lives > stop), fixed=fixed)
        assert fit.converged
        assert_allclose(fit.loglik + np.sum(lives <= stop) * np.log(unit), loglik, atol=1e-5, rtol=0)
    if model == "gengamma":
        assert_allclose(values(fit.params), [4.230065, 0.509982, 0.307643], atol=1e-6)


@pytest.mark.parametrize(("lives", "q"), [(EVEN, 100), (1 / EVEN, -100)])
def test_lives_with_a_sharp_end_send_q_to_its_limit(lives, q):
    fit = estimate("gengamma", lives)
    assert status(fit) == "NO_MAXIMUM" and "lognormal (q = 0)" in fit.model.advice
    assert_allclose(fit.params["q"], q)


def test_light_tails_send_nu_to_infinity():
    fit = estimate("bs-t", 1 + EVEN)
    assert status(fit) == "NO_MAXIMUM" and "fix nu" in fit.model.advice
    normal_kernel = stats.fatiguelife(*stats.fatiguelife.fit(1 + EVEN, floc=0))
    assert_allclose(fit.loglik, normal_kernel.logpdf(1 + EVEN).sum(), atol=1e-5)


@np.errstate(all="ignore")
def assert_is_the_maximum(fit, loglik, truth):
    """Against scipy's search from the truth, on a likelihood written with scipy's densities."""
    best = optimize.minimize(lambda v: -loglik(*(v * truth)), np.ones(len(truth)), method="SLSQP", tol=1e-12)
    assert fit.converged and best.success
    assert_allclose(fit.loglik, [loglik(*values(fit.params)[: len(truth)]), -best.fun], atol=1e-5, rtol=0)


def scrambled_probabilities(per_level):
    """The same even spread of probabilities at each level, moved a little from one level to the next."""
    return np.array(
        [(i + 0.3 + j % 3 / 5) / per_level for j, i in itertools.product(range(5), range(per_level))]
    )


def test_a_users_curve_from_a_rough_start():
    x = np.repeat([300.0, 350, 450, 600, 900], 24)

    def life(a, b, c, sigma, q):
        return stats.gengamma(q**-2, q / sigma, scale=np.exp(a + b * x**-c) * (q * q) ** (sigma / q))

    truth = np.array([9.0, 2e4, 1.5, 0.3, 0.5])
    lives = life(*truth).ppf(scrambled_probabilities(24))
    model = models.sn("gengamma", lambda p, x: p["a"] + p["b"] * x ** -p["c"], dict.fromkeys("abc", 1.0))
    assert model.names == ("a", "b", "c", "sigma", "q")
    assert_is_the_maximum(
        estimate(model, bsjax.Data(lives, x=x)), lambda *v: life(*v).logpdf(lives).sum(), truth
    )


def test_a_fatigue_limit_with_nu_fixed():
    def loglik(log_k, m, limit, alpha):
        half = (np.log(lives) - log_k + m * np.log(LEVELS - limit)) / 2
        return np.sum(stats.t(4).logpdf(2 * np.sinh(half) / alpha) + np.log(np.cosh(half) / (alpha * lives)))

    scatter = 2 * np.arcsinh(0.1 * stats.t(4).ppf(scrambled_probabilities(6)))
    lives = np.exp(22 - 1.5 * np.log(LEVELS - 10) + scatter)
    fit = estimate(models.stromeyer("bs-t"), bsjax.Data(lives, x=LEVELS), fixed={"nu": 4})
    assert_is_the_maximum(fit, loglik, np.array([22, 1.5, 10, 0.2]))


def test_the_shape_follows_the_scatter():
    assert models.varying_scatter("sn-bs-t").names == ("log_k", "m", "log_alpha", "alpha_slope", "nu")
    assert models.covariates("gengamma", "log").names == ("intercept", "slope", "sigma", "q")
    assert models.quadratic("gamma").names == ("b0", "b1", "b2", "sigma")
    with pytest.raises(ValueError, match="cannot take GeneralizedGamma"):
        models.random_fatigue_limit("lognormal", "gengamma")
    with pytest.raises(ValueError, match="needs that name for its shape"):
        models.sn(GeneralizedGamma, lambda p, x: p["q"] * x, {"q": 1.0})
    with pytest.raises(ValueError, match="not a curve with one scatter"):
        models.varying_scatter("gengamma")
