"""The options that say what to read, shared by fit, compare and report."""

from __future__ import annotations

import argparse
import functools
import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bsjax.io.tables import Options, TableReading

_PASSED = (
    *("y", "runout", "failed", "runout_value", "runout_at", "lower", "upper", "entry", "right_truncation"),
    *("mode", "removed", "by", "ignore", "log10"),
    *("sheet", "header", "skip", "decimal", "delimiter", "encoding"),
)


class _StoreOnce(argparse.Action):
    """Refuses a second value, which argparse would let replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            raise argparse.ArgumentError(self, "is given twice, and takes one value")
        setattr(namespace, self.dest, values)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_argument_group("data")
    source.add_argument(
        "file", nargs="?", metavar="FILE", help="a CSV, TSV, xlsx, xls or ods file, or - for standard input"
    )
    source.add_argument("--example", metavar="NAME", help="published data instead of a file: aluminium")

    columns = parser.add_argument_group(
        "columns", "Columns are found by their usual names. COL is a name, or a position from 1."
    )
    add = functools.partial(columns.add_argument, action=_StoreOnce)
    add("--y", metavar="COL", help="the life or strength")
    add("--x", metavar="COL", action="append", help="the stress, length or other covariate; repeatable")
    add("--no-x", action="store_true", help="read no covariate: pool all specimens")
    add("--runout", metavar="COL", help="1, yes or true marks a runout")
    add("--failed", metavar="COL", help="1, yes or true marks a failure")
    add("--no-runouts", action="store_true", help="every specimen failed")
    add("--runout-value", metavar="TEXT", action="append", help="what marks a runout in --runout; repeatable")
    add("--runout-at", metavar="NUMBER", type=float, help="lives of this or more are runouts")
    add("--count", metavar="COL", help="how many specimens each row stands for")
    add("--lower", metavar="COL", help="the start of the interval in which a specimen failed")
    add("--upper", metavar="COL", help="the end of that interval; empty or inf for a runout")
    add("--entry", metavar="COL", help="the age at which a specimen came under observation")
    text = "the age by which a specimen had to fail to be in the sample: a column, or one number"
    add("--right-truncation", metavar="COL", help=text)
    add("--mode", metavar="COL", help="the cause of each failure; A|B is one of those, and a blank unknown")
    add("--removed", metavar="COL", help="how many survivors were withdrawn at each failure")
    add("--by", metavar="COL", help="analyse each group on its own")
    add("--ignore", metavar="COL", action="append", help="a column that has no role; repeatable")
    add("--log10", metavar="COL", action="append", help="a column of common logarithms; repeatable")

    layout = parser.add_argument_group("layout", "Needed only where the file does not settle them.")
    add = functools.partial(layout.add_argument, action=_StoreOnce)
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or position")
    add("--header", metavar="ROW", type=int, help="the row of column names, or 0 if there is none")
    add(
        "--skip",
        metavar="ROWS",
        type=_rows,
        action="extend",
        help="rows to leave out, such as 18,19; or none",
    )
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--delimiter", metavar="CHAR", help="one character, or tab, space or none")
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1252")


def _rows(text: str) -> list[int]:
    try:
        return [] if text.lower() == "none" else [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"takes row numbers such as 18,19, or none; not {text!r}") from None


def read(
    args: argparse.Namespace, covariate: bool | None, *, needs_modes: bool = False
) -> list[TableReading]:
    """One reading, or one for each group. ``covariate`` is whether the models need one, if that is known."""
    # Imported here, so that building the parser loads neither JAX nor NumPy.
    from bsjax.cli import terminal
    from bsjax.io.tables import Options, read_groups

    if (args.file is None) == (args.example is None):
        raise ValueError("give one FILE, or - for standard input, or --example aluminium")
    for switch, option in (("no_x", "x"), ("no_runouts", "runout")):
        if getattr(args, switch) and getattr(args, option) is not None:
            raise ValueError(f"pass --{option} or --{switch.replace('_', '-')}, not both")
    given = {name: getattr(args, name) for name in _PASSED}
    given["x"] = False if args.no_x else args.x[0] if args.x and len(set(args.x)) == 1 else args.x
    given["runout"] = False if args.no_runouts else args.runout
    options = Options(**given, counts=args.count, covariate=covariate, needs_modes=needs_modes, command=True)
    readings = read_groups(args.file, options) if args.example is None else _example(args.example, options)
    for warning in readings[0].warnings:
        terminal.warn(f"{readings[0].source}: {warning}")
    return readings


def _example(name: str, options: Options) -> list[TableReading]:
    """A bundled data set goes through the reader like any file, so that every option means the same."""
    import numpy as np

    from bsjax import datasets
    from bsjax.io.tables import read_groups

    data = datasets.load(name)
    rows = np.column_stack([data.x, data.y]).tolist()
    text = "Stress (psi),Life (kilocycles)\n" + "".join(f"{x:g},{y:g}\n" for x, y in rows)
    stream = io.StringIO(text)
    stream.name = f"example {name}"
    return [reading._replace(encoding=None) for reading in read_groups(stream, options)]
