"""bsjax plan: choose the levels and the numbers of specimens for a test."""

import argparse

from bsjax.cli import progress, terminal
from bsjax.io.config import at
from bsjax.io.plan_file import plan_record, read_plan_file
from bsjax.planning import plan
from bsjax.planning.result import RISKY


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
