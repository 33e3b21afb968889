"""Rerun the tables and figures of the five papers."""

import argparse
import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bsjax.numerics.resources import available_cores
from experiments.papers.pages import PAPERS, ROOT, reproduce


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="where the results go")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", help="published data sets")
    parser.add_argument(
        "--docs", action="store_true", help="also rewrite the tables and figures in docs/papers"
    )
    parser.add_argument("--jobs", type=int, default=available_cores(), help="how many papers to run at once")
    args = parser.parse_args()
    if unknown := set(args.papers) - set(PAPERS):
        parser.error(f"unknown paper {min(unknown)!r}. Choose from: {', '.join(PAPERS)}")
    if args.jobs < 1:
        parser.error("--jobs must be 1 or more")

    names, task = args.papers or list(PAPERS), functools.partial(reproduce, args.out, args.data, args.docs)
    # Compiling takes most of the time and runs on one core, so the papers go to separate processes.
    with ProcessPoolExecutor(min(args.jobs, len(names)), multiprocessing.get_context("spawn")) as pool:
        for summary in pool.map(task, names):
            print(summary, flush=True)


if __name__ == "__main__":
    main()
