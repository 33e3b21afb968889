"""Refusing a row of totals or means, which would pass for one more specimen."""

import re

import numpy as np

from bsjax.io.tables.grid import Table

_STATISTIC = (
    r"(?:grand |sub|sub-)?totals?|sum|mean|average|avg|median|std|stdev|st(?:d|andard)?\.? ?dev(?:iation)?|"
    r"variance|summe|gesamt|mittelwert|standardabweichung|moyenne|promedio"
)
_ANYWHERE = re.compile(rf"(?:\w+ )?(?:{_STATISTIC})\b[^\d\n]{{0,30}}(?:\(.*\)|\d+ ?\w*)?:?", re.IGNORECASE)
_FIRST_LETTERS = re.compile(r"total|sum|mean|av|median|st|variance|gesamt|mittel|moyenne|promedio")
# These could as well be the label of a specimen or a level, so they count only where they stand out.
_AT_THE_END = re.compile(r"(?:min|max|minimum|maximum|count|sd|cov|cv|n ?=)\.?:?", re.IGNORECASE)
_TAIL = 10


def check_labels(table: Table, columns: list[int]) -> None:
    """Refuse rows that one of these columns labels as a statistic."""
    for j in columns:
        texts = [cell for cell in table.distinct(j) if isinstance(cell, str)]
        labels = []
        if _FIRST_LETTERS.search("\n".join(texts).lower()):
            # Beside the data, a remark may well begin "total fracture".
            before_numbers = j == columns[0] and j <= 1
            labels = [t for t in texts if _ANYWHERE.fullmatch(t) and (before_numbers or _bare(t))]
        cells = table.column(j).tolist()
        tail = [cell for cell in cells[-_TAIL:] if isinstance(cell, str) and _AT_THE_END.fullmatch(cell)]
        labels += [cell for cell in tail if cells.count(cell) == 1]
        if labels:
            bad = table.rows_holding(j, labels)
            remedy = f"Pass {table.leave_out(bad)} to do without, or {table.say('ignore', j)} if it is one"
            table.refuse(bad, j, "{} marks a summary, not a specimen", remedy)


def _bare(text: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_STATISTIC})(?: life| value)?\W*", text, re.IGNORECASE))


def check_last_value(table: Table, j: int, values: np.ndarray) -> None:
    """Refuse a last row that has no label but is the sum or the mean of the others."""
    if table.options.skip is not None or len(values) < 4:
        return
    others, last = values[:-1], values[-1]
    cells = table.grid.cells[table.kept[-2:]] != ""
    apart = table.kept[-1] - table.kept[-2] > 1 or (cells[0] & ~cells[1]).any()
    mean = others.mean()
    # A round mean is met by chance often enough; one that matches in many digits is not.
    if np.isclose(last, others.sum(), rtol=1e-9, atol=0) and (apart or len(others) >= 5):
        statistic = "sum"
    elif np.ptp(others) > 0 and (
        (apart and abs(last - mean) <= min(1e-3 * mean, 1e-2 * others.std()))
        or (abs(last - mean) <= 1e-9 * mean and float(f"{last:.5g}") != last)
    ):
        statistic = "mean"
    else:
        return
    bad = np.arange(len(values)) == len(others)
    remedy = (
        f"Pass {table.leave_out(bad)} to do without, or {table.options.say('skip', [])} if it is a specimen"
    )
    table.refuse(bad, j, f"{{}} is the {statistic} of the rows above it", remedy)
