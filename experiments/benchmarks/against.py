"""Warm batch rates of this checkout beside those of another, such as the last release.

    python -m experiments.benchmarks.against ../other-checkout [--cases sn m-a] [--sizes 30]

Each checkout runs in a process of its own, on the same simulated samples. They take turns, so that both see
the same load on the machine, and the ratio is the median over the turns.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).parents[2]
_TURNS = 21
_LEAST_TURNS, _SECONDS = 3, 8.0
_WORKER = """
import runpy, sys, time, warnings
import jax, numpy as np, bsjax
cases = runpy.run_path(sys.argv[1])  # This checkout's, whichever bsjax is imported.
CASES = cases["CASES"] | cases["CURVES"]
bsjax.use_all_cores()
warnings.simplefilter("ignore")
made = None
for line in sys.stdin:
    if line != made:
        made, (name, n, how) = line, line.split()
        case, n = CASES[name], int(n)
        samples = case.draw(case, np.random.default_rng(n), max(case.work // max(n, 30) // 4, 64), n)
        options = {"fixed": {case.model.names[-1]: case.truth[-1]}} if how == "fixed" else {}
        work = lambda: bsjax.fit_many(case.model, samples.data(), **options)
        if how == "jit":
            fit_many, data = jax.jit(lambda data: bsjax.fit_many(case.model, data)), samples.data()
            work = lambda: fit_many(data)
    began = time.perf_counter()
    jax.block_until_ready(work())
    print(len(samples.y) / (time.perf_counter() - began), flush=True)
"""


def start(checkout: Path) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, str(Path(__file__).with_name("cases.py"))],
        cwd=checkout,
        env=environment,
        **pipes,
    )


def rate(worker: subprocess.Popen, request: str) -> float:
    print(request, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path)
    parser.add_argument("--cases", nargs="*", default=["bs", "censored-bs", "sn", "m-a", "own-m-a", "own-1"])
    parser.add_argument("--sizes", nargs="*", type=int, default=[10, 30, 1000])
    text = "an ordinary call, one with the last parameter fixed, or one inside jit"
    parser.add_argument("--calls", nargs="*", choices=["plain", "fixed", "jit"], default=["plain"], help=text)
    options = parser.parse_args()
    print("| case | n | call | this checkout | the other | ratio |\n|---|--:|---|--:|--:|--:|")
    with start(HERE) as ours, start(options.other) as theirs:
        for request in (
            f"{case} {n} {how}" for case in options.cases for n in options.sizes for how in options.calls
        ):
            rate(ours, request), rate(theirs, request)  # These compile.
            turns, began = [], time.perf_counter()
            while len(turns) < (_TURNS if time.perf_counter() < began + _SECONDS else _LEAST_TURNS):
                turns.append((rate(ours, request), rate(theirs, request)))
            (new, old), ratio = map(median, zip(*turns, strict=True)), median(a / b for a, b in turns)
            print("|", " | ".join(request.split()), f"| {new:,.0f} | {old:,.0f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
