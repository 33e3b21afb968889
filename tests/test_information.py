"""Observed and expected information."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

import bsjax
from bsjax import Data, Design

# Standard errors of log_k, m and sigma from R's survreg, as experiments/survival_reference.R prints them.
SURVREG = {
    ("laminate_panel", "weibull"): (1.83426994, 0.318835642, 0.0338609082),
    ("laminate_panel", "lognormal"): (2.14084904, 0.372637458, 0.0350870063),
    ("laminate_panel", "loglogistic"): (2.16710941, 0.376725614, 0.0236443806),
    ("concrete_holmen", "weibull"): (0.187919948, 0.772790943, 0.0767093426),
    ("concrete_holmen", "lognormal"): (0.185652191, 0.773574651, 0.0673965452),
    ("concrete_holmen", "loglogistic"): (0.161669401, 0.743237442, 0.041934105),
    ("inconel718_shen", "weibull"): (0.506919505, 0.104633894, 0.040594908),
    ("inconel718_shen", "lognormal"): (0.440278387, 0.0899754983, 0.0299391687),
    ("inconel718_shen", "loglogistic"): (0.304230056, 0.0628145892, 0.014952246),
    ("superalloy_nelson", "weibull"): (2.00826441, 0.432900275, 0.0796987784),
    ("superalloy_nelson", "lognormal"): (3.40128288, 0.734923228, 0.103633263),
    ("superalloy_nelson", "loglogistic"): (2.92309776, 0.631754002, 0.0643669013),
    ("biaxial_brown_miller", "weibull"): (0.302300578, 0.0835085976, 0.0403428817),
    ("biaxial_brown_miller", "lognormal"): (0.396925901, 0.110325984, 0.0421622003),
    ("biaxial_brown_miller", "loglogistic"): (0.446872692, 0.123203627, 0.0289070824),
    ("springs_cox_oakes", "weibull"): (4.69261066, 0.697276822, 0.0606150605),
    ("springs_cox_oakes", "lognormal"): (5.42575287, 0.807870651, 0.0623736419),
    ("springs_cox_oakes", "loglogistic"): (5.46076608, 0.811733218, 0.0416587572),
    ("insulating_fluid_nelson", "weibull"): (5.61977643, 1.60683949, 0.113335589),
    ("insulating_fluid_nelson", "lognormal"): (6.38446121, 1.82557112, 0.124709078),
    ("insulating_fluid_nelson", "loglogistic"): (6.105679, 1.74161051, 0.0822523442),
}
LINE = {"log_k": 6.0, "m": 1.0, "sigma": 0.5}
X = np.repeat([1.0, 2.0, 4.0], 2)
INF = np.inf


def close(found, expected, tolerance):
    """Equal on the scale of correlations, which is fair to entries near 0."""
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance, rtol=0)


@pytest.mark.parametrize(("name", "family"), SURVREG)
def test_standard_errors_equal_survreg(shared, name, family):
    x, y, *runout = np.loadtxt(shared / "data" / f"{name}.csv", delimiter=",", skiprows=1).T
    # Rows of count 0 bring every file to one layout, which compiles once.
    extra = (0, 256 - y.size)
    runout = np.pad(runout[0] if runout else 0 * y, extra, constant_values=1)
    data = Data(np.pad(y, extra, "edge"), runout, np.pad(x, extra, "edge"), np.pad(np.ones(y.size), extra))
    fit = bsjax.fit(f"sn-{family}", data)
    np.testing.assert_allclose(list(fit.stderr.values()), SURVREG[name, family], rtol=1e-6)
    if family == "weibull":
        cov = np.linalg.inv(bsjax.observed_information(fit.model, fit.params, data))
        np.testing.assert_allclose(np.sqrt(np.diag(cov)), SURVREG[name, family], rtol=1e-6)


def weibull_information(shape, scale):
    cross = -(1 - np.euler_gamma) / scale
    return [[((1 - np.euler_gamma) ** 2 + np.pi**2 / 6) / shape**2, cross], [cross, (shape / scale) ** 2]]


def bs_information(alpha, beta):
    h = alpha * np.sqrt(np.pi / 2) - np.pi * special.erfcx(np.sqrt(2) / alpha) / 2
    return np.diag([2 / alpha**2, (1 + alpha * h / np.sqrt(2 * np.pi)) / (alpha * beta) ** 2])


@pytest.mark.parametrize(
    ("model", "formula", "points"),
    [
        ("weibull", weibull_information, [(2.0, 1e6), (0.2, 1e-3), (80.0, 3.0)]),
        ("lognormal", lambda mu, sigma: np.diag([1, 2]) / sigma**2, [(14.0, 0.5), (-3.0, 6.0), (1.0, 0.001)]),
        ("ig", lambda mu, lam: np.diag([lam / mu**3, 0.5 / lam**2]), [(2.0, 4.0), (1e6, 1e10), (1.0, 0.05)]),
        ("bs", bs_information, [(0.3, 1300.0), (0.01, 1.0), (3.0, 1e7)]),
    ],
)
def test_complete_samples_equal_the_closed_forms(model, formula, points):
    for point in points:
        params = dict(zip(bsjax.models.get(model).names, point, strict=True))
        close(bsjax.expected_information(model, params, Design(7)), 7 * np.array(formula(*point)), 1e-9)


@pytest.mark.parametrize("stop", [1.0, 150.0, 400.0, 1e300])
def test_type_i_equals_the_integral_of_the_hazards_score(stop):
    def specimen(x):
        def term(z):
            score = np.array([-1, np.log(x), -1 - z]) / 0.5
            return np.outer(score, score) * np.exp(z - np.exp(z))

        return integrate.quad_vec(term, -80, min((np.log(stop * x) - 6) / 0.5, 5), epsrel=1e-12)[0]

    found = bsjax.expected_information("sn-weibull", LINE, Design(x=X, stop_at=stop))
    close(found, sum(map(specimen, X)), 1e-9)


def test_type_ii_identities():
    params = {"shape": 2.0, "scale": 10.0}
    found = bsjax.expected_information("weibull", params, Design(9, ranks=(1, 9)))
    close(found, 9 * np.array(weibull_information(2.0, 10.0)), 1e-10)
    # Given the shape, each failure carries the same information on the scale, however many are waiting.
    found = bsjax.expected_information("weibull", params, Design(5000, ranks=(1, 3)))
    assert found[1, 1] == pytest.approx(3 * (2 / 10) ** 2, rel=1e-10)


def power_law(p, length):
    return p["a"] * length ** -p["b"]


MIXED = Design(
    x=X,
    stop_at=[500, INF, 260, INF, 120, 90],
    entry=[0, 100, 60, 0, 0, 30],
    inspections=[[200, 400, 800], [INF] * 3, [50, 150, INF], [100, 200, INF], [INF] * 3, [50, 90, 200]],
)
SIMULATED = {
    "doubly Type II": ("bs", {"alpha": 0.5, "beta": 2.0}, Design(20, ranks=(4, 13))),
    "inspections and entries": ("sn-weibull", LINE, MIXED),
    "a user's model": (
        bsjax.models.cumulative_damage(power_law, {"a": 10.0, "b": 0.1}, form="bs"),
        {"xi": 3.0, "a": 10.0, "b": 0.1},
        Design(x=X, stop_at=3.3),
    ),
    "a fatigue limit": (
        "stromeyer-weibull",
        {"log_k": 6.0, "m": 1.0, "limit": 1.5, "sigma": 0.5},
        Design(x=[1.0, 1.5, 2, 3, 4, 6], stop_at=700),
    ),
}


@pytest.mark.parametrize("case", SIMULATED)
def test_expected_is_the_simulated_mean_of_observed(case):
    model, params, design = SIMULATED[case]
    data = bsjax.sample(model, params, design, key=jax.random.key(0), replicates=20_000)
    observed = np.asarray(bsjax.observed_information(model, params, data))
    expected = np.asarray(bsjax.expected_information(model, params, design))
    error = observed.std(axis=0) / np.sqrt(len(observed))
    assert np.all(abs(observed.mean(axis=0) - expected) <= 4 * error + 1e-9 * abs(expected))
    assert np.all(np.diag(error) < 0.02 * np.diag(expected))


class Immune(bsjax.Distribution):
    """An exponential life for a share of the specimens. The rest never fail."""

    share: float
    rate: float
    positive = ("share", "rate")

    def _logpdf(self, t):
        return jnp.log(self.share * self.rate) - self.rate * t

    def _logcdf(self, t):
        return jnp.log(-self.share * jnp.expm1(-self.rate * t))

    def _logsf(self, t):
        return jnp.log1p(self.share * jnp.expm1(-self.rate * t))


def test_specimens_that_never_fail_are_a_binomial_sample():
    model = bsjax.Model(lambda p, _: Immune(p["share"], p["rate"]), {"share": 0.5, "rate": 1.0})
    found = bsjax.expected_information(model, {"share": 0.3, "rate": 2.0}, Design(2, stop_at=[INF, 1e4]))
    close(found, 2 * np.diag([1 / (0.3 * 0.7), 0.3 / 4]), 1e-9)


def test_gradients_in_x_and_times_equal_differences_even_where_nothing_fails():
    model, params, _ = SIMULATED["a fatigue limit"]
    point = np.array([[1.0, 2, 3, 6], [700, 700, 300, 1e200], [10, 50, 0, 20]])

    @jax.jit
    @jax.value_and_grad
    def size(point):
        design = Design(x=point[0], stop_at=point[1], entry=point[2])
        return jnp.trace(bsjax.expected_information(model, params, design))

    slope = np.asarray(size(point)[1])
    for place in np.ndindex(point.shape):
        step = np.zeros(point.shape)
        step[place] = 1e-5 * point[place]
        difference = (float(size(point + step)[0]) - float(size(point - step)[0])) / 2e-5
        assert slope[place] * point[place] == pytest.approx(difference, rel=1e-6, abs=1e-7)


def test_float32_stays_float32():
    design = Design(x=np.float32(X), stop_at=np.float32(150))
    found = bsjax.expected_information("sn-weibull", LINE, design)
    assert found.dtype == np.float32
    close(found, bsjax.expected_information("sn-weibull", LINE, Design(x=X, stop_at=150)), 2e-5)


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="needs a covariate"):
        bsjax.expected_information("sn-weibull", LINE, Design(5))
    with pytest.raises(ValueError, match=r"must be a bsjax\.Design"):
        bsjax.expected_information("sn-weibull", LINE, 30)
    with pytest.raises(ValueError, match="lacks sigma"):
        bsjax.observed_information("lognormal", {"mu": 0.0}, [1.0, 2.0])
