"""From columns with roles to checked observations. A bad value is named by its row in the source."""

import re
from typing import Any, NamedTuple

import numpy as np

from bsjax.data import Data
from bsjax.io.tables import censoring, failure_modes, names, removals, stopping, summaries, truncation, unused
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.numbers import read_numbers
from bsjax.io.tables.options import listing
from bsjax.io.tables.roles import Roles

_NUMERIC = ("y", "lower", "upper", "x", "count", "entry", "right_truncation", "removed")


class Observations(NamedTuple):
    """Every row's life as an interval, with what goes with it."""

    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray | dict[str, np.ndarray] | None
    counts: np.ndarray | None
    entry: np.ndarray | None
    right_truncation: np.ndarray | None
    modes: dict[str, np.ndarray] | None
    removed: np.ndarray | None
    units: dict[str, str]

    def data(self, rows: np.ndarray | slice) -> tuple[Data, np.ndarray | slice]:
        """Some of the rows as Data, and which of those rows each of its own comes from."""
        lower, upper = self.lower[rows], self.upper[rows]
        given = {"count": self.counts, "entry": self.entry, "right_truncation": self.right_truncation}
        sides: dict[str, Any] = {name: column[rows] for name, column in given.items() if column is not None}
        if isinstance(self.x, dict):
            sides["x"] = {name: values[rows] for name, values in self.x.items()}
        elif self.x is not None:
            sides["x"] = self.x[rows]
        sides["mode"] = {label: mask[rows] for label, mask in (self.modes or {}).items() if mask[rows].any()}
        runout = upper == np.inf
        if (runout | (lower == upper)).all():
            data = Data(lower, runout=runout, **sides)
        else:
            data = Data.interval(lower, upper, **sides)
        if self.removed is None:
            return data, slice(None)
        return removals.with_withdrawals(data, self.removed[rows])


def observe(table: SourceTable, roles: Roles) -> Observations:
    """Read and check every column that has a role."""
    numeric = {j: role for role in _NUMERIC for j in roles.columns.get(role, [])}
    columns = read_numbers(table, numeric, roles.logged)
    for j, role in numeric.items():
        values, bounds, _ = columns[j]
        if role != "y":
            table.refuse(bounds != 0, j, "{} is a bound, and only a life or a strength may be one")
        if role not in ("upper", "right_truncation"):
            table.refuse(np.isinf(values), j, "{} is not finite")
        if role in ("y", "upper"):
            table.refuse(values <= 0, j, "{} is not positive, as a life or a strength must be")
        elif role != "x":
            table.refuse(values < 0, j, "{} is negative")
        if role in ("count", "removed"):
            table.refuse(values != values.round(), j, "{} is not a whole number of specimens")
        if j not in roles.logged and names.is_logarithm(table.names[j]):
            _warn_of_logarithms(table, j)

    count, entry, limits, removed = (
        None if (k := roles.one(role)) is None else columns[k].values
        for role in ("count", "entry", "right_truncation", "removed")
    )
    if "y" in roles.columns:
        (j,) = roles.columns["y"]
        summaries.check_last_values(table, j, columns[j].values)
        lower, upper = censoring.censor_lives(table, roles, columns[j])
        _warn_of_gaps(table)
    else:
        ends = (columns[roles.columns[end][0]].values for end in ("lower", "upper"))
        lower, upper = censoring.censor_intervals(table, roles, *ends)
    modes, upper = failure_modes.read_modes(table, roles, lower, upper)
    if table.options.truncation_limit is not None:
        limits = np.full(len(lower), table.options.truncation_limit)
    marks = (roles.flag_column, table.options.runout, table.options.runout_at, limits, removed)
    if all(mark is None for mark in marks) and np.isfinite(upper).all():
        if "y" in roles.columns:
            stopping.warn_of_unmarked_runouts(table, upper, count)
        else:
            stopping.warn_of_closed_ends(table, lower, upper)
    unused.refuse_unread_flags(table, roles, upper == np.inf)
    unused.check_groups(table, roles, upper == np.inf)
    unused.warn_of_unused(table, roles, lower, upper)

    if entry is not None:
        truncation.check_entries(table, roles.columns["entry"][0], entry, lower, upper)
    if limits is not None:
        response = roles.columns.get("y") or roles.columns["upper"]
        truncation.check_limits(table, roles.one("right_truncation"), response[0], limits, lower, upper)
    if removed is not None:
        truncated = entry is not None or limits is not None
        removals.check_removals(table, roles.columns["removed"][0], removed, upper, truncated=truncated)
    covariates = {table.label(k): columns[k].values for k in roles.columns.get("x", [])}
    listed = not isinstance(table.options.x, str | int | np.integer | None)
    x = covariates if listed and covariates else next(iter(covariates.values()), None)
    units = {table.label(k): unit for k in numeric if (unit := columns[k].unit or table.names[k].unit)}
    return Observations(lower, upper, x, count, entry, limits, modes, removed, units)


def _warn_of_logarithms(table: SourceTable, j: int) -> None:
    remedy = f"Pass {table.say('log10', j)} if they are common ones"
    if names.is_natural_logarithm(table.names[j]):
        remedy = "Give the values themselves if they are natural ones"
    table.warnings.append(f"{table.title(j)} seems to hold logarithms, and is read as it stands. {remedy}")


def _warn_of_gaps(table: SourceTable) -> None:
    gaps = table.skipped.get("empty")
    if gaps and sum(map(bool, table.grid.cells[table.kept[0]] != "")) == 1 and table.options.skip is None:
        table.warnings.append(
            f"row {gaps[0]}{f' and {len(gaps) - 1:,} more are' if gaps[1:] else ' is'} empty and skipped, "
            "which in a single column may hide a missing value"
        )


def group_rows(table: SourceTable, j: int) -> dict[str, np.ndarray]:
    """The rows of each group, in the order in which the labels first appear."""
    cells = table.column(j)
    table.refuse(cells == "", j, "the group's label is missing")
    distinct = table.distinct(j)
    labels = list(dict.fromkeys(map(show, distinct)))
    order = {label: k for k, label in enumerate(labels)}
    index = {cell: order[show(cell)] for cell in distinct}
    codes = np.fromiter(map(index.__getitem__, cells.tolist()), np.intp, len(cells))
    alike: dict[str, str] = {}
    for label in labels:
        twin = alike.setdefault(re.sub(r"\s|(?<=\d)[.,]0+$", "", label).casefold(), label)
        if twin != label:
            table.warnings.append(f"{listing([twin, label])} in {table.title(j)} are read as two groups")
            break
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels, parts, strict=True))
