"""What a column's cells look like, whatever its name. A long column is judged by a sample."""

import re
from typing import Any

import numpy as np

from bsjax.io.tables import names
from bsjax.io.tables.grid import Cell, SourceTable, show
from bsjax.io.tables.notation import MISSING, is_number, parse

_SAMPLE = 200
_ROWS = 2000
_MONTH = r"(?:jan|feb|f.v|m.r|apr|avr|abr|ma[yi]|ju[nli]|au[gq]|ao.|ago|sep|o[ck]t|nov|d.[cz]|ene)[^\W\d]*\.?"
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{2,4}(?!\d)|\d{4}([-/.])\d{1,2}\2\d\b|.*\d:\d\d|#DATE$"
    r"|(?:19|20)\d\d-?(?:0[1-9]|1[0-2])(?:[0-3]\d)?$|\d{4}\u5e74"
    rf"|(?:\w+,? )?(?:\d{{1,2}}(?:\w\w)?[-./ ]+(?:de )?{_MONTH}|{_MONTH}[-/ ]+\d)",
    re.IGNORECASE,
)


def sample(table: SourceTable, j: int) -> list[Any]:
    """Some cells that are not empty, from all over a column."""
    cells = table.column(j)
    spaced = [cell for cell in cells[:: max(1, len(cells) // _SAMPLE)] if cell != ""]
    return spaced or cells[cells != ""][:_SAMPLE].tolist()


def sampled_rows(table: SourceTable) -> slice:
    return slice(None, None, max(1, len(table.rows) // _ROWS))


def is_numeric(table: SourceTable, j: int) -> bool:
    """Whether a column is meant to hold numbers, though some cells may be bad or carry a unit."""
    cells = sample(table, j)
    return any(is_number(c) or is_number(c.rpartition(" ")[0] or c.removesuffix("%")) for c in cells)


def _value(cell: Cell) -> float:
    if not isinstance(cell, str):
        return cell
    with_unit = re.fullmatch(r"(.*\d) ?(\D{1,15})", cell[:50])
    number = parse(cell) or (parse(with_unit[1]) if with_unit and names.is_measure(with_unit[2]) else None)
    return np.nan if number is None else next(value for value in number[:2] if value is not None)


def rough_values(table: SourceTable, j: int, rows: slice | None = None) -> np.ndarray:
    """The numbers in :func:`sampled_rows`, or NaN: good enough to judge a column by, but not to fit."""
    return np.array([_value(cell) for cell in table.column(j)[rows or sampled_rows(table)]], dtype=float)


def varies(table: SourceTable, j: int, *, blanks: bool = False) -> bool:
    """Whether a column has two different values. With ``blanks``, an empty cell is a value too."""
    cells = [cell for cell in table.distinct(j, 50) if blanks or cell != ""]
    return len({cell if np.isnan(value := _value(cell)) else value for cell in cells}) > 1


def varies_in_a_group(table: SourceTable, j: int, by: int | None) -> bool:
    if not varies(table, j, blanks=True):
        return False
    if by is None:
        return True
    pairs = set(zip(table.column(by).tolist(), table.column(j).tolist(), strict=True))
    return len(pairs) > len(table.distinct(by))


def are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == values.round()).all())


def integers(table: SourceTable, j: int) -> list[int] | None:
    """A column's first values, if they are whole numbers."""
    numbers = [parse(show(cell)) for cell in table.column(j)[:_SAMPLE]]
    values = [n.point for n in numbers if n and n.point is not None]
    return [int(v) for v in values] if values and all(v.is_integer() for v in values) else None


def numbers_the_rows(table: SourceTable, j: int) -> bool:
    values = integers(table, j) or []
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_running_number(table: SourceTable, j: int) -> bool:
    """Whether a column numbers the specimens from any start, in any order, perhaps with a few left out."""
    values = rough_values(table, j, slice(_ROWS))
    if not are_whole(values) or values.min() < 0 or len(np.unique(values)) < len(values):
        return False
    steps = np.diff(values)
    if (steps == 1).all():
        return values[0] == 1 or len(values) > (4 if 1 < values[0] < 20 else 2)  # Or they may be counts.
    return bool(len(values) >= (5 if (steps > 0).all() else 8) and np.ptp(values) < 1.5 * len(values))


def restarts(table: SourceTable, j: int) -> np.ndarray | None:
    """For a column like 1, 2, 3, 1, 2, whether each of its first rows but one starts again; else None."""
    values = rough_values(table, j, slice(_ROWS))
    again = values[1:] == 1
    return again if values[0] == 1 and (again | (np.diff(values) == 1)).all() else None


def is_identifier(table: SourceTable, j: int) -> bool:
    """Whether nearly every row has a label of its own that is no measurement."""
    cells = [cell for cell in table.column(j)[sampled_rows(table)] if show(cell).casefold() not in MISSING]
    values, rows = rough_values(table, j), len(table.rows[sampled_rows(table)])
    numbers = values[~np.isnan(values)]
    if names.ends_in_identifier(table.names[j]):  # A runout that is tested again appears twice.
        return len(set(cells)) >= 0.75 * rows and (are_whole(numbers) or not table.names[j].unit)
    if len(set(cells)) < 0.9 * rows or len(numbers) > len(cells) / 2:
        return False
    texts = list(map(show, cells))
    if any("=" in text for text in texts):  # A setting, such as R=0.1.
        return False
    lettered = texts == sorted(texts) and max(map(len, texts)) <= 2
    codes = lettered or all(re.search(r"\d", text) for text in texts)
    return (codes and rows > 2) or (rows >= 6 and not any(" " in text for text in texts))


def holds_dates(table: SourceTable, j: int) -> bool:
    texts = [text for cell in sample(table, j) if (text := show(cell)).casefold() not in MISSING]
    return bool(texts) and all(_DATE.match(text[:50]) for text in texts)


def is_proportional(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether one column is a multiple of another, to within rounding."""
    with np.errstate(all="ignore"):
        ratios = values / other
        spread = np.ptp(ratios) / abs(ratios.mean())
        return bool(len(values) > 2 and spread < min(0.02, 0.05 * np.ptp(values) / abs(values.mean())))


def rank_correlation(values: np.ndarray, other: np.ndarray) -> float:
    """Spearman's coefficient over the rows in which both are finite; 0 if either is constant there."""
    both = np.isfinite(values) & np.isfinite(other)
    ranks = []
    for column in (values[both], other[both]):
        _, level, ties = np.unique(column, return_inverse=True, return_counts=True)
        if len(ties) < 2:
            return 0.0
        ranks.append((np.cumsum(ties) - ties / 2)[level])
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1])
