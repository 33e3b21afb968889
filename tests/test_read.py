"""Delimited text: what is read, and what is refused. The tables are made up."""

import csv
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bsjax
from bsjax.io.tables import Options, limits, read_groups
from bsjax.io.tables.notation import parse, parse_many, parse_plain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INF = np.inf
PLAIN = "stress,cycles,runout\n412.5,45210,0\n380,128400,0\n300,10000000,1\n"
Y, X, RUNOUT = [45210, 128400, 1e7], [412.5, 380, 300], [False, False, True]


def read(content, **options):
    return bsjax.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def reading(text, **options):
    (found,) = read_groups(io.StringIO(text), Options(**options))
    return found


def with_flags(heading, *cells):
    return f"cycles,{heading}\n" + "".join(f"{y:.0f},{cell}\n" for y, cell in zip(Y, cells, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ", " ; ")),
        PLAIN.upper(),
        PLAIN.rstrip() + "\x1a",
        "sep=;\n" + PLAIN.replace(",", ";"),
        f"```csv\n{PLAIN}```\n",
        "# " + PLAIN,
        "# " + PLAIN.replace(",", " "),
        "Fatigue life of the welds\n\nOperator,AB\nStress ratio,0.1\nCycles limit,1e7\n\n" + PLAIN,
        PLAIN + "\nNote: tested in air\n",
        PLAIN.replace("runout\n", "runout\nMPa,cycles,-\n"),
        PLAIN.replace("runout\n", "runout\n[N/mm\u00b2],[-],0/1\n"),
        "Loading,Outcome,\n" + PLAIN,
        "|stress|cycles|runout|\n|---|--:|:-:|\n|412.5|45210|0|\n|380|128400|0|\n|300|1e7|1|\n",
        ",stress,cycles,runout\n0,412.5,45210,0.0\n1,380,128400,0.0\n2,300,1e7,1.0\n",
        'Sa,Nf\n412.5,"45,210"\n380,"128,400"\n300,">10,000,000"\n',
        "S;N\n412,5;45.210\n380;128.400\n300;10.000.000+\n",
        "S\tN\n412,5\t45 210\n380\t128\u202f400\n300\t1,00E+07 (RO)\n",
        "S;N\n412.5;45'210\n380;1,28,400\n300;\u2265 10^7\n",
        "S N\n412,5 45210\n380 128400\n300 >1e7\n",
        "Stress,Life\n412.5 MPa,4.521 x 10^4\n380 MPa,1.284\u00d710\u2075\n300 MPa,> 10\u2077\n",
        b"Spannung [N/mm\xb2];Lastspiele;Durchl\xe4ufer\n412,5;45\xa0210;nein\n380;128400;nein\n300;1e7;ja\n",
        'id,stress,cycles,notes\n#1,412.5,45210,"two\nlines"\n#2,380,128400,lot 3; fine\n#3,300,>1e7\n',
        "Specimen,Time,MaxStress,N,Frequency,Status\na,9:30,412.5,45210,10,F\nb,9:45,380,128400,10,F\n"
        "c,11:00,300,1e7,10,S\n",
    ],
    ids=lambda content: ascii(content[:30]),
)
def test_every_way_of_saving_gives_the_same_data(content):
    data = read(content)
    assert (data.y.tolist(), data.x.tolist(), data.runout.tolist()) == (Y, X, RUNOUT)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("12.5\n130\n", {}, [12.5, 130]),
        ("12.5\n", {}, [12.5]),
        ("2.247\n2.640\n3\n", {}, [2.247, 2.64, 3]),
        ("Batch 7 results\n\nfoo\n1\n2\n", {}, [1, 2]),
        ("Fatigue life data\n\nNf\n1\n2\n", {}, [1, 2]),
        ("Stress,Life\nMPa,10^3\n300,1\n250,2\n", {}, [1, 2]),
        ("life\nh\n1\n2\n", {}, [1, 2]),
        ("Time (h)\n12,5\n13,25\n", {}, [12.5, 13.25]),
        ("12,5\n130\n", {}, [12.5, 130]),
        ("12,5\n13,1\n", {"decimal": ","}, [12.5, 13.1]),
        ("12,5\n13,1\n", {"delimiter": ",", "y": 2, "ignore": 1}, [5, 1]),
        ("Strength, MPa\n12,5\n13,1\n", {"decimal": ","}, [12.5, 13.1]),
        ("stress, cycles\n300,1234\n250,5678\n", {}, [1234, 5678]),
        ("stress,cycles\n300,123\n250,567\n", {}, [123, 567]),
        ("stress cycles\n300 123\n250 567\n", {}, [123, 567]),
        ("Cycles to failure\n300 123\n250 567\n", {}, [300123, 250567]),
        ("cycles\n1,234\n12,345\n", {"decimal": "."}, [1234, 12345]),
        ("cycles\n1,234\n1,234,567\n", {}, [1234, 1234567]),
        ("S;N\n300;1.234\n250;5.678\n", {"decimal": ","}, [1234, 5678]),
        ("S;N\n300;1.234\n250;5.678\n", {"decimal": "."}, [1.234, 5.678]),
        ("S;N\n300;1,234\n250;0,567\n", {}, [1.234, 0.567]),
        ("S,N\n300,1.234\n250,5.678\n", {}, [1.234, 5.678]),
        ("300,1234.5\n250,5678\n", {"y": 2, "x": 1}, [1234.5, 5678]),
        ("id,foo\nA,10\nB,20\n", {}, [10, 20]),
        ("id,Life (h),Life (h)\nA,10,1\nB,20,2\n", {"y": "3"}, [1, 2]),
        ("Life_h,cycles\n10,1\n20,2\n", {"y": "LIFE"}, [10, 20]),
        ("id,life\nA,10\nB,20\nMean,15\n", {"skip": 4}, [10, 20]),
        ("life\n1\n2\n3\n\n6\n", {"skip": []}, [1, 2, 3, 6]),
        ("life\n1\n2\n3\n6\n3\n", {}, [1, 2, 3, 6, 3]),
        ("grade,life\nmean,10\ngood,20\n", {"ignore": "grade"}, [10, 20]),
        ("life,notes\n10,total fracture\n>20,\n", {}, [10, 20]),
        ("1,2\nstress,life\n3,4\n5,6\n", {"header": 2}, [4, 6]),
        ("life,<script>alert(1)</script>,$\\frac\n10,a,b\n", {}, [10]),
    ],
)
def test_lives(text, options, expected):
    assert read(text, **options).y.tolist() == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        *((with_flags("runout", *cells), {}) for cells in ("001", "nNy", "FFT", "FFS", "FFR", "--x")),
        *((with_flags(name, 0, 0, 1), {}) for name in ("Censored", "Run-out?", "is_suspended", "No failure")),
        *((with_flags(name, 1, 1, 0), {}) for name in ("failed", "Event", "Failure (1/0)", "Broken Y/N")),
        (with_flags("failed", "T", "T", "F"), {}),
        (with_flags("failed", "F", "F", "S"), {}),
        (with_flags("runout", "", "", "RO"), {}),
        (with_flags("Status", "Failed", "FAILED", "Run out"), {}),
        (with_flags("Result", "", "", "run-out"), {}),
        (with_flags("Status (1 = failed)", 1, 1, 0), {}),
        (with_flags("Censored (0=censored; 1=failed)", 1, 1, 0), {}),
        (with_flags("Runout (0 is runout)", 1, 1, 0), {}),
        (with_flags("Runout (0 = yes)", 1, 1, 0), {}),
        (with_flags("status", 0, 0, 1), {"runout": "status"}),
        (with_flags("status", 1, 1, 0), {"failed": "status"}),
        (with_flags("status", 2, 2, 1), {"runout": "status", "runout_value": 1}),
        (with_flags("mode", "surface", "core", "None"), {"runout": "mode", "runout_value": "none"}),
        (with_flags("failed", "x", "x", ""), {"runout": "failed", "runout_value": ""}),
        (with_flags("runout,failed", "0,1", "0,1", "1,0"), {}),
        (with_flags("id", "a", "b", "c"), {"runout_at": 1e7}),
        ("cycles,runout\n45210,0\n128400,0\n>1e7,\n", {}),
        ("cycles,status\n45210,1\n128400,1\n>1e7,0\n", {}),
    ],
)
def test_runouts(text, options):
    assert read(text, **options).runout.tolist() == RUNOUT


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "it is empty"),
        ("stress,cycles\n", {}, "no rows of data"),
        (b"%PDF-1.7", {}, "PDF"),
        ("<html><table>", {}, "HTML"),
        (b"life\n1\0\n", {}, "not text"),
        (b"life\xe9\n1\n", {"encoding": "utf-8"}, "not valid utf-8"),
        ("life\n1\n", {"encoding": "rot13"}, "names no text encoding"),
        # Numbers.
        ('stress,cycles\n300,"1,234"\n250,900\n', {}, "row 2, column 'cycles': '1,234' may be 1234 or 1.234"),
        ("stress;life\n300;1,234\n", {}, "decimal='.'"),
        ("stress;life\n300;1.234\n", {}, "decimal=','"),
        ("cycles\n125.000\n340.500\n", {}, "decimal="),
        ("life\n850\n1.234\n", {}, "decimal="),
        ("strength\n2.247\n2,5\n2.842\n", {}, "decimal="),
        ("strength\n2.24\n2,247\n2.8\n", {}, "decimal="),
        ("life\n2.24\n2,5\n2.8\n", {}, "row 3, column 'life': '2,5' does not go with '2.24'"),
        ("S;N\n300;12.5\n", {"decimal": ","}, "'12.5' is not a number with decimal=','"),
        ("12,5\n13,1\n", {}, "one number or several columns"),
        ("300 123\n250 456\n", {}, "one number or several columns"),
        ("Strength, MPa\n12,5\n13,1\n", {}, "one number or several columns"),
        ("12O\n130\n140\n", {}, "row 1, column 1: '12O' is not a number"),
        ("life\nrunout\n130\n140\n", {}, "row 2, column 'life'"),
        ("life\n120\n1_000\n", {}, "'1_000' is not a number"),
        ("life\n120\n1.2 x 106\n130\n", {}, "'1.2 x 106' is not a number"),
        ("life\n120\n1e999\n", {}, "not finite"),
        ("life\n120\n0\n", {}, "row 3, column 'life': '0' is not positive"),
        ("life\n12 h\n30 min\n", {}, "row 2"),
        ("id,life\na,12k\nb,30k\n", {}, "'12k' is not a number"),
        ("S;N\n300;12.03.2024\n250;100\n", {}, "is a date"),
        ("stress,cycles\n300,\n250,5\n", {}, "row 2, column 'cycles': the value is missing"),
        ("stress,cycles\n300,5\n,6\n250,7\n", {}, "row 3, column 'stress': the value is missing"),
        ("id,stress,cycles\nA,300,n/a\nB,250,5\n", {}, "row 2, column 'cycles'"),
        ("stress,cycles\n>300,5\n250,6\n", {}, "is a bound"),
        # Layout.
        ("stress,cycles\n300,1,234\n250,900\n", {}, "row 2 has 3 cells where the header has 2"),
        ("stress,cycles,\n300,1,234\n250,900,\n", {}, "row 2 has 3 cells"),
        ("stress,cycles,note\n300,1,234,\n250,900,\n", {}, "row 2 has 4 cells"),
        ("id,cycles,hz\n1,900,10\n800,10\n", {}, "row 3 has 2 cells"),
        ('life,note\n1,"\n2,"\n3,x\n', {}, "quotation mark"),
        ("id,life\nA,10\nB,20\nMean,15\n", {}, "skip=[4]"),
        ("life,id\n10,A\n20,B\n30,Total:\n", {}, "marks a summary"),
        ("id,life\n1,10\n2,20\nB10 life,8\n", {}, "marks a summary"),
        ("id,life\nA,10\nB,20\nMax,20\n", {}, "marks a summary"),
        ("id,life\nA,10\nB,20\nC,41\n,71\n", {}, "is the sum"),
        ("life\n10\n20\n41\n\n23.67\n15.8\n", {}, "mean of the rows above it. Pass skip=[6, 7]"),
        (PLAIN + "\n" + PLAIN, {}, "repeats the header"),
        ("id,life\nA,1\nB,2\n\nid,stress,life\nC,3,4\n", {}, "data above it"),
        ("300,1234.5\n250,5678\n", {}, "no header"),
        # Roles.
        ("cycles,cycles\n1,2\n", {}, "y=1"),
        ("cycles,cycles\n1,2\n", {"y": "cycles"}, "fits column 1 ('cycles') and column 2"),
        ("cycles,hours\n1,2\n", {}, "could each be the life"),
        ("stress,foo\n300,2\n", {}, "Name it with y="),
        ("log N\n4.5\n", {}, "log10='log N'"),
        ("life\n1\n", {"y": "lfie"}, "the columns are 'life'"),
        ("life\n1\n", {"y": "life", "x": "life"}, "given twice"),
        ("stress,temp,life\n1,2,3\n4,5,6\n", {}, "x=['stress', 'temp']"),
        ("foo,temp,life\n300,22.9,3\n250,23.1,6\n", {}, "could each be the covariate"),
        ("life,No. failed\n10,3\n20,5\n", {}, "count='No. failed'"),
        ("life,n\n10,3\n20,5\n", {}, "count='n'"),
        ("life,frequency\n10,3\n20,5\n", {}, "count='frequency'"),
        ("count,life\n1,10\n2,20\n3,35\n", {}, "ignore='count'"),
        ("life,count\n10,1.5\n", {}, "not a whole number"),
        ("life,entry\n10,12\n", {}, "row 2, column 'entry'"),
        ("life,unit\n10,hours\n20,days\n", {}, "different units"),
        ("lower,upper\n10,5\n", {}, "below the lower end"),
        ("lower,upper,runout\n1,5,0\n5,9,1\n", {}, "ends of its interval differ"),
        ("life,lot\n10,a\n20,\n", {"by": "lot"}, "label is missing"),
        # Flags.
        *(
            (with_flags(name, 0, 0, 1), {}, f"runout='{name}' if 1 marks a runout, or failed='{name}'")
            for name in ("status", "cens", "foo", "specimen ok")
        ),
        (with_flags("Pass/Fail", "Fail", "Fail", "Pass"), {}, "may be runout flags"),
        (with_flags("Failure location", "toe", "root", "-"), {}, "may be runout flags"),
        (with_flags("Type", "F", "F", "U"), {}, "may be runout flags"),
        (with_flags("surface crack", 1, 1, 0), {}, "may be runout flags"),
        (with_flags("Censored (left)", 1, 0, 0), {}, "may be runout flags"),
        ("Key: 0 = runout; 1 = failure\n" + with_flags("runout", 1, 1, 0), {}, "may be runout flags"),
        (with_flags("status", 1, 1, 1), {}, "may be runout flags"),
        (with_flags("status", 1, 2, 2), {}, "runout_value="),
        (with_flags("status", "T", "T", "F"), {}, "may be runout flags"),
        (with_flags("foo", "", "", "x"), {}, "may be runout flags"),
        (with_flags("foo", "F", "F", "S"), {}, "runout='foo' if they are"),
        (with_flags("Remarks", "", "pore", "did not fail"), {}, "row 4, column 'Remarks'"),
        (with_flags("runout,notes", "0,", "0,RO", "1,"), {}, "speaks of a runout"),
        (with_flags("runout,failed", "0,1", "0,0", "1,0"), {}, "contradicts"),
        (with_flags("runout", 0, "", 1), {}, "row 3, column 'runout': the flag is missing"),
        (with_flags("failed", 1, 1, ""), {}, "the flag is missing"),
        (with_flags("failed", "F", "F", "F"), {}, "failed or false"),
        (with_flags("runout", 0, 2, 1), {}, "'2' is not a runout flag"),
        (with_flags("s", 0, 0, 1), {"runout": "s", "runout_value": "RO"}, "is in no row"),
        (with_flags("status", 0, 0, 1), {"by": "status"}, "may be runout flags"),
        ("cycles,runout\n>1e7,0\n", {}, "says that it failed"),
        ("cycles,runout\n<100,1\n", {}, "says that it is a runout"),
        ("cycles\n>1e7\n", {"runout": False}, "is a runout"),
        (PLAIN, {"runout": "a", "failed": "b"}, "not both"),
        (PLAIN, {"lower": "a"}, "go together"),
        (PLAIN, {"sheet": 1}, "not a workbook"),
        (PLAIN, {"skip": 9}, "not among 1 to 4"),
    ],
)
def test_refusals_name_the_cause(text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **options)


