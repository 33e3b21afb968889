"""The options that ask for design values and bounds, shared by fit and report."""

import argparse
from typing import Any

from bsjax.cli import values
from bsjax.data import Covariate
from bsjax.io.tables import Reading
from bsjax.report.questions import BASES, Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("design values", "Each option that takes a value may be repeated.")

    def repeated(flag: str, metavar: str, kind: Any, text: str, **more: Any) -> None:
        group.add_argument(flag, metavar=metavar, type=kind, action="append", help=text, **more)

    repeated("--quantile", "P", values.probability, "the life by which a share P fails; 0.1 is B10")
    repeated("--reliability", "LIFE", values.positive, "the probability of outliving LIFE")
    repeated("--strength", "P", values.probability, "the stress at which a share P fails by --cycles")
    group.add_argument("--mean", action="store_true", help="the mean life")
    text = "A, B or R90C90: a lower bound on life, or with --cycles on strength"
    repeated("--basis", "NAME", str.upper, text, choices=tuple(BASES))
    group.add_argument("--predict", action="store_true", help="a prediction interval for one more specimen")
    group.add_argument("--intervals", action="store_true", help="an interval for each parameter")
    text = "the stress or other covariate, or several as 300:20 (default: the tested levels)"
    repeated("--at", "X", values.place, text)
    repeated("--cycles", "LIFE", values.positive, "the life for a strength, in the file's own unit")

    add = parser.add_argument_group("bounds").add_argument
    add(
        "--method",
        metavar="NAME",
        choices=("profile", "bootstrap", "wald"),
        help="profile, bootstrap or wald (default: profile, but bootstrap for --basis)",
    )
    add("--level", metavar="P", type=values.probability, help="the confidence level (default: 0.95)")
    add("--side", metavar="SIDE", choices=("two", "lower", "upper"), help="two (default), lower or upper")
    add("--correct-bias", action="store_true", help="add estimates corrected for bias by the bootstrap")
    add_bootstrap(parser)


def add_bootstrap(parser: argparse.ArgumentParser) -> None:
    about = (
        "Simulated tests are censored as the data are, unless the last three options say how the test ran."
    )
    add = parser.add_argument_group("bootstrap", about).add_argument
    text = "samples to simulate and refit (default: 9999 for the bounds of fit, else 1999)"
    add("--replicates", metavar="N", type=values.count, help=text)
    add("--seed", metavar="N", type=values.seed, help="the seed of the simulation (default: 0)")
    add("--stop-at", metavar="LIFE", type=values.positive, help="each specimen was stopped at this life")
    add("--stop-after", metavar="N", type=values.count, help="the test was stopped at the Nth failure")
    add(
        "--inspections", metavar="LIVES", type=values.times, help="when specimens were inspected: 100,200,400"
    )


def request(args: argparse.Namespace, reading: Reading) -> Request:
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


def _covariate(reading: Reading, numbers: tuple[float, ...]) -> Covariate:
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
    for name in ("stop_at", "stop_after", "inspections"):
        if getattr(args, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} describes simulated tests, and nothing is simulated here: add "
                f"{remedy}. To mark runouts in the data, use --runout or --runout-at"
            )
