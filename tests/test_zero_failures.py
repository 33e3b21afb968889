"""The exact bound from a test without failures, against closed forms."""

import json
import math
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import Bound
from bsjax.cli import main

FILE = Path(__file__).with_name("files") / "zero_failures.csv"
HOURS = np.array([1500.0, 1500.0, 900.0, 2100.0, 400.0, 1500.0])


def survivors(model, fixed, lives=HOURS, **columns):
    with pytest.warns(bsjax.ConvergenceWarning, match="NO_MAXIMUM.*Weibayes"):
        return bsjax.fit(model, bsjax.Data(lives, runout=np.ones(len(lives)), **columns), fixed=fixed)


def weibayes(level, lives=HOURS, shape=2):
    return (np.sum(lives**shape) / -math.log1p(-level)) ** (1 / shape)


@pytest.fixture(scope="module")
def fit():
    return survivors("weibull", {"shape": 2.0})


@pytest.mark.parametrize("method", ["profile", "wald", "bootstrap"])
def test_every_target_has_the_weibayes_bound(fit, method):
    scale, p = weibayes(0.9), np.array([0.01, 0.1, 0.5])
    for target, expected in [
        ("scale", scale),
        ("shape", 2),
        (bsjax.quantile(p), scale * np.sqrt(-np.log1p(-p))),
        (bsjax.reliability(1000.0), np.exp(-((1000 / scale) ** 2))),
        (bsjax.mean_life(), scale * math.gamma(1.5)),
    ]:
        found = fit.interval(target, 0.9, "lower", method)
        np.testing.assert_allclose(found.lower, expected, rtol=1e-10)
        assert np.all(np.isnan(found.estimate) & (found.lower_status == Bound.FOUND))
    assert fit.status == bsjax.Status.NO_MAXIMUM
    assert fit.a_basis().lower == pytest.approx(weibayes(0.95) * np.sqrt(-np.log(0.99)))


def test_only_one_side_has_a_bound(fit):
    both = fit.interval("scale", 0.9)
    assert (both.lower, both.upper) == (pytest.approx(weibayes(0.95)), np.inf)
    assert both.upper_status == Bound.UNBOUNDED
    rate = fit.interval(bsjax.target(lambda p: 1 / p["scale"], scale="log"), 0.9)
    assert (rate.lower, rate.upper) == (0, pytest.approx(1 / weibayes(0.95)))


def test_a_target_that_is_not_monotone_gets_no_number(fit):
    with pytest.warns(bsjax.ConvergenceWarning):
        assert np.isnan(fit.interval(lambda p: (p["scale"] - 5000) ** 2, side="lower", method="wald").lower)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_counts_and_late_entry_count_in_any_unit(unit):
    count, entry = np.array([1, 2, 3, 4, 5, 6]), unit * HOURS / 2
    found = survivors("weibull", {"shape": 2.0}, unit * HOURS, count=count, entry=entry)
    exposure = np.sum(count * ((unit * HOURS) ** 2 - entry**2))
    assert found.interval("scale", 0.9, "lower").lower / np.sqrt(exposure / np.log(10)) == pytest.approx(1)


def test_a_line_of_known_slope_bounds_the_strength():
    found = survivors("sn-lognormal", {"m": 5.0, "sigma": 0.4}, np.full(6, 2e6), x=np.full(6, 300.0))
    shift = stats.norm.ppf(0.1) - stats.norm.isf(0.1 ** (1 / 6))
    assert found.r90c90(cycles=1e6).lower == pytest.approx(300 * (2 * np.exp(0.4 * shift)) ** (1 / 5))


def test_a_batch_or_a_traced_fit_has_no_bound(fit):
    traced = jax.jit(lambda fit: fit.interval("scale", side="lower", method="wald"))(fit)
    assert (np.isnan(traced.lower), traced.lower_status) == (True, Bound.NO_ESTIMATE)
    data = bsjax.Data(np.stack([HOURS, 2 * HOURS]), runout=np.ones((2, 6)))
    with pytest.warns(bsjax.ConvergenceWarning):
        fits = bsjax.fit_many("weibull", data, fixed={"shape": 2.0})
        assert np.isnan(fits.interval("scale", side="lower", method="wald").lower).all()
    assert fits[1].interval("scale", side="lower").lower == pytest.approx(2 * weibayes(0.95))


def test_the_command_gives_the_bound_and_no_estimate(capsys):
    words = ["fit", str(FILE), "--model", "weibull", "--fix", "shape=2", "--json"]
    assert main(words) == 1
    assert "--quantile 0.1 --side lower" in json.loads(capsys.readouterr().out)["warnings"][0]
    assert main([*words, "--quantile", "0.1", "--side", "lower", "--level", "0.9"]) == 0
    found = json.loads(capsys.readouterr().out)
    (value,) = found["values"]
    assert (found["status"], value["estimate"], value["method"]) == ("no_maximum", None, "zero-failure")
    assert value["lower"] == pytest.approx(1500 * np.sqrt(6 * np.log(0.9) / np.log(0.1)))
    assert round(value["lower"], 1) == 786.0
