"""Splitting text into cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import numpy as np

from bsjax.io.tables import limits, names
from bsjax.io.tables.flags import meaning
from bsjax.io.tables.grid import Grid
from bsjax.io.tables.notation import is_number, parse
from bsjax.io.tables.options import Options, quoted

_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": "\0"}
_ONE_COLUMN = "\0"  # No text that gets here holds one.
_SAMPLE_LINES = 200
_BLOCK = 1 << 20
_BATCH = 500
# What is left in a cell when a line is split at the wrong character.
_DEBRIS = re.compile(r"\d\s*[;\t|]|[;\t|]\s*[\d>]|\d,\S|\S,\d|^[\d.,]+ +[\d.,]+( |$)|^[\d.]+,( |$)")


def split_text(text: str, options: Options) -> Grid:
    """The cells of delimited text. Row numbers are those that a spreadsheet would show."""
    lines = text.count("\n") + (not text.endswith("\n"))
    limits.check_shape(lines)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    if options.delimiter is not None:
        delimiter = _SPELLED.get(options.delimiter, options.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"{options.say('delimiter')} is one character, 'tab', 'space' or 'none'")
    else:
        delimiter = declared[1] if declared else _detect(text, options)
    if delimiter != " " and text.count(delimiter) > limits.MAX_CELLS:
        raise ValueError(f"it has more cells than the limit of {limits.MAX_CELLS:,}")

    fields: list[str] = []
    sizes: list[int] = []
    rows = _rows(_lines(text), delimiter)
    try:
        while batch := list(islice(rows, _BATCH)):
            sizes += map(len, batch)
            fields += map(str.strip, chain.from_iterable(batch))
            if len(fields) > limits.MAX_CELLS:
                break
    except csv.Error:
        raise ValueError(
            f"a cell in row {len(sizes) + 1} or soon after is longer than {csv.field_size_limit():,} "
            "characters; look for a quotation mark that is never closed"
        ) from None
    widths = np.array(sizes, dtype=np.int64)
    width = int(widths.max(initial=1))
    limits.check_shape(len(widths), width, len(fields))
    cells = np.fromiter(fields, object, len(fields))
    if len(cells) < len(widths) * width:
        ragged, cells = cells, np.full(len(widths) * width, "", dtype=object)
        cells[(np.arange(width) < widths[:, None]).ravel()] = ragged
    if len(widths) < lines:
        _check_quotes(text, delimiter)
    return Grid(cells.reshape(-1, width), widths, None if delimiter == _ONE_COLUMN else delimiter)


def _lines(text: str) -> Iterator[str]:
    """The lines, a block at a time, so that no second copy of a large file is held."""
    cuts = [0]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + _BLOCK) + 1 or len(text))
    return chain.from_iterable(io.StringIO(text[start:stop]) for start, stop in pairwise(cuts))


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        return map(_rejoin, csv.reader(lines, delimiter=" ", skipinitialspace=True))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rejoin(row: list[str]) -> list[str]:
    """Mend a header that was split at spaces: drop a comment sign, and give units back to their names."""
    if row[:1] == ["#"] and not any(map(is_number, row)):
        row = row[1:]
    levels, units = row[::2], row[1::2]
    if (
        len(units) > 1
        and units == units[:1] * len(levels)
        and names.measured_by(units[0])
        and all(map(is_number, levels))
    ):
        return [f"{level} {units[0]}" for level in levels]
    mended: list[str] = []
    for cell in row:
        if cell[:1] in ("(", "[") and mended and mended[-1][:1].isalpha():
            mended[-1] += " " + cell
        else:
            mended.append(cell)
    return mended


def _detect(text: str, options: Options) -> str:
    sample = text[:_BLOCK].split("\n")[: -1 if len(text) > _BLOCK else None]
    lines = [line[:2000] for line in islice(filter(str.strip, sample), _SAMPLE_LINES)]
    if _is_one_column(lines, options):
        return _ONE_COLUMN
    scores = {mark: _score(lines, mark) for mark in "\t;|," if any(mark in line for line in lines)}
    best = max(scores, key=scores.__getitem__, default=_ONE_COLUMN)
    if best == "\t" and _mixes_tabs_and_spaces(lines):
        return " "
    if best == "\t" or scores.get(best, (0, 0))[0] > 0:
        return best
    scores[_ONE_COLUMN] = _score(lines, _ONE_COLUMN)
    # A stray space in a single column is a bad cell, not a second column.
    split_rows = sum(len(row) > 1 and any(map(is_number, row)) for row in _rows(lines, " "))
    if split_rows > sum(is_number(line.strip()) and " " not in line.strip() for line in lines):
        scores[" "] = _score(lines, " ")
    return max(scores, key=scores.__getitem__)


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether any white space gives a regular table, where tabs alone do not."""
    rows = [next(_rows([line], " ")) for line in lines]
    data = [i for i, row in enumerate(rows) if any(map(is_number, row))]
    if not data:
        return False
    width, start, stop = len(rows[data[-1]]), data[-1], data[-1] + 1
    while start - 1 in data and len(rows[start - 1]) == width:
        start -= 1
    # A title may hold a number too, but then a header of the same width lies between it and the data.
    if start and (start - 1 in data or len(rows[start - 1]) != width):
        return False
    if any(len({is_number(row[j]) for row in rows[start:stop]}) > 1 for j in range(width)):
        return False
    by_tabs = [line.split("\t") for line in lines[max(0, start - 1) : stop]]
    if all(len(row) == width for row in by_tabs):
        return False
    joined = [cell.split() for row in by_tabs[bool(start) :] for cell in row if not is_number(cell.strip())]
    two_values = any(len(parts) > 1 and all(is_number(p) or meaning(p) for p in parts) for parts in joined)
    return two_values or len({tuple(bool(cell.strip()) for cell in row) for row in by_tabs}) > 1


