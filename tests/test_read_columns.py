"""Columns with unusual names, codings and layouts, and the remedies that messages give. All are made up."""

import argparse
import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.cli import files
from bsjax.io.tables import Options, read_groups

INF = np.inf
LOADS = [400, 400, 350, 350, 300, 300, 260, 260]
LIVES = [31200, 44800, 152000, 97100, 423000, 618000, 1730000, 2260000]
RUNOUT = [False] * 6 + [True] * 2
COUNTS = [3, 1, 2, 5, 1, 4, 2, 1]


def table(**columns):
    return pd.DataFrame({"stress": LOADS, "cycles": LIVES} | columns).dropna(axis=1).to_csv(index=False)


def coded(failed, runout):
    return [runout if flag else failed for flag in RUNOUT]


def reading(text, **options):
    (found,) = read_groups(io.StringIO(text), Options(**options))
    return found


@pytest.mark.parametrize(
    "columns",
    [
        {"Werkstoff": ["S355"] * 8, "R": ["0.1", "0.10"] * 4, "leer": [""] * 8, "operator": ["DL"] * 8},
        {"lfd": range(1, 9)},
        {"Prov": range(1201, 1209)},
        {"ordre": [3, 7, 1, 8, 2, 6, 4, 5]},
        {"\u8a66\u9a13\u7247": [1, 2, 4, 5, 6, 8, 9, 10]},
        {"Wiederholung": [1, 2] * 4},
        {"Coupon no.": [5113, 5190, 4021, 7755, 7756, 1200, 9, 310]},
        {"Eprouvette": [f"T{k}-L" for k in (4, 9, 2, 11, 7, 5, 30, 1)]},
        {"Datum": ["3.4.2024", "3.4.2024", "12.04.2024", "", *["2.5.2024"] * 4]},
        {"fecha": ["2024-03-01 09:30", "2024-03-02T10:00:00"] * 4},
        {"when": ["3 Mar 2024", "March 5, 2024", "7-Mar-24", 20240309] * 2},
        {"Schwingbreite": [2 * load for load in LOADS], "lgN": np.log10(LIVES).round(2)},
        {"runout": coded(0, 1), "Befund": coded("Anriss", "i.O."), "notes": ["pore", *[""] * 7]},
    ],
    ids=lambda columns: ascii(next(iter(columns))),
)
def test_a_harmless_column_is_passed_in_silence(columns):
    found = reading(table(**columns))
    assert (found.data.y.tolist(), found.data.x.tolist(), found.warnings) == (LIVES, LOADS, ())


@pytest.mark.parametrize(
    "cells",
    [
        [-1, 0.1] * 4,
        [20, 20, 20, 20, 80, 80, 80, 80],
        [6.02, 5.98, 6.01, 6.00, 5.97, 6.03, 5.99, 6.04],
        [f"{t} \u00b0C" for t in (21, 35, 48, 60, 77, 90, 105, 120)],
        ["rotura", "desgaste"] * 4,
        [f"R={k / 10}" for k in range(8)],
        ["lisse", "entaill\u00e9e"] * 4,
        ["", "", "", "avbruten", "", "", "", ""],
        [1, 2, 1, 1, 2, 3, 1, 1],
        [12, 40, 7, 25, 31, 9, 18, 55],
    ],
    ids=lambda cells: ascii(cells[-1]),
)
@pytest.mark.parametrize("heading", ["zzz", "Specimen width", "\u5099\u8003"])
def test_any_other_column_is_named_until_it_is_ignored(heading, cells):
    text = table(**{heading: cells})
    (warning,) = reading(text).warnings
    assert warning.startswith(f"column {heading!r} varies")
    assert f"ignore={heading!r}" in warning
    assert reading(text, ignore=heading).warnings == ()


@pytest.mark.parametrize("cells", ["234", "FDU"])
def test_three_different_cells_need_be_no_identifier(cells):
    text = "life,k\n" + "".join(f"{life},{cell}\n" for life, cell in zip([5, 9, 7], cells, strict=True))
    assert "column 'k' varies" in reading(text).warnings[0]


def test_a_column_that_is_constant_in_each_group_or_pooled_on_request():
    text = table(serie=list("aabbaabb"), R=[-1, -1, 0.1, 0.1] * 2)
    assert read_groups(io.StringIO(text), Options(by="serie"))[0].warnings == ()
    assert reading(table(R=[-1, 0.1] * 4), x=False).warnings == ()


