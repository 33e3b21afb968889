"""Estimates, diagnostics and plots of right-truncated samples. All lives are simulated or invented."""

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import Data, plots
from bsjax.diagnostics.goodness_of_fit import _statistics
from bsjax.diagnostics.same_data import same_specimens
from bsjax.inference.intervals import zero_failures


def simulated(n, seed):
    """Whole-numbered limits, and Weibull lives drawn from below each."""
    rng = np.random.default_rng(seed)
    limits, life = rng.integers(8, 25, n).astype(float), stats.weibull_min(2, scale=12)
    return life.ppf(rng.uniform(size=n) * life.cdf(limits)), limits


Y, LIMITS = simulated(30, 0)


@pytest.fixture(scope="module")
def fit():
    return bsjax.fit("weibull", Data(Y, right_truncation=LIMITS))


def fitted_cdf(fit):
    return stats.weibull_min(float(fit.params["shape"]), scale=float(fit.params["scale"])).cdf


def test_lynden_bell_with_ties_and_lives_at_a_limit():
    y = np.ceil(Y)
    found = bsjax.kaplan_meier(Data(y, right_truncation=LIMITS))
    t, deaths = np.unique(y, return_counts=True)
    at_risk = np.array([np.sum((y <= each) & (each <= LIMITS)) for each in t])
    cdf = np.array([np.prod((1 - deaths / at_risk)[t > each]) for each in t])
    greenwood = [np.sum(deaths[t > each] / (at_risk * (at_risk - deaths))[t > each]) for each in t[:-1]]
    np.testing.assert_array_equal([found.start, found.t], [t, t])
    np.testing.assert_allclose(found.cdf, cdf)
    np.testing.assert_allclose(found.stderr, [*cdf[:-1] * np.sqrt(greenwood), np.nan])
    assert f"Conditional on failing by {LIMITS.max():g}" in str(found)


@pytest.mark.parametrize("unlimited", [0, 6])
def test_turnbull_is_self_consistent_under_censoring(unlimited):
    limits = np.append(np.full(unlimited, np.inf), LIMITS[unlimited:])
    lower = 3 * np.floor(Y / 3)
    upper = np.where((np.arange(30) % 4 == 0) & (lower > 0), np.inf, np.minimum(lower + 3, LIMITS))
    found = bsjax.turnbull(Data.interval(lower, upper, right_truncation=limits))
    cells = np.arange(1.0, 27)
    seen = cells <= limits[:, None]
    possible = (cells > lower[:, None]) & (cells <= upper[:, None]) & seen
    mass = seen.any(axis=0) / seen.any(axis=0).sum()
    for _ in range(5000):  # Turnbull's EM algorithm, which adds the specimens that were never seen.
        mass = mass * ((1 / (possible @ mass)) @ possible + (1 / (seen @ mass)) @ ~seen)
        mass /= mass.sum()
    np.testing.assert_allclose(found.cdf, np.cumsum(mass)[found.t.astype(int) - 1], atol=1e-6)


def test_what_truncation_leaves_unknown_is_said():
    with pytest.raises(ValueError, match="both differ from row to row"):
        bsjax.turnbull(Data([2.0, 5.0], entry=[0, 1], right_truncation=[6, 7]))
    with pytest.raises(ValueError, match=r"row 1 .* use turnbull"):
        bsjax.kaplan_meier(Data([2.0, 5.0], runout=[0, 1], right_truncation=7))
    with pytest.warns(UserWarning, match="cannot use those 2 failures"):
        points = bsjax.plotting_positions(Data([1.0, 2.0, 5.0, 6.0], right_truncation=[3, 3, 9, 9]))
    assert (points.t.tolist(), points.weight.tolist()) == ([5, 6], [1, 1])


def test_residuals_and_tests_of_fit_use_each_rows_own_limit(fit):
    cdf = fitted_cdf(fit)
    u = cdf(Y) / cdf(LIMITS)
    np.testing.assert_allclose(fit.residuals("probability").value, u)
    expected = stats.cramervonmises(u, "uniform").statistic, stats.kstest(u, "uniform").statistic
    np.testing.assert_allclose(_statistics(fit)[0, 1:], expected)
    gaps = np.sort(u) - (np.arange(30) + 0.5) / 30
    assert bsjax.cdf_error("weibull", fit.params, fit.data) == pytest.approx(np.mean(gaps**2))


def test_residuals_between_an_entry_and_a_limit():
    y, runout = np.array([3.0, 5, 9, 4, 6, 8]), np.array([0, 0, 0, 1, 1, 0], bool)
    entry, limits = np.array([0.0, 2, 1, 1, 0, 3]), np.array([7, np.inf, 9, 12, np.inf, 20])
    fit = bsjax.fit("weibull", Data(y, runout, entry=entry, right_truncation=limits))
    cdf, found = fitted_cdf(fit), fit.residuals("probability")
    u = (cdf(y) - cdf(entry)) / (cdf(limits) - cdf(entry))
    np.testing.assert_allclose([found.lower, found.upper], [u, np.where(runout, 1, u)])
    assert _statistics(fit)[0, 0] < 10  # The third life is at its limit.


def test_plots_are_conditional_on_the_latest_limit(fit):
    cdf = fitted_cdf(fit)
    for draw in (plots.probability, plots.cdf):
        ax = draw(fit, ax=plots.new_axes())
        t, p = next(line for line in ax.lines if line.get_label() == "weibull").get_data()
        np.testing.assert_allclose(p, np.where(t <= LIMITS.max(), cdf(t) / cdf(LIMITS.max()), np.nan))
        assert f"if life ≤ {LIMITS.max():g}" in ax.get_ylabel()


def test_limits_and_modes_are_part_of_the_data():
    y = [1.0, 2.0]
    assert same_specimens(Data(y), Data(y, right_truncation=np.inf))
    assert not same_specimens(Data(y), Data(y, right_truncation=5))
    assert same_specimens(Data(y, mode=["a", "b"]), Data(y[::-1], mode={"b": [1, 0], "a": [0, 1], "_": 0}))
    assert not same_specimens(Data(y, mode=["a", "b"]), Data(y, mode=["b", "a"]))
    assert not same_specimens(Data(y, mode=["a", None]), Data(y, mode=["b", None]))


@pytest.mark.filterwarnings("ignore::bsjax.ConvergenceWarning")
def test_runouts_that_failed_by_a_limit_are_no_test_without_failures():
    fit = bsjax.fit("weibull", Data([5.0, 6.0], runout=1, right_truncation=9), fixed={"shape": 2.0})
    assert not fit.converged
    assert not zero_failures.applies(fit)
