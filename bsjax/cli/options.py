"""The groups of options that several commands share. Those that say what to read are in ``files``."""

import argparse
from typing import Any

from bsjax.cli import model_names, values

# These repeat what the library defines, which cannot be imported without JAX. A test holds them equal.
BASES = ("A", "B", "R90C90")
TRANSFORMS = ("log", "linear", "arrhenius", "arrhenius-kelvin")
MAX_ITERATIONS = 200


def add_model(parser: argparse.ArgumentParser, default: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("model")
    add = group.add_argument
    text = "one that 'bsjax models' lists, such as weibull3, mixture:weibull,weibull or competing:weibull"
    add("--model", metavar="NAME", help=f"{text} (default: {default})")
    add_transform(group)
    add("--fix", metavar="NAME=VALUE", type=values.setting, action="append", help="hold a parameter")
    text = "keep a parameter within limits; either may be left out"
    add("--bound", metavar="NAME=LOW:HIGH", type=values.limits, action="append", help=text)
    add("--start", metavar="NAME=VALUE", type=values.setting, action="append", help="also search from here")
    add(
        "--max-iterations", metavar="N", type=values.count, help=f"steps a search (default: {MAX_ITERATIONS})"
    )
    return group


def add_transform(group: argparse._ArgumentGroup) -> None:
    text = f"for an sn- model, how each --x enters, in order: {', '.join(TRANSFORMS)} (default: log)"
    group.add_argument("--transform", metavar="NAME", choices=TRANSFORMS, action="append", help=text)


def add_ranking(group: argparse._ArgumentGroup) -> None:
    text = "the models to rank, parted by commas (default: a few that suit the data)"
    group.add_argument("--models", metavar="NAMES", type=model_names.split, action="extend", help=text)
    text = "aic (default), aicc, bic or cdf_error"
    criteria = ("aic", "aicc", "bic", "cdf_error")
    group.add_argument("--rank-by", metavar="NAME", choices=criteria, default="aic", help=text)


def add_design_values(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("design values", "Each option that takes a value may be repeated.")

    def repeated(flag: str, metavar: str, kind: Any, text: str, **more: Any) -> None:
        group.add_argument(flag, metavar=metavar, type=kind, action="append", help=text, **more)

    repeated("--quantile", "P", values.probability, "the life by which a share P fails; 0.1 is B10")
    repeated("--reliability", "LIFE", values.positive, "the probability of outliving LIFE")
    repeated("--strength", "P", values.probability, "the stress at which a share P fails by --cycles")
    group.add_argument("--mean", action="store_true", help="the mean life")
    text = "A, B or R90C90: a lower bound on life, or with --cycles on strength"
    repeated("--basis", "NAME", str.upper, text, choices=BASES)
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
        "--hybrid",
        choices=("first", "last"),
        help="with both of those: it stopped at whichever came first, or last",
    )
    add(
        "--inspections", metavar="LIVES", type=values.times, help="when specimens were inspected: 100,200,400"
    )
