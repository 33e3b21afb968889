"""Finding the table in a grid: titles, the header, a row of units, the data and notes."""

import re
from typing import NamedTuple

import numpy as np

from bsjax.io.tables import limits, names
from bsjax.io.tables.grid import Cell, Grid, SourceTable, show
from bsjax.io.tables.notation import MISSING, is_number
from bsjax.io.tables.options import Options, quoted, several
from bsjax.io.tables.wide import level_headings

_COMMENT = ("```", "# ", "// ")
_NOTE = re.compile(r"(notes?|source|remarks?|comments?)\b|end( of \w+)?$|\D\S*\s+\S+\s+\S", re.IGNORECASE)


class LeadingRow(NamedTuple):
    """One of the first rows that are not empty."""

    at: int
    cells: list[Cell]
    texts: list[str]
    numbers: int

    @property
    def like_data(self) -> bool:
        """Whether it has too many numbers for a line such as "Stress ratio, 0.1"."""
        return self.numbers > len(self.texts)

    @property
    def like_units(self) -> bool:
        return not self.numbers and all(map(names.is_unit, self.texts))


def holds_data(grid: Grid, options: Options) -> bool:
    """Whether a sheet may be the one to read, as a page of notes or settings is not."""
    head = _head(grid, np.flatnonzero((grid.cells != "").any(axis=1)))
    if sum(row.like_data for row in head) > 1:
        return True
    return any(any(_score(row, options)[:2]) for row in _candidates(head))


def find_table(grid: Grid, options: Options) -> SourceTable:
    """The table in a grid. Every row that is left out is recorded with the reason."""
    filled = grid.cells != ""
    counts = filled.sum(axis=1)
    if not counts.any():
        raise ValueError("it is empty")
    asked = sorted(set(several(options.skip)))
    if asked and not 1 <= asked[0] <= asked[-1] <= len(counts):
        raise ValueError(f"{options.say('skip')} names a row that is not among 1 to {len(counts)}")
    live = counts > 0
    live[np.array(asked, dtype=int) - 1] = False
    lone = np.flatnonzero(live & (counts == 1) & filled[:, 0])
    comments = [
        i
        for i, cell in zip(lone.tolist(), grid.cells[lone, 0].tolist(), strict=True)
        if isinstance(cell, str) and cell.startswith(_COMMENT) and i + 1 != options.header
    ]
    live[comments] = False
    rows = np.flatnonzero(live)

    header = _header(grid, rows, options)
    head = _head(grid, rows if header is None else rows[rows > header])
    headings = [""] * grid.cells.shape[1] if header is None else list(map(show, grid.cells[header]))
    if header is None:
        opening = next((k for k, row in enumerate(head) if not _is_title(row)), len(head))
    else:
        opening = next((k for k, row in enumerate(head[:2]) if not _is_units(row, headings)), len(head[:2]))
    unit_rows = [] if header is None else head[:opening]
    if opening == len(head):
        raise ValueError("it has no rows of data" + (" below the header" if header is not None else ""))
    kept = rows[rows >= head[opening].at]
    end = len(kept)
    wide = sum(map(bool, headings)) > 1 or counts[kept[0]] > 1
    while wide and end > 1 and counts[kept[end - 1]] == 1 and _is_note(grid.cells[kept[end - 1]]):
        end -= 1
    if end > limits.MAX_ROWS:
        raise ValueError(f"it has {end:,} rows of data, past the limit of {limits.MAX_ROWS:,}")

    units = [
        " ".join(text for row in unit_rows if (text := show(row.cells[j])).strip("-:= ") not in ("", heading))
        for j, heading in enumerate(headings)
    ]
    top = kept[0] if header is None else header
    skipped = {
        "title": (rows[rows < top] + 1).tolist(),
        "units": [row.at + 1 for row in unit_rows],
        "empty": (np.flatnonzero(counts[top : kept[end - 1]] == 0) + top + 1).tolist(),
        "note": sorted(i + 1 for i in [*comments, *kept[end:].tolist()]),
        "asked": asked,
    }
    columns = list(map(names.name_of, headings, units))
    table = SourceTable(
        grid, columns, kept[:end], skipped, options, header=None if header is None else header + 1
    )
    if grid.widths is not None:
        _check_widths(table, grid.widths[table.kept], filled[table.kept])
    return table


