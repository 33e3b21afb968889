import csv
import inspect
import io
import json
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax.cli import main, options
from bsjax.cli.program import COMMANDS, build_parser
from bsjax.models.options import TRANSFORMS
from bsjax.report import questions, wording

DOCS = Path(__file__).parents[1] / "docs"
WELDS = DOCS / "examples" / "welds_simulated.csv"
LIVES = np.array([120.0, 180.0, 260.0, 310.0, 400.0, 95.0, 222.0, 540.0])
MU, SIGMA, N = np.log(LIVES).mean(), np.log(LIVES).std(), LIVES.size


def refuse(token):
    raise AssertionError(f"{token} is not JSON")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder with a few files, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BSJAX_TRACEBACK", raising=False)
    Path("lives.csv").write_text("Cycles\n" + "\n".join(map(str, LIVES)))
    Path("welds.csv").write_bytes(WELDS.read_bytes())
    Path("cold.csv").write_text("Temperature,Hours\n20,50\n-5,80\n40,20\n")
    labels = ["=1+1", "../up\x1b[2J"]
    rows = [f"{label},{life * (i + 1)}" for i, label in enumerate(labels) for life in LIVES]
    Path("groups.csv").write_text("\n".join(["Batch,Cycles", *rows, "alike,7", "alike,7"]))

    def command(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, json.loads(out, parse_constant=refuse) if "--json" in line and out else out, err

    return command


def test_json_holds_the_closed_form_fit(run):
    status, found, err = run("fit lives.csv --model lognormal --json")
    assert (status, err) == (0, "")
    loglik = stats.lognorm.logpdf(LIVES, SIGMA, scale=np.exp(MU)).sum()
    assert found["params"] == pytest.approx({"mu": MU, "sigma": SIGMA})
    assert found["stderr"] == pytest.approx({"mu": SIGMA / N**0.5, "sigma": SIGMA / (2 * N) ** 0.5})
    assert (found["loglik"], found["aic"]) == pytest.approx((loglik, 4 - 2 * loglik))
    plain = {
        "format_version": 1,
        "model": "lognormal",
        "status": "converged",
        "n": 8,
        "failures": 8,
        "runouts": 0,
    }
    assert plain.items() <= found.items()


def test_the_example_gives_each_level_and_then_the_curve(run):
    status, out, _ = run("fit --example aluminium")
    assert status == 0
    assert (
        out.index("1336.369") < out.index("392.7623") < out.index("131.8188") < out.index("sn-bs fit of 304")
    )
    found = run("fit --example aluminium --json")[1]
    assert (found["model"], found["n"]) == ("sn-bs", 304)


def test_standard_input_is_read_and_described(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(map(str, LIVES))))
    status, out, _ = run("fit - --model lognormal")
    assert status == 0
    assert out.startswith("standard input: 8 specimens, 8 failures, 0 runouts")


def test_wald_bounds_residuals_and_influence_are_the_closed_forms(run):
    line = "fit lives.csv --model lognormal --quantile 10% --method wald --level 0.9 --side lower"
    status, found, _ = run(f"{line} --residuals --influence --json --rows-csv rows.csv")
    z, scores = stats.norm.ppf(0.1), (np.log(LIVES) - MU) / SIGMA
    estimate, error = np.exp(MU + z * SIGMA), SIGMA * np.sqrt((1 + z**2 / 2) / N)
    (value,) = found["values"]
    assert (status, value["upper"], value["method"]) == (0, None, "wald")
    assert (value["estimate"], value["lower"]) == pytest.approx((estimate, estimate * np.exp(z * error)))
    np.testing.assert_allclose(found["residuals"], scores)
    influence = estimate * SIGMA * (scores + z * (scores**2 - 1) / 2) / N
    np.testing.assert_allclose(found["influence"]["10% quantile"], influence)
    rows = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert [int(row["row"]) for row in rows] == list(range(2, 10))
    np.testing.assert_allclose([float(row["residual"]) for row in rows], scores)
    assert wording.figure(value["lower"], 6, -1) in run(f"{line} --residuals --influence")[1]


