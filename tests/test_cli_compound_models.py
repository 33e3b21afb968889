"""Models that are made of others, from the command line to a saved fit and its plot. Data are invented."""

import csv
import json
import shlex

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import models, plots
from bsjax.cli import choice, main
from bsjax.io.tables import Options, read_groups

HOURS = np.array([12.0, 31, 55, 140, 170, 205, 240, 260, 300, 300])
CAUSES = np.array(["pore", "pore", "pore", "toe", "pore", "toe", "toe", "toe", "runout", "runout"])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{life},{cause}\n" for life, cause in zip(HOURS, CAUSES, strict=True))
    (tmp_path / "modes.csv").write_text("hours,mode\n" + rows)
    (tmp_path / "lives.csv").write_text("hours\n103\n108\n111\n117\n121\n130\n142\n155\n181\n240\n")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def alone(mode):
    """With every cause known, each mode's estimates are those of its own censored sample."""
    logs = np.log(HOURS)
    return stats.norm.fit(stats.CensoredData(logs[mode == CAUSES], right=logs[mode != CAUSES]))


def test_competing_modes_from_a_file_to_a_plot(run):
    status, out, _ = run(
        "fit modes.csv --model competing:lognormal --json --save fit.json --rows-csv rows.csv"
    )
    found = json.loads(out)
    assert (status, found["runouts"], found["warnings"]) == (0, 2, [])
    with open("rows.csv") as file:
        assert [row["mode"] or "runout" for row in csv.DictReader(file)] == CAUSES.tolist()
    fit = bsjax.load("fit.json")
    lines = plots.probability(fit, by_mode=True, ax=plots.new_axes()).lines
    for mode, points, curve in zip(("pore", "toe"), lines[::2], lines[1::2], strict=True):
        mu, sigma = (found["params"][f"{name}_{mode}"] for name in ("mu", "sigma"))
        assert (mu, sigma) == pytest.approx(alone(mode), rel=1e-3)
        assert (points.get_label(), points.get_xdata().tolist()) == (mode, HOURS[mode == CAUSES].tolist())
        expected = stats.norm.cdf(np.log(curve.get_xdata()), mu, sigma)
        np.testing.assert_allclose(curve.get_ydata(), expected, atol=1e-12)
    with pytest.raises(ValueError, match="includes the failure modes and that of 'lognormal' does not"):
        bsjax.likelihood_ratio_test(bsjax.fit("lognormal", fit.data), fit)


def test_json_carries_the_models_note(run):
    _, out, _ = run("fit lives.csv --model threshold:lognormal --json")
    assert any("highest interior maximum" in warning for warning in json.loads(out)["warnings"])


@pytest.mark.usefixtures("run")
def test_names_make_the_librarys_models():
    (reading,) = read_groups("modes.csv", Options())
    for name, model in {
        "mixture:weibull, bs": models.mixture("weibull", "bs"),
        "limited:weibull": models.get("limited-weibull"),
        "competing:Toe=bs,pore=weibull": models.competing({"pore": "weibull", "toe": "bs"}),
    }.items():
        assert models.recipe(choice.model_for(name, reading, None)) == models.recipe(model)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit modes.csv --model mixture:weibull", "write mixture:MODEL,MODEL"),
        ("fit modes.csv --model competing:weibull,bs", "write competing:MODEL or competing:LABEL=MODEL"),
        ("fit modes.csv --model competing:pore=bs,root=bs", "each mode of the data once: 'pore', 'toe'"),
        ("fit modes.csv --model 'mixture:weibull,exit()'", "unknown model 'exit()'"),
        ("fit lives.csv --model competing:weibull", "needs the modes of failure"),
        ("compare modes.csv --models competing:pore=bs,toe=ig,weibull", "do not compare"),
        ("fit lives.csv --right-truncation 200", "'240' is past --right-truncation 200,"),
        ("fit modes.csv --removed mode", "'pore' is not a number"),
    ],
)
def test_refusals(run, line, message):
    status, _, err = run(line)
    assert status == 2
    assert message in err