def _head(grid: Grid, rows: np.ndarray) -> list[LeadingRow]:
    """The rows among which the header is sought: up to a good run of data."""
    head, run = [], 0
    for i in rows[: limits.ROWS_AROUND_DATA].tolist():
        cells = grid.cells[i].tolist()
        texts = [cell for cell in cells if cell != "" and not is_number(cell)]
        head.append(LeadingRow(i, cells, texts, len(cells) - cells.count("") - len(texts)))
        run = run + 1 if head[-1].like_data else 0
        if run == 30:
            break
    return head


def _candidates(head: list[LeadingRow]) -> list[LeadingRow]:
    """The rows that could be the header: those with names, and with numbers soon after."""
    found = []
    for k, row in enumerate(head):
        # A header may have a number among its names, as in "Stress, Cycles, 2024".
        if row.numbers and not (
            len(row.texts) > 1
            and _lives(row)
            and k + 1 < len(head)
            and any(
                names.response_rank(names.name_of(show(above))) == 2 and below != "" and is_number(below)
                for above, below in zip(row.cells, head[k + 1].cells, strict=True)
            )
        ):
            continue
        under_names = k and not head[k - 1].numbers and len(head[k - 1].texts) >= len(row.texts) > 1
        if any(later.numbers for later in head[k + 1 : k + 5]) and not (under_names and row.like_units):
            found.append(row)
    return found


def _lives(row: LeadingRow) -> bool:
    found = map(names.name_of, row.texts)
    return any(names.response_rank(name) or names.end_of_interval(name) for name in found)


def _score(row: LeadingRow, options: Options) -> tuple[int, bool, int, int]:
    found = list(map(names.name_of, row.texts))
    asked = [name for _, name in options.columns() if isinstance(name, str)]
    answered = sum(any(names.likeness(text, name) for name in found) for text in asked)
    return answered, _lives(row), sum(map(names.is_known, found)), len(found)


def _header(grid: Grid, rows: np.ndarray, options: Options) -> int | None:
    if options.header is not None:
        if options.header and options.header - 1 not in rows:
            raise ValueError(f"{options.say('header', options.header)} names a row that is empty or skipped")
        return options.header - 1 if options.header else None
    head = _head(grid, rows)
    if not any(row.numbers for row in head):
        return max(head, key=lambda row: _score(row, options)).at if head else None
    first = next(k for k, row in enumerate(head) if row.numbers)
    above = [row for row in head[:first] if not row.like_units]
    if above and level_headings(above[-1].texts):
        return above[-1].at
    # A title such as "Fatigue life of the welds" may name a life too, but it does not span the data.
    candidates = _candidates(head)
    spanning = [row for row in candidates if len(row.texts) > 1]
    if spanning and any(row.numbers + len(row.texts) > 1 for row in head if row.at > spanning[-1].at):
        candidates = spanning
    best: LeadingRow | None = None
    for row in candidates:
        if best is None or _score(row, options) > _score(best, options):
            best = row
        elif _score(row, options) == _score(best, options) and not row.like_units:
            same_block = not any(other.numbers for other in head if best.at < other.at < row.at)
            best = row if same_block and not any(map(_is_spoilt_value, row.texts)) else best
    if best is None:
        return None
    answered, _, known, size = _score(best, options)
    above = [row for row in head if row.at < best.at]
    first_data = next(row for row in head if row.at > best.at and row.numbers)
    if not (answered or known):
        if any(row.like_data for row in above) or all(map(_is_spoilt_value, best.texts)):
            return None
        if size == 1 and first_data.numbers > 1:
            return None
    elif size == 1 and not answered and _is_spoilt_value(best.texts[0]):
        return None
    rivals = [row for row in candidates if row.at < best.at and _heads_lives(row, above)]
    if stray := next((row for row in above if row.like_data), rivals[0] if rivals else None):
        raise ValueError(
            f"row {best.at + 1} looks like the header, but there are data above it, from row {stray.at + 1}. "
            f"Pass {options.say('header', best.at + 1)} to read what is below it only, or keep one table"
        )
    return best.at


