"""Test plans, their files and their command."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bsjax
from bsjax import Design
from bsjax.cli import main
from bsjax.io.plan_file import read_plan_file

HERE = Path(__file__).parent
LINE = {"log_k": 41.0, "m": 5.0, "sigma": 0.5}
RIG = {"x_range": (150, 400), "stop_at": 2e6}
B10 = bsjax.quantile(0.1, x=100.0)


def plan(params=LINE, **options):
    return bsjax.plan("sn-weibull", params, **{**RIG, "target": B10, "replicates": 0, **options})


def information(x, params=LINE):
    """One specimen's information at each x, by scipy's quadrature and the hazard's score."""
    log_k, m, sigma = params.values()
    end = np.minimum((np.log(2e6) - log_k + m * np.log(x)) / sigma, 4)

    def term(depth):
        z = end - depth
        score = np.stack([-np.ones_like(z), np.log(x), -1 - z], axis=-1) / sigma
        return score[:, :, None] * score[:, None, :] * np.exp(z - np.exp(z))[:, None, None]

    return integrate.quad_vec(term, 0, 50, epsrel=1e-12)[0]


def variance(total, x=100):
    slope = np.array([1, -np.log(x), np.log(-np.log(0.9))])
    return np.linalg.inv(total) @ slope @ slope


def total(found, params=LINE):
    return np.tensordot(found.counts, information(found.levels, params), 1)


@pytest.mark.parametrize("n", [9, 20, 31, 300])
def test_two_levels_are_at_least_as_good_as_any_on_a_grid(n):
    each = information(np.linspace(150, 400, 126))
    low, high = np.triu_indices(126, 1)
    low, high = low[high % 5 == 0], high[high % 5 == 0]
    best = min(variance(k * each[low] + (n - k) * each[high]).min() for k in range(1, n))
    found = plan(n=n)
    assert len(found.counts) == 2 and found.counts.sum() == n and found.levels[1] == 400
    assert found.variance == pytest.approx(variance(total(found)), 1e-6)
    assert 0.99 * best < found.variance <= best


def test_the_prediction_holds_at_300_specimens_and_the_saving_is_real():
    found = plan(n=300, replicates=6000, key=jax.random.key(0))
    assert found.check.variance == pytest.approx(found.variance, rel=0.1)
    assert found.check.variance_error == pytest.approx(found.variance * np.sqrt(2 / 6000), rel=0.15)
    assert found.check.no_fit == 0
    equal = variance(information(np.linspace(150, 400, 4)).mean(axis=0))
    assert 300 + found.saving == pytest.approx(equal / found.variance, 1e-6)


def test_a_plan_is_a_design_everywhere():
    found = plan(n=30)
    assert isinstance(found, Design) and np.array_equal(found.x, np.repeat(found.levels, found.counts))
    jitted = jax.jit(lambda design: bsjax.expected_information("sn-weibull", LINE, design))
    np.testing.assert_allclose(jitted(found), total(found), 1e-8)
    assert "30 specimens" in str(found) and "<td>400</td>" in found._repr_html_()
    with pytest.raises(AttributeError):
        found.n = 3


def test_the_sample_size_is_the_least_that_gives_the_precision():
    found = plan(precision=0.5, level=0.9)
    assert found.precision == pytest.approx(np.exp(stats.norm.ppf(0.95) * found.stderr) - 1)
    assert found.precision <= 0.5 < plan(n=found.n - 1, level=0.9).precision


def test_without_runouts_the_textbook_plans_come_out():
    # Extrapolating a line puts shares in proportion to the Lagrange weights; log 25 is 2 and 3 steps away.
    found = plan(
        n=50,
        x_range=(100, 200),
        stop_at=1e300,
        target=bsjax.quantile(1 - np.exp(-np.exp(1 - np.euler_gamma)), x=25.0),
    )
    assert found.levels.tolist() == [100, 200] and found.counts.tolist() == [30, 20]
    # A D-optimal plan for a parabola has a third at each end and in the middle.
    parabola = {"b0": 20.0, "b1": -2.0, "b2": 0.1, "sigma": 0.3}
    found = bsjax.plan("quadratic-lognormal", parabola, x_range=(100, 400), n=12, replicates=0)
    np.testing.assert_allclose(found.levels, [100, 200, 400], 1e-3)
    assert found.counts.tolist() == [4, 4, 4]
    columns = np.vander(np.log(found.x), 3)
    assert found.variance**-4 == pytest.approx(np.linalg.det(columns.T @ columns / 0.09) * 24, 1e-6)


def test_a_target_inside_the_range_still_gets_a_plan_that_can_be_fitted():
    found = plan(n=30, target=bsjax.quantile(0.5, x=399.0))
    assert len(found.levels) > 1 and np.ptp(np.log(found.levels)) > 0.3 and "kept apart" in str(found)