@pytest.mark.parametrize("heading", ["from_second_source", "Notched"])
def test_a_binary_column_about_something_else_is_not_refused(heading):
    with pytest.warns(UserWarning, match=f"by='{heading}'"):
        data = read(f"life,{heading}\n12,0\n13,1\n")
    assert (data.failures, data.x) == (2, None)


@pytest.mark.parametrize(("heading", "options"), [("foo", {"ignore": "foo"}), ("runout", {"runout": False})])
def test_a_binary_column_that_is_no_flag(heading, options):
    data = read(f"life,{heading}\n12,0\n13,1\n", **options)
    assert (data.failures, data.x) == (2, None)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cycles\n1234\n1e7\n1e7\n", {}, "runout_at=10000000"),
        ("hours\n1234\n8064\n8064\n8064\n", {}, "runout_at=8064"),
        ("Specimen 2 was a runout\nid,life\n1,12\n2,13\n", {}, "no runout is marked"),
        ("life\n12\n\n13\n", {}, "row 3 is empty"),
        ("life,failed\n12,1\n13,0\n", {"runout": "failed"}, "its name suggests"),
        ("life,lot\n12,Steel\n13,steel\n", {"by": "lot"}, "two groups"),
        ("log N\n4.5\n", {"y": 1}, "logarithms"),
    ],
)
def test_warnings(text, options, message):
    with pytest.warns(UserWarning, match=message):
        read(text, **options)