def _heads_lives(row: LeadingRow, rows: list[LeadingRow]) -> bool:
    columns = [j for j, cell in enumerate(row.cells) if names.response_rank(names.name_of(show(cell))) == 2]
    return any(r.cells[j] != "" and is_number(r.cells[j]) for r in rows if r.at > row.at for j in columns)


def _is_spoilt_value(text: str) -> bool:
    """Whether a text is more likely a bad first value than a name or a title."""
    if text.casefold() in MISSING or re.fullmatch(r"#[A-Z/0]+[!?]?|run.?out|RO", text):
        return True
    return bool(re.fullmatch(r"(?:[<>~+-]|(?i:ca|approx|about)\.? ?)?\d[^ ]*( \S+)?", text)) and text != "2Nf"


def _is_title(row: LeadingRow) -> bool:
    return not row.numbers and len(row.texts) == 1 and not _is_spoilt_value(row.texts[0])


def _is_units(row: LeadingRow, headings: list[str]) -> bool:
    scales = [cell for cell in row.cells if re.fullmatch(r"10\^\d|10[\u00b3\u2076]", show(cell))]
    if row.numbers > len(scales) or not row.texts:
        return False
    units = [names.is_unit(text) or text in headings for text in row.texts]
    # A sure unit vouches for words beside it, such as "label". A dash may be a missing value, and does not.
    sure = any(names.is_measure(text.strip("()[]")) for text in row.texts)
    return (all(units) and not scales) or (
        sure and not any(_is_spoilt_value(t) for t in row.texts if not names.is_unit(t))
    )


def _is_note(cells: np.ndarray) -> bool:
    return isinstance(cells[0], str) and bool(_NOTE.match(cells[0]))


def _check_widths(table: SourceTable, widths: np.ndarray, filled: np.ndarray) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    grid = table.grid
    assert grid.widths is not None
    if table.header is None:
        sizes, often = np.unique(widths, return_counts=True)
        expected, source = int(sizes[often.argmax()]), "most rows have"
        named = expected
    else:
        expected, source = int(grid.widths[table.header - 1]), "the header has"
        named = max(j + 1 for j, name in enumerate(table.names) if name.text)

    bad = np.asarray(filled[:, expected:].any(axis=1))
    if widths.min() < widths.max() and not filled[:, named - 1].all():
        bad |= widths > max(expected, widths.min())  # An empty last cell leaves room for a split number.
    if grid.delimiter == "," and named < expected:
        bad |= np.array([cell[:1].isdigit() for cell in grid.cells[table.kept, named]])
    # Rows may stop short of a column of remarks or of a level's lives, but not of another of numbers.
    levels = {} if grid.delimiter == " " else level_headings([name.text for name in table.names], bare=True)
    for j in range(int(widths.min()), named):
        if j not in levels and any(cell != "" and is_number(cell) for cell in table.distinct(j, 100)):
            bad |= widths <= j
    if bad.any():
        i = int(bad.argmax())
        line = (grid.delimiter or "").join(grid.cells[table.kept[i], : widths[i]])
        split = grid.delimiter == "," and widths[i] > named
        cause = "A number with a comma in it needs quotation marks. " if split else ""
        remedy = table.usual_remedy(bad)
        if bad.all():
            remedy = (
                f"Separate all cells in one way, or say how with {table.options.say('delimiter')}; "
                f"or pass {table.options.say('header')} if another row is the header"
            )
        raise ValueError(
            f"row {table.rows[i]} has {widths[i]} {'cell' if widths[i] == 1 else 'cells'} where {source} "
            f"{named}: {quoted(line)}. {cause}{remedy}"
        )