@pytest.mark.parametrize(("heading", "quiet"), [("Forces", True), ("Kelvin", True), ("Belastung", False)])
def test_a_covariate_is_known_by_the_falling_lives(heading, quiet):
    found = reading(table(stress=None, **{heading: LOADS}))
    assert found.data.x.tolist() == LOADS
    assert ["is read as the covariate" in warning for warning in found.warnings] == [True] * (not quiet)


@pytest.mark.parametrize(
    "columns",
    [
        {"Celsius": [23.4, 23.3, 23.1, 23.2, 22.9, 22.8, 22.7, 22.5]},
        {"Schaden": [round(1e6 / life, 2) for life in LIVES]},
        {"Stk": [9, 9, 5, 5, 2, 2, 1, 1]},
        {"carga": range(18, 10, -1)},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_trend_alone_makes_no_covariate(columns):
    found = reading(table(stress=None, **columns))
    assert found.data.x is None
    assert [warning.split("'")[1] for warning in found.warnings] == list(columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"zzz": coded("Failed", "Suspended")},
        {"Befund": coded("Bruch", "ohne Bruch")},
        {"\u00c9tat": coded("rompue", "non rompue")},
        {"Esito": coded("rotto", "non rotto")},
        {"Specimen condition": coded("broken", "unbroken")},
        {"Anmerkung": coded("", "Durchl\u00e4ufer")},
        {"Type": coded("Exact", "Right")},
        {"Censoring": coded("none", "right")},
        {"Failed": coded("x", ""), "Runout": coded("", "x")},
        {"rompu": coded("\u2713", "-"), "non rompu": coded("-", "\u2713")},
        {"Bruch": coded("X", ""), "\u00fcberlebt": coded("", "X")},
    ],
    ids=lambda columns: ascii(next(iter(columns))),
)
def test_flags_under_any_heading(columns):
    found = reading(table(**columns))
    assert (found.data.runout.tolist(), found.warnings) == (RUNOUT, ())


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper,Art\n50,50,links\n50,90,Intervall\n70,70,exakt\n90,90,rechts\n",
        "lower,upper,cens\n,50,L\n50,90,I\n70,70,E\n90,,R\n",
        "left,right,zzz\n50,,left-censored\n50,90,interval censored\n70,70,failed\n90,90,right-censored\n",
        "lower,upper,censored\n0,50,1\n50,90,1\n70,70,0\n90,,1\n",
    ],
)
def test_every_kind_of_censoring(text):
    data = reading(text).data
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 50, 70, 90], [50, 90, 70, INF])


@pytest.mark.parametrize("column", ["censored\n1,5,\n7,7,", "type\n1,5,Interval\n7,7,Exact"])
def test_intervals_with_flags_that_mark_no_runout(column):
    assert reading(f"lower,upper,{column}\n").data.upper.tolist() == [5, 7]


def test_survivors_written_as_an_interval_of_no_width():
    text = "lower,upper,count\n100,400,3\n400,800,4\n800,800,37\n"
    assert "row 4 is read as failures at exactly 800" in reading(text).warnings[0]
    found = reading(text.replace("800,800", "800,"))
    assert (found.runouts, found.warnings) == (37, ())


def test_kinds_of_censoring_beside_other_flags():
    text = "hours,runout,event\n5,0,Left\n9,1,Right\n"
    assert reading(text).data.lower.tolist() == [0, 9]
    assert "column 'event' varies" in reading(text, runout="runout").warnings[0]
    assert reading("hours,runout,state\n5,0,R\n9,1,I\n").data.runout.tolist() == [False, True]


def test_left_and_right_may_be_places():
    found = reading(table(side=["Left", "Right"] * 4))
    assert found.data.y.tolist() == LIVES
    assert (found.runouts, found.warnings[0][:13]) == (0, "column 'side'")
    cells = [*["left", "right"] * 3, "runout", "runout"]
    data = reading(table(site=cells), runout="site", runout_value="runout").data
    assert (data.lower.tolist(), data.runout.tolist()) == (LIVES, RUNOUT)


@pytest.mark.parametrize(
    "text",
    [
        "400 MPa,300 MPa\n11,52\n17,>90\n14\n",
        "Serie 4\n\nNr;\u03c3 = 400 N/mm\u00b2;\u03c3 = 300 N/mm\u00b2\n1;11;52\n2;17;90+\n3;14;-\n",
        "Cycles at 400 kN\tCycles at 300 kN\n11\t52\n17\t>90\n14\t\n",
        "400\u00b0C,300\u00b0C\nh,h\n11,52\n17,>90\n14,\n",
        "400 MPa  300 MPa\n11 52\n17 >90\n14 -\n",
        "S=400,S=300\n11,52\n17,>90\n14,\n",
    ],
)
def test_one_column_for_each_level(text):
    found = reading(text)
    assert (found.data.y.tolist(), found.data.x.tolist()) == ([11, 17, 14, 52, 90], [400] * 3 + [300] * 2)
    assert (found.data.runout.tolist(), found.warnings) == ([False] * 4 + [True], ())
    assert np.diff(found.rows).tolist() == [1, 1, -2, 1]


