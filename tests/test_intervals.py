"""Intervals against exact normal theory, and against profiles computed with scipy alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import bsjax
from bsjax import Bound

LIVES = np.array([152.7, 172.0, 172.5, 173.3, 193.0, 204.7, 216.5, 234.9, 262.6, 422.6])
N, MEAN, SD = 10, np.log(LIVES).mean(), np.log(LIVES).std(ddof=1)
SIGMA = SD * np.sqrt(0.9)
B10, Z10, Z975 = bsjax.quantile(0.1), stats.norm.ppf(0.1), stats.norm.ppf(0.975)

# Simulated.
STRESS = np.repeat([200.0, 260.0, 340.0], 4)
CYCLES = 1e3 * np.array([1000, 620, 1000, 1000, 410, 730, 255, 560, 190, 305, 120, 244.0])
RUNOUT = CYCLES == 1e6


@pytest.fixture(scope="module")
def normal():
    return bsjax.fit("lognormal", LIVES)


@pytest.fixture(scope="module")
def curve():
    return bsjax.fit("sn-weibull", bsjax.Data(CYCLES, RUNOUT, STRESS))


def normal_loglik(mu, sigma):
    return stats.lognorm.logpdf(LIVES, sigma, scale=np.exp(mu)).sum()


def best(function, low, high):
    """The maximum of a function of one variable, from a grid and then Brent's method."""
    grid = np.linspace(low, high, 80)
    i = np.nanargmax([function(value) for value in grid])
    around = (grid[max(i - 1, 0)], grid[min(i + 1, 79)])
    return -optimize.minimize_scalar(lambda v: -function(v), bounds=around, options={"xatol": 1e-10}).fun


def root(fit, height):
    return np.sqrt(2 * (float(fit.loglik) - height))


def weibull_loglik(location, sigma):
    w = (np.log(CYCLES) - location) / sigma
    return np.sum(np.where(RUNOUT, 0, w - np.log(sigma * CYCLES)) - np.exp(w))


def test_wald_is_the_closed_form_on_the_log_scale(normal):
    found = normal.interval(B10, method="wald")
    half = Z975 * SIGMA * np.sqrt((1 + Z10**2 / 2) / N)
    np.testing.assert_allclose(
        [found.lower, found.upper], np.exp(MEAN + Z10 * SIGMA + np.array([-half, half]))
    )
    assert "Wald" in str(found) and found.method == "wald"


@pytest.mark.parametrize("level", [0.02, 0.95, 1 - 1e-9])
def test_profile_of_the_normal_mean_is_its_closed_form(normal, level):
    half = SIGMA * np.sqrt(np.expm1(stats.chi2.ppf(level, 1) / N))
    found = normal.interval("mu", level)
    np.testing.assert_allclose([MEAN - found.lower, found.upper - MEAN], half, rtol=1e-6)


def test_one_sided_bounds_are_ends_of_two_sided_intervals(normal):
    both, lower = normal.interval(B10, 0.8), normal.interval(B10, 0.9, "lower")
    assert (lower.lower, lower.upper, lower.upper_status) == (pytest.approx(both.lower), np.inf, Bound.OPEN)
    assert normal.interval(B10, 0.1, "lower").lower == pytest.approx(both.upper)
    assert normal.interval(B10, 0.5, "upper").upper == pytest.approx(both.estimate)


def test_profile_curve_is_the_closed_form(normal):
    found = normal.profile("sigma", points=7)
    assert len(found.values) == 7
    np.testing.assert_allclose(
        found.loglik, [normal_loglik(MEAN, sigma) for sigma in found.values], atol=1e-6
    )


