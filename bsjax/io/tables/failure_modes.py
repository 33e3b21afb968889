"""A column of failure modes: each cell's labels, and the cells that mark runouts."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from bsjax.data.modes import MOST_MODES
from bsjax.io.tables import flags, names
from bsjax.io.tables.grid import Cell, SourceTable, show
from bsjax.io.tables.notation import MISSING
from bsjax.io.tables.options import listing, quoted
from bsjax.io.tables.roles import Roles

_SEPARATOR = re.compile(r"[|/;+]|\bor\b(?<=\sor)(?=\s)", re.IGNORECASE)
_UNKNOWN = {
    *("unknown", "unk", "notknown", "undetermined", "notdetermined", "unidentified", "notidentified"),
    *("unclear", "masked", "missing", "notrecorded", "unbekannt", "inconnu", "failed", "failure", "fail"),
}
_RUNOUT = {"none", "removed", "withdrawn", "running", "stillrunning", "surviving", "alive", "keine"}
# Each of these marks a runout in some laboratories, and names a mode in others.
_EITHER = {"0", "s", "c", "dl", "ok", "no", "pass", "passed", "working"}


def read_modes(
    table: SourceTable, roles: Roles, lower: np.ndarray, upper: np.ndarray
) -> tuple[dict[str, np.ndarray] | None, np.ndarray]:
    """For each label the rows that it may have caused; and the upper ends, open where a cell marks a runout.

    A column that was found by its name alone is left without a role if anything in it is in doubt.
    """
    if (j := roles.one("mode")) is None:
        return None, upper
    wanted = table.options.mode is not None or table.options.needs_modes
    try:
        ends = _with_runouts(table, roles, j, lower, upper)
        labels = _labels(table, roles, j, lower, ends == np.inf)
    except ValueError:
        if wanted:
            raise
    else:
        doubts = list(_doubts(table, roles, j, labels, ends == np.inf))
        if wanted or not doubts or (ends != upper).any():
            table.warnings += doubts
            return {
                label: table.rows_holding(j, [cell for cell in labels if label in labels[cell]])
                & (ends < np.inf)
                for label in _every(labels)
            }, ends
    del roles.columns["mode"]
    return None, upper


def _key(cell: Cell) -> str:
    return "".join(names.split(show(cell)))


def _marks_runout(cell: Cell) -> bool:
    return _key(cell) not in _EITHER and (_key(cell) in _RUNOUT or flags.meaning(cell) == "runout")


def _may_mark_runout(cell: Cell, cells: list[Cell]) -> bool:
    if _key(cell) == "c":
        return "b" not in map(_key, cells)
    return _key(cell) in _EITHER or flags.meaning(cell) == "no" or flags.mentions_runout(show(cell))


def _is_unknown(cell: Cell) -> bool:
    return show(cell).casefold() in MISSING or _key(cell) in _UNKNOWN or not _key(cell)


def _runouts_are_stated(table: SourceTable, roles: Roles, runout: np.ndarray) -> bool:
    options = table.options
    return (roles.flag_column, options.runout, options.runout_at) != (None, None, None) or bool(runout.any())


def _with_runouts(
    table: SourceTable, roles: Roles, j: int, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    marked = table.rows_holding(j, list(filter(_marks_runout, table.distinct(j)))) & (upper < np.inf)
    if table.options.runout is False:
        problem = f"{{}} marks a runout, against {table.options.say('runout', False)}"
        table.refuse(marked, j, problem, "Leave that out")
    if (k := roles.flag_column) == j:
        table.refuse(marked, j, "{} marks a runout", f"Add it to {table.options.say('runout_value')}")
    elif k is not None:
        problem = f"{{}} marks a runout, but {table.title(k)} says that it failed"
        table.refuse(marked, j, problem, "Correct one of them, or write 'unknown' for an unknown cause")
    problem = "{} marks a runout, but the life has an upper bound"
    table.refuse(marked & (lower < upper), j, problem, "Correct one of them")
    return np.where(marked, np.inf, upper)


def _labels(
    table: SourceTable, roles: Roles, j: int, lower: np.ndarray, runout: np.ndarray
) -> dict[Cell, list[str]]:
    """The labels in each cell that names the cause of a failure."""
    options, cells = table.options, table.distinct(j)
    faults = [cell for cell in cells if re.fullmatch(r"#[A-Z/0]+[!?]?", show(cell))]
    table.refuse(table.rows_holding(j, faults), j, "{} is a spreadsheet error")
    named = [cell for cell in cells if not (_is_unknown(cell) or _marks_runout(cell))]
    either = [cell for cell in named if _may_mark_runout(cell, cells)]
    if either and not _runouts_are_stated(table, roles, runout):
        remedy = (
            f"Pass {table.say('runout', j)} and {options.say('runout_value', show(either[0]))} if it marks a "
            f"runout, or {options.say('runout', False)} if it is a mode; write 'unknown' for an unknown cause"
        )
        table.refuse(table.rows_holding(j, either[:1]), j, "{} may be a runout or a mode", remedy)
    if roles.flag_column != j:
        # A life past runout_at is a runout, however it ended later.
        stopped = runout & (lower < (options.runout_at or np.inf))
        caused = table.rows_holding(j, list(set(named) - set(either)))
        problem = "{} is a mode of failure, but the row is a runout"
        table.refuse(caused & stopped, j, problem, "Correct the row, or empty this cell")
    of_failures = set(table.column(j)[~runout].tolist())
    spellings: dict[str, str] = {}
    labels = {
        cell: list(dict.fromkeys(spellings.setdefault(*_spelt(part)) for part in _parts(cell)))
        for cell in named
        if cell in of_failures
    }
    mixed = [
        cell
        for cell, parts in labels.items()
        if len(parts) > 1 and any(_is_unknown(part) or _marks_runout(part) for part in parts)
    ]
    table.refuse(table.rows_holding(j, mixed), j, "{} lists something that is not a mode of failure")
    if len(spellings) > MOST_MODES:
        raise ValueError(
            f"{table.title(j)} has {len(spellings):,} different modes, and {MOST_MODES} is the most: "
            f"{listing(_every(labels))}. Give like failures one label"
        )
    return labels


def _parts(cell: Cell) -> list[str]:
    parts = (" ".join(part.split()) for part in _SEPARATOR.split(show(cell)))
    return [re.sub(r"^(\d+)\.0+$", r"\1", part) for part in parts if part]


def _spelt(label: str) -> tuple[str, str]:
    """What the spellings of a label share, and the label. Only a single letter is told by its case."""
    plain = unicodedata.normalize("NFKC", label).rstrip(".")
    joined = re.sub(r"(?<=[^\W\d])[ _-](?=[^\W\d])", "", plain)
    return joined.casefold() if len(joined) > 1 else joined, label


def _every(labels: dict[Cell, list[str]]) -> list[str]:
    return sorted({label for parts in labels.values() for label in parts})


def _doubts(
    table: SourceTable, roles: Roles, j: int, labels: dict[Cell, list[str]], runout: np.ndarray
) -> Iterator[str]:
    options, title, cells = table.options, table.title(j), table.distinct(j)
    alone = {parts[0] for parts in labels.values() if len(parts) == 1}
    blank = [cell for cell in cells if show(cell).casefold() in MISSING - {"?"}]
    if blank and not _runouts_are_stated(table, roles, runout):
        yield (
            f"{table.place(int(table.rows_holding(j, blank).argmax()), j)} has no mode and is read as a "
            "failure of unknown cause, and no runout is marked. Write 'runout' there if it is one, or pass "
            f"{options.say('runout', False)} if every specimen failed"
        )
    either = [show(cell) for cell in labels if _may_mark_runout(cell, cells)]
    if either and options.runout is not False:
        yield (
            f"{listing(either)} in {title} is read as a mode of failure. Write 'runout' for a runout, and "
            "'unknown' for an unknown cause"
        )
    for label in sorted(alone):
        parts = list(label) if label.isdecimal() else re.split(r" ?[,&] ?| and ", label.strip("{}[]()"))
        if len(set(parts)) == len(parts) > 1 and "0" not in parts and alone.intersection(parts):
            yield (
                f"{quoted(label)} in {title} is read as a mode of its own. Write {quoted('|'.join(parts))} "
                "if it means one of those"
            )
    for cell, parts in labels.items():
        if never := [part for part in parts if part not in alone]:
            yield (
                f"{quoted(show(cell))} in {title} is read as one of {listing(parts)}, and no failure has "
                f"{quoted(never[0])} alone. Write it with hyphens if it is a single mode"
            )
            break
