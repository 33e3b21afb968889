"""Workbooks and data frames. The tables are made up."""

import datetime
import decimal
import io
import re
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlrd
import xlwt
from odf import opendocument, table as odf_table, text as odf_text

import bsjax
from bsjax.io.tables import Options, limits, read_groups

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [["Stress", "Cycles", "Runout"], [412.5, 1.234, False], [380, "128 400", False], [300, 1e7, True]]
INF = float("inf")
DAY = datetime.date(2024, 3, 1)


def saved(save):
    file = io.BytesIO()
    save(file)
    file.seek(0)
    return file


def xlsx(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    return saved(book.save)


def xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if value == "#DIV/0!":
                    sheet.row(i).set_cell_error(j, 7)
                elif value is not None:
                    sheet.write(
                        i, j, value, xlwt.easyxf(num_format_str="YYYY-MM-DD" if value == DAY else "General")
                    )
    return saved(book.save)


def ods(sheets):
    def cell(value):
        if value is None:
            return odf_table.TableCell()
        if isinstance(value, bool):
            return odf_table.TableCell(valuetype="boolean", booleanvalue=str(value).lower())
        if value == DAY:
            return odf_table.TableCell(valuetype="date", datevalue=str(value))
        if not isinstance(value, str):
            return odf_table.TableCell(valuetype="float", value=value)
        if value.startswith("="):
            return odf_table.TableCell(formula=f"of:{value}")
        made = odf_table.TableCell(valuetype="string")
        made.addElement(odf_text.P(text=value))
        return made

    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        sheet = odf_table.Table(name=name)
        for row in rows:
            line = odf_table.TableRow()
            for value in row or [None]:
                line.addElement(cell(value))
            sheet.addElement(line)
        book.spreadsheet.addElement(sheet)
    return saved(book.write)


def rewritten(file, part, old, new):
    out = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as target:
        assert re.search(old, source.read(part))
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)) if name == part else source.read(name))
    out.seek(0)
    return out


each_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


@each_format
def test_a_table_away_from_the_corner_beside_a_sheet_of_notes(write):
    rows = [["Lot 7"], [], *([None, *row] for row in ROWS)]
    (found,) = read_groups(write({"Notes": [["Tested in air"], ["R", 0.1]], "Tests": rows}), Options())
    assert (found.sheet, found.rows.tolist(), found.unused) == ("Tests", [4, 5, 6], ())
    assert found.data.y.tolist() == [1.234, 128400, 1e7]
    assert (found.data.x.tolist(), found.data.runout.tolist()) == ([412.5, 380, 300], [False, False, True])


@each_format
def test_several_sheets_need_a_choice(write):
    sheets = {"Steel": ROWS, "Alloy": [[5], [6]]}
    with pytest.raises(ValueError, match=r"'Steel', 'Alloy'.*sheet='Steel'"):
        bsjax.read(write(sheets))
    for sheet in ("alloy", 2, "2"):
        assert bsjax.read(write(sheets), sheet=sheet).y.tolist() == [5, 6]
    with pytest.raises(ValueError, match="no sheet 0"):
        bsjax.read(write(sheets), sheet=0)


@each_format
@pytest.mark.parametrize(
    ("value", "message"), [("#DIV/0!", "spreadsheet error"), (DAY, "is a date"), (True, "not a number")]
)
def test_a_cell_that_is_no_number_does_not_pass_for_one_or_for_an_empty_row(write, value, message):
    with pytest.raises(ValueError, match=f"sheet 'S': row 4, column 'life': .*{message}"):
        bsjax.read(write({"S": [["life"], [5], [6], [value]]}))


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_formula_without_its_value(write):
    with pytest.raises(ValueError, match="row 2, column 'runout': the formula was saved without its value"):
        bsjax.read(write({"S": [["life", "runout"], [5, "=A2>4"], [6, 1]]}))
    with pytest.warns(UserWarning, match="'log' is not used, and its formulas were saved without"):
        assert bsjax.read(write({"S": [["life", "log"], [5, "=LOG(A2)"]]})).y.tolist() == [5]


def test_a_formula_with_its_value():
    file = rewritten(
        xlsx({"S": [["life"], ["=2+3"]]}), "xl/worksheets/sheet1.xml", rb"<v ?/>|<v></v>", b"<v>5</v>"
    )
    assert bsjax.read(file).y.tolist() == [5]


