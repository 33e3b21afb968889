"""Kaplan-Meier, Turnbull, plotting positions, the CDF error, residuals and compare."""

import json
import math

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax import Data
from bsjax.diagnostics.cdf_error import probability_points
from bsjax.nonparametric.positions import levels

# The made-up sample of experiments/survival_reference.R, which prints the numbers credited to R here.
Y = np.array([3.0, 5, 5, 7, 8, 8, 11, 14, 15])
RUNOUT = np.array([0, 0, 1, 0, 0, 0, 1, 0, 1])
COUNT = np.array([1, 2, 1, 1, 3, 1, 2, 1, 2])
ENTRY = np.array([0.0, 0, 2, 3, 5, 0, 7, 4, 0])
LINE = {"log_k": 6.0, "m": 1.0, "sigma": 0.5}


def line_cdf(y, x):
    return stats.weibull_min.cdf(y, 2.0, scale=math.exp(6) / np.asarray(x))


def line_lives(x, seed=0):
    return np.random.default_rng(seed).weibull(2.0, np.shape(x)) * math.exp(6) / np.asarray(x)


def paper_positions(n):
    j = np.arange(1, n + 1)
    return (j - 0.5) / n if n >= 11 else (j - 0.375) / (n + 0.25)


def test_kaplan_meier_equals_r_with_ties_counts_and_entries():
    found = bsjax.kaplan_meier(Data(Y, RUNOUT, count=COUNT, entry=ENTRY))
    assert found.t.tolist() == [3, 5, 7, 8, 14]
    np.testing.assert_allclose(found.sf, [0.857142857, 0.642857143, 0.5625, 0.3125, 0.208333333], 1e-8)
    np.testing.assert_allclose(
        found.stderr, [0.132260014, 0.164496316, 0.162379763, 0.129686454, 0.121279508], 1e-8
    )
    lower, upper = found.limits()
    np.testing.assert_allclose(
        1 - upper, [0.419398379, 0.30651258, 0.260778463, 0.122222139, 0.0586219988], 1e-8
    )
    np.testing.assert_allclose(
        1 - lower, [0.980329381, 0.879959599, 0.824125952, 0.597398855, 0.5265332], 1e-8
    )
    np.testing.assert_allclose(found.at([1, 3, 7.5, 15, 16]), [0, 1 / 7, 0.4375, 19 / 24, np.nan])
    np.testing.assert_array_equal(found.quantile([0.4375, 0.5, 0.9]), [7, 8, np.nan])
    assert "0.4375" in repr(found)


@pytest.mark.parametrize("seed", range(4))
def test_kaplan_meier_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    y, runout = rng.integers(1, 25, 60).astype(float), rng.random(60) < 0.4
    theirs = stats.ecdf(stats.CensoredData.right_censored(y, runout)).cdf
    np.testing.assert_allclose(bsjax.kaplan_meier(Data(y, runout)).at(y), theirs.evaluate(y), atol=1e-14)


def test_kaplan_meier_at_the_edges():
    nothing = bsjax.kaplan_meier(Data([5.0, 6.0], [1, 1]))
    assert nothing.t.size == 0 and nothing.at(6.0) == 0
    assert bsjax.plotting_positions(Data([5.0, 6.0], [1, 1])).t.size == 0
    assert bsjax.kaplan_meier([2.0]).at([1, 2, 9]).tolist() == [0, 1, 1]
    assert bsjax.kaplan_meier(Data([1.0, 2, 3], count=[0, 1, 1])).t.tolist() == [2, 3]
    assert bsjax.kaplan_meier(Data([2.0, 3], entry=[2, 1])).cdf.tolist() == [0.5, 1]
    with pytest.warns(UserWarning, match="2 failures that entered later"):
        assert bsjax.kaplan_meier(Data([1.0, 5, 6], entry=[0, 2, 2])).t.tolist() == [1]
    with pytest.raises(ValueError, match=r"row 1 .* use turnbull"):
        bsjax.kaplan_meier(Data.interval([1, 2], [1, 3]))
    with pytest.raises(ValueError, match="one sample"):
        bsjax.turnbull(np.ones((2, 3)))
    with pytest.raises(ValueError, match="under jit"):
        jax.eval_shape(bsjax.turnbull, Y)