def test_options_with_one_column_for_each_level():
    text = "400 MPa,300 MPa,200 MPa\n11,52,170\n17,90,310\n"
    assert reading(text, ignore="300 MPa").data.x.tolist() == [400, 400, 200, 200]
    assert reading(text, runout_at=300, skip=2).data.runout.tolist() == [False, False, True]
    assert reading(text, x=False).data.x is None
    assert bsjax.read(io.StringIO(text), by="stress")["300"].y.tolist() == [52, 90]
    assert bsjax.read(pd.DataFrame({400: [11, 17], 300: [52, None]})).x.tolist() == [400, 400, 300]
    assert "row 2, column '300 MPa' is empty" in reading(text.replace("52", "")).warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "stress cycles\n300\t120\n250\t340\n",
        "Rig 2\nstress\tcycles\tid\n300 120\tA1\n250\t340  A2\n",
        "stress cycles\tstatus\n300 1.2e2\tF\n250 3.4e2\tF\n",
        "stress (MPa)\tcycles\n  300 \t\t120\n  250\t340\n",
        "id\tstress\tcycles\tnote\nA 1\t300\t120\nB\t250\t340\tok\n",
    ],
)
def test_tabs_and_spaces(text):
    data = reading(text).data
    assert (data.x.tolist(), data.y.tolist()) == ([300, 250], [120, 340])


@pytest.mark.parametrize(
    ("text", "options", "x"),
    [
        ("S,logN\n100,3\n10,4.5\n", {"log10": "logN"}, [100, 10]),
        ("Sa;lg(Nf)\n100;3\n10;4,5\n", {"log10": 2}, [100, 10]),
        ("log S,log10 cycles\n2,3\n1,4.5\n", {"log10": ["log S", "log10 cycles"]}, [100, 10]),
        ("a,b\n-2,3\n-3,4.5\n", {"y": "b", "x": "a", "log10": ["a", "b"]}, [0.01, 0.001]),
    ],
)
def test_common_logarithms(text, options, x):
    found = reading(text, **options)
    assert found.warnings == ()
    np.testing.assert_allclose([found.data.y, found.data.x], [[1000, 10**4.5], x], rtol=1e-15)
    assert "y from 10^'" in found.description


