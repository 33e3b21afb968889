"""Writing tidy CSV: numbers come back exactly, and a spreadsheet runs none of the text."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from bsjax.io.atomic import write_atomically

TidyTable: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]
"""A dict of columns, or one dict for each row."""

# A spreadsheet set to another separator starts a new cell at a semicolon, a tab or a line break, quoted or
# not. Some also run the full-width forms of these signs.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "\u00a0]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def write_csv(path: str | os.PathLike[str], table: TidyTable) -> None:
    """Write :func:`csv_text` to ``path``, whole or not at all."""
    text = csv_text(table)
    # Without the mark, Excel reads UTF-8 as the local code page.
    write_atomically(path, text if text.isascii() else "\ufeff" + text)


def csv_text(table: TidyTable) -> str:
    """A table as CSV with one header line.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. None, and a key that a row
    lacks, give an empty cell.

    >>> print(csv_text({"group": ["=1+1", "steel, hot"], "b10": [0.1 + 0.2, float("inf")]}), end="")
    group,b10
    '=1+1,0.30000000000000004
    "steel, hot",Inf
    """
    columns = _columns(table)
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    # A row of one empty cell is quoted, since readers skip an empty line.
    return "".join((",".join(map(_cell, row)) or '""') + "\n" for row in rows)


def _columns(table: TidyTable) -> dict[str, list[Any]]:
    if isinstance(table, Mapping):
        columns = {name: _listed(name, values) for name, values in table.items()}
    else:
        rows = list(table)
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
    if not columns:
        raise ValueError("the table has no columns")
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"the columns differ in length: {lengths}")
    return columns


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes) or getattr(values, "ndim", 1) != 1:
        raise ValueError(f"column {name!r} must have one value for each row")
    return values.tolist() if hasattr(values, "tolist") else list(values)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, str | int | float) and getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float):
        if math.isfinite(value):
            return repr(float(value))
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    text = str(value)
    if not _PLAIN_NUMBER.fullmatch(text):
        text = _FORMULA.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
