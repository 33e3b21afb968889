"""A fit as text for a terminal and as HTML for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from bsjax.fitting import Estimate, Status
from bsjax.fitting.estimate import advice
from bsjax.numerics.tracing import is_concrete


class Summary(NamedTuple):
    """What is shown of a fit: a title, a table whose first row is its header, and sentences to go below."""

    title: str
    table: list[tuple[str, ...]]
    notes: list[str]


def summarise(fit: Estimate) -> Summary:
    leaves = jax.tree.leaves(fit)
    if not is_concrete(leaves) or not all(
        isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves
    ):
        return Summary(f"{fit.model.name} fit (no concrete values)", [], [])
    return _batch(fit) if fit.status.ndim else _single(fit)


def _single(fit: Estimate) -> Summary:
    status, data = Status(int(fit.status)), fit.data
    outcomes = f"{counted(data.failures, 'failure')}, {counted(data.runouts, 'runout')}"
    title = f"{fit.model.name} fit of {counted(data.n, 'specimen')} ({outcomes}): {status.name}"
    table: list[tuple[str, ...]]
    if status is Status.CONVERGED:
        table = [("parameter", "estimate", "std. error")]
        for name, value in fit.params.items():
            error = float(fit.stderr[name])
            shown = "fixed" if name in fit.fixed else "at bound" if np.isnan(error) else f"{error:.4g}"
            table.append((name, f"{float(value):.7g}", shown))
        notes = [f"log-likelihood {float(fit.loglik):.4f}   AIC {fit.aic:.2f}   BIC {fit.bic:.2f}"]
    else:
        table = [("parameter", "search ended at")]
        table += [(name, f"{float(value):.4g}") for name, value in fit.params.items()]
        notes = [f"These are not estimates. {advice(fit.model, status)}"]
    if (
        fit.model.needs_x is False
        and data.x is not None
        and any(np.ptp(np.asarray(x)) for x in jax.tree.leaves(data.x))
    ):
        notes.append("This model has no covariate: specimens at different x are pooled.")
    return Summary(title, table, notes)


def _batch(fit: Estimate) -> Summary:
    status, good = np.asarray(fit.status), np.asarray(fit.converged)
    table: list[tuple[str, ...]] = []
    if good.any():
        table.append(("over converged fits", "mean", "std. dev."))
        for name, values in fit.params.items():
            kept = np.asarray(values)[good]
            table.append((name, f"{kept.mean():.6g}", f"{kept.std():.4g}"))
    codes, counts = np.unique(status, return_counts=True)
    notes = [
        ", ".join(f"{count} {Status(int(code)).name}" for code, count in zip(codes, counts, strict=True))
    ]
    return Summary(f"{status.size} {fit.model.name} fits", table, notes)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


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


def as_text(fit: Estimate) -> str:
    title, table, notes = summarise(fit)
    below = [textwrap.fill(note, 100, break_on_hyphens=False) for note in notes]
    return "\n".join([title, *("  " + line for line in aligned(table)), *below])


def as_html(fit: Estimate) -> str:
    title, table, notes = summarise(fit)
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(table)], table, strict=False)
    )
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    # The classes keep a notebook from reading a dollar sign in a name as mathematics.
    body = f"<p><b>{html.escape(title)}</b></p><table>{rows}</table>{below}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