def test_logarithms_with_censoring():
    data = bsjax.read(io.StringIO("logN\n5.120\n6.300\n6.301\n"), log10="logN", runout_at=2e6)
    assert data.runout.tolist() == [False, False, True]
    data = reading("lower,upper\n,1\n0,2\n2,\n", log10=["lower", "upper"]).data
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 1, 100], [10, 100, INF])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ln N\n12\n", {"log10": "ln N"}, "natural logarithms"),
        ("cycles\n41000\n", {"log10": "cycles"}, "too large for a common logarithm"),
        ("logN\n5.1\n7\n", {"log10": "logN", "runout_at": 7}, "not its logarithm"),
        ("life,k\n5,1\n", {"log10": "k", "counts": "k"}, "is not read as a life or a covariate"),
        ("hours,event\n5,Interval\n9,Right\n", {}, "row 2, column 'event': 'Interval' needs two times"),
        ("id,life\na,5\nb,runout\n", {}, "the life at which it was stopped"),
        (table(Bruch=["x"] * 5 + [""] * 3, **{"kein Bruch": coded("", "x")}), {}, "row 7, column 'Bruch'"),
        (table(runout=coded("x", "\u2713")), {}, "'x' is not a runout flag"),
        ("400 MPa,300 MPa\n11,52\n17,9O\n", {}, "row 3, column '300 MPa': '9O' is not a number"),
        ("400 MPa,300 MPa,RO\n11,52,0\n17,90,1\n", {}, "cannot describe one specimen"),
        ("400 MPa,300 MPa\n11,52\n", {"x": 1}, "Leave out x="),
        ("400 MPa,300 ksi\n11,52\n", {}, "Name it with y="),
        ("Stress 1,Stress 2\n11,52\n", {}, "Name it with y="),
        ("400 MPa,300 MPa\n11,52\n17,90\n14,71\n\n14,71\n", {}, "is the mean of the rows above it"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        reading(text, **options)


def follow(text, condition, path, *words):
    """Read a file by the command line, with the options that its message gives for this condition."""
    parser = argparse.ArgumentParser()
    files.add_arguments(parser)
    parser.add_argument("--transform", action="append")
    path.write_text(text, "utf-8")
    try:
        told = " ".join(files.read(parser.parse_args([str(path), *words]), None)[0].warnings)
    except ValueError as error:
        told = str(error)
    remedy = re.split(r"[Pp]ass |; |, or ", told[: told.index(f" if {condition}")])[-1]
    advised = [word for word in shlex.split(remedy) if word not in ("and", "or")]
    readings = files.read(parser.parse_args([str(path), *words, *advised]), None)
    assert readings[0].warnings == ()
    return readings


@pytest.mark.parametrize(
    ("columns", "condition"),
    [
        ({"wynik": coded("p\u0119k\u0142a", "ca\u0142a pr\u00f3bka")}, "that marks a runout"),
        ({"kod": coded(1, 2)}, "that marks a runout"),
        ({"kod": coded(1, -1)}, "that marks a runout"),
        ({"anm": coded("", "avbruten")}, "that marks a runout"),
        ({"remarks": [*[""] * 5, "pore", "did not fail", "stopped, no crack"]}, "that marks a runout"),
        ({"kod": coded(0, 1)}, "1 marks a runout"),
        ({"kod": coded(1, 0)}, "1 marks a failure"),
        ({"kod": coded("x", "")}, "x marks a failure"),
        ({"brott": coded("x", ""), "hel": coded("", "x")}, "x marks a failure"),
        ({"kod": coded("F", "S")}, "they are runout flags"),
        ({"cycles": [*LIVES[:6], 5000212, 5000047]}, "tests stopped there"),
        ({"cycles": [*LIVES[:6], 10080000, 10150000]}, "tests stopped there"),
        ({"cycles": [*LIVES[:6], 2500003, 2500410]}, "tests stopped there"),
    ],
    ids=lambda value: ascii(next(iter(value.values()))[-1]) if isinstance(value, dict) else "",
)
def test_following_a_remedy_marks_the_runouts(tmp_path, columns, condition):
    (found,) = follow(table(**columns), condition, tmp_path / "lab.csv")
    assert (found.data.runout.tolist(), found.data.x.tolist()) == (RUNOUT, LOADS)


def test_following_the_other_remedies(tmp_path):
    path = tmp_path / "lab.csv"
    (found,) = follow(table(antal=COUNTS), "it is the number of specimens", path)
    assert found.data.count.tolist() == COUNTS
    groups = follow(table(R=[-1, 0.1] * 4), "it labels groups", path)
    assert {each.group: each.data.y.tolist() for each in groups} == {"-1.0": LIVES[::2], "0.1": LIVES[1::2]}
    (found,) = follow(table(R=[-1, 0.1] * 4), "it is a further covariate", path, "--x", "stress")
    assert {name: x.tolist() for name, x in found.data.x.items()} == {"stress": LOADS, "R": [-1, 0.1] * 4}
    (found,) = follow(table(stress=None, logS=np.log10(LOADS)), "it is the covariate", path)
    np.testing.assert_allclose(found.data.x, LOADS, rtol=1e-14)
    for words in ([], ["--y", "lgN"]):
        (found,) = follow(table(cycles=None, lgN=np.log10(LIVES)), "they are common", path, *words)
        np.testing.assert_allclose(found.data.y, LIVES, rtol=1e-14)
    (found,) = follow("life,typ\n5,Left\n9,Right\n", "they are kinds of censoring", path)
    assert (found.data.lower.tolist(), found.data.upper.tolist()) == ([0, 9], [5, INF])
    (found,) = follow("lower,upper,status\n1,5,1\n9,9,0\n", "1 marks a failure", path)
    assert found.data.upper.tolist() == [5, INF]
    (found,) = follow("400,300\n11.5,52\n17,90\n", "that row gives each", path)
    assert (found.data.y.tolist(), found.data.x.tolist()) == ([11.5, 17, 52, 90], [400, 400, 300, 300])
    text = table(end=[*["broke"] * 6, "RO", "run-out"])
    (found,) = follow(text, "not", path, "--runout", "end", "--runout-value", "RO")
    assert found.data.runout.tolist() == RUNOUT


def test_batches_that_a_basis_value_would_pool():
    text = table(Charge=list("aaaaabab"), R=[-1] * 4 + [0.1] * 4)
    first, second = read_groups(io.StringIO(text), Options(by="R"))
    assert first.basis_warnings == ()
    assert "pools the 2 batches of column 'Charge'" in second.basis_warnings[0]
    assert reading(text, ignore="Charge").basis_warnings == ()
    assert reading(table(heat=list("abcdefgh"))).basis_warnings == ()
