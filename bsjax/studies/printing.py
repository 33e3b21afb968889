"""What is shown of a study."""

import math
from collections.abc import Iterable, Sequence

from bsjax.studies.setting import Omission
from bsjax.studies.summaries import Coverage, EstimatorSummary
from bsjax.text import TextTable


def tables(summaries: Sequence[EstimatorSummary], coverages: Sequence[Coverage]) -> list[TextTable]:
    rows: list[tuple[str, ...]] = [
        ("estimator", "quantity", "truth", "mean", "bias", "s.e.", "MSE", "s.e.", "failed")
    ]
    for s in summaries:
        figures = zip((s.truth, s.mean, s.bias, s.bias_error, s.mse, s.mse_error), "664242", strict=True)
        rows.append((s.estimator, s.quantity, *(_shown(v, f".{d}g") for v, d in figures), f"{s.failed:,}"))
    if not coverages:
        return [TextTable(rows, 2)]
    more: list[tuple[str, ...]] = [
        ("estimator", "target", "method", "side", "level", "coverage", "s.e.", "above", "below", "failed")
    ]
    for c in coverages:
        shares = (_shown(share, ".4f") for share in (c.coverage, c.error, c.above, c.below))
        more.append((c.estimator, c.target, c.method, c.side, f"{c.level:g}", *shares, f"{c.failed:,}"))
    return [TextTable(rows, 2), TextTable(more, 4)]


def failure_notes(
    replicates: int,
    failures: dict[str, dict[str, int]],
    summaries: Sequence[EstimatorSummary],
    coverages: Sequence[Coverage],
) -> list[str]:
    """A sentence for each way in which replicates are missing from the figures."""
    lost = {label: sum(counts.values()) for label, counts in failures.items()}
    notes = [
        f"{label!r} failed in {lost[label]:,} of {replicates:,} replicates "
        f"({', '.join(f'{n:,} {name}' for name, n in counts.items())}); its figures describe only the rest."
        for label, counts in failures.items()
        if counts
    ]
    notes += [
        f"{s.quantity} of {s.estimator!r} is infinite or undefined in {more:,} replicates that did not fail; "
        "its figures leave them out."
        for s in summaries
        if (more := s.failed - lost[s.estimator])
    ]
    notes += [
        f"The {c.method} interval of {c.estimator!r} for {c.target} is missing in {c.failed:,} replicates in "
        "all; its coverage leaves them out."
        for c in coverages
        if c.failed not in (0, lost[c.estimator])
    ]
    return list(dict.fromkeys(notes))


def omission_notes(omissions: Iterable[Omission]) -> list[str]:
    """A sentence for each estimator and each reason why it lacks something that was asked for."""
    targets: dict[tuple[str, str | None, str], dict[str, None]] = {}
    for estimator, target, method, reason in omissions:
        targets.setdefault((estimator, method, reason), {})[target] = None
    lacking: dict[tuple[str, str, str], list[str]] = {}
    for (estimator, method, reason), names in targets.items():
        what = "estimate" if method is None else f"{method} interval"
        lacking.setdefault((estimator, ", ".join(names), reason), []).append(what)
    return [
        f"{estimator!r} has no {' or '.join(what)} for {names}: {reason}."
        for (estimator, names, reason), what in lacking.items()
    ]


def _shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)
