"""Refusing a row of totals or means, which would pass for one more specimen."""

import re

import numpy as np

from bsjax.io.tables.grid import SourceTable

_STATISTIC = (
    r"(?:grand |sub|sub-)?totals?|sum|mean|average|avg|median|std|stdev|st(?:d|andard)?\.? ?dev(?:iation)?|"
    r"variance|summe|gesamt|mittelwert|standardabweichung|moyenne|promedio"
)
_ANYWHERE = re.compile(rf"(?:\w+ )?(?:{_STATISTIC})\b[^\d\n]{{0,30}}(?:\(.*\)|\d+ ?\w*)?:?", re.IGNORECASE)
_IN_EVERY_STATISTIC = (
    "total",
    "sum",
    "mean",
    "av",
    "median",
    "st",
    "variance",
    "gesamt",
    "mittel",
    "moy",
    "prom",
)
# These could as well be the label of a specimen or a level, so they count only where they stand out.
_AT_THE_END = re.compile(
    r"(?:min|max|minimum|maximum|range|count|sd|cov|cv|n ?=|(?:weibull )?(?:shape|scale|slope|modulus)|"
    r"(?:b\d+|l\d+|characteristic|design) (?:life|strength))\.?:?",
    re.IGNORECASE,
)
_TAIL = 10


def check_labels(table: SourceTable, columns: list[int]) -> None:
    """Refuse rows that one of these columns labels as a statistic."""
    for j in columns:
        # To the right of the data, a remark may well begin "total fracture".
        leading = j == columns[0] and j <= 1
        texts = table.texts_with(j, _IN_EVERY_STATISTIC)
        labels = [text for text in texts if _ANYWHERE.fullmatch(text) and (leading or _bare(text))]
        cells = table.column(j)
        tail = [cell for cell in cells[-_TAIL:] if isinstance(cell, str) and _AT_THE_END.fullmatch(cell)]
        labels += [cell for cell in tail if (cells == cell).sum() == 1]
        if labels:
            bad = table.rows_holding(j, labels)
            keep = table.say("ignore", j)
            remedy = f"Pass {table.leave_out(bad)} to leave it out, or {keep} if it is a specimen"
            table.refuse(bad, j, "{} marks a summary, not a specimen", remedy)


def _bare(text: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_STATISTIC})(?: life| value)?\W*", text, re.IGNORECASE))


def check_last_values(table: SourceTable, j: int, values: np.ndarray) -> None:
    """Refuse a row near the end that has no label but is the sum or the mean of those above it."""
    if table.options.skip is not None:
        return
    ends = (
        (run.start, i, run.stop)
        for run in table.series()
        for i in range(max(run.start + 3, run.stop - 4), run.stop)
    )
    for start, i, stop in ends:
        others, value = values[start:i], values[i]
        filled = table.grid.cells[table.kept[i - 1 : i + 1]] != ""
        apart = table.rows[i] - table.rows[i - 1] > 1 or (filled[0] & ~filled[1]).any()
        mean = others.mean()
        # A short number is met by chance often enough; one that matches in many digits is not.
        long = float(f"{value:.4g}") != value
        if np.isclose(value, others.sum(), rtol=1e-9, atol=0) and (apart or long or len(others) >= 8):
            statistic = "sum"
        elif np.ptp(others) > 0 and (
            (apart and abs(value - mean) <= min(1e-3 * mean, 1e-2 * others.std()))
            or (long and abs(value - mean) <= min(1e-9 * mean, 1e-6 * others.std()))
        ):
            statistic = "mean"
        else:
            continue
        rows = np.arange(len(values))
        remedy = (
            f"Pass {table.leave_out((rows >= i) & (rows < stop))} to leave it out, "
            f"or {table.options.say('skip', [])} if it is a specimen"
        )
        table.refuse(rows == i, j, f"{{}} is the {statistic} of the rows above it", remedy)