def _score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How many numbers a delimiter sets free, less a penalty for those it leaves stuck; then rows split."""
    rows = [row for line in lines for row in _rows([line], delimiter)]
    cells = [cell.strip() for row in rows for cell in row]
    numbers = sum(1 if is_number(cell) else -3 if _DEBRIS.search(cell) else 0 for cell in cells)
    return numbers, sum(len(row) > 1 for row in rows)


def _is_one_column(lines: list[str], options: Options) -> bool:
    """Whether each line is one number. A comma or a space in it could also part two columns."""
    texts = [line.strip(" ") for line in lines if not line.startswith("```")]
    first = next((i for i, text in enumerate(texts) if is_number(text)), len(texts))
    body, heading = texts[first:], texts[first - 1] if first else ""
    numbers = [text for text in body if is_number(text)]
    if not body or any(
        re.search(r"\d.*[,;\t|]|[,;\t|].*\d|\w[,;\t|]\w", text) for text in set(body) - set(numbers)
    ):
        return False
    mark = next((mark for mark in ", " if any(re.search(rf"\d{mark}\d", text) for text in numbers)), None)
    above = [text for text in texts[:first] if not names.is_unit(text) or text == texts[0]] or [heading]
    if any(re.search(r"\w\s*[;\t|]\s*\w", text) for text in (heading, above[-1])):
        return False
    if mark is None:
        return not re.search(r"\w,\w", heading) and len(numbers) > len(body) / 2
    if len(numbers) < len(body) and mark == " ":
        return False
    parts = next(_rows([heading], mark), [])
    uniform = len({text.count(mark) for text in numbers}) == 1
    if mark == "," and len(parts) > 1:
        # "Strength, MPa" above "12,5" is how much of the world heads one column.
        if not (len(parts) == 2 and ", " in heading and names.is_measure(parts[1].strip())):
            return False
        if names.response_rank(names.name_of(parts[1])) and not names.response_rank(names.name_of(parts[0])):
            return False
    elif not uniform:
        return True
    elif mark == " " and len(parts) == numbers[0].count(" ") + 1:
        if names.covariate_rank(names.name_of(heading)) or any(
            names.covariate_rank(names.name_of(part)) == 2 for part in parts
        ):
            return False
    elif names.response_rank(names.name_of(heading)) or options.y == heading:
        return True
    readings = [parse(text) for text in numbers]
    decimal = options.decimal or ("," if all(n and n.comma is not None for n in readings) else ".")
    if options.decimal:
        return all(n and (n.comma if decimal == "," else n.point) is not None for n in readings)
    example = next(text for text in numbers if mark in text)
    raise ValueError(
        f"{quoted(example)} may be one number or several columns. Pass {options.say('decimal', decimal)} "
        f"if it is one number, or {options.say('delimiter', 'space' if mark == ' ' else mark)} if not"
    )


def _check_quotes(text: str, delimiter: str) -> None:
    """A cell may hold line breaks, but a stray quotation mark must not swallow rows of data."""
    for i, row in enumerate(_rows(_lines(text), delimiter)):
        for cell in row:
            if "\n" not in cell:
                continue
            for line in cell.split("\n")[1:]:
                parts = [part.strip() for part in line.split(delimiter)]
                if len(parts) >= min(2, len(row)) and any(map(is_number, parts)):
                    raise ValueError(
                        f"row {i + 1}: a quotation mark is not closed on its line, so that one cell takes "
                        f"in the row {quoted(line)}; remove the mark"
                    )
