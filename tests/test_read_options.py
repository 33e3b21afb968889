"""Every option of the reader is applied or refused, alone and beside any other. The tables are made up."""

import argparse
import contextlib
import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.cli import files
from bsjax.io.tables import Options, read_groups

FILES = Path(__file__).parent / "files"
INF = np.inf

# No other heading than those of the lives is a usual one, so each column is used only if an option names it.
OTHERS = {
    "c": [0, 0, 0, 1, 0],
    "d": [1, 1, 1, 0, 1],
    "e": ["p", "p", "p", "q", "p"],
    "g": [2, 3, 2, 7, 4],
    "h": [5, 9, 7, 8, 6],
    "i": ["u", "v", "u", "v", "u"],
    "j": [31, 17, 45, 29, 52],
    "k": [1, 5, 4, 2, 9],
}
LIVES = [110, 230, 170, 800, 350]
LAYOUTS = {
    "lives": {"life": LIVES},
    "intervals": {"lower": [100, 200, 150, 800, 300], "upper": LIVES},
}
SPARE = {"a": [90, 190, 140, 700, 290], "b": [120, 240, 180, 700, 360]}


def stopped(rows):
    return [upper == INF for upper in rows["upper"]] == [row == 5 for row in rows["row"]]


def column(name, values):
    return lambda rows: rows[name] == [values[row - 2] for row in rows["row"]]


# Each option, with what must hold of the rows if it was applied.
CHOICES = {
    "y": ({"y": "b"}, column("lower", SPARE["b"])),
    "ends": ({"lower": "a", "upper": "b"}, column("lower", SPARE["a"])),
    "x": ({"x": "j"}, column("x", OTHERS["j"])),
    "no x": ({"x": False}, lambda rows: set(rows["x"]) == {None}),
    "runout": ({"runout": "c"}, stopped),
    "failed": ({"failed": "d"}, stopped),
    "runout_value": ({"runout": "e", "runout_value": "q"}, stopped),
    "no runouts": ({"runout": False}, lambda rows: INF not in rows["upper"]),
    "runout_at": ({"runout_at": 700}, stopped),
    "count": ({"counts": "g"}, column("count", OTHERS["g"])),
    "entry": ({"entry": "h"}, column("entry", OTHERS["h"])),
    "by": ({"by": "i"}, column("group", OTHERS["i"])),
    "skip": ({"skip": 3}, lambda rows: rows["row"] == [2, 4, 5, 6]),
    "header": ({"header": 1}, lambda rows: rows["row"][0] == 2),
}
CONTRADICTIONS = [
    {"y", "ends"},
    {"ends", "runout_at"},
    {"failed", "runout"},
    {"failed", "runout_value"},
    {"failed", "no runouts"},
    {"runout_at", "no runouts"},
]


def rows_read(text, **options):
    rows = []
    for found in read_groups(io.StringIO(text), Options(**options)):
        data, absent = found.data, [None] * len(found.rows)
        columns = [absent if c is None else c.tolist() for c in (data.x, data.count, data.entry)]
        groups = [found.group] * len(absent)
        rows += zip(found.rows.tolist(), data.lower, data.upper, *columns, groups, strict=True)
    names = ("row", "lower", "upper", "x", "count", "entry", "group")
    return dict(zip(names, map(list, zip(*sorted(rows), strict=True)), strict=True))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_pair_of_options_is_applied_or_refused(layout):
    table = pd.DataFrame(LAYOUTS[layout] | SPARE | OTHERS)
    for pair in itertools.combinations_with_replacement(CHOICES, 2):
        (first, applied), (second, also_applied) = (CHOICES[name] for name in pair)
        if pair[0] != pair[1] and first.keys() & second.keys():
            continue
        options = first | second
        unnamed = [name for name in table if len(name) == 1 and name not in options.values()]
        text = table.to_csv(index=False)
        no_lives = layout == "intervals" and "y" not in pair
        if set(pair) in CONTRADICTIONS or ("runout_at" in pair and no_lives):
            with pytest.raises(ValueError, match=r"not both|leave out runout_at="):
                rows_read(text, **options, ignore=unnamed)
        else:
            rows = rows_read(text, **options, ignore=unnamed)
            assert applied(rows) and also_applied(rows), pair


