"""One conformance suite over the eight families, those made of others and a user's own, against scipy."""

import dataclasses
import functools
import itertools
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from bsjax import (
    BirnbaumSaunders,
    BirnbaumSaundersT,
    Distribution,
    Gamma,
    GeneralizedGamma,
    InverseGaussian,
    Loglogistic,
    Lognormal,
    Weibull,
)
from bsjax.distributions.compound.competing import Competing
from bsjax.distributions.compound.mixture import Limited, Mixture
from bsjax.distributions.compound.threshold import Threshold

inf, nan = np.inf, np.nan


@pytest.fixture(autouse=True, scope="module")
def quick_compiles():
    """These programs run once, so optimising their machine code would be most of the cost."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


class Lomax(Distribution):
    """A user's family: fields and three kernels. A share 1 - `limit` never fails."""

    power: float
    scale: float
    limit: float = dataclasses.field(default=1.0, metadata={"static": True})
    positive = ("power", "scale")

    def _logpdf(self, t):
        return jnp.log(self.limit * self.power / self.scale) - (self.power + 1) * jnp.log1p(t / self.scale)

    def _logcdf(self, t):
        return jnp.log(-self.limit * jnp.expm1(-self.power * jnp.log1p(t / self.scale)))

    def _logsf(self, t):
        return jnp.log(1 - self.limit + self.limit * (1 + t / self.scale) ** -self.power)


class ScipyBirnbaumSaundersT:
    """scipy has only the kernel."""

    def __init__(self, alpha, beta, nu):
        self.alpha, self.beta, self.kernel = alpha, beta, stats.t(nu)

    def __getattr__(self, name):
        return lambda t: getattr(self.kernel, name)(self.score(t))

    @np.errstate(divide="ignore")
    def score(self, t):
        return 2 * np.sinh(np.log(np.maximum(t, 0) / self.beta) / 2) / self.alpha

    def life(self, z):
        return self.beta * np.exp(2 * np.arcsinh(self.alpha * z / 2))

    def pdf(self, t):
        return self.kernel.pdf(self.score(t)) * np.cosh(np.log(t / self.beta) / 2) / (self.alpha * t)

    def logpdf(self, t):
        return np.log(self.pdf(t))

    def ppf(self, p):
        return self.life(self.kernel.ppf(p))

    def stats(self):
        mean = self.kernel.expect(self.life, epsrel=1e-13)
        return mean, self.kernel.expect(lambda z: (self.life(z) - mean) ** 2, epsrel=1e-13)


