"""From columns with roles to checked observations. A bad value is named by its row in the source."""

import re
from typing import NamedTuple

import numpy as np

from bsjax.data import Data
from bsjax.io.tables import flags, names, summaries
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.numbers import NumericColumn, read_numbers
from bsjax.io.tables.options import listing
from bsjax.io.tables.roles import Roles

_NUMERIC = ("y", "lower", "upper", "x", "count", "entry")


class Observations(NamedTuple):
    """Every row's life as an interval, with what goes with it."""

    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray | dict[str, np.ndarray] | None
    counts: np.ndarray | None
    entry: np.ndarray | None
    units: dict[str, str]

    def data(self, rows: np.ndarray | slice) -> Data:
        """Some of the rows as Data."""
        lower, upper = self.lower[rows], self.upper[rows]
        count, entry = (None if values is None else values[rows] for values in (self.counts, self.entry))
        if isinstance(self.x, dict):
            x = {name: values[rows] for name, values in self.x.items()}
        else:
            x = None if self.x is None else self.x[rows]  # type: ignore[assignment]
        runout = upper == np.inf
        if (runout | (lower == upper)).all():
            return Data(lower, runout=runout, x=x, count=count, entry=entry)
        return Data.interval(lower, upper, x=x, count=count, entry=entry)


def observe(table: SourceTable, roles: Roles) -> Observations:
    """Read and check every column that has a role."""
    numeric = {j: role for role in _NUMERIC for j in roles.columns.get(role, [])}
    columns = read_numbers(table, numeric)
    for j, role in numeric.items():
        values, bounds, _ = columns[j]
        if role != "y":
            table.refuse(bounds != 0, j, "{} is a bound, and only a life or a strength may be one")
        if role != "upper":
            table.refuse(np.isinf(values), j, "{} is not finite")
        if role in ("y", "upper"):
            table.refuse(values <= 0, j, "{} is not positive, as a life or a strength must be")
        elif role != "x":
            table.refuse(values < 0, j, "{} is negative")
        if role == "count":
            table.refuse(values != values.round(), j, "{} is not a whole number of specimens")

    if "y" in roles.columns:
        (j,) = roles.columns["y"]
        lower, upper = _lives(table, roles, j, columns[j])
    else:
        j, k = roles.columns["lower"][0], roles.columns["upper"][0]
        lower, upper = columns[j].values, columns[k].values
        table.refuse(upper < lower, k, f"{{}} is below the lower end, in {table.title(j)}")
        table.refuse((lower == 0) & (upper == np.inf), k, "the interval is open at both ends")
        lower, upper = _intervals(table, roles, lower, upper)
    roles.check_unused(upper == np.inf)

    count = entry = None
    for k in roles.columns.get("count", []):
        count = columns[k].values
    for k in roles.columns.get("entry", []):
        entry = columns[k].values
        late = np.where(lower == 0, entry >= upper, entry > lower)
        table.refuse(late, k, "{} is not before the life that it truncates")
    covariates = {table.label(k): columns[k].values for k in roles.columns.get("x", [])}
    listed = not isinstance(table.options.x, str | int | np.integer | None)
    x = covariates if listed and covariates else next(iter(covariates.values()), None)
    units = {table.label(k): unit for k in numeric if (unit := columns[k].unit or table.names[k].unit)}
    return Observations(lower, upper, x, count, entry, units)


def _intervals(
    table: SourceTable, roles: Roles, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    options, j, is_open = table.options, roles.columns["upper"][0], upper == np.inf
    options.refuse("the lives are intervals, in which a runout has an open upper end", "runout_at")
    if options.runout is False:
        problem = f"the open end makes this a runout, against {options.say('runout', False)}"
        table.refuse(is_open, j, problem, "Leave that out")
    if (k := roles.one("runout", "failed")) is None:
        return lower, upper
    said = flags.read_flags(table, k, roles.sense, is_open)
    problem = f"the open end makes this a runout, but {table.title(k)} says that it failed"
    table.refuse(is_open & (said == flags.FAILED), j, problem, "Correct one of them")
    runout, two_times = said == flags.RUNOUT, (lower > 0) & (lower < upper) & ~is_open
    problem = f"{table.title(k)} says that this is a runout, but the ends of its interval differ"
    table.refuse(runout & two_times, j, problem, "Write in both the last time at which it had not failed")
    return np.where(runout & (lower == 0), upper, lower), np.where(runout, np.inf, upper)


def _lives(table: SourceTable, roles: Roles, j: int, column: NumericColumn) -> tuple[np.ndarray, np.ndarray]:
    options, (values, bounds, _) = table.options, column
    summaries.check_last_values(table, j, values)
    runout = bounds > 0
    if options.runout is False:
        table.refuse(runout, j, f"{{}} is a runout, against {options.say('runout', False)}", "Leave that out")
    if options.runout_at is not None:
        runout = runout | ((values >= options.runout_at) & (bounds == 0))
        if values.max() < options.runout_at:
            table.warnings.append(
                f"{options.say('runout_at', options.runout_at)} marks no runout: the longest life in "
                f"{table.title(j)} is {show(float(values.max()))}"
            )
    if (k := roles.one("runout", "failed")) is not None:
        said = flags.read_flags(table, k, roles.sense, runout)
        remedy = f"Correct one of them, or pass {table.say('ignore', k)}"
        problem = f"{{}} is a runout, but {table.title(k)} says that it failed"
        table.refuse(runout & (said == flags.FAILED), j, problem, remedy)
        problem = f"{{}} failed before that, but {table.title(k)} says that it is a runout"
        table.refuse((bounds < 0) & (said == flags.RUNOUT), j, problem, remedy)
        runout = runout | (said == flags.RUNOUT)
    elif options.runout is None and options.runout_at is None and not runout.any():
        _warn_of_unmarked_runouts(table, values)
    gaps = table.skipped.get("empty")
    if gaps and sum(map(bool, table.grid.cells[table.kept[0]] != "")) == 1 and options.skip is None:
        table.warnings.append(
            f"row {gaps[0]}{f' and {len(gaps) - 1:,} more are' if gaps[1:] else ' is'} empty and skipped, "
            "which in a single column may hide a missing value"
        )
    if names.is_logarithm(table.names[j]):
        table.warnings.append(f"{table.title(j)} seems to hold logarithms, and is read as it stands")
    return np.where(bounds < 0, 0.0, values), np.where(runout, np.inf, values)


def _warn_of_unmarked_runouts(table: SourceTable, values: np.ndarray) -> None:
    say, longest = table.options.say, float(values.max())
    ties = int((values == longest).sum())
    remedy = (
        f"Pass {say('runout_at', int(longest) if longest.is_integer() else longest)} if tests stopped there"
    )
    remedy += f", or {say('runout', False)} if every specimen failed"
    remarks = list(filter(flags.mentions_runout, table.remarks()))
    is_round = float(f"{longest:.0e}") == longest
    piled_up = (
        max(2, len(values) / 10) < ties < len(values)
        and ties > 2 * (values == values[values < longest].max()).sum()
    )
    if piled_up or (is_round and longest >= (1000 if ties > 1 else 1e6)):
        lives = "the longest life is" if ties == 1 else f"the {ties:,} longest lives are all"
        table.warnings.append(f"{lives} {show(longest)}, and no runout is marked. {remedy}")
    elif remarks:
        table.warnings.append(f"the file says {listing(remarks[:1])}, but no runout is marked. {remedy}")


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
