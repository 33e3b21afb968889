"""The times between which each specimen had to fail to be in the sample."""

import math

import numpy as np

from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.names import likeness
from bsjax.io.tables.options import Options


def with_limit(table: SourceTable) -> Options:
    """The options, with ``right_truncation`` as a float if it is a number and not a column of this table."""
    options, given = table.options, table.options.right_truncation
    if given is None or options.truncation_limit is not None:
        return options
    text = str(given).strip()
    is_position = text.isdecimal() and 1 <= int(text) <= len(table.names)
    if is_position or any(likeness(text, name) >= 3 for name in table.names):
        return options
    try:
        options = options._replace(right_truncation=float(text))
    except ValueError:
        return options
    options.check()
    return options


def check_entries(
    table: SourceTable, j: int, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Refuse an entry that is later than the life."""
    late, remedy = np.where(lower == 0, entry >= upper, entry > lower), ""
    if (entry >= lower).all():
        remedy = f"Pass {table.say('right_truncation', j)} if only failures by that time could be seen"
    table.refuse(late, j, "{} is not before the life that it truncates", remedy)


def check_limits(
    table: SourceTable, j: int | None, response: int, limits: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Refuse a life beyond its right truncation, which is in column ``j`` or else is one number."""
    options, runout = table.options, upper == np.inf
    given = options.right_truncation
    if j is not None and str(given) == str(j + 1) and np.where(runout, lower, upper).max() <= j + 1:
        raise ValueError(
            f"{options.say('right_truncation', given)} may be a column's position or the limit itself. Pass "
            f"{options.say('right_truncation', float(j + 1))} for the limit, or the column's heading"
        )
    limit = options.say("right_truncation", given) if j is None else f"its limit in {table.title(j)}"
    limit = limit.removesuffix(".0").replace("{}", "{ }")
    table.refuse(
        ~runout & (upper > limits), response, f"{{}} is past {limit}, so it could not have been seen"
    )
    remedy = "Right truncation is for samples whose survivors were never counted. Leave it out if they were"
    table.refuse(runout & (lower >= limits), response, f"the row is a runout that reached {limit}", remedy)
    if (limited := runout & (limits < math.inf)).any():
        i = int(limited.argmax())
        table.warnings.append(
            f"row {table.rows[i]} is a runout under right truncation, so it is taken to have failed by "
            f"{show(float(limits[i]))} after all. {remedy}"
        )
