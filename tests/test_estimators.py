"""The closed forms for complete samples, against the papers' numbers and the formulas as printed."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bsjax import Data, datasets, estimators, papers
from bsjax.estimators import EstimatorWarning

COUPONS = datasets.load("aluminium", x=21000).y
EXACT = {
    31000: (0.17038468947, 131.818791658, 131.819254673),
    26000: (0.16144842436, 392.762281415, 392.763545440),
    21000: (0.31032099475, 1336.368882272, 1336.556306916),
}
COMPLETE = {
    "method-i": {},
    "method-ii": {},
    "mean-mean": {},
    "root-ratio": {},
    "geometric-mean": {},
    "median": {},
    "plug-in": {"t": 900.0},
    "bayes-conjugate": {"t": 900.0, "beta": 1300.0, "nu": 2.0, "delta": 0.3},
    "bayes-jeffreys": {"t": 900.0, "beta": 1300.0},
    "modified-bayes": {"t": 900.0},
}


def lives(alpha, shape, seed=0):
    return stats.fatiguelife.rvs(alpha, scale=100, size=shape, random_state=seed)


def values(result):
    return dict(getattr(result, "params", result))


def printed_iteration(t, method, tolerance):
    """Methods I and II exactly as section 2 writes them."""
    s, r = t.mean(), stats.hmean(t)
    x = np.sqrt(s * r)
    for count in range(1, 201):
        k = stats.hmean(x + t)
        if method == "I":
            slope = (x - r) * (1 - k * k * np.mean((x + t) ** -2.0)) + x - r - k
            new = x - (x * x - x * (2 * r + k) + r * (s + k)) / slope
        elif k * k / 4 < r * (s - r):
            return np.nan, count
        else:
            new = r + k / 2 - np.sqrt(k * k / 4 - r * (s - r))
        if abs(new - x) <= tolerance:
            return new, count
        x = new
    return np.nan, count


@pytest.mark.parametrize("stress", EXACT)
def test_aluminium(stress):
    alpha, beta, mean_mean = EXACT[stress]
    y = datasets.load("aluminium", x=stress).y
    for method in (estimators.method_i, estimators.method_ii):
        assert method(y).params == pytest.approx({"alpha": alpha, "beta": beta}, rel=1e-10)
    assert estimators.mean_mean(y)["beta"] == pytest.approx(mean_mean, rel=1e-11)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
def test_iterates_counts_and_conditions_are_the_papers(alpha):
    samples = lives(alpha, (40, 25))
    s, r = samples.mean(1), stats.hmean(samples, 1)
    conditions = {"I": 2 * s < 3 * r + samples.min(1), "II": 2 * r > s}
    for name, method in (("I", estimators.method_i), ("II", estimators.method_ii)):
        found = method(samples, tolerance=0.001)
        beta, count = np.transpose([printed_iteration(t, name, 0.001) for t in samples])
        np.testing.assert_allclose(found.params["beta"], beta, rtol=1e-10)
        np.testing.assert_array_equal(found.iterations, count)
        np.testing.assert_array_equal(found.converged, np.isfinite(beta))
        np.testing.assert_array_equal(found.condition, conditions[name])
        assert np.all(found.converged[found.condition])


def test_method_ii_says_when_it_does_not_apply():
    t = lives(3.0, 101)
    with pytest.warns(EstimatorWarning, match="does not apply.*method_i"):
        found = estimators.method_ii(t)
    assert not (found.applicable or found.converged or found.condition)
    assert np.isnan(found.params["beta"])
    assert estimators.method_i(t).converged


def test_method_i_keeps_its_digits_where_alpha_is_tiny():
    t = 1e6 * (1 + 1e-7 * np.linspace(-1, 1, 101))
    assert estimators.method_i(t).params["alpha"] == pytest.approx(np.std(np.log(t / 1e6)), rel=1e-7)


def test_the_other_estimators_of_beta():
    for t in (COUPONS, datasets.load("aluminium", x=26000).y):
        wanted = {
            estimators.root_ratio: np.sum(t**0.5) / np.sum(t**-0.5),
            estimators.geometric_mean: stats.gmean(t),
            estimators.median: np.exp(np.median(np.log(t))),
        }
        for function, beta in wanted.items():
            alpha = np.sqrt(t.mean() / beta + beta / stats.hmean(t) - 2)
            assert function(t) == pytest.approx({"alpha": alpha, "beta": beta}, rel=1e-12)


def test_padgetts_table_3():
    t = np.arange(600, 2001, 200)
    found = [
        estimators.plug_in(COUPONS, t=t),
        estimators.plug_in(COUPONS, t=t, using="root-ratio"),
        estimators.modified_bayes(COUPONS, t=t),
    ]
    assert [" ".join(f"{value:.4f}" for value in row["reliability"].tolist()) for row in found] == [
        "0.9960 0.9527 0.8258 0.6357 0.4404 0.2806 0.1677 0.0954",
        "0.9961 0.9538 0.8286 0.6398 0.4447 0.2843 0.1705 0.0973",
        "0.9955 0.9522 0.8274 0.6394 0.4448 0.2849 0.1716 0.0988",
    ]


def test_bayes_estimators_are_posterior_means():
    y = np.array([80.0, 95.0, 130.0])

    def posterior_mean(prior, beta):
        def density(alpha):
            return prior(alpha) * np.exp(stats.fatiguelife.logpdf(y, alpha, scale=beta).sum() + 12)

        top = integrate.quad(lambda a: density(a) * stats.fatiguelife.sf(70, a, scale=beta), 0, np.inf)
        return pytest.approx(top[0] / integrate.quad(density, 0, np.inf)[0], rel=1e-7)

    def conjugate(alpha):
        return 2 * alpha * stats.invgamma.pdf(alpha**2, 2, scale=0.1)

    prior = {"nu": 2, "delta": 0.1}
    assert estimators.bayes_jeffreys(y, t=70, beta=100)["reliability"] == posterior_mean(np.reciprocal, 100)
    assert estimators.bayes_conjugate(y, t=70, beta=100, **prior)["reliability"] == posterior_mean(
        conjugate, 100
    )
    found = estimators.modified_bayes(y, t=70, using="median", **prior)
    assert found["reliability"] == posterior_mean(conjugate, 95)


def test_reliability_has_a_slope_at_the_median():
    slope = jax.grad(lambda t: estimators.bayes_jeffreys(COUPONS, t=t, beta=1300.0)["reliability"])(1300.0)
    alpha = np.sqrt(np.mean(COUPONS / 1300 + 1300 / COUPONS - 2))
    assert slope == pytest.approx(-stats.t.pdf(0, 101) / (1300 * alpha))


def test_gradient_passes_through_the_iteration():
    def beta(t):
        s, r = t.mean(), stats.hmean(t)
        return optimize.brentq(lambda x: x * x - 2 * r * x + r * s + (r - x) * stats.hmean(x + t), r, s)

    nudge = 0.01 * np.eye(101)[0]
    slope = jax.jit(jax.grad(lambda t: estimators.method_ii(t).params["beta"]))(COUPONS)
    assert slope[0] == pytest.approx((beta(COUPONS + nudge) - beta(COUPONS - nudge)) / 0.02, rel=1e-6)


def test_the_mean_means_law_and_interval_against_simulation():
    samples = lives(1.0, (20000, 100))
    found = np.asarray(estimators.mean_mean(samples)["beta"])
    law, moments = estimators.mean_mean_law(1.0, 100.0, 100), estimators.mean_mean_moments(1.0, 100.0, 100)
    assert stats.kstest(found, stats.fatiguelife(law.alpha, scale=100).cdf).pvalue > 0.001
    assert found.mean() - 100 == pytest.approx(moments.bias, abs=4 * stats.sem(found))
    assert found.var() == pytest.approx(moments.variance, rel=4 * np.sqrt(2 / 20000))
    limits = estimators.mean_mean_interval(lives(0.2, (20000, 5)))
    assert np.mean((limits.lower < 100) & (limits.upper > 100)) == pytest.approx(0.95, abs=0.006)


def test_asymptotic_bounds_invert_the_law():
    alpha, beta = estimators.mean_mean(COUPONS).values()
    shape = alpha * np.sqrt((1 + 0.75 * alpha**2) / 101) / (1 + alpha**2 / 2)
    limits = estimators.mean_mean_interval(COUPONS, level=0.9, side="lower", method="asymptotic")
    assert stats.fatiguelife.cdf(beta, shape, scale=limits.lower) == pytest.approx(0.9)
    assert limits.upper == np.inf


@pytest.mark.parametrize("name", ["method-ii", "geometric-mean", "median", "plug-in", "modified-bayes"])
def test_counts_float32_and_refusals_under_a_transform(name):
    """One program for each estimator, in which every replicate but the first two is unfit."""
    estimator = papers.estimator(name, **COMPLETE[name])
    y = np.tile(np.float32([*COUPONS[::10], 5000]), (6, 1))
    count, runout, x = np.ones((3, *y.shape), np.float32) * np.float32([1, 0, 1])[:, None, None]
    count[:, :2], count[:, -1], runout[:, -1], x[:, -1] = (3, 2), 0, 1, 7  # The last row counts for nothing.
    count[1, 2], runout[2, 3], x[3, 3], y[4, 3], count[5, 3] = 2, 1, 2, -1, 0.5
    run = jax.jit(jax.vmap(lambda y, runout, x, count: estimator(Data(y, runout, x, count))))
    found = values(run(y, runout, x, count))
    for index in (0, 1):
        for key, wanted in values(
            estimator(np.repeat(y[index], count[index].astype(int)).astype(float))
        ).items():
            assert found[key].dtype == np.float32
            assert found[key][index] == pytest.approx(float(wanted), rel=2e-5)
            assert np.isnan(np.asarray(found[key])[2:]).all()


@pytest.mark.parametrize("name", COMPLETE)
@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (Data([1.0, 2, 3], runout=[0, 0, 1]), r"runouts.*bsjax.fit\('bs'"),
        (Data.interval([1.0, 2], [1.5, 2]), "censored"),
        (Data.doubly_censored([1.0, 2, 3], n=5), "amle"),
        (Data([1.0, 2, 3], entry=0.5), "truncated"),
        (Data([1.0, 2, 3], x=[1, 1, 2]), "sn-bs"),
    ],
)
def test_other_data_are_refused_with_advice(name, data, advice):
    with pytest.raises(ValueError, match=advice):
        papers.estimator(name, **COMPLETE[name])(data)


def test_a_type_ii_layout_is_refused_while_tracing():
    with pytest.raises(ValueError, match="amle"):
        jax.jit(estimators.mean_mean)(Data.doubly_censored([1.0, 2, 3], n=5))


def test_equal_lives_give_no_estimate():
    with pytest.warns(EstimatorWarning, match="two different lives"):
        assert np.isnan(estimators.mean_mean(np.full(101, 0.1))["alpha"])


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (estimators.plug_in, {"t": -1}, "t must be positive"),
        (estimators.plug_in, {"t": 1, "using": "mode"}, "unknown using 'mode'.*Choose from: mle"),
        (estimators.bayes_jeffreys, {"t": 1, "beta": [1, 2]}, "beta must be one number"),
        (estimators.modified_bayes, {"t": 1, "nu": 2}, "both nu and delta"),
        (estimators.method_i, {"max_iterations": 0}, "max_iterations"),
        (estimators.mean_mean_interval, {"level": 95}, "level must be between 0 and 1"),
    ],
)
def test_bad_options(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(COUPONS, **options)


def test_a_traced_bad_option_gives_nan():
    found = jax.jit(estimators.bayes_conjugate)(COUPONS, t=900, beta=1300, nu=-1, delta=1)
    assert np.isnan(found["reliability"])