@pytest.mark.parametrize("ends", [{}, {"lower": "lower", "upper": "upper"}])
def test_runouts_among_intervals(ends):
    data = bsjax.read(FILES / "interval_runout.csv", runout="runout", **ends)
    assert (data.lower.tolist(), data.upper.tolist()) == ([100, 200, 400, 800], [200, 400, 800, INF])
    assert (data.failures, data.runouts) == (13, 37)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("lower,upper,ro\n1,5,0\n5,9,1\n", {"runout": "ro"}, "row 3.*ends of its interval differ"),
        ("lower,upper,ro\n1,5,0\n5,,0\n", {"runout": "ro"}, "row 3.*says that it failed"),
        ("lower,upper\n1,5\n5,\n", {"runout": False}, "row 3.*against runout=False"),
        ("life\n5\n", {"encoding": "cp1252"}, "decoded already; leave out encoding="),
        ("life\n5\n".encode("utf-16"), {"encoding": "cp1252"}, "byte-order mark"),
        (FILES / "runout_by_cell_format.xlsx", {"delimiter": ";"}, "leave out delimiter="),
        (FILES / "runout_by_cell_format.xlsx", {"encoding": "cp1252"}, "leave out encoding="),
        (pd.DataFrame({"life": [5]}), {"delimiter": ";"}, "leave out delimiter="),
        (pd.DataFrame({"life": [5]}), {"encoding": "cp1252"}, "leave out encoding="),
        ("life\n5\n", {"x": []}, "x= takes a column"),
        ("life\n5\n", {"by": False}, "by= takes a column"),
        ("life\n5\n", {"runout_at": True}, "must be a positive number"),
        ("life,ro\n5,1\n", {"runout": "ro", "runout_value": []}, "at least one value"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_option_that_cannot_be_applied_is_refused(content, options, message):
    opened = {str: io.StringIO, bytes: io.BytesIO}.get(type(content), lambda source: source)
    with pytest.raises(ValueError, match=message):
        bsjax.read(opened(content), **options)


def test_an_encoding_that_agrees_with_the_mark_and_options_given_as_iterators():
    content = "life,s,ro\n5,3,q\n6,2,p\n".encode("utf-8-sig")
    data = bsjax.read(io.BytesIO(content), encoding="UTF8", x=iter("s"), runout="ro", runout_value=iter("q"))
    assert (data.x["s"].tolist(), data.runout.tolist()) == ([3, 2], [True, False])


def test_a_limit_that_no_life_reaches():
    with pytest.warns(UserWarning, match="marks no runout: the longest life in column 'kilocycles' is 2000"):
        bsjax.read(io.StringIO("kilocycles\n120\n2000\n"), runout_at=2e6)


def test_a_flag_given_twice_on_the_command_line():
    parser = argparse.ArgumentParser()
    files.add_arguments(parser)
    assert parser.parse_args(["--skip", "3", "--skip", "4,5"]).skip == [3, 4, 5]
    assert parser.parse_args(["--skip", "none"]).skip == []
    with pytest.raises(SystemExit), contextlib.redirect_stderr(io.StringIO()) as errors:
        parser.parse_args(["--runout", "a", "--runout", "b"])
    assert "--runout: is given twice" in errors.getvalue()


@pytest.mark.parametrize("choice", [name for name in CHOICES if name not in ("y", "ends")])
def test_log10_beside_each_other_option(choice):
    options, applied = CHOICES[choice]
    text = pd.DataFrame({"logN": np.log10(LIVES)} | OTHERS).to_csv(index=False)
    rows = rows_read(text, **options, log10="logN", ignore=[c for c in OTHERS if c not in options.values()])
    assert applied(rows)
    assert rows["lower"] == pytest.approx([LIVES[row - 2] for row in rows["row"]], rel=1e-14)