def scipy_generalized_gamma(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


class ScipyCompound:
    """A Weibull with a lognormal, as a mixture or as competing modes, or with specimens that never fail."""

    def __init__(self, kind, shape):
        self.kind, self.a, self.b = kind, stats.weibull_min(shape, scale=1e9), stats.lognorm(0.3, scale=2e9)

    def cdf(self, t):
        a, b = self.a.cdf(t), self.b.cdf(t)
        return {"mixture": 0.4 * a + 0.6 * b, "competing": a + b - a * b, "limited": 0.75 * a}[self.kind]

    def sf(self, t):
        a, b = self.a.sf(t), self.b.sf(t)
        return {"mixture": 0.4 * a + 0.6 * b, "competing": a * b, "limited": 0.75 * a + 0.25}[self.kind]

    def pdf(self, t):
        a, b = self.a.pdf(t), self.b.pdf(t)
        either = a * self.b.sf(t) + b * self.a.sf(t)
        return {"mixture": 0.4 * a + 0.6 * b, "competing": either, "limited": 0.75 * a}[self.kind]

    def __getattr__(self, name):
        return lambda t: np.log(getattr(self, name.removeprefix("log"))(t))

    def ppf(self, p):
        def root(p):
            return optimize.brentq(lambda t: self.cdf(t) - p, 0, 1e12) if self.cdf(1e12) > p else inf

        return [root(each) if 0 <= each <= 1 else nan for each in p]

    def stats(self):
        if self.kind == "limited":
            return inf, inf
        first, second = (
            integrate.quad(lambda t, k=k: k * t ** (k - 1) * self.sf(t), 0, 4e10, epsrel=1e-13)[0]
            for k in (1, 2)
        )
        return first, second - first**2


def threshold(shape):
    return Threshold((Weibull(shape, 1e9),), 1e8)


def mixture(shape):
    return Mixture((Weibull(shape, 1e9), Lognormal(math.log(2e9), 0.3)), 0.4)


def competing(shape):
    return Competing(mixture(shape).components, ("a", "b"))


def limited(shape):
    return Limited((Weibull(shape, 1e9),), 0.75)


# The mapping to scipy that docs/distributions.md gives, and parameters for lives of about 1e9.
SCIPY = {
    BirnbaumSaunders: (lambda alpha, beta: stats.fatiguelife(alpha, scale=beta), (0.4, 1e9)),
    InverseGaussian: (lambda mu, lam: stats.invgauss(mu / lam, scale=lam), (1e9, 3e9)),
    Weibull: (lambda shape, scale: stats.weibull_min(shape, scale=scale), (2.5, 1e9)),
    Lognormal: (lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), (20.7, 0.6)),
    Loglogistic: (lambda shape, scale: stats.fisk(shape, scale=scale), (4.5, 1e9)),
    Gamma: (lambda shape, scale: stats.gamma(shape, scale=scale), (3.5, 3e8)),
    GeneralizedGamma: (scipy_generalized_gamma, (20.7, 0.5, -0.4)),
    BirnbaumSaundersT: (ScipyBirnbaumSaundersT, (0.4, 1e9, 9.5)),
    Lomax: (lambda power, scale: stats.lomax(power, scale=scale), (3.0, 1e9)),
}
BUILT_IN = list(SCIPY)[:-1]
COMPOUND = [threshold, mixture, competing, limited]
SCIPY[threshold] = (lambda shape: stats.weibull_min(shape, 1e8, 1e9), (1.5,))
SCIPY |= {kind: (functools.partial(ScipyCompound, kind.__name__), (1.5,)) for kind in COMPOUND[1:]}
T = np.array([2e8, 6e8, 1e9, 1.7e9, 3e9, -1.0, 0.0, inf, nan])
UPPER = np.array([2.01e8, 4e9, inf, 1.7e9, 2e9, 5e8, inf, inf, 1.0])
P = np.array([1e-6, 0.1, 0.5, 0.7, 0.999, 0.0, 1.0, 1.5, nan])
POINTWISE = ("logpdf", "pdf", "logcdf", "cdf", "logsf", "sf", "hazard")


@jax.jit
def everything(life, t, upper, p):
    found = {name: getattr(life, name)(t) for name in POINTWISE}
    found |= {"log_interval": life.log_interval(t, upper), "quantile": life.quantile(p)}
    if not isinstance(life, Lomax):
        found |= {"mean": life.mean(), "var": life.var(), "geometry": life.geometry()}
    return found


@functools.cache
def case(family):
    to_scipy, parameters = SCIPY[family]
    return jax.device_get(everything(family(*parameters), T, UPPER, P)), to_scipy(*parameters)


@pytest.mark.parametrize("family", SCIPY)
def test_functions_of_life_match_scipy(family):
    found, reference = case(family)
    for name in POINTWISE[:-1]:
        assert_allclose(found[name][:5], getattr(reference, name)(T[:5]), rtol=1e-11, err_msg=name)
    assert_allclose(found["hazard"][:5], reference.pdf(T[:5]) / reference.sf(T[:5]), rtol=1e-11)
    assert_allclose(found["quantile"], reference.ppf(P), rtol=1e-9)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.where(inf == UPPER, 1, reference.cdf(UPPER))  # An open end includes lives that never end.
        assert_allclose(found["log_interval"], np.log(below - reference.cdf(T)), rtol=1e-11)


@pytest.mark.parametrize("family", BUILT_IN)
def test_limits_moments_and_geometry(family):
    found, reference = case(family)
    assert_array_equal(found["logpdf"][5:], [-inf, -inf, -inf, nan])
    assert_array_equal(found["cdf"][5:], [0, 0, 1, nan])
    assert_array_equal(found["sf"][5:], [1, 1, 0, nan])
    last = {BirnbaumSaunders: 0.5 / 0.16e9, InverseGaussian: 1.5e-9, Weibull: inf, Gamma: 1 / 3e8}.get(
        family, 0
    )
    assert_allclose(found["hazard"][5:], [0, 0, last, nan], rtol=1e-14)
    assert_allclose([found["mean"], found["var"]], reference.stats(), rtol=1e-12)
    (location, spread), (log_scatter, unit), *shapes = found["geometry"]
    assert 2 + len(shapes) == len(SCIPY[family][1])
    low, middle, high = np.log(reference.ppf([0.16, 0.5, 0.84]))
    assert abs(location - middle) < spread and 0.5 < 2 * spread / (high - low) < 2
    assert abs(log_scatter - np.log(spread)) < 0.2 and unit == 1


