"""Number formats that carry meaning: a bound such as ">", a percent sign, or any other text."""

import operator
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from bsjax.io.tables.flags import mentions_runout
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.notation import parse
from bsjax.io.tables.options import listing

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|(?i:general)|[eE][+-]|.', re.DOTALL)
_CONDITION = re.compile(r"\[([<>=]{1,2}) *(-?\d+\.?\d*(?:[eE][+-]?\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
PLAIN = "0"


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[tuple[re.Match[str] | None, str]]:
    """Each section's condition, and what it shows with one 0 for the digits (ECMA-376, part 1, 18.8.31)."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code[:255]):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    found = []
    for tokens in sections[:3]:  # A fourth is for text.
        digits = [k for k, token in enumerate(tokens) if token.lower() in ("0", "#", "?", "general", "@")]
        first, last = (digits[0], digits[-1]) if digits else (len(tokens), len(tokens))
        shown = _literal(tokens[:first]) + PLAIN * bool(digits) + _literal(tokens[last + 1 :])
        condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        found.append((condition, shown.strip("- ") or PLAIN))
    return found


def _literal(tokens: list[str]) -> str:
    """The text that these tokens print, without colours, padding and separators."""
    printed = [token for token in tokens if token[0] not in "[_*,."]
    return "".join(t[1:-1] if t[0] == '"' else t[1:] if t[0] == "\\" else t for t in printed)


def adds_text(code: str) -> bool:
    """Whether a format may show more than the digits of a number that is not negative."""
    sections = _sections(code)
    return any(shown != PLAIN and (k != 1 or sections[0][0]) for k, (_, shown) in enumerate(sections))


def shown_as(code: str, value: float) -> str:
    """How a format shows a number, with 0 for its digits.

    >>> shown_as('[>=1E7]">"#,##0;#,##0', 2e7), shown_as('[>=1E7]">"#,##0;#,##0', 5e4), shown_as("0.00%", 0.5)
    ('>0', '0', '0%')
    """
    sections = _sections(code)
    if any(condition for condition, _ in sections):
        for condition, shown in sections:
            if condition is None or _COMPARISONS.get(condition[1], operator.eq)(value, float(condition[2])):
                return shown
        return PLAIN
    if value < 0 and sections[1:]:  # That section spells the sign, as a minus or as brackets.
        return re.sub(r"[-()]", "", sections[1][1])
    return sections[2 if value == 0 and sections[2:] else 0][1]


def apply_formats(cells: np.ndarray, formats: Iterable[tuple[int, int, str]]) -> dict[int, dict[int, str]]:
    """Write out each number that is shown as a bound, and give the other added texts by column and row."""
    others: dict[int, dict[int, str]] = {}
    for i, j, code in formats:
        if i >= cells.shape[0] or j >= cells.shape[1] or isinstance(value := cells[i, j], str):
            continue
        shown = shown_as(code, value)
        before, _, after = shown.partition(PLAIN)
        number = parse(shown) or (parse(before + PLAIN) if after.strip().isalpha() else None)
        if number and number.bound:
            # With an exponent, a point cannot be taken for a separator of thousands.
            digits = show(value) + "e0" * bool(re.fullmatch(r"\d+\.\d+", show(value)))
            cells[i, j] = "<>"[number.bound > 0] + digits
        elif shown not in (PLAIN, "+" + PLAIN):
            others.setdefault(j, {})[i] = shown
    return others


def warn_of_formats(table: SourceTable, columns: Iterable[int]) -> None:
    """Warn where what the sheet shows in one of these columns is not what is read."""
    for j in (j for j in columns if j in table.grid.formats):
        added, cells = table.grid.formats[j], table.grid.cells[:, j]
        rows = {added.get(i, PLAIN): i for i in table.kept[::-1].tolist() if not isinstance(cells[i], str)}
        if percent := [i for shown, i in rows.items() if "%" in shown]:
            i = min(percent)
            table.warnings.append(
                f"row {i + 1}, {table.title(j)}: the cell has a percent format and is read as its stored "
                f"value, {cells[i]:g}. Levels and results are on that scale. For percentages, give the cells "
                "a plain format and type the numbers that they should hold"
            )
        elif len(rows) > 1 or any(mentions_runout(shown) or PLAIN not in shown for shown in rows):
            table.warnings.append(
                f"{table.title(j)} has cell formats that show its numbers like {listing(sorted(rows))}, and "
                "only the stored numbers are read. If a format marks a runout or a unit, put that in the "
                "cells themselves"
            )