def test_questions_reach_the_library_with_their_numbers(run):
    asked = "--basis r90c90 --at 60 --at 150 --cycles 1e6 --reliability 2e5 --mean --method wald"
    status, found, err = run(f"fit welds.csv --model sn-lognormal {asked} --json")
    log_k, m, sigma = found["params"].values()
    location, z = log_k - m * np.log([60, 150]), stats.norm.ppf(0.1)
    expected = [
        *np.exp(location + z * sigma),
        np.exp((log_k + z * sigma - np.log(1e6)) / m),
        *stats.norm.sf(np.log(2e5), location, sigma),
        *np.exp(location + sigma**2 / 2),
    ]
    assert status == 0
    assert [value["estimate"] for value in found["values"]] == pytest.approx(expected)
    rules = [(value["level"], value["side"], value["basis"]) for value in found["values"]]
    assert rules == [(0.9, "lower", "R90C90")] * 3 + [(0.95, "two", None)] * 4
    assert "Stress (MPa) = 60 lies outside the tested 100 to 240" in err
    assert "Wald bounds are optimistic" in err


def test_groups_keep_their_text_and_one_failure_sets_the_status(run):
    status, out, err = run(
        "fit groups.csv --model lognormal --by Batch --csv t.csv --save 'fit-{group}.json'"
    )
    assert status == 1
    assert "\x1b" not in out + err
    assert "group 'alike'" in err
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert (rows[0]["group"], float(rows[0]["estimate"])) == ("'=1+1", pytest.approx(MU))
    assert (rows[-1]["status"], rows[-1]["estimate"]) == ("no_maximum", "")
    names = {path.name for path in Path().glob("fit-*")}
    assert names == {"fit-_1+1.json", "fit-_._up__2J.json", "fit-alike.json"}
    assert bsjax.load("fit-_._up__2J.json").params["mu"] == pytest.approx(MU + np.log(2))
    found = run("fit groups.csv --model lognormal --by Batch --json")[1]
    assert [each["group"] for each in found] == ["=1+1", "../up\x1b[2J", "alike"]
    assert (found[2]["aic"], found[2]["stderr"]["mu"]) == (None, None)


def test_compare_ranks_and_tests(run):
    status, found, _ = run("compare welds.csv --test lognormal,sn-lognormal --json --csv ranks.csv")
    best, other = found["models"]
    assert (status, best["name"], other["name"]) == (0, "sn-lognormal", "lognormal")
    statistic = 2 * (best["loglik"] - other["loglik"])
    assert found["test"]["p_value"] == pytest.approx(stats.chi2.sf(statistic, 1))
    assert Path("ranks.csv").read_text().splitlines()[1].startswith("sn-lognormal,1,converged")