def test_a_compromise_for_uncertain_guesses():
    guesses = [{**LINE, "log_k": 35.0, "m": 4.0}, {**LINE, "log_k": 47.0, "m": 6.0}]
    found = plan(guesses, weights=[3, 1], n=40, middle=0.2, levels=3)
    low, middle, high = found.levels
    assert middle == pytest.approx(np.sqrt(low * high)) and found.counts[1] == 8

    def mean_variance(low, count):
        x, counts = np.array([low, np.sqrt(low * 400), 400]), [count, 8, 32 - count]
        return np.dot([0.75, 0.25], [variance(np.tensordot(counts, information(x, g), 1)) for g in guesses])

    assert found.variance == pytest.approx(mean_variance(low, found.counts[0]), 1e-6)
    for factor, move in [(0.99, 0), (1.01, 0), (1, 1), (1, -1)]:
        assert found.variance < mean_variance(low * factor, found.counts[0] + move)


def test_the_chance_of_no_fit_is_that_of_a_level_with_no_failure():
    with pytest.warns(bsjax.ConvergenceWarning, match="no usable fit"):
        found = plan(n=300, stop_at=7500, replicates=1000)
    failing = stats.weibull_min.cdf(7500, 2, scale=np.exp(41) / found.levels**5)
    np.testing.assert_allclose(found.failures, found.counts * failing)
    barren = 1 - np.prod(1 - (1 - failing) ** found.counts)
    assert found.check.no_fit == pytest.approx(barren, abs=4 * np.sqrt(barren * (1 - barren) / 1000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either n"),
        ({"n": 9, "precision": 0.1}, "either n"),
        ({"n": 2}, "too few specimens for the 3 parameters"),
        ({"n": 30, "stop_at": 100}, "too few specimens would fail"),
        ({"n": 30, "x_range": (400, 150)}, "lowest, highest"),
        ({"n": 30, "x_range": (0, 150)}, "x_range does not suit"),
        ({"n": 30, "x_range": None}, "needs a covariate"),
        ({"n": 30, "x_range": 300}, "can estimate log_k, m of"),
        ({"n": 30, "levels": 1}, "at most 1 level can"),
        ({"n": 30, "levels": 2, "middle": 0.2}, "at least 3 levels"),
        ({"n": 30, "middle": 20}, "between 0 and 1"),
        ({"n": 30, "weights": [1, 2]}, "one positive number for each"),
        ({"n": 30, "target": bsjax.quantile(0.1)}, "needs x="),
        ({"precision": 1e-4}, "would take .* specimens"),
        ({"precision": 0.1, "target": None}, "give target="),
    ],
)
def test_an_impossible_request_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**options)


def test_the_command_gives_the_best_plan_in_the_frozen_format(capsys):
    assert main(["plan", str(HERE / "samples" / "plan_v1.toml"), "--json", "--replicates", "0"]) == 0
    found, frozen = (
        json.loads(capsys.readouterr().out),
        json.loads((HERE / "samples" / "plan_v1.json").read_text()),
    )
    assert jax.tree.structure(found) == jax.tree.structure(frozen)
    for new, old in zip(jax.tree.leaves(found), jax.tree.leaves(frozen), strict=True):
        assert new == (pytest.approx(old, rel=1e-3) if isinstance(old, float) else old)
    assert Design.levels(**found["design"]).n == found["n"]

    # The frozen file shows that the format has not changed. That its numbers are right is shown by scipy.
    x, counts = (np.array(found["design"][key]) for key in ("x", "counts"))
    assert found["variance"] == pytest.approx(variance(np.tensordot(counts, information(x), 1), 150), 1e-6)
    assert found["precision"] == pytest.approx(np.expm1(stats.norm.ppf(0.975) * np.sqrt(found["variance"])))
    failing = stats.weibull_min.cdf(2e6, 2, scale=np.exp(41) / x**5)
    np.testing.assert_allclose(found["expected_failures"], counts * failing)
    each = information(np.linspace(150, 400, 126))
    best = min(variance(k * each[:-1] + (30 - k) * each[-1], 150).min() for k in range(1, 30))
    assert 0.99 * best < found["variance"] <= best

    for path in (HERE.parent / "configs").glob("plan*.toml"):
        assert read_plan_file(path, n=12)["n"] == 12 and "precision" not in read_plan_file(path, n=12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stop_at", "stopat", "Did you mean 'stop_at'"),
        ("n = 30", 'n = "30"', "n must be a number"),
        ("format_version = 1", "format_version = 2", "format_version is 2"),
        ('"quantile"', '"os.system"', "unknown target"),
        ("m = 5.0", "", "params lacks m"),
        ("[params]", "[params", "not valid TOML"),
        ("2e6", "10.0", "too few specimens would fail"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, capsys, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text((HERE / "samples" / "plan_v1.toml").read_text().replace(old, new))
    assert main(["plan", str(path)]) == 2
    error = capsys.readouterr().err
    assert message in error and "bad.toml" in error
