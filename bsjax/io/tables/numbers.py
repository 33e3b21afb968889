"""Turning columns into numbers: which mark is the decimal one, and which cells are bad."""

import re
from typing import NamedTuple

import numpy as np

from bsjax.io.tables import names
from bsjax.io.tables.grid import UNCALCULATED, Cell, Table, show
from bsjax.io.tables.notation import MISSING, Number, parse
from bsjax.io.tables.options import quoted

_NOT_PLAIN = str.maketrans("", "", "0123456789eE+-\n")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|.*\d:\d\d|\d{1,2}[-. ]+[A-Za-z]{3}$|#DATE")
_MARK_NAMES = {".": "point", ",": "comma"}


class Column(NamedTuple):
    """A column's values, their bounds (see :class:`Number`), and a unit that every cell carries."""

    values: np.ndarray
    bounds: np.ndarray
    unit: str


class _Readings(NamedTuple):
    """A column read with each decimal mark; NaN where a cell cannot be read so."""

    by_mark: dict[str, np.ndarray]
    bounds: np.ndarray
    unit: str

    def needs(self, mark: str) -> np.ndarray:
        """The rows that can be read with this mark only."""
        return np.isnan(self.by_mark[_other(mark)])

    @property
    def doubtful(self) -> np.ndarray:
        point, comma = self.by_mark.values()
        return (point != comma) & ~np.isnan(point) & ~np.isnan(comma)


def read_numbers(table: Table, roles: dict[int, str]) -> dict[int, Column]:
    """Read some columns together, since one may show the decimal mark of another."""
    readings = {j: _readings(table, j, role) for j, role in roles.items()}
    shown = {mark for column in readings.values() for mark in ".," if column.needs(mark).any()}
    return {
        j: Column(column.by_mark[_mark(table, j, column, shown)], column.bounds, column.unit)
        for j, column in readings.items()
    }


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _readings(table: Table, j: int, role: str) -> _Readings:
    # A merged life is one specimen's, however many rows it spans.
    cells = table.column(j, spread=role == "x").tolist()
    if plain := _plain(cells):
        return plain
    unit = _common_unit(cells)
    open_end = {"lower": Number(0.0, 0.0), "upper": Number(np.inf, np.inf)}.get(role)
    index = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    found = np.full((len(index), 3), np.nan)
    for cell, k in index.items():
        number = parse(cell.removesuffix(unit).rstrip()) if isinstance(cell, str) else Number(cell, cell)
        if number is None and cell.casefold() in MISSING:
            number = open_end
        if number is not None:
            found[k] = number
    point, comma, bounds = found[np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))].T
    bad = np.isnan(bounds)
    if bad.any():
        table.refuse(bad, j, _fault(cells[bad.argmax()], table.names[j]))
    return _Readings({".": point, ",": comma}, bounds.astype(np.int8), unit)


def _plain(cells: list[Cell]) -> _Readings | None:
    """The quick way, for a column of stored numbers, or of bare ones that show their decimal mark."""
    kinds, marks = set(map(type, cells)), set()
    if kinds == {str}:
        text = "\n".join(cells) + "\n"  # type: ignore[arg-type]
        marks = set(text.translate(_NOT_PLAIN))
        if marks not in (set(), {"."}, {","}) or text.count("\n") != len(cells):
            return None
        if marks and not re.search(r"[.,](?!\d{3}\n)|(?<!\d)0[.,]|\d{4}[.,]", text):
            return None
        cells = list(text.replace(",", ".").split("\n")[:-1]) if "," in marks else cells
    elif kinds != {float}:
        return None
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    by_mark = {".": values, ",": values}
    for mark in marks:
        marked = np.fromiter(("." in cell for cell in cells), bool, len(cells))  # type: ignore[operator]
        by_mark[_other(mark)] = np.where(marked, np.nan, values)
    return _Readings(by_mark, np.zeros(len(cells), np.int8), "")


def _common_unit(cells: list[Cell]) -> str:
    match = re.search(r"\d ?([^\d\s.,]\D{0,15})$", show(cells[0]))
    if not (match and names.is_measure(match[1])):
        return ""
    return match[1] if all(isinstance(cell, str) and cell.endswith(match[1]) for cell in cells) else ""


def _fault(cell: str, name: names.Name) -> str:
    if cell == UNCALCULATED:
        return "the formula was saved without its value; open the workbook in a spreadsheet and save it again"
    if not cell:
        return "the value is missing"
    if cell.casefold() in MISSING:
        return "{} marks a missing value"
    if cell == name.text:
        return "{} repeats the header, as if a second table began here"
    if _DATE.match(cell):
        return "{} is a date or a time, not a number"
    return "{} is a spreadsheet error" if re.fullmatch(r"#[A-Z/0]+[!?]?", cell) else "{} is not a number"


def _mark(table: Table, j: int, column: _Readings, shown: set[str]) -> str:
    say, given = table.options.say, table.options.decimal
    if given:
        table.refuse(column.needs(_other(given)), j, f"{{}} is not a number with {say('decimal', given)}")
        return given
    own = [mark for mark in ".," if column.needs(mark).any()]
    if len(own) == 2:
        usual = max(own, key=lambda mark: column.needs(mark).sum())
        i = int(column.needs(usual).argmax())
        example = f"{quoted(show(table.column(j)[i]))} in row {table.rows[i]}"
        problem = f"{{}} does not go with {example}, which needs a decimal {_MARK_NAMES[usual]}"
        table.refuse(column.needs(_other(usual)), j, problem, "Write the whole column one way")
    doubtful = column.doubtful
    if not doubtful.any():
        return own[0] if own else "."

    point, comma = (values[doubtful] for values in column.by_mark.values())
    evidence = own or sorted(shown)
    if len(evidence) == 1 and _is_credible(column, evidence[0], bool(own)):
        return evidence[0]
    if (
        not own
        and "," not in shown
        and (abs(point) < abs(comma)).all()
        and _points_are_decimal(table, j, column)
    ):
        return "."
    i = int(doubtful.argmax())
    raise ValueError(
        f"{table.place(i, j)}: {quoted(show(table.column(j)[i]))} may be {show(float(point[0]))} or "
        f"{show(float(comma[0]))}, and nothing in the table settles it. "
        f"Pass {say('decimal', '.')} for the first or {say('decimal', ',')} for the second"
    )


def _is_credible(column: _Readings, mark: str, own: bool) -> bool:
    """One mistyped "2,5" must not turn its neighbours, "2.247" and the like, into thousands."""
    values, rival = abs(column.by_mark[mark]), abs(column.by_mark[_other(mark)])
    grouped = column.doubtful & (values > rival)
    sure = values[~grouped & (values > 0) & (values < np.inf)]
    if not grouped.any() or not (own or len(sure)):
        return True
    # Thousands are credible if they lie nearer the largest other value than the decimals do.
    return len(sure) > 0 and bool(sure.max() >= np.sqrt(values[grouped] * rival[grouped]).min())


def _points_are_decimal(table: Table, j: int, column: _Readings) -> bool:
    """Whether "1.234" can be taken at face value where nothing shows the mark."""
    if table.grid.delimiter in (",", ";"):
        return table.grid.delimiter == ","
    name = table.names[j]
    whole_cycles = (name.has(names.CYCLES) or name.key == "n" or name.unit == "cycles") and (
        name.unit.casefold() in ("", "cycles", "n")
    )
    others = abs(column.by_mark["."][~column.doubtful])
    beside_hundreds = (others[others < np.inf] > 10 * abs(column.by_mark["."][column.doubtful]).min()).any()
    return not (whole_cycles or beside_hundreds)
