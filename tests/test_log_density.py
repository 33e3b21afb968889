"""The log density for outside samplers. NumPyro's sampler runs on it in docs/bayes.md."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bsjax

LIVES = np.array([370.0, 706.0, 990.0, 1200.0, 1450.0, 1890.0, 2440.0])


def jeffreys(params):
    return -jnp.log(params["alpha"])


@pytest.mark.parametrize(("nu", "delta"), [(0.0, 0.0), (2.0, 0.3)])
def test_with_beta_known_the_posterior_mean_is_padgetts(nu, delta):
    def prior(p):  # alpha^2 is inverted gamma; with both constants 0 this is Jeffreys' 1/alpha.
        return -(2 * nu + 1) * jnp.log(p["alpha"]) - delta / p["alpha"] ** 2

    density = bsjax.log_density("bs", LIVES, prior=prior, fixed={"beta": 1200.0})
    grid = np.linspace(-4, 6, 400)[:, None]
    weights = np.exp(jax.vmap(density)(grid))
    reliability = stats.fatiguelife.sf(600.0, density.constrain(grid)["alpha"], scale=1200.0)
    k2, half = np.sum(LIVES / 1200 + 1200 / LIVES - 2) / 2, nu + len(LIVES) / 2
    wanted = stats.t.cdf((2**0.5 - 0.5**0.5) * np.sqrt(half / (delta + k2)), 2 * half)  # (3.2) and (3.4)
    assert_allclose(np.average(reliability, weights=weights), wanted, rtol=1e-10)


def test_it_is_likelihood_times_prior_times_jacobian():
    x = np.linspace(400, 250, 7)
    density = bsjax.log_density(
        "sn-lognormal", bsjax.Data(LIVES, x=x), prior=lambda p: -p["sigma"] - p["m"] ** 2
    )
    params = {"log_k": 24.0, "m": 3.0, "sigma": 0.4}
    position = density.unconstrain(params)
    assert_allclose(position, [24, 3, np.log(0.4)])
    assert_allclose(list(density.constrain(position).values()), list(params.values()))
    value, slopes = jax.jit(lambda density, u: jax.value_and_grad(density)(u))(density, position)
    z = (np.log(LIVES) - 24 + 3 * np.log(x)) / 0.4
    assert_allclose(
        value, stats.lognorm.logpdf(LIVES, 0.4, scale=np.exp(24) / x**3).sum() - 9.4 + np.log(0.4)
    )
    assert_allclose(slopes[2], np.sum(z**2 - 1) - 0.4 + 1)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: bsjax.log_density("bs", LIVES, prior=None), "prior must be a function"),
        (lambda: bsjax.log_density("bs", [LIVES, LIVES], prior=jeffreys), "one sample"),
        (lambda: bsjax.log_density("sn-bs", LIVES, prior=jeffreys), "needs a covariate"),
        (lambda: bsjax.log_density("bs", LIVES, prior=jeffreys, fixed={"alpha": 1, "beta": 1}), "nothing"),
        (lambda: bsjax.log_density("bs", LIVES, prior=jeffreys)([0.0]), "each of alpha, beta"),
        (lambda: bsjax.log_density("bs", LIVES, prior=lambda p: jnp.ones(2))([0.0, 7.0]), "one number"),
    ],
)
def test_bad_requests_say_why(action, message):
    with pytest.raises(ValueError, match=message):
        action()