def test_left_censored_interval_and_truncated_rows():
    data = read("life\n<100\n150\n>200\n")
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 150, 200], [100, 150, INF])
    data = read("Lower (h),Upper (h),Qty\n,10,2\n10,20,3\n15,15,1\n20,,4\n30,Inf,1\n")
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 10, 15, 20, 30], [10, 20, 15, INF, INF])
    assert data.count.tolist() == [2, 3, 1, 4, 1]
    assert read("entry age,age\n5,10\n0,20\n").entry.tolist() == [5, 0]


def test_groups_keep_their_order_and_their_rows():
    text = "lot,stress,life\n=1+1,300,10\nA,300,20\n\n=1+1,250,>30\n"
    groups = read(text, by="lot")
    assert list(groups) == ["=1+1", "A"]
    assert (groups["=1+1"].y.tolist(), groups["=1+1"].runouts, groups["A"].x.tolist()) == ([10, 30], 1, [300])
    assert [r.rows.tolist() for r in read_groups(io.StringIO(text), Options(by="lot"))] == [[2, 5], [3]]
    assert read(text, by="stress", ignore="lot")["250"].x is None


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Acier tremp\u00e9", "cp1252"),
        (
            "\u0421\u0442\u0430\u043b\u044c \u0437\u0430\u043a\u0430\u043b\u0435\u043d\u043d\u0430\u044f",
            "cp1251",
        ),
    ],
)
def test_a_code_page_is_guessed_aloud_or_given(label, encoding):
    content = f"lot,life\n{label},10\n{label},20\n".encode(encoding)
    with pytest.warns(UserWarning, match="encoding="):
        assert list(read(content, by="lot")) == [label]
    assert list(read(content, by="lot", encoding=encoding)) == [label]


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    content = "lot,life,note\ngegl\u00fcht,10,\ngegl\u00fcht,20,".encode() + b"5 \xb5m\n"
    with pytest.warns(UserWarning, match="utf-8"):
        assert list(read(content, by="lot", ignore="note")) == ["gegl\u00fcht"]


