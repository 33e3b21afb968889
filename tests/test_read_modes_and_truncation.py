"""The reader's columns of failure modes, right truncation and removals. The small tables are invented."""

import io

import jax
import numpy as np
import pytest

import bsjax
from bsjax import Data
from bsjax.data.modes import decode
from bsjax.io.tables import Options, read_groups

pytestmark = pytest.mark.filterwarnings("error")


def table(*rows):
    return io.StringIO("\n".join(rows) + "\n")


def with_modes(*cells, heading="mode"):
    return table(f"hours,{heading}", *(f"{11 + 7 * i**2},{cell}" for i, cell in enumerate(cells)))


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    jax.tree.map(np.testing.assert_array_equal, a, b)


def test_the_cells_of_a_mode_column():
    cells = ["Wear-out", "surge", "wearout|Surge", "surge / wear out", "surge OR Wearout", "surge+wearout"]
    data = bsjax.read(with_modes(*cells, "", "Unknown", "N/A", "Suspended", "R/O", "none"), mode="mode")
    both = ("Wear-out", "surge")
    assert decode(data.mode, data.modes) == [both[:1], both[1:], *[both] * 4, *[()] * 6]
    assert data.runout.tolist() == [False] * 9 + [True] * 3


def test_letters_and_codes_are_labels():
    assert bsjax.read(with_modes("A", "B", "C"), mode=2).modes == ("A", "B", "C")
    assert bsjax.read(with_modes("d\u00e9col", "de\u0301col", "D\u00c9COL."), mode=2).modes == ("d\u00e9col",)
    assert bsjax.read(with_modes("1", "2.0", "2"), mode=2).modes == ("1", "2")
    assert bsjax.read(with_modes(0, 1, 2), mode=2, runout=False).modes == ("0", "1", "2")
    data = bsjax.read(with_modes(1, 0, 2), mode=2, runout=2, runout_value=0)
    assert_same(data, Data([11, 18, 39], runout=[0, 1, 0], mode=[1, None, 2]))
    assert_same(bsjax.read(table("hours,runout,mode", "11,0,1", "18,1,0", "39,0,2"), mode="mode"), data)
    assert bsjax.read(with_modes("a", "b", "z"), mode=2, runout_at=30).modes == ("a", "b")


def test_evident_headings_need_no_option():
    expected = Data([11, 18, 39], runout=[0, 0, 1], mode=["pore", "toe", None])
    assert_same(bsjax.read(with_modes("pore", "toe", "Suspended")), expected)
    assert_same(bsjax.read(with_modes("pore", "toe", "none", heading="Failure mode")), expected)
    for heading in ("right_truncation", "Right truncation time (h)", "Truncation (right)"):
        data = bsjax.read(table(f"hours,{heading}", "11,50", "18,inf", "39,39"))
        assert_same(data, Data([11, 18, 39], right_truncation=[50, np.inf, 39]))
    for removed in ([0, 3, 1], [2, 2, 2]):
        data = bsjax.read(with_modes(*removed, heading="Number removed"))
        assert_same(data, Data.progressive([11, 18, 39], removed))


def test_one_limit_for_every_row():
    expected = Data([100.0, 1000.0], right_truncation=2000)
    for limit in (2000, 2000.0, "2e3", np.float32(2000)):
        assert_same(bsjax.read(table("hours", "100", "1000"), right_truncation=limit), expected)
    assert_same(bsjax.read(table("log life", "2", "3"), log10=1, right_truncation=2000), expected)
    logged = bsjax.read(table("log life,log right truncation", "2,4", "3,3"), log10=[1, 2])
    assert logged.right_truncation.tolist() == [1e4, 1e3]
    (wide,) = read_groups(table("300 MPa,200 MPa", "41,152", "52,188"), Options(right_truncation=200))
    assert wide.data.right_truncation.tolist() == [200] * 4
    assert "right-truncated at 200" in wide.description


def test_withdrawn_specimens_keep_the_row_of_their_failure():
    rows = ["lot,hours,r,mode", "a,30,2,toe", "b,7,0,pore", "a,10,1,pore", "a,20,0,toe", "b,9,4,pore"]
    first, second = read_groups(table(*rows), Options(removed="r", mode="mode", by="lot"))
    assert_same(first.data.replace(mode=None, modes=()), Data.progressive([10, 20, 30], [1, 0, 2]))
    assert decode(first.data.mode, first.data.modes) == [("pore",), ("toe",), ("toe",), (), ()]
    assert (first.rows.tolist(), second.rows.tolist()) == ([4, 5, 2, 4, 2], [3, 6, 6])
    assert second.data.modes == ("pore",)


