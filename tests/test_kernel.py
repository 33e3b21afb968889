"""Every route through the kernel gives the derivatives of the one likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core_cases import columns

import bsjax
from bsjax import Data, likelihood
from bsjax.fitting import estimate
from bsjax.fitting.kernel import FOR_BATCHES, KernelOptions, expansion
from bsjax.fitting.objective import sample_rows
from bsjax.numerics.linalg import unstack


@pytest.mark.parametrize(
    ("name", "truth", "options"),
    [
        ("sn-weibull", "sn-weibull", KernelOptions()),
        ("bs", "bs", KernelOptions(unrolled=True)),
        ("damage-a3", "damage-a3", FOR_BATCHES),
        ("stromeyer-weibull", "sn-weibull", KernelOptions()),
    ],
)
def test_derivatives_by_rows_are_those_of_plain_automatic_differentiation(name, truth, options):
    y, runout, x = columns(truth)
    model, data = bsjax.models.get(name), Data(y, runout, x, count=1 + np.arange(30) % 3)

    @jax.jit
    def both(data):
        space = model.search_space(data)
        coordinates, position = space.parameterization, space.starts[0][0] + 0.1

        def loglik(position):  # In the data's own unit, through the model's own function.
            params = coordinates.params(unstack(position))
            return likelihood.total(lambda x: model.distribution(params, x), data)

        rows, constant = sample_rows(coordinates, data.replace(x=space.x), position)
        found = expansion(coordinates, rows.replace(y=jnp.ones(30)), position, 1.0, options)
        return found, constant, loglik(position), jax.grad(loglik)(position), jax.hessian(loglik)(position)

    found, constant, value, gradient, hessian = both(data)
    assert not options.value or found.value + constant == pytest.approx(float(value), abs=1e-9)
    np.testing.assert_allclose(found.gradient, gradient, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(found.curvature, -hessian, rtol=1e-9, atol=1e-9)


def test_a_subclass_of_a_built_in_family_keeps_its_own_formulas():
    class Shifted(bsjax.Weibull):  # Not closed under a change of unit, as the family that it extends is.
        def _logpdf(self, t):
            return super()._logpdf(t + 1e6)

    y = columns("weibull")[0]
    model = bsjax.Model(lambda p, _: Shifted(p["k"], p["c"]), {"k": 2.0, "c": 3e6}, ("k", "c"), starts=1)
    assert estimate(model, y).params["k"] == pytest.approx(
        float(estimate("weibull", y + 1e6).params["shape"])
    )


@pytest.mark.parametrize(
    "name",
    [
        "bs",
        "ig",
        "weibull",
        "power-weibull",
        "quadratic-bs",
        "varying-weibull",
        "stromeyer-lognormal",
        "strain-life-weibull",
        "rfl-lognormal",
        "damage-a",
        "damage-c",
        "damage-c3",
        "M2",
    ],
)
def test_coordinates_are_found_again_from_their_parameters(name):
    model = bsjax.papers.damage_model(name) if name == "M2" else bsjax.models.get(name)

    @jax.jit
    def there_and_back(data):
        space = model.search_space(data)
        points = jnp.concatenate(list(space.starts))
        points = points[2::3] if space.scanned else points  # The ends of a grid stand for limits.
        points += -0.1 if space.scanned else 0.1  # A grid may reach the upper end of the domain.
        back = jax.vmap(
            lambda point: space.parameterization.point(space.parameterization.params(unstack(point)))
        )
        return points, jnp.stack(back(points), axis=1)

    y, runout, x = columns("damage-c" if name[:2] in ("da", "M2") else "sn-weibull")
    np.testing.assert_allclose(*there_and_back(Data(y, runout, x)), atol=1e-6)


@pytest.mark.parametrize("name", ["damage-a3", "damage-c"])
def test_standard_errors_keep_their_digits_where_the_scatter_is_tiny(name):
    x = columns("damage-c")[2]
    barrier = 300 * (25 - np.exp(0.008 * x) if name == "damage-c" else 25 - 0.4 * np.sqrt(x))
    y = np.random.default_rng(0).wald(barrier / 30, barrier**2).astype(np.float32)  # Scatter of 0.2%.
    single, double = (estimate(name, Data(y.astype(dtype), x=x)) for dtype in (np.float32, np.float64))
    assert single.stderr["xi"] == pytest.approx(float(double.stderr["xi"]), rel=1e-3)
