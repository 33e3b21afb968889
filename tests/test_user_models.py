"""Users' own functions, and the options of ``fit``."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from core_cases import LEVELS, columns, fibres, sample, status, values
from scipy import stats

import bsjax
from bsjax import Data, Model, Weibull
from bsjax.fitting import estimate
from bsjax.models import cumulative_damage, sn

POWER_LAW = cumulative_damage(lambda p, length: p["a"] * length ** -p["b"], start={"a": 10.0, "b": 0.1})
COPY_OF_M_C = cumulative_damage(
    lambda p, length: p["a"] - jnp.exp(p["b"] * length + p["c"]), start={"a": 10.0, "b": 0.001, "c": 0.0}
)


def assert_same(one, other):
    assert one.converged and other.converged
    np.testing.assert_allclose(values(one.params), values(other.params), rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(values(one.stderr), values(other.stderr), rtol=1e-5)
    assert one.loglik == pytest.approx(float(other.loglik), abs=1e-9)


def test_copies_of_m_a_give_the_built_in_fit():
    def m_a(p, length):
        return p["a"] - p["b"] * jnp.sqrt(length) - p["c"] * length

    def whole(p, length):
        return bsjax.InverseGaussian(m_a(p, length) / p["xi"], m_a(p, length) ** 2)

    start, data = {"a": 10.0, "b": 0.1, "c": 0.0}, sample("damage-a")
    built_in = bsjax.fit("damage-a", data)
    assert_same(bsjax.fit(cumulative_damage(m_a, start), data), built_in)
    assert_same(bsjax.fit(Model(whole, {"xi": 1.0, **start}, positive=["xi"], starts=2), data), built_in)


def test_a_copy_of_m_c_finds_its_peak_or_its_ridge(shared):
    rng = np.random.default_rng(0)
    barrier = 10 - np.exp(0.03 * fibres(shared).x)
    concave = Data(rng.wald(barrier / 3, barrier**2), x=fibres(shared).x)
    assert_same(bsjax.fit(COPY_OF_M_C, concave), bsjax.fit("damage-c", concave))
    assert status(estimate(COPY_OF_M_C, fibres(shared))) == "NO_MAXIMUM"


def test_a_users_function_does_not_mind_the_units_of_its_start():
    y, _, x = columns("damage-a")
    base = bsjax.fit(POWER_LAW, Data(y, x=x))
    for of_y, of_x in [(1e-9, 1), (1e9, 1), (1, 1e9), (1e-9, 1e-9)]:
        fit = bsjax.fit(POWER_LAW, Data(y * of_y, x=x * of_x))
        xi, a, b = values(base.params)
        np.testing.assert_allclose(
            values(fit.params), [xi / of_y**0.5, a * of_y**0.5 * of_x**b, b], rtol=1e-7
        )
    assert status(estimate(POWER_LAW, Data(y, x=20.0))) == "NOT_IDENTIFIED"


def test_the_bs_form_is_park_and_padgetts_equation_8():
    model = cumulative_damage(lambda p, length: p["a"] - p["b"] * length, {"a": 9.0, "b": 0.0}, form="bs")
    y, _, x = columns("damage-b3")
    fit = bsjax.fit(model, Data(y, x=x))
    xi, a, b = values(fit.params)
    np.testing.assert_allclose(
        fit.at(x).cdf(y), stats.norm.cdf(xi * y**0.5 - (a - b * x) / y**0.5), rtol=1e-10
    )
    barrier = a - b * x
    expected = stats.fatiguelife((xi * barrier) ** -0.5, scale=barrier / xi).logpdf(y).sum()
    assert fit.converged and fit.loglik == pytest.approx(expected)


def test_the_higher_of_two_peaks_is_found_from_the_lower():
    def wave(p, x):
        return 5 + jnp.sin(p["w"] * x)

    x = np.linspace(0.1, 6, 30)
    y = np.exp(5 + np.sin(2 * x) + 0.1 * np.random.default_rng(0).normal(size=30))
    trapped = bsjax.fit(sn(bsjax.Lognormal, wave, {"w": 0.6}, starts=1), Data(y, x=x))
    found = bsjax.fit(sn(bsjax.Lognormal, wave, {"w": 0.6}), Data(y, x=x))
    grid = np.linspace(-10, 10, 20001)
    best = grid[np.argmin(((np.log(y) - 5 - np.sin(grid[:, None] * x)) ** 2).sum(axis=1))]
    assert found.params["w"] == pytest.approx(best, abs=1e-3)
    assert trapped.loglik < found.loglik - 10


def test_parameters_that_enter_only_as_a_product_are_not_identified():
    model = Model(
        lambda p, _: Weibull(p["k"], p["a"] * p["b"]),
        {"k": 1.0, "a": 1.0, "b": 2.0},
        ("k", "a", "b"),
        starts=1,
    )
    assert status(estimate(model, [1.0, 2.0, 4.0])) == "NOT_IDENTIFIED"


def test_fixing_theta3_gives_the_reduced_model():
    data = sample("damage-a")
    fit, reduced = bsjax.fit("damage-a", data, fixed={"theta3": 0}), bsjax.fit("damage-a3", data)
    np.testing.assert_allclose(values(fit.params), [*values(reduced.params), 0], rtol=1e-8)
    np.testing.assert_allclose(values(fit.stderr), [*values(reduced.stderr), 0], rtol=1e-6)
    assert fit.aic == pytest.approx(reduced.aic) and "fixed" in str(fit)


def test_a_fixed_shape_has_its_closed_form_however_far_off_it_is():
    y = columns("weibull")[0]
    for shape in (0.01, 1.0, 300.0):
        scale = y.max() * np.mean((y / y.max()) ** shape) ** (1 / shape)
        assert bsjax.fit("weibull", y, fixed={"shape": shape}).params["scale"] == pytest.approx(
            scale, rel=1e-8
        )
    everything = bsjax.fit("weibull", y, fixed={"shape": 2, "scale": 3e6})
    assert everything.loglik == pytest.approx(stats.weibull_min(2, scale=3e6).logpdf(y).sum())


def test_an_active_bound_is_a_fixed_value_without_a_standard_error():
    y = columns("weibull")[0]
    held, bounded = (
        bsjax.fit("weibull", y, fixed={"shape": 2}),
        bsjax.fit("weibull", y, bounds={"shape": (None, 2)}),
    )
    np.testing.assert_allclose(values(bounded.params), values(held.params), rtol=1e-8)
    assert bounded.converged and np.isnan(bounded.stderr["shape"]) and "at bound" in str(bounded)
    assert bounded.stderr["scale"] == pytest.approx(float(held.stderr["scale"]), rel=1e-6)
    assert_same(bsjax.fit("weibull", y**4, bounds={"shape": (None, 2)}), bsjax.fit("weibull", y**4))


@pytest.mark.parametrize("solver", [optax.adam(0.05), optax.lbfgs()])
def test_an_optax_solver_fits_many_parameters(solver):
    levels = np.arange(30) % 8
    model = sn(bsjax.Lognormal, lambda p, x: p["level"][x.astype(int)], {"level": np.zeros(8)}, starts=1)
    logs = np.log(columns("lognormal")[0])
    fit = bsjax.fit(model, Data(np.exp(logs), x=levels), solver=solver)
    means = np.array([logs[levels == level].mean() for level in range(8)])
    np.testing.assert_allclose(values(fit.params), [*means, (logs - means[levels]).std()], rtol=1e-8)
    assert list(fit.params)[:2] == ["level[0]", "level[1]"]
    assert fit.iterations <= 4  # The optimiser did the work.


def test_too_few_iterations_are_reported():
    with pytest.warns(bsjax.ConvergenceWarning, match="ITERATION_LIMIT"):
        fit = bsjax.fit("weibull", columns("weibull")[0], max_iterations=2)
    assert np.isnan(values(fit.stderr)).all()


def test_a_function_that_returns_no_distribution_is_named():
    with pytest.raises(TypeError, match="must return a distribution"):
        bsjax.fit(Model(lambda p, x: p["a"] * x, {"a": 1.0}), Data(LEVELS, x=LEVELS))


def test_print_options_do_not_change_a_fit():
    def curve(p, x):  # The two constants print alike once small numbers are suppressed.
        return p["a"] + p["b"] * (1e-9 * x) + p["c"] * jnp.sqrt(3e-9 * x)

    y, _, x = columns("sn-lognormal")
    with np.printoptions(suppress=True, precision=2):
        fit = bsjax.fit(sn(bsjax.Lognormal, curve, {"a": 1.0, "b": 1.0, "c": 1.0}), Data(y, x=1e7 * x))
    design = np.column_stack([np.ones(30), 0.01 * x, np.sqrt(0.03 * x)])
    np.testing.assert_allclose(values(fit.params)[:3], np.linalg.lstsq(design, np.log(y))[0], rtol=1e-8)


@pytest.mark.parametrize(
    "centred",
    [
        lambda x: jnp.log(x) - jnp.log(x).mean(),
        lambda x: x / x.max(),
        lambda x: x - x[0],
        lambda x: jnp.log(x - 10) / jnp.log(x - 10).std(),
    ],
)
def test_a_function_that_mixes_rows_is_refused_everywhere(centred):
    model = sn(bsjax.Lognormal, lambda p, x: p["a"] - p["b"] * centred(x), {"a": 1.0, "b": 0.0})
    data, truth = sample("sn-lognormal"), {"a": 1.0, "b": 1.0, "sigma": 1.0}
    for use in (
        lambda: bsjax.fit(model, data),
        lambda: jax.jit(lambda data: bsjax.fit(model, data))(data),
        lambda: model.at(truth, 50.0),
        lambda: bsjax.sample(model, truth, bsjax.Design(x=LEVELS), key=jax.random.key(0)),
    ):
        with pytest.raises(ValueError, match=r"mixes rows.*outside the function"):
            use()


def test_mixing_is_found_in_a_transform_and_among_several_covariates():
    several = bsjax.models.covariates("weibull", {"stress": "log", "heat": lambda heat: heat - heat.mean()})
    varying = bsjax.models.varying_scatter("sn-weibull", transform=lambda x: x - x.min())
    for model, x in ((several, {"stress": LEVELS, "heat": LEVELS[::-1]}), (varying, LEVELS)):
        with pytest.raises(ValueError, match="mixes rows"):
            bsjax.fit(model, Data(LEVELS, x=x))


def test_the_remedy_for_mixing_rows_gives_the_right_life():
    data, b10 = sample("sn-lognormal"), bsjax.quantile(0.1, x=30.0)
    centre, powers = np.log(LEVELS).mean(), np.arange(2)

    def curve(p, x):  # A sum that is not over rows is allowed.
        return jnp.sum(p["c"] * (jnp.log(x) - centre)[..., None] ** powers, axis=-1)

    own, built_in = (
        estimate(model, data) for model in (sn(bsjax.Lognormal, curve, {"c": np.zeros(2)}), "sn-lognormal")
    )
    assert b10.value(own.model, own.params) == pytest.approx(
        float(b10.value("sn-lognormal", built_in.params))
    )


def test_jaxopt_can_make_the_approach_to_a_bound():
    y, options = columns("weibull")[0], {"bounds": {"shape": (None, 2)}}
    found = bsjax.fit("weibull", y, solver="l-bfgs-b", **options)
    np.testing.assert_allclose(values(found.params), [2, np.sqrt(np.mean(y**2))], rtol=1e-8)
    assert found.iterations < bsjax.fit("weibull", y, **options).iterations