def test_withdrawals_at_inspections_and_at_several_levels():
    data = bsjax.read(table("lower,upper,count,removed", "0,10,3,2", "10,20,4,0"), removed="removed")
    assert_same(data, Data.interval([0, 10, 10], [10, 20, np.inf], count=[3, 4, 2]))
    data = bsjax.read(table("stress,hours,removed", "300,11,2", "200,18,0", "200,39,3"))
    y, x = [11, 18, 39, 11, 39], [300, 200, 200, 300, 200]
    assert_same(data, Data(y, runout=[0, 0, 0, 1, 1], x=x, count=[1, 1, 1, 2, 3]))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (with_modes(1, 0, 2), {"mode": 2}, "row 3.*'0' may be a runout or a mode.*runout_value='0'"),
        (with_modes("W", "S"), {"mode": 2}, "'S' may be a runout or a mode"),
        (with_modes("toe", "none"), {"mode": 2, "runout": False}, "marks a runout, against runout=False"),
        (with_modes("toe", "toe or none"), {"mode": 2}, "not a mode of failure"),
        (with_modes("toe", "#N/A"), {"mode": 2}, "spreadsheet error"),
        (with_modes(*(f"m{i}" for i in range(17))), {"mode": 2}, "17 different modes"),
        (with_modes("toe", "pore", "Suspended"), {"by": "mode"}, "would count as a failure.*mode='mode'"),
        (with_modes("toe", "", "pore", heading="Failure mode"), {}, "mode='Failure mode' if it holds"),
        (with_modes("0,toe", "0,none", heading="runout,mode"), {"mode": 3}, "row 3.*says that it failed"),
        (with_modes("0,toe", "1,toe", heading="runout,mode"), {"mode": 3}, "row 3.*the row is a runout"),
        (with_modes(0, 1, 0, 1, heading="removed"), {}, "removed='removed' if it counts"),
        (with_modes(0, 1.5, heading="r"), {"removed": "r"}, "not a whole number"),
        (with_modes(0, "", 2, heading="r"), {"removed": "r"}, "with 0 where none"),
        (with_modes("0,0", "1,2", heading="runout,r"), {"removed": "r"}, "row 3.*in a row of runouts"),
        (with_modes(0, 2, heading="r"), {"removed": "r", "right_truncation": 99}, "how the withdrawn"),
        (with_modes(50, 15, heading="right truncation"), {}, "row 3.*'18' is past its limit"),
        (with_modes(50, "", heading="right truncation"), {}, "with inf where there was no limit"),
        (with_modes(50, 50, heading="truncation"), {}, "Pass right_truncation='truncation'"),
        (with_modes(0, 1, heading="runout"), {"right_truncation": 18}, "runout that reached.*never counted"),
        (table("years,n2", "0.5,7", "1.5,9"), {"right_truncation": 2}, "position or the limit itself"),
        (table("hours", "5"), {"right_truncation": "nan"}, "a column or a positive number"),
        (table("hours", "5"), {"right_truncation": True}, "takes a column's name"),
        (table("300 MPa,200 MPa,right truncation", "4,15,99", "5,18,99"), {}, "cannot describe one specimen"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        bsjax.read(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (with_modes(2, 3, 23), {"mode": 2}, r"'23' .* a mode of its own. Write '2\|3'"),
        (with_modes("fibre", "fibre/matrix"), {"mode": 2}, "no failure has 'matrix' alone"),
        (with_modes("toe", "", "pore"), {"mode": 2}, "row 3.*unknown cause, and no runout is marked"),
        (with_modes("0,0", "0,1", "1,", heading="runout,mode"), {"mode": 3}, "'0' .* is read as a mode"),
        (with_modes("axial", "torsion", "axial"), {}, "not used.*mode='mode' if it holds failure modes"),
        (with_modes(3, 0, 1, 2, 1), {"x": False}, "not used.*mode='mode'"),
        (with_modes("toe", "pore", heading="cause"), {"by": "cause"}, "one mode's failures alone"),
        (table("hours,removed", "30,2", "10,2", "21,2"), {}, "specimens may be left out.*removed='removed'"),
        (with_modes(0, 1, heading="runout"), {"right_truncation": 99}, "row 3 .* failed by 99 after all"),
    ],
)
def test_warnings(source, options, message):
    with pytest.warns(UserWarning, match=message):
        bsjax.read(source, **options)


def test_the_published_files(shared):
    device = bsjax.read(shared / "data" / "device_g.csv")
    assert (device.n, device.runouts, device.modes) == (30, 8, ("Surge", "Wearout"))
    fluid = bsjax.read(shared / "data" / "progressive_fluid.csv")
    assert (fluid.n, fluid.removals, fluid.x) == (19, (0, 0, 3, 0, 3, 0, 0, 5), None)
    with pytest.raises(ValueError, match="'0' may be a runout or a mode"):
        bsjax.read(shared / "data" / "masked_modes_park.csv", mode="modes_partial_masking")
