"""Users' own families with more than two parameters, ranges, usual mistakes, and what a fit gives back."""

import math
import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from core_cases import status, values
from scipy import optimize, stats

import bsjax
from bsjax import Data, Distribution, Model, Weibull
from bsjax.fitting import estimate
from bsjax.models import cumulative_damage, sn

STRESS = np.repeat([200.0, 300.0, 400.0], 6)
LIVES = np.exp(30 - 3 * np.log(STRESS) + 0.3 * np.random.default_rng(0).normal(size=18))


class Threshold(Distribution):
    shape: float
    scale: float
    threshold: float
    positive = ("shape", "scale")

    def _logpdf(self, t):
        z = (t - self.threshold) / self.scale
        return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(z) - z**self.shape

    def _logcdf(self, t):
        return jnp.log(-jnp.expm1(self._logsf(t)))

    def _logsf(self, t):
        return -(((t - self.threshold) / self.scale) ** self.shape)


class Limited(Distribution):
    rate: float
    shape: float
    p: float
    positive = ("rate", "shape")

    def _logpdf(self, t):
        return (
            jnp.log(self.p * self.shape / t)
            + self.shape * jnp.log(self.rate * t)
            - (self.rate * t) ** self.shape
        )

    def _logcdf(self, t):
        return jnp.log(-self.p * jnp.expm1(-((self.rate * t) ** self.shape)))

    def _logsf(self, t):
        return jnp.log1p(-jnp.exp(self._logcdf(t)))


class Mixture(Distribution):
    p: float
    mu1: float
    sigma1: float
    mu2: float
    sigma2: float
    positive = ("sigma1", "sigma2")

    def _mixed(self, function, t):
        one, other = function(jnp.log(t), self.mu1, self.sigma1), function(jnp.log(t), self.mu2, self.sigma2)
        return jnp.logaddexp(jnp.log(self.p) + one, jnp.log1p(-self.p) + other)

    def _logpdf(self, t):
        return self._mixed(jax.scipy.stats.norm.logpdf, t) - jnp.log(t)

    def _logcdf(self, t):
        return self._mixed(jax.scipy.stats.norm.logcdf, t)

    def _logsf(self, t):
        return self._mixed(jax.scipy.stats.norm.logsf, t)


LIMITED = Model(
    lambda p, _: Limited(**p), {"rate": 1.0, "shape": 1.0, "p": 0.5}, ("rate", "shape"), between={"p": (0, 1)}
)


def assert_is_scipys_maximum(fit, loglik, truth):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 20_000, "maxiter": 20_000}
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(lambda v: -loglik(*v), truth, method="Nelder-Mead", options=options)
    assert status(fit) == "CONVERGED" and fit.loglik == pytest.approx(-found.fun, abs=1e-7)


def test_a_threshold_is_fitted_from_the_three_methods_alone():
    y = 100 + 50 * np.random.default_rng(1).weibull(2.0, 60)
    model = Model(
        lambda p, _: Threshold(**p), {"shape": 1.0, "scale": 10.0, "threshold": 0.0}, ("shape", "scale")
    )
    fit = estimate(model, y)
    assert_is_scipys_maximum(fit, lambda k, s, t: stats.weibull_min.logpdf(y, k, t, s).sum(), [2, 50, 100])
    spike = 100 + 50 * np.random.default_rng(1).weibull(0.5, 60)
    assert status(estimate(model, spike)) in ("NO_MAXIMUM", "ITERATION_LIMIT")


def test_a_mixture_is_fitted_at_its_highest_interior_maximum():
    rng = np.random.default_rng(2)
    y = np.exp(np.concatenate([rng.normal(10, 0.3, 25), rng.normal(13, 0.5, 35)]))
    start = {"p": 0.5, "mu1": 9.0, "sigma1": 1.0, "mu2": 12.0, "sigma2": 1.0}
    model = Model(lambda p, _: Mixture(**p), start, ("sigma1", "sigma2"), between={"p": (0, 1)})

    def loglik(p, mu1, sigma1, mu2, sigma2):
        parts = stats.lognorm.pdf(y, sigma1, 0, np.exp(mu1)), stats.lognorm.pdf(y, sigma2, 0, np.exp(mu2))
        return np.log(p * parts[0] + (1 - p) * parts[1]).sum()

    assert_is_scipys_maximum(estimate(model, y), loglik, [0.4, 10, 0.3, 13, 0.5])


