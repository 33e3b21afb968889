"""bsjax plan: choose the levels and the numbers of specimens for a test."""

import argparse

from bsjax.cli import progress, terminal
from bsjax.io.config import at
from bsjax.io.plan_file import plan_record, read_plan_file
from bsjax.planning import plan
from bsjax.planning.result import RISKY

HELP = "Plan the test that a TOML file asks for: its levels and numbers of specimens, checked by simulation."
EXAMPLES = """\
bsjax plan configs/plan.toml
bsjax plan configs/plan.toml --precision 0.3
bsjax plan configs/plan-uncertain.toml --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="PLAN.toml", help="the plan file")
    size = parser.add_mutually_exclusive_group().add_argument
    size("--n", type=int, metavar="N", help="plan for this many specimens, whatever the file says")
    size("--precision", type=float, metavar="P", help="find the specimens needed: 0.2 is a factor of 1.2")
    add("--replicates", type=float, metavar="N", help="how many tests to simulate; 0 leaves the check out")
    add("--seed", type=int, metavar="N", help="in place of the file's seed")
    add("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    overrides = {name: getattr(args, name) for name in ("n", "precision", "replicates", "seed")}
    arguments = read_plan_file(args.file, **overrides)
    with progress.bar("planning") as advance, at(args.file):
        found = plan(**arguments, progress=advance)
    if args.json:
        terminal.print_json(plan_record(found))
    else:
        print(found)
    return int(found.check is not None and found.check.no_fit > RISKY)