def formatted(kind, rows):
    """A workbook in which a cell may be a number with its format and the text that the format shows."""
    plain = [[cell[0] if isinstance(cell, tuple) else cell for cell in row] for row in rows]
    special = [(i, j, c) for i, row in enumerate(rows) for j, c in enumerate(row) if isinstance(c, tuple)]
    if kind == "xlsx":

        def edit(book):
            for i, j, (_, code, _) in special:
                book["S"].cell(i + 1, j + 1).number_format = code

        return xlsx({"S": plain}, edit)
    if kind == "xls":
        book, codes = xlwt.Workbook(), {(i, j): code for i, j, (_, code, _) in special}
        sheet = book.add_sheet("S")
        for i, row in enumerate(plain):
            for j, value in enumerate(row):
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=codes.get((i, j), "General")))
        return saved(book.save)
    book = opendocument.load(ods({"S": plain}))
    lines = book.spreadsheet.getElementsByType(odf_table.TableRow)
    for i, j, (_, _, shown) in special:
        lines[i].childNodes[j].addElement(odf_text.P(text=shown))
    return saved(book.write)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_formats_that_carry_meaning(kind):
    limit = '[>=2000]">"#,##0;#,##0'
    lives = [
        (1.234, "\\<0.000", "<1.234"),
        (800, limit, "800"),
        (2000, limit, ">2,000"),
        (90, '0" RO"', "90 RO"),
    ]
    rows = [[(300 - k, '0" MPa"', f"{300 - k} MPa"), life] for k, life in enumerate(lives)]
    data = bsjax.read(formatted(kind, [["stress", "life"], *rows]))
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 800, 2000, 90], [1.234, 800, INF, INF])
    with pytest.warns(UserWarning, match="row 2, column 'strain': .*percent format.* 0.005"):
        bsjax.read(formatted(kind, [["strain", "life"], [(0.005, "0.00%", "0.50%"), 7], [0.4, 9]]))
    with pytest.warns(UserWarning, match=r"'life' has cell formats .* '0', '0\*'"):
        bsjax.read(formatted(kind, [["life"], [7], [(9, '0"*"', "9*")]]))
    accounts = '_(* #,##0_);[Red]_(* (#,##0);_(* "-"??_);_(@_)'
    rows = [
        [(-5, accounts, "-5"), (7e5, "0.00E+00", "7.00E+05")],
        [(0, accounts, "-"), 9],
        [(5, accounts, "5"), 4],
    ]
    assert bsjax.read(formatted(kind, [["temperature", "life"], *rows])).x.tolist() == [-5, 0, 5]


