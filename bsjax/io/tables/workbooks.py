"""Taking the cells of one sheet of a workbook."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bsjax.io.tables import limits
from bsjax.io.tables.content import SAVE_AS
from bsjax.io.tables.grid import Grid, as_cell
from bsjax.io.tables.header import holds_data
from bsjax.io.tables.options import Options, listing, quoted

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
    import zipfile

    import python_calamine as calamine

    from bsjax.io.tables.scans import scan_ods, scan_xlsx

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
        cells = _array(rows, scan.rows, scan.columns)
        for down, across, fault in scan.faults:
            cells[down, across] = fault
        return Grid(cells, merged=scan.merged or spans, hidden_rows=scan.hidden_rows)

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    hidden = {sheet.name for sheet in sheets if sheet.visible != calamine.SheetVisibleEnum.Visible}
    return Workbook([sheet.name for sheet in sheets], hidden, load)


def _open_xls(content: bytes) -> Workbook:
    # Calamine would give this format's error cells as empty ones, and they cannot be scanned beforehand.
    import xlrd

    with _damage_reported():
        book = xlrd.open_workbook(
            file_contents=content, ragged_rows=True, formatting_info=True, logfile=io.StringIO()
        )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode) if 0 <= cell.value < 2e6 else "#DATE"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def load(name: str) -> Grid:
        sheet = book.sheet_by_name(name)
        rows = [list(map(value, row)) for row in sheet.get_rows()]
        for row in rows:
            while row and row[-1] == "":  # Formatted, but empty.
                row.pop()
        while rows and not rows[-1]:
            rows.pop()
        limits.check_shape(len(rows), max(map(len, rows), default=0), sum(len(r) - r.count("") for r in rows))
        return Grid(
            _array(rows),
            merged=[(top, stop - 1, left) for top, stop, left, _ in sheet.merged_cells],
            hidden_rows=any(info.hidden for info in sheet.rowinfo_map.values()),
        )

    return Workbook(book.sheet_names(), {sheet.name for sheet in book.sheets() if sheet.visibility}, load)


def _array(rows: list[list[Any]], height: int = 0, width: int = 0) -> np.ndarray:
    cells = np.full((max(height, len(rows)), max([width, *map(len, rows)])), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = list(map(as_cell, row))
    return cells