@pytest.mark.parametrize("family", COMPOUND)
def test_limits_moments_and_invalid_parameters_of_compounds(family):
    found, reference = case(family)
    last = 0.75 if family is limited else 1
    assert_array_equal(found["logpdf"][5:], [-inf, -inf, -inf, nan])
    assert_allclose(
        [found["cdf"][5:], found["sf"][5:]], [[0, 0, last, nan], [1, 1, 1 - last, nan]], rtol=1e-15
    )
    assert_allclose([found["mean"], found["var"]], reference.stats(), rtol=1e-11)
    leaves, structure = jax.tree.flatten(family(1.5))
    for place, bad in [(0, -1.0), (len(leaves) - 1, nan), (len(leaves) - 1, inf)]:
        life = structure.unflatten([*leaves[:place], bad, *leaves[place + 1 :]])
        found = everything(life, T, UPPER, P)
        assert all(np.isnan(value).all() for name, value in found.items() if name != "geometry")


@pytest.mark.parametrize("family", BUILT_IN)
def test_traced_invalid_parameters_give_nan(family):
    life = family(*SCIPY[family][1])
    for name, bad in itertools.product(vars(life), (-1.0, 0.0, inf, nan)):
        if np.isfinite(bad) and name not in family.positive:
            continue
        leaves = (vars(life) | {name: bad}).values()
        found = everything(jax.tree.unflatten(jax.tree.structure(life), leaves), T, UPPER, P)
        assert all(np.isnan(value).all() for name, value in found.items() if name != "geometry")


@pytest.mark.parametrize("family", SCIPY)
def test_float32_stays_float32_without_silent_promotion(family):
    life = family(*SCIPY[family][1])

    def kernels(t):
        return [life._logpdf(t), life._logcdf(t), life._logsf(t), life._log_interval(t, 2 * t)]

    def public(t):
        return [life.hazard(t), life.log_interval(t, 2 * t), life.isf(t)]

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        shapes = jax.eval_shape(lambda t: kernels(t) + public(t), np.ones((2, 3), np.float32))
    assert {(found.shape, found.dtype.name) for found in shapes} == {((2, 3), "float32")}


@pytest.mark.parametrize("family", SCIPY)
def test_draws_follow_the_distribution_and_move_with_their_quantiles(family):
    to_scipy, (first, *rest) = SCIPY[family]

    def draw(first):
        return family(first, *rest).sample(jax.random.key(0), 5000)

    draws, slopes = jax.device_get(jax.jit(lambda first: jax.jvp(draw, (first,), (first,)))(first))
    reference = to_scipy(first, *rest)
    share, (draws, slopes) = reference.cdf(1e99), (part[draws < inf] for part in (draws, slopes))
    assert stats.binomtest(draws.size, 5000, min(share, 1)).pvalue > 1e-3
    assert stats.kstest(draws, lambda t: reference.cdf(t) / share).pvalue > 1e-3
    # A draw that keeps its probability has an unbiased gradient.
    moved = (
        to_scipy(first * (1 + 1e-6), *rest).cdf(draws) - to_scipy(first * (1 - 1e-6), *rest).cdf(draws)
    ) / 2e-6
    assert_allclose(slopes * reference.pdf(draws), -moved, atol=1e-8)


def test_sample_shape_broadcasts_with_the_parameters():
    life, key = Weibull(2.0, np.ones(3, np.float32)), jax.random.key(0)
    assert len(set(life.sample(key).tolist())) == 3
    found = jax.eval_shape(lambda: life.sample(key, (5, 1)))
    assert (found.shape, found.dtype) == ((5, 3), np.float32)
    with pytest.raises(ValueError, match=r"broadcast with the parameters' shape \(3,\)"):
        life.sample(key, (5,))