def test_covariates():
    text = "Stress,Temp (C),R ratio,life\n300,20,0.1,10\n250,80,0.1,20\n"
    both = read(text, x=["stress", "temp"]).x
    assert {name: values.tolist() for name, values in both.items()} == {
        "Stress": [300, 250],
        "Temp (C)": [20, 80],
    }
    assert read(text, x=False).x is None
    pooled = reading(PLAIN, covariate=False)
    assert pooled.data.x is None
    assert "pooled" in pooled.warnings[0]
    assert reading("stress,life\n300,1\n300,2\n").data.x is None
    with pytest.raises(ValueError, match=r"needs a covariate.*'foo'.*--x"):
        reading("foo,life\n3,1\n7,2\n", covariate=True, command=True)
    with pytest.raises(ValueError, match="takes no covariate"):
        reading(PLAIN, x="stress", covariate=False)


def test_the_record():
    found = reading("Lot 7\nid,Stress,Life,RO\n,MPa,kcycles,\nA,300,12.5,0\n\nB,250,40,1\nC,1,1,0\n", skip=7)
    assert found.data.y.tolist() == [12.5, 40]
    assert (found.header, found.rows.tolist()) == (2, [4, 6])
    assert found.units == {"Life": "kcycles", "Stress": "MPa"}
    assert found.description == (
        "the file: 2 specimens, 1 failure, 1 runout; y from 'Life' in 'kcycles', x from 'Stress' in 'MPa', "
        "runouts from 'RO'; not used: 'id'; skipped row 1 (title), row 3 (units), row 5 (empty), "
        "row 7 (as asked)"
    )


