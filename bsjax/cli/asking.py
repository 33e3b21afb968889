"""The request that the options for design values and bounds make, shared by fit and report."""

import argparse
from typing import Any

from bsjax.data import Covariate
from bsjax.io.tables import TableReading
from bsjax.report.questions import Request


def request(args: argparse.Namespace, reading: TableReading) -> Request:
    """What the options ask. One that would have no effect is refused, since the user expects it to have."""
    given: dict[str, Any] = {name: getattr(args, name, None) for name in Request._fields}
    given = {name: tuple(v) if isinstance(v, list) else v for name, v in given.items() if v is not None}
    given["at"] = tuple(_covariate(reading, x) for x in given.get("at", ()))
    asked = Request(**given)
    if asked.strength and not asked.cycles:
        raise ValueError("--strength needs --cycles, the life at which the strength is wanted")
    if asked.cycles and not (asked.strength or asked.basis):
        raise ValueError("--cycles goes with --strength or --basis")
    if asked.cycles and not reading.covariates:
        raise ValueError(
            "a strength at --cycles needs an S-N model and a stress column. If the data are themselves "
            "strengths, use --quantile, or --basis without --cycles"
        )
    others = asked.intervals or asked._replace(basis=()).asks_values
    if asked.basis and not others and given.keys() & {"level", "side"}:
        raise ValueError(
            "--basis has its own level and side; for others use --quantile with --level and --side"
        )
    return asked


def _covariate(reading: TableReading, numbers: tuple[float, ...]) -> Covariate:
    names = reading.covariates
    if not names:
        raise ValueError("--at needs a covariate: name its column with --x, and use a model that takes one")
    if len(numbers) != len(names):
        raise ValueError(
            f"--at takes one value for each of {', '.join(map(repr, names))}, parted by colons, "
            f"not {len(numbers)}. For more places, repeat --at"
        )
    return dict(zip(names, numbers, strict=True)) if isinstance(reading.data.x, dict) else numbers[0]


def refuse_bootstrap_options(args: argparse.Namespace, remedy: str) -> None:
    """Where nothing is simulated. Otherwise --stop-at might be believed to have censored the data."""
    for name in ("stop_at", "stop_after", "hybrid", "inspections"):
        if getattr(args, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} describes simulated tests, and nothing is simulated here: add "
                f"{remedy}. To mark runouts in the data, use --runout or --runout-at"
            )
