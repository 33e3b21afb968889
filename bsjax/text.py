"""A title, tables and notes, as text for a terminal and as HTML for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """Rows of which the first is the header, and how many columns at the left hold words."""

    rows: Sequence[tuple[str, ...]]
    words: int = 1


class Summary(NamedTuple):
    """A title, a table whose first row is its header, and sentences to go below."""

    title: str
    table: list[tuple[str, ...]]
    notes: list[str]


class Printout(NamedTuple):
    """All that is shown of a result. The title may be empty."""

    title: str
    tables: Sequence[TextTable]
    notes: Sequence[str]


class Tabulated:
    """Gives a class with a ``_printout`` its text and its HTML."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._printout())

    def _repr_html_(self) -> str:
        return as_html(*self._printout())


class Printable(Tabulated):
    """A result of one table, which its public ``summary`` returns."""

    def summary(self) -> Summary:
        """The title, table and notes that printing shows."""
        raise NotImplementedError

    def _printout(self) -> Printout:
        title, table, notes = self.summary()
        return Printout(title, [TextTable(table)], notes)

    def __repr__(self) -> str:
        title, tables, notes = self._printout()
        return as_text(title, tables, [textwrap.fill(note, 100, break_on_hyphens=False) for note in notes])


def aligned(table: Sequence[tuple[str, ...]], left: Sequence[int] = (0,)) -> list[str]:
    """The lines of a table, with these columns to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    flush_left = {index % len(widths) for index in left} if widths else set()
    return [
        "  ".join(
            cell.ljust(width) if i in flush_left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    ]


def as_text(title: str, tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """The title, the tables indented and in aligned columns, and a line for each note."""
    blocks = [
        "\n".join("  " + line for line in aligned(rows, range(words))) for rows, words in tables if rows
    ]
    return "\n".join(filter(None, [title, "\n\n".join(blocks), *notes]))


def as_html(title: str, tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """The same as HTML, with all text escaped."""

    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    parts = [f"<p><b>{html.escape(title)}</b></p>"] if title else []
    for header, *rows in (table.rows for table in tables if table.rows):
        parts.append(f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>")
    parts += [f"<p>{html.escape(note)}</p>" for note in notes]
    # The classes keep a notebook from reading a dollar sign in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
