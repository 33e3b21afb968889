"""Taking the cells of one sheet of a workbook."""

import contextlib
import io
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bsjax.io.tables import flags, formats, limits
from bsjax.io.tables.content import SAVE_AS
from bsjax.io.tables.grid import Grid, SourceTable, as_cell
from bsjax.io.tables.header import holds_data
from bsjax.io.tables.options import Options, listing, quoted, several
from bsjax.io.tables.scans import SheetScan, scan_ods, scan_xlsx
from bsjax.io.tables.xls_records import scan_xls, xls_sheets

_ZIP = b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"


class Workbook(NamedTuple):
    """The sheets in order, those that are hidden, and a function that loads one."""

    sheets: list[str]
    hidden: set[str]
    load: Callable[[str], Grid]


def is_workbook(content: bytes) -> bool:
    """Told from the content, since rigs write text into files named .xls."""
    return content.startswith((_ZIP, _COMPOUND))


def sheet_grid(content: bytes, options: Options) -> tuple[str, Grid]:
    """The name and cells of the sheet that was asked for, or of the only one with data."""
    book = _open_zipped(content) if content.startswith(_ZIP) else _open_xls(content)

    def load(name: str) -> Grid:
        try:
            return book.load(name)
        except ValueError as error:
            raise ValueError(f"sheet {quoted(name)}: {error}") from None

    if options.sheet is not None:
        name = _named_sheet(book.sheets, options)
        return name, load(name)
    visible = [name for name in book.sheets if name not in book.hidden] or book.sheets
    with_data: list[str] = []
    best: tuple[tuple[bool, int], str, Grid] | None = None
    for name in visible:
        grid = load(name)
        rank = (holds_data(grid, options), grid.cells.size)
        with_data += [name] * rank[0]
        if len(with_data) > 1:
            raise ValueError(
                f"more than one sheet holds data; the sheets are {listing(visible)}. "
                f"Choose one, as in {options.say('sheet', with_data[0])}"
            )
        if best is None or rank > best[0]:
            best = (rank, name, grid)
    if best is None or (not with_data and len(book.sheets) > 1):
        raise ValueError(
            f"no visible sheet has a table of numbers; the sheets are {listing(book.sheets)}. "
            f"Choose one with {options.say('sheet')}"
        )
    return best[1:]