def test_a_fraction_and_its_intervals_stay_between_its_ends():
    y = np.append(300 * np.random.default_rng(3).weibull(1.5, 28), [5000.0] * 2)
    fit = bsjax.fit(LIMITED, Data(y, runout=y == 5000))

    def loglik(scale, shape, p):
        failed = np.log(p) + stats.weibull_min.logpdf(y[:28], shape, 0, scale)
        return failed.sum() + 2 * np.log1p(-p * stats.weibull_min.cdf(5000, shape, 0, scale))

    assert_is_scipys_maximum(fit, loglik, [300, 1.5, 0.9])
    p = 28 / 30  # The runouts are so late that the count of failures is binomial.
    assert fit.stderr["p"] == pytest.approx(math.sqrt(p * (1 - p) / 30), rel=1e-6)
    half = stats.norm.isf(0.025) / math.sqrt(30 * p * (1 - p))
    assert fit.interval("p", method="wald").upper == pytest.approx(1 / (1 + math.exp(-half) / 14), rel=1e-6)
    upper = fit.interval("p").upper
    assert 2 * (stats.binom.logpmf(28, 30, p) - stats.binom.logpmf(28, 30, upper)) == pytest.approx(
        3.8415, abs=1e-3
    )
    assert status(estimate(LIMITED, Data(y, runout=y == 5000, count=1.0 * (y < 5000)))) == "NO_MAXIMUM"


def test_a_range_is_checked():
    for between, message in [
        ({"p": (1, 0)}, "leaves no room"),
        ({"q": (0, 1)}, "between names 'q'"),
        ({"p": 1}, "must be a pair"),
        ({"p": (0.6, None)}, "between 0.6 and inf, not 0.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            Model(LIMITED.function, LIMITED.start, between=between)
    with pytest.raises(ValueError, match=r"fixed\['p'\] must be between 0 and 1"):
        bsjax.fit(LIMITED, [1.0, 2.0], fixed={"p": 1.5})


@pytest.mark.parametrize(
    ("curve", "error", "message"),
    [
        (lambda p, x: p["a"] - p["b"] * np.log(x), TypeError, r"write jnp\.log for np\.log"),
        (lambda p, x: math.log(p["a"]) - p["b"] * x, TypeError, r"write jnp\.log for np\.log or math\.log"),
        (lambda p, x: p["a"] if p["b"] > 0 else x, TypeError, r"write jnp\.where"),
        (lambda p, x: p["a"] - p["bb"] * x, KeyError, r"asks for 'bb', but start has a, b.*Did you mean 'b'"),
        (
            lambda p, x: jax.scipy.special.gammainc(p["a"], p["b"] * x),
            NotImplementedError,
            "derivative of gammainc.*fixed=",
        ),
        (
            lambda p, x: jax.scipy.special.betainc(p["a"], p["b"], x / 1e3),
            ValueError,
            "derivative of betainc.*fixed=",
        ),
    ],
)
def test_a_usual_mistake_is_named_with_its_remedy(curve, error, message):
    with pytest.raises(error, match=message):
        bsjax.fit(sn(Weibull, curve, {"a": 1.0, "b": 1.0}), Data(LIVES, x=STRESS))


@pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame])
def test_a_frame_serves_as_x_and_is_refused_as_data(frame_of):
    columns = {"stress": STRESS, "heat": np.resize([20.0, 80.0], 18)}
    model = bsjax.models.covariates("lognormal", {"stress": "log", "heat": "linear"})
    fit, plain = (bsjax.fit(model, Data(LIVES, x=x)) for x in (frame_of(columns), columns))
    assert values(fit.params).tolist() == values(plain.params).tolist()
    np.testing.assert_array_equal(fit.at(frame_of(columns)).mu, plain.at(columns).mu)
    assert (
        bsjax.quantile(0.1, x=frame_of(columns)).shape == (18,) and bsjax.Design(x=frame_of(columns)).n == 18
    )
    with pytest.warns(UserWarning, match="each row of this data frame"):
        Data(frame_of(columns))
    for use in (lambda frame: bsjax.fit(model, frame), lambda frame: bsjax.compare([model], frame)):
        with pytest.raises(ValueError, match=r"data frame.*bsjax\.read\(frame\)"):
            use(frame_of({"cycles": LIVES, **columns}))


def polynomial(p, x):
    return jnp.polyval(p["w"], jnp.log(x))


def whole(p, x):
    return Weibull(p["k"], jnp.exp(polynomial(p, x)))


def test_fits_of_module_level_functions_pickle_and_give_their_arrays_back():
    data, start = Data(LIVES, x=STRESS), {"w": np.array([-1.0, 20.0])}
    models = [
        sn(Weibull, polynomial, start),
        Model(whole, {"k": 1.0, **start}, ["k"]),
        cumulative_damage(polynomial, start),
        bsjax.models.varying_scatter(sn(Weibull, polynomial, start)),
        bsjax.models.arrhenius("ig", kelvin=True),
    ]
    with warnings.catch_warnings(action="ignore"):
        fits = [bsjax.Fit._of(estimate(model, data)) for model in models]
    for fit in fits:
        again = pickle.loads(pickle.dumps(fit))
        assert str(again) == str(fit) and again.at(250.0).median() == fit.at(250.0).median()
    given = fits[0].shaped_params
    assert given["w"].shape == (2,) and polynomial(given, 250.0) == pytest.approx(
        np.log(fits[0].at(250.0).scale)
    )
    batch = estimate(models[0], Data(np.stack([LIVES] * 3), x=STRESS), on_host=True)
    np.testing.assert_allclose(batch.shaped_params["w"], [given["w"]] * 3)
