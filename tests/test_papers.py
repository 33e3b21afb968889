"""The methods of Sarkani et al. and of Park and Padgett, and the table of estimators."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax import Data, datasets, estimators, papers

ALUMINIUM = datasets.load("aluminium")
STOPPED = Data(np.minimum(ALUMINIUM.y, 1000), runout=ALUMINIUM.y > 1000, x=ALUMINIUM.x)
LENGTHS = np.repeat([1.0, 10.0, 30.0, 60.0], [8, 15, 20, 20])
_BARRIER = 14 - np.exp(0.03 * LENGTHS)
FIBRES = Data(
    stats.invgauss.rvs(1 / (5 * _BARRIER), scale=_BARRIER**2, random_state=2), x=LENGTHS
)  # Simulated.


def floats(params):
    return {name: float(value) for name, value in params.items()}


def test_least_squares_and_its_bands():
    u, v, x = np.log(ALUMINIUM.x), np.log(ALUMINIUM.y), np.array([20000.0, 25000.0])
    coefficients, cov = np.polyfit(u, v, 1, cov=True)
    line = estimators.least_squares(ALUMINIUM)
    sigma = np.std(v - np.polyval(coefficients, u), ddof=2)
    assert line.params == pytest.approx({"log_k": coefficients[1], "m": -coefficients[0], "sigma": sigma})
    rows = np.vander(np.log(x), 2)
    variance = np.einsum("ij,jk,ik->i", rows, cov, rows)
    for band, extra in ((line.confidence_band(x, level=0.9), 0), (line.prediction_band(x), sigma**2)):
        wanted = stats.t.interval(0.9, 302, rows @ coefficients, np.sqrt(variance + extra))
        np.testing.assert_allclose(np.log(band[1:]), wanted)
    weibull = estimators.least_squares(ALUMINIUM, family="weibull").params
    errors = stats.gumbel_l(weibull["log_k"], weibull["sigma"])
    assert (errors.mean(), errors.std()) == pytest.approx((coefficients[1], sigma))


def test_least_squares_refuses_runouts_and_needs_two_levels():
    with pytest.raises(ValueError, match="sn-weibull"):
        estimators.least_squares(STOPPED)
    with pytest.raises(ValueError, match="covariate"):
        estimators.least_squares([1.0, 2.0, 3.0])
    assert not jax.jit(estimators.least_squares)(STOPPED).converged
    with pytest.warns(estimators.EstimatorWarning, match="two or more levels"):
        estimators.least_squares(Data(ALUMINIUM.y, x=7.0))


def test_the_treatments_of_runouts_are_fits_of_edited_data():
    table, failed = papers.runout_treatments(STOPPED), ~STOPPED.runout
    edited = {
        "failures": Data(STOPPED.y, x=STOPPED.x),
        "dropped": Data(STOPPED.y[failed], x=STOPPED.x[failed]),
    }
    for name, data in edited.items():
        assert table[name].params == pytest.approx(floats(bsjax.fit("sn-weibull", data).params))
        assert table[f"{name}, least squares"].params["m"] == pytest.approx(
            -stats.linregress(np.log(data.x), np.log(data.y)).slope
        )
    truth = bsjax.fit("sn-weibull", ALUMINIUM).params["m"]
    assert min(table, key=lambda name: abs(table[name].params["m"] - truth)) == "censored"
    assert len(str(table).splitlines()) == 6


def test_treatments_of_a_type_ii_tail_and_of_intervals():
    data = Data.doubly_censored([3.0, 4.0, 6.0], n=5)
    found = papers.runouts_as_failures(data, model="lognormal").params
    assert found["mu"] == pytest.approx(np.log([3, 4, 6, 6, 6]).mean())
    assert papers.runouts_dropped(data, model="lognormal").params["mu"] == pytest.approx(np.log(72) / 3)
    edited = estimators.runouts.as_failures(Data.interval([1.0, 2.0], [3.0, np.inf]))
    np.testing.assert_array_equal([edited.lower, edited.upper], [[1, 2], [3, 2]])


def test_profiling_over_sigma_finds_the_maximum():
    runout = np.stack([STOPPED.runout, STOPPED.x < 31000])  # The second has failures at one level only.
    found = papers.sigma_profile(Data(np.stack([STOPPED.y] * 2), runout=runout, x=STOPPED.x))
    direct = bsjax.fit("sn-weibull", STOPPED)
    assert {name: value[0] for name, value in found.params.items()} == pytest.approx(
        floats(direct.params), rel=1e-7
    )
    assert found.loglik[0] == pytest.approx(float(direct.loglik), abs=1e-8)
    assert found.converged.tolist() == [True, False]
    assert np.isnan(found.params["m"][1])


NAMED = {
    "M1": ({"psi": 12, "theta": 0.5, "alpha": 0.01}, lambda n: 12 - 0.5 * n**0.5 - 0.01 * n, "damage-a"),
    "M2": ({"psi": 7, "theta": 0.02, "sigma": 0.5}, lambda n: 2 * (7 - np.exp(0.02 * n)), "damage-c"),
    "M3": ({"psi": 12, "theta": 0.1}, lambda n: 12 - 0.1 * n, "damage-b3"),
    "M4": ({"theta": 0.2, "eta": 0.01, "sigma": 0.1}, lambda n: 15 - 2 * n**0.5 + 0.1 * n, "damage-a"),
    "M5": ({"log_psi": 12, "theta": 0.1}, lambda n: 12 - 0.1 * n, "damage-b3"),
    "M6": ({"theta": 0.02, "eta": 1e-4, "sigma": 0.1}, lambda n: 15 - 0.2 * n + 0.001 * n**2, "damage-b"),
    "gauss-gauss-additive": ({"theta1": 12, "theta2": 0.5}, lambda n: 12 - 0.5 * n**0.5, "damage-a3"),
    "gauss-gamma-additive": ({"theta1": 12, "theta2": 0.1}, lambda n: 12 - 0.1 * n, "damage-b3"),
    "gauss-gauss-multiplicative": (
        {"theta2": 0.4, "theta3": 0.005},
        lambda n: (np.log(80) - np.log(8 * np.pi) / 2) * 0.16 / 0.02 - 0.4 * n**0.5 - 0.005 * n,
        "damage-a",
    ),
}


@pytest.mark.parametrize("name", NAMED)
def test_named_barriers_and_their_general_forms(name):
    own, barrier, general = NAMED[name]
    params, a = {"xi": 3.0, **own}, barrier(LENGTHS)
    reduced, thetas = papers.general_form(name, params)
    assert reduced == general
    for model, values in ((papers.damage_model(name), params), (bsjax.models.get(general), thetas)):
        life = model.distribution(values, LENGTHS)
        np.testing.assert_allclose([life.mu, life.lam], [a / 3, a**2])
    if back := getattr(getattr(papers.damage_model(name), "entry", None), "own", None):
        assert floats(back(*list(thetas.values())[1:])) == pytest.approx(own)
    life = papers.damage_model(name, form="bs").distribution(params, LENGTHS)
    np.testing.assert_allclose(life.cdf(3.0), stats.norm.cdf(3 * 3**0.5 - a / 3**0.5))


def test_a_function_of_table_i_fits_as_its_general_model():
    own = bsjax.fit(papers.damage_model("M4"), FIBRES)
    general, thetas = papers.general_form("M4", own.params)
    assert own.converged
    assert thetas == pytest.approx(floats(bsjax.fit(general, FIBRES).params), rel=1e-6)
    assert papers.damage_rate(general, thetas, FIBRES) == pytest.approx(float(own.params["xi"]), rel=1e-7)


def test_the_multiplicative_model_against_scipy():
    def cost(logs):
        xi, two, three = np.exp(logs)
        a = (
            np.log(two / three / np.sqrt(8 * np.pi)) * two**2 / (4 * three)
            - two * LENGTHS**0.5
            - three * LENGTHS
        )
        return -stats.invgauss.logpdf(FIBRES.y, 1 / (xi * a), scale=a**2).sum() if a.min() > 0 else 1e9

    best = optimize.minimize(cost, np.log([4, 0.4, 0.007]), method="Nelder-Mead", options={"fatol": 1e-10})
    fit = bsjax.fit("gauss-gauss-multiplicative", FIBRES)
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)


def test_the_least_squares_start():
    y, response = FIBRES.y, np.empty(FIBRES.rows)
    for length in np.unique(LENGTHS):
        j, n = stats.rankdata(y[length == LENGTHS]), np.sum(length == LENGTHS)
        response[length == LENGTHS] = stats.norm.ppf((j - 0.5) / n if n >= 11 else (j - 3 / 8) / (n + 1 / 4))
    response *= np.sqrt(y)
    linear = np.linalg.lstsq(np.stack([y, -np.ones_like(y), LENGTHS**0.5, LENGTHS], 1), response)[0]
    curved = optimize.least_squares(
        lambda p: p[0] * y - p[1] + np.exp(p[2] * LENGTHS + p[3]) - response,
        [5, 14, 0.03, 0],
        xtol=1e-14,
        ftol=1e-14,
    )
    for model, wanted in (("damage-a", linear), ("damage-c", curved.x)):
        found = papers.damage_least_squares(FIBRES, model=model).params
        np.testing.assert_allclose([found[name] for name in bsjax.models.get(model).names], wanted, rtol=1e-5)
    with pytest.raises(ValueError, match=r"bsjax\.fit"):
        papers.damage_least_squares(STOPPED)


def test_estimators_by_name():
    first, second = (papers.estimator("plug-in", t=50, using="median") for _ in range(2))
    assert len({first, second}) == 1
    truth = first.truth(bsjax.models.get("bs"), {"alpha": 0.5, "beta": 100.0})
    assert truth == pytest.approx({"reliability": stats.fatiguelife.sf(50, 0.5, scale=100)})


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("meanmean", {}, "Did you mean 'mean-mean'"),
        ("median", {"t": 1}, "takes none"),
        ("bayes-jeffreys", {"t": 1}, "needs a value for beta"),
        ("plug-in", {"t": [1, 2]}, "one plain number"),
    ],
)
def test_bad_requests_by_name(name, options, message):
    with pytest.raises(ValueError, match=message):
        papers.estimator(name, **options)
