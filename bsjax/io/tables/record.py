"""The record of what was read."""

from typing import NamedTuple

import numpy as np

from bsjax.data import Data, Kind
from bsjax.data.modes import MOST_MODES
from bsjax.io.tables.options import listing, quoted

_ROLES = {
    "y": "y",
    "runout": "runouts",
    "failed": "failures",
    "count": "counts",
    "right_truncation": "right truncation",
    "mode": "modes",
    "removed": "removals",
}
_REASONS = {"title": "title", "units": "units", "empty": "empty", "note": "notes", "asked": "as asked"}


class TableReading(NamedTuple):
    """One group's data, and where they came from. All text is the user's own, unescaped.

    Attributes:
        data: The observations.
        source: The path, or words such as "standard input".
        sheet: The sheet's name, for a workbook.
        encoding: The encoding, for text.
        group: The group's label, or None if the table is not grouped.
        columns: The column for each of the roles y, runout, failed, count, lower, upper, entry,
            right_truncation, mode, removed and by that has one.
        covariates: The columns read as x.
        units: The unit of each column that states one. Values are never converted.
        unused: The other columns.
        header: The header's row, if there is one.
        rows: The source's number for each row of ``data``. Withdrawn specimens have that of their failure.
        skipped: The rows left out, by reason: title, units, empty, note or asked.
        warnings: What the user should be told besides :attr:`description`. The same for every group.
        log10: The columns that held common logarithms. ``data`` has the numbers themselves.
        basis_warnings: What the user should also be told beside a basis value of these data.
    """

    data: Data
    source: str
    sheet: str | None
    encoding: str | None
    group: str | None
    columns: dict[str, str]
    covariates: tuple[str, ...]
    units: dict[str, str]
    unused: tuple[str, ...]
    header: int | None
    rows: np.ndarray
    skipped: dict[str, tuple[int, ...]]
    warnings: tuple[str, ...]
    log10: tuple[str, ...] = ()
    basis_warnings: tuple[str, ...] = ()

    @property
    def failures(self) -> int:
        return int(self.data.failures)

    @property
    def runouts(self) -> int:
        return int(self.data.runouts)

    @property
    def response(self) -> str:
        """The column of lives or strengths; for intervals, that of their upper ends."""
        name = self.columns.get("y") or self.columns["upper"]
        return f"10^({name})" if name in self.log10 else name

    @property
    def description(self) -> str:
        """All of this in one line."""
        where = self.source + (f", sheet {quoted(self.sheet)}" if self.sheet is not None else "")
        if self.group is not None:
            where += f", {quoted(self.columns['by'])} = {quoted(self.group)}"
        inexact = ", ".join(
            f"{number:,} {words}"
            for kind, words in ((Kind.LEFT, "left-censored"), (Kind.INTERVAL, "in intervals"))
            if (number := int(self.data.weights[self.data.is_kind(kind)].sum()))
        )
        failures = _counted(self.failures, "failure") + (f" ({inexact})" if inexact else "")
        roles = [(_ROLES.get(role, role), name) for role, name in self.columns.items() if role != "by"]
        first = 1 if "y" in self.columns else 2
        roles[first:first] = [("x", name) for name in self.covariates]
        parts = [
            f"{_counted(int(self.data.n), 'specimen')}, {failures}, {_counted(self.runouts, 'runout')}",
            ", ".join(f"{role} from {self._with_unit(name)}" for role, name in roles),
        ]
        if self.data.right_truncation is not None and "right_truncation" not in self.columns:
            parts.append(f"right-truncated at {self.data.right_truncation[0]:.10g}")
        if self.data.modes:
            parts.append(f"the modes are {listing(self.data.modes, MOST_MODES)}")
        if self.unused:
            parts.append(f"not used: {listing(self.unused)}")
        if self.skipped:
            left_out = (f"{_some_rows(rows)} ({_REASONS[why]})" for why, rows in self.skipped.items())
            parts.append(f"skipped {', '.join(left_out)}")
        return f"{where}: {'; '.join(parts)}"

    def _with_unit(self, name: str) -> str:
        unit = self.units.get(name, "")
        stated = all(word in name for word in unit.split())
        return "10^" * (name in self.log10) + quoted(name) + ("" if stated else f" in {quoted(unit)}")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _some_rows(rows: tuple[int, ...]) -> str:
    if len(rows) > 4:
        return f"{len(rows):,} rows"
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}"