def test_profile_band_with_runouts_is_scipys(curve):
    x = np.array([120.0, 260.0])
    found = curve.interval(bsjax.quantile(0.1, x=x), 0.99)
    for bound, at in zip([*found.lower, *found.upper], [*x, *x], strict=True):

        def loss(v, bound=bound, at=at):
            sigma = np.exp(v[1])
            return -weibull_loglik(
                np.log(bound) - sigma * np.log(-np.log(0.9)) - v[0] * np.log(STRESS / at), sigma
            )

        top = optimize.minimize(loss, [3, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
        assert root(curve, -top.fun) == pytest.approx(stats.norm.ppf(0.995), abs=1e-6)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_life_reliability_and_strength_bounds_tell_one_story(curve, method):
    """They are one hypothesis. The bootstrap tests it at each estimate, so it agrees only nearly."""
    life = curve.interval(bsjax.quantile(0.1, x=260.0), side="lower", method=method, replicates=999).lower
    safe = curve.interval(bsjax.reliability(life, x=260.0), side="lower", method=method, replicates=999)
    load = curve.interval(bsjax.strength(0.1, life), side="lower", method=method, replicates=999)
    np.testing.assert_allclose(
        [safe.lower, load.lower], [0.9, 260], rtol=1e-6 if method == "profile" else 0.02
    )
    assert safe.upper == 1


def weibull_b10_root(logs, n):
    """The signed root of the likelihood ratio for B10 = 1, from the log lives of the first failures of n."""
    r, w10 = logs.shape[-1], np.log(-np.log(0.9))
    counts = np.append(np.ones(r - 1), n - r + 1)

    def peak(intercept):
        """The standardised log of a life of 1 and the log-likelihood, by bisection on the shape's score."""
        low, high = np.full((2, *logs.shape[:-1], 1), [[[-4.0]], [[5.0]]])
        for _ in range(24):
            middle = (low + high) / 2
            shape = np.exp(middle)
            w = shape * (logs - logs[:, -1:])  # From the last failure, so that nothing overflows.
            w = np.minimum(w + intercept(shape, w), 300)
            rising = r / shape + np.sum(logs * (1 - counts * np.exp(w)), axis=-1, keepdims=True) > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return (w - shape * logs)[:, 0], r * middle[:, 0] + np.sum(w - counts * np.exp(w), axis=-1)

    w_at_one, free = peak(lambda shape, w: np.log(r / (np.exp(w) @ counts))[:, None])
    _, constrained = peak(lambda shape, w: w10 + shape * logs[:, -1:])
    return np.sign(w10 - w_at_one) * np.sqrt(2 * np.maximum(free - constrained, 0))


def test_the_bootstrap_of_a_type_ii_weibull_sample_has_the_tails_of_its_exact_pivot():
    """The signed root has one distribution for all parameters, which NumPy simulates here."""
    n, r, size, replicates = 10, 4, 40_000, 9999
    simulated = np.sort(np.random.default_rng(0).exponential(size=(size, n)))[:, :r] / -np.log(0.9)
    pivots = weibull_b10_root(np.log(simulated), n)
    fit = bsjax.fit("weibull", bsjax.Data.doubly_censored(LIVES[:r], n=n))
    found = fit.interval(B10, 0.9, method="bootstrap", replicates=replicates)
    at_lower, at_upper = weibull_b10_root(np.log(LIVES[:r] / np.array([[found.lower], [found.upper]])), n)
    error = 4 * np.sqrt(0.05 * 0.95 * (1 / size + 1 / replicates))
    np.testing.assert_allclose([np.mean(pivots > at_lower), np.mean(pivots < at_upper)], 0.05, atol=error)
    assert np.mean(pivots > stats.norm.ppf(0.95)) > 0.05 + 2 * error  # So a profile bound would not pass.


def test_a_rising_law_has_its_safe_strength_above(curve):
    mirrored = bsjax.fit("sn-weibull", bsjax.Data(CYCLES, RUNOUT, 1 / STRESS))
    falling, rising = (fit.b_basis(cycles=2e5, replicates=999) for fit in (curve, mirrored))
    assert (falling.side, rising.side) == ("lower", "upper")
    assert 1 / rising.upper == pytest.approx(falling.lower, rel=1e-6)
    assert "Type I, stopped at 1e+06" in str(falling) and "B-basis" in falling.label


def test_new_numbers_sizes_sides_and_levels_compile_nothing(curve, caplog):
    other = bsjax.fit("sn-weibull", bsjax.Data(CYCLES[1:], RUNOUT[1:], STRESS[1:]))
    curve.interval(bsjax.quantile(0.1, x=260.0))
    with jax.log_compiles():
        other.interval(bsjax.quantile([0.01, 0.2, 0.5], x=300.0), 0.9, "upper")
        assert "Compiling" not in caplog.text
        jax.jit(lambda v: v + 1)(1.0)
    assert "Compiling" in caplog.text


def test_bounds_that_lie_beside_a_ridge_or_do_not_exist():
    """The constrained maximum runs out to the ridge beta -> inf and comes back, which must be noticed."""
    data = bsjax.sample(
        "bs", {"alpha": 1.0, "beta": 1.0}, bsjax.Design(6, stop_at=1.0), key=jax.random.key(5), replicates=159
    )
    unbounded = 0
    for index in (1, 4, 132, 158):
        y, runout = data.y[index], data.runout[index]
        fit = bsjax.fit("bs", bsjax.Data(y, runout))

        def profile(life, p, y=y, runout=runout):
            def loglik(log_alpha):
                alpha = np.exp(log_alpha)
                u = np.sqrt(y / life) * np.exp(np.arcsinh(alpha * special.ndtri(p) / 2))
                z = (u - 1 / u) / alpha
                return np.where(
                    runout, special.log_ndtr(-z), stats.norm.logpdf(z) + np.log((u + 1 / u) / (2 * alpha * y))
                ).sum()

            return best(loglik, -6, 16)

        for p in (0.001, 0.9):
            found = fit.interval(bsjax.quantile(p), 0.99)
            for bound in (found.lower, found.upper):
                if bound < np.inf:
                    assert root(fit, profile(bound, p)) == pytest.approx(stats.norm.ppf(0.995), abs=1e-4)
                else:
                    assert root(fit, profile(1e10, p)) < stats.norm.ppf(0.995)
                    assert found.upper_status == Bound.UNBOUNDED and "No upper bound exists" in str(found)
                    unbounded += 1
    assert unbounded


def test_extrapolated_strengths_are_reviewed_and_may_reach_zero():
    lengths, strengths = np.repeat([1.0, 4.0, 9.0], 3), [4.9, 4.1, 4.5, 3.1, 3.9, 3.6, 3.3, 2.7, 3.0]
    fit = bsjax.fit("damage-a3", bsjax.Data(strengths, x=lengths))
    zero = float(fit.params["theta1"] / fit.params["theta2"]) ** 2
    with pytest.raises(ValueError, match="predicts nothing"):
        fit.interval(bsjax.quantile(0.1, x=1.1 * zero))
    found = fit.interval(bsjax.quantile(0.1, x=0.9 * zero))
    assert (found.lower, found.lower_status, found.upper_status) == (0, Bound.UNBOUNDED, Bound.FOUND)
    rising = bsjax.fit("damage-a3", bsjax.Data(strengths[::-1], x=lengths))
    with pytest.warns(bsjax.ExtrapolationWarning):
        rising.interval(bsjax.quantile(0.1, x=4.0), method="wald")


def test_life_on_either_side_of_a_fatigue_limit():
    x = np.repeat([160.0, 180.0, 220.0, 300.0], 4)
    lives = np.exp(20 - 2 * np.log(x - 140) + 0.4 * np.tile([-1.2, -0.3, 0.3, 1.2], 4))
    fit = bsjax.fit("stromeyer-lognormal", bsjax.Data(lives, x=x))
    found = fit.interval(bsjax.quantile(0.5, x=[138.0, 142.0]))
    assert found.estimate[0] == np.inf and np.isfinite(found.estimate[1])
    assert (found.upper_status == Bound.UNBOUNDED).all()
    for at, bound in zip([138.0, 142.0], found.lower, strict=True):

        def loglik(log_gap, at=at, bound=bound):
            """With the limit given, the rest is least squares through the origin."""
            run, rise = np.log1p((x - at) / np.exp(log_gap)), np.log(lives / bound)
            residuals = rise - run * (run @ rise) / (run @ run)
            return (
                stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum() - np.log(lives).sum()
            )

        assert root(fit, best(loglik, -5, np.log(at))) == pytest.approx(Z975, abs=1e-5)


def test_fixed_values_and_bounds_are_respected():
    fit = bsjax.fit("lognormal", LIVES, fixed={"sigma": 0.3}, bounds={"mu": (MEAN - 0.1, None)})
    life = fit.interval(B10)
    np.testing.assert_allclose(
        np.log([life.lower, life.upper]), MEAN + 0.3 * Z10 + np.array([-0.1, Z975 * 0.3 / np.sqrt(N)])
    )
    assert fit.interval("mu", method="wald").lower == MEAN - 0.1
    held = fit.interval("sigma", method="wald")
    assert held.lower == held.upper == 0.3


def test_a_second_peak_widens_the_bound_and_a_wall_is_not_taken_for_one():
    def moments(a, b, xp):
        """The peak at a = -1 is the lower, but allows a smaller b. Nothing is defined far above the mean."""
        wall = 0 * xp.sqrt(MEAN + 0.05 - b)
        return b + 0.1 * (1 - xp.tanh(20 * a)) + wall, SIGMA * xp.exp(
            (a**2 - 1) ** 2 + 0.02 * (a - 1) ** 2 + 0.4
        )

    model = bsjax.Model(
        lambda p, _: bsjax.Lognormal(*moments(p["a"], p["b"], jnp)), start={"a": 1.0, "b": 5.0}
    )
    with pytest.warns(UserWarning, match="another maximum"):
        fit = bsjax.fit(model, LIVES)
    with pytest.warns(bsjax.ConvergenceWarning, match="upper bound could not be computed"):
        found = fit.interval("b")
    height = best(lambda a: normal_loglik(*moments(a, found.lower, np)), -2, 2)
    assert root(fit, height) == pytest.approx(Z975, abs=1e-5)
    assert found.lower < MEAN - 0.4  # The higher peak alone reaches about 0.26 below.
    assert np.isnan(found.upper) and found.upper_status == Bound.FAILED


def test_a_fit_without_a_maximum_gives_no_interval():
    with pytest.warns(bsjax.ConvergenceWarning):
        fit = bsjax.fit("lognormal", [5.0, 5.0, 5.0])
    for method in ("wald", "profile", "bootstrap"):
        with pytest.warns(bsjax.ConvergenceWarning, match="did not converge"):
            found = fit.interval(B10, side="lower", method=method)
        assert np.isnan([found.estimate, found.lower, found.upper]).all() and not found.covers(5.0)


@pytest.mark.parametrize(
    ("name", "content", "confidence"), [("b_basis", 0.9, 0.95), ("a_basis", 0.99, 0.95), ("r90c90", 0.9, 0.9)]
)
def test_lognormal_design_values_are_the_noncentral_t_ones(normal, name, content, confidence):
    found = getattr(normal, name)()
    factor = (MEAN - np.log(found.lower)) / SD
    reached = stats.nct.cdf(factor * np.sqrt(N), N - 1, stats.norm.ppf(content) * np.sqrt(N))
    assert reached == pytest.approx(confidence, abs=3.5 * np.sqrt(confidence * (1 - confidence) / 9999))
    assert found.failed == 0 and found.method == "bootstrap"


def test_the_bootstrap_depends_on_its_key_alone(normal):
    calls = []
    default, zero, one = (
        normal.b_basis(key=key, replicates=199, progress=lambda *done: calls.append(done)).lower
        for key in (None, jax.random.key(0), jax.random.key(1))
    )
    assert default == zero != one and calls[-1] == (199, 199)


def test_lognormal_prediction_is_students(normal):
    found, plain = normal.prediction_interval(), normal.prediction_interval(method="plug-in")
    t = (np.log([found.lower, found.upper]) - MEAN) / (SD * np.sqrt(1 + 1 / N))
    # A refit's chance of a miss has a standard deviation of about 0.04.
    np.testing.assert_allclose(stats.t.cdf(t, N - 1), [0.025, 0.975], atol=3.5 * 0.04 / np.sqrt(9999))
    np.testing.assert_allclose(np.log([plain.lower, plain.upper]), [MEAN - Z975 * SIGMA, MEAN + Z975 * SIGMA])


def test_bias_correction_gives_the_unbiased_normal_estimates(normal):
    shrink = np.sqrt(2 / N) * special.gamma(N / 2) / special.gamma((N - 1) / 2)
    found = normal.bias_corrected()
    assert found.error["mu"] == pytest.approx(SIGMA / np.sqrt(N * 9999), rel=0.05)
    assert found.corrected["mu"] == pytest.approx(MEAN, abs=3.5 * found.error["mu"])
    assert found.corrected["sigma"] == pytest.approx(
        SIGMA / shrink, abs=3.5 * found.error["sigma"] / shrink**2
    )
    variance = normal.bias_corrected(bsjax.target(lambda p: p["sigma"] ** 2, scale="log", label="variance"))
    assert variance.corrected == pytest.approx(SD**2, abs=3.5 * variance.error / 0.81)
    assert "variance" in str(variance)


def test_influence_is_the_derivative_in_a_rows_count(curve):
    wanted = bsjax.quantile(0.1, x=220.0)

    def estimate(count):
        fit = bsjax.fit("sn-weibull", bsjax.Data(CYCLES, RUNOUT, STRESS, count=count))
        return float(wanted.value("sn-weibull", fit.params))

    differences = [(estimate(10_000 + row) - estimate(10_000 - row)) * 5_000 for row in np.eye(12)]
    np.testing.assert_allclose(curve.influence(wanted), differences, rtol=1e-5)


def test_regions_have_their_degrees_of_freedom(normal):
    region = normal.region(level=0.9)
    assert region.cutoff == pytest.approx(float(normal.loglik) + np.log(0.1))
    mu, sigma = region.outline("mu", "sigma", points=8)
    np.testing.assert_allclose(
        [normal_loglik(*point) for point in zip(mu, sigma, strict=True)], region.cutoff, atol=1e-3
    )
    for stretch, inside in ((0.99, True), (1.01, False)):
        moved = {"mu": MEAN + stretch * (mu - MEAN), "sigma": SIGMA + stretch * (sigma - SIGMA)}
        assert (region.contains(moved) == inside).all()
    assert region.projection("mu").upper - MEAN == pytest.approx(SIGMA * np.sqrt(0.1 ** (-2 / N) - 1))
    edge = normal.interval("mu", 0.9).upper
    assert normal.region(level=0.9, dof=1).projection("mu").upper == pytest.approx(edge)
    assert normal.region("mu", 0.9).contains({"mu": [edge - 1e-4, edge + 1e-4]}).tolist() == [True, False]


def test_gradients_under_jit_and_vmap_are_those_of_the_bound():
    def bound(lives, p):
        return bsjax.fit("lognormal", lives).interval(bsjax.quantile(p), side="lower").lower

    values, (by_life, by_p) = jax.jit(jax.vmap(jax.value_and_grad(bound, (0, 1)), (None, 0)))(
        LIVES, np.array([0.1, 0.3])
    )
    assert values[1] == pytest.approx(bound(LIVES, 0.3))
    step = 1e-2 * np.eye(N)[-1]
    assert by_life[0, -1] == pytest.approx(
        (bound(LIVES + step, 0.1) - bound(LIVES - step, 0.1)) / 2e-2, rel=1e-3
    )
    assert by_p[1] == pytest.approx((bound(LIVES, 0.3001) - bound(LIVES, 0.2999)) / 2e-4, rel=1e-3)


def test_a_traced_batch_gives_each_fit_its_own_bootstrap_bound():
    lives, keys = np.stack([LIVES, np.full(N, 5.0), LIVES**2]), jax.random.split(jax.random.key(3), 3)
    found = jax.jit(lambda lives, keys: bsjax.fit_many("lognormal", lives).b_basis(key=keys, replicates=99))(
        lives, keys
    )
    alone = [bsjax.fit("lognormal", lives[i]).b_basis(key=keys[i], replicates=99).lower for i in (0, 2)]
    np.testing.assert_allclose(found.lower, [alone[0], np.nan, alone[1]], rtol=1e-6)
    assert "did not converge in 1 of 3" in str(found)


def test_float32_stays_float32(normal):
    found = bsjax.fit("lognormal", LIVES.astype(np.float32)).interval(B10)
    assert found.lower.dtype == found.estimate.dtype == np.float32
    assert found.lower == pytest.approx(normal.interval(B10).lower, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"side": "both"}, "unknown side"),
        ({"method": "bootstap"}, "Did you mean 'bootstrap'"),
        ({"method": "bootstrap", "replicates": 30}, "at least 39"),
        ({"method": "bootstrap", "key": 1}, "key must be"),
        ({"method": "bootstrap", "design": bsjax.Design(11)}, "11 specimens"),
    ],
)
def test_bad_options_are_named(normal, options, message):
    with pytest.raises(ValueError, match=message):
        normal.interval(B10, **options)
