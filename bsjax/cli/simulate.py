"""bsjax simulate: run a study file."""

import argparse
import sys

import jax

from bsjax.cli import progress, terminal
from bsjax.io.study_results import results_record
from bsjax.io.study_runs import run_study
from bsjax.studies import processes


def run(args: argparse.Namespace) -> int:
    if args.detect_cluster or args.coordinator is not None:
        processes.join(args.coordinator, args.processes, args.process_id, args.bind)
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