def test_every_model_is_listed(run):
    assert [row["name"] for row in run("models --json")[1]["models"]] == list(bsjax.models.names())
    assert "sn-weibull (log_k, m, sigma)" in run("models")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fitt x", "Did you mean 'fit'"),
        ("fit", "give one FILE"),
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit 'a\x1b]0;b\x07.csv'", r"a\x1b]0;b\x07.csv"),
        ("fit lives.csv --modle bs", "unrecognised arguments: --modle"),
        ("fit lives.csv --model weibul", "Did you mean 'weibull'"),
        ("fit lives.csv --model sn-weibull", "needs a covariate"),
        ("fit --example steel", "unknown data set 'steel'"),
        ("fit lives.csv --quantile 10", "between 0 and 1"),
        ("fit lives.csv --quantile 0.1 --at 3", "--at needs a covariate"),
        ("fit welds.csv --quantile 0.1 --at 1,5", "plain number"),
        ("fit welds.csv --at 150", "also say what is wanted"),
        ("fit welds.csv --strength 0.1", "--strength needs --cycles"),
        ("fit welds.csv --basis B --level 0.99", "has its own level"),
        ("fit welds.csv --stop-at 3e6", "nothing is simulated"),
        ("fit welds.csv --basis B --at 100 --hybrid last", "needs --stop-after and --stop-at"),
        ("fit welds.csv --fix slope=3", "--fix names 'slope'"),
        ("fit welds.csv --fix m=3 --fix m=4", "twice"),
        ("fit welds.csv --bound m=3", "NAME=LOW:HIGH"),
        ("fit welds.csv --x 2 --no-x", "not both"),
        ("fit cold.csv --x Temperature", "row 3: 'Temperature' must be"),
        ("fit lives.csv --csv ./lives.csv", "would be overwritten"),
        ("fit lives.csv --save no/fit.json", "no folder"),
        ("fit lives.csv --csv a --save a", "both be written"),
        ("fit groups.csv --by Batch --save fit.json", "{group}"),
        ("compare lives.csv --test bs", "two models"),
        ("report lives.csv -o lives.csv", "would be overwritten"),
        ("report lives.csv --level 0.99", "go with a quantity"),
        ("report lives.csv -o -", "name an ordinary file"),
        ("report lives.csv --fix mu=1", "need --model"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert Path("lives.csv").read_text().startswith("Cycles")


@pytest.mark.parametrize(
    ("error", "status", "message"), [(KeyboardInterrupt, 130, ""), (KeyError("k"), 3, "a fault in bsjax")]
)
def test_no_traceback_is_shown(run, monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("bsjax.cli.files.read", fail)
    found, _, err = run("fit lives.csv")
    assert found == status
    assert message in err
    assert err.count("\n") == bool(message)


def test_any_text_prints_in_an_ascii_locale(run, monkeypatch):
    Path("de.csv").write_text("Prüfung ☃\n" + "\n".join(map(str, LIVES)), "utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["fit", "de.csv", "--y", "1", "--model", "lognormal"]) == 0
    assert rb"Pr\xfcfung \u2603" in stream.buffer.getvalue()


def test_a_bar_is_drawn_only_on_a_terminal(run, monkeypatch):
    line = "compare lives.csv --models lognormal"
    assert run(line)[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "\rmodels" in run(line)[2]


def test_help_version_and_the_manual_agree(run):
    assert run("--version")[:2] == (0, f"bsjax {bsjax.__version__}\n")
    assert all(name in run("--help")[1] for name in COMMANDS)
    for name in COMMANDS:
        status, out, _ = run(f"{name} --help")
        examples = [
            line for line in out.partition("examples:")[2].splitlines() if line.startswith("  bsjax ")
        ]
        assert status == 0
        assert examples
        for example in examples:
            build_parser([name]).parse_args(shlex.split(example, comments=True)[1:])
    writer = runpy.run_path(str(DOCS / "write_commands.py"))
    written = writer["PAGE"].read_text("utf-8").partition(writer["MARK"])[2]
    assert written == writer["reference"](), "run: python docs/write_commands.py"


def test_the_options_repeat_the_library():
    assert tuple(questions.BASES) == options.BASES
    assert tuple(TRANSFORMS) == options.TRANSFORMS
    assert inspect.signature(bsjax.fit).parameters["max_iterations"].default == options.MAX_ITERATIONS


def test_a_printed_bound_is_never_tighter_than_the_true_one():
    rng = np.random.default_rng(0)
    for value in [*(rng.standard_normal(300) * 10.0 ** rng.uniform(-12, 14, 300)), 1 - 1e-13, 9999.9, 0.1]:
        lower, upper = (float(wording.figure(value, 4, towards)) for towards in (-1, 1))
        assert lower <= value <= upper
        assert upper - lower <= 1.001e-3 * abs(value)