def test_messages_in_the_commands_spelling_are_safe_to_paste():
    with pytest.raises(ValueError, match=re.escape("--runout 'a $(b)' if 1 marks a runout, or --failed")):
        reading(with_flags("a $(b)", 0, 0, 1), command=True)


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "rig.XLS"
    path.write_text(PLAIN.replace(",", "\t"))
    assert bsjax.read(path).y.tolist() == Y
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16"))))
    assert bsjax.read("-").y.tolist() == Y
    with pytest.raises(FileNotFoundError):
        bsjax.read(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="cannot read a list"):
        bsjax.read([1, 2])


@pytest.mark.parametrize(
    ("limit", "value", "text"),
    [
        ("MAX_BYTES", 20, PLAIN),
        ("MAX_ROWS", 2, PLAIN),
        ("MAX_ROWS", 2, "1\n" * 2000),
        ("MAX_CELLS", 11, PLAIN),
        ("MAX_COLUMNS", 2, PLAIN),
        ("SMALL_RANGE", 1000, "a,b\n" + "1,2\n" * 300 + "," * 500),
    ],
    ids=lambda value: str(value)[:12],
)
def test_limits(monkeypatch, limit, value, text):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match="limit"):
        read(text)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    lives=st.lists(st.integers(1, 10**10), min_size=1, max_size=3),
    places=st.integers(0, 4),
    marks=st.sampled_from([("", "."), (",", "."), (" ", "."), ("", ","), (".", ","), (" ", ",")]),
    delimiter=st.sampled_from(",;\t"),
)
def test_any_locale_is_read_right_or_refused(lives, places, marks, delimiter):
    values = [life / 10**places for life in lives]
    cells = [f"{v:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for v in values]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows([("id", "cycles"), *(("a", cell) for cell in cells)])
    assert reading(out.getvalue(), decimal=marks[1]).data.y.tolist() == values
    if marks == (".", ",") and delimiter == ",":
        return  # Where commas part the cells, a lone point is by definition a decimal one.
    try:
        assert reading(out.getvalue()).data.y.tolist() == values
    except ValueError as error:
        assert "decimal=" in str(error)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from([*'\n\n\n,,;\t" .01-#>', "25", "life", "stress", "RO", "mean", "count"]), max_size=25
    )
)
def test_any_text_gives_data_or_a_message(pieces):
    try:
        assert reading("".join(pieces)).data.valid()
    except ValueError as error:
        assert re.match(r"the file: (it |row |no column|column |'|more than)", str(error))