@pytest.mark.parametrize(("n", "scale"), [(12, 1), (400, 1), (3000, 1), (50, 10**6)])
def test_turnbull_of_single_inspections_is_isotonic_regression(n, scale):
    rng = np.random.default_rng(n)
    look, count = np.sort(rng.uniform(0.1, 2, n)), rng.integers(1, 4 * scale, n)
    failed = rng.exponential(size=n) < look
    found = bsjax.turnbull(
        Data.interval(np.where(failed, 0, look), np.where(failed, look, np.inf), count=count)
    )
    expected = optimize.isotonic_regression(failed.astype(float), weights=count).x
    np.testing.assert_allclose(found.at(look), expected, atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_turnbull_is_the_highest_likelihood_under_any_censoring_and_truncation(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 9, 40).astype(float)
    upper = lower + rng.choice([0, 1, 2, 4, np.inf], 40)
    upper[lower == 0] = rng.integers(1, 5, np.sum(lower == 0))
    entry = np.floor(lower * rng.random(40)) * (seed % 2)
    count = rng.integers(1, 4, 40)
    found = bsjax.turnbull(Data.interval(lower, upper, count=count, entry=entry))

    grid = np.arange(0.5, 14, 0.5)
    holds = ((grid > lower[:, None]) & (grid <= upper[:, None])) | (grid == upper[:, None])
    seen = grid > entry[:, None]
    mass = np.zeros(grid.size)
    mass[np.searchsorted(grid, found.t)] = np.diff(found.cdf, prepend=0)
    mass[-1] += 1 - found.cdf[-1]
    # At the maximum no shift of mass gains anything, and none that is in use loses anything.
    slope = (count / (holds @ mass)) @ holds - (count / (seen @ mass)) @ seen
    assert slope.max() < 1e-8 and abs(slope[mass > 0]).max() < 1e-8


def test_turnbull_errors_are_binomial_for_shared_inspections_and_match_the_curvature_otherwise():
    found = bsjax.turnbull(Data.interval([0, 1, 2], [1, 2, np.inf], count=[5, 15, 30]))
    np.testing.assert_allclose(found.stderr, np.sqrt(found.cdf * found.sf / 50))
    assert np.isnan(found.at(1.5))
    # Two separate binomial samples, which only the general solver can see as such.
    found = bsjax.turnbull(Data.interval([0, 1, 0, 2], [1, np.inf, 2, np.inf], count=[2, 8, 15, 5]))
    np.testing.assert_allclose(found.cdf, [0.2, 0.75], 1e-9)
    np.testing.assert_allclose(found.stderr, np.sqrt([0.2 * 0.8 / 10, 0.75 * 0.25 / 20]), 1e-8)


@pytest.mark.parametrize("n", [1, 5, 10, 11, 40])
def test_positions_are_the_papers_for_complete_and_type_ii_samples(n):
    y = np.sort(np.random.default_rng(n).integers(1, 12, n)).astype(float)
    np.testing.assert_allclose(bsjax.plotting_positions(y[::-1]).p, paper_positions(n))
    values, counts = np.unique(y, return_counts=True)
    grouped = bsjax.plotting_positions(Data(values, count=counts))
    np.testing.assert_allclose([grouped.t, grouped.p], [y, paper_positions(n)])
    if n >= 5:
        censored = bsjax.plotting_positions(Data.doubly_censored(y[2:-1], n, first=3))
        np.testing.assert_allclose([censored.t, censored.p], [y[2:-1], paper_positions(n)[2:-1]], 1e-8)


def test_positions_of_inspections_and_of_huge_counts():
    found = bsjax.plotting_positions(Data.interval([0, 1, 2], [1, 2, 3], count=[5, 15, 30]))
    np.testing.assert_allclose([found.t, found.p, found.weight], [[1, 2], [0.1, 0.4], [5, 15]])
    found = bsjax.plotting_positions(Data([1.0, 2.0], count=[10**9, 10**9]))
    assert found.t.size <= 2000 and found.weight.sum() == 2e9


def test_levels_split_one_or_several_covariates():
    parts = levels(Data([1.0, 2, 3, 4], [0, 1, 0, 0], x=[9, 7, 9, 8], count=[1, 1, 2, 0]))
    assert [(x, part.n, part.runouts) for x, part in parts] == [(7, 1, 1), (9, 3, 0)]
    parts = levels(Data([1.0, 2, 3], x={"a": [1, 1, 1], "b": [5, 4, 5]}))
    assert [(x, part.y.tolist()) for x, part in parts] == [
        ({"a": 1, "b": 4}, [2]),
        ({"a": 1, "b": 5}, [1, 3]),
    ]


def test_cdf_error_is_the_papers_formula_eagerly_batched_and_under_jit():
    x = np.random.default_rng(1).permutation(np.repeat([1.0, 2.0, 5.0], [4, 10, 16]))
    y = np.stack([line_lives(x, seed).round(-1) + 10 for seed in range(3)])  # With ties.

    def paper(y):
        fitted = [np.sort(line_cdf(y[x == level], level)) for level in np.unique(x)]
        return np.mean([np.mean((u - paper_positions(u.size)) ** 2) for u in fitted])

    expected = [paper(row) for row in y]
    assert bsjax.cdf_error("sn-weibull", LINE, Data(y[0], x=x)) == pytest.approx(expected[0], 1e-12)
    np.testing.assert_allclose(bsjax.cdf_error("sn-weibull", LINE, Data(y, x=x)), expected, 1e-12)
    traced = jax.jit(jax.vmap(lambda y, x: bsjax.cdf_error("sn-weibull", LINE, Data(y, x=x)), (0, None)))
    np.testing.assert_allclose(traced(y, x), expected, 1e-12)

    rows, counts = np.unique(np.column_stack([y[0], x]), axis=0, return_counts=True)
    grouped = Data(rows[:, 0], x=rows[:, 1], count=counts)
    assert counts.max() > 1
    assert bsjax.cdf_error("sn-weibull", LINE, grouped) == pytest.approx(expected[0], 1e-12)
    assert jax.jit(lambda d: bsjax.cdf_error("sn-weibull", LINE, d))(grouped) == pytest.approx(
        expected[0], 1e-12
    )

    # With a different x for each specimen, the fitted probabilities are ranked as one sample.
    x = np.linspace(1, 5, 30)
    y = np.stack([line_lives(x)] * 3)
    pooled = np.mean((np.sort(line_cdf(y[0], x)) - paper_positions(30)) ** 2)
    assert bsjax.cdf_error("sn-weibull", LINE, Data(y[0], x=x)) == pytest.approx(pooled, 1e-12)
    np.testing.assert_allclose(traced(y, x), pooled, 1e-12)
    x[:5] = 1
    assert traced(y, x)[0] == pytest.approx(bsjax.cdf_error("sn-weibull", LINE, Data(y[0], x=x)), 1e-12)


def test_cdf_error_under_censoring_and_truncation():
    x = np.repeat([0.01, 2.0], 15)
    y = np.minimum(line_lives(x), 220)
    data = Data(y, y == 220, x)
    u = np.sort(line_cdf(y[y < 220], 2.0))
    expected = np.mean((u - paper_positions(15)[: u.size]) ** 2)
    assert bsjax.cdf_error("sn-weibull", LINE, data) == pytest.approx(expected, 1e-12)
    both = bsjax.cdf_error("sn-weibull", {**LINE, "m": np.array([1.0, 2.0])}, data)
    assert both[0] == pytest.approx(expected, 1e-12) and both[1] > 10 * expected
    assert np.isnan(bsjax.cdf_error("sn-weibull", LINE, Data(y, 1, x)))
    with pytest.raises(ValueError, match="only complete"):
        jax.eval_shape(lambda data: bsjax.cdf_error("sn-weibull", LINE, data), data)

    # The right model's error vanishes in a large sample. Many must enter first, or Turnbull's estimate of
    # the first step rests on one specimen however large the sample is.
    rng = np.random.default_rng(3)
    x, later = rng.uniform(1, 3, 4000), np.maximum(rng.uniform(-40, 60, 4000), 0)
    for covariate, entry in ((x, later), (np.full(4000, 2.0), np.where(later > 20, 100, 60))):
        y = np.hypot(entry, line_lives(covariate))
        lower = np.clip(np.floor(y / 50) * 50, entry, 300)
        data = Data.interval(lower, np.where(y > 300, np.inf, np.ceil(y / 50) * 50), covariate, entry=entry)
        assert bsjax.cdf_error("sn-weibull", LINE, data) < 1e-3
        assert bsjax.cdf_error("sn-weibull", {**LINE, "log_k": 6.3}, data) > 1e-2
    fitted, empirical = probability_points(bsjax.models.get("sn-weibull"), LINE, data)
    assert fitted.size > 3 and abs(fitted - empirical).max() < 0.06


def test_residuals_against_r_and_their_identities():
    fit = bsjax.fit("weibull", Data(Y, RUNOUT))
    life = stats.weibull_min(float(fit.params["shape"]), scale=float(fit.params["scale"]))
    normal = fit.residuals()
    np.testing.assert_allclose(normal.value, stats.norm.ppf(life.cdf(Y)), 1e-10)
    np.testing.assert_array_equal(normal.upper, np.where(RUNOUT, np.inf, normal.lower))
    np.testing.assert_allclose(fit.residuals("cox-snell").value, -life.logsf(Y), 1e-12)
    np.testing.assert_allclose(fit.residuals("probability").upper, np.where(RUNOUT, 1, life.cdf(Y)), 1e-12)
    from_r = [-1.87572426, -1.30424135, 0.616520728, -0.844044264, -0.636608768, -0.636608768, 1.36607178]
    from_r += [0.448605272, 1.86806843]
    np.testing.assert_allclose(-fit.residuals("deviance").value, from_r, 1e-6)  # survreg's sign is the other.
    with pytest.raises(ValueError, match="Did you mean 'deviance'"):
        fit.residuals("deviances")


def test_residuals_of_intervals_with_entries():
    lower, upper = np.array([0.0, 0, 2, 3, 4, 5, 6]), np.array([2.0, 4, 5, 3, np.inf, 9, 6])
    entry = np.array([0.0, 1, 1, 0, 2, 0, 3])
    fit = bsjax.fit("weibull", Data.interval(lower, upper, entry=entry))
    # For a Weibull model the martingale residuals add up to the score of the scale.
    assert abs(np.sum(fit.residuals("martingale").value)) < 1e-6
    life = stats.weibull_min(float(fit.params["shape"]), scale=float(fit.params["scale"]))
    a, b = (life.logsf(entry) - life.logsf(np.maximum(t, entry)) for t in (lower, upper))

    def loglik(rate, i):
        return np.log(np.exp(-rate * a[i]) - np.exp(-rate * b[i]))

    deviance = fit.residuals("deviance").value
    for i in (0, 1, 2, 5):
        best = optimize.minimize_scalar(lambda r, i=i: -loglik(r, i), bounds=(0.01, 300 if i < 2 else 20))
        assert deviance[i] ** 2 / 2 == pytest.approx(-best.fun - loglik(1, i), abs=1e-6)


def test_compare_ranks_and_keeps_failures():
    data = Data(Y, RUNOUT)
    exponential = bsjax.Model(
        lambda p, x: bsjax.Weibull(1.0, p["mean"] / x["load"]), {"mean": 1.0}, name="<b>"
    )
    calls = []
    found = bsjax.compare(
        ["sn-weibull", "weibull", exponential, "lognormal", bsjax.fit("weibull", data)],
        data,
        progress=lambda *call: calls.append(call),
    )
    assert [row.name for row in found] == ["lognormal", "weibull", "weibull (2)", "sn-weibull", "<b>"]
    assert [row.rank for row in found] == [1, 2, 3, None, None] and calls[-1] == (5, 5)
    censored = stats.CensoredData.right_censored(Y, RUNOUT == 1)
    life = stats.weibull_min(*stats.weibull_min.fit(censored, floc=0))
    loglik = np.where(RUNOUT, life.logsf(Y), life.logpdf(Y)).sum()
    row = found["weibull"]
    expected = [loglik, 4 - 2 * loglik, 6 - 2 * loglik, 2 * math.log(9) - 2 * loglik]
    np.testing.assert_allclose([row.loglik, row.aic, row.aicc, row.bic], expected, 1e-7)
    assert row.cdf_error == bsjax.cdf_error("weibull", row.fit.params, data)
    assert row.weight / found[0].weight == pytest.approx(math.exp(found["weibull"].loglik - found[0].loglik))
    assert found.best is found.fits["lognormal"] and "needs a covariate" in found["sn-weibull"].reason
    assert json.loads(json.dumps(found.table(), allow_nan=False))[-1]["aic"] is None
    assert "<b>: TypeError" in str(found) and "<td>&lt;b&gt;</td>" in found._repr_html_()
    errors = [row.cdf_error for row in bsjax.compare(["weibull", "lognormal"], data, by="cdf_error")]
    assert errors == sorted(errors)


def test_compare_explains_what_it_cannot_rank():
    hopeless = bsjax.compare(["weibull"], Data(Y, [1] * 8 + [0]))
    assert hopeless[0].status == "no_maximum" and not hopeless.fits["weibull"].converged
    with pytest.raises(ValueError, match="NO_MAXIMUM"):
        _ = hopeless.best
    assert "AICc is not defined" in bsjax.compare(["weibull"], Data(Y[:3], [0, 0, 1]), by="aicc")[0].reason
    for models, options, message in [
        (["weibul"], {}, "Did you mean"),
        ([], {}, "at least one"),
        (["weibull"], {"by": "r2"}, "cannot rank"),
        ([bsjax.fit("weibull", Data(Y + 1, RUNOUT))], {}, "other data"),
    ]:
        with pytest.raises(ValueError, match=message):
            bsjax.compare(models, Data(Y, RUNOUT), **options)
