"""Noticing that tests were stopped at a limit, where no runout is marked."""

import math

import numpy as np

from bsjax.io.tables import flags
from bsjax.io.tables.grid import SourceTable, show
from bsjax.io.tables.options import listing

_MOST_OVERSHOOT = 0.05


def warn_of_unmarked_runouts(table: SourceTable, values: np.ndarray, counts: np.ndarray | None) -> None:
    """Warn if the longest lives pile up at one value or just past a round one, or a note names runouts."""
    say, longest = table.options.say, float(values.max())
    weights = np.ones(len(values)) if counts is None else counts
    ties, limit = int(weights[values == longest].sum()), longest
    piled_up = (
        max(2, weights.sum() / 10) < ties < weights.sum()
        and ties > 2 * weights[values == values[values < longest].max()].sum()
    )
    overshot = _overshot_limit(values, weights)
    if overshot is not None and not (piled_up and values[values >= overshot].min() == longest):
        limit, number = overshot, int(weights[values >= overshot].sum())
        lives = "the longest life lies" if number == 1 else f"the {number:,} longest lives lie"
        sign = f"{lives} at or just past {show(limit)}, as if the counter overshot a limit, and"
    elif piled_up or (_round_down(longest, 1) == longest and longest >= (1000 if ties > 1 else 1e6)):
        lives = "the longest life is" if ties == 1 else f"the {ties:,} longest lives are all"
        sign = f"{lives} {show(longest)}, and"
    elif remarks := list(filter(flags.mentions_runout, table.remarks())):
        table.warnings.append(
            f"the file says {listing(remarks[:1])}, but no runout is marked. Mark them in a column, or pass "
            f"{say('runout_at')} with the life at which tests stopped, or {say('runout', False)} if every "
            "specimen failed"
        )
        return
    else:
        return
    table.warnings.append(
        f"{sign} no runout is marked. Pass {say('runout_at', int(limit) if limit.is_integer() else limit)} "
        f"if tests stopped there, or {say('runout', False)} if every specimen failed"
    )


def warn_of_closed_ends(table: SourceTable, lower: np.ndarray, upper: np.ndarray) -> None:
    """Warn if intervals end with exact lives at the last inspection, as survivors are often written."""
    last = lower == upper.max()
    if last.any() and (lower < upper)[~last].all() and not last.all():
        table.warnings.append(
            f"row {table.rows[last.argmax()]} is read as failures at exactly {show(float(upper.max()))}, "
            "and no runout is marked. Leave its upper end empty if those specimens had not failed, or pass "
            f"{table.options.say('runout', False)} if every specimen failed"
        )


def _round_down(value: float, digits: int) -> float:
    mantissa, exponent = f"{value:.14e}".split("e")
    return float(f"{mantissa[: digits + 1]}e{exponent}")


def _overshot_limit(values: np.ndarray, weights: np.ndarray) -> float | None:
    """The start of a cluster of the longest lives that is too narrow to come from their scatter."""
    longest, scatter = float(values.max()), float(np.log(values).std())
    # The rounder the limit and the more lives beyond it, the less likely is a cluster by chance. Each case
    # is a limit, the fewest lives beyond it, and the cluster's greatest width as a share of the scatter.
    cases = [
        (_round_down(longest, digits), *rest) for digits, *rest in ((1, 3, 0.05), (1, 2, 0.02), (2, 2, 0.003))
    ]
    cases.append((float(values[values >= longest * math.exp(-0.002 * scatter)].min()), 3, 0.002))
    if longest >= 1e6:
        cases.append((_round_down(longest, 1), 1, 0.001))
    for limit, fewest, share in cases:
        width = min(_MOST_OVERSHOOT, share * scatter)
        beyond = weights[values >= limit].sum()
        just_below = (values < limit) & (values >= limit * math.exp(-width))
        if (
            0 < math.log(longest / limit) <= width
            and beyond >= fewest
            and beyond > 4 * weights[just_below].sum()
        ):
            # A counter may also stop a little short of its limit.
            return min(limit, float(values[values >= limit * (1 - min(width, 1e-4))].min()))
    return None
