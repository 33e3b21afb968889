"""What the commands print and write."""

import contextlib
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bsjax.io.tables import TableReading
from bsjax.text import aligned

FORMAT_VERSION = 1


def check_paths(source: str | None, paths: Iterable[str | None]) -> None:
    """Before any long work, refuse an output that cannot be written, or that would replace the data."""
    seen: set[str] = set()
    for path in (Path(path) for path in paths if path is not None):
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write")
        if str(path) == "-" or path.is_symlink() or (path.exists() and not path.is_file()):
            raise ValueError(f"{path} is a link, a stream or a device; name an ordinary file to write")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
        if source and path.exists() and os.path.exists(source) and path.samefile(source):
            raise ValueError(f"{path} is the file of data, and would be overwritten; choose another name")
        if (key := str(path.resolve()).casefold()) in seen:
            raise ValueError(f"two results would both be written to {path}")
        seen.add(key)


def group_paths(pattern: str | None, readings: Sequence[TableReading]) -> list[str | None]:
    """A path for each group. Whatever in a label could lead out of the folder becomes an underscore."""
    if pattern is None or readings[0].group is None:
        return [pattern] * len(readings)
    if "{group}" not in pattern:
        raise ValueError("with --by, the name for --save must hold {group}, such as 'fit-{group}.json'")
    labels = (re.sub(r"[^\w.+-]|^\.", "_", reading.group or "_")[:100] for reading in readings)
    return [pattern.replace("{group}", label) for label in labels]


def about(reading: TableReading, message: object) -> str:
    """A message with the group that it concerns."""
    return str(message) if reading.group is None else f"group {reading.group!r}: {message}"


@contextlib.contextmanager
def naming(reading: TableReading) -> Iterator[None]:
    """Have an error say in which group it arose."""
    try:
        yield
    except ValueError as error:
        raise ValueError(about(reading, error)) from error


def what_was_read(reading: TableReading) -> dict[str, Any]:
    """The part of a command's JSON that describes the data."""
    return {
        "n": int(reading.data.n),
        "failures": reading.failures,
        "runouts": reading.runouts,
        "group": reading.group,
        "read": {
            "source": reading.source,
            "sheet": reading.sheet,
            "columns": reading.columns,
            "covariates": reading.covariates,
            "units": reading.units,
            "unused": reading.unused,
            "skipped": reading.skipped,
        },
    }


def print_table(table: list[tuple[str, ...]], left: Sequence[int] = (0,)) -> None:
    print(*("  " + line for line in aligned(table, left)), sep="\n")


def print_paragraph(text: str) -> None:
    print(textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False))


def wrote(path: str) -> None:
    sys.stdout.flush()
    print(f"bsjax: wrote {path}", file=sys.stderr)