def test_formulas_saved_as_zero():
    def with_values(*values, rows=(["life", "runout"], [5, "=A2>8"], [9, "=A3>8"])):
        left = iter(values)
        fill = lambda _: b"<v>%d</v>" % next(left)  # noqa: E731
        return rewritten(xlsx({"S": rows}), "xl/worksheets/sheet1.xml", rb"<v ?/>|<v></v>", fill)

    with pytest.warns(UserWarning, match="every formula in column 'runout' was saved with the value 0"):
        bsjax.read(with_values(0, 0))
    assert bsjax.read(with_values(0, 0), runout=False).runouts == 0
    assert bsjax.read(with_values(0, 1)).runouts == 1
    with pytest.raises(ValueError, match=r"not positive.*every formula in column 'life'"):
        bsjax.read(with_values(0, rows=[["life"], [5], ["=2+3"]]))
    calculated = rewritten(with_values(0, 0), "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    with zipfile.ZipFile(calculated, "a") as archive:
        archive.writestr("xl/calcChain.xml", "<calcChain/>")
    calculated.seek(0)
    assert bsjax.read(calculated).runouts == 0
    zero = b'table:formula="of:=1" office:value-type="float" office:value="0"'
    file = rewritten(
        ods({"S": [["life", "stress"], [5, "=1"]]}), "content.xml", b'table:formula="of:=1"', zero
    )
    with pytest.warns(UserWarning, match="every formula in column 'stress'"):
        bsjax.read(file)


def test_an_xls_with_merged_cells_a_hidden_row_and_a_hidden_sheet():
    book = xlwt.Workbook()
    old, new = book.add_sheet("Old"), book.add_sheet("New")
    for i, life in enumerate(["life", 5, 6]):
        old.write(i, 0, life)
        new.write(i, 1, life)
    new.write(0, 0, "stress")
    new.write_merge(1, 2, 0, 0, 300)
    old.visibility, new.row(2).hidden = 1, True
    with pytest.warns(UserWarning, match="hidden"):
        assert bsjax.read(saved(book.save), x="stress").x.tolist() == [300, 300]


def test_an_oversized_xls_is_refused_before_its_sheet_is_loaded(monkeypatch):
    book = xlwt.Workbook()
    sheet = book.add_sheet("S")
    sheet.write(0, 0, "life")
    sheet.write(65_535, 255, 1)
    monkeypatch.setattr(xlrd.sheet.Sheet, "read", lambda *_: pytest.fail("the sheet was loaded"))
    with pytest.raises(ValueError, match="65,536 rows by 256 columns but holds only 2 values"):
        bsjax.read(saved(book.save))


def test_an_error_that_libreoffice_stores_as_zero():
    stored = b'office:value="0" xmlns:calcext="urn:calcext" calcext:value-type="error"'
    file = rewritten(
        ods({"S": [["life", "runout"], [5, 7], [6, 1]]}), "content.xml", b'office:value="7"', stored
    )
    with pytest.raises(ValueError, match="row 2, column 'runout'"):
        bsjax.read(file)


def test_merged_cells_give_their_level_and_flag_to_each_row_but_never_a_life():
    def merge(*ranges):
        rows = [["stress", "life", "runout"], [300, 5], [None, 6], [200, 9, "RO"], [150, 9]]
        return xlsx({"S": rows}, lambda book: [book["S"].merge_cells(cells) for cells in ranges])

    data = bsjax.read(merge("A2:A3", "C4:C5"))
    assert (data.x.tolist(), data.runout.tolist()) == ([300, 300, 200, 150], [False, False, True, True])
    with pytest.raises(ValueError, match="row 5, column 'life': the value is missing"):
        bsjax.read(merge("A2:A3", "B4:B5"))


def test_hidden_sheets_are_passed_over_and_hidden_rows_are_read():
    def hide(book):
        book["Old"].sheet_state = "hidden"
        book["New"].row_dimensions[2].hidden = True

    with pytest.warns(UserWarning, match="hidden"):
        assert bsjax.read(xlsx({"New": ROWS, "Old": [[5], [6]]}, hide)).n == 3


def test_a_vast_empty_range_is_refused_but_formatting_alone_is_no_range():
    with pytest.raises(ValueError, match="1,000,000 rows by 40 columns but holds only 13 values"):
        bsjax.read(xlsx({"S": ROWS}, lambda book: book["S"].cell(1_000_000, 40, "stray")))
    formatted = xlsx({"S": ROWS}, lambda book: setattr(book["S"].cell(1_000_000, 40), "number_format", "0.0"))
    assert bsjax.read(formatted).n == 3
    repeated = b'<table:table-row table:number-rows-repeated="900000000">'
    with pytest.raises(ValueError, match="limit"):
        bsjax.read(rewritten(ods({"S": [[5]]}), "content.xml", b"<table:table-row>", repeated))


@each_format
def test_the_limit_on_unpacked_size(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to"):
        bsjax.read(write({"S": ROWS}))


@each_format
def test_a_cut_off_workbook(write):
    content = write({"S": ROWS}).read()
    with pytest.raises(ValueError, match="damaged"):
        bsjax.read(io.BytesIO(content[: len(content) // 3]))


COLUMNS = {"Stress": [300, 250], "Cycles": ["1.5e3", ">1e7"], "Failed": [True, False], "day": [DAY, DAY]}


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).astype("category"),
        lambda columns: pd.DataFrame(columns).set_index("Stress"),
        lambda columns: pd.DataFrame({**columns, "Stress": list(map(decimal.Decimal, columns["Stress"]))}),
        pl.DataFrame,
        pl.LazyFrame,
    ],
)
def test_frames(make):
    data = bsjax.read(make(COLUMNS))
    assert (data.y.tolist(), data.x.tolist(), data.runout.tolist()) == (
        [1500, 1e7],
        [300, 250],
        [False, True],
    )


@pytest.mark.parametrize("library", [pd, pl])
def test_series_missing_values_and_durations_in_frames(library):
    assert bsjax.read(library.Series([1.234, 5.0])).y.tolist() == [1.234, 5]
    gap = library.DataFrame({"life": [1.0, None, 3.0]})
    with pytest.raises(ValueError, match=r"row 1 \(counting from 0\), column 'life': the value is missing"):
        bsjax.read(gap)
    assert bsjax.read(gap, skip=[1]).y.tolist() == [1, 3]
    with pytest.raises(ValueError, match="date or a time"):
        bsjax.read(library.DataFrame({"life": [datetime.timedelta(hours=5)]}))


def test_a_frames_numbered_columns_go_by_their_names():
    assert bsjax.read(pd.DataFrame([[300, 5], [250, 6]]), y=1, x=0).y.tolist() == [5, 6]
