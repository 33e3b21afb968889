"""Each row's life as an interval, from its numbers, its flag and the options."""

import numpy as np

from bsjax.io.tables import flags
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.numbers import NumericColumn
from bsjax.io.tables.roles import Roles

_FAILURES = (flags.FAILED, flags.LEFT, flags.INTERVAL)


def censor_lives(table: SourceTable, roles: Roles, column: NumericColumn) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the intervals, from one column of lives."""
    options, (values, bounds, _), (j,) = table.options, column, roles.columns["y"]
    runout, left = bounds > 0, bounds < 0
    if options.runout is False:
        table.refuse(runout, j, f"{{}} is a runout, against {options.say('runout', False)}", "Leave that out")
    if options.runout_at is not None:
        runout = runout | (_reach_limit(table, j, values, logged=j in roles.logged) & (bounds == 0))
    if (k := roles.flag_column) is not None:
        said = flags.read_flags(table, k, roles.sense, runout, paired=roles.paired)
        remedy = f"Give both ends of the interval, with {options.say('lower')} and {options.say('upper')}"
        table.refuse(said == flags.INTERVAL, k, "{} needs two times, and the row has one", remedy)
        remedy = "Correct one of them"
        says_more = ((said == flags.RUNOUT) & ~runout) | ((said == flags.LEFT) & ~left)
        if options.runout is None and options.failed is None and not says_more.any():
            remedy += f", or pass {table.say('ignore', k)} if that column is wrong"
        problem = f"{{}} is a runout, but {table.title(k)} says that it failed"
        table.refuse(runout & np.isin(said, _FAILURES), j, problem, remedy)
        problem = f"{{}} failed before that, but {table.title(k)} says that it is a runout"
        table.refuse(left & (said == flags.RUNOUT), j, problem, remedy)
        runout, left = runout | (said == flags.RUNOUT), left | (said == flags.LEFT)
    return np.where(left, 0.0, values), np.where(runout, np.inf, values)


def _reach_limit(table: SourceTable, j: int, values: np.ndarray, *, logged: bool) -> np.ndarray:
    options, limit = table.options, table.options.runout_at
    assert limit is not None
    given = options.say("runout_at", limit)
    if logged:
        logs = np.log10(values)
        if limit <= min(values.min(), logs.max() + 1e-9):
            raise ValueError(f"{given} is below every life; it takes the life itself, not its logarithm")
        # A test that stopped at 2,000,000 is written as 6.3 or 6.301, which falls short of that.
        places = next((d for d in range(1, 12) if np.allclose(logs, logs.round(d), rtol=0, atol=1e-12)), 12)
        limit = min(limit, 10 ** (round(np.log10(limit), places) - 1e-12))
    if values.max() < limit:
        table.warnings.append(
            f"{given} marks no runout: the longest life in {table.title(j)} is {show(float(values.max()))}"
        )
    return values >= limit


def censor_intervals(
    table: SourceTable, roles: Roles, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the intervals, from two columns of ends."""
    options, (j,), is_open = table.options, roles.columns["upper"], upper == np.inf
    table.refuse(
        upper < lower, j, f"{{}} is below the lower end, in {table.title(roles.columns['lower'][0])}"
    )
    table.refuse((lower == 0) & is_open, j, "the interval is open at both ends")
    options.refuse("the lives are intervals, in which a runout has an open upper end", "runout_at")
    if options.runout is False:
        problem = f"the open end makes this a runout, against {options.say('runout', False)}"
        table.refuse(is_open, j, problem, "Leave that out")
    if roles.flag_column is None:
        return lower, upper
    try:
        return _flag_intervals(table, roles, roles.flag_column, lower, upper)
    except ValueError:
        asked = options.runout is not None or options.failed is not None
        if asked or (not is_open.any() and flags.looks_like_flags(table, roles.flag_column)):
            raise
    # The open ends mark the runouts, and "censored" may mean of any kind. The column is reported as unused.
    for role in ("runout", "failed"):
        roles.columns.pop(role, None)
    return lower, upper


def _flag_intervals(
    table: SourceTable, roles: Roles, k: int, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    (j,), is_open = roles.columns["upper"], upper == np.inf
    said = flags.read_flags(table, k, roles.sense, is_open, paired=roles.paired)
    runout, left, two_times = said == flags.RUNOUT, said == flags.LEFT, (lower < upper) & ~is_open
    problem = f"the open end makes this a runout, but {table.title(k)} says that it failed"
    table.refuse(is_open & np.isin(said, (flags.FAILED, flags.INTERVAL)), j, problem, "Correct one of them")
    problem = f"{table.title(k)} says that this is a runout, but the ends of its interval differ"
    table.refuse(runout & two_times, j, problem, "Write in both the last time at which it had not failed")
    problem = f"{table.title(k)} says that this is left-censored, but its interval has a lower end"
    table.refuse(left & two_times & (lower > 0), j, problem, "Correct one of them")
    return np.where(left, 0.0, lower), np.select([runout, left & is_open], [np.inf, lower], upper)
