"""A look at a zipped workbook before calamine loads it.

Calamine takes memory for a sheet's whole range, however empty, and gives an error or an uncalculated formula
as an empty cell, which could pass for a blank row or a blank flag. The scan finds both beforehand.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable
from xml.parsers import expat

from bsjax.io.tables import limits
from bsjax.io.tables.grid import UNCALCULATED

_CELL = re.compile(
    rb"<(?:\w+:)?(?:row\b([^<>]*)>|c\b([^<>]*)(?<!/)>(.*?)(?:</(?:\w+:)?c>|\Z)|c\b([^<>]*)/>)", re.DOTALL
)
_PLACE = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^>/]*>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")
_HIDDEN = re.compile(rb"""\bhidden=["'](1|true)""")


class SheetScan:
    """One sheet's extent, and what calamine does not tell of it. Rows and columns count from 0."""

    def __init__(self) -> None:
        self.rows = self.columns = self.values = self.characters = 0
        self.faults: list[tuple[slice, slice, str]] = []
        self.merged: list[tuple[int, int, int]] = []
        self.hidden_rows = False

    def check(self) -> None:
        limits.check_shape(self.rows, self.columns, self.values)
        limits.check_unpacked(self.characters)


def scan_xlsx(archive: zipfile.ZipFile, sheet: str) -> SheetScan:
    """Scan one sheet of an Office Open XML workbook."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    links = {
        a["Id"]: a["Target"] for a in _tags(archive, parts["xl/_rels/workbook.xml.rels"], "Relationship")
    }
    entry = next(a for a in _tags(archive, parts["xl/workbook.xml"], "sheet") if a["name"] == sheet)
    target = posixpath.normpath(posixpath.join("/xl", links[entry["id"]])).lower().lstrip("/")
    shared = archive.read(parts["xl/sharedstrings.xml"]) if "xl/sharedstrings.xml" in parts else b""
    lengths = [len(item) for item in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]

    scan, row, column = SheetScan(), -1, -1
    positions: dict[bytes, int] = {}
    for match in _CELL.finditer(archive.read(parts.get(target) or parts[target.removeprefix("xl/")])):
        row_attributes, attributes, content, empty = match.groups()
        place = _PLACE.search(row_attributes or attributes or empty or b"")
        if row_attributes is not None:
            row, column = int(place[2]) - 1 if place else row + 1, -1
            scan.hidden_rows |= bool(_HIDDEN.search(row_attributes))
            continue
        column += 1
        if place:
            if place[1] not in positions:
                positions[place[1]] = sum((c - 64) * 26**k for k, c in enumerate(place[1].upper()[::-1])) - 1
            row, column = int(place[2]) - 1, positions[place[1]]
        if not content:
            continue
        scan.values += 1
        scan.rows, scan.columns = max(scan.rows, row + 1), max(scan.columns, column + 1)
        kind = typed[1] if b"t=" in attributes and (typed := _TYPE.search(attributes)) else b"n"
        if kind == b"n" and content.startswith(b"<v>"):
            continue
        value, fault = _VALUE.search(content), None
        if kind == b"s" and value:
            scan.characters += lengths[int(value[1])]
        elif kind == b"e":
            fault = value[1].decode(errors="replace") if value else "#N/A"
        elif kind not in (b"str", b"inlineStr") and not value and _FORMULA.search(content):
            fault = UNCALCULATED
        if fault:
            scan.faults.append((slice(row, row + 1), slice(column, column + 1), fault))
    return scan


def scan_ods(archive: zipfile.ZipFile) -> dict[str, SheetScan]:
    """Scan every sheet of an OpenDocument workbook, since calamine loads them all at once."""
    scans: dict[str, SheetScan] = {}
    sheet = SheetScan()
    row = column = height = copies = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal sheet, row, column, height, copies
        if tag == "table:table":
            sheet = scans[attributes.get("table:name", "")] = SheetScan()
            row = height = 0
        elif tag == "table:table-row":
            row, column, height = row + height, 0, int(attributes.get("table:number-rows-repeated", 1))
            sheet.hidden_rows |= attributes.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            width = int(attributes.get("table:number-columns-repeated", 1))
            left, column, copies = column, column + width, width * height
            typed = any(name.startswith("office:") and "value" in name for name in attributes)
            if not typed and "table:formula" not in attributes:
                return
            sheet.values += copies
            sheet.characters += copies * len(attributes.get("office:string-value", ""))
            sheet.rows, sheet.columns = row + height, max(sheet.columns, column)
            if not typed or attributes.get("calcext:value-type") == "error":
                fault = "#ERROR" if typed else UNCALCULATED
                sheet.faults.append((slice(row, row + height), slice(left, column), fault))
            if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
                sheet.merged.append((row, row + span - 1, left))

    def characters(text: str) -> None:
        sheet.characters += copies * len(text.strip())

    _parse(archive, "content.xml", start, characters)
    return scans


def _tags(archive: zipfile.ZipFile, part: str, wanted: str) -> list[dict[str, str]]:
    found = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == wanted:
            found.append({name.rpartition(":")[2]: value for name, value in attributes.items()})

    _parse(archive, part, start)
    return found


def _parse(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    characters: Callable[[str], None] | None = None,
) -> None:
    def refuse(*_: object) -> None:
        raise expat.ExpatError("it declares entities, as no spreadsheet program does")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.EntityDeclHandler = refuse
    with archive.open(part) as file:
        parser.ParseFile(file)
