"""The life-stress laws. Samples have 33 to 128 rows and some runouts, so that they share compiled fits."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bsjax
from bsjax import Data, Status, models
from bsjax.models.life_stress.strain_life import power_sum_root

LEVELS = np.geomspace(230.0, 400.0, 6)
X = np.repeat(LEVELS, 8)
# The same scores at every level, so that the fitted curve is the one put in.
SCORES = np.tile(stats.norm.ppf((np.arange(8) + 0.5) / 8), 6)


def observed(location, scatter=0.3, x=X):
    """Simulated lives, and a runout too early to matter, which gives every sample the same layout."""
    y = np.exp(location + scatter * SCORES)
    return Data([*y, y.min() * 1e-6], [0] * len(y) + [1], jax.tree.map(lambda v: np.append(v, v[-1]), x))


def published(shared, name):
    y, x, runout = np.loadtxt(shared / "data" / f"{name}.csv", delimiter=",", skiprows=1, usecols=(1, 0, 2)).T
    return Data(y, runout, x)


def numbers(values):
    return np.array(list(values.values()))


def test_arrhenius_and_quadratic_agree_with_survreg(shared):
    fit = bsjax.fit("arrhenius-weibull", published(shared, "motorettes_class_b"))
    assert_allclose([*numbers(fit.params), fit.loglik], [-13.353, 9.723879, 0.325444, -146.2543], rtol=2e-6)
    kelvin = models.arrhenius("weibull", kelvin=True).at(fit.params, 403.15)
    assert_allclose(kelvin.scale, fit.at(130.0).scale)
    fit = bsjax.fit("quadratic-weibull", published(shared, "superalloy_nelson"))
    assert_allclose(fit.loglik, -93.3819, atol=5e-5)
    with pytest.warns(bsjax.ExtrapolationWarning, match="rises at x = 200"):
        fit.at(np.array([100.0, 200.0]))


CURVES = {
    "stromeyer-lognormal": (22 - 2.5 * np.log(X - 200), [22, 2.5, 200]),
    "knee-lognormal": (11 - np.where(X > 300, 6, 14) * np.log(X / 300), [11, 300, 6, 14]),
    "strain-life-lognormal": (
        np.array(
            [
                optimize.brentq(lambda w, x=x: 300 * np.exp(-0.03 * w) + 9e3 * np.exp(-0.5 * w) - x, 0, 99)
                for x in X
            ]
        )
        - np.log(2),
        [300, 0.03, 9e3, 0.5],
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_recovered_in_any_units(name):
    location, truth = CURVES[name]
    fit = bsjax.fit(name, observed(location))
    assert_allclose(numbers(fit.params), [*truth, 0.3 * SCORES.std()], rtol=1e-6)
    assert_allclose(fit.at(X).median(), np.exp(location), rtol=1e-6)
    other = bsjax.fit(name, observed(location - np.log(1e6), x=X * 1e6))
    assert_allclose(other.loglik - fit.loglik, len(X) * np.log(1e6), rtol=1e-10)


@pytest.mark.parametrize("name", ["stromeyer-lognormal", "strain-life-lognormal"])
@pytest.mark.parametrize("bend", [0.02, 0.5, 5.0])
def test_data_that_bend_the_other_way_have_no_maximum(name, bend):
    location = 63 - 9 * np.log(X) - bend * np.log(X / 300) ** 2
    data = observed(location)
    with pytest.warns(bsjax.ConvergenceWarning, match="NO_MAXIMUM.*use the straight line"):
        fit = bsjax.fit(name, data)
    logs = np.log(data.y[:-1])
    residuals = logs - np.polyval(np.polyfit(np.log(X), logs, 1), np.log(X))
    assert_allclose(fit.loglik, np.sum(stats.norm.logpdf(residuals, 0, residuals.std()) - logs), atol=1e-6)


@pytest.mark.parametrize("name", CURVES)
def test_two_levels_identify_no_curve(name):
    x = np.repeat([250.0, 350.0], 24)
    with pytest.warns(bsjax.ConvergenceWarning, match="NOT_IDENTIFIED"):
        assert bsjax.fit(name, observed(63 - 9 * np.log(x), x=x)).status == Status.NOT_IDENTIFIED


def test_runouts_below_a_fixed_limit_cost_nothing():
    x = np.where(X[0] == X, 150.0, X)
    data = Data(np.exp(np.where(x > 200, CURVES["stromeyer-lognormal"][0] + 0.3 * SCORES, 30)), x < 200, x)
    fit = bsjax.fit("stromeyer-lognormal", data)
    assert_allclose(numbers(fit.params)[:3], [22, 2.5, 200], rtol=1e-6)
    assert np.isfinite(fit.cov).all()
    held = bsjax.fit("stromeyer-lognormal", data, fixed={"m": 2.5})
    assert_allclose(numbers(held.params), numbers(fit.params), rtol=1e-6)
    assert bsjax.loglik(fit.model, {**fit.params, "limit": 260.0}, data) == -np.inf


@pytest.mark.parametrize("family", ["weibull", "bs", "ig"])
def test_nothing_fails_at_or_below_a_fixed_limit(family):
    model = models.stromeyer(family)
    params = dict(zip(model.names, (22.0, 2.5, 200.0, 0.05), strict=True))

    @jax.jit
    def summary(params):
        life = model.distribution(params, np.array([150.0, 200.0, 300.0]))
        slopes = jax.grad(lambda p: model.distribution(p, np.array([150.0, 200.0])).logsf(1e300).sum())(
            params
        )
        draws = jax.vmap(life.sample)(jax.random.split(jax.random.key(0), 5000))
        return life.cdf(np.inf), life.quantile(0.1), life.mean(), draws, slopes

    ever, b10, mean, draws, slopes = summary(params)
    assert ever.tolist() == [0, 0, 1] and not numbers(slopes).any()
    assert np.isposinf(np.vstack([b10, mean, draws])[:, :2]).all()
    scale = np.exp(22 - 2.5 * np.log(100))
    above = {
        "weibull": stats.weibull_min(1 / 0.05, scale=scale),
        "bs": stats.fatiguelife(0.05, scale=scale),
        "ig": stats.invgauss(0.05**2, scale=scale / 0.05**2),
    }[family]
    assert_allclose([b10[2], mean[2]], [above.ppf(0.1), above.mean()], rtol=1e-9)
    assert stats.kstest(np.asarray(draws[:, 2]), above.cdf).pvalue > 1e-3


def test_a_maximum_on_a_kink_has_the_errors_of_two_lines():
    u = np.log(X / LEVELS[2])
    data = observed(11 - np.where(u > 0, 6, 14) * u - 0.2 * (u == 0))  # Either line would pass the level by.
    fit = bsjax.fit("knee-lognormal", data)
    assert_allclose(fit.params["knee"], LEVELS[2], rtol=2e-3)

    def sharp(corner):
        columns = np.stack([np.ones_like(u), np.maximum(u - corner, 0), np.minimum(u - corner, 0)], 1)
        variance = np.linalg.lstsq(columns, np.log(data.y[:-1]))[1][0] / len(u)
        return -len(u) * (np.log(2 * np.pi * variance) + 1) / 2 - np.log(data.y[:-1]).sum()

    assert sharp(0) > max(sharp(-0.001), sharp(0.001))
    assert_allclose(fit.loglik, sharp(0), atol=0.03)

    # The level at the knee counts partly on each line, in the shares that make the score for the knee zero.
    # With the corner's own curvature left out, the covariance is then that of Gauss and Newton.
    residuals = np.log(data.y[:-1] / fit.at(X).median())
    upper_share = np.where(u == 0, -residuals[u > 0].sum() / residuals[u == 0].sum(), u > 0)
    assert 0 < upper_share[u == 0][0] < 1
    slope = fit.params["m_low"] + upper_share * (fit.params["m_high"] - fit.params["m_low"])
    from_knee = np.log(X / fit.params["knee"])
    columns = np.stack(
        [np.ones_like(u), slope / fit.params["knee"], upper_share * from_knee, (1 - upper_share) * from_knee],
        1,
    )
    errors = residuals.std() * np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)))
    assert_allclose(numbers(fit.stderr)[:4], errors, rtol=0.01)  # The rounding is 0.5% of a step in stress.
    assert fit.stderr["knee"] > 4 * np.sqrt(
        np.linalg.inv(bsjax.observed_information(fit.model, fit.params, data))[1, 1]
    )


def test_the_strain_life_root_has_the_derivatives_of_its_closed_form():
    def closed(v):  # With c = 2 b the equation is a quadratic in exp(b z).
        return jnp.log(jnp.exp(v[0]) / 2 + jnp.sqrt(jnp.exp(2 * v[0]) / 4 + jnp.exp(v[2]))) / v[1]

    def derivatives(f):
        return jax.jit(jax.vmap(lambda v: (f(v), jax.grad(f)(v), jax.hessian(f)(v))))

    points = np.array([[0.3, 0.1, 2.0], [-30.0, 1e-3, 5.0], [9.0, 4.0, -40.0]])
    found = derivatives(lambda v: power_sum_root(v[0], v[1], v[2], 2 * v[1]))(points)
    for got, wanted in zip(found, derivatives(closed)(points), strict=True):
        assert_allclose(got, wanted, rtol=1e-9, atol=1e-8)


def test_several_covariates_and_a_scatter_that_follows_one():
    x = {"stress": X, "heat": np.repeat([20.0, 80, 150, 20, 150, 80], 8)}
    x["notch"] = np.repeat([0.0, 1, 1, 1, 0, 0], 8)
    base = models.covariates("lognormal", {"stress": "log", "heat": "arrhenius", "notch": jnp.square})
    location = 50 - 9 * np.log(X) + 3000 / (x["heat"] + 273.15) - 0.7 * x["notch"]
    data = observed(location, np.exp(4 - 0.9 * np.log(X)), x)
    fit = bsjax.fit(models.varying_scatter(base, covariate="stress"), data)
    assert_allclose(numbers(fit.params), [50, -9, 3, -0.7, 4 + np.log(SCORES.std()), -0.9], rtol=1e-6)


def test_the_scatter_of_a_users_curve_can_vary():
    base = bsjax.models.sn(bsjax.Lognormal, lambda p, x: p["a"] * x ** -p["b"], {"a": 100.0, "b": 0.3})
    fit = bsjax.fit(
        models.varying_scatter(base, transform="linear"), observed(200 * X**-0.5, np.exp(-X / 200))
    )
    assert_allclose(numbers(fit.params), [200, 0.5, np.log(SCORES.std()), -1 / 200], rtol=1e-6)


def test_recipes_bring_back_the_same_model():
    several = models.covariates("bs", {"b": "log", "a": "linear"})
    made = [
        models.knee("ig"),
        models.arrhenius(bsjax.Weibull, kelvin=True),
        models.stromeyer("gengamma"),
        models.varying_scatter(several, covariate="a"),
        models.varying_scatter("stromeyer-bs"),
        models.varying_scatter("sn-bs", transform="linear"),
        models.random_fatigue_limit("weibull", "lognormal", nodes=100),
        *map(models.get, models.names()),
    ]
    assert len({model.name for model in made}) == len(made)
    for model in made:
        assert models.from_recipe(json.loads(json.dumps(models.recipe(model)))) is model
    assert models.varying_scatter("sn-bs") is models.get("varying-bs")
    assert models.random_fatigue_limit(bsjax.Weibull) is models.get("rfl-weibull")
    assert models.get("stromeyer-bs").names == ("log_k", "m", "limit", "alpha")
    assert models.recipe(models.varying_scatter(models.covariates("bs", jnp.sqrt))) is None


def test_every_name_has_its_own_description():
    lines = {models.describe(name) for name in models.names()}
    assert len(lines) == len(models.names()) and not any("with the parameters" in line for line in lines)


def test_suggestions_follow_the_levels_and_the_covariates():
    def suggested(x, **options):
        return [model.name for model in models.suggest(observed(10.0, x=x), **options)]

    assert suggested(0 * X + 5) == ["weibull", "lognormal", "loglogistic", "bs", "ig"]
    assert suggested(np.repeat([1.0, 2.0], 24)) == ["sn-weibull", "sn-lognormal", "sn-loglogistic", "sn-bs"]
    assert "rfl-lognormal" in suggested(X) and "knee-bs" not in suggested(X)
    assert "knee-bs" in suggested(X, everything=True)
    assert suggested(X - 300)[0] == "linear-weibull"
    assert suggested({"a": X, "b": -X})[0] == "covariates-weibull"


TWO = {"stress": "log", "heat": "arrhenius"}


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: models.knee("gumbel"), "unknown family 'gumbel'"),
        (lambda: models.covariates("bs", {"a": "ln"}), "unknown transform 'ln'"),
        (lambda: models.covariates("bs", {}), "a covariate's name"),
        (lambda: models.varying_scatter("rfl-weibull"), "not a curve with one scatter"),
        (lambda: models.varying_scatter("varying-bs"), "not a curve with one scatter"),
        (lambda: models.varying_scatter(models.covariates("bs", TWO)), "one of stress, heat"),
        (lambda: models.random_fatigue_limit("bs", nodes=2), "nodes must be"),
        (lambda: models.from_recipe({"maker": "eval"}), "unknown maker"),
        (lambda: models.from_recipe({"maker": "knee", "colour": 1}), "do not suit"),
        (lambda: bsjax.fit("arrhenius-bs", Data([1.0, 2.0], x=[20.0, -300.0])), "Celsius.*row 1"),
        (lambda: bsjax.fit("arrhenius-bs", Data([1.0], x={"t": [20.0]})), "takes one covariate"),
        (lambda: bsjax.fit("knee-bs", Data([1.0, 2.0], x=[1.0, 0.0])), "positive.*row 1"),
        (lambda: bsjax.fit(models.covariates("bs", TWO), Data([1.0], x={"stress": 1.0})), r"needs.*'heat'"),
        (
            lambda: bsjax.fit(models.covariates("bs", {"a": "log"}), Data([1.0], x={"a": 1, "b": 2})),
            "no term",
        ),
    ],
)
def test_bad_requests_say_why(action, message):
    with pytest.raises(ValueError, match=message):
        action()
