"""A look at a workbook before a library loads it.

The libraries take memory for a sheet's whole range, however empty. They give an uncalculated formula as an
empty cell or a 0, which could pass for a blank row or a flag, and they drop the number formats.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable
from xml.parsers import expat

from bsjax.io.tables import formats, limits
from bsjax.io.tables.grid import UNCALCULATED

_CELL = re.compile(
    rb"<(?:\w+:)?(?:row\b([^<>]*)>|c\b([^<>]*)(?<!/)>(.*?)(?:</(?:\w+:)?c>|\Z)|c\b([^<>]*)/>)", re.DOTALL
)
_PLACE = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^>/]*>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")
_ANY_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)\b")
_STYLE = re.compile(rb"""\bs=["'](\d+)""")
_HIDDEN = re.compile(rb"""\bhidden=["'](1|true)""")
_AFFIXES = re.compile(r"""([^\d"]*?)-?[.,]?\d(?:.*\d)?([^\d"]*)""")
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}


class SheetScan:
    """One sheet's extent, and what the libraries do not tell of it. Rows and columns count from 0."""

    def __init__(self) -> None:
        self.rows = self.columns = self.values = self.characters = 0
        self.faults: list[tuple[slice, slice, str]] = []
        self.merged: list[tuple[int, int, int]] = []
        self.hidden_rows = False
        self.formats: list[tuple[range, range, str]] = []
        self.zero_formulas: dict[int, list[int]] = {}
        self.calculated: set[int] = set()  # The columns in which a formula has some other value than 0.

    def add_formula(self, row: int, column: int, is_zero: bool) -> None:
        if is_zero:
            self.zero_formulas.setdefault(column, []).append(row)
        else:
            self.calculated.add(column)

    def doubt_zeros(self, *, stale: bool = False, fresh: bool = False) -> None:
        """Keep the zeros that a program which cannot calculate may have written.

        ``stale`` and ``fresh`` are whether the workbook asks to be recalculated, or shows that it has been.
        """
        trusted = not stale and (fresh or bool(self.calculated))
        zeros = self.zero_formulas.items()
        self.zero_formulas = {j: rows for j, rows in zeros if not trusted and j not in self.calculated}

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

    codes = _xlsx_formats(archive, parts["xl/styles.xml"]) if "xl/styles.xml" in parts else {}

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
        if codes and (code := codes.get(int(style[1]) if (style := _STYLE.search(attributes)) else 0)):
            scan.formats.append((range(row, row + 1), range(column, column + 1), code))
        if kind == b"n" and content.startswith(b"<v>"):
            continue
        value, fault = _VALUE.search(content), None
        if kind == b"s" and value:
            scan.characters += lengths[int(value[1])]
        elif kind == b"e":
            fault = value[1].decode(errors="replace") if value else "#N/A"
        elif _FORMULA.search(content):
            if value:
                scan.add_formula(row, column, value[1] in (b"0", b"0.0"))
            elif kind not in (b"str", b"inlineStr") or not _ANY_VALUE.search(content):
                fault = UNCALCULATED
        if fault:
            scan.faults.append((slice(row, row + 1), slice(column, column + 1), fault))
    stale = any(
        a.get("fullCalcOnLoad") in ("1", "true") for a in _tags(archive, parts["xl/workbook.xml"], "calcPr")
    )
    scan.doubt_zeros(stale=stale, fresh="xl/calcchain.xml" in parts)
    return scan


def _xlsx_formats(archive: zipfile.ZipFile, part: str) -> dict[int, str]:
    """The number format of each cell style whose format adds text."""
    codes, styles, section = dict(_PERCENT_FORMATS), [], ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal section
        tag = tag.rpartition(":")[2]
        if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            section = tag
        elif (section, tag) == ("numFmts", "numFmt"):
            codes[attributes.get("numFmtId", "")] = attributes.get("formatCode", "")
        elif (section, tag) == ("cellXfs", "xf"):
            styles.append(attributes.get("numFmtId", "0"))

    _parse(archive, part, start)
    return {k: codes[key] for k, key in enumerate(styles) if formats.adds_text(codes.get(key, ""))}


def scan_ods(archive: zipfile.ZipFile) -> dict[str, SheetScan]:
    """Scan every sheet of an OpenDocument workbook, since calamine loads them all at once."""
    scans: dict[str, SheetScan] = {}
    sheet = SheetScan()
    row = column = height = copies = 0
    number: tuple[range, range] | None = None  # The place of the number whose shown text is being gathered.
    shown, in_comment = "", False

    def finish_number() -> None:
        nonlocal number, shown
        if number and (affixes := _AFFIXES.fullmatch(shown.strip()[:255])) and any(affixes.groups()):
            sheet.formats.append((*number, '"{}"0"{}"'.format(*affixes.groups())))
        number, shown = None, ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal sheet, row, column, height, copies, number, in_comment
        in_comment |= tag == "office:annotation"
        if tag.startswith(("table:", "draw:")):
            finish_number()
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
            elif "table:formula" in attributes:
                sheet.add_formula(row, left, attributes.get("office:value") in ("0", "0.0"))
            if attributes.get("office:value-type") in ("float", "percentage"):
                number = range(row, row + height), range(left, column)
            if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
                sheet.merged.append((row, row + span - 1, left))

    def characters(text: str) -> None:
        nonlocal shown
        sheet.characters += copies * len(text.strip())
        if number and not in_comment:
            shown = shown[:255] + text

    def end(tag: str) -> None:
        nonlocal in_comment
        in_comment &= tag != "office:annotation"

    _parse(archive, "content.xml", start, characters, end)
    finish_number()
    for scan in scans.values():
        scan.doubt_zeros()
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
    end: Callable[[str], None] | None = None,
) -> None:
    def refuse(*_: object) -> None:
        raise expat.ExpatError("it declares entities, as no spreadsheet program does")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.EndElementHandler, parser.EntityDeclHandler = end, refuse
    with archive.open(part) as file:
        parser.ParseFile(file)
