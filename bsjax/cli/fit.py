"""``bsjax fit``."""

import argparse

from bsjax import models
from bsjax.cli import files, terminal
from bsjax.fitting import Status, estimate
from bsjax.results import display

HELP = "Fit a model to a file of lives or strengths."
EXAMPLES = """\
bsjax fit --example aluminium
bsjax fit lab.csv --model sn-weibull --y Cycles --x Stress --runout Stopped"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_arguments(parser)
    parser.add_argument("--model", metavar="NAME", help="the model")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    model = args.model and models.get(args.model)
    trusted = True
    for reading in files.read(args, model.needs_x if model else None):
        data = reading.data
        fit = estimate(model or ("bs" if data.x is None else "sn-bs"), data)
        trusted &= bool(fit.converged)
        if args.json:
            terminal.print_json(
                {"format_version": 1, "model": fit.model.name, "status": Status(int(fit.status)).name.lower()}
                | {name: getattr(fit, name) for name in ("params", "stderr", "loglik", "aic")}
                | {name: getattr(data, name) for name in ("n", "failures", "runouts")}
            )
        else:
            print(reading.description, display.as_text(fit), sep="\n")
    return 0 if trusted else 1
