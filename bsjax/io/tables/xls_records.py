"""A look at the records of an xls workbook before xlrd loads a sheet."""

import struct
from collections.abc import Iterator

from bsjax.io.tables.grid import UNCALCULATED
from bsjax.io.tables.scans import SheetScan

# Record types of [MS-XLS]. Those of cells begin with a row, a column and a style.
_BOF, _EOF, _BOUNDSHEET, _ROW, _MERGED, _MULRK, _FORMULA = 0x809, 0xA, 0x85, 0x208, 0xE5, 0xBD, 0x6
_CELLS = {0x203, 0x27E, 0xFD, 0x204, 0xD6, 0x205, _FORMULA, _MULRK}


def xls_sheets(stream: bytes) -> list[tuple[int, bool]]:
    """For each worksheet in a workbook's stream of records, where it starts and whether it is hidden."""
    entries = (
        struct.unpack_from("<IBB", stream, at) for kind, at, _ in _records(stream, 0) if kind == _BOUNDSHEET
    )
    return [(start, bool(hidden)) for start, hidden, kind in entries if kind == 0]


def scan_xls(stream: bytes, start: int, codes: dict[int, str]) -> SheetScan:
    """Scan the sheet that begins at ``start``. ``codes`` are the number formats that add text, by style."""
    scan, empty = SheetScan(), []
    for kind, at, size in _records(stream, start):
        if kind == _ROW:
            scan.hidden_rows |= bool(stream[at + 12] & 0x20)
        elif kind == _MERGED:
            ranges = struct.iter_unpack("<4H", stream[at + 2 : at + size])
            scan.merged += [(top, bottom, left) for top, bottom, left, _ in ranges]
        elif kind in _CELLS:
            row, left = struct.unpack_from("<HH", stream, at)
            width = (size - 6) // 6 if kind == _MULRK else 1
            scan.values += width
            scan.rows, scan.columns = max(scan.rows, row + 1), max(scan.columns, left + width)
            for k in range(width if codes else 0):
                if code := codes.get(struct.unpack_from("<H", stream, at + 4 + 6 * k)[0]):
                    scan.formats.append((range(row, row + 1), range(left + k, left + k + 1), code))
            if kind == _FORMULA:
                result = stream[at + 6 : at + 14]
                if result[0] == 3 and result[6:] == b"\xff\xff":  # The empty text.
                    empty.append((slice(row, row + 1), slice(left, left + 1), UNCALCULATED))
                else:
                    scan.add_formula(row, left, not any(result))
    # A formula may rightly give the empty text, but that is also what a program that cannot calculate writes.
    if not scan.calculated and not scan.zero_formulas:
        scan.faults = empty
    scan.doubt_zeros()
    return scan


def _records(stream: bytes, at: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and size of each record of one substream, without those of the charts within it."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth < 1:
            return
        if depth == 1:
            yield kind, at + 4, size
        at += 4 + size
