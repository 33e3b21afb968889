"""Run the benchmarks, print their tables, and with --write put them into docs/speed.md.

Needs the ``benchmarks`` extra, R with its survival package, and an otherwise idle machine.
"""

import argparse
import platform
import re
import shutil
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import bsjax
from bsjax.io.atomic import write_atomically
from experiments.benchmarks import throughput, waits
from experiments.benchmarks.cases import CASES

PAGE = Path(__file__).parents[2] / "docs" / "speed.md"
TOOLS = ("bsjax", "numba", "jaxopt", "scipy", "surpyval", "lifelines", "survreg.fit")


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def rates_table(rows: list[throughput.Row]) -> str:
    def cell(row: throughput.Row, tool: str) -> str:
        share = row.agree.get(tool, row.converged)
        return (
            figure(row.rates[tool]) + (f" ({share:.0%})" if share < 0.995 else "")
            if tool in row.rates
            else ""
        )

    body = [
        [CASES[row.case].title, f"{row.n:,}", *(cell(row, tool) for tool in TOOLS), f"{row.cold:.1f}"]
        for row in rows
    ]
    return table(["case", "n", *TOOLS, "bsjax cold, s"], body)


_WAIT_NAMES = {
    "survreg": "One call of R's `survreg`, n = 30",
    "fit": "One warm `bsjax.fit`, n = 30",
    "bootstrap": "A warm bootstrap bound from 10,000 refits, n = 30",
    "100,000 rows": "One warm `bsjax.fit` of 100,000 rows",
    "1,000,000 rows": "One warm `bsjax.fit` of 1,000,000 rows",
    "bare JAX": "A process that imports JAX and makes an array",
    "first": "`bsjax fit FILE`, with an empty cache",
    "repeated": "`bsjax fit FILE`, repeated",
    "surpyval": "A process that fits the same file with surpyval",
}


def hardware(cores: int) -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("jax", "scipy", "surpyval", "lifelines", "numba")
    )
    processor = found[1] if found else platform.processor()
    machine = f"{cores} cores of {processor} ({platform.machine()})"
    return f"Measured on {machine}, Python {platform.python_version()}, {libraries}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases", nargs="*", choices=CASES, default=["bs", "censored-bs", "sn", "m-a", "own-m-a"]
    )
    parser.add_argument("--sizes", nargs="*", type=int, default=[10, 30, 1000])
    parser.add_argument("--skip", nargs="*", choices=["jaxopt", "lifelines", "waits"], default=[])
    parser.add_argument("--write", action="store_true", help="rewrite the tables in docs/speed.md")
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("the benchmarks need R with its survival package (Debian: r-cran-survival)")
    cores = bsjax.use_all_cores()
    warnings.simplefilter("ignore", bsjax.ConvergenceWarning)  # The table gives the share that converged.
    seconds = {} if "waits" in options.skip else waits.measure()
    print(seconds, file=sys.stderr, flush=True)
    rows = [throughput.measure(case, n, options.skip) for case in options.cases for n in options.sizes]
    text = "\n\n".join(
        [
            hardware(cores),
            "### Fits a second",
            rates_table(rows),
            "### Waits",
            table(
                ["Weibull S-N", "ms"],
                [[_WAIT_NAMES[key], figure(1000 * value)] for key, value in seconds.items()],
            ),
        ]
    )
    print(text)
    if options.write:
        before, mark, rest = PAGE.read_text().partition("<!-- measured -->\n")
        write_atomically(PAGE, before + mark + text + "\n" + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
