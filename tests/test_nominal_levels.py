"""Warnings of a curve that rests on the jitter of a measured stress."""

import json
from pathlib import Path

import numpy as np
import pytest

import bsjax
from bsjax.cli import main

FILE = Path(__file__).with_name("files") / "measured_stress_knee.csv"
JITTER = np.array([0.998, 0.999, 1.0, 1.001, 1.003])


def measured(*levels, runouts_at=None):
    x = np.outer([*levels, *([runouts_at] if runouts_at else [])], JITTER).ravel()
    return bsjax.Data(np.ones(x.size), runout=np.arange(x.size) >= len(levels) * JITTER.size, x=x)


def cautions(model, data, fixed=(), **params):
    model = bsjax.models.get(model)
    return list(model.cautions(params, data, [name for name in model.names if name not in fixed]))


def test_the_library_a_comparison_and_the_command_warn_of_the_knee(capsys):
    stress, cycles, runout = np.loadtxt(FILE, delimiter=",", skiprows=1).T
    data, message = bsjax.Data(cycles, runout, stress), "m_low .* one nominal level.* 149.8 to 150.4"
    with pytest.warns(UserWarning, match=message):
        fit = bsjax.fit("knee-lognormal", data)
    assert fit.converged
    with pytest.warns(UserWarning, match=message):
        bsjax.compare([fit], data)
    assert main(["fit", str(FILE), "--model", "knee-lognormal", "--json"]) == 0
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert "one nominal level" in warning


@pytest.mark.parametrize(
    ("knee", "fixed", "slope"),
    [
        (150.1, (), "m_low"),
        (160, (), "m_low"),
        (150.1, ("knee",), "m_low"),
        (230, (), "m_high"),
        (160, ("knee",), None),
        (160, ("m_low",), None),
        (170, (), None),
        (185, (), None),
    ],
)
def test_a_slope_needs_two_nominal_levels_or_a_fixed_end(knee, fixed, slope):
    found = cautions("knee-lognormal", measured(150, 170, 200, 240, runouts_at=135), fixed, knee=knee)
    assert [f"slope {slope} " in each for each in found] == [True] * bool(slope)


@pytest.mark.parametrize(
    ("model", "needed"),
    [
        ("sn-weibull", 2),
        ("varying-weibull", 2),
        ("power-weibull", 2),
        ("quadratic-lognormal", 3),
        ("stromeyer-weibull", 3),
        ("rfl-lognormal", 3),
        ("damage-a", 3),
        ("strain-life-lognormal", 4),
    ],
)
def test_every_curve_counts_nominal_levels(model, needed):
    levels = [200, 210, 260, 300]
    assert not cautions(model, measured(*levels[:needed]))
    (found,) = cautions(model, measured(*levels[: needed - 1], runouts_at=150))
    assert f"needs failures at {needed} levels" in found


def test_a_fixed_slope_or_a_model_without_x_needs_one_level():
    assert not cautions("sn-weibull", measured(200), ["m"])
    assert not cautions("weibull", measured(200))


def test_each_of_several_covariates_needs_two_levels():
    model = bsjax.models.covariates("weibull", {"stress": "log", "heat": "linear"})
    stress = measured(200, 250, 300).x
    (found,) = cautions(model, bsjax.Data(stress, x={"stress": stress, "heat": np.tile(80 * JITTER, 3)}))
    assert "one nominal level of x['heat']" in found
    assert not cautions(model, bsjax.Data(stress, x={"stress": stress, "heat": np.tile([20, 50, 80], 5)}))


def test_jitter_suggests_no_curve():
    names = [[m.name for m in bsjax.models.suggest(measured(*x))] for x in ([1, 1, 2, 2], [1, 2, 3, 3])]
    assert ["quadratic-weibull" in each for each in names] == [False, True]