@pytest.mark.parametrize("text", ["1,23,4", "1.2.3", "1 23", "\u00bd", "=5", "e5", ".", "1e", "<5+", "1-2"])
def test_what_is_no_number(text):
    assert parse(text) is None


def test_a_column_is_parsed_as_its_cells_would_be():
    pieces = [*"0179.,.,e+-> '\u00a0", "234", "000", "x10^", "20^", "RO", "\0"]
    draws = np.random.default_rng(0).integers(len(pieces), size=(20_000, 5))
    texts = ["".join(pieces[k] for k in row[: 1 + i % 5]) for i, row in enumerate(draws)]
    expected = np.array([parse(text) or (None,) * 3 for text in texts], dtype=float)
    assert np.isfinite(expected).any(axis=1).sum() > 2000
    np.testing.assert_array_equal(parse_many(texts), expected)
    for mark in ".,":
        plain = [i for i, text in enumerate(texts) if re.fullmatch(rf"[0-9]+([{mark}][0-9]+)?", text)]
        np.testing.assert_array_equal(parse_plain("\n".join(texts[i] for i in plain)), expected[plain])
    assert all(parse_plain(lines) is None for lines in ("1\n\n2", "1.2.3", "1.2\n1,2", ".", "1e5"))


def test_plain_text_needs_no_table_library():
    heavy = {"charset_normalizer", "python_calamine", "xlrd", "pandas", "polars"}
    code = f"import bsjax, sys; print(bsjax.read('-').n, {heavy} & sys.modules.keys())"
    done = subprocess.run(
        [sys.executable, "-c", code], input=PLAIN, text=True, capture_output=True, check=True
    )
    assert done.stdout == "3 set()\n"
