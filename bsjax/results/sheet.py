"""Results that print as a title, a table and some notes."""

import html
import textwrap

from bsjax.results.display import Summary, aligned


class Sheet:
    """Gives a class with a ``summary`` its text for a terminal and its HTML for a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, table, notes = self.summary()
        below = [textwrap.fill(note, 100, subsequent_indent="  ", break_on_hyphens=False) for note in notes]
        return "\n".join([title, *("  " + line for line in aligned(table)), *below])

    def _repr_html_(self) -> str:
        title, table, notes = self.summary()
        rows = (
            "".join(f"<t{'d' if i else 'h'}>{html.escape(cell)}</t{'d' if i else 'h'}>" for cell in row)
            for i, row in enumerate(table)
        )
        body = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        above = f"<p><b>{html.escape(title)}</b></p>"
        # The classes keep a notebook from reading a dollar sign in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{above}{body}{below}</div>'
