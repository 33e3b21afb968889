"""bsjax simulate: run a study file."""

import argparse
import sys

import jax

from bsjax.cli import progress, terminal
from bsjax.io.study_results import results_record
from bsjax.io.study_runs import run_study
from bsjax.studies import processes

HELP = "Run the Monte Carlo study in a TOML file: bias, mean squared error and coverage."
EXAMPLES = """\
bsjax simulate configs/demo.toml
bsjax simulate configs/grid.toml --out results
bsjax simulate configs/grid.toml --out results --resume --replicates 1e6"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="STUDY.toml", help="the study file")
    add("--out", metavar="DIR", help="write checkpoints, tidy CSV and JSON to this folder")
    add("--resume", action="store_true", help="continue from the checkpoints in DIR, if there are any")
    add("--overwrite", action="store_true", help="replace the study that DIR holds")
    add("--json", action="store_true", help="print the results as JSON")
    add("--replicates", type=float, metavar="N", help="in place of the file's number of replicates")
    add("--seed", type=int, metavar="N", help="in place of the file's seed")
    add("--stream", action="store_const", const=True, help="keep only the summaries, in constant memory")
    add = parser.add_argument_group(
        "several machines (start the same command once for each process)"
    ).add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens and the others reach it")
    add("--processes", type=int, metavar="N", help="how many processes there are")
    add("--process-id", type=int, metavar="I", help="which one this is, from 0")
    add("--bind", metavar="HOST:PORT", help="where process 0 listens, if not at the coordinator's address")
    add("--detect-cluster", action="store_true", help="let JAX find the processes, as on a TPU pod")


def run(args: argparse.Namespace) -> int:
    _join(args)
    names = ("out", "resume", "overwrite", "replicates", "seed", "stream")
    with progress.bar("simulating") as advance:
        studies = run_study(args.file, progress=advance, **{name: getattr(args, name) for name in names})
    if jax.process_index() == 0:
        if args.json:
            terminal.print_json(results_record(studies))
        else:
            print(*studies, sep="\n\n")
        if args.out:
            print(f"bsjax: the results are in {args.out}", file=sys.stderr)
    return int(any(row["used"] == 0 for study in studies for row in study.rows()))


def _join(args: argparse.Namespace) -> None:
    explicit = (args.coordinator, args.processes, args.process_id)
    given = [value is not None for value in explicit]
    if args.detect_cluster and any(given):
        raise ValueError("--detect-cluster takes the place of --coordinator, --processes and --process-id")
    if not (args.detect_cluster or all(given)):
        if any(given) or args.bind is not None:
            raise ValueError("several processes need all of --coordinator, --processes and --process-id")
        return
    for flag, address in (("--coordinator", args.coordinator), ("--bind", args.bind)):
        host, _, port = (address or "").rpartition(":")
        if address is not None and not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise ValueError(f"{flag} must be HOST:PORT, not {address!r}")
    if all(given) and not 0 <= args.process_id < args.processes:
        raise ValueError(f"--process-id counts from 0, so it must be below --processes {args.processes}")
    processes.join(*explicit, args.bind)
