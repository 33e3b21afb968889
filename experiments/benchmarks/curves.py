"""Curved models beside the straight ones, and beside another checkout's: a table of docs/speed.md.

    python -m experiments.benchmarks.curves [../other-checkout]

All samples are simulated, with 30 specimens. The models take turns, so that all see the same load.
"""

import argparse
import contextlib
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from experiments.benchmarks.against import HERE, rate, start

# Each case, and the straight model that is fitted to the same kind of samples.
_PAIRS = {"own-curve": "sn-10", "m-c": "m-a"}
_AGAINST = ("own-arrhenius", "own-log-sum", "own-reciprocal", "own-nonlinear")
_TURNS = 7
_BARE = "import jax.numpy as jnp; jnp.zeros(1).block_until_ready()"
_BOOTSTRAP = """
import bsjax, sys
print(bsjax.fit("rfl-lognormal", bsjax.read(sys.argv[1])).b_basis(300.0, replicates=999), file=sys.stderr)
"""


def seconds(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", *arguments], check=True)
    return time.perf_counter() - began


def row(name: str, beside: str, turns: list[tuple[float, float]]) -> None:
    (ours, other), ratio = map(median, zip(*turns, strict=True)), median(a / b for a, b in turns)
    print(f"| {name} | {ours:,.0f} | {beside} | {other:,.0f} | {ratio:.3g} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, nargs="?")
    parser.add_argument(
        "--laminate", type=Path, help="the laminate panel's file, to time a bootstrap of rfl-lognormal"
    )
    options = parser.parse_args()
    print("| case | fits a second | beside | fits a second | ratio |\n|---|--:|---|--:|--:|")
    with contextlib.ExitStack() as stack:
        ours, straight = (stack.enter_context(start(HERE)) for _ in range(2))
        for name, line in _PAIRS.items():
            row(
                name,
                line,
                [(rate(ours, f"{name} 30 plain"), rate(straight, f"{line} 30 plain")) for _ in range(_TURNS)],
            )
        theirs = options.other and stack.enter_context(start(options.other))
        for name in _AGAINST if theirs else ():
            row(
                name,
                "the other checkout",
                [(rate(ours, f"{name} 30 plain"), rate(theirs, f"{name} 30 plain")) for _ in range(3)],
            )
    if options.laminate:
        before, whole, after = seconds(_BARE), seconds(_BOOTSTRAP, str(options.laminate)), seconds(_BARE)
        print(f"A fit and 999 replicates: {whole:.0f} s, {2 * whole / (before + after):.0f} times bare JAX")


if __name__ == "__main__":
    main()