def _named_sheet(sheets: list[str], options: Options) -> str:
    asked = options.sheet
    if isinstance(asked, str):
        for same in (lambda s: s == asked, lambda s: s.strip().casefold() == asked.strip().casefold()):
            if found := next(filter(same, sheets), None):
                return found
    if str(asked).isdecimal() and 1 <= int(str(asked)) <= len(sheets):
        return sheets[int(str(asked)) - 1]
    raise ValueError(f"it has no sheet {asked!r}; the sheets are {listing(sheets)}, numbered from 1")


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    """The libraries raise all manner of errors on a damaged file, and Rust's panic is no Exception."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise ValueError(
            f"the workbook is damaged or has a password ({quoted(str(error))}); open it and {SAVE_AS}"
        ) from None


def _open_zipped(content: bytes) -> Workbook:
    import python_calamine as calamine

    with _damage_reported():
        archive = zipfile.ZipFile(io.BytesIO(content))
    limits.check_unpacked(sum(part.file_size for part in archive.infolist()))
    parts = {name.lower().replace("\\", "/") for name in archive.namelist()}
    if not parts & {"content.xml", "xl/workbook.xml"}:
        raise ValueError(f"it is a zip archive but no xlsx or ods workbook; {SAVE_AS}")
    with _damage_reported():
        # This holds each part to the size that it declares, which calamine does not.
        if broken := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum in {broken}")
        scans = scan_ods(archive) if "content.xml" in parts else {}
    for name, scan in scans.items():
        try:
            scan.check()
        except ValueError as error:
            raise ValueError(f"sheet {quoted(name)}: {error}") from None
    if sum(scan.rows * scan.columns for scan in scans.values()) > limits.MAX_CELLS:
        raise ValueError(f"its sheets together span more than the limit of {limits.MAX_CELLS:,} cells")
    with _damage_reported():
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> Grid:
        with _damage_reported():
            scan = scans[name] if scans else scan_xlsx(archive, name)
        scan.check()
        with _damage_reported():
            sheet = book.get_sheet_by_name(name)
            rows = sheet.to_python(skip_empty_area=False)
            spans = [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
        scan.merged = scan.merged or spans
        return _grid(rows, scan)

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    hidden = {sheet.name for sheet in sheets if sheet.visible != calamine.SheetVisibleEnum.Visible}
    return Workbook([sheet.name for sheet in sheets], hidden, load)


def _open_xls(content: bytes) -> Workbook:
    # Calamine would give this format's error cells as empty ones.
    import xlrd

    limits.check_unpacked(len(content))
    with _damage_reported():
        # On demand, so that a sheet is loaded only once it is known to be within the limits.
        book = xlrd.open_workbook(
            file_contents=content, ragged_rows=True, on_demand=True, logfile=io.StringIO()
        )
        container = xlrd.compdoc.CompDoc(content, logfile=io.StringIO())
        stream = container.get_named_stream("Workbook") or container.get_named_stream("Book")
        sheets = dict(zip(book.sheet_names(), xls_sheets(stream), strict=True))
        codes = {key: each.format_str or "" for key, each in book.format_map.items()}
        styles = {
            xf.xf_index: code
            for xf in book.xf_list
            if formats.adds_text(code := codes.get(xf.format_key, ""))
        }

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode) if 0 <= cell.value < 2e6 else "#DATE"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def load(name: str) -> Grid:
        with _damage_reported():
            scan = scan_xls(stream, sheets[name][0], styles)
        scan.check()
        with _damage_reported():
            rows = [list(map(value, row)) for row in book.sheet_by_name(name).get_rows()]
            book.unload_sheet(name)
        limits.check_unpacked(sum(len(cell) for row in rows for cell in row if isinstance(cell, str)))
        return _grid(rows, scan)

    return Workbook(list(sheets), {name for name, (_, hidden) in sheets.items() if hidden}, load)


def _grid(rows: list[list[Any]], scan: SheetScan) -> Grid:
    cells = np.full((max(scan.rows, len(rows)), max([scan.columns, *map(len, rows)])), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = list(map(as_cell, row))
    for down, across, fault in scan.faults:
        cells[down, across] = fault
    places = ((i, j, code) for some_rows, columns, code in scan.formats for i in some_rows for j in columns)
    shown = formats.apply_formats(cells, places)
    return Grid(
        cells,
        merged=scan.merged,
        hidden_rows=scan.hidden_rows,
        formats=shown,
        zero_formulas=scan.zero_formulas,
    )


def uncalculated_formulas(table: SourceTable) -> Iterator[str]:
    """A warning for each column whose formulas all give 0, unless the options leave that column out."""
    options = table.options
    ignored = (
        [table.position("ignore", name) for name in several(options.ignore)]
        if table.grid.zero_formulas
        else []
    )
    for j, rows in table.grid.zero_formulas.items():
        is_flags = flags.sense_of(table.names[j])
        if j in ignored or not np.isin(rows, table.kept).any() or (is_flags and options.runout is False):
            continue
        other = f"{options.say('runout', False)} if every specimen failed"
        if not is_flags:
            other = f"{table.say('ignore', j)} if it is not needed"
        yield (
            f"every formula in {table.title(j)} was saved with the value 0, as programs that cannot "
            "calculate save them. Open the workbook in a spreadsheet, recalculate all cells (Ctrl+Alt+F9 in "
            f"Excel, Ctrl+Shift+F9 in LibreOffice) and save it; or pass {other}"
        )
