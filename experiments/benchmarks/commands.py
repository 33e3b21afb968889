"""Whole commands with no cache, as multiples of a process that imports JAX and makes an array.

    python -m experiments.benchmarks.commands [--data FOLDER] [--python OTHER_PYTHON ...]

The folder holds Nelson's superalloy data and the laminate panel data. Each command takes turns with the bare
process, so that both see the same load on the machine, and the medians are compared.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

BARE = ("-c", "import jax.numpy as jnp; jnp.ones(3).block_until_ready()")
_VERSIONS = "import jax, platform; print(f'Python {platform.python_version()}, jax {jax.__version__}')"
_COMMANDS = (
    "--help",
    "fit superalloy_nelson.csv --basis B",
    "compare superalloy_nelson.csv",
    "report superalloy_nelson.csv -o page.html",
    "fit laminate_panel.csv --model rfl-lognormal --quantile 0.1 --at 300",
)


def seconds(*words: str, cache: str = "off", folder: str | None = None) -> float:
    """How long a process takes."""
    # An installed package has its bytecode ready, so a checkout must be allowed to keep its own.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    began = time.perf_counter()
    subprocess.run(
        words, env=environment | {"BSJAX_CACHE": cache}, cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - began


def compared(python: str, words: list[str], turns: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        times = [
            (seconds(python, *BARE), seconds(python, "-m", "bsjax", *words, folder=folder))
            for _ in range(turns)
        ]
    bare, command = map(median, zip(*times, strict=True))
    return f"{command / bare:.2f} ({command:.1f} s)"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[3] / "shared" / "data")
    parser.add_argument(
        "--python", nargs="*", default=[], help="other interpreters that have bsjax installed"
    )
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    pythons = [sys.executable, *options.python]
    for python in pythons:
        seconds(python, "-m", "bsjax", "fit", "--example", "aluminium")  # Writes the bytecode.
    titles = [subprocess.check_output([python, "-c", _VERSIONS], text=True).strip() for python in pythons]
    print("| command |", " | ".join(titles), "|\n|---|" + "--:|" * len(pythons))
    for command in _COMMANDS:
        words = [str(options.data.resolve() / word) if ".csv" in word else word for word in command.split()]
        cells = [compared(python, words, options.turns) for python in pythons]
        print(f"| `bsjax {command}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