@pytest.mark.parametrize(
    ("build", "values", "plain"),
    [
        (BirnbaumSaunders.from_log, (1.0, 0.5), BirnbaumSaunders(0.5, np.e)),
        (BirnbaumSaunders.from_damage, (2.0, 8.0), BirnbaumSaunders(0.25, 4.0)),
        (InverseGaussian.from_damage, (2.0, 8.0), InverseGaussian(4.0, 64.0)),
        (InverseGaussian.from_log, (1.0, 0.5), InverseGaussian(np.e, 4 * np.e)),
        (Weibull.from_log, (1.0, 0.5), Weibull(2.0, np.e)),
        (Loglogistic.from_log, (1.0, 0.5), Loglogistic(2.0, np.e)),
        (Lognormal.from_log, (1.0, 0.5), Lognormal(1.0, 0.5)),
        (Gamma.from_log, (1.0, 0.5), Gamma(4.0, np.e / 4)),
    ],
)
def test_other_coordinates_give_the_same_distribution(build, values, plain):
    assert jax.tree.structure(build(*values)) == jax.tree.structure(plain)
    assert_allclose(jax.tree.leaves(build(*values)), jax.tree.leaves(plain), rtol=1e-15)
    assert all(type(leaf) is float for leaf in jax.tree.leaves(build(*values)))

    @jax.jit
    def both(first, second):
        life = build(first, second)
        flat = jax.tree.map(lambda leaf: leaf, life)
        return [
            (each._valid(), each._logpdf(3.0), each._logsf(3.0), each.geometry()) for each in (life, flat)
        ]

    assert_allclose(*map(jax.tree.leaves, both(*values)), rtol=1e-13)
    for bad in [(values[0], -1.0), (-values[0], -1.0), (values[0], 0.0), (nan, values[1])]:
        assert not any(valid for valid, *_ in both(*bad))


def test_moments_that_diverge_or_would_cancel():
    life = Loglogistic(np.array([0.5, 1.0, 2.0, 1e9]), 1.0)
    assert_allclose(life.mean(), [inf, inf, np.pi / 2, 1], rtol=1e-14)
    assert_allclose(life.var(), [inf, inf, inf, np.pi**2 / 3e18], rtol=1e-13)
    shapes = np.array([0.1, 4.99, 5.01, 1e12])
    expected = [*stats.weibull_min(shapes[:3]).var(), np.pi**2 / 6e24]
    assert_allclose(Weibull(shapes, 1.0).var(), expected, rtol=1e-11)


def test_the_density_at_zero_depends_on_the_shape():
    assert_allclose(Weibull([0.5, 1, 2], 4).pdf(0), [inf, 0.25, 0])


def test_gradients_are_zero_where_a_function_is_flat():
    def total(life):
        t = np.array([-1.0, 0.0, 1e3, inf])
        return jnp.sum(life.sf(t) + life.pdf(t) + life.log_interval(0.0, inf))

    assert jax.tree.leaves(jax.jit(jax.grad(total))(Weibull(300.0, 1e-3))) == [0, 0]


def test_a_users_family_gets_geometry_and_quantiles_beyond_its_limit_are_infinite():
    assert_allclose(Lomax(1.0, 2.0, limit=0.6).isf([0.7, 0.3]), [2.0, inf], rtol=1e-14)
    (location, spread), _ = jax.jit(Lomax.geometry)(Lomax(1.0, 2.0))
    assert_allclose([location, spread], np.log([2, 0.84 / 0.16]), rtol=1e-14)
    with pytest.raises(NotImplementedError, match="Lomax must define _mean"):
        Lomax(1.0, 2.0).mean()


def test_distributions_are_immutable_pytrees():
    scales = np.array([1.0, 2.0])
    life = Weibull(2, scales)
    scales[0] = -1
    assert_array_equal(pickle.loads(pickle.dumps(life)).scale, [1, 2])
    assert repr(jax.tree.map(lambda _: None, life)) == "Weibull(shape=None, scale=None)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        life.shape = 3.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BirnbaumSaunders(-0.1, 1.0), "alpha must be positive and finite, but is -0.1"),
        (lambda: InverseGaussian(1.0, [1.0, 0.0]), "lam must be positive and finite, but is 0.0 at index 1"),
        (lambda: Lognormal(nan, 1.0), "mu must be finite"),
        (lambda: Weibull(1.0, inf), "scale must be positive and finite"),
        (lambda: Weibull("2", 1.0), "shape must be real numbers"),
        (lambda: Weibull([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: Weibull([1, 2], 1).cdf([1, 2, 3]), r"t has \(3,\)"),
        (lambda: Weibull(1, 1).cdf(np.ma.masked_array([1, 2], [0, 1])), "t has masked values"),
        (lambda: Weibull(1, 1).quantile(10), "p must lie between 0 and 1, but is 10"),
        (lambda: Weibull(1, 1).isf(0.1, log=True), "log q must not exceed 0"),
        (lambda: Loglogistic.from_log(0.0, 0.0), "sigma must be positive"),
        (lambda: InverseGaussian.from_damage(1.0, -2.0), "barrier must be positive"),
        (lambda: type("Typo", (Distribution,), {"positive": ("k",)}), r"Typo.positive is \('k',\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
